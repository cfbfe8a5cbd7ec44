"""Exact comparison of formulas, and what can be said of one that is wrong."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import sympy

from orbitq.auditing.case import Case
from orbitq.auditing.context import Context, NoFormulaError
from orbitq.auditing.mends import places
from orbitq.auditing.notation import understood
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.dimensions import dimensions, power_of
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import WORK, Field
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.language.errors import OrbitqError, OverBudgetError
from orbitq.language.expressions.tree import Apply, Node, apply

show = Printer(names={sympy.I: "j"})
_UNDEFINED = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)
_UNKNOWN = sympy.Symbol("#")


def is_zero(difference: Any, domain: Domain) -> bool | None:
    """True for an identity, and False if the difference is a rational function that is not zero; None if too large.

    Roots and powers count as independent unknowns, after their bases are brought to one form.
    """
    if difference.has(*_UNDEFINED):
        return False
    try:
        if not Field([difference], 4 * WORK)(difference):
            return True
        if difference.is_rational_function() or length(difference) > 400:
            return False
        positive = {
            s: sympy.Dummy(s.name, positive=True) for s in difference.free_symbols & domain.point.keys() - domain.signed
        }
        plain = difference.xreplace(positive).replace(lambda e: e.is_Pow and not e.exp.is_Integer, _canonical)
        return _vanishes(sympy.expand(plain, mul=False, multinomial=False))
    except (OverBudgetError, ZeroDivisionError):
        return None


def _vanishes(formula: Any) -> bool:
    """Whether it is zero for either sign of each square root, and of the imaginary unit."""
    halves = {p: (p.base, p.exp.p) for p in formula.atoms(sympy.Pow) if p.exp.is_Rational and p.exp.q == 2}
    roots = {base: sympy.Dummy() for base, _ in halves.values()} | {sympy.S.NegativeOne: sympy.Dummy()}
    formula = formula.xreplace(
        {p: roots[base] ** k for p, (base, k) in halves.items()} | {sympy.I: roots[-sympy.S.One]}
    )
    field = Field([formula, *roots, *roots.values()], 4 * WORK)
    value = field(formula)
    for square, root in roots.items():
        parts, value = field.coefficients(value.top, root), field(sympy.S.Zero)
        for power, part in parts.items():
            value += field.lift(part) * field(square ** (power // 2) * root ** (power % 2))
    return not value


def _canonical(power: Any) -> Any:
    return sympy.factor(power.base) ** sympy.expand(power.exp)


def simplest(formula: Any, domain: Domain) -> Any:
    with suppress(OverBudgetError, ZeroDivisionError, KeyError, TypeError):
        if not formula.has(*_UNDEFINED, sympy.I):
            field = Field([formula])
            return Tidy(field, domain)(field(formula))
    return formula


def readable(formula: Any) -> str | None:
    return show(formula) if length(formula) < 1500 and not formula.has(*_UNDEFINED) else None


def difference_notes(difference: Any, domain: Domain) -> list[str]:
    """The short factors of the difference that can vanish."""
    cases = []
    for factor in sympy.Mul.make_args(difference):
        base, power = factor.as_base_exp()
        if power.is_positive and base.free_symbols and length(base) <= 8:
            if base.is_Add and not domain.is_positive(base) and not domain.is_positive(-base):
                plus = sympy.Add(*(term for term in base.args if not term.could_extract_minus_sign()))
                left, right = sorted((plus, plus - base), key=lambda side: side.is_number)
                cases.append(f"{show(left)} = {show(right)}")
            elif any(base in group for group in domain.simplices):
                cases.append(f"{base} = 0")
    return [f"It holds in the special case {' or '.join(cases)}."] if cases else []


def dimension_notes(context: Context, case: Case, node: Node, correct: Any) -> list[str]:
    """Each parameter has a power of 1/time, found from the rates. A number put in for one would hide it."""
    model = case.model
    if case.pinned.keys() - case.sizes or (model.clocks and not (model.queue and model.queue.moments)):
        return []
    moments = model.queue.moments if model.queue else []
    timed = [
        t.rate for name, t in model.transitions.items() if not any(name in c.transitions for c in model.clocks.values())
    ]
    rates = [case.tie(to_sympy(rate)) for rate in timed]
    rates += [sympy.Symbol(name) ** sympy.Rational(-1, k) for k, name in enumerate(moments, 1)]
    if not (powers := dimensions(rates, map(sympy.Symbol, case.free))):
        return []
    powers |= {fresh_symbol(model, letter): sympy.S.One for letter in ("x", "kappa")}
    demands: list[Any] = []
    try:
        own = power_of(context.exact(node, case), powers, demands)
    except (NoFormulaError, OrbitqError):
        return []
    if any(demands):
        return ["It is dimensionally inconsistent: it joins terms with different units of time."]
    if correct is not None and correct != 0 and own != (right := power_of(correct, powers, [])):
        return [f"It is dimensionally inconsistent: its unit is time^{-own}, and the quantity's is time^{-right}."]
    return []


def missing_part(node: Node, sides: Callable[[Node], tuple[Any, Any]], domain: Domain) -> str | None:
    """Add an unknown to each sum in turn, and solve for it. A short answer is a missing term."""
    sums = [
        (part, put) for part, put, parent in places(node) if not parent or (isinstance(part, Apply) and part.op == "+")
    ]
    found = []
    for part, put in sums[:40]:
        with suppress(OverBudgetError, ZeroDivisionError, NoFormulaError, OrbitqError):
            claimed, correct = sides(put(apply("+", part, _UNKNOWN.name)))
            field = Field([claimed, correct], WORK // 5)
            parts = field.coefficients(field(claimed - correct).top, _UNKNOWN)
            if list(parts) == [0, 1] and not field.hides(_UNKNOWN):
                term = Tidy(field, domain)(-field.lift(parts[0]) / field.lift(parts[1]))
                where = f" to {understood(part)}" if part != node else ""
                found += [(length(term), f"add {show(term)}{where}")] if claimed.free_symbols else []
    size, text = min(found, default=(0, ""))
    return text if 0 < size <= max(4, length(sides(node)[1]) // 6) and size <= 30 else None

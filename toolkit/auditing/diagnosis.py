"""What can be said of a formula that is wrong."""

from collections.abc import Callable
from contextlib import suppress

import sympy
from sympy.core.function import AppliedUndef

from orbitq.auditing.case import Case
from orbitq.auditing.context import Context
from orbitq.auditing.laws import NoFormulaError
from orbitq.auditing.mends import places
from orbitq.auditing.notation import understood
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.dimensions import dimensions, power_of
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import WORK, Field
from orbitq.derive.algebra.identity import UNDEFINED
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.language.errors import OrbitqError, OverBudgetError
from orbitq.language.expressions.tree import Apply, Node, apply
from orbitq.language.laws.gamma import General

show = Printer(names={sympy.I: "j"})
_UNKNOWN = sympy.Symbol("#")


def readable(formula: Formula) -> str | None:
    return show(formula) if length(formula) < 1500 and not formula.has(*UNDEFINED) else None


def difference_notes(difference: Formula, domain: Domain) -> list[str]:
    """The short factors of the difference that can vanish."""
    cases = []
    for factor in sympy.Mul.make_args(difference):
        base, power = factor.as_base_exp()
        if power.is_positive and base.free_symbols and length(base) <= 8 and not base.has(sympy.Min, sympy.Max):
            if base.is_Add and not domain.is_positive(base) and not domain.is_positive(-base):
                plus = sympy.Add(*(term for term in base.args if not term.could_extract_minus_sign()))
                left, right = sorted((plus, plus - base), key=lambda side: side.is_number)
                cases.append(f"{show(left)} = {show(right)}")
            elif any(base in group for group in domain.simplices):
                cases.append(f"{base} = 0")
    return [f"It holds in the special case {' or '.join(cases)}."] if cases else []


def dimension_notes(context: Context, case: Case, node: Node, correct: Formula | None) -> list[str]:
    """Each parameter has a power of 1/time, found from the rates. A number put in for one would hide it."""
    model = case.model
    moments = model.queue.moments if model.queue else []
    has_fields = (
        clock.symbol not in case.arbitrary or (isinstance(clock.law, General) and clock.moment_name(1) not in moments)
        for clock in model.clocks.values()
    )
    if case.pinned.keys() - case.counts or case.loose or case.load or any(has_fields):
        return []
    timed = [
        t.rate for name, t in model.transitions.items() if not any(name in c.transitions for c in model.clocks.values())
    ]
    rates = [case.tie(to_sympy(rate)) for rate in timed]
    rates += [sympy.Symbol(name) ** sympy.Rational(-1, k) for k, name in enumerate(moments, 1)]
    if not (powers := dimensions(rates, map(sympy.Symbol, case.free))):
        return []
    powers |= {fresh_symbol(model, letter): sympy.S.One for letter in ("x", "kappa")}
    for name, clock in context.notation.law_values.items():
        powers[sympy.Symbol(name)] = sympy.Integer(-(clock.moment_order(name) or -1 - (clock.density_order(name) or 0)))
    demands: list[Formula] = []
    try:
        claimed = context.exact(node, case)
        if claimed.has(AppliedUndef) or (correct is not None and correct.has(AppliedUndef)):
            return []
        own = power_of(claimed, powers, demands)
    except (NoFormulaError, OrbitqError):
        return []
    if any(demands):
        return ["It is dimensionally inconsistent: it joins terms with different units of time."]
    if correct is not None and correct != 0 and own != (right := power_of(correct, powers, [])):
        return [f"It is dimensionally inconsistent: its unit is time^{-own}, and the quantity's is time^{-right}."]
    return []


def missing_part(node: Node, sides: Callable[[Node], tuple[Formula, Formula]], domain: Domain) -> str | None:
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
                if claimed.free_symbols:
                    found.append((length(term), f"add {show(term)}{where}"))
    size, text = min(found, default=(0, ""))
    return text if 0 < size <= max(4, length(sides(node)[1]) // 6) and size <= 30 else None

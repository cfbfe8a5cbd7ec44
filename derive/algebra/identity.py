"""Exact comparison of formulas: whether a difference is zero, and its simplest form."""

from contextlib import suppress

import sympy

from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import WORK, Field
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.language.errors import OverBudgetError

UNDEFINED = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)


def is_zero(difference: Formula, domain: Domain) -> bool | None:
    """True for an identity, and False if the difference is a rational function that is not zero; None if too large.

    Roots and powers count as independent unknowns, after their bases are brought to one form.
    """
    if difference.has(*UNDEFINED):
        return False
    try:
        if not Field([difference], 4 * WORK)(difference):
            return True
        if difference.is_rational_function() or length(difference) > 400:
            return False
        unsigned = difference.free_symbols & domain.point.keys() - domain.signed
        positive = {s: sympy.Dummy(s.name, positive=True) for s in unsigned}
        plain = difference.xreplace(positive).replace(lambda e: e.is_Pow and not e.exp.is_Integer, _canonical)
        return _vanishes(sympy.expand(plain, mul=False, multinomial=False))
    except (OverBudgetError, ZeroDivisionError):
        return None


def _vanishes(formula: Formula) -> bool:
    """Whether it is zero for either sign of each square root, and of the imaginary unit."""
    halves = {p: (p.base, p.exp.p) for p in formula.atoms(sympy.Pow) if p.exp.is_Rational and p.exp.q == 2}
    roots = {base: sympy.Dummy() for base, _ in halves.values()} | {sympy.S.NegativeOne: sympy.Dummy()}
    powers = {p: roots[base] ** k for p, (base, k) in halves.items()}
    formula = formula.xreplace(powers | {sympy.I: roots[-sympy.S.One]})
    field = Field([formula, *roots, *roots.values()], 4 * WORK)
    value = field(formula)
    for square, root in roots.items():
        parts = field.coefficients(value.top, root)
        value = field(sympy.S.Zero)
        for power, part in parts.items():
            value += field.lift(part) * field(square ** (power // 2) * root ** (power % 2))
    return not value


def _canonical(power: Formula) -> Formula:
    return sympy.factor(power.base) ** sympy.expand(power.exp)


def simplest(formula: Formula, domain: Domain) -> Formula:
    with suppress(OverBudgetError, ZeroDivisionError, KeyError, TypeError):
        if not formula.has(*UNDEFINED, sympy.I):
            field = Field([formula])
            return Tidy(field, domain)(field(formula))
    return formula

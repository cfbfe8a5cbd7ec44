"""The formulas and the conditions of a fluid limit, as a person would write them."""

from collections.abc import Collection

import sympy

from orbitq.derive.algebra.field import raised
from orbitq.derive.algebra.kinds import Condition, Formula, Symbol
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.counters.setting import Setting, as_ratio, sign_of


def as_flows(formula: Formula, moving: Collection[Symbol], setting: Setting) -> Formula:
    """Term by term in the `moving` symbols, unless one fraction is much the shorter."""
    if not (ratio := as_ratio(formula)):
        return sympy.S.Zero
    tidy, field = Tidy(ratio.field, setting.domain), ratio.field
    whole, bases = tidy(ratio), [base for base in field.generators if base.has(*moving)]
    if any(field.degree(ratio.bottom, base) for base in bases):
        return whole
    parts = ratio.monomials(bases).items()
    terms = sympy.Add(*(tidy(part, sympy.Mul(*raised(bases, powers))) for powers, part in parts))
    return terms if length(terms) <= length(whole) + 4 else whole


def positive(margin: Formula, setting: Setting) -> Condition:
    """An inequality with no factor of a plain sign. A margin that is zero throughout is no obstacle."""
    if not margin.is_rational_function():
        return sympy.true if setting.domain.is_positive(margin) else sympy.Lt(0, margin, evaluate=False)
    return sympy.true if sign_of(as_ratio(margin), setting.domain) in (0, 1) else setting.negative(-margin)


def weakly(condition: Condition) -> Condition:
    weaker = {sympy.Lt: sympy.Le, sympy.Gt: sympy.Ge}.get(condition.func)
    return condition if weaker is None else weaker(*condition.args, evaluate=False)

"""A formula as the books print it: by powers of the retrial rate, and in the load rho."""

from contextlib import suppress
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import WORK, Field, Ratio
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.language.errors import OverBudgetError

_LONGEST = 400
_HIGHEST_POWER = 5


class Load(NamedTuple):
    """`rho` stands for `value`. So `parameter` is `solved`, which is a formula in rho."""

    rho: Symbol
    value: Formula
    parameter: Symbol
    solved: Formula


def in_the_load(formula: Formula, domain: Domain, sigma: Symbol, load: Load | None, *, apart: bool = False) -> Formula:
    """With `apart`, it is split by powers of sigma even if that is longer: a queueing term plus a retrial term."""
    if length(formula) > _LONGEST or not formula.args:
        return formula
    with suppress(OverBudgetError):
        field = Field([formula, sigma, *(load or ())], WORK // 5)
        whole, tidy = field(formula), Tidy(field, domain)
        forms = [] if apart else [shortest_term(whole, tidy, load)]
        below = field.coefficients(whole.bottom, sigma)
        if len(below) == 1:
            ((shift, rest),) = below.items()
            parts = field.lift(whole.top).coefficients(sigma).items()
            terms = (part * field(sigma) ** (power - shift) / field.lift(rest) for power, part in parts)
            forms.append(sympy.Add(*(shortest_term(term, tidy, load) for term in terms)))
        return min(forms, key=length) if forms else shortest_term(whole, tidy, load)
    return formula


def shortest_term(term: Ratio, tidy: Tidy, load: Load | None) -> Formula:
    """The poles at the critical load become powers of `1 - rho`, and rho comes in wherever that is shorter."""
    if load is None or not term:
        return tidy(term) if term else sympy.S.Zero
    field, poles = tidy.field, 0
    value = field(load.value)
    while not term.bottom.gcd((1 - value).top).is_constant() and poles < 2 * _HIGHEST_POWER:
        term, poles = term * (1 - value), poles + 1
    forms = [tidy(term.at(load.parameter, field(load.solved)))]
    forms += [tidy(term / value**power, load.rho**power) for power in range(min(poles + 2, _HIGHEST_POWER))]
    return min(forms, key=length) / (1 - load.rho) ** poles

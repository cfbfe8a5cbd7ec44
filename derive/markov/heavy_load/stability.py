"""The stability condition: the drift at a large orbit is negative."""

import sympy

from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Condition, Symbol
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.heavy_load.large_orbit import Expansion


def stability_condition(symbolic: SymbolicChain, expansion: Expansion) -> Condition:
    """A strict inequality, solved for the heavy-load parameter where that is possible.

    Where the drift is negative for all positive rates, as with impatience, the condition lists the
    factors that must not vanish: `0 < gamma`.
    """
    drift = expansion.drift(0)
    if not drift:
        cause = "the drift at a large orbit cancels for all values of the parameters"
        raise symbolic.declined(cause, "`orbitq solve` decides stability at given values.")
    name = symbolic.model.limits.get("heavy_load")
    if name in symbolic.roles.bound:
        bound = symbolic.roles.bind(Tidy(drift.field, symbolic.domain)(drift))
        if bound.is_number:
            return sympy.true if bound < 0 else sympy.false
        if len(bound.free_symbols) > 1:
            return symbolic.roles.bind(is_negative(symbolic.domain, drift, sympy.Symbol(name)))
        drift = Field([bound])(bound)
    return is_negative(symbolic.domain, drift, sympy.Symbol(name or ""))


def is_negative(domain: Domain, drift: Ratio, preferred: Symbol) -> Condition:
    field = drift.field
    tidy = Tidy(field, domain)
    deciding, positive = domain.split_sign(drift)
    if deciding == 1:
        return sympy.false
    if deciding == -1:
        factors = [tidy.polynomial(factor) for factor in positive]
        vanishing = [f for f in factors if f.is_Symbol or f in domain.constraints]
        return sympy.And(*(sympy.Lt(0, factor, evaluate=False) for factor in vanishing))
    alone = [s for s in field.generators if field.degree(deciding, s)]
    for symbol in alone if len(alone) == 1 else [preferred]:
        parts = field.lift(deciding).coefficients(symbol)
        if list(parts) == [0, 1] and not field.hides(symbol) and (sign := domain.sign(field, parts[1].top)):
            critical = tidy(-parts[0] / parts[1])
            return (sympy.Lt if sign > 0 else sympy.Gt)(symbol, critical, evaluate=False)
    grows = field.ring.from_dict({powers: number for powers, number in deciding.terms() if number > 0})
    sides = [(tidy.polynomial(grows), tidy.polynomial(grows - deciding))]
    constant = field.coefficients(deciding, preferred).get(0)
    if constant is not None and constant != deciding:
        left, right = deciding - constant, -constant
        if domain.sign_at_point(field, left) < 0:
            left, right = -right, -left
        sides.insert(0, (tidy.polynomial(left), tidy.polynomial(right)))
    return sympy.Lt(*min(sides, key=lambda pair: length(pair[0]) + length(pair[1])), evaluate=False)

"""The constant C of the tail `P(i) ~ C i^(s - 1) z^-i`, from the generating function at its singularity z.

If the function is `A (1 - w/z)^-s` to leading order as w nears z, then `C = A / Gamma(s)`.
"""

from contextlib import suppress
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Formula, Point, Polynomial
from orbitq.derive.algebra.linear import root_of
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.algebra.special import gamma_function
from orbitq.derive.markov.exact.generating_function import ClosedLaw
from orbitq.derive.markov.exact.hypergeometric import Hypergeometric
from orbitq.derive.markov.exact.poles import divided_difference
from orbitq.derive.markov.exact.solutions import exponential_of_integral
from orbitq.derive.markov.exact.transform import Derivative
from orbitq.derive.results import Tail
from orbitq.language.errors import NoClosedFormError

_OTHER_KIND = "the generating function has a singularity of another kind there"


class _Pole(NamedTuple):
    """A rational function is `lead * (1 - w/z)^-order` there."""

    order: int
    lead: Ratio


class _Singularity:
    """The root of the irreducible `factor`. Unless that is linear, the symbol z stands for it."""

    def __init__(self, law: ClosedLaw, factor: Polynomial) -> None:
        self.law, self.factor, self.field, self.z = law, factor, law.field, law.z
        self.polynomial = law.field.lift(factor)
        self.is_rational = law.field.degree(factor, law.z) == 1
        self.root = root_of(self.polynomial, law.z) if self.is_rational else law.field(law.z)

    def pole(self, function: Ratio) -> _Pole:
        order = next((power for factor, power in self.law.disc.factors(function.bottom) if factor == self.factor), 0)
        lead = function * (-self.polynomial / (self.field(self.z) * self.polynomial.derivative(self.z))) ** order
        return _Pole(order, self.at(lead))

    def at(self, function: Ratio) -> Ratio:
        if self.is_rational:
            return function.at(self.z, self.root)
        return min(function, function.modulo(self.factor, self.z), key=len)

    def of_exponential(self, slope: Ratio, factor: Ratio) -> tuple[Formula, Ratio]:
        """C and s for `factor * exp(integral of slope from 1)`."""
        relations, z, w = self.law.relations, self.z, self.law.relations.w
        growth, pole = self.pole(slope), self.pole(factor)
        if growth.order != 1:
            raise NoClosedFormError(cause=_OTHER_KIND)
        power = self.at(growth.lead * self.root)
        if self.is_rational:
            regular = slope + power / (self.field(z) - self.root)
            rest = exponential_of_integral(regular, z, relations.tidy, w).xreplace({z: relations.tidy(self.root)})
        else:
            quotient = divided_difference(self.polynomial, z, self.field(w))
            residue = (slope * self.polynomial).at(z, self.field(w)) / quotient
            regular = (residue - residue.at(w, self.root)) / (self.field(w) - self.root)
            rest = sympy.exp(sympy.Integral(relations.written(regular, w), (w, 1, z)))
        amplitude = relations.written(pole.lead, z) * relations.tidy(1 - 1 / self.root) ** relations.tidy(power) * rest
        return amplitude / gamma_function(relations.tidy(power) + pole.order), power + pole.order

    def of_series(self, series: Hypergeometric, factors: list[Ratio]) -> tuple[Formula, Ratio]:
        """C and s for a combination of Gauss's function and its derivative.

        The coefficients of 2F1(a, b; c; x) are near `i^(a + b - c - 1) Gamma(c) / (Gamma(a) Gamma(b))`.
        """
        if series.excess is None or series.edge != self.root:
            raise NoClosedFormError(cause=_OTHER_KIND)
        poles = {order: self.pole(factor) for order, factor in enumerate(factors) if factor}
        steps, lead = max(order + pole.order for order, pole in poles.items()), self.field.zero
        for order, pole in poles.items():
            if order + pole.order == steps:
                term = pole.lead / self.root**order
                for k in range(order, steps):
                    term /= series.excess + k
                lead += term
        a, b, c, _ = series.function.args
        tidy = self.law.relations.tidy
        stretch = tidy(1 - series.centre / self.root) ** tidy(series.excess)
        return tidy(lead) * stretch * gamma_function(c) / (gamma_function(a) * gamma_function(b)), series.excess + steps


def tail_constant(law: ClosedLaw, tail: Tail, point: Point) -> Formula:
    """It may use z. The exponent that the generating function shows must be the tail's shape."""
    solution, field, z = law.solution, law.field, law.z
    field.renew()
    near = _Singularity(law, _vanishing_factor(law, tail, point))
    rational, factors = law.parts(law.relations.phases)
    if not factors:
        pole = near.pole(rational)
        constant, shape = law.written(pole.lead, z) / gamma_function(pole.order), field.integer(pole.order)
    else:
        if solution.series:
            constant, shape = near.of_series(solution.series, factors)
        else:
            slope = solution.reduction.equation.get(Derivative(solution.reduction.base, 0), field.zero)
            constant, shape = near.of_exponential(slope, factors[0])
        at_root = {z: law.relations.tidy(near.root)}
        constant *= sympy.Add(*(law.written(value) * factor.xreplace(at_root) for value, factor in law.multiples))
    gap = shape - field(tail.shape)
    if constant == 0 or near.at(field.lift(gap.top)):
        raise NoClosedFormError(cause=_OTHER_KIND)
    return constant


def _vanishing_factor(law: ClosedLaw, tail: Tail, point: Point) -> Polynomial:
    """The factor of the tail's equation that has its root. That root is simple, so it never passes to another."""
    factors = [factor for factor, _ in law.disc.factors(law.field(tail.equation.lhs).top)]
    if len(factors) == 1:
        return factors[0]
    if tail.values:
        values = {symbol.name: numeric(value, {}, {}) for symbol, value in point.items()} | {law.z.name: tail.values[0]}
        steps = [law.field.lift(factor) / law.field.lift(factor).derivative(law.z) for factor in factors]
        with suppress(ValueError):
            (found,) = (
                f for f, step in zip(factors, steps, strict=True) if abs(numeric(step.formula(), values, {})) < 1e-9
            )
            return found
    raise NoClosedFormError(cause="these values do not tell which factor of the equation has the root")

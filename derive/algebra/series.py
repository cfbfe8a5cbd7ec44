"""Truncated expansions at a large orbit, in powers of d = 1/i."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil, prod

from flint import arb

from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Number, Polynomial, Symbol

Exponent = int | Fraction


class PrecisionError(Exception):
    """Cancellation has used up the terms that were carried."""


def _vanishes(term: Number) -> bool:
    """A formula that is zero, or a ball that may be."""
    return bool(term.contains(0)) if isinstance(term, arb) else not term


class Order:
    """The leading power alone of a positive quantity: what is left of a series with no coefficient."""

    def __init__(self, power: Exponent) -> None:
        self.power = power

    def __add__(self, other: "Order") -> "Order":
        return Order(min(self.power, other.power))

    def __mul__(self, other: "Order") -> "Order":
        return Order(self.power + other.power)

    def __truediv__(self, other: "Order") -> "Order":
        return Order(self.power - other.power)


class Series:
    """`d^power (terms[0] + terms[1] d + ...)`, known up to, and not including, `d^(power + len(terms))`.

    A power may be a fraction only in a series of one term. On the right of an operator, a ratio is an exact constant.
    """

    def __init__(self, power: Exponent, terms: Sequence[Number]) -> None:
        zeros = next((k for k, term in enumerate(terms) if not _vanishes(term)), len(terms))
        self.power, self.terms = power + zeros, list(terms[zeros:])

    @classmethod
    def of(cls, ratio: Ratio, level: Symbol, length: int) -> "Series":
        """The first `length` terms of a rational function of `level`."""

        def expand(polynomial: Polynomial) -> Series:
            parts = ratio.field.lift(polynomial).coefficients(level)
            degree = max(parts)
            return cls(-degree, [parts[degree - k] for k in range(length)])

        return expand(ratio.top) / expand(ratio.bottom)

    def coefficient(self, power: Exponent) -> Ratio | None:
        """The coefficient of `d^power`; None if it is zero."""
        if power < self.power:
            return None
        if power >= self.power + len(self.terms):
            raise PrecisionError
        return self.terms[int(power - self.power)] or None

    def __neg__(self) -> "Series":
        return Series(self.power, [-term for term in self.terms])

    def __add__(self, other: "Series | Ratio") -> "Series":
        if isinstance(other, Ratio):
            other = Series(0, [other] + [other.field.zero] * ceil(self.power + len(self.terms)))
        low, high = sorted((self, other), key=lambda series: series.power)
        gap = high.power - low.power
        if gap >= len(low.terms) or gap != int(gap):
            return low
        shift = int(gap)
        overlap = [a + b for a, b in zip(low.terms[shift:], high.terms, strict=False)]
        return Series(low.power, low.terms[:shift] + overlap)

    def __sub__(self, other: "Series | Ratio") -> "Series":
        return self + -other

    def __mul__(self, other: "Series | Number") -> "Series":
        if not isinstance(other, Series):
            return Series(self.power, [term * other for term in self.terms])
        length = min(len(self.terms), len(other.terms))
        terms = [sum(self.terms[k] * other.terms[n - k] for k in range(n + 1)) for n in range(length)]
        return Series(self.power + other.power, terms)

    def __pow__(self, power: int) -> "Series":
        """For a positive `power`."""
        return prod((self for _ in range(power - 1)), start=self)

    def __truediv__(self, other: "Series | Number") -> "Series":
        if not isinstance(other, Series):
            return Series(self.power, [term / other for term in self.terms])
        if not other.terms:
            raise PrecisionError
        terms: list[Ratio] = []
        for n in range(min(len(self.terms), len(other.terms))):
            known = sum(terms[k] * other.terms[n - k] for k in range(n))
            terms.append((self.terms[n] - known) / other.terms[0])
        return Series(self.power - other.power, terms)

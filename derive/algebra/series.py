"""Truncated expansions at a large orbit, in powers of d = 1/i."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Union

from orbitq.derive.algebra.field import Ratio

Exponent = int | Fraction


class PrecisionError(Exception):
    """Cancellation has used up the terms that were carried."""


def _vanishes(term: Any) -> bool:
    """A rational function that is zero, or a ball that may be."""
    return not term if isinstance(term, Ratio) else bool(term.contains(0))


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

    A power may be a fraction only in a series of one term.
    """

    def __init__(self, power: Exponent, terms: Sequence[Any]) -> None:
        zeros = next((k for k, term in enumerate(terms) if not _vanishes(term)), len(terms))
        self.power, self.terms = power + zeros, list(terms[zeros:])

    @classmethod
    def of(cls, ratio: Ratio, level: Any, length: int) -> "Series":
        """The first `length` terms of a rational function of `level`."""
        field = ratio.field

        def expand(polynomial: Any) -> Series:
            parts = {k: field.lift(part) for k, part in field.coefficients(polynomial, level).items()}
            degree = max(parts)
            return cls(-degree, [parts.get(degree - k, field.integer(0)) for k in range(length)])

        return expand(ratio.top) / expand(ratio.bottom)

    def coefficient(self, power: Exponent) -> Ratio | None:
        """The coefficient of `d^power`; None if it is zero."""
        if power >= self.power + len(self.terms):
            raise PrecisionError
        return self.terms[int(power - self.power)] or None if power >= self.power else None

    def __neg__(self) -> "Series":
        return Series(self.power, [-term for term in self.terms])

    def __add__(self, other: "Series") -> "Series":
        low, high = sorted((self, other), key=lambda series: series.power)
        gap = high.power - low.power
        if gap >= len(low.terms) or gap != int(gap):
            return low
        shift = int(gap)
        overlap = [a + b for a, b in zip(low.terms[shift:], high.terms, strict=False)]
        return Series(low.power, low.terms[:shift] + overlap)

    def __sub__(self, other: "Series") -> "Series":
        return self + -other

    def __mul__(self, other: Union["Series", int]) -> "Series":
        if isinstance(other, int):
            return Series(self.power, [term * other for term in self.terms])
        terms = []
        for n in range(min(len(self.terms), len(other.terms))):
            products = [self.terms[k] * other.terms[n - k] for k in range(n + 1)]
            terms.append(sum(products[1:], products[0]))
        return Series(self.power + other.power, terms)

    def __truediv__(self, other: "Series") -> "Series":
        if not other.terms:
            raise PrecisionError
        terms: list[Ratio] = []
        for n in range(min(len(self.terms), len(other.terms))):
            known = sum(terms[k] * other.terms[n - k] for k in range(n))
            terms.append((self.terms[n] - known) / other.terms[0])
        return Series(self.power - other.power, terms)

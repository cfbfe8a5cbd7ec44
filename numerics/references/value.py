"""What a reference gives, and the arithmetic that the references share."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import mpmath

from orbitq.language.expressions.evaluate import Real, precise, to_fraction
from orbitq.language.expressions.tree import Node

DIGITS = 50
"""A limit is taken by evaluating the chain so close to it that this many digits are right."""

FAR = DIGITS + 20
"""The decimal exponent of a level, or of 1/sigma, that stands for the limit."""


class Value(NamedTuple):
    """`error` bounds the error; for a simulated value it is four standard errors."""

    value: Real
    error: Real
    simulated: bool = False

    @classmethod
    def to(cls, digits: int, value: Real) -> "Value":
        return cls(value, max(abs(value), 1e-10) * mpmath.mpf(10) ** -digits)


class Approach(NamedTuple):
    """How a limit is approached: the parameter `name` moves, and `follow(t)` gives all the values when it is t."""

    name: str
    follow: Callable[[Fraction], dict[str, Node]]

    def at(self, t: Real) -> dict[str, Real]:
        return {name: precise(value) for name, value in self.follow(Fraction(to_fraction(t))).items()}


def polished_root(function: Callable[[Real], Real], near: Real, digits: int) -> Real:
    """The simple root next to `near`, which is not zero."""
    start, tolerance = (1, 1 + mpmath.mpf(2) ** -40), mpmath.mpf(10) ** -digits
    return near * mpmath.findroot(lambda ratio: function(near * ratio), start, tol=tolerance, verify=False)


def root_between(function: Callable[[Real], Real], low: float, high: float, digits: int) -> Real:
    from scipy.optimize import brentq

    near = brentq(lambda x: float(function(mpmath.mpf(x))), low, high, xtol=1e-300, rtol=1e-12, maxiter=2000)
    return polished_root(function, mpmath.mpf(near), digits)


def coefficients(step: Real, values: Sequence[Real]) -> list[Real]:
    """Those of the polynomial that takes these values at step, 2 step, ..., from the lowest power."""
    powers = range(len(values))
    vandermonde = mpmath.matrix([[(row + 1) ** k for k in powers] for row in powers])
    return [term / step**k for k, term in enumerate(mpmath.lu_solve(vandermonde, list(values)))]

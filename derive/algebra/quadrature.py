"""Integrals in mpmath, whose integrands may be 0/0 or infinite at the ends, or hold integrals themselves."""

from bisect import bisect
from collections.abc import Callable

import mpmath

from orbitq.language.errors import LimitError
from orbitq.language.expressions.evaluate import Real

_TOLERANCE = 1e-13
_NESTED_DIGITS = 17
"""The digits that are asked of each of two integrals, one inside the other."""


def integral(function: Callable[[Real], Real], low: Real, high: Real, unit: Real) -> Real:
    """Over a finite range the nodes keep clear of the ends, where the integrand may be 0/0 or infinite."""
    if mpmath.isinf(high):
        return unit * mpmath.quad(lambda t: function(low + unit * t), [0, high])
    area, error = _gauss(function, [low, high])
    if error > _TOLERANCE * min(abs(area), 1):
        (left, one), (right, other) = (_from_end(function, end, (low + high) / 2) for end in (low, high))
        area, error = (left - right, one + other) if one + other < error else (area, error)
    if error > _TOLERANCE * max(abs(area), 1):
        raise LimitError("reference", "an integral in the formula converges too slowly", "")
    return area


def _gauss(function: Callable[[Real], Real], points: list[Real]) -> tuple[Real, Real]:
    area, error = mpmath.quad(function, points, method="gauss-legendre", maxdegree=6, error=True)
    return area, error


def _from_end(function: Callable[[Real], Real], end: Real, middle: Real) -> tuple[Real, Real]:
    """An integral and its error, in the logarithm t of the distance to `end`. There a power becomes an exponential."""

    def stretched(t: Real) -> Real:
        step = (middle - end) * mpmath.exp(-t)
        return function(end + step) * step

    depth = mpmath.mp.dps
    area, error = _gauss(stretched, [0, depth / 8, depth])
    before, last = stretched(depth - 1), stretched(depth)
    if not abs(last) < abs(before):
        return area, mpmath.inf
    rest = last and last / mpmath.log(abs(before / last))
    return area + rest, error + abs(rest) * mpmath.exp(-depth)


def _precisely(function: Callable[[Real], Real]) -> Callable[[Real], Real]:
    """With digits to spare for the cancellation near an end."""

    def value(at: Real) -> Real:
        with mpmath.workdps(3 * _NESTED_DIGITS):
            return function(at)

    return value


def nested_integral(function: Callable[[Real], Real], low: Real, high: Real) -> Real:
    """For an integrand that is costly. At an end that is 0 it may behave like any power above -1."""
    with mpmath.workdps(_NESTED_DIGITS):
        if low:
            return integral(_precisely(function), low, high, 1)
        (left, one), (right, other) = (
            _from_end(_precisely(function), low, high / 2),
            _gauss(_precisely(function), [high / 2, high]),
        )
    if one + other > 100 * _TOLERANCE * abs(left + right):
        raise LimitError("reference", "an integral in the formula converges too slowly", "")
    return left + right


class Antiderivative:
    """Each new value is reached from the nearest point that has one. Positive points are joined in their logarithms."""

    def __init__(self, function: Callable[[Real], Real]) -> None:
        self.function = _precisely(function)
        self._points: list[Real] = []
        self._values: dict[Real, Real] = {}

    def __call__(self, point: Real) -> Real:
        if point not in self._values:
            place = bisect(self._points, point)
            near = min(self._points[max(place - 1, 0) : place + 1], key=lambda known: abs(known - point), default=None)
            self._values[point] = mpmath.mpf(0) if near is None else self._values[near] + self._between(near, point)
            self._points.insert(place, point)
        return self._values[point]

    def _between(self, low: Real, high: Real) -> Real:
        with mpmath.workdps(_NESTED_DIGITS):
            if low <= 0 or high <= 0:
                return integral(self.function, low, high, 1)
            return integral(self._stretched, mpmath.log(low), mpmath.log(high), 1)

    def _stretched(self, t: Real) -> Real:
        with mpmath.workdps(3 * _NESTED_DIGITS):
            point = mpmath.exp(t)
        return self.function(point) * point

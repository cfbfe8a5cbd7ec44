"""The retrial rate of M/G/1, from the times of calls and departures.

This is the estimator of Falin, Rodrigo and Vazquez (1994). The mean of M, the number of calls since
the last departure, is linear in the retrial rate. So the time average of M gives the rate, with
variance `2 V / (T slope^2)` over a time T.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, stdtrit

from orbitq.language.chains.graph import Indices
from orbitq.numerics.solvers.kernel import Floats

MOMENTS = 7
_BLOCKS = 32


class Interval(NamedTuple):
    value: float
    low: float
    high: float
    standard_error: float


def cycles_of(times: Floats, ends: Indices) -> Floats:
    """For each stretch from one departure to the next: 1, its length, the integral of M, and powers of its service."""
    inside = np.arange(ends[0], ends[-1])
    since = inside - np.repeat(ends[:-1], np.diff(ends))
    areas = np.add.reduceat(since * np.diff(times)[inside], ends[:-1] - ends[0])
    services = times[ends[1:]] - times[ends[:-1] + 1]
    return np.column_stack([np.ones(len(areas)), np.diff(times[ends]), areas, *(services**k for k in (1, 2, 3))])


def jackknife_totals(cycles: Floats) -> list[Floats]:
    """The sum of all the cycles, and then the sums that leave out one block each."""
    whole = cycles.sum(axis=0)
    return [whole, *(whole - block.sum(axis=0) for block in np.array_split(cycles, _BLOCKS))]


class Estimator(NamedTuple):
    """E M and V, as functions of lambda, sigma and the first `MOMENTS` service moments."""

    mean: Callable[..., float]
    autocovariance_integral: Callable[..., float]

    def _line(self, rate: float, moments: list[float]) -> tuple[float, float]:
        """The intercept and slope of E M in sigma."""
        at_zero, at_one = (self.mean(rate, sigma / moments[0], *moments) for sigma in (0, 1))
        return at_zero, (at_one - at_zero) * moments[0]

    def from_model(self, average: float, time: float, rate: float, moments: list[float], confidence: float) -> Interval:
        """The interval holds the rates around the estimate that a test at this level would not reject.

        The variance is taken at each rate that is tested, since it grows quickly with the rate.
        """
        intercept, slope = self._line(rate, moments)
        value = (average - intercept) / slope
        quantile = ndtri((1 + confidence) / 2)
        centre = max(value, 1e-6 / moments[0])

        def error(sigma: float) -> float:
            return float((2 * self.autocovariance_integral(rate, sigma, *moments) / time) ** 0.5 / slope)

        def excess(sigma: float) -> float:
            return float(abs(sigma - value) - quantile * error(sigma))

        def end(factor: float, otherwise: float) -> float:
            inside = centre
            for _ in range(150):
                if excess(inside * factor) > 0:
                    return float(brentq(excess, inside, inside * factor)) if excess(inside) < 0 else inside
                inside *= factor
            return otherwise

        low = end(1 / 1.2, 0.0) if value > 0 else 0.0
        return Interval(value, low, end(1.2, np.inf), error(centre))

    def from_log_alone(self, totals: list[Floats], confidence: float) -> Interval:
        """The arrival rate and the moments come from the log too, and the error from a jackknife over blocks."""
        values = []
        for count, time, area, *powers in totals:
            intercept, slope = self._line(count / time, [power / count for power in powers] + [1.0] * (MOMENTS - 3))
            values.append(float((area / time - intercept) / slope))
        value, *without = values
        error = np.sqrt((_BLOCKS - 1) * np.var(without))
        reach = stdtrit(_BLOCKS - 1, (1 + confidence) / 2) * error
        return Interval(value, max(value - reach, 0.0), max(value + reach, 0.0), error)

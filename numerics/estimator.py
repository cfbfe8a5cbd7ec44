"""The retrial rate of M/G/1, from the times of calls and departures.

This is the estimator of Falin, Rodrigo and Vazquez (1994). The mean of M, the number of calls since
the last departure, is linear in the retrial rate. So the time average of M gives the rate, with
variance `2 V / (T slope^2)` over a time T.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri, stdtrit

from orbitq.language.chains.graph import Indices
from orbitq.numerics.solvers.kernel import Floats

MOMENTS = 7
_BLOCKS = 32
_CHUNK = 100_000
_WIDENING = 1.5
"""Fitted on simulated logs, with exponential, hyperexponential and lognormal service."""


class Interval(NamedTuple):
    value: float
    low: float
    high: float
    standard_error: float
    is_clear_of_zero: bool


def cycles_of(times: Floats, ends: Indices) -> Floats:
    """For each stretch from one departure to the next: 1, its length, the integral of M, and powers of its service."""
    cycles = np.ones((len(ends) - 1, 6))
    for first in range(0, len(cycles), _CHUNK):
        own = ends[first : first + _CHUNK + 1]
        since = np.arange(own[0], own[-1]) - np.repeat(own[:-1], np.diff(own))
        areas = np.add.reduceat(since * np.diff(times[own[0] : own[-1] + 1]), own[:-1] - own[0])
        services = times[own[1:]] - times[own[:-1] + 1]
        columns = [np.diff(times[own]), areas, services, services**2, services**3]
        cycles[first : first + _CHUNK, 1:] = np.column_stack(columns)
    return cycles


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

        The variance is taken at each rate that is tested, since it grows quickly with the rate. Among logs that
        tell the rate from zero, the lucky ones are too many; so the lower end is tested within those logs alone.
        It also allows for the few long services that can lift a short log's average.
        """
        intercept, slope = self._line(rate, moments)
        value = (average - intercept) / slope
        quantile = ndtri((1 + confidence) / 2)
        centre = max(value, 1e-6 / moments[0])

        def error(sigma: float) -> float:
            return float((2 * self.autocovariance_integral(rate, sigma, *moments) / time) ** 0.5 / slope)

        threshold = quantile * error(1e-6 / moments[0])
        unsteady = (max(moments[5] / moments[2] ** 2 - 1, 0) / (rate * time)) ** 0.5 / (1 - rate * moments[0])
        allowance = 1 + min(unsteady, 0.5)

        def too_high(sigma: float) -> float:
            return float(sigma - value - quantile * error(sigma))

        def too_low(sigma: float) -> float:
            as_high, clear = log_ndtr((sigma - np.array([value, threshold])) / (allowance * error(sigma)))
            return float(np.log((1 - confidence) / 2) - (as_high - clear))

        is_clear = bool(value > threshold)
        low = _first_rejected(too_low, centre, 1 / 1.2, 0.0) if is_clear else 0.0
        return Interval(value, low, _first_rejected(too_high, centre, 1.2, np.inf), error(centre), is_clear)

    def from_log_alone(self, cycles: Floats, confidence: float, step: float = 0.0) -> Interval:
        """The arrival rate and the moments come from the log too, and the error from a jackknife over blocks.

        A log that happens to lack long services gives too low a rate and too small an error. So the upper end
        moves out by the relative error of the third moment, over 1 - rho.

        Times rounded to `step` add a variance to each service: `step^2 / 6` as a rule, and 0 to `step^2 / 4` always.
        """
        totals = jackknife_totals(cycles)
        value, *without = (self._plugged_in(total, step**2 / 6) for total in totals)
        error = np.sqrt((_BLOCKS - 1) * np.var(without))
        reach = stdtrit(_BLOCKS - 1, (1 + confidence) / 2) * error
        count, time, _, busy, _, cubes = totals[0]
        unsteady = cycles[:, 5].std() * count**0.5 / cubes / (1 - busy / time)
        least, most = sorted(self._plugged_in(totals[0], noise) for noise in (0, step**2 / 4))
        low, high = least - reach, most + reach * (1 + _WIDENING * unsteady)
        return Interval(value, max(low, 0.0), max(high, 0.0), error, value > 0)

    def _plugged_in(self, total: Floats, noise: float) -> float:
        count, time, area, *powers = total
        first, second, third = (power / count for power in powers)
        moments = [first, second - noise, third - 3 * first * noise] + [1.0] * (MOMENTS - 3)
        intercept, slope = self._line(count / time, moments)
        return float((area / time - intercept) / slope)


def _first_rejected(excess: Callable[[float], float], start: float, factor: float, otherwise: float) -> float:
    """Where `excess` turns positive, going from `start` by steps of `factor`."""
    inside = start
    for _ in range(150):
        if excess(inside * factor) > 0:
            root = brentq(excess, inside, inside * factor, xtol=1e-12 * inside) if excess(inside) < 0 else inside
            return float(root)
        inside *= factor
    return otherwise

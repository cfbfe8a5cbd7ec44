"""The retrial rate of M/G/1 from a log in which repeated calls look like fresh ones.

This is the estimator of Falin, Rodrigo and Vazquez (1994). The mean of M, the number of calls since
the last departure, is linear in the retrial rate. So the time average of M gives the rate, with
variance `2 V / (T slope^2)` over a time T.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtri, stdtrit

from orbitq.catalogue import catalogue_model
from orbitq.derive.supplementary.moments import RationalSolution
from orbitq.derive.supplementary.service import GeneralQueue
from orbitq.families import classify
from orbitq.language.errors import ModelError, MomentError, NotApplicableError, UnstableError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve
from orbitq.studies.event_log import ServerLog

_BLOCKS = 32
_FEWEST_SERVICES = 100
_MOMENTS = 7


@dataclass(frozen=True)
class RetrialEstimate:
    """`value` is unbiased where the model is given, so it may be negative. The interval starts at 0 or above."""

    value: float
    low: float
    high: float
    standard_error: float
    confidence: float
    arrival_rate: float
    attempts_mean: float
    services: int
    time: float
    warnings: tuple[str, ...]


@cache
def _formulas() -> tuple[Callable[..., float], ...]:
    """E M and V as functions of lambda, sigma and the service moments."""
    model = catalogue_model("mg1")
    work = RationalSolution(GeneralQueue(model, resolve(model)), _MOMENTS)
    symbols = sympy.symbols(f"lambda sigma beta1:{_MOMENTS + 1}")
    found = (work.tidy(work.solution.quantity(name)) for name in ("attempts_mean", "autocovariance_integral"))
    return tuple(sympy.lambdify(symbols, formula, "math") for formula in found)


def _line(rate: float, moments: list[float]) -> tuple[float, float]:
    """The intercept and slope of E M in sigma."""
    at_zero, at_one = (_formulas()[0](rate, sigma / moments[0], *moments) for sigma in (0, 1))
    return at_zero, (at_one - at_zero) * moments[0]


def _cycles(log: ServerLog, place: str) -> NDArray[np.float64]:
    """For each stretch from one departure to the next: 1, its length, the integral of M, and powers of its service."""
    ends = np.flatnonzero(log.departures)
    if len(ends) <= _FEWEST_SERVICES or log.times[ends[-1]] == log.times[ends[0]]:
        cause = f"the log has {max(len(ends) - 1, 0)} whole services"
        raise ModelError(place, cause, f"Give at least {_FEWEST_SERVICES}; an interval needs thousands.")
    inside = np.arange(ends[0], ends[-1])
    since = inside - np.repeat(ends[:-1], np.diff(ends))
    areas = np.add.reduceat(since * np.diff(log.times)[inside], ends[:-1] - ends[0])
    services = log.times[ends[1:]] - log.times[ends[:-1] + 1]
    return np.column_stack([np.ones(len(areas)), np.diff(log.times[ends]), areas, *(services**k for k in (1, 2, 3))])


def estimate_rate(
    log: ServerLog, place: str, known: tuple[Model, Parameters] | None, confidence: float
) -> RetrialEstimate:
    cycles = _cycles(log, place)
    count, time, area = cycles.sum(axis=0)[:3]
    warnings = []
    if known is None:
        rate = count / time
        value, error, low, high = _from_log_alone(cycles, place, confidence)
    else:
        rate, moments = _known_values(*known)
        value, error, low, high = _from_model(area / time, time, rate, moments, confidence)
        # Departures are as irregular in the long run as the Poisson arrivals that they follow.
        checks = (
            ("service time", 3, moments[0], cycles[:, 3].std()),
            ("time between departures", 1, 1 / rate, 1 / rate),
        )
        for what, column, expected, spread in checks:
            if abs((seen := cycles[:, column].mean()) - expected) > 5 * spread / count**0.5 + 1e-3 * expected:
                warnings.append(
                    f"{place}: the mean {what} is {seen:.4g}, but the model has {expected:.4g}. "
                    "Check its values and its unit of time."
                )
    if low == 0:
        warnings.append(f"{place}: the log is too short to tell the retrial rate from zero.")
    value, low, high, error, rate, mean = map(float, (value, low, high, error, rate, area / time))
    return RetrialEstimate(value, low, high, error, confidence, rate, mean, int(count), float(time), tuple(warnings))


def _known_values(model: Model, parameters: Parameters) -> tuple[float, list[float]]:
    queue = classify(model, parameters).single_server(
        "the estimator is for plain M/G/1", "Use `mg1`, or a name such as M/D/1."
    )
    try:
        moments = [float(queue.value(k)) for k in range(1, _MOMENTS + 1)]
    except MomentError as error:
        cause = f"the estimator's variance has no value: {error.cause}"
        raise NotApplicableError(model.source, cause, "Leave out the model, to use the log alone.") from None
    rate = float(queue.point[queue.arrival])
    if not 0 < rate * moments[0] < 1:
        raise UnstableError(model.source, f"the load is {rate * moments[0]:.6g}", "It must be between 0 and 1.")
    return rate, moments


def _from_model(average: float, time: float, rate: float, moments: list[float], confidence: float) -> tuple[float, ...]:
    """The interval holds the rates around the estimate that a test at this level would not reject.

    The variance is taken at each rate that is tested, since it grows quickly with the rate.
    """
    intercept, slope = _line(rate, moments)
    value, quantile = (average - intercept) / slope, ndtri((1 + confidence) / 2)

    def error(sigma: float) -> float:
        return float((2 * _formulas()[1](rate, sigma, *moments) / time) ** 0.5 / slope)

    def excess(sigma: float) -> float:
        return float(abs(sigma - value) - quantile * error(sigma))

    centre = max(value, 1e-6 / moments[0])

    def end(factor: float, otherwise: float) -> float:
        inside = centre
        for _ in range(150):
            if excess(inside * factor) > 0:
                return float(brentq(excess, inside, inside * factor)) if excess(inside) < 0 else inside
            inside *= factor
        return otherwise

    return value, error(centre), end(1 / 1.2, 0.0) if value > 0 else 0.0, end(1.2, np.inf)


def _from_log_alone(cycles: NDArray[np.float64], place: str, confidence: float) -> tuple[float, ...]:
    """The arrival rate and the moments come from the log too, and the error from a jackknife over blocks."""

    def value_of(sums: Any) -> float:
        count, time, area, *powers = sums
        if not 0 < powers[0] < time:
            raise ModelError(place, "the server is never idle, or never busy", "Log times more finely.")
        intercept, slope = _line(count / time, [power / count for power in powers] + [1.0] * (_MOMENTS - 3))
        return float((area / time - intercept) / slope)

    whole = cycles.sum(axis=0)
    without = [value_of(whole - block.sum(axis=0)) for block in np.array_split(cycles, _BLOCKS)]
    value, error = value_of(whole), np.sqrt((_BLOCKS - 1) * np.var(without))
    reach = stdtrit(_BLOCKS - 1, (1 + confidence) / 2) * error
    return value, error, max(value - reach, 0.0), max(value + reach, 0.0)

"""The retrial rate of M/G/1 from a log in which repeated calls look like fresh ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from orbitq.catalogue import catalogue_model
from orbitq.derive.attempts.callables import attempts_formulas
from orbitq.language.errors import ModelError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.estimator import MOMENTS, Estimator, cycles_of, jackknife_totals
from orbitq.numerics.solvers.kernel import Floats
from orbitq.studies.log_events import ServerLog, resolution
from orbitq.studies.plain_server import known_values

_FEWEST_SERVICES = 100
_SERVICES_A_BREAK = 50
_BREAK = "the record breaks (a long silence, a new start, or a call that a free server did not answer)"
_SETTLED = 350
"""The orbit's memory lasts some `1 / (1 - rho)^2` services. In simulated logs the jackknife needed
this many such spans at a light load, and more at a heavy one."""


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
def _estimator() -> Estimator:
    return Estimator(*attempts_formulas(catalogue_model("mg1"), MOMENTS))


def estimate_rate(
    log: ServerLog, place: str, known: tuple[Model, Parameters] | None, confidence: float
) -> RetrialEstimate:
    cycles, step = _whole_cycles(log, place)
    count, time, area, busy = cycles.sum(axis=0)[:4]
    _check_all_calls_are_there(log, busy / time, place)
    warnings = [*_about_breaks(log), *_about_repeats(log, step), *_about_idle_times(cycles, step, place)]
    if known is None:
        rate = count / time
        if not all(0 < busy < length for _, length, _, busy, *_ in jackknife_totals(cycles)):
            raise ModelError(place, "the server is never idle, or never busy", "Log times more finely.")
        found = _estimator().from_log_alone(cycles, confidence, step)
        needed = _SETTLED / (1 - busy / time) ** 2.5
        if count < needed:
            warnings.append(
                f"{place}: the log is too short for its load of {busy / time:.3g}, so the interval is too narrow. "
                f"It has {count:,.0f} services, and needs about {float(f'{needed:.2g}'):,.0f}, or a known model."
            )
    else:
        rate, moments = known_values(*known)
        found = _estimator().from_model(area / time, time, rate, moments, confidence)
        warnings += _misfits(cycles, step, rate, moments, place)
    if not found.is_clear_of_zero:
        warnings.append(f"{place}: the log is too short to tell the retrial rate from zero.")
    value, low, high, error, rate, mean = map(float, (*found[:4], rate, area / time))
    return RetrialEstimate(value, low, high, error, confidence, rate, mean, int(count), float(time), tuple(warnings))


def _whole_cycles(log: ServerLog, place: str) -> tuple[Floats, float]:
    """The stretches between departures that have no break in them, and the step that times are rounded to."""
    ends = np.flatnonzero(log.departures)
    if len(ends) <= _FEWEST_SERVICES:
        cause = f"the log has {max(len(ends) - 1, 0)} whole services"
        raise ModelError(place, cause, f"Give at least {_FEWEST_SERVICES}; an interval needs thousands.")
    if np.ptp(log.times[ends]) == 0:
        raise ModelError(place, "all departures have the same time", "Check the column of times.")
    cycles = cycles_of(log.times, ends)
    broken = np.unique(np.searchsorted(ends, log.breaks[(log.breaks > ends[0]) & (log.breaks <= ends[-1])]) - 1)
    if len(broken) * _SERVICES_A_BREAK > len(cycles):
        cause = f"{_BREAK} here, and in {len(broken) - 1:,} more places among {len(cycles):,} services"
        raise ModelError(log.place(int(log.breaks[0])), cause, "Give longer stretches, with times logged finely.")
    if len(broken):
        cycles = np.delete(cycles, broken, axis=0)
    step, tie = resolution(log.times)
    service = cycles[:, 3].mean()
    if step > service / 2:
        cause = f"times are rounded to {step:.3g}, which is too coarse for a mean service time of {service:.3g}"
        raise ModelError(log.place(tie), cause, "Log times to a tenth of a service or better.")
    return cycles, step


def _check_all_calls_are_there(log: ServerLog, load: float, place: str) -> None:
    services = int(log.departures.sum())
    blocked, fresh_blocked = max(len(log.times) - 2 * services, 0), load * services
    if blocked + 25 < fresh_blocked / 2:
        cause = f"{blocked:,} calls find the server busy, and fresh ones alone would make about {fresh_blocked:,.0f}"
        raise ModelError(place, cause, "The estimate needs every call: log those that were not answered too.")
    if log.served_retrials * load > 20:
        cause = f"all {log.served_retrials:,} repeated calls find the server free, so the failed ones are missing"
        remedy = "The estimate needs every call. To simulate such a log, use a [queue] or a name such as M/M/1."
        raise ModelError(place, cause, remedy)


def _about_breaks(log: ServerLog) -> Iterator[str]:
    if len(log.breaks):
        others = f", and in {len(log.breaks) - 1:,} more places" if len(log.breaks) > 1 else ""
        yield (
            f"{log.place(int(log.breaks[0]))}: {_BREAK} here{others}. The time around each break is left out. "
            "If the orbit empties in a break, as it may at night, the rate comes out low."
        )


def _about_repeats(log: ServerLog, step: float) -> Iterator[str]:
    """Rounding puts about half as many pairs of calls at one instant as one step apart."""
    gaps, are_calls = np.diff(log.times), ~(log.departures[1:] | log.departures[:-1])
    ties = np.flatnonzero(are_calls & (gaps == 0))
    close = np.count_nonzero(are_calls & (gaps > 0) & (gaps < 1.5 * step))
    if len(ties) > close + 4 * close**0.5 + 10:
        yield (
            f"{log.place(int(ties[0]) + 1)}: this call and {len(ties) - 1:,} more have the time of the call before, "
            "too many for rounding to explain. Remove any rows that are there twice: they make the rate come out high."
        )


def _about_idle_times(cycles: Floats, step: float, place: str) -> Iterator[str]:
    """Fresh calls alone would end an idle time after an exponential wait, so few can be long."""
    idle, spacing = cycles[:, 1] - cycles[:, 3], cycles[:, 1].mean()
    for multiple in (2, 3, 4, 6, 8, 11):
        seen, most = np.count_nonzero(idle > multiple * spacing + step), len(idle) * np.exp(-multiple)
        if seen > most + 5 * most**0.5 + 3:
            yield (
                f"{place}: {seen:,} idle times are over {multiple * spacing:.4g}, too many for Poisson calls at a "
                "steady rate, so the estimate may be far off. Cut out any breaks and quiet hours."
            )
            return


def _misfits(cycles: Floats, step: float, rate: float, moments: list[float], place: str) -> Iterator[str]:
    """Departures are as irregular in the long run as the Poisson arrivals that they follow."""
    spread_of_squares = max(cycles[:, 4].std(), max(moments[3] - moments[1] ** 2, 0) ** 0.5)
    checks = (
        ("service time", 3, moments[0], cycles[:, 3].std(), 0),
        ("time between departures", 1, 1 / rate, 1 / rate, 0),
        ("square of the service time", 4, moments[1], spread_of_squares, step**2 / 4),
    )
    for what, column, expected, spread, rounding in checks:
        seen = cycles[:, column].mean()
        if abs(seen - expected) > 5 * spread / len(cycles) ** 0.5 + 1e-3 * expected + rounding:
            yield (
                f"{place}: the mean {what} is {seen:.4g}, but the model has {expected:.4g}. "
                "Check its values and its unit of time."
            )

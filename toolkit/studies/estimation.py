"""The retrial rate of M/G/1 from a log in which repeated calls look like fresh ones."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from orbitq.catalogue import catalogue_model
from orbitq.derive.supplementary.callables import attempts_formulas
from orbitq.families import classify
from orbitq.language.errors import ModelError, MomentError, NotApplicableError, UnstableError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.estimator import MOMENTS, Estimator, cycles_of, jackknife_totals
from orbitq.studies.event_log import ServerLog

_FEWEST_SERVICES = 100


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
    ends = np.flatnonzero(log.departures)
    if len(ends) <= _FEWEST_SERVICES or log.times[ends[-1]] == log.times[ends[0]]:
        cause = f"the log has {max(len(ends) - 1, 0)} whole services"
        raise ModelError(place, cause, f"Give at least {_FEWEST_SERVICES}; an interval needs thousands.")
    cycles = cycles_of(log.times, ends)
    count, time, area = cycles.sum(axis=0)[:3]
    warnings = []
    if known is None:
        rate = count / time
        totals = jackknife_totals(cycles)
        if not all(0 < busy < length for _, length, _, busy, *_ in totals):
            raise ModelError(place, "the server is never idle, or never busy", "Log times more finely.")
        found = _estimator().from_log_alone(totals, confidence)
    else:
        rate, moments = _known_values(*known)
        found = _estimator().from_model(area / time, time, rate, moments, confidence)
        # Departures are as irregular in the long run as the Poisson arrivals that they follow.
        checks = (
            ("service time", 3, moments[0], cycles[:, 3].std()),
            ("time between departures", 1, 1 / rate, 1 / rate),
        )
        for what, column, expected, spread in checks:
            seen = cycles[:, column].mean()
            if abs(seen - expected) > 5 * spread / count**0.5 + 1e-3 * expected:
                warnings.append(
                    f"{place}: the mean {what} is {seen:.4g}, but the model has {expected:.4g}. "
                    "Check its values and its unit of time."
                )
    if found.low == 0:
        warnings.append(f"{place}: the log is too short to tell the retrial rate from zero.")
    value, low, high, error, rate, mean = map(float, (*found, rate, area / time))
    return RetrialEstimate(value, low, high, error, confidence, rate, mean, int(count), float(time), tuple(warnings))


def _known_values(model: Model, parameters: Parameters) -> tuple[float, list[float]]:
    queue = classify(model, parameters).single_server(
        "the estimator is for plain M/G/1", "Use `mg1`, or a name such as M/D/1."
    )
    try:
        moments = [float(queue.value(k)) for k in range(1, MOMENTS + 1)]
    except MomentError as error:
        cause = f"the estimator's variance has no value: {error.cause}"
        raise NotApplicableError(model.source, cause, "Leave out the model, to use the log alone.") from None
    rate = float(queue.point[queue.arrival])
    if not 0 < rate * moments[0] < 1:
        raise UnstableError(model.source, f"the load is {rate * moments[0]:.6g}", "It must be between 0 and 1.")
    return rate, moments

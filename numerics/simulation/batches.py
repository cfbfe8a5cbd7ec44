"""Simulate any model, with a warm-up and confidence intervals from batches."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import mpmath
import numpy as np

from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.tree import Apply, substitute
from orbitq.language.measures import averages_of, in_averages
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.simulation.run import BATCHES, Run, Stretch
from orbitq.numerics.simulation.trust import RareEventWarning as RareEventWarning
from orbitq.numerics.simulation.trust import doubts, jackknife_error
from orbitq.numerics.solvers.kernel import Floats
from orbitq.numerics.solvers.measures import measure_values

_FEW = 8
"""An average that is seen in fewer batches than this has no normal law to go by."""
_ROUGH = 0.1
"""Above this relative error, a lopsided estimate has none either."""


class Estimate(NamedTuple):
    """A value with its confidence interval."""

    value: float
    low: float
    high: float
    standard_error: float


class EventLog(NamedTuple):
    times: Floats
    events: list[str]


@dataclass(frozen=True)
class Simulation:
    """Averages over `time` after the warm-up. `pmf[i]` is the share of that time with i in the orbit."""

    mean: Estimate
    variance: Estimate
    measures: dict[str, Estimate]
    pmf: Floats = field(repr=False)
    events: int
    time: float
    seed: int
    confidence: float
    warnings: tuple[str, ...]
    log: EventLog | None = field(default=None, repr=False)


def simulate_model(
    model: Model,
    parameters: Parameters,
    events: int,
    warmup: int,
    seed: int,
    confidence: float,
    log: bool,
    *,
    is_stable: bool = False,
) -> Simulation:
    """`is_stable` says that an exact test has found the queue stable."""
    run = Run(model, parameters, seed)
    run.warm_up(warmup)
    start, size = float(run.now[0]), events // BATCHES
    if log:
        run.log = np.zeros(size * BATCHES), np.zeros(size * BATCHES, np.int64)
    stretch, names = Stretch(run, size), run.rules.names
    times, logged = stretch.times, int(run.cursor[2])

    def totals(average: Apply) -> Floats:
        if average.op == "rate":
            return stretch.fired[:, names.index(str(average.args[0]))].astype(float)
        return stretch.totals(average.args[0])

    warnings = doubts(stretch, is_stable)
    i = model.orbit
    measured = model.with_measures({"orbit mean": f"E({i})", "orbit variance": f"E({i}^2) - E({i})^2"})
    sums = {average: totals(average) for average in averages_of(measured)}
    estimates, rough = _estimates(measured, parameters, sums, times, size * BATCHES, confidence)
    rare = "it rests on an event seen rarely or never, so its interval is rough"
    places = [model.place(f"measures.{name}") for name in rough if name in model.measures]
    warnings += [RareEventWarning(f"{place}: {rare}.") for place in places]
    pmf = np.bincount(stretch.levels(i), stretch.seen([i]).dwell)
    return Simulation(
        mean=estimates["orbit mean"],
        variance=estimates["orbit variance"],
        measures={name: estimates[name] for name in model.measures},
        pmf=np.trim_zeros(pmf / times.sum(), "b"),
        events=size * BATCHES,
        time=float(times.sum()),
        seed=seed,
        confidence=confidence,
        warnings=tuple(warnings),
        log=EventLog(run.log[0][:logged] - start, [names[k] for k in run.log[1][:logged]]) if log else None,
    )


def pooled(runs: list[Simulation]) -> Simulation:
    """The mean of independent runs of one length."""
    from scipy.special import stdtrit

    first = runs[0]
    quantile = float(stdtrit(len(runs) * (BATCHES - 1), (1 + first.confidence) / 2))

    def joined(estimates: list[Estimate]) -> Estimate:
        value = float(np.mean([estimate.value for estimate in estimates]))
        error = float(np.linalg.norm([estimate.standard_error for estimate in estimates])) / len(runs)
        return Estimate(value, value - quantile * error, value + quantile * error, error)

    pmf = np.zeros(max(len(run.pmf) for run in runs))
    for run in runs:
        pmf[: len(run.pmf)] += run.pmf / len(runs)
    return replace(
        first,
        mean=joined([run.mean for run in runs]),
        variance=joined([run.variance for run in runs]),
        measures={name: joined([run.measures[name] for run in runs]) for name in first.measures},
        pmf=pmf,
        events=sum(run.events for run in runs),
        time=sum(run.time for run in runs),
        warnings=tuple(dict.fromkeys(text for run in runs for text in run.warnings)),
    )


def _estimates(
    model: Model, parameters: Parameters, sums: dict[Apply, Floats], times: Floats, events: int, confidence: float
) -> tuple[dict[str, Estimate], list[str]]:
    """Each measure with its interval, from a jackknife over the batches; and those that rest on rare events."""
    from scipy.special import stdtrit

    quantile, time = float(stdtrit(BATCHES - 1, (1 + confidence) / 2)), times.sum()
    means = {a: (total.sum() / time, _rare_error(a, total, time, events)) for a, total in sums.items()}
    with mpmath.workdps(20):
        whole = measure_values(model, parameters.values, means)
    without = {label: (sums[a].sum() - sums[a]) / (time - times) for a, label in averages_of(model).items()}
    estimates, rough = {}, []
    for name, node in in_averages(model).items():
        value, extra = map(float, whole[name])
        with np.errstate(invalid="ignore"):
            left_out = vectorised(substitute(node, parameters.values), without)
            error = jackknife_error(left_out)
            if extra > 0 or (error > _ROUGH * abs(value) and _is_lopsided(left_out)):
                rough.append(name)
        reach = float(quantile * error + extra)
        estimates[name] = Estimate(value, value - reach, value + reach, reach / quantile)
    return estimates, rough


def _is_lopsided(values: Floats) -> bool:
    """Whether their skewness is above 1 in size, as when a few batches hold most of a total."""
    deviations = values - np.mean(values)
    return bool(abs(np.mean(deviations**3)) > np.mean(deviations**2) ** 1.5)


def _rare_error(average: Apply, totals: Floats, time: float, events: int) -> float:
    """What three more sightings would add, for an average that few batches saw."""
    seen = np.count_nonzero(totals)
    if seen >= _FEW:
        return 0.0
    return float(3 * abs(totals).sum() / seen / time if seen else 3 / (time if average.op == "rate" else events))

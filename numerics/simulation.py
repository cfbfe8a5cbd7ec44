"""Simulate any model, with a warm-up and confidence intervals from batches."""

from dataclasses import dataclass, field
from typing import NamedTuple

import mpmath
import numpy as np
from numpy.typing import NDArray

from orbitq.derive.model.definition import Model
from orbitq.derive.model.errors import ModelError, UnstableError
from orbitq.derive.model.expression import Apply, apply, calls
from orbitq.derive.model.parameters import Parameters
from orbitq.numerics import event_loop
from orbitq.numerics.durations import Duration
from orbitq.numerics.kernel import compiled
from orbitq.numerics.measures import measure_values
from orbitq.numerics.state_table import StateTable

BATCHES = 32
_DRAWS = 1 << 15
_FEW = 8
"""An average that is seen in fewer batches than this has no normal law to go by."""


class Estimate(NamedTuple):
    """A value with its confidence interval."""

    value: float
    low: float
    high: float
    standard_error: float


class EventLog(NamedTuple):
    times: NDArray[np.float64]
    events: list[str]


@dataclass(frozen=True)
class Simulation:
    """Averages over `time` after the warm-up. `pmf[i]` is the share of that time with i in the orbit."""

    mean: Estimate
    variance: Estimate
    measures: dict[str, Estimate]
    pmf: NDArray[np.float64] = field(repr=False)
    events: int
    time: float
    seed: int
    confidence: float
    warnings: tuple[str, ...]
    log: EventLog | None = field(default=None, repr=False)


class _Run:
    def __init__(self, model: Model, parameters: Parameters, seed: int) -> None:
        self.model, self.table = model, StateTable(model, parameters)
        self.random, *self.streams = np.random.default_rng(seed).spawn(1 + len(model.clocks))
        self.laws = [Duration(clock.law, parameters.values) for clock in model.clocks.values()]
        count = len(self.laws)
        self.cursor, self.now = np.zeros(3, np.int64), np.zeros(1)
        self.timers, self.armed, self.carry = np.zeros((count, 8)), np.zeros(count, np.int64), np.zeros(count)
        self.draws, self.drawn = np.zeros((count, _DRAWS)), np.full(count, _DRAWS)
        for k, (name, clock) in enumerate(model.clocks.items()):
            if clock.offset is not None:
                self.drawn[k] -= 1
                self.draws[k, -1] = self.table.evaluate(clock.offset, np.array(self.table.states[:1]))[0]
                if not 0 <= self.draws[k, -1] < np.inf:
                    raise ModelError(
                        model.place(f"clocks.{name}"), "the offset is negative", "Give one from 0."
                    )
        self.log = np.zeros(0), np.zeros(0, np.int64)

    def batch(self, events: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The time in each state, and the count of each transition."""
        table, loop = self.table, compiled(event_loop.advance)
        dwell, fired = np.zeros(0), np.zeros(len(table.names), np.int64)
        self.cursor[1] = events
        while self.cursor[1]:
            if len(dwell) < len(table.ready):
                dwell = np.pad(dwell, (0, len(table.ready) - len(dwell)))
            tables = table.ready, table.sums, table.targets, table.running, table.groups
            clocks = self.timers, self.armed, self.carry, self.draws, self.drawn
            status = loop(self.random, self.cursor, self.now, *tables, *clocks, dwell, fired, *self.log)
            if status == event_loop.NEEDS_ROW:
                table.expand(int(self.cursor[0]))
            elif status == event_loop.NEEDS_TIMERS:
                self.timers = np.pad(self.timers, ((0, 0), (0, self.timers.shape[1])))
            elif status == event_loop.STUCK:
                state = ", ".join(
                    f"{n} = {v}" for n, v in zip(table.ranges, table.states[self.cursor[0]], strict=True)
                )
                remedy = "Add the transition that leads out, or give it a positive rate."
                raise ModelError(self.model.place("transitions"), f"the state ({state}) is absorbing", remedy)
            for k in np.flatnonzero(self.drawn == _DRAWS):
                self.draws[k], self.drawn[k] = self.laws[k].sample(self.streams[k], _DRAWS), 0
        return dwell[: len(table.states)], fired


def simulate_model(
    model: Model, parameters: Parameters, events: int, warmup: int, seed: int, confidence: float, log: bool
) -> Simulation:
    from scipy.special import stdtrit

    run = _Run(model, parameters, seed)
    run.batch(warmup)
    start, size = float(run.now[0]), events // BATCHES
    if log:
        run.log = np.zeros(size * BATCHES), np.zeros(size * BATCHES, np.int64)
    batches = [run.batch(size) for _ in range(BATCHES)]
    table = run.table
    states, times = np.array(table.states), np.array([dwell.sum() for dwell, _ in batches])

    def totals(average: Apply) -> NDArray[np.float64]:
        if average.op == "rate":
            return np.array([fired[table.names.index(str(average.args[0]))] for _, fired in batches], float)
        reward = table.evaluate(average.args[0], states)
        return np.array([dwell[dwell > 0] @ reward[: len(dwell)][dwell > 0] for dwell, _ in batches])

    warnings = _check_settled(model, {name: totals(Apply("E", (name,))) / times for name in model.open_ended})
    level, square = Apply("E", (model.orbit,)), Apply("E", (apply("^", model.orbit, 2),))
    sums = {
        a: totals(a) for a in (*calls(Apply("+", tuple(model.measures.values())), "E", "rate"), level, square)
    }
    rare = {a: _rare_error(a, total, times.sum(), size * BATCHES) for a, total in sums.items()}

    def results(keep: NDArray[np.bool_], errors: bool = False) -> list[tuple[float, float]]:
        means = {average: total[keep].sum() / times[keep].sum() for average, total in sums.items()}
        pairs = {average: (mean, rare[average] if errors else 0) for average, mean in means.items()}
        measures = [(float(v), float(e)) for v, e in measure_values(model, parameters.values, pairs).values()]
        spread = means[square] - means[level] ** 2
        return [pairs[level], (spread, pairs[square][1]), *measures]

    with mpmath.workdps(20):
        whole = results(np.ones(BATCHES, bool), errors=True)
        without = np.array([[value for value, _ in results(np.arange(BATCHES) != k)] for k in range(BATCHES)])
    errors = np.sqrt((BATCHES - 1) * without.var(axis=0))
    quantile = float(stdtrit(BATCHES - 1, (1 + confidence) / 2))
    estimates = [
        Estimate(
            float(value),
            float(value - quantile * error - extra),
            float(value + quantile * error + extra),
            float(error + extra / quantile),
        )
        for (value, extra), error in zip(whole, errors, strict=True)
    ]
    for name, (_, extra) in zip(model.measures, whole[2:], strict=True):
        if extra > 0:
            warnings.append(
                f"{model.place(f'measures.{name}')}: it rests on an event seen rarely or never, so its interval is rough."
            )
    pmf = np.zeros(states[:, list(model.ranges).index(model.orbit)].max() + 1)
    for dwell, _ in batches:
        np.add.at(pmf, states[: len(dwell), list(model.ranges).index(model.orbit)], dwell)
    logged = int(run.cursor[2])
    return Simulation(
        mean=estimates[0],
        variance=estimates[1],
        measures=dict(zip(model.measures, estimates[2:], strict=True)),
        pmf=np.trim_zeros(pmf / times.sum(), "b"),
        events=size * BATCHES,
        time=float(times.sum()),
        seed=seed,
        confidence=confidence,
        warnings=tuple(warnings),
        log=EventLog(run.log[0][:logged] - start, [table.names[k] for k in run.log[1][:logged]])
        if log
        else None,
    )


def _rare_error(average: Apply, totals: NDArray[np.float64], time: float, events: int) -> float:
    """What three more sightings would add, for an average that few batches saw."""
    seen = np.count_nonzero(totals)
    if seen >= _FEW:
        return 0.0
    return float(
        3 * abs(totals).sum() / seen / time if seen else 3 / (time if average.op == "rate" else events)
    )


def _check_settled(model: Model, levels: dict[str, NDArray[np.float64]]) -> list[str]:
    """Refuse a run in which a variable only climbs, and warn of one whose batches hang together."""
    warnings = []
    for name, means in levels.items():
        if not means.std():
            continue
        if np.corrcoef(means, np.arange(BATCHES))[0, 1] > 0.9 and means[-1] > 2 * means[0]:
            cause = (
                f"the queue looks unstable: {name} climbed through the whole run, to about {means[-1]:.3g}"
            )
            raise UnstableError(model.source, cause, "Lower the load; if it is stable, simulate more events.")
        if np.corrcoef(means[1:], means[:-1])[0, 1] > 0.45:
            warnings.append(
                f"{model.source}: {name} changes too slowly for this run, so the intervals are too narrow. Simulate more events."
            )
    return warnings

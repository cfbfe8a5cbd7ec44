"""The least value of an expression over ranges of parameters, subject to conditions."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from copy import copy
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import NamedTuple

from orbitq.language.errors import LimitError, ModelError, NotApplicableError, suggest
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.tree import names
from orbitq.language.expressions.values import parse_value
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.model import Model
from orbitq.language.parameters import sizing_parameters
from orbitq.numerics.box_search import search_box
from orbitq.studies.candidates import Candidate, Judge
from orbitq.studies.journal import Journal, Line
from orbitq.studies.sweep import Outcome, Progress, key_of, sweep

MAX_POINTS = 20_000


class Axis(NamedTuple):
    """`step` is None for a real parameter."""

    low: Fraction
    high: Fraction
    step: Fraction | None

    @property
    def size(self) -> int:
        return int((self.high - self.low) / self.step) + 1 if self.step else 1


@dataclass(frozen=True)
class Optimum:
    """`confidence` is 1 for exact measures. For simulated ones it estimates the chance that `best` is right."""

    best: dict[str, float]
    objective: float
    measures: dict[str, float]
    simulated: bool
    confidence: float
    evaluated: int
    skipped: int
    warnings: tuple[str, ...]
    tried: list[tuple[dict[str, float], float, bool]] = field(default_factory=list, repr=False)
    """Each point that was solved, its objective, and whether it is feasible."""


def read_axis(model: Model, name: str, span: Toml, place: str) -> Axis:
    parts = span.replace("..", ":", 1).split(":") if isinstance(span, str) and ".." in span else span
    if not isinstance(parts, list | tuple) or len(parts) not in (2, 3):
        raise ModelError(place, f"expected a range, found {span!r}", "Write lo..hi, or lo..hi:step.")
    low, high, *step = (Fraction(rational(parse_value(part, place, Scope(()))) or 0) for part in parts)
    if low > high or (step and step[0] <= 0):
        raise ModelError(place, "the range is empty", "Put the lower end first, and use a positive step.")
    counts = sizing_parameters(model) | names(*(clock.running for clock in model.clocks.values()))
    if not step and (low == high or (name in counts and low.denominator == high.denominator == 1)):
        step = [Fraction(1)]
    return Axis(low, high, step[0] if step else None)


def optimize_model(
    judge: Judge,
    vary: TomlTable,
    progress: Progress | None,
    executor: Executor | int | None = None,
    output: Path | None = None,
) -> Optimum:
    model = judge.model
    for name in vary.keys() - model.defaults.keys():
        raise ModelError(f"--vary {name}", f"unknown parameter {name!r}", suggest(name, model.defaults))
    axes = {name: read_axis(model, name, span, f"--vary {name}") for name, span in vary.items()}
    if not axes:
        raise ModelError("--vary", "nothing is varied", "Give a range, as in --vary N=1..30.")
    real = {name: axis for name, axis in axes.items() if axis.step is None}
    if prod(axis.size for axis in axes.values()) > MAX_POINTS or len(real) > 4:
        raise LimitError("--vary", "there are too many points", f"Use up to {MAX_POINTS:,}, and 4 real parameters.")
    if real and judge.simulates({}):
        remedy = f"Give it a step, as in {next(iter(real))}=lo..hi:step."
        raise ModelError("--vary", "a simulated measure cannot be minimised over a real parameter", remedy)
    steps = {n: [a.low + k * a.step for k in range(a.size)] for n, a in axes.items() if a.step is not None}
    points = [dict(zip(steps, values, strict=True)) for values in product(*steps.values())]
    # An objective in the parameters alone, such as N, orders the points: the first that is feasible is the best.
    ordered = not real and judge.is_known_beforehand
    if ordered:
        points.sort(key=judge.objective_beforehand)
    settings = {name: str(value) for name, value in judge.settings.items()}
    shared = model.document, model.measures, judge.strict, settings, judge.events, judge.seed, real
    journal = None if output is None else Journal(output, shared, _write, _read)
    keyed = {key_of(point): point for point in points}
    with closing(sweep(partial(_visit, copy(judge), real), keyed, executor, journal, progress)) as outcomes:
        for found in _in_order(keyed, outcomes):
            judge.seen |= {tuple(candidate.point.values()): candidate for candidate in found}
            if ordered and found[0].feasible:
                break
    feasible = [candidate for candidate in judge.seen.values() if candidate.feasible]
    if not feasible:
        reasons = [candidate.failure for candidate in judge.seen.values()]
        cause = f"no point could be solved: {reasons[-1]}" if all(reasons) else "no point meets the conditions"
        raise NotApplicableError(model.source, cause, "Widen the ranges, or ease the conditions.")
    best = judge.settle(min(feasible, key=lambda candidate: candidate.objective))
    seen = judge.seen.values()
    failures = [candidate for candidate in seen if candidate.failure]
    warnings = list(dict.fromkeys(text for candidate in seen for text in candidate.warnings))
    if large := sum(candidate.too_large for candidate in failures):
        warnings.append(f"{model.source}: {large} stable points were too large to solve, and were skipped.")
    at_best = {name: float(best.point[name]) for name in axes}
    at_best |= {name: int(best.point[name]) for name in steps if best.point[name].denominator == 1}
    solved = [candidate for candidate in seen if candidate.failure is None]
    return Optimum(
        best=at_best,
        objective=best.objective,
        measures=best.measures,
        simulated=any(candidate.events for candidate in seen),
        confidence=judge.confidence(best),
        evaluated=len(seen),
        skipped=len(failures),
        warnings=tuple(warnings),
        tried=[({name: float(v) for name, v in one.point.items()}, one.objective, one.feasible) for one in solved],
    )


def _visit(judge: Judge, real: dict[str, Axis], point: dict[str, Fraction]) -> list[Candidate]:
    """What is tried at one point of the grid."""

    def at(unit: Sequence[float]) -> Candidate:
        shares = zip(real.items(), unit, strict=True)
        return judge(point | {name: a.low + (a.high - a.low) * Fraction(str(u)) for (name, a), u in shares})

    judge.seen = {}
    if real:
        search_box(at, len(real))
    else:
        judge(point)
    return list(judge.seen.values())


def _in_order(keys: Iterable[str], outcomes: Iterator[Outcome]) -> Iterator[list[Candidate]]:
    """A point that is lost could be the best, so its error ends the search."""
    early: dict[str, Outcome] = {}
    for key in keys:
        while key not in early:
            outcome = next(outcomes)
            early[outcome.key] = outcome
        _, found, error = early.pop(key)
        if error:
            raise error
        yield found


def _write(found: list[Candidate]) -> Line:
    return {"tried": [candidate.as_line() for candidate in found]}


def _read(line: Line) -> list[Candidate]:
    return list(map(Candidate.from_line, line["tried"]))

"""The least value of an expression over ranges of parameters, subject to conditions."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from copy import copy
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import product
from math import isnan, prod
from pathlib import Path

from orbitq.language.errors import LimitError, ModelError, NotApplicableError, suggest
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.model import Model
from orbitq.numerics.box_search import Unit, search_box
from orbitq.studies.axes import Axis as Axis
from orbitq.studies.axes import ByMagnitude, Even, is_tiny_in, is_wide, needs_whole_values, read_range, whole_values
from orbitq.studies.candidates import Candidate, Judge
from orbitq.studies.counts import counting_parameters
from orbitq.studies.journal import Journal, Line
from orbitq.studies.sweep import Outcome, Progress, key_of, sweep

MAX_POINTS = 20_000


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
    """A range with no step takes whole values if the model's text shows the parameter to be a count."""
    axis = read_range(span, place)
    return whole_values(axis, place) if axis.step is None and name in counting_parameters(model) else axis


def _axes(judge: Judge, vary: TomlTable) -> dict[str, Axis]:
    model, axes = judge.model, {}
    if not vary:
        raise ModelError("--vary", "nothing is varied", "Give a range, as in --vary N=1..30.")
    for name, span in vary.items():
        place = f"--vary {name}"
        if name not in model.defaults:
            raise ModelError(place, f"unknown parameter {name!r}", suggest(name, model.defaults))
        axis = read_axis(model, name, span, place)
        if axis.step is None and needs_whole_values(axis, partial(judge.is_valid, name)):
            axis = whole_values(axis, place)
        axes[name] = axis
    return axes


def optimize_model(
    judge: Judge,
    vary: TomlTable,
    progress: Progress | None,
    executor: Executor | int | None = None,
    output: Path | None = None,
) -> Optimum:
    model, axes = judge.model, _axes(judge, vary)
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
    shared = judge.document, model.measures, judge.strict, settings, judge.events, judge.seed, real
    journal = None if output is None else Journal(output, shared, _write, _read)
    keyed = {key_of(point): point for point in points}
    with closing(sweep(partial(_visit, copy(judge), real), keyed, executor, journal, progress)) as outcomes:
        for found in _in_order(keyed, outcomes):
            judge.seen |= {tuple(candidate.point.values()): candidate for candidate in found}
            if ordered and found[0].feasible:
                break
    feasible = [candidate for candidate in judge.seen.values() if candidate.feasible]
    best = judge.settle(min(feasible, key=lambda candidate: candidate.objective)) if feasible else None
    if best is None:
        raise _nothing_feasible(model, list(judge.seen.values()))
    seen = judge.seen.values()
    failures = [candidate for candidate in seen if candidate.failure]
    warnings = [text for one in (best, *judge.close_rivals(best)) for text in one.warnings]
    warnings += [f"{model.source}: {text}." for text in _passed_over(list(seen))]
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
        warnings=tuple(dict.fromkeys(warnings)),
        tried=[({name: float(v) for name, v in one.point.items()}, one.objective, one.feasible) for one in solved],
    )


def _passed_over(seen: list[Candidate]) -> Iterator[str]:
    """A sentence on each kind of point that has no value."""
    kinds: dict[str, list[Candidate]] = {}
    for one in seen:
        if one.too_large:
            kinds.setdefault("too large to solve, and could be better", []).append(one)
        elif one.failure:
            kinds.setdefault("unstable" if one.unstable else "not valid, or not solvable", []).append(one)
        elif any(map(isnan, [one.objective, *one.margins])):
            kinds.setdefault("without a value of the objective or of a condition", []).append(one)
    for kind, (first, *others) in kinds.items():
        where = ", ".join(f"{name} = {float(value):.8g}" for name, value in first.point.items())
        why = "" if first.unstable or not first.failure else f" ({first.failure})"
        yield f"{1 + len(others)} of {len(seen)} points were skipped as {kind}; the first is {where}{why}"


def _nothing_feasible(model: Model, seen: list[Candidate]) -> NotApplicableError:
    solved = [one for one in seen if not one.failure]
    if not solved:
        cause = f"no point could be solved: {seen[-1].failure}"
        return NotApplicableError(model.source, cause, "Move the ranges, or narrow them to where the queue is stable.")
    if all(isnan(one.objective) for one in solved):
        cause = "it is undefined or infinite at every point that was solved"
        return NotApplicableError("--minimize", cause, "Look for a division by zero, or an average that diverges.")
    if all(any(map(isnan, one.margins)) for one in solved):
        cause = "a condition is undefined at every point that was solved"
        return NotApplicableError("--subject-to", cause, "Look for a division by zero, or an average that diverges.")
    cause = "; ".join(["no point meets the conditions", *_passed_over(seen)])
    return NotApplicableError(model.source, cause, "Widen the ranges, or ease the conditions.")


def _visit(judge: Judge, real: dict[str, Axis], point: dict[str, Fraction]) -> list[Candidate]:
    """What is tried at one point of the grid."""

    def search(scales: dict[str, Even]) -> dict[str, Fraction] | None:
        def values(unit: Unit) -> dict[str, Fraction]:
            return {name: scale.value(share) for (name, scale), share in zip(scales.items(), unit, strict=True)}

        guess = tuple(scale.share(scale.default) for scale in scales.values())
        best = search_box(lambda unit: judge(point | values(unit)), guess)
        return None if best is None else values(best)

    judge.seen = {}
    if not real:
        return [judge(point)]
    defaults = {name: judge.default(name) for name in real}
    even = {name: Even(axis, defaults[name]) for name, axis in real.items()}
    best = search(even)
    coarse = [name for name, axis in real.items() if (is_tiny_in(axis, best[name]) if best else is_wide(axis))]
    if coarse:
        search(even | {name: ByMagnitude(real[name], defaults[name]) for name in coarse})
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

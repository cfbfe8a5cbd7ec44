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
_MOST_BOXES = 24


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
    judge.may_simulate = not real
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
        raise _nothing_feasible(model, list(judge.seen.values()), bool(real) and judge.has_equation)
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


def _nothing_feasible(model: Model, seen: list[Candidate], has_real_equation: bool) -> NotApplicableError:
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
    if has_real_equation:
        cause = "no point that was tried meets the conditions, and a search of a real range meets == only by chance"
        return NotApplicableError("--subject-to", cause, "Write a narrow band, as in '0.2999 <= x <= 0.3001'.")
    cause = "; ".join(["no point meets the conditions", *_passed_over(seen)])
    return NotApplicableError(model.source, cause, "Widen the ranges, or ease the conditions.")


def _visit(judge: Judge, real: dict[str, Axis], point: dict[str, Fraction]) -> list[Candidate]:
    """What is tried at one point of the grid: the real ranges as a whole, and then between their thresholds."""

    def search(scales: dict[str, Even], is_piece: bool) -> dict[str, Fraction] | None:
        def values(unit: Unit) -> dict[str, Fraction]:
            return {name: scale.value(share) for (name, scale), share in zip(scales.items(), unit, strict=True)}

        guess = tuple(scale.share(scale.default) for scale in scales.values())
        best = search_box(lambda unit: judge(point | values(unit)), guess, is_piece)
        return None if best is None else values(best)

    def search_all_sizes(box: dict[str, Axis], guess: dict[str, float]) -> dict[str, Fraction] | None:
        even = {name: Even(axis, guess[name]) for name, axis in box.items()}
        best = search(even, box is not real)
        coarse = [name for name, axis in box.items() if (is_tiny_in(axis, best[name]) if best else is_wide(axis))]
        if coarse:
            return search(even | {name: ByMagnitude(box[name], guess[name]) for name in coarse}, False) or best
        return best

    judge.seen = {}
    if not real:
        return [judge(point)]
    best = search_all_sizes(real, {name: judge.default(name) for name in real})
    middle = {name: (axis.low + axis.high) / 2 for name, axis in real.items()}
    boxes = {
        tuple(box.values()): (box, anchor)
        for anchor in (middle, best or middle)
        for box in _boxes({name: judge.pieces(name, axis, point | anchor) for name, axis in real.items()})
        if box != real
    }
    for box, anchor in boxes.values():
        inside = {n: anchor[n] if a.low < anchor[n] < a.high else (a.low + a.high) / 2 for n, a in box.items()}
        search_all_sizes(box, {name: float(value) for name, value in inside.items()})
    return list(judge.seen.values())


def _boxes(pieces: dict[str, list[Axis]]) -> list[dict[str, Axis]]:
    """Each choice of a piece of every range. If those are too many, one range is cut at a time."""
    if prod(map(len, pieces.values())) <= _MOST_BOXES:
        return [dict(zip(pieces, box, strict=True)) for box in product(*pieces.values())]
    whole = {name: Axis(own[0].low, own[-1].high, None) for name, own in pieces.items()}
    return [whole | {name: piece} for name, own in pieces.items() for piece in own]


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

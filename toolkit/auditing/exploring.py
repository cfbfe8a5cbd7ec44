"""Test points that generic values would miss: across a switch, far out, and with the orbit at its thresholds."""

import random
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import pairwise, product
from math import log
from statistics import median
from typing import TypeVar

from orbitq.auditing.case import QUICK, Case, Values, rates_at, rounded
from orbitq.language.errors import OrbitqError
from orbitq.language.expressions.tree import Node
from orbitq.numerics.references.reference import Reference
from orbitq.studies.landmarks import landmarks
from orbitq.studies.switches import Side, thresholds

_MOST_SIDES = 12
_LADDER = (1, 2, 4, 8, 16, 32, 64)
_PAST = (("1.5", 5), ("1.1", 5), ("1.02", 5), ("1.004", 5), ("1.0005", 6), ("1.00001", 8))
"""How far past a threshold a point is put, as a factor, and the digits that it is rounded to."""
_BESIDE = Fraction(4, 10**7)
_REACH = 10**12
_LIGHT, _HEAVY = Fraction(1, 50), Fraction(19, 20)
_USUAL_LEVELS = 8
_FAR = 50
_HEAVY_OF_SEVERAL, _FAR_OF_SEVERAL = Fraction(3, 4), 6
_USUAL_SPREAD = 30

Signs = TypeVar("Signs")
Label = Callable[[Values], Side | None]
"""The signs that are to differ between two points. It may raise an `OrbitqError` where the model is not valid."""


def labelled(label: Callable[[Values], Signs], values: Values, name: str, value: Fraction) -> Signs | None:
    """The label with one value changed; None where the model is not valid."""
    try:
        return label(values | {name: value})
    except OrbitqError:
        return None


def edge(label: Callable[[Fraction], Hashable], near: Fraction, far: Fraction, gap: float) -> tuple[Fraction, Fraction]:
    """Two values within the relative `gap`, between these, of which only the first has the label of `near`."""
    own = label(near)
    for _ in range(150):
        if abs(far - near) <= gap * max(abs(near), abs(far)):
            break
        is_wide = near * far > 0 and not 1 / 4 < far / near < 4
        middle = near * rounded((far / near) ** 0.5) if is_wide else (near + far) / 2
        near, far = (middle, far) if label(middle) == own else (near, middle)
    return near, far


def zeros(case: Case, values: Values, name: str, more: Sequence[Node] = ()) -> list[Fraction]:
    """The values of one parameter at which a switch of the model, or one of `more`, changes its sign."""
    if values[name] > 0 and (case.switches or more):
        with suppress(OrbitqError):
            span = values[name] / _REACH, values[name] * _REACH
            return landmarks(case.model, case.resolved(values), name, span, more)
    return []


def _across(
    case: Case, label: Label, values: Values, name: str, rungs: Sequence[Fraction], known: Collection[Side | None]
) -> Values | None:
    """Valid values a little past the next change of the label along the rungs: stable ones, if there are any."""
    along, start = partial(labelled, label, values, name), values[name]
    own = along(start)
    near, far = next((pair for pair in pairwise([start, *rungs]) if along(pair[1]) != own), (start, start))
    if far == start:
        return None
    if own and (there := along(far)) and there in known and sum(a != b for a, b in zip(own, there, strict=False)) == 1:
        return None
    way = 1 if far / start > 1 else -1
    _, far = edge(along, near, far, 1e-6)
    if (there := along(far * Fraction(1_000_001, 1_000_000) ** way)) is None or there in known:
        return None
    unstable = None
    for factor, digits in _PAST:
        value = rounded(far * Fraction(factor) ** way, digits)
        with suppress(OrbitqError):
            if along(value) == there:
                point = case.point(values | {name: value})
                if not case.family.is_solved:
                    return values | {name: value}
                _ = case.has_several or point.chain
                unstable = unstable or values | {name: value}
                if point.is_stable():
                    return values | {name: value}
    return unstable


def _rungs(start: Fraction, way: int, cuts: Sequence[Fraction]) -> list[Fraction]:
    """Values ever further from the start, with one on either side of each cut."""
    beside = [cut * (1 + side * _BESIDE) for cut in cuts for side in (-1, 1)]
    ratios = {*(Fraction(2) ** k for k in _LADDER), *((value / start) ** way for value in beside)}
    return [start * ratio**way for ratio in sorted(ratios) if ratio > 1]


def _moves(values: Values, movable: Sequence[str]) -> list[tuple[str, int]]:
    """Each parameter with each direction. Those that bring an outlier in come first: they keep the model solvable."""
    logs = {name: log(abs(value)) for name, value in values.items() if value}
    middle = median(logs.values()) if logs else 0
    moves = [(name, way) for name in movable if name in logs for way in (1, -1)]
    return sorted(moves, key=lambda move: move[1] * (logs[move[0]] - middle))


def crossings(
    case: Case, label: Label, start: Values, movable: Sequence[str], more: Sequence[Node] = ()
) -> list[Values]:
    """Values for each other label that can be reached from `start` by moving one parameter at a time.

    `more` are the switches, beside the model's, at which the label may change.
    """
    found = {label(start): start}
    waiting = [start]
    for values in waiting:
        cuts = {name: zeros(case, values, name, more) for name in movable if len(found) < _MOST_SIDES}
        for name, way in _moves(values, list(cuts)):
            rungs = _rungs(values[name], way, cuts[name])
            other = _across(case, label, values, name, rungs, found) if len(found) < _MOST_SIDES else None
            if other is not None and (there := label(other)) not in found:
                found[there] = other
                waiting.append(other)
    return waiting[1:]


def _generic_values(case: Case) -> list[Values]:
    """Valid values of all that can move, near the defaults: one set, or three if some parameters are loose."""
    generator, found = random.Random(3), list[Values]()
    for attempt in range(20):
        with suppress(OrbitqError):
            changes, laws = case.drawn([*case.free, *case.loose], generator, 0.5 * 0.8**attempt)
            point = case.point(changes, laws)
            point.is_stable()
            found.append(case.values(point.parameters))
        if len(found) == (3 if case.loose else 1):
            break
    return found


def sides(case: Case) -> list[Case]:
    """A case on each side of the model's switches that can be reached."""
    if not case.switches and not case.loose:
        return [case]
    if case.neighbours is None:
        movable, anchors = [*case.free, *case.loose], _generic_values(case)
        if anchors:
            anchors += crossings(case, lambda values: case.side(case.resolved(values)), anchors[0], movable)
        case.neighbours = []
        for values in anchors:
            with suppress(OrbitqError):
                point = case.point(values)
                steady = case.steadied(point, movable) or point
                case.neighbours.append(case.about(case.values(steady.parameters)))
    return case.neighbours or [case]


def light_and_heavy(case: Case) -> list[Reference]:
    """Stable points at a light load and at a heavy one, unless the load is pinned."""
    if case.extremes is None:
        case.extremes = []
        if case.points and case.family.is_solved and not case.load:
            start = case.moved(case.points[0], {}, QUICK)
            is_direct = case.heavy in case.free and not case.has_several
            for load in (_LIGHT, _HEAVY_OF_SEVERAL if case.has_several else _HEAVY):
                with suppress(OrbitqError):
                    point = case.loaded(start, load) if is_direct else _loaded_otherwise(case, start, load)
                    case.extremes += [point] if point and point.is_stable() else []
    return case.extremes


def _loaded_otherwise(case: Case, start: Reference, load: Fraction) -> Reference | None:
    """The first parameter that can make the queue unstable stands in for the heavy-load parameter."""
    values = case.values(start.parameters)
    for name, way in product(case.single(start)[:8], (1, -1)):
        is_stable = partial(labelled, lambda own: case.point(own, start.laws, QUICK).is_stable(), values, name)
        if is_stable(far := values[name] * Fraction(_FAR) ** way) is False:
            critical, _ = edge(is_stable, values[name], far, 1e-2)
            return case.moved(start, {name: rounded(critical * load**way)})
    return None


def lopsided_points(case: Case, held: str) -> Iterator[Reference]:
    """Stable points at which each parameter but `held` is ten times smaller and larger.

    It goes further, up to a thousand times, while that leaves the rates no further apart than usual.
    """
    start = case.moved(case.points[0], {}, QUICK)
    usual, single = max(_USUAL_SPREAD, spread(start)), case.single(start)
    for name, way in product([name for name in single if name != held][:6], (1, -1)):
        found, movable = None, sorted(set(single) - {name}, key=lambda other: (other != case.heavy, other))
        for decades in (1, 2, 3):
            with suppress(OrbitqError):
                point = case.moved(start, {name: start.parameters.number(name) * Fraction(10) ** (way * decades)})
                steady = case.steadied(point, [case.heavy] if case.heavy in movable else movable)
                if steady and (not found or spread(found) != spread(steady) <= usual):
                    found = steady
                    continue
            break
        yield from filter(None, [found])


def spread(point: Reference) -> float:
    """The fastest rate over the slowest."""
    rates = rates_at(point)
    return rates[-1] / rates[0]


def far_points(case: Case) -> Iterator[Reference]:
    """Stable points with one parameter much larger or smaller than usual, and one with a long orbit."""
    if not case.points or not case.family.is_solved:
        return
    start, far = case.points[0], Fraction(_FAR_OF_SEVERAL if case.has_several else _FAR)
    for name in case.single(start)[:8]:
        for factor in (1 / far, far):
            with suppress(OrbitqError):
                point = case.moved(start, {name: start.parameters.number(name) * factor}, QUICK)
                others = [] if case.has_several else [other for other in case.single(start) if other != name]
                if steady := case.steadied(point, others):
                    yield steady
    with suppress(OrbitqError):
        yield from _at_thresholds(case, case.moved(start, {}, QUICK))


def highest_threshold(point: Reference) -> int:
    levels = [*thresholds(point.model, point.parameters.values), 1]
    with suppress(OrbitqError):
        levels += [point.chain.horizon, point.chain.top or 0]
    return max(levels)


def _at_thresholds(case: Case, point: Reference) -> Iterator[Reference]:
    """Lengthen the orbit step by step, until it reaches the last level at which the model changes."""

    def share(one: Reference) -> float:
        return float(one.factorial_moment(1).value) / highest_threshold(one)

    if highest_threshold(point) < _USUAL_LEVELS:
        return
    for _ in range(16):
        steps = [(share(point), point)]
        if steps[0][0] > 0.7:
            break
        for name in case.single(point)[:8]:
            for factor in (Fraction(1, 4), Fraction(4)):
                with suppress(OrbitqError):
                    other = case.moved(point, {name: point.parameters.number(name) * factor})
                    steps.append((share(other), other))
        if (best := max(steps, key=lambda step: step[0])[1]) is point:
            break
        point = best
    yield point

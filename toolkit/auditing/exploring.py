"""Test points that generic values would miss: across a switch, far out, and with the orbit at its thresholds."""

import random
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from math import log
from statistics import median
from typing import TypeVar

from orbitq.auditing.case import QUICK, Case, Values, rounded
from orbitq.auditing.switches import Side, thresholds
from orbitq.language.errors import OrbitqError
from orbitq.numerics.references.reference import Reference

_MOST_SIDES = 12
_LADDER = (1, 2, 4, 8, 16, 32, 64)
_PAST = (Fraction(3, 2), Fraction(11, 10), Fraction(101, 100), Fraction(1001, 1000))
_USUAL_LEVELS = 8
_FAR = 50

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


def _across(
    case: Case, label: Label, values: Values, name: str, way: int, known: Collection[Side | None]
) -> Values | None:
    """Valid values a little past the next change of the label, as one parameter rises or falls."""
    along, start = partial(labelled, label, values, name), values[name]
    own = along(start)
    rungs = (start * Fraction(2) ** (way * k) for k in _LADDER)
    if (far := next((rung for rung in rungs if along(rung) != own), None)) is None:
        return None
    if own and (there := along(far)) and there in known and sum(a != b for a, b in zip(own, there, strict=False)) == 1:
        return None
    _, far = edge(along, start, far, 1e-4)
    if (there := along(far * Fraction(10_001, 10_000) ** way)) is None or there in known:
        return None
    for factor in _PAST:
        value = rounded(far * factor**way, 5)
        with suppress(OrbitqError):
            if along(value) == there:
                point = case.point(values | {name: value})
                _ = point.chain if case.family.is_solved else None
                return values | {name: value}
    return None


def _moves(values: Values, movable: Sequence[str]) -> list[tuple[str, int]]:
    """Each parameter with each direction. Those that bring an outlier in come first: they keep the model solvable."""
    logs = {name: log(abs(value)) for name, value in values.items() if value}
    middle = median(logs.values()) if logs else 0
    moves = [(name, way) for name in movable if name in logs for way in (1, -1)]
    return sorted(moves, key=lambda move: move[1] * (logs[move[0]] - middle))


def crossings(case: Case, label: Label, start: Values, movable: Sequence[str]) -> list[Values]:
    """Values for each other label that can be reached from `start` by moving one parameter at a time."""
    found = {label(start): start}
    waiting = [start]
    for values in waiting:
        for name, way in _moves(values, movable):
            other = _across(case, label, values, name, way, found) if len(found) < _MOST_SIDES else None
            if other is not None and (there := label(other)) not in found:
                found[there] = other
                waiting.append(other)
    return waiting[1:]


def _generic_values(case: Case) -> list[Values]:
    """Valid values of all that can move, near the defaults: one set, or three if some parameters are loose."""
    generator, found = random.Random(3), list[Values]()
    for attempt in range(20):
        with suppress(OrbitqError):
            changes, law = case.drawn([*case.free, *case.loose], generator, 0.5 * 0.8**attempt)
            point = case.point(changes, law)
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


def far_points(case: Case) -> Iterator[Reference]:
    """Stable points with one parameter much larger or smaller than usual, and one with a long orbit."""
    if not case.points or not case.family.is_solved:
        return
    start = case.points[0]
    for name in case.single(start)[:8]:
        for factor in (Fraction(1, _FAR), Fraction(_FAR)):
            with suppress(OrbitqError):
                point = case.moved(start, {name: start.parameters.number(name) * factor}, QUICK)
                if steady := case.steadied(point, [other for other in case.single(start) if other != name]):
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

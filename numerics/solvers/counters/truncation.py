"""The chain cut down to a region. A move that would leave the region is not made."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from orbitq.language.chains.graph import Indices
from orbitq.language.errors import ModelError
from orbitq.numerics.solvers.counters.rules import Mask
from orbitq.numerics.solvers.counters.space import Classes, Space, rate_matrix, reached_from
from orbitq.numerics.solvers.kernel import Floats


class SeparateClassesError(ModelError):
    """The long run depends on the path taken."""


@dataclass(frozen=True)
class Region:
    """The points `corner + index` at which `mask[index]` holds."""

    corner: Indices
    mask: Mask

    @classmethod
    def box(cls, first: Floats, last: Floats) -> "Region":
        return cls(first.astype(np.intp), np.ones((last - first + 1).astype(int), bool))

    def joined(self, other: "Region") -> "Region":
        points = np.hstack([self.points, other.points]).astype(np.intp)
        corner = points.min(axis=1)
        mask = np.zeros(points.max(axis=1) - corner + 1, bool)
        mask[tuple(points - corner[:, None])] = True
        return Region(corner, mask)

    @cached_property
    def points(self) -> Floats:
        return np.array(np.nonzero(self.mask), float) + self.corner[:, None]

    @cached_property
    def _numbers(self) -> Indices:
        numbers = np.full(self.mask.shape, -1, np.int32)
        numbers[self.mask] = np.arange(self.points.shape[1])
        return numbers

    def find(self, points: Floats) -> Indices:
        """Each one's column in `self.points`, or -1."""
        flat, is_inside = np.zeros(points.shape[1]), np.ones(points.shape[1], bool)
        for values, first, length in zip(points, self.corner, self.mask.shape, strict=True):
            is_inside &= (values >= first) & (values < first + length)
            flat = flat * length + (values - first)
        return np.where(is_inside, self._numbers.take(np.where(is_inside, flat, 0).astype(np.intp)), -1)


@dataclass(frozen=True)
class Truncation:
    """An irreducible chain. `where` is each state's point in the region.

    The moves that were cut lead from the states `leaks` to the points `ends`.
    """

    region: Region
    states: Floats
    where: Indices
    rates: csr_matrix
    leaks: Indices
    ends: Floats

    @property
    def size(self) -> int:
        return len(self.where)


def truncate(space: Space, region: Region, seeds: Floats | None) -> Truncation:
    """The states that the `seeds` lead to in the long run. With no seeds, every state counts as reached."""
    edges, faults = space.edges(region.points)
    width, size = space.width, space.width * region.points.shape[1]
    sources, targets, leaks, ends = [], [], [], []
    for part in edges:
        found = region.find(part.ends)
        sources.append(part.sources)
        targets.append(np.where(found < 0, -1, found * width + part.phases))
        leaks.append(part.sources[found < 0])
        ends.append(part.ends[:, found < 0])
    speeds = [part.rates for part in edges]
    del edges
    rates = rate_matrix(size, sources, targets, speeds)
    del sources, targets, speeds
    leaking, states = np.concatenate(leaks), space.states(region.points)

    reached = np.ones(size, bool)
    if seeds is not None:
        found = region.find(seeds[space.axes])
        reached = reached_from(rates, (found * width + space.numbered(seeds[space.others]))[found >= 0])
    classes = Classes.of(rates, reached, np.isin(np.arange(size), leaking, kind="table"))
    members = classes.final[0]
    if seeds is None and len(classes.final) == 1:
        reached = reached_from(rates, members[:1])
    for fault in faults if seeds is not None or len(classes.final) == 1 else ():
        if len(met := fault.states[reached[fault.states]]):
            raise space.rules.error(fault, states[:, met[0]])
    _check_returns(space, states, classes, reached)

    number = np.full(size, -1)
    number[members] = np.arange(len(members))
    if len(members) < size:
        rates = rates[members]
        astray = np.flatnonzero(number[rates.indices] < 0)
        leaking = np.append(leaking, members[np.searchsorted(rates.indptr, astray, side="right") - 1])
        ends.append(region.points[:, rates.indices[astray] // width])
        rates, states = rates[:, members], states[:, members]
    is_own = number[leaking] >= 0
    return Truncation(region, states, members // width, rates, number[leaking[is_own]], np.hstack(ends)[:, is_own])


def _check_returns(space: Space, states: Floats, classes: Classes, reached: Mask) -> None:
    place, remedy = (
        space.rules.model.place("transitions"),
        "Add the transition that leads out, or give it a positive rate.",
    )
    shown = [space.rules.describe(states[:, members[0]]) for members in classes.final]
    if len(shown) > 1:
        cause = f"the states ({shown[0]}) and ({shown[1]}) lie in separate absorbing classes"
        raise SeparateClassesError(place, cause, remedy)
    if classes.is_closed[0] and len(classes.final[0]) == 1 < reached.sum():
        raise ModelError(place, f"the state ({shown[0]}) is absorbing", remedy)


def check_start(space: Space) -> None:
    """Raise the error of a faulty transition that the queue meets not far from its start."""
    side = int((20_000 / space.width) ** (1 / len(space.axes))) + 1
    with suppress(SeparateClassesError):
        truncate(space, Region.box(space.low, np.minimum(space.low + side, space.high)), space.rules.low[:, None])


def points_reached(space: Space, region: Region) -> Floats:
    """Those to which the start leads without leaving the region. The start is its first point."""
    edges, _ = space.edges(region.points)
    targets = [region.find(part.ends) * space.width + part.phases for part in edges]
    size = space.width * region.points.shape[1]
    rates = rate_matrix(size, [part.sources for part in edges], targets, [part.rates for part in edges])
    return region.points[:, reached_from(rates, np.zeros(1, np.intp)).reshape(-1, space.width).any(axis=1)]

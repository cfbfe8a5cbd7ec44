"""From the law on one region, foresee the law beyond it, and so the next region.

The depth of a point is minus the logarithm of its weight, beside the heaviest. Far out, depth grows in proportion
along rays from the mode. So the known depths are stretched about the mode, each axis as far as its own profile
needs, and the region keeps its shape: a triangle, an ellipsoid, or a band along a line.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from orbitq.language.chains.graph import Indices
from orbitq.numerics.solvers.counters.space import Space
from orbitq.numerics.solvers.counters.truncation import Region, Truncation
from orbitq.numerics.solvers.kernel import Floats

SLACK = 3.0
"""A region serves if no move leaves it from a point that is shallower than its depth by this much."""
MAX_BOX = 60_000_000
_MOST_STRETCH = 3


class Side(NamedTuple):
    """Along one axis, one way from the mode: the depths at the distances 0, 1, ... and where each is read from."""

    depths: Floats
    sources: Floats
    slope: float = np.inf
    """Of the depth at its end. It is infinite where the side needs to go no further."""
    bend: float = 0

    def shortfall(self, depth: float) -> float:
        """At least how many times as far it must reach for this depth."""
        rest = max(depth - self.depths[-1], 0)
        return min(1 + _run(rest, self.slope, self.bend) / len(self.depths), 30) if self.slope else 1


def _run(rise: float, slope: float, bend: float) -> float:
    """The distance over which a parabola rises by this much."""
    return float(2 * rise / (slope + np.sqrt(slope**2 + 2 * bend * rise)))


def _side(profile: Floats, is_edge: Floats, depth: float, room: float, width: int) -> Side:
    """`profile` is the least depth at each distance, and `is_edge` says where a move is cut at that point."""
    known = np.flatnonzero(np.isfinite(profile))
    distances = np.arange(known[-1] + 1.0)
    profile = np.interp(distances, known, profile[known])
    cut = np.flatnonzero(is_edge[: len(profile)] * (profile < depth))
    if not len(cut) or len(profile) > room:
        return Side(profile, distances)
    trusted = int(0.9 * cut[0])
    longest = min(_MOST_STRETCH * trusted + max(width // 2, 6), room)
    slope = bend = 0.0
    if trusted >= 4:
        middle, quarter = trusted // 2 + trusted // 4, trusted // 4
        inner, outer = (profile[middle] - profile[middle - quarter]) / quarter, profile[trusted] - profile[middle]
        outer /= trusted - middle
        bend = 0.7 * max(0, outer - inner) / quarter
        slope = max(0, outer + bend * quarter / 2)
    elif trusted:
        slope = profile[trusted] / trusted
    rest = max(depth - profile[trusted], 0)
    needed = trusted + 1 + (_run(rest, slope, bend) if slope else 100 * longest)
    reach = int(max(min(needed, longest), trusted, 1))
    beyond = np.arange(1.0, reach - trusted + 1)
    depths = np.append(profile[: trusted + 1], profile[trusted] + slope * beyond + bend * beyond**2 / 2)
    last_slope = slope + bend * len(beyond) if reach + 1 < min(needed, room) else np.inf
    return Side(depths, np.linspace(0, trusted, reach + 1), last_slope, bend)


def _spread(depths: Floats, slopes: Floats) -> Floats:
    """At each point, the least of the depths plus the slopes times the way from there."""
    for axis, slope in enumerate(slopes):
        ramp = (slope * np.arange(depths.shape[axis])).astype(np.float32)
        ramp = ramp.reshape(-1, *[1] * (depths.ndim - axis - 1))
        upward = np.minimum.accumulate(depths - ramp, axis) + ramp
        depths = np.minimum(upward, np.flip(np.minimum.accumulate(np.flip(depths + ramp, axis), axis), axis) - ramp)
    return depths


class BoxTooLargeError(Exception):
    """The box around the region would not fit in memory."""


class Outlook:
    """`depths` are foreseen on the box from `corner`. It holds all that is shallower than `horizon`."""

    def __init__(
        self, space: Space, chain: Truncation, depths: Floats, depth: float, least: float, boldness: float
    ) -> None:
        """`depths` are those of the region's points. `boldness` scales the growth around the moves that were cut."""
        region = chain.region
        known = self._known(chain, depths)
        mode = region.points[:, depths.argmin()].astype(np.intp)
        is_cut = np.isin(np.arange(len(depths)), chain.where[chain.leaks], kind="table")
        sides = [self._sides(space, region, depths, is_cut, axis, depth) for axis in range(len(mode))]
        short = [side for pair in sides for side in pair if side.slope < np.inf]
        self.horizon = min([depth, *(float(side.depths[-1]) for side in short)])
        self.shortfall = float(
            np.prod(
                [
                    sum(len(side.depths) * side.shortfall(least) for side in pair)
                    / sum(len(side.depths) for side in pair)
                    for pair in sides
                ]
            )
        )
        """How many times as large the box would be if it reached the `least` depth."""

        entries = depths[chain.where[chain.leaks]] + SLACK - 1
        ends, entries = chain.ends[:, entries < depth], entries[entries < depth]
        first = mode - [len(down.depths) - 1 for down, _ in sides]
        last = mode + [len(up.depths) - 1 for _, up in sides]
        slopes = 6 * depth / (last - first + 1) / boldness
        margins = np.floor((depth - entries) / slopes[:, None])
        low = np.maximum(np.column_stack([first, ends - margins]).min(axis=1), space.low)
        high = np.minimum(np.column_stack([last, ends + margins]).max(axis=1), space.high)
        if np.prod(high - low + 1) > MAX_BOX:
            raise BoxTooLargeError
        self.corner: Indices = low.astype(np.intp)
        self.depths = np.full((high - low + 1).astype(int), np.inf, np.float32)
        np.minimum.at(self.depths, tuple(ends.astype(np.intp) - self.corner[:, None]), entries)
        self.depths = _spread(self.depths, slopes)
        inner = tuple(slice(a, b + 1) for a, b in zip(first - self.corner, last - self.corner, strict=True))
        self.depths[inner] = np.minimum(self.depths[inner], self._stretched(known, mode - region.corner, sides))
        self.guide = self.depths.copy()
        """The same without the allowance for moves, as a guess at the law."""
        self._admit_targets(chain, depths)

    @staticmethod
    def _known(chain: Truncation, depths: Floats) -> Floats:
        """On the region's box. A point that is never reached takes its depth from its neighbours."""
        known = np.full(chain.region.mask.shape, np.inf, np.float32)
        known[chain.region.mask] = depths
        if np.isinf(depths).any():
            holes = chain.region.mask & np.isinf(known)
            known[holes] = _spread(known, np.ones(known.ndim))[holes]
        return known

    @staticmethod
    def _sides(
        space: Space, region: Region, depths: Floats, is_cut: Floats, axis: int, depth: float
    ) -> tuple[Side, Side]:
        levels, width = (region.points[axis] - region.corner[axis]).astype(np.intp), region.mask.shape[axis]
        profile, is_edge = np.full(width, np.inf), np.zeros(width)
        np.minimum.at(profile, levels, depths)
        centre = int(levels[depths.argmin()])
        is_edge[levels[(is_cut > 0) & (depths == profile[levels])]] = 1
        below, above = region.corner[axis] + centre - space.low[axis], space.high[axis] - region.corner[axis] - centre
        down = _side(profile[centre::-1], is_edge[centre::-1], depth, below, width)
        return down, _side(profile[centre:], is_edge[centre:], depth, above, width)

    @staticmethod
    def _stretched(known: Floats, mode: Indices, sides: list[tuple[Side, Side]]) -> Floats:
        """Each point reads a known one nearer the mode, scaled by the ratio of the sums of their profiles."""
        picks, after, before = [], [], []
        for centre, (down, up) in zip(mode, sides, strict=True):
            picks.append(centre + np.append(-down.sources[:0:-1], up.sources).round().astype(np.intp))
            read = [side.depths[side.sources.round().astype(np.intp)] for side in (down, up)]
            after.append(np.append(down.depths[:0:-1], up.depths).astype(np.float32))
            before.append(np.append(read[0][:0:-1], read[1]).astype(np.float32))
        stretched = known[np.ix_(*picks)] + 1
        stretched *= reduce(np.add.outer, after) + 1
        stretched /= reduce(np.add.outer, before) + 1
        return np.asarray(stretched - 1)

    def _admit_targets(self, chain: Truncation, depths: Floats) -> None:
        """A point counts as hardly deeper than any from which a move leads to it, or that move would be cut."""
        rates, entries = chain.rates, np.full(len(depths), np.inf)
        np.minimum.at(entries, chain.where[rates.indices], np.repeat(depths[chain.where], np.diff(rates.indptr)))
        entries = np.minimum(entries + SLACK - 1, depths)
        places = chain.region.points.astype(np.intp) - self.corner[:, None]
        is_inside = ((places >= 0) & (places < np.array(self.depths.shape)[:, None])).all(axis=0)
        index = tuple(places[:, is_inside])
        self.depths[index] = np.minimum(self.depths[index], entries[is_inside])

    def count(self, depth: float) -> int:
        return int(np.count_nonzero(self.depths <= depth))

    def depth_of(self, count: float, most: float) -> float:
        """The depth, up to `most`, down to which there are this many points."""
        within = self.depths[self.depths <= most]
        return most if len(within) <= count + 1 else float(np.partition(within, int(count))[int(count)]) - 1e-4

    def region(self, depth: float) -> tuple[Region, Floats]:
        """With the depths that are foreseen at its points."""
        mask = self.depths <= depth
        spans = [np.flatnonzero(mask.any(axis=tuple(set(range(mask.ndim)) - {axis}))) for axis in range(mask.ndim)]
        box = tuple(slice(span[0], span[-1] + 1) for span in spans)
        guide = np.minimum(self.guide[mask], depth + 2 * SLACK).astype(float)
        return Region(self.corner + [span[0] for span in spans], mask[box].copy()), guide

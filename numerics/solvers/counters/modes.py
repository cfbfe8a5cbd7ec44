"""Read from a sketch where the drift holds the queue."""

from typing import NamedTuple

import numpy as np

from orbitq.numerics.solvers.counters.fluid import resting_point
from orbitq.numerics.solvers.counters.sketch import Sketch
from orbitq.numerics.solvers.kernel import Floats

_NEGLIGIBLE, _DEEP, _DISTINCT = 50.0, 12.0, 1.0
"""Logarithms of odds: against a mode that may be left out, of a valley that hides one, and of one that parts two."""


class Modes(NamedTuple):
    """Points, the likeliest first. A region that grows from that one would not find the `remote` ones."""

    points: list[Floats]
    remote: list[Floats]
    is_unbounded: bool
    """Whether the drift still points up at the end of the grid."""


class _Profile:
    """The marginal law of one axis, and the `heights` that its logarithm would have in the chain itself.

    Those are the heights of a birth-death process with the axis's mean speeds up and down at each level.
    """

    def __init__(self, sketch: Sketch, axis: int, mass: Floats) -> None:
        levels, edges = sketch.levels[axis], sketch.edges
        rows = np.repeat(np.searchsorted(levels, sketch.points[axis]), sketch.width)
        marginal = np.bincount(rows, mass)
        is_held = marginal > 1e-250 * marginal.max()
        self.levels, self.marginal = levels[is_held], marginal[is_held] / marginal.sum()

        def speeds(way: int) -> Floats:
            flows = mass[edges.sources] * edges.rates * np.maximum(way * sketch.jumps[axis], 0)
            return np.asarray(np.bincount(rows[edges.sources], flows, len(levels))[is_held] / marginal[is_held])

        up, down, gaps = speeds(1), speeds(-1), np.diff(self.levels)
        inward = np.clip(1 - 1 / gaps, 0, 1) / 2  # the weight of a gap's other end: none if it is a single step
        births, deaths = up[:-1] + inward * np.diff(up), down[1:] - inward * np.diff(down)
        self.ratios = np.log(births + 1e-300) - np.log(deaths + 1e-300)
        self.heights = np.append(0, np.cumsum(self.ratios.clip(-20, 20) * gaps))

    @property
    def centre(self) -> float:
        """The sketch stretches a tail, so its mean is a guide only far from the lower end, and beside the peak."""
        peak = int(self.heights.argmax())
        if self.heights[peak] - self.heights[0] < _DEEP:
            return float(self.levels[peak])
        near = self.levels[max(peak - 1, 0) : peak + 2]
        return float(np.clip(self.marginal @ self.levels, near[0], near[-1]).round())

    def valley(self, one: int, other: int) -> float:
        return float(self.heights[min(one, other) : max(one, other) + 1].min())

    def peaks(self) -> list[int]:
        """Those that stand out, the highest first."""
        rises = np.concatenate([[True], self.ratios > 0.002, [False]])
        # Near the end of the grid its own edge shapes the law, so a rise counts there only if it is a long one.
        tops = np.flatnonzero(rises[:-1] & ~rises[1:]).tolist()
        tops = [k for k in tops if k < len(self.levels) - 3 or rises[max(k - 3, 0) : k].all()] or tops
        found: list[int] = []
        for k in sorted(tops, key=lambda k: -self.heights[k]):
            if all(self.heights[k] - self.valley(k, other) > _DISTINCT for other in found):
                found.append(k)
        return found

    def matters(self, peak: int, best: int) -> bool:
        """The heights are rough, so the climb to a peak counts twice, and the way down to it for less."""
        climb, descent = self.heights[[peak, best]] - self.valley(peak, best)
        return bool(0.7 * descent - 2 * climb < _NEGLIGIBLE)


def _centre(sketch: Sketch, mass: Floats) -> Floats:
    return np.array([_Profile(sketch, axis, mass).centre for axis in range(len(sketch.levels))])


def _closer(sketch: Sketch, turns: int = 8) -> Sketch:
    """Sketch again about a mode that lies far from the lower ends, for as long as that narrows it down."""
    levels, is_narrower = [], False
    for axis, own in enumerate(sketch.levels):
        profile = _Profile(sketch, axis, sketch.mass)
        if profile.heights.max() - profile.heights[0] > _DEEP or own[0] > sketch.space.low[axis]:
            first, last = np.searchsorted(profile.marginal.cumsum(), [0.1, 0.9])
            ends = profile.levels[np.clip([first - 1, last + 1], 0, len(profile.levels) - 1)]
            is_narrower |= bool(np.ptp(own) > max(1.5 * np.ptp(ends), 2 * len(own)))
            own = np.unique(np.linspace(ends[0], ends[1], len(own)).round())
        levels.append(own)
    return _closer(Sketch(sketch.space, levels), turns - 1) if is_narrower and turns else sketch


def find_modes(sketch: Sketch) -> Modes:
    profiles = [_Profile(sketch, axis, sketch.mass) for axis in range(len(sketch.levels))]
    peaks = [profile.peaks() for profile in profiles]
    is_unbounded = any(
        profile.levels[k] == levels[-1] and high == np.inf
        for profile, own, levels, high in zip(profiles, peaks, sketch.levels, sketch.space.high, strict=True)
        for k in own
    )
    axis = max(range(len(peaks)), key=lambda axis: (len(peaks[axis]), profiles[axis].levels[max(peaks[axis])]))
    profile, (best, *others) = profiles[axis], peaks[axis]
    if not others:
        closer = sketch if is_unbounded else _closer(sketch)
        return Modes([_centre(closer, closer.mass)], [], is_unbounded)

    def place(peak: int) -> Floats:
        is_there = np.repeat(sketch.points[axis] == profile.levels[peak], sketch.width)
        return _centre(sketch, sketch.mass * is_there)

    # A coarse grid adds noise of its own, which can raise a peak where the drift holds nothing.
    rests = {k: resting_point(sketch.space, place(k)) for k in (best, *others)}
    if (rest := rests[best]) is not None and not is_unbounded:
        others = [k for k in others if (own := rests[k]) is None or abs(own - rest).max() > 1]
        if not others:
            return Modes([rest.round()], [], is_unbounded)
    hidden = [k for k in others if profile.heights[best] - profile.valley(k, best) > _DEEP and profile.matters(k, best)]
    return Modes([place(k) for k in (best, *others)], [place(k) for k in hidden], is_unbounded)

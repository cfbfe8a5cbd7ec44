"""A sketch of the chain on a grid that thins out toward high levels. It shows where the mass is.

A move that ends between two levels of the grid goes to either, with chances that keep its mean. So the sketch has
the chain's drift everywhere, and is the chain itself near the lower ends.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from orbitq.language.chains.graph import Indices
from orbitq.numerics.solvers.counters.rules import Mask
from orbitq.numerics.solvers.counters.space import Classes, Edges, Space, rate_matrix, reached_from
from orbitq.numerics.solvers.counters.stationary import stationary_law
from orbitq.numerics.solvers.kernel import Floats

_STATES = {2: 1_500, 3: 4_000}
"""The size of a sketch, by the number of axes."""


def grid_points(levels: list[Floats]) -> Floats:
    return np.array(np.meshgrid(*levels, indexing="ij")).reshape(len(levels), -1)


def marked_levels(space: Space, axis: int, others: Floats, most: int) -> Floats:
    """These levels above the lower end, with both sides of up to `most` landmarks."""
    marks = np.array(space.rules.landmarks[space.names[axis]], float)
    marks = marks[np.unique(np.linspace(0, len(marks) - 1, min(most, len(marks))).astype(int))]
    levels = np.concatenate([space.low[axis] + others.round(), marks - 1, marks])
    return np.unique(levels.clip(space.low[axis], space.high[axis]))


def horizon(space: Space) -> float:
    """A distance past which the rates hold no more surprises."""
    marks = [mark for name in space.names for mark in space.rules.landmarks[name]]
    return float(max([10 * space.rules.spread, 100, *(mark - space.low.min() for mark in marks)]))


class Sketch:
    def __init__(self, space: Space, levels: list[Floats]) -> None:
        self.space, self.levels, self.points = space, levels, grid_points(levels)
        edges, self.faults = space.edges(self.points)
        sources, rates, ends, phases = (np.concatenate(parts, -1) for parts in zip(*edges, strict=True))
        self.edges, self.width = Edges(sources, rates, ends, phases), space.width
        self.jumps = ends - self.points[:, sources // self.width]
        choices = self._rounded(ends - self.jumps, ends)
        targets = [np.where(chance > 0, points * self.width + phases, -1) for points, chance in choices]
        size = self.points.shape[1] * self.width
        self.rates = rate_matrix(size, [sources] * len(choices), targets, [rates * chance for _, chance in choices])
        self.reached: Mask = reached_from(self.rates, np.zeros(1, np.intp))

    @classmethod
    def of(cls, space: Space) -> "Sketch":
        axes = len(space.axes)
        space.discover(grid_points([marked_levels(space, axis, np.arange(2.0), 1) for axis in range(axes)]))
        count = int(np.clip((_STATES.get(axes, 20_000) / space.width) ** (1 / axes), 14 if axes < 3 else 4, 40))
        spaced = np.append(0, np.geomspace(1, min(30 * horizon(space), 1e15), count - 1))
        return cls(space, [marked_levels(space, axis, spaced, max(count // 3, 2)) for axis in range(axes)])

    def _rounded(self, starts: Floats, ends: Floats) -> list[tuple[Indices, Floats]]:
        """The points at which the moves may end, with their chances. One draw decides for all the axes."""
        near, far, chances = np.zeros((3, *ends.shape))
        for axis, levels in enumerate(self.levels):
            end, stride = (
                ends[axis].clip(levels[0], levels[-1]),
                np.prod([len(later) for later in self.levels[axis + 1 :]]),
            )
            below, above = np.searchsorted(levels, end, "right") - 1, np.searchsorted(levels, end)
            short, long = np.where(end >= starts[axis], (below, above), (above, below))
            chances[axis] = abs(end - levels[short]) / np.maximum(levels[above] - levels[below], 1)
            near[axis], far[axis] = short * stride, long * stride
        cuts = [np.zeros(ends.shape[1]), *np.sort(chances, axis=0), np.ones(ends.shape[1])]
        return [
            (np.where(chances >= high, far, near).sum(axis=0).astype(np.intp), high - low)
            for low, high in pairwise(cuts)
        ]

    def unbounded(self) -> list[int]:
        """The open-ended axes that the moves lead far along."""
        tops = self.points[:, np.flatnonzero(self.reached) // self.width].max(axis=1)
        return [k for k, levels in enumerate(self.levels) if tops[k] == levels[-1] and self.space.high[k] == np.inf]

    @cached_property
    def mass(self) -> Floats:
        """Of each state."""
        members = Classes.of(self.rates, self.reached, np.zeros(len(self.reached), bool)).final[0]
        guess = 1 / np.prod(1 + self.points - self.points[:, :1], axis=0)[members // self.width]
        law = stationary_law(self.rates[members][:, members], guess, len(members) / max(map(len, self.levels)), 1e-3)
        return np.bincount(members, np.nan_to_num(law.mass), len(self.reached)).astype(float)

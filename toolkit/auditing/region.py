"""The region of an inequality, and the search in it for the point at which the inequality is closest to failing."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import product
from math import inf, prod
from typing import NamedTuple, TypeAlias

from orbitq.auditing.case import rounded
from orbitq.auditing.context import Context
from orbitq.auditing.exploring import edge
from orbitq.auditing.several import has_several
from orbitq.language.errors import LimitError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.kinds import Toml
from orbitq.studies.optimization import Axis, read_axis

Place: TypeAlias = tuple[Toml, ...]
"""A value for each name of the region."""

_MOST_POINTS = 2_000
_CELLS = (16, 6, 4, 2)
"""Along each real range, by the number of them."""
_STARTS = 3
_HALVINGS, _FEW_HALVINGS = 22, 10


class Edge(NamedTuple):
    """Along the `axis`, the label changes between `near` and `far`. The search came from `start`."""

    start: Place
    axis: int
    near: Fraction
    far: Fraction


def changed(place: Place, index: int, value: Toml) -> Place:
    return (*place[:index], value, *place[index + 1 :])


@dataclass
class Region:
    """`grids` has the values of each name, and `real` the positions of those that stand for a whole interval."""

    names: list[str]
    grids: list[list[Toml]]
    real: list[int]
    halvings: int = _HALVINGS

    @classmethod
    def read(cls, context: Context, searched: bool) -> "Region":
        """Every listed value and every whole number of a size. Unless `searched`, a real range has five points."""
        place = f"{context.claim.place}.region"
        spans = context.translated(context.claim.get("region", Mapping, '{ rho = "0.95..0.99" }', {}))
        axes = {n: read_axis(context.model, n, s, f"{place}.{n}") for n, s in spans.items() if not isinstance(s, list)}
        for name in axes.keys() & context.model.ranges.keys():
            axes[name] = axes[name]._replace(step=axes[name].step or Fraction(1))
        real = [k for k, name in enumerate(spans) if name in axes and not axes[name].step]
        halvings = _FEW_HALVINGS if has_several(context.model) else _HALVINGS
        for cells in (_CELLS[min(len(real), len(_CELLS)) - 1] if searched else 4, 4, 2):
            grids = [_grid(axes[name], cells) if name in axes else span for name, span in spans.items()]
            if 0 < prod(map(len, grids)) <= _MOST_POINTS:
                return cls(list(spans), grids, real if searched else [], halvings)
        raise LimitError(place, "it is empty or too large", f"Use 1 to {_MOST_POINTS:,} points.")

    def places(self) -> list[Place]:
        return list(product(*self.grids))

    def _beside(self, place: Place) -> Iterator[tuple[int, Fraction]]:
        """The neighbours of a point of the grid, along the real ranges."""
        for index in self.real:
            grid = self.grids[index]
            at = grid.index(place[index])
            yield from ((index, grid[k]) for k in (at - 1, at + 1) if 0 <= k < len(grid))

    def edges(self, label: Callable[[Place], Hashable], starts: list[Place]) -> Iterator[Edge]:
        """Where the label changes between one of these points of the grid and its neighbour."""

        def along(start: Place, index: int, value: Fraction) -> Hashable:
            return label(changed(start, index, value))

        for start in starts:
            for index, other in self._beside(start):
                if along(start, index, other) != label(start):
                    yield Edge(start, index, *edge(partial(along, start, index), start[index], other, 1e-10))

    def descend(self, score: Callable[[Place], Real], more: list[Place]) -> None:
        """From the lowest dips of the grid, and the best of `more`, step downhill with ever shorter steps.

        `score` is infinite where there is no value. It keeps what it has seen.
        """
        dips = [
            place
            for place in self.places()
            if score(place) < inf and all(score(place) <= score(changed(place, *near)) for near in self._beside(place))
        ]
        for place in [*sorted(dips, key=score)[: _STARTS + len(dips) // 4], *sorted(more, key=score)[:1]]:
            steps = {index: self._cell(index, place[index]) / 2 for index in self.real}
            for _ in range(self.halvings if self.real else 0):
                before = place
                for index, step in steps.items():
                    low, high = self.grids[index][0], self.grids[index][-1]
                    values = (min(max(place[index] + way * step, low), high) for way in (0, -1, 1))
                    place = min((changed(place, index, value) for value in values), key=score)
                if len(steps) == 1 or place == before:
                    steps = {index: step / 2 for index, step in steps.items()}

    def _cell(self, index: int, value: Fraction) -> Fraction:
        """The distance to the further of the two points of the grid around a value."""
        grid = self.grids[index]
        below, above = [one for one in grid if one < value], [one for one in grid if one > value]
        return Fraction(max(abs(one - value) for one in below[-1:] + above[:1]))


def _grid(axis: Axis, cells: int) -> list[Fraction]:
    """Even steps; and in a range that spans decades, even ratios too."""
    if axis.step:
        return [axis.low + k * axis.step for k in range(min(axis.size, _MOST_POINTS + 1))]
    values = {axis.low + (axis.high - axis.low) * k / cells for k in range(cells + 1)}
    if cells > 4 and axis.low >= 0 and axis.high > 20 * axis.low:
        low = axis.low or axis.high / 1000
        values |= {low * rounded((axis.high / low) ** (k / cells)) for k in range(cells)}
    return sorted(values)

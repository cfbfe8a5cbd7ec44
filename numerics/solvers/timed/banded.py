"""`Banded`: a non-negative matrix on pairs (level, node), kept by the change of level."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf, prod

import numpy as np

from orbitq.language.chains.graph import Indices
from orbitq.language.errors import LimitError
from orbitq.language.kinds import Scalar
from orbitq.numerics.compiled.kernels import add_multiple
from orbitq.numerics.compiled.native import native
from orbitq.numerics.solvers.arithmetic import Arithmetic, Double, Numbers

MAX_ENTRIES = 40_000_000
_MOST_WORK = 1.5e11
_LONG_FLOAT_WORK, _LONG_FLOAT_SIZE = 400, 10
"""What an operation and an entry cost in long floats, where doubles cost 1."""


class Space:
    """Past the level `top` rates stay as they are there, and no jump is longer than it. Entries below `tiny` are 0."""

    def __init__(self, arithmetic: Arithmetic, top: int, tiny: Scalar, source: str, most_work: float = inf) -> None:
        self.arithmetic, self.top, self.tiny, self.source = arithmetic, top, arithmetic.own(tiny), source
        self.is_double = isinstance(arithmetic, Double)
        self.max_entries = MAX_ENTRIES // (1 if self.is_double else _LONG_FLOAT_SIZE)
        self.most_work = min(most_work, _MOST_WORK / (1 if self.is_double else _LONG_FLOAT_WORK))
        self.work = 0.0
        """The multiplications so far."""

    def refusal(self, need: str) -> LimitError:
        cause = f"with {self.top + 1:,} levels of the orbit, the exact solution needs {need}"
        remedy = "Use a lower load, fewer phases or a shorter orbit" if self.is_double else "Ask for fewer digits"
        return LimitError(self.source, cause, f"{remedy}, or use `orbitq simulate`.")

    def expect(self, work: float) -> None:
        """Refuse now, if this much more would be too much."""
        if self.work + work > self.most_work:
            raise self.refusal(f"over {self.work + work:.2g} operations, past the limit of {self.most_work:.2g}")

    def spend(self, work: float) -> None:
        self.expect(work)
        self.work += work

    def zeros(self, *shape: int) -> Numbers:
        if (size := prod(shape)) > self.max_entries:
            raise self.refusal(f"a matrix of {size:,} entries, past the limit of {self.max_entries:,}")
        return self.arithmetic.zeros(size).reshape(shape)

    def diagonal(self, entries: Numbers, nodes: Sequence[int]) -> "Banded":
        """`entries` are by level and node."""
        values, own = self.zeros(len(entries), len(nodes), 1, len(nodes)), np.arange(len(nodes))
        values[:, own, 0, own] = entries
        return Banded(self, values, 0, tuple(nodes), tuple(nodes))

    def identity(self, nodes: Sequence[int]) -> "Banded":
        return self.diagonal(self.zeros(1, len(nodes)) + 1, nodes)

    def vector(self, entries: Numbers, nodes: Sequence[int]) -> "Banded":
        """A measure on levels and nodes, as the one row of a matrix."""
        return Banded(self, np.ascontiguousarray(entries)[None, None], 0, (-1,), tuple(nodes))

    def total(self, parts: Iterable["Banded"]) -> "Banded":
        frame = Frame.around(parts := list(parts))
        values = self.zeros(*frame.shape)
        for part in parts:
            part.add_to(values, frame)
        return frame.holding(self, values)


@dataclass(frozen=True)
class Frame:
    """The shape in which several matrices fit."""

    rows: int
    low: int
    width: int
    sources: tuple[int, ...]
    targets: tuple[int, ...]

    @classmethod
    def around(cls, parts: Sequence["Banded"]) -> "Frame":
        low, end = min(part.low for part in parts), max(part.low + part.width for part in parts)
        sources = tuple(sorted({node for part in parts for node in part.sources}))
        targets = tuple(sorted({node for part in parts for node in part.targets}))
        return cls(max(len(part.values) for part in parts), low, end - low, sources, targets)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.rows, len(self.sources), self.width, len(self.targets)

    def holding(self, space: Space, values: Numbers) -> "Banded":
        return Banded(space, values, self.low, self.sources, self.targets)


@dataclass(frozen=True)
class Banded:
    """`values[i, a, k, b]` leads from node `sources[a]` at level i to node `targets[b]` at level `i + low + k`.

    The last row stands for all higher levels too, so a matrix whose rates do not read the orbit has only a few.
    Nodes are in rising order, and sums and products match them by their numbers.
    """

    space: Space
    values: Numbers
    low: int
    sources: tuple[int, ...]
    targets: tuple[int, ...]

    @property
    def width(self) -> int:
        return int(self.values.shape[2])

    def row_sums(self) -> Numbers:
        """By level and source."""
        return np.asarray(self.values.sum(axis=(2, 3)) + self.space.arithmetic.own(0))

    def out_of(self, nodes: Collection[int]) -> "Banded":
        kept = [k for k, node in enumerate(self.sources) if node in nodes]
        if len(kept) == len(self.sources):
            return self
        return replace(self, values=self.values[:, kept], sources=tuple(self.sources[k] for k in kept))

    def into(self, nodes: Collection[int]) -> "Banded":
        kept = [k for k, node in enumerate(self.targets) if node in nodes]
        if len(kept) == len(self.targets):
            return self
        return replace(self, values=self.values[..., kept], targets=tuple(self.targets[k] for k in kept))

    def avoiding(self, nodes: Collection[int]) -> "Banded":
        return self.into(set(self.targets).difference(nodes))

    def add_to(self, values: Numbers, frame: Frame, first: int = 0) -> None:
        """`values` has the frame's rows from the level `first`."""
        if len(own := self.values[first : first + len(values)]) < len(values):
            own = self.values[np.minimum(np.arange(first, first + len(values)), len(self.values) - 1)]
        band = values[:, :, self.low - frame.low : self.low - frame.low + self.width]
        if (self.sources, self.targets) == (frame.sources, frame.targets):
            band += own
        elif own.size:
            sources, targets = (
                np.searchsorted(frame.sources, self.sources),
                np.searchsorted(frame.targets, self.targets),
            )
            band.transpose(1, 3, 0, 2)[np.ix_(sources, targets)] += own.transpose(1, 3, 0, 2)

    def __add__(self, other: "Banded") -> "Banded":
        return self.space.total([self, other])

    def __mul__(self, factor: Scalar) -> "Banded":
        return replace(self, values=self.values * factor)

    def __matmul__(self, other: "Banded") -> "Banded":
        rows = min(max(len(self.values), len(other.values) - self.low), self.space.top + 1)
        return self._times(other, rows).trimmed()

    def carried_by(self, other: "Banded") -> "Banded":
        """The product of a `Space.vector` and a matrix."""
        return self._times(other, 1)

    def _times(self, other: "Banded", rows: int) -> "Banded":
        space, left, right = self.space, self.into(set(other.sources)), other.out_of(set(self.targets))
        count, width = len(right.targets), left.width + right.width - 1
        values = space.zeros(rows, len(left.sources), width, count)
        if left.values.size and right.values.size:
            lines = np.ascontiguousarray(right.values).reshape(len(right.values), len(right.sources), -1)
            used, factors = lines > 0, np.ascontiguousarray(left.values)
            firsts = used.argmax(axis=2)
            lengths = (lines.shape[2] - used[:, :, ::-1].argmax(axis=2) - firsts) * used.any(axis=2)
            space.spend(np.count_nonzero(factors > 0) * rows / len(factors) * lengths.mean() + 10 * values.size)
            multiply = _multiply_doubles if space.is_double else _multiply
            multiply(values.reshape(rows, len(left.sources), -1), factors, lines, firsts, lengths, left.low, count)
        low = left.low + right.low
        if low + width - 1 > space.top:
            last = max(space.top - low, 0)
            values[:, :, last] = values[:, :, last:].sum(axis=2)
            values, low = values[:, :, : last + 1], min(low, space.top)
        return Banded(space, values, low, left.sources, right.targets)

    def trimmed(self) -> "Banded":
        """Without tiny entries, empty jumps at either end, and rows that repeat."""
        space, counts = self.space, self.values > self.space.tiny
        jumps = np.flatnonzero(counts.any(axis=(0, 1)).any(axis=1))
        if not len(jumps):
            return replace(self, values=space.zeros(1, len(self.sources), 1, len(self.targets)), low=0)
        band = slice(jumps[0], jumps[-1] + 1)
        values = np.where(counts[:, :, band], self.values[:, :, band], space.arithmetic.own(0))
        rows = len(values)
        while rows > 1 and (abs(values[rows - 2] - values[-1]) <= space.tiny).all():
            rows -= 1
        return replace(self, values=values[:rows], low=self.low + int(jumps[0]))


def _multiply(
    product: Numbers, left: Numbers, right: Numbers, firsts: Indices, lengths: Indices, low: int, count: int
) -> int:
    """The rows of `product` and `right` run over jumps and, within each, `count` nodes."""
    for level in range(product.shape[0]):
        row = min(level, left.shape[0] - 1)
        for source in range(left.shape[1]):
            for k in range(left.shape[2]):
                there = max(min(level + low + k, right.shape[0] - 1), 0)
                for node in range(left.shape[3]):
                    factor, first = left[row, source, k, node], firsts[there, node]
                    if factor > 0:
                        target = product[level, source, k * count + first :]
                        add_multiple(target, factor, right[there, node, first:], lengths[there, node])
    return 0


_multiply_doubles = native(_multiply)

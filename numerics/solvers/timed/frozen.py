"""The nodes' process with the orbit held at one level, in doubles. It may be huge, and the rates with it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orbitq.language.chains.chain import Move
from orbitq.language.chains.graph import closed_classes
from orbitq.language.errors import LimitError
from orbitq.numerics.solvers.arithmetic import Double
from orbitq.numerics.solvers.kernel import Floats
from orbitq.numerics.solvers.timed.banded import Banded, Frame, Space
from orbitq.numerics.solvers.timed.graph import StackGraph
from orbitq.numerics.solvers.timed.quadrature import FULL, Accuracy, time_integrals
from orbitq.numerics.solvers.timed.timers import Generator, Integrals, Method, Occupancy, Regenerations

_TINY = 1e-200
_SAFE = 1e65
_DECADES = (20, 10, 5, 2, 1, 0.5)


class Motion(NamedTuple):
    """The orbit's inflow and outflow in a unit of time, and the share of that time in each phase."""

    up: float
    down: float
    phases: Floats

    @property
    def drift(self) -> float:
        return self.up - self.down

    @property
    def is_balanced(self) -> bool:
        """As far as doubles can tell."""
        return abs(self.drift) <= 1e-12 * self.up


class FarOrbit:
    """What the levels past every threshold share."""

    def __init__(self, graph: StackGraph) -> None:
        self.graph, self.double = graph, Double(graph.timed.chain)
        self.moves = [move for move in graph.chain.moves if move.last is None]
        self.known: dict[tuple[str, bytes, Accuracy], tuple[Floats, Floats]] = {}
        """The integrals of the timers, most of which are the same at every level."""

    @cached_property
    def classes(self) -> list[list[int]]:
        """The closed classes of nodes."""
        ends = np.array([(move.source, move.target) for move in self.moves], np.intp).reshape(-1, 2)
        found = closed_classes(len(self.graph.nodes), ends[:, 0], ends[:, 1], self.graph.far_nodes)
        return [members.tolist() for members in found]

    @cached_property
    def huge(self) -> "list[Frozen]":
        """At three levels in geometric order: the highest at which doubles hold the rates and their products."""
        far = set(self.graph.far_nodes)
        rates = {move.rate for move in self.moves if move.source in far}
        for decades in _DECADES:
            levels = self.graph.chain.horizon + 10.0 ** (decades * np.arange(1, 4))
            if not any((self.double.at_levels(rate, levels) > _SAFE**2).any() for rate in rates):
                break
        return [Frozen(self, level) for level in levels]


class Frozen(Method):
    def __init__(self, far: FarOrbit, level: float, accuracy: Accuracy = FULL) -> None:
        self.far, self.graph, self.level, self.accuracy = far, far.graph, level, accuracy
        self.space = Space(far.double, 0, _TINY, far.graph.model.source)
        rates = {move.rate for move in far.moves} | {1}
        self._rates = {rate: far.double.at_levels(rate, np.array([level]))[0] for rate in rates}

    def _rate(self, move: Move) -> float:
        rate = float(self._rates[move.rate])
        return min(rate, _SAFE**2) if rate > 0 else 0.0

    def matrix(self, moves: Sequence[Move], sources: Sequence[int]) -> Banded:
        place = {node: k for k, node in enumerate(sources)}
        own = [move for move in moves if move.source in place and move.last is None]
        targets = sorted({move.target for move in own})
        values = np.zeros((1, len(sources), 1, len(targets)))
        for move in own:
            values[0, place[move.source], 0, targets.index(move.target)] += self._rate(move)
        return Banded(self.space, values, 0, tuple(sources), tuple(targets))

    def _banded(self, matrix: Floats, nodes: tuple[int, ...]) -> Banded:
        return Banded(self.space, np.ascontiguousarray(matrix)[None, :, None], 0, nodes, nodes)

    def visits(self, within: Banded, leaving: Banded) -> Banded:
        """By Gauss and Jordan's elimination, with each pivot found as a sum."""
        size = len(within.sources)
        table = np.column_stack([square(within), leaving.row_sums()[0], np.eye(size)])
        for k in range(size):
            table[k, k] = 0
            table[k] /= table[k, : size + 1].sum() or np.inf
            column, table[:, k] = table[:, k].copy(), 0
            table += np.outer(column, table[k])
        return self._banded(table[:, size + 1 :], within.sources)

    def integrals(self, clock: str, generator: Generator) -> Integrals:
        rates = np.column_stack([square(generator.within), generator.leaving.row_sums()[0]])
        if (key := (clock, rates.tobytes(), self.accuracy)) not in self.far.known:
            self.far.known[key] = time_integrals(self.graph.duration(clock), rates, self.accuracy)
        ending, staying = (self._banded(matrix, generator.within.sources) for matrix in self.far.known[key])
        return Integrals(ending, staying)

    def motions(self) -> Iterator[Motion]:
        """In each closed class."""
        for nodes in self.far.classes:
            yield self.motion(Regenerations(self, nodes).occupancy(np.ones((1, len(self.graph.nodes)), bool)))

    def motion(self, occupancy: Occupancy) -> Motion:
        """Fast moves that undo each other would swamp the drift.

        So each phase gets a height, which counts as part of the orbit, and cancels the jumps of the busiest moves.
        """
        graph, flows = self.graph, []
        phase_of, count = [node.phase for node in graph.nodes], len(graph.timed.chain.phases)
        for move in self.far.moves:
            flow = (occupancy.ends if graph.is_end(move) else occupancy.time)[0, move.source] * self._rate(move)
            flows.append((float(flow), phase_of[move.source], phase_of[move.target], move.jump))
        if not np.isfinite([flow for flow, *_ in flows]).all():
            cause = "the drift of a large orbit is beyond double precision, so stability is undecided"
            raise LimitError(graph.model.source, cause, "Use less extreme rates and laws.")
        heights, trees = np.zeros(count), np.arange(count)
        for _, source, target, jump in sorted(flows, reverse=True):
            if trees[source] != trees[target]:
                joined = trees == trees[target]
                heights[joined] += heights[source] - heights[target] - jump
                trees[joined] = trees[source]
        net = np.array([flow * (jump + heights[target] - heights[source]) for flow, source, target, jump in flows])
        phases = np.bincount(phase_of, occupancy.time[0], count)
        return Motion(float(net[net > 0].sum()), float(-net[net < 0].sum()), np.asarray(phases, float))


def square(matrix: Banded) -> Floats:
    """A frozen matrix whose targets are among its sources."""
    frame = Frame(1, 0, 1, matrix.sources, matrix.sources)
    values = np.zeros(frame.shape)
    matrix.add_to(values, frame)
    return values[0, :, 0]

"""What a timer does from its beginning until it ends or is dropped, and the chain of those beginnings.

While a timer runs, its own time moves the state by a generator A, in which each pause is one jump. With B its law,
it ends in the state `E = integral exp(A t) dB(t)`, and spends `U = integral exp(A t) (1 - B(t)) dt` in each state.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitq.language.chains.chain import Move
from orbitq.numerics.solvers.arithmetic import Numbers
from orbitq.numerics.solvers.timed.banded import Banded, Space
from orbitq.numerics.solvers.timed.elimination import stationary_weights
from orbitq.numerics.solvers.timed.graph import StackGraph


class Generator(NamedTuple):
    """Rates among some nodes, the rates out of them, and the sum of both by level and node."""

    within: Banded
    leaving: Banded
    outflow: Numbers


class Integrals(NamedTuple):
    """E and U. Under a long tail, `limit` is `exp(A t)` at a late time."""

    ending: Banded
    staying: Banded
    limit: Banded | None = None


class Method:
    """A way to turn moves into matrices, and to sum over time."""

    space: Space
    graph: StackGraph

    def matrix(self, moves: Sequence[Move], sources: Sequence[int]) -> Banded:
        """Of those moves that leave these nodes."""
        raise NotImplementedError

    def visits(self, within: Banded, leaving: Banded) -> Banded:
        """`I + P + P^2 + ...`, where P is `within`, and its rows sum to 1 with those of `leaving`."""
        raise NotImplementedError

    def integrals(self, clock: str, generator: Generator) -> Integrals:
        raise NotImplementedError


class Share(NamedTuple):
    """A measure on levels and nodes: of time, of the ends of timers, or of their beginnings."""

    kind: str
    vector: Banded


class Timer:
    """Those of one clock at one depth of the stack. `inner` are the timers one deeper."""

    def __init__(self, method: Method, nodes: Sequence[int], inner: "Sequence[Timer]") -> None:
        graph = method.graph
        self.method, self.stack = method, graph.nodes[nodes[0]].stack
        self.clock = str(self.stack[-1])
        self.fresh = [k for k in nodes if graph.nodes[k].fresh]
        self.running = [k for k in nodes if graph.nodes[k].runs and not graph.nodes[k].fresh]
        self.paused = [k for k in nodes if not graph.nodes[k].runs]
        self.nested = {k for timer in inner for k in timer.fresh if graph.nodes[k].stack[-2] == self.clock}
        self.inner = [timer for timer in inner if self.nested.intersection(timer.fresh)]

    @cached_property
    def _pauses(self) -> tuple[Banded, Banded]:
        """For each paused node the mean time in it, and for those and the nested timers what follows."""
        method, space = self.method, self.method.space
        moves = method.matrix(method.graph.moves, self.paused)
        outflow = moves.row_sums()
        stay = space.diagonal(1 / np.where(outflow > 0, outflow, space.arithmetic.own(1)), self.paused)
        return stay, space.total([stay @ moves, *(timer.exits.out_of(self.nested) for timer in self.inner)])

    @cached_property
    def _flows(self) -> tuple[Banded, Generator]:
        """In a unit of the timer's own time: the visits to the nodes of pauses, and the generator A."""
        method, waiting = self.method, {*self.paused, *self.nested}
        moves, onward = method.matrix(method.graph.moves, self.running), self._pauses[1]
        visits, flow = moves.into(waiting), moves
        if waiting:
            visits = visits @ method.visits(onward.into(waiting), onward.avoiding(waiting))
            flow = moves.avoiding(waiting) + visits @ onward.avoiding(waiting)
        return visits, Generator(flow.into(self.running).trimmed(), flow.avoiding(self.running), moves.row_sums())

    @property
    def generator(self) -> Generator:
        return self._flows[1]

    @cached_property
    def integrals(self) -> Integrals:
        return self.method.integrals(self.clock, self.generator)

    @cached_property
    def _begin(self) -> Banded:
        begins = self.method.graph.begins
        return self.method.matrix([Move("", k, begins[k], 0, 0, None, 1) for k in self.fresh], self.fresh)

    @cached_property
    def exits(self) -> Banded:
        """From each fresh node, the law of the first node at which the timer is gone."""
        ends = self.method.matrix(self.method.graph.ends, self.running)
        return self._begin @ (self.integrals.ending @ ends + self.integrals.staying @ self.generator.leaving)

    def begun(self, flow: Banded) -> Banded:
        """The flow into fresh nodes, at their running ones."""
        return flow.carried_by(self._begin)

    def shares(self, flow: Banded) -> Iterator[Share]:
        """What follows from this flow into fresh nodes."""
        begun = self.begun(flow)
        yield Share("begins", begun)
        yield Share("ends", begun.carried_by(self.integrals.ending))
        yield from self.shares_while(begun.carried_by(self.integrals.staying))

    def shares_while(self, time: Banded) -> Iterator[Share]:
        """What goes with this time in the running nodes."""
        visits = time.carried_by(self._flows[0])
        yield Share("time", time)
        yield Share("time", visits.carried_by(self._pauses[0]))
        for timer in self.inner:
            yield from timer.shares(visits)


def timers_of(method: Method, nodes: Collection[int]) -> list[Timer]:
    """Those that can begin among these nodes, the deepest first."""
    groups: dict[tuple[int, str | None], list[int]] = {}
    for k in sorted(nodes):
        if stack := method.graph.nodes[k].stack:
            groups.setdefault((len(stack), stack[-1]), []).append(k)
    timers: list[Timer] = []
    for (depth, _), own in sorted(groups.items(), key=lambda group: -group[0][0]):
        timer = Timer(method, own, [inner for inner in timers if len(inner.stack) == depth + 1])
        if timer.fresh:
            timers.append(timer)
    return timers


class Occupancy(NamedTuple):
    """By level and node, in a long run: the time, and how often a timer ends and begins there."""

    time: Numbers
    ends: Numbers
    begins: Numbers

    @classmethod
    def of(cls, method: Method, shares: Sequence[Share], top: int) -> "Occupancy":
        """Levels past `top` count as that one, and the time sums to 1."""
        tables = {kind: method.space.zeros(top + 1, len(method.graph.nodes)) for kind in cls._fields}
        for kind, vector in shares:
            low, values = vector.low, vector.values[0, 0]
            inside = values[max(-low, 0) : max(top - low, 0)]
            tables[kind][max(low, 0) : max(low, 0) + len(inside), vector.targets] += inside
            tables[kind][top, vector.targets] += values[max(top - low, 0) :].sum(axis=0)
        whole = tables["time"].sum()
        return cls(*(table / whole for table in tables.values()))


class Regenerations:
    """The chain of the moments at which no timer is part-way through, among `nodes`, which no move leaves."""

    def __init__(self, method: Method, nodes: Collection[int]) -> None:
        self.method, self.timers, graph = method, timers_of(method, nodes), method.graph
        timed = {k for timer in self.timers for k in (*timer.fresh, *timer.running, *timer.paused)}
        nested = {k for timer in self.timers for k in timer.nested}
        self.free = sorted(set(nodes) - timed)
        self.outer = {k for timer in self.timers for k in timer.fresh} - nested
        self.parts = [method.matrix(graph.moves, self.free)]
        self._first = [timer for timer in self.timers if self.outer.intersection(timer.fresh)]
        self.parts += [timer.exits.out_of(self.outer) for timer in self._first]

    def occupancy(self, reached: NDArray[np.bool_]) -> Occupancy:
        """With the orbit cut at the last level of `reached`, which says what nodes each level has."""
        nodes = sorted({*self.free, *self.outer})
        weights = self.method.space.vector(stationary_weights(self.parts, nodes, reached[:, nodes]), nodes)
        shares = [Share("time", weights.into(self.free))]
        shares += [share for timer in self._first for share in timer.shares(weights)]
        return Occupancy.of(self.method, shares, len(reached) - 1)

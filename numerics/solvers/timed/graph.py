"""`StackGraph`: the states of a timed chain with their stacks of timers, as nodes that repeat from level to level."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitq.language.chains.chain import Move, truncate
from orbitq.language.chains.timed import Stack, TimedChain
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.tree import apply, names, substitute, subtract
from orbitq.language.laws import Law
from orbitq.numerics.durations import Duration

_BEGIN, _SILENT = "#begin", "#silent"


class Node(NamedTuple):
    """The top timer `runs`, or is paused. A `fresh` node takes no time: it is the moment at which that timer begins."""

    phase: int
    stack: Stack
    runs: bool
    fresh: bool


class StackGraph:
    """Its moves join nodes. `moves` have rates, and `ends` have the chances that a timer's end takes them."""

    def __init__(self, timed: TimedChain, laws: Mapping[str, Law]) -> None:
        self.timed, self.model, self.values = timed, timed.model, timed.parameters.values
        self.laws = {key: laws.get(key, clock.law) for key, clock in self.model.clocks.items()}
        self.nodes: list[Node] = []
        self._index: dict[Node, int] = {}
        level, phase = timed.chain.start
        start = self._node((), phase, level)
        every = self._explore(start, level)
        self.begins = {move.source: move.target for move in every if move.transition == _BEGIN}
        """The running node of each fresh one."""
        self.ends = [move for move in every if self.is_end(move)]
        self.moves = [move for move in every if not self.is_end(move) and move.transition != _BEGIN]
        phases = tuple(timed.chain.phases[node.phase] for node in self.nodes)
        self.chain = replace(timed.chain, phases=phases, moves=tuple(every), start=(level, start))

    def is_end(self, move: Move) -> bool:
        return move.transition in self.timed.clock_of or move.transition == _SILENT

    def duration(self, clock: str) -> Duration:
        """At the working precision."""
        return Duration(self.laws[clock], self.values)

    def reached(self, top: int) -> NDArray[np.bool_]:
        """By level and node, with the orbit cut at `top`."""
        reached = np.zeros((top + 1, len(self.nodes)), bool)
        reached.flat[truncate(self.chain, top).states] = True
        return reached

    @cached_property
    def far_nodes(self) -> list[int]:
        """Those that a large orbit meets."""
        if self.chain.top is not None:
            return []
        margin = max(abs(move.jump) for move in self.chain.moves) * (min(len(self.nodes), 12) + 2)
        reached = self.reached(self.chain.horizon + 3 * margin)[self.chain.horizon + 2 * margin :]
        return list(np.flatnonzero(reached.any(axis=0)).tolist())

    def _number(self, node: Node) -> int:
        if node not in self._index:
            self._index[node] = len(self.nodes)
            self.nodes.append(node)
        return self._index[node]

    def _node(self, kept: Stack, phase: int, level: int) -> int:
        stack = self.timed.begun(kept, phase, level)
        return self._number(Node(phase, stack, self.timed.advancing(phase, level) is not None, stack != kept))

    def _explore(self, start: int, level: int) -> list[Move]:
        """Between two cuts a node has the same moves, to the same nodes."""
        moves = self.timed.chain.moves
        bounds = {move.first for move in moves} | {move.last + 1 for move in moves if move.last is not None}
        cuts = sorted({0, *(max(bound - jump, 0) for bound in bounds for jump in {0, *(move.jump for move in moves)})})
        found = [(start, bisect_right(cuts, level) - 1)]
        seen, pieces = set(found), []
        for node, span in found:
            first, last = cuts[span], cuts[span + 1] - 1 if span + 1 < len(cuts) else None
            for move in self._leaving(node, first, last):
                pieces.append(move)
                end = len(cuts) if last is None else bisect_right(cuts, last + move.jump)
                new = {(move.target, k) for k in range(bisect_right(cuts, first + move.jump) - 1, end)} - seen
                seen |= new
                found += sorted(new)
        return _joined(pieces)

    def _leaving(self, source: int, first: int, last: int | None) -> Iterator[Move]:
        node, timed = self.nodes[source], self.timed
        if node.fresh:
            yield Move(_BEGIN, source, self._number(node._replace(fresh=False)), 0, first, last, 1)
            return
        if len(node.stack) > len(self.laws) + 1 or (node.runs and timed.advancing(node.phase, first) != node.stack[-1]):
            return  # spans are coarser than levels, and no level has this state
        chances = []
        for move in timed.moves(node.phase, first):
            level = first + move.jump
            target = self._node(timed.kept(node.stack, move, move.target, level), move.target, level)
            if self.is_end(move):
                chances.append(move.rate)
            if target != source or move.jump:
                yield move._replace(source=source, target=target, first=first, last=last)
        rest = substitute(subtract(1, apply("+", 0, *chances)), self.values)
        if node.runs and (names(rest) or (rational(rest) or 0) > 1e-40):
            target = self._node(timed.kept(node.stack, None, node.phase, first), node.phase, first)
            yield Move(_SILENT, source, target, 0, first, last, rest)


def _joined(pieces: list[Move]) -> list[Move]:
    """Moves that differ only in their neighbouring bands become one."""
    alike: dict[Move, list[Move]] = {}
    for move in sorted(pieces, key=lambda move: move.first):
        bands = alike.setdefault(move._replace(first=0, last=None), [])
        if bands and bands[-1].last == move.first - 1:
            bands[-1] = bands[-1]._replace(last=move.last)
        else:
            bands.append(move)
    return [move for bands in alike.values() for move in bands]

"""The block recursion over levels, in double precision. A level of M/M/N costs O(N)."""

from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from orbitq.language.chains.chain import Move
from orbitq.language.chains.graph import Indices
from orbitq.language.expressions.tree import Node
from orbitq.numerics.solvers.kernel import Floats
from orbitq.numerics.solvers.level_kernel import JUMP, LAST, RATE, SOURCE, TARGET, climb, reduce_levels

_Along = Callable[[Node, Indices], Floats | float]
"""The values of a rate at some levels."""
_KEPT = 40_000_000
"""The numbers kept between the two passes. Past this, stretches of levels are reduced a second time."""


def _in_order(moves: Sequence[Move], phases: Sequence[int], border: set[int]) -> list[int]:
    """The border comes last. Where that widens the band by little, the others come in shells, the farthest first.

    Then only the last shell has moves to the border, and the first ones fill only a part of the band.
    """
    pairs = {(move.source, move.target) for move in moves}
    sources: dict[int, list[int]] = {}
    for source, target in pairs:
        sources.setdefault(target, []).append(source)
    distance, waiting = dict.fromkeys(border, 0), list(border)
    for phase in waiting:
        for source in sources.get(phase, ()):
            if source not in distance:
                distance[source] = distance[phase] + 1
                waiting.append(source)

    def reach(order: list[int]) -> int:
        place = {phase: k for k, phase in enumerate(order) if phase not in border}
        return max((abs(place[u] - place[v]) for u, v in pairs if u in place and v in place), default=0)

    plain = sorted(phases, key=border.__contains__)
    in_shells = sorted(phases, key=lambda phase: -distance.get(phase, len(phases)))
    return in_shells if in_shells != plain and reach(in_shells) <= 1.2 * reach(plain) else plain


class Levels:
    """The `moves` among `phases`. Methods raise FloatingPointError where only the general reduction can answer."""

    def __init__(self, moves: Sequence[Move], phases: Sequence[int], along: _Along) -> None:
        self.along = along
        self.nodes = {node: k for k, node in enumerate(dict.fromkeys(move.rate for move in moves))}
        border = {phase for move in moves if move.jump > 0 for phase in (move.source, move.target)} or {phases[-1]}
        order = {phase: k for k, phase in enumerate(_in_order(moves, phases, border))}
        rows = [
            (order[m.source], order[m.target], m.jump, m.first, 2**62 if m.last is None else m.last, self.nodes[m.rate])
            for m in moves
        ]
        self.moves, self.order = np.array(rows, np.intp).reshape(-1, 6), [order[phase] for phase in phases]
        self.shape = len(phases), len(border)
        inner = self.moves[(self.moves[:, [SOURCE, TARGET]] < len(phases) - len(border)).all(axis=1)]
        self.reach = int(abs(inner[:, SOURCE] - inner[:, TARGET]).max(initial=0))
        self.fits = len(phases) * (len(border) + self.reach) <= _KEPT // 8
        """Whether one level's work arrays are of a moderate size."""
        self._jumping = self.moves[self.moves[:, JUMP] != 0]
        self._layouts: dict[bool, tuple[Indices, list[Floats]]] = {}

    def with_rates(self, along: _Along) -> "Levels":
        """The same moves at other values of the parameters."""
        other = copy(self)
        other.along = along
        return other

    @property
    def bytes_per_state(self) -> int:
        """The law with its copies, a level's rates, and what is saved at the end of each stretch."""
        size, border = self.shape
        return 24 + (144 + 8 * len(self.nodes)) // size + 8 * border * size * border // _KEPT

    def _prepared(self, closed: bool) -> tuple[Indices, list[Floats]]:
        if closed not in self._layouts:
            self._layouts[closed] = self._layout(closed)
        return self._layouts[closed]

    def _layout(self, closed: bool) -> tuple[Indices, list[Floats]]:
        """The moves with their slots, and the kernel's room followed by its parts."""
        (size, border), reach = self.shape, self.reach
        inner, width = size - border, 2 * reach + 1
        blocks = inner * width
        sums = blocks + 2 * size * border
        room = np.empty(sums + 2 * size + 1)
        source, target, jump = self.moves[:, :3].T
        slots = source * width + target - source + reach
        slots = np.where(target >= inner, blocks + source * border + target - inner, slots)
        slots = np.where(source >= inner, blocks + (size + target) * border + source - inner, slots)
        if not closed:
            slots = np.where(jump < 0, sums + source, np.where(jump > 0, len(room) - 1, slots))
        parts = room[:blocks].reshape(inner, width), room[blocks:sums].reshape(2, size, border)
        return np.column_stack([self.moves, slots]), [room, *parts, room[sums:-1].reshape(2, size)]

    def _rates(self, levels: Indices) -> Floats:
        """A row for each level, between two rows of zeros."""
        rates, columns = np.zeros((len(levels) + 2, len(self.nodes))), [self.along(node, levels) for node in self.nodes]
        rates[1:-1] = [column if isinstance(column, float) else 0.0 for column in columns]
        for k, column in enumerate(columns):
            if not isinstance(column, float):
                rates[1:-1, k] = column
        return rates

    def joint_law(self, top: int) -> Floats:
        """`joint[level, phase]` of the chain in which the orbit cannot rise from `top`."""
        levels, (moves, room) = np.arange(top + 1), self._prepared(closed=False)
        moves = moves.copy()
        moves[:, LAST] = np.minimum(moves[:, LAST], top - (moves[:, JUMP] > 0))
        rates, stretch = self._rates(levels), min(_KEPT // (self.shape[0] * self.shape[1]), top + 1)
        times, starts = np.empty((stretch, *self.shape)), range(0, top + 1, stretch)
        above = {starts[-1]: np.zeros(self.shape)}
        falls, rises = moves[moves[:, JUMP] < 0], moves[moves[:, JUMP] > 0]

        def reduced(first: int) -> Floats:
            own = levels[first : first + stretch]
            part = rates[first : first + len(own) + 2]
            if reduce_levels(moves, falls, rises, part, own, above[first], times, False, *room) < len(own):
                raise FloatingPointError
            return times[: len(own)]

        for first in starts[:0:-1]:
            above[first - stretch] = reduced(first)[0].copy()
        joint, exponents = np.zeros((top + 1, self.shape[0])), np.zeros(top + 1, np.intp)
        for first in starts:
            part = reduced(first)
            if climb(first, part, joint, exponents) < len(part):
                raise FloatingPointError
        scales = np.ldexp(1.0, np.maximum(exponents - exponents.max(), -2000))
        if self.order != sorted(self.order):
            joint = joint[:, self.order]
        joint *= (scales / (scales @ joint).sum())[:, None]
        return joint

    def drift_shares(self, levels: Indices) -> Floats:
        """With the orbit held at each level, its drift as a share of its traffic. NaN where that fails."""
        rates, jumping = self._rates(levels), self._jumping
        far = np.minimum(levels, 2**61).astype(np.intp)
        weights = np.full((len(levels), self.shape[0]), np.nan)
        times, end = np.empty((min(_KEPT // (8 * self.shape[0] * self.shape[1]), 256), *self.shape)), len(levels)
        moves, room = self._prepared(closed=True)
        while end > 0:
            first = max(end - len(times), 0)
            part = rates[first : end + 2]
            done = reduce_levels(moves, moves[:0], moves[:0], part, far[first:end], times[0], times, True, *room)
            weights[end - done : end] = times[end - done - first : end - first, :, 0]
            end = max(end - done - 1, first)  # past the level that failed, if one did
        with np.errstate(all="ignore"):
            flows = weights[:, jumping[:, SOURCE]] * rates[1:-1, jumping[:, RATE]]
            jumps = jumping[:, JUMP].astype(float)
            return np.asarray((flows @ jumps) / (flows @ abs(jumps)))

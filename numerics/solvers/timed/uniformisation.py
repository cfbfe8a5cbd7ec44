"""A timer's integrals at every level, by uniformisation.

With theta the greatest outflow, `P = I + A / theta`, and N the Poisson events of that rate within the timer,

    E = sum P(N = n) P^n,    U = sum P(N > n) P^n / theta.

Under a long tail the sums stop where `P^n` has reached its limit, and the rest of each weight goes to that limit.
"""

from collections.abc import Sequence
from math import isqrt

import mpmath
import numpy as np

from orbitq.language.chains.chain import Move
from orbitq.language.expressions.tree import names
from orbitq.language.kinds import Scalar
from orbitq.language.laws.counting import like, sums_from
from orbitq.numerics.durations import Duration
from orbitq.numerics.solvers.arithmetic import Numbers
from orbitq.numerics.solvers.timed.banded import Banded, Frame, Space
from orbitq.numerics.solvers.timed.graph import StackGraph
from orbitq.numerics.solvers.timed.timers import Generator, Integrals, Method

_MOST_TERMS, _MOST_LONG_TERMS = 2**22, 2**16
_MOST_SQUARINGS = 44
_BLOCKS = 16


class Uniformisation(Method):
    def __init__(self, graph: StackGraph, space: Space) -> None:
        self.graph, self.space = graph, space
        self.steps = 1.0
        """About how many factors P a timer's integrals hold, which is by how much rounding grows in them."""

    def matrix(self, moves: Sequence[Move], sources: Sequence[int]) -> Banded:
        space, place = self.space, {node: k for k, node in enumerate(sources)}
        own = [move for move in moves if move.source in place and move.first <= space.top]
        targets, jumps = sorted({move.target for move in own}), [move.jump for move in own] or [0]
        top = min(max(map(self._steady_from, own), default=0), space.top)
        values = space.zeros(top + 1, len(sources), max(jumps) - min(jumps) + 1, len(targets))
        for move in own:
            levels = move.levels(top)
            rates = space.arithmetic.at_levels(move.rate, levels)
            if space.is_double and not np.isfinite(rates).all():
                raise space.refusal(f"rates of {move.transition!r} that double precision cannot hold")
            entry = place[move.source], move.jump - min(jumps), targets.index(move.target)
            values[levels, *entry] += np.where(rates > 0, rates, 0)
        return Banded(space, values, min(jumps), tuple(sources), tuple(targets))

    def _steady_from(self, move: Move) -> int:
        if move.last is not None:
            return move.last + 1
        return self.space.top if self.graph.model.orbit in names(move.rate) else move.first

    def visits(self, within: Banded, leaving: Banded) -> Banded:
        """As `(I + P)(I + P^2)(I + P^4)...`."""
        total, power = self.space.identity(within.sources), within.trimmed()
        for _ in range(_MOST_SQUARINGS):
            if not (power.values > 0).any():
                self.steps = max(self.steps, float(total.row_sums().max()))
                return total
            total, power = total + power @ total, power @ power
        raise self.space.refusal("to follow a pause that hardly ever ends")

    def integrals(self, clock: str, generator: Generator) -> Integrals:
        space, duration, nodes = self.space, self.graph.duration(clock), generator.within.sources
        own, is_long = space.arithmetic.own, duration.exact.long_tail
        rate = generator.outflow.max() * own(1.125 if is_long else 1)  # an aperiodic P has a limit
        if not rate > 0:
            same = space.identity(nodes)
            return Integrals(same, same * own(duration.mean if duration.mean < mpmath.inf else 0), same)
        step = generator.within * (1 / rate) + space.diagonal((rate - generator.outflow) / rate, nodes)
        events = _Events(space, duration, space.arithmetic.shown(rate), clock)
        if is_long:
            limit, settled = self._limit(step)
            weights, rests = events.up_to(settled)
        else:
            limit, weights, rests = None, events.all(), (0, 0)
        self.steps = max(self.steps, float(weights[1].sum()))
        ending, staying = _polynomials(step, own(weights))
        if limit:
            # A time of infinite mean is dropped in the end, in every state that a stable queue has.
            ending, staying = ending + limit * own(rests[0]), staying + limit * own(rests[1])
        return Integrals(ending, staying * (1 / rate), limit)

    def _limit(self, step: Banded) -> tuple[Banded, int]:
        """The limit of `P^n`, and an n that reaches it."""
        power, space = step, self.space
        for k in range(_MOST_SQUARINGS):
            square = power @ power
            change = abs((square + power * -1).values).sum(axis=(2, 3)).max()
            if change <= space.arithmetic.roundoff * 2 ** (k + 4) * square.row_sums().max():
                return square, 2 ** (k + 1)
            power = square
        return power, 2**_MOST_SQUARINGS


class _Events:
    """The law of N, as the two rows `P(N = n)` and `P(N > n)`."""

    def __init__(self, space: Space, duration: Duration, rate: Scalar, clock: str) -> None:
        self.space, self.duration, self.clock = space, duration, clock
        self.law = duration.double if space.is_double else duration.exact
        self.rate: Scalar = float(rate) if space.is_double else rate
        self.tiny = space.arithmetic.shown(space.tiny)

    def _allowed(self, count: float) -> int:
        if count > (_MOST_TERMS if self.space.is_double else _MOST_LONG_TERMS):
            raise self.space.refusal(f"to follow over {count:,.0f} moves within one timer of {self.clock!r}")
        return int(count)

    def all(self) -> Numbers:
        mean = float(self.rate * self.duration.mean)
        count = mean + 15 * mean**0.5 + 50
        while (law := self.law.event_law(self.rate, self._allowed(count)))[-1] > self.tiny / count:
            count *= 2
        tails = sums_from(law / law.sum())
        kept = min(int((tails > self.tiny).sum()) + 1, len(law) - 1)
        return np.array([law[:kept] / law.sum(), tails[1 : kept + 1]])

    def up_to(self, settled: int) -> tuple[Numbers, tuple[Scalar, Scalar]]:
        """For a long tail, with the sums of the two rows from there on."""
        count = 256
        while count < settled and self.duration.double.survival(np.array([count / 4 / float(self.rate)])) > self.tiny:
            count *= 2
        self._allowed(max([count, *(float(self.rate) * kink for kink in self.duration.double.kinks())]))
        law, rest = self.law.event_law(self.rate, count), self.law.events_at_least(self.rate, count)
        excess = 0
        if self.duration.mean < mpmath.inf:
            biased = self.law.size_biased().events_at_least(self.rate, count - 1)
            excess = max(self.rate * like(self.rate, self.duration.mean) * biased - count * rest, 0)
        return np.array([law, sums_from(np.append(law[1:], rest))]), (rest, excess)


def _polynomials(step: Banded, weights: Numbers) -> list[Banded]:
    """`sum weights[n] P^n` for each row of weights, by Horner's rule in `P^m` (Paterson and Stockmeyer, 1973)."""
    space, count = step.space, weights.shape[1]
    powers, leap = [space.identity(step.sources)], step
    while len(powers) < isqrt(2 * count) and 2 * len(powers) * leap.values.size < space.max_entries:
        powers.append(leap)
        leap = step @ leap
    frame, length = Frame.around(powers), len(powers)
    stacked = space.zeros(length, *frame.shape)
    for power, values in zip(powers, stacked, strict=True):
        power.add_to(values, frame)
    sums: list[Banded] = []
    for row in weights:
        blocks = np.concatenate([row, space.zeros(-count % length)]).reshape(-1, length)[::-1]
        space.spend(len(blocks) * stacked.size / (8 if space.is_double else 1))
        total = powers[0] * 0
        for first in range(0, len(blocks), _BLOCKS):
            for k, values in enumerate(blocks[first : first + _BLOCKS] @ stacked.reshape(length, -1), first):
                before = space.work
                total = leap @ total + frame.holding(space, values.reshape(frame.shape))
                space.expect((space.work - before) * (len(blocks) * (len(weights) - len(sums)) - k))
        sums.append(total.trimmed())
    return sums

"""The states of a model with clocks, each with its stack of timers, and the steps between them."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

from orbitq.derive.terms.term import Algebra, Term
from orbitq.language.chains.chain import Move
from orbitq.language.chains.timed import Stack, TimedChain


class State(NamedTuple):
    """A level of None is any that is far from the bottom. One that `starts` is the instant when its top timer does."""

    phase: int
    level: int | None
    stack: Stack
    starts: bool = False

    @property
    def regenerates(self) -> bool:
        """Whether no timer has a past."""
        return len(self.stack) == self.starts

    @property
    def running(self) -> "State":
        return self._replace(starts=False)

    @property
    def far(self) -> "State":
        return self._replace(level=None)


class Step(NamedTuple):
    """If it `ends` the top timer, its rate is a probability."""

    target: State
    jump: int
    rate: Term
    ends: bool


class Graph:
    """`rate` is that of a move at a level."""

    def __init__(self, timed: TimedChain, algebra: Algebra, rate: Callable[[Move, int | None], Term]) -> None:
        self.timed, self.algebra, self._rate = timed, algebra, rate
        self.steps: Callable[[State], list[Step]] = cache(lambda state: list(self._steps(state.running)))

    def entered(self, stack: Stack, phase: int, level: int | None) -> State:
        begun = self.timed.begun(stack, phase, level)
        return State(phase, level, begun, begun != stack)

    def advances(self, state: State) -> bool:
        return not state.starts and self.timed.advancing(state.phase, state.level) is not None

    def _steps(self, state: State) -> Iterator[Step]:
        timed, (phase, level, stack, _) = self.timed, state
        unclaimed = self.algebra.one
        for move in timed.moves(phase, level):
            there, ends = None if level is None else level + move.jump, move.transition in timed.clock_of
            target = self.entered(timed.kept(stack, move, move.target, there), move.target, there)
            if (move.jump or target != state) and (rate := self._rate(move, level)):
                unclaimed -= rate * ends
                yield Step(target, move.jump, rate, ends)
        if self.advances(state) and unclaimed:
            yield Step(self.entered(timed.kept(stack, None, phase, level), phase, level), 0, unclaimed, ends=True)

    def reached(self, sources: Iterable[State], within: Callable[[State], bool] = lambda _: True) -> list[State]:
        found = list(dict.fromkeys(sources))
        seen = set(found)
        for state in found:
            for target in [state.running] if state.starts else [step.target for step in self.steps(state)]:
                if target not in seen and within(target):
                    seen.add(target)
                    found.append(target)
        return found

"""The states of a model with clocks, sorted into kinds, and the events that lead from one kind to another."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.language.chains.chain import Move
from orbitq.language.chains.timed import Stack, TimedChain


class Kind(NamedTuple):
    """A phase, with the clocks whose timers have begun, in the order of the model's table."""

    phase: int
    timers: tuple[str, ...]


class Term(NamedTuple):
    """An event in a state of the kind `source`. The timers `kept` outlast it, and that of `ended` sets it off."""

    source: Kind
    jump: int
    kept: tuple[str, ...]
    ended: str | None = None


class Event(NamedTuple):
    """It leads to a state in which `advancing` runs. Where a timer ends, `rate` is a probability."""

    term: Term
    target: Kind
    advancing: str | None
    rate: Formula


class TimedStates:
    """`states` are the pairs of a kind and a level up to `last`. Unless the orbit is bounded, the kinds `far` recur
    above that, with the same events at every level.
    """

    def __init__(self, timed: TimedChain, symbolic: SymbolicChain) -> None:
        self.timed, chain = timed, timed.chain
        self._rate = cache(lambda node: symbolic.roles.bind(symbolic.roles.rate(node)))
        self._stacks: dict[Kind, Stack] = {}
        self._events = cache(lambda kind, level: list(self._find_events(kind, level)))
        longest = max([1, *(abs(move.jump) for move in chain.moves)])
        margin = longest * (min(len(chain.phases), 12) + 2)
        self._alike = chain.horizon + longest
        self.last = chain.horizon + margin if chain.top is None else chain.top
        self.states = self._walk(self.last + margin)
        self.far = {kind for kind, level in self.states if level >= self.last and chain.top is None}

    def events(self, kind: Kind, level: int) -> list[Event]:
        """Without the moves at a rate that change nothing."""
        return self._events(kind, min(level, self._alike))

    def advancing(self, kind: Kind, level: int) -> str | None:
        return self.timed.advancing(kind.phase, level)

    def _walk(self, top: int) -> set[tuple[Kind, int]]:
        level, phase = self.timed.chain.start
        found = [(self._kind((), phase, level), level)]
        seen = set(found)
        for kind, level in found:
            for event in self.events(kind, level):
                if (state := (event.target, level + event.term.jump)) not in seen and state[1] <= top:
                    seen.add(state)
                    found.append(state)
        return seen

    def _in_order(self, stack: Stack) -> tuple[str, ...]:
        return tuple(key for key in self.timed.model.clocks if key in stack)

    def _kind(self, kept: Stack, phase: int, level: int) -> Kind:
        stack = self.timed.begun(kept, phase, level)
        kind = Kind(phase, self._in_order(stack))
        self._stacks.setdefault(kind, stack)
        return kind

    def _find_events(self, kind: Kind, level: int) -> Iterator[Event]:
        timed, running = self.timed, self.advancing(kind, level)
        stack = (*(key for key in self._stacks[kind] if key != running), *filter(None, [running]))

        def event(move: Move | None, ended: str | None, rate: Formula) -> Event:
            phase, jump = (move.target, move.jump) if move else (kind.phase, 0)
            kept = timed.kept(stack, move, phase, level + jump)
            target = self._kind(kept, phase, level + jump)
            return Event(
                Term(kind, jump, self._in_order(kept), ended), target, self.advancing(target, level + jump), rate
            )

        nothing_fires = sympy.S.One
        for move in timed.moves(kind.phase, level):
            found = event(move, timed.clock_of.get(move.transition), self._rate(move.rate))
            nothing_fires -= found.rate if found.term.ended else 0
            if (found.target, found.term) != (kind, Term(kind, 0, kind.timers)):
                yield found
        if running and sympy.cancel(nothing_fires) != 0:
            yield event(None, running, nothing_fires)

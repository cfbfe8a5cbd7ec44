"""`TimedChain`: a model with clocks at given values, in which at most one timer advances at a time.

A timer that has begun to advance may be paused while another runs. The timers that have begun then form a *stack*,
of which only the top advances. Whenever the stack is empty, the future depends on the level and the phase alone.
"""

from collections import defaultdict
from copy import copy
from dataclasses import replace
from typing import TypeAlias

from orbitq.language.chains.chain import Chain, Move
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import ModelError, NotApplicableError
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.tree import Node, apply, names, substitute
from orbitq.language.model import Model, Transition
from orbitq.language.parameters import Parameters

Stack: TypeAlias = tuple[str | None, ...]
"""Clocks, in the order in which their timers began. None is a timer that was dropped while a later one lasts."""

_SIMULATE = "Use `orbitq simulate`."
_HEAD = 'If the retrial time runs only while a server is free, add policy = "head" to it. Else use `orbitq simulate`.'


def skeleton(model: Model) -> Model:
    """The Markov model with the same states and moves, in which a clock's transition has its probability as its rate.

    Moves that change nothing, and whose names start with #, mark the states in which a timer is held, or advances.
    """
    bare = copy(model)
    bare.clocks, bare.transitions = {}, dict(model.transitions)
    for key, clock in model.clocks.items():
        held = apply("!=", clock.running, 0)
        advances = apply("and", held, apply("not", clock.paused))
        for name in clock.transitions:
            own = model.transitions[name]
            bare.transitions[name] = own._replace(when=apply("and", advances, own.when))
        marks = {"held": held, "advances": advances, "several": apply("and", held, apply("!=", clock.running, 1))}
        bare.transitions |= {f"#{mark} {key}": Transition(when, 1, {}) for mark, when in marks.items()}
    return bare


class TimedChain:
    """`chain` is that of the `skeleton`. A level of None stands for every level from the chain's horizon on.

    Raises `NotApplicableError` if several timers advance at once, or if they do not form a stack.
    """

    def __init__(self, model: Model, chain: Chain) -> None:
        self.model, self.parameters = model, chain.parameters
        self.chain = replace(chain, warnings=tuple(text for text in chain.warnings if "transitions.#" not in text))
        self.clock_of = {name: key for key, clock in model.clocks.items() for name in clock.transitions}
        """The clock that each transition waits for. The others have rates."""
        self._from: dict[int, list[Move]] = defaultdict(list)
        for move in chain.moves:
            self._from[move.source].append(move)
        self._check_stacks()

    @classmethod
    def of(cls, model: Model, parameters: Parameters) -> "TimedChain":
        return cls(model, build_chain(skeleton(model), parameters))

    def _at(self, phase: int, level: int | None) -> list[Move]:
        if level is None:
            return [move for move in self._from[phase] if move.last is None]
        return [m for m in self._from[phase] if m.first <= level and (m.last is None or level <= m.last)]

    def _marked(self, mark: str, phase: int, level: int | None) -> list[str]:
        keys = (move.transition for move in self._at(phase, level))
        return [key.removeprefix(f"#{mark} ") for key in keys if key.startswith(f"#{mark} ")]

    def moves(self, phase: int, level: int | None) -> list[Move]:
        """Those that change nothing too. If a clock's probabilities sum to less than 1, its timer may end with none."""
        return [move for move in self._at(phase, level) if move.transition in self.model.transitions]

    def advancing(self, phase: int, level: int | None) -> str | None:
        return next(iter(self._marked("advances", phase, level)), None)

    def held(self, phase: int, level: int | None) -> list[str]:
        """The clocks that have a timer, advancing or paused."""
        return self._marked("held", phase, level)

    def begun(self, stack: Stack, phase: int, level: int | None) -> Stack:
        """The stack once the clock that advances in this state has begun to."""
        clock = self.advancing(phase, level)
        return stack if clock is None or clock in stack else (*stack, clock)

    def kept(self, stack: Stack, move: Move | None, phase: int, level: int | None) -> Stack:
        """The timers that outlast a move to this state. With no move, the top timer has ended and nothing fired."""
        held, clocks = self.held(phase, level), self.model.clocks
        if move is None or move.transition in self.clock_of:
            stack = stack[:-1]
        restarted = [key for key in held if move and move.transition in clocks[key].restarts]
        left = [key if key in held and key not in restarted else None for key in stack]
        while left and left[-1] is None:
            left.pop()
        return tuple(left)

    def _check_stacks(self) -> None:
        """Walk through the states up to a little past the horizon, each with the stacks that it can have."""
        chain = self.chain
        reach = max([1, *(abs(move.jump) for move in chain.moves)]) * (min(len(chain.phases), 12) + 2)
        top = chain.horizon + reach if chain.top is None else chain.top
        level, phase = chain.start
        found = [(phase, level, self.begun((), phase, level))]
        seen = set(found)
        for phase, level, stack in found:
            self._check_state(phase, level, stack)
            steps = [(move, move.target, level + move.jump) for move in self.moves(phase, level)]
            for move, target, there in steps:
                state = target, there, self.begun(self.kept(stack, move, target, there), target, there)
                if there <= top and state not in seen:
                    seen.add(state)
                    found.append(state)
        self.states: list[tuple[int, int, Stack]] = found
        """The phase, the level and the stack of each state that was met."""

    def _check_state(self, phase: int, level: int, stack: Stack) -> None:
        place, advancing = self.model.place("clocks"), self._marked("advances", phase, level)
        state = self.chain.describe(phase, level)
        if len(advancing) > 1 or self._marked("several", phase, level):
            several = self._marked("several", phase, level) or advancing
            cause = f"several timers run at once in the state {state}: those of {' and '.join(map(repr, several))}"
            remedy = _HEAD if self.model.queue and "retrial" in several and len(several) > 1 else _SIMULATE
            raise NotApplicableError(place, f"{cause}; only the simulator takes such a model", remedy)
        if advancing and (advancing[0] != stack[-1] or len(stack) > len(self.model.clocks) + 1):
            cause = f"in the state {state}, {advancing[0]!r} advances while another timer is part-way through"
            raise NotApplicableError(place, f"{cause}, and they may take turns for ever", _SIMULATE)
        chances = [move.rate for move in self.moves(phase, level) if move.transition in self.clock_of]
        if len(chances) > 1 or names(*chances) or any(chance != 1 for chance in chances):
            values: dict[str, Node] = {**self.parameters.values, self.model.orbit: level}
            if (rational(substitute(apply("+", *chances), values)) or 0) > 1 + 1e-12:
                cause = f"its transitions' probabilities sum to more than 1 in the state {state}"
                raise ModelError(self.model.place(f"clocks.{advancing[0]}"), cause, "Mend their guards.")

"""A model with clocks, state by state, from its transitions as they are written."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.tree import Node
from orbitq.language.kinds import Array
from orbitq.language.model import Model
from orbitq.numerics.references.flows import State

_NEGLIGIBLE = 1e-13


class Aged(NamedTuple):
    """A state, with the clocks whose timers have a past."""

    state: State
    timers: frozenset[str]


class Jump(NamedTuple):
    """The timers of `target` outlast it. `ended` is the clock whose end sets it off; `rate` is then a probability."""

    target: Aged
    rate: float
    ended: str | None


class Clocked:
    """It is quickest for levels up to `top`."""

    def __init__(self, model: Model, values: Mapping[str, Node], top: int) -> None:
        self.model, self.top, self.axis = model, top, list(model.ranges).index(model.orbit)
        self._known = {name: vectorised(value, {}) for name, value in values.items()}
        self._by_level = cache(self._at_all_levels)
        self.start = tuple(int(vectorised(low, self._known)) for low, _ in model.ranges.values())

    def phase(self, state: State) -> State:
        return state[: self.axis] + state[self.axis + 1 :]

    def at_level(self, phase: State, level: int) -> State:
        return *phase[: self.axis], level, *phase[self.axis :]

    def _at_all_levels(self, node: Node, phase: State, top: int) -> Array:
        levels = np.arange(top + 1.0)
        state = [*map(float, phase[: self.axis]), levels, *map(float, phase[self.axis :])]
        return vectorised(node, self._known | dict(zip(self.model.ranges, state, strict=True))) + 0 * levels

    def _value(self, node: Node, state: State) -> float:
        level = state[self.axis]
        return float(self._by_level(node, self.phase(state), max(self.top, level))[level])

    def _held(self, state: State) -> set[str]:
        return {key for key, clock in self.model.clocks.items() if self._value(clock.running, state)}

    def advancing(self, state: State) -> set[str]:
        return {key for key in self._held(state) if not self._value(self.model.clocks[key].paused, state)}

    def begun(self, aged: Aged) -> Aged:
        """A moment later, the timer that advances has a past too."""
        return Aged(aged.state, aged.timers | self.advancing(aged.state))

    def jumps(self, source: Aged) -> Iterator[Jump]:
        state, clocks = source.state, self.model.clocks
        left = dict.fromkeys(self.advancing(state), 1.0)
        for name, (when, rate, then) in self.model.transitions.items():
            ended = next((key for key, clock in clocks.items() if name in clock.transitions), None)
            if (ended is None or ended in left) and self._value(when, state) and self._value(rate, state) > 0:
                target = tuple(round(self._value(then.get(own, own), state)) for own in self.model.ranges)
                lost = {ended, *(key for key, clock in clocks.items() if name in clock.restarts)}
                yield Jump(Aged(target, (source.timers & self._held(target)) - lost), self._value(rate, state), ended)
                if ended:
                    left[ended] -= self._value(rate, state)
        for clock, chance in left.items():
            if abs(chance) > _NEGLIGIBLE:
                yield Jump(Aged(state, source.timers - {clock}), chance, clock)

"""A model's transitions and clocks in many states at once. A state is a row."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from orbitq.language.chains.graph import Indices
from orbitq.language.chains.moves import integer_ranges, show_range
from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.tree import Node, names, operands, substitute
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, size_limits
from orbitq.numerics.solvers.kernel import Floats

Check = Callable[[NDArray[np.bool_], str, str, str], None]
"""Takes which states are sound, and for the others the key, the cause and the remedy."""


class Rules:
    """Transitions are grouped: first those with rates, then those of each clock. `groups` has the bounds."""

    def __init__(self, model: Model, parameters: Parameters) -> None:
        self.model, self.values = model, parameters.values
        self.ranges = integer_ranges(model, parameters)
        self._clock_of = {name: clock for clock in model.clocks.values() for name in clock.transitions}
        clocked = [clock.transitions for clock in model.clocks.values()]
        timed = [name for name in model.transitions if name not in self._clock_of]
        self.names = [name for group in (timed, *clocked) for name in group]
        self.groups = np.cumsum([0, len(timed), *map(len, clocked)])
        restarts = [[name in clock.restarts for clock in model.clocks.values()] for name in self.names]
        self.restarts = np.array(restarts, bool).reshape(len(self.names), len(clocked))
        self._folded: dict[Node, Node] = {}

    def _fold(self, node: Node) -> Node:
        if node not in self._folded:
            with size_limits(self.model.source):
                self._folded[node] = substitute(node, self.values)
        return self._folded[node]

    def evaluate(self, node: Node, states: Indices) -> Floats:
        columns = dict(zip(self.ranges, states.T.astype(float), strict=True))
        return np.broadcast_to(vectorised(self._fold(node), columns), len(states))

    def read_by(self, *nodes: Node) -> frozenset[str]:
        return frozenset(names(*nodes) & self.ranges.keys())

    def deciding(self, name: str) -> frozenset[str]:
        """The variables that decide a transition's rate, its jumps, and whether it is valid."""
        when, rate, then = self.model.transitions[name]
        nodes = [when, rate]
        for variable, update in then.items():
            *steps, last = operands(self._fold(update), "+")
            only_adds = last == variable and all(isinstance(step, int) and step > 0 for step in steps)
            if not (only_adds and variable in self.model.open_ended):
                nodes += [variable, update]
        if clock := self._clock_of.get(name):
            nodes += [clock.running, clock.paused]
        return self.read_by(*nodes)

    def move(self, name: str, states: Indices, check: Check) -> tuple[Floats, Floats]:
        """The rate or probability, which is 0 where the move is faulty, and the new states."""
        when, rate, then = self.model.transitions[name]
        key = f"transitions.{name}"
        speed = np.where(self.evaluate(when, states) > 0, self.evaluate(rate, states), 0.0)
        if clock := self._clock_of.get(name):
            speed[(self.evaluate(clock.running, states) == 0) | (self.evaluate(clock.paused, states) != 0)] = 0
        check((speed >= 0) & (speed < np.inf), key, "the rate is negative or undefined", "Add a guard.")
        fires, new = speed > 0, states.astype(float)
        for column, (variable, (low, high)) in enumerate(self.ranges.items()):
            if variable in then:
                values = new[:, column] = self.evaluate(then[variable], states)
                inside = (values >= low) & (values <= (2**52 if high is None else high)) & (np.floor(values) == values)
                cause = f"a positive rate takes {variable} out of its range {show_range(low, high)}"
                check(inside | ~fires, f"{key}.then", cause, "Add a `when` guard that stops it there.")
                fires &= inside
        return np.where(fires, speed, 0), new

    def paused(self, name: str, states: Indices, check: Check) -> NDArray[np.bool_]:
        clock = self.model.clocks[name]
        paused, is_idle = self.evaluate(clock.paused, states), self.evaluate(clock.running, states) == 0
        check(~np.isnan(paused) | is_idle, f"clocks.{name}", "`paused` is undefined", "Mend it.")
        return np.asarray(paused != 0)

    def running(self, name: str, states: Indices, check: Check) -> Floats:
        count = self.evaluate(self.model.clocks[name].running, states)
        sound = (count >= 0) & (count < 2**31) & (np.floor(count) == count)
        check(sound, f"clocks.{name}", "`running` is not a whole number from 0", "Mend it.")
        return np.where(sound, count, 0)

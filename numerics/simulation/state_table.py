"""The states that a simulation has met, each with its rates and targets, worked out on demand."""

import numpy as np
from numpy.typing import NDArray

from orbitq.language.chains.graph import Indices
from orbitq.language.chains.moves import integer_ranges, show_range
from orbitq.language.errors import LimitError, ModelError, OrbitqError
from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.tree import Node, substitute
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, size_limits
from orbitq.numerics.solvers.kernel import Floats

MAX_ENTRIES = 40_000_000
_BLOCK = 32


class StateTable:
    """Transitions are grouped: first those with rates, then those of each clock. `groups` has the bounds.

    `sums[state]` accumulates the rates, or probabilities, within each group. `targets[state]` are
    rows of this table. A row is filled in, and `ready`, once the simulation is about to leave it.
    """

    def __init__(self, model: Model, parameters: Parameters) -> None:
        self.model, self.values = model, parameters.values
        self.ranges = integer_ranges(model, parameters)
        clocked = [clock.transitions for clock in model.clocks.values()]
        timed = [name for name in model.transitions if not any(name in group for group in clocked)]
        self.names = [name for group in (timed, *clocked) for name in group]
        self.groups = np.cumsum([0, len(timed), *map(len, clocked)])
        self.states: list[tuple[int, ...]] = []
        self.rows: dict[tuple[int, ...], int] = {}
        self.faults: dict[int, OrbitqError] = {}
        self.ready = np.zeros(0, bool)
        self.sums: Floats = np.zeros((0, len(self.names)))
        self.targets: Indices = np.zeros((0, len(self.names)), np.int64)
        self.running: Indices = np.zeros((0, len(clocked)), np.int64)
        self.paused = np.zeros((0, len(clocked)), bool)
        restarts = [[name in clock.restarts for clock in model.clocks.values()] for name in self.names]
        self.restarts = np.array(restarts, bool).reshape(len(self.names), len(clocked))
        self._folded: dict[Node, Node] = {}
        self._row(tuple(low for low, _ in self.ranges.values()))
        self._grow()

    def _row(self, state: tuple[int, ...]) -> int:
        if state not in self.rows:
            self.rows[state] = len(self.states)
            self.states.append(state)
        return self.rows[state]

    def _grow(self) -> None:
        if len(self.states) * max(len(self.names), 20) > MAX_ENTRIES:
            cause = f"the run has met {len(self.states):,} states; the queue may be unstable"
            raise LimitError(self.model.source, cause, "Lower the load, or shorten the run.")
        if (extra := 2 * len(self.states) - len(self.ready)) > len(self.states):
            self.ready = np.pad(self.ready, (0, extra))
            self.sums = np.pad(self.sums, ((0, extra), (0, 0)))
            self.targets = np.pad(self.targets, ((0, extra), (0, 0)))
            self.running = np.pad(self.running, ((0, extra), (0, 0)))
            self.paused = np.pad(self.paused, ((0, extra), (0, 0)))

    def evaluate(self, node: Node, states: Indices) -> Floats:
        if node not in self._folded:
            with size_limits(self.model.source):
                self._folded[node] = substitute(node, self.values)
        columns = dict(zip(self.ranges, states.T.astype(float), strict=True))
        return np.broadcast_to(vectorised(self._folded[node], columns), len(states))

    def expand(self, row: int) -> None:
        """Fill in a row, with the levels of the orbit around it. Raise its fault, if it has one."""
        if row not in self.faults:
            axis, (low, high) = list(self.ranges).index(self.model.orbit), self.ranges[self.model.orbit]
            level = self.states[row][axis]
            width = _BLOCK * (1 + level // 256)
            levels = range(max(level - width, low), min(level + width, level + width if high is None else high) + 1)
            nearby = [self._row((*self.states[row][:axis], k, *self.states[row][axis + 1 :])) for k in levels]
            self._grow()
            self._fill([k for k in nearby if not self.ready[k] and k not in self.faults])
        if row in self.faults:
            raise self.faults[row]

    def _fill(self, rows: list[int]) -> None:
        states = np.array([self.states[row] for row in rows])

        def check(sound: NDArray[np.bool_], key: str, cause: str, remedy: str) -> None:
            for k in np.flatnonzero(~sound):
                where = ", ".join(f"{name} = {value}" for name, value in zip(self.ranges, states[k], strict=True))
                fault = ModelError(self.model.place(key), f"{cause} in the state {where}", remedy)
                self.faults.setdefault(rows[k], fault)

        rates = np.zeros((len(rows), len(self.names)))
        targets = np.zeros(rates.shape, np.int64)
        stopped: dict[str, NDArray[np.bool_]] = {}
        for k, (name, clock) in enumerate(self.model.clocks.items()):
            paused, is_idle = self.evaluate(clock.paused, states), self.evaluate(clock.running, states) == 0
            check(~np.isnan(paused) | is_idle, f"clocks.{name}", "`paused` is undefined", "Mend it.")
            self.paused[rows, k] = paused != 0
            stopped |= dict.fromkeys(clock.transitions, is_idle | (paused != 0))
        for column, name in enumerate(self.names):
            when, rate, then = self.model.transitions[name]
            key = f"transitions.{name}"
            speed = np.where(self.evaluate(when, states) > 0, self.evaluate(rate, states), 0.0)
            speed[stopped.get(name, [])] = 0
            check((speed >= 0) & (speed < np.inf), key, "the rate is negative or undefined", "Add a guard.")
            fires = speed > 0
            new = np.column_stack([self.evaluate(then.get(v, v), states) for v in self.ranges])
            for values, (variable, (low, high)) in zip(new.T, self.ranges.items(), strict=True):
                inside = (values >= low) & (values <= (2**52 if high is None else high)) & (np.floor(values) == values)
                cause = f"a positive rate takes {variable} out of its range {show_range(low, high)}"
                check(inside | ~fires, f"{key}.then", cause, "Add a `when` guard that stops it there.")
                fires &= inside
            rates[fires, column] = speed[fires]
            targets[fires, column] = [self._row(state) for state in map(tuple, new[fires].astype(int).tolist())]
        self._grow()
        self.targets[rows] = targets
        for first, end in zip(self.groups, self.groups[1:], strict=False):
            self.sums[rows, first:end] = np.cumsum(rates[:, first:end], axis=1)
        for k, (name, clock) in enumerate(self.model.clocks.items()):
            count, key = self.evaluate(clock.running, states), f"clocks.{name}"
            sound = (count >= 0) & (count < 2**31) & (np.floor(count) == count)
            check(sound, key, "`running` is not a whole number from 0", "Mend it.")
            chance = rates[:, self.groups[k + 1] : self.groups[k + 2]].sum(axis=1)
            check(chance < 1 + 1e-12, key, "its transitions' probabilities sum to more than 1", "Mend their guards.")
            self.running[rows, k] = np.where(sound, count, 0)
        self.ready[[row for row in rows if row not in self.faults]] = True

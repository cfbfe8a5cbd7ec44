"""The states that a simulation has met, each with its rates and targets, worked out on demand."""

from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from orbitq.language.chains.graph import Indices
from orbitq.language.errors import LimitError, ModelError, OrbitqError
from orbitq.numerics.simulation.event_loop import Tables, Window
from orbitq.numerics.simulation.rules import Rules
from orbitq.numerics.simulation.sojourns import DenseSojourns, Sojourns
from orbitq.numerics.solvers.kernel import Floats

MAX_ENTRIES = 40_000_000
_BLOCK = 32
_LIST, _TABLE = np.zeros(0, np.intp), np.zeros((0, 2), np.intp)
_NO_WINDOW: Window = _LIST, _TABLE, _TABLE, _LIST, _TABLE, np.zeros(0), _LIST, _TABLE, _LIST


class StateTable:
    """`sums[state]` accumulates the rates, or probabilities, within each group of transitions.

    `targets[state]` are rows of this table. A row is filled in, and `ready`, once the simulation is about to leave it.
    """

    def __init__(self, rules: Rules) -> None:
        self.rules, self.model, self.ranges = rules, rules.model, rules.ranges
        self.names, self.groups, clocked = rules.names, rules.groups, rules.model.clocks
        self.states: list[tuple[int, ...]] = []
        self.rows: dict[tuple[int, ...], int] = {}
        self.faults: dict[int, OrbitqError] = {}
        self.ready = np.zeros(0, bool)
        self.sums: Floats = np.zeros((0, len(self.names)))
        self.targets: Indices = np.zeros((0, len(self.names)), np.int64)
        self.running: Indices = np.zeros((0, len(clocked)), np.int64)
        self.paused = np.zeros((0, len(clocked)), bool)
        self._row(tuple(low for low, _ in self.ranges.values()))
        self._grow()
        self.dwell: Floats = np.zeros(0)
        self._dwells: list[Floats] = []

    def arrays(self) -> tuple[Tables, Window]:
        if len(self.dwell) < len(self.ready):
            self.dwell = np.pad(self.dwell, (0, len(self.ready) - len(self.dwell)))
        tables = self.ready, self.sums, self.targets, self.running, self.paused, self.rules.restarts, self.groups
        return tables, _NO_WINDOW

    def state(self, row: int) -> Indices:
        return np.array(self.states[row])

    def end_batch(self) -> None:
        self._dwells.append(self.dwell[: len(self.states)])
        self.dwell = np.zeros(0)

    def take_batches(self) -> Callable[[Collection[str]], Sojourns]:
        """The time in each state since the last call. It is the same whichever variables are asked for."""
        sojourns, self._dwells = DenseSojourns(np.array(self.states), self._dwells), []
        return lambda _: sojourns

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
        for k, name in enumerate(self.model.clocks):
            self.paused[rows, k] = self.rules.paused(name, states, check)
        for column, name in enumerate(self.names):
            rates[:, column], new = self.rules.move(name, states, check)
            fires = rates[:, column] > 0
            targets[fires, column] = [self._row(state) for state in map(tuple, new[fires].astype(int).tolist())]
        self._grow()
        self.targets[rows] = targets
        for first, end in zip(self.groups, self.groups[1:], strict=False):
            self.sums[rows, first:end] = np.cumsum(rates[:, first:end], axis=1)
        for k, name in enumerate(self.model.clocks):
            self.running[rows, k] = self.rules.running(name, states, check)
            chance = rates[:, self.groups[k + 1] : self.groups[k + 2]].sum(axis=1)
            cause = "its transitions' probabilities sum to more than 1"
            check(chance < 1 + 1e-12, f"clocks.{name}", cause, "Mend their guards.")
        self.ready[[row for row in rows if row not in self.faults]] = True

    def check(self, state: Indices) -> None:
        """Raise the fault of a state, if it has one."""
        row = self._row(tuple(state.tolist()))
        self._grow()
        self.expand(row)

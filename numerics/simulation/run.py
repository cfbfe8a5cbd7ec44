"""One run of the simulator: it feeds the event loop with states and random durations."""

import numpy as np

from orbitq.language.chains.graph import Indices
from orbitq.language.errors import ModelError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.durations import Duration
from orbitq.numerics.simulation import event_loop
from orbitq.numerics.simulation.state_table import StateTable
from orbitq.numerics.solvers.kernel import Floats

BATCHES = 32
_DRAWS = 1 << 15


class Run:
    def __init__(self, model: Model, parameters: Parameters, seed: int) -> None:
        self.model, self.table = model, StateTable(model, parameters)
        self.random, *self.streams = np.random.default_rng(seed).spawn(1 + len(model.clocks))
        self.laws = [Duration(clock.law, parameters.values).double for clock in model.clocks.values()]
        count = len(self.laws)
        self.cursor, self.now = np.zeros(3, np.int64), np.zeros(1)
        self.timers, self.armed, self.carry = np.zeros((count, 8)), np.zeros(count, np.int64), np.zeros(count)
        self.draws, self.drawn = np.zeros((count, _DRAWS)), np.full(count, _DRAWS)
        for k, (name, clock) in enumerate(model.clocks.items()):
            if clock.offset is not None:
                self.drawn[k] -= 1
                self.draws[k, -1] = self.table.evaluate(clock.offset, np.array(self.table.states[:1]))[0]
                if not 0 <= self.draws[k, -1] < np.inf:
                    raise ModelError(model.place(f"clocks.{name}"), "the offset is negative", "Give one from 0.")
        self.log = np.zeros(0), np.zeros(0, np.int64)

    def batch(self, events: int) -> tuple[Floats, Indices]:
        """The time in each state, and the count of each transition."""
        table = self.table
        dwell, fired = np.zeros(0), np.zeros(len(table.names), np.int64)
        self.cursor[1] = events
        while self.cursor[1]:
            if len(dwell) < len(table.ready):
                dwell = np.pad(dwell, (0, len(table.ready) - len(dwell)))
            tables = table.ready, table.sums, table.targets, table.running, table.paused, table.restarts, table.groups
            clocks = self.timers, self.armed, self.carry, self.draws, self.drawn
            status = event_loop.advance(self.random, tables, clocks, self.cursor, self.now, (dwell, fired, *self.log))
            if status == event_loop.NEEDS_ROW:
                table.expand(int(self.cursor[0]))
            elif status == event_loop.NEEDS_TIMERS:
                self.timers = np.pad(self.timers, ((0, 0), (0, self.timers.shape[1])))
            elif status == event_loop.STUCK:
                state = ", ".join(f"{n} = {v}" for n, v in zip(table.ranges, table.states[self.cursor[0]], strict=True))
                remedy = "Add the transition that leads out, or give it a positive rate."
                raise ModelError(self.model.place("transitions"), f"the state ({state}) is absorbing", remedy)
            for k in np.flatnonzero(self.drawn == _DRAWS):
                self.draws[k], self.drawn[k] = self.laws[k].sample(self.streams[k], _DRAWS), 0
        return dwell[: len(table.states)], fired


class Stretch:
    """The next `BATCHES` batches of a run, of `size` events each.

    `times` and `fired` have a row for each batch, and `dwell` has the whole time in each of `states`.
    """

    def __init__(self, run: Run, size: int) -> None:
        self.run, self.size = run, size
        batches = [run.batch(size) for _ in range(BATCHES)]
        self.states = np.array(run.table.states)
        self.dwells = [dwell for dwell, _ in batches]
        self.times = np.array([dwell.sum() for dwell in self.dwells])
        self.fired = np.array([fired for _, fired in batches])
        self.dwell = np.zeros(len(self.states))
        for dwell in self.dwells:
            self.dwell[: len(dwell)] += dwell

    def totals(self, reward: Floats) -> Floats:
        """The integral over each batch of a function of the state."""
        return np.array([dwell[dwell > 0] @ reward[: len(dwell)][dwell > 0] for dwell in self.dwells])

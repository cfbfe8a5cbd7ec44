"""One run of the simulator: it feeds the event loop with states and random durations."""

import numpy as np

from orbitq.language.chains.graph import Indices
from orbitq.language.errors import ModelError
from orbitq.language.expressions.tree import Node
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.durations import Duration
from orbitq.numerics.simulation import event_loop
from orbitq.numerics.simulation.rules import Rules
from orbitq.numerics.simulation.state_table import StateTable
from orbitq.numerics.simulation.views import Views, views_of
from orbitq.numerics.solvers.kernel import Floats

BATCHES = 32
_DRAWS = 1 << 15


class Run:
    def __init__(self, model: Model, parameters: Parameters, seed: int) -> None:
        self.model, self.rules = model, Rules(model, parameters)
        views = views_of(self.rules)
        self.table = Views(self.rules, views) if views else StateTable(self.rules)
        self.random, *self.streams = np.random.default_rng(seed).spawn(1 + len(model.clocks))
        self.laws = [Duration(clock.law, parameters.values).double for clock in model.clocks.values()]
        count = len(self.laws)
        self.cursor, self.now = np.zeros(3, np.int64), np.zeros(1)
        self.timers, self.armed, self.carry = np.zeros((count, 8)), np.zeros(count, np.int64), np.zeros(count)
        self.draws, self.drawn = np.zeros((count, _DRAWS)), np.full(count, _DRAWS)
        for k, (name, clock) in enumerate(model.clocks.items()):
            if clock.offset is not None:
                self.drawn[k] -= 1
                self.draws[k, -1] = self.rules.evaluate(clock.offset, self.table.state(0)[None])[0]
                if not 0 <= self.draws[k, -1] < np.inf:
                    raise ModelError(model.place(f"clocks.{name}"), "the offset is negative", "Give one from 0.")
        self.log = np.zeros(0), np.zeros(0, np.int64)

    def warm_up(self, events: int) -> None:
        self.batch(events)
        self.table.take_batches()

    def batch(self, events: int) -> Indices:
        """The count of each transition. The table keeps the time in each state."""
        table, fired = self.table, np.zeros(len(self.rules.names), np.int64)
        self.cursor[1] = events
        while self.cursor[1]:
            (tables, window), clocks = table.arrays(), (self.timers, self.armed, self.carry, self.draws, self.drawn)
            record = table.dwell, fired, *self.log
            status = event_loop.advance(self.random, tables, window, clocks, self.cursor, self.now, record)
            if status == event_loop.NEEDS_ROW:
                table.expand(int(self.cursor[0]))
            elif status == event_loop.NEEDS_TIMERS:
                self.timers = np.pad(self.timers, ((0, 0), (0, self.timers.shape[1])))
            elif status == event_loop.STUCK:
                values = zip(self.rules.ranges, table.state(int(self.cursor[0])), strict=True)
                state = ", ".join(f"{name} = {value}" for name, value in values)
                remedy = "Add the transition that leads out, or give it a positive rate."
                raise ModelError(self.model.place("transitions"), f"the state ({state}) is absorbing", remedy)
            for k in np.flatnonzero(self.drawn == _DRAWS):
                self.draws[k], self.drawn[k] = self.laws[k].sample(self.streams[k], _DRAWS), 0
        table.end_batch()
        return fired


class Stretch:
    """The next `BATCHES` batches of a run, of `size` events each.

    `times` and `fired` have a row for each batch. `seen(variables)` has the time in states that show those variables.
    """

    def __init__(self, run: Run, size: int) -> None:
        self.run, self.size = run, size
        self.fired = np.array([run.batch(size) for _ in range(BATCHES)])
        self.seen = run.table.take_batches()
        self.times = self.totals(1)

    def totals(self, node: Node) -> Floats:
        """The integral of an expression over each batch."""
        sojourns = self.seen(self.run.rules.read_by(node))
        return sojourns.totals(self.run.rules.evaluate(node, sojourns.states))

    def levels(self, variable: str) -> Indices:
        """The variable's value in each state of `seen([variable])`."""
        return self.seen([variable]).states[:, list(self.run.model.ranges).index(variable)]

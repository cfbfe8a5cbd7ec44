"""Tables for a model with several counters, whose run would seldom meet a whole state twice.

A transition or an average reads only a few variables. So each such set has its own small table, a view, over a
window of their values, and the event loop puts a state's rates together from the views.
"""

from collections.abc import Callable, Collection
from math import prod

import numpy as np
from numpy.typing import NDArray

from orbitq.language.chains.graph import Indices
from orbitq.language.measures import averages_of
from orbitq.numerics.simulation.event_loop import Tables, Window
from orbitq.numerics.simulation.rules import Rules
from orbitq.numerics.simulation.sojourns import Sojourns, SparseSojourns
from orbitq.numerics.simulation.state_table import StateTable
from orbitq.numerics.solvers.kernel import Floats

_FIRST_WIDTH, _NARROWEST = 512, 8
_FIRST_CELLS, _MOST_CELLS = 2**14, 2**21
_Visits = tuple[Indices, Floats]


def views_of(rules: Rules) -> list[frozenset[str]]:
    """The largest of the sets of variables that are read together, or none if tables of them would not pay."""
    model = rules.model
    wanted = [*map(rules.deciding, rules.names), *map(rules.read_by, (*averages_of(model), *rules.ranges))]
    wanted += [rules.read_by(clock.running, clock.paused) for clock in model.clocks.values()]
    views = [view for view in dict.fromkeys(wanted) if not any(view < other for other in wanted)]
    widths = {name: _NARROWEST if high is None else high - low + 1 for name, (low, high) in rules.ranges.items()}
    cells = max(prod(min(widths[name], _NARROWEST) for name in view) for view in views)
    return views if sum(width > 100 for width in widths.values()) + len(model.open_ended) > 1 and cells <= 2**16 else []


class _Soundness:
    """Collects the states that fail a check."""

    def __init__(self, count: int) -> None:
        self.holds = np.ones(count, bool)

    def __call__(self, sound: NDArray[np.bool_], *_: str) -> None:
        self.holds &= sound


class Views:
    """A faulty state has NaN in a table. `dwell` has the time in each cell of each view."""

    def __init__(self, rules: Rules, views: list[frozenset[str]]) -> None:
        self.rules, self.views = rules, views
        self.low = np.array([low for low, _ in rules.ranges.values()])
        self.high = np.array([2**52 if high is None else high for _, high in rules.ranges.values()])
        self.reads = np.array([[name in view for name in rules.ranges] for view in views])
        self.position, self.widths = self.low.copy(), np.minimum(self.high - self.low + 1, _FIRST_WIDTH)
        self._most_cells = _FIRST_CELLS
        self._visits: list[list[_Visits]] = [[] for _ in views]
        self._batches: list[list[_Visits]] = []
        count, clocks = len(rules.names), len(rules.model.clocks)
        row = np.zeros((1, count)), np.zeros((1, count), np.intp), np.zeros((1, clocks), np.intp)
        self._tables: Tables = np.ones(1, bool), *row, np.zeros((1, clocks), bool), rules.restarts, rules.groups
        self._fill()

    def arrays(self) -> tuple[Tables, Window]:
        return self._tables, self._window

    def state(self, row: int) -> Indices:
        return self.position

    def expand(self, row: int) -> None:
        """Move the window over the position, which has left it. Otherwise the state has a fault, which is raised."""
        is_outside = (self.position < self.first) | (self.position >= self.first + self.widths)
        if not is_outside.any():
            StateTable(self.rules).check(self.position)
            return
        self._collect()
        self.widths = np.minimum(self.widths * (1 + is_outside), self.high - self.low + 1)
        self._most_cells = min(self._most_cells * 5 // 4, _MOST_CELLS)
        self._fill()

    def _view(self, variables: Collection[str]) -> int:
        return next(k for k, view in enumerate(self.views) if view >= set(variables))

    def _place_window(self) -> None:
        for reads in self.reads:
            while np.prod(self.widths[reads], dtype=float) > self._most_cells and self.widths[reads].max() > _NARROWEST:
                widest = np.argmax(self.widths * reads)
                self.widths[widest] = max(self.widths[widest] * 7 // 8, _NARROWEST)
        self.first = np.clip(self.position - self.widths // 2, self.low, self.high - self.widths + 1)

    def _fill(self) -> None:
        self._place_window()
        rules, shapes = self.rules, np.where(self.reads, self.widths, 1)
        # A variable that a view does not read stays at its lower end.
        self._states = [
            np.indices(shape).reshape(len(shape), -1).T + np.where(reads, self.first, self.low)
            for shape, reads in zip(shapes, self.reads, strict=True)
        ]
        values: list[Floats] = []

        def stored(column: Floats) -> int:
            values.append(column)
            return sum(map(len, values)) - len(column)

        columns, jumped, first_jump = [], [], [0]
        for name in rules.names:
            view = self._view(rules.deciding(name))
            states, sound = self._states[view], _Soundness(len(self._states[view]))
            speed, new = rules.move(name, states, sound)
            columns.append((view, stored(np.where(sound.holds, speed, np.nan))))
            changed = [k for k, variable in enumerate(rules.ranges) if variable in rules.model.transitions[name].then]
            jumped += [(k, stored(new[:, k] - states[:, k])) for k in changed]
            first_jump.append(len(jumped))
        for name, clock in rules.model.clocks.items():
            view = self._view(rules.read_by(clock.running, clock.paused))
            states, sound = self._states[view], _Soundness(len(self._states[view]))
            both = 2 * rules.running(name, states, sound) + rules.paused(name, states, sound)
            columns.append((view, stored(np.where(sound.holds, both, np.nan))))

        strides = (shapes.prod(axis=1, keepdims=True) // shapes.cumprod(axis=1) * self.reads).T.copy()
        bounds = np.column_stack([self.first, self.first + self.widths - 1])
        self._origins = np.cumsum([0, *map(len, self._states)])
        self.dwell: Floats = np.zeros(self._origins[-1])
        cells = (self.position - self.first) @ strides
        tables = np.array(columns), np.concatenate(values), np.array(first_jump), np.array(jumped)
        self._window: Window = self.position, bounds, strides, cells, *tables, self._origins

    def _collect(self) -> None:
        for visits, states, dwell in zip(
            self._visits, self._states, np.split(self.dwell, self._origins[1:-1]), strict=True
        ):
            cells = np.flatnonzero(dwell > 0)
            visits.append((states[cells], dwell[cells]))
            dwell[cells] = 0
            if len(visits) > 50:
                states, dwell = _joined(visits)
                states, rows = np.unique(states, axis=0, return_inverse=True)
                visits[:] = [(states, np.bincount(rows.ravel(), dwell).astype(float))]

    def end_batch(self) -> None:
        self._collect()
        self._batches.append([_joined(visits) for visits in self._visits])
        self._visits = [[] for _ in self.views]

    def take_batches(self) -> Callable[[Collection[str]], Sojourns]:
        """The time since the last call, in the states of a view that has the variables asked for."""
        sojourns, self._batches = [SparseSojourns(list(own)) for own in zip(*self._batches, strict=True)], []
        return lambda variables: sojourns[self._view(variables)]


def _joined(visits: list[_Visits]) -> _Visits:
    return np.concatenate([states for states, _ in visits]), np.concatenate([dwell for _, dwell in visits])

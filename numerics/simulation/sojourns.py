"""The time that a run spent in each state, batch by batch."""

from typing import Protocol

import numpy as np

from orbitq.language.chains.graph import Indices
from orbitq.numerics.solvers.kernel import Floats


class Sojourns(Protocol):
    """`dwell` is the whole time in each row of `states`. A state may have several rows."""

    states: Indices
    dwell: Floats

    def totals(self, reward: Floats) -> Floats:
        """The integral over each batch of a function of the state."""


class DenseSojourns:
    """Each batch has a time for every state that had been met by its end."""

    def __init__(self, states: Indices, dwells: list[Floats]) -> None:
        self.states, self.dwell = states, np.zeros(len(states))
        self._visits = [(np.flatnonzero(dwell), dwell[dwell > 0]) for dwell in dwells]
        for rows, times in self._visits:
            self.dwell[rows] += times

    def totals(self, reward: Floats) -> Floats:
        return np.array([times @ reward[rows] for rows, times in self._visits])


class SparseSojourns:
    """Each batch has its own states, with their times."""

    def __init__(self, batches: list[tuple[Indices, Floats]]) -> None:
        self.states, self.dwell = (np.concatenate(parts) for parts in zip(*batches, strict=True))
        self._batch = np.repeat(np.arange(len(batches)), [len(times) for _, times in batches])
        self._count = len(batches)

    def totals(self, reward: Floats) -> Floats:
        return np.bincount(self._batch, self.dwell * reward, self._count).astype(float)

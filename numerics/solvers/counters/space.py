"""States as pairs of a point and a phase, and the chain on a finite set of points.

The axes of a point are the variables that may range far. The other variables make up the phase.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from orbitq.language.chains.graph import Indices
from orbitq.language.chains.size import MAX_PHASES, too_many_phases
from orbitq.numerics.solvers.counters.rules import Fault, Mask, Rules
from orbitq.numerics.solvers.kernel import Floats

_SUBSTANTIAL = 0.02
"""A class of states that is smaller than this share of the largest, and leaks, is an artefact of the cutoff."""


class Edges(NamedTuple):
    """The moves of one transition. State `point * phases + phase` is a source, and `ends` are points."""

    sources: Indices
    rates: Floats
    ends: Floats
    phases: Indices


class Space:
    def __init__(self, rules: Rules, axes: Sequence[int]) -> None:
        self.rules, self.axes = rules, list(axes)
        self.others = [row for row in range(len(rules.variables)) if row not in axes]
        self.names = [rules.variables[row] for row in axes]
        self.low, self.high = rules.low[self.axes], rules.high[self.axes]
        self.phases = rules.low[self.others, None]
        """One in each column. The first is that of the start."""
        self._weights = np.random.default_rng(0).integers(2**62, size=len(self.others))

    @property
    def width(self) -> int:
        return int(self.phases.shape[1])

    def states(self, points: Floats, phases: Floats | None = None) -> Floats:
        """Every phase at every point."""
        phases = self.phases if phases is None else phases
        states = np.empty((len(self.rules.variables), points.shape[1], phases.shape[1]))
        states[self.axes], states[self.others] = points[:, :, None], phases[:, None, :]
        return states.reshape(len(states), -1)

    def describe(self, point: Floats) -> str:
        return ", ".join(f"{name} = {int(value):,}" for name, value in zip(self.names, point, strict=True))

    def _hashed(self, phases: Floats) -> Indices:
        keys = np.zeros(phases.shape[1], np.intp)
        for weight, values in zip(self._weights, phases, strict=True):
            keys += weight * values.astype(np.intp)
        return keys

    def numbered(self, phases: Floats) -> Indices:
        """Each one's column in `self.phases`, or -1."""
        known, keys = self._hashed(self.phases), self._hashed(phases)
        order = np.argsort(known)
        found = order[np.searchsorted(known[order], keys).clip(max=len(known) - 1)]
        return np.where(known[found] == keys, found, -1)

    def _add(self, phases: Floats) -> Floats:
        """Return those that are new."""
        phases = phases[:, self.numbered(phases) < 0]
        new = phases[:, np.unique(self._hashed(phases), return_index=True)[1]]
        self.phases = np.hstack([self.phases, new])
        if self.width > MAX_PHASES:
            raise too_many_phases(self.rules.model, "state")
        return new

    def discover(self, points: Floats, most: int = MAX_PHASES) -> None:
        """Add the phases that moves at these points lead to, until there are `most`."""
        fresh = self.phases
        while fresh.size and self.width <= most:
            firings = self.rules.firings(self.states(points, fresh))
            fresh = self._add(np.hstack([firing.targets[self.others] for firing in firings]))

    def visit(self, points: Floats, take: Callable[[Edges], None]) -> list[Fault]:
        """Pass each transition's moves to `take`. A phase that is new is added, and the width then grows."""
        faults = []
        for firing in self.rules.firings(self.states(points)):
            phases = self.numbered(firing.targets[self.others])
            if (phases < 0).any():
                self._add(firing.targets[self.others])
                phases = self.numbered(firing.targets[self.others])
            take(Edges(firing.sources, firing.rates, firing.targets[self.axes], phases))
            faults += firing.faults
        return faults

    def edges(self, points: Floats) -> tuple[list[Edges], list[Fault]]:
        """The moves out of every phase at these points."""
        while True:
            width, found = self.width, list[Edges]()
            faults = self.visit(points, found.append)
            if self.width == width:
                return found, faults
            self.discover(points[:, :: 1 + points.shape[1] // 200])


def rate_matrix(
    size: int, sources: Sequence[Indices], targets: Sequence[Indices], rates: Sequence[Floats]
) -> csr_matrix:
    """Without the moves that change nothing, or whose target is negative."""
    kept = [(to >= 0) & (to != start) for start, to in zip(sources, targets, strict=True)]
    rows, columns = (
        np.concatenate([part[keep].astype(np.int32) for part, keep in zip(ends, kept, strict=True)])
        for ends in (sources, targets)
    )
    values = np.concatenate([part[keep] for part, keep in zip(rates, kept, strict=True)])
    return csr_matrix((values, (rows, columns)), shape=(size, size))


def reached_from(rates: csr_matrix, seeds: Indices) -> Mask:
    size = rates.shape[0]
    columns, starts = np.append(rates.indices, seeds.astype(np.int32)), np.append(rates.indptr, rates.nnz + len(seeds))
    rooted = csr_matrix((np.ones(len(columns)), columns, starts.astype(np.int32)), shape=(size + 1, size + 1))
    reached = np.zeros(size + 1, bool)
    reached[csgraph.breadth_first_order(rooted, size, return_predecessors=False)] = True
    return reached[:size]


@dataclass(frozen=True)
class Classes:
    """The communicating classes in which a truncated chain may end up."""

    final: list[Indices]
    is_closed: list[bool]
    """Whether nothing leaves the class, with or without the cutoff."""

    @staticmethod
    def largest(rates: csr_matrix) -> Indices:
        label = csgraph.connected_components(rates, connection="strong")[1]
        return np.flatnonzero(label == np.bincount(label).argmax())

    @classmethod
    def of(cls, rates: csr_matrix, reached: Mask, leaks: Mask) -> "Classes":
        count, label = csgraph.connected_components(rates, connection="strong")
        sizes = np.bincount(label[reached], minlength=count)
        sources, targets = np.repeat(label, np.diff(rates.indptr)), label[rates.indices]
        crossing = sources != targets
        sources, targets = sources[crossing], targets[crossing]
        is_closed = sizes > 0
        is_closed[sources] = is_closed[label[leaks]] = False
        counts = is_closed | (sizes > max(1, _SUBSTANTIAL * sizes.max()))
        if not counts.any():
            counts[np.setdiff1d(np.flatnonzero(sizes), sources)[0]] = True
        if counts.sum() > 1:
            backward = csr_matrix((np.ones(len(sources)), (targets, sources)), shape=(count, count))
            counts &= ~reached_from(backward, np.unique(sources[counts[targets]]))
        chosen = sorted(np.flatnonzero(counts), key=lambda one: -sizes[one])[:2]
        return cls([np.flatnonzero(label == one) for one in chosen], [bool(is_closed[one]) for one in chosen])

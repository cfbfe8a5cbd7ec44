"""The drift far from the origin: with all the counters held still, or with one line of points left free."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from orbitq.numerics.solvers.counters.direct import dense_laws, solve_directly
from orbitq.numerics.solvers.counters.space import Classes, Edges, Space, rate_matrix, reached_from
from orbitq.numerics.solvers.kernel import Floats

FAR = 2.0**50
"""A level that dwarfs the model's numbers, and at which doubles still count exactly."""
MAX_PHASES = 300
_LONGEST_JUMP, _MAX_STATES = 1e6, 1_500_000
_CALMER = 0.01
"""Moves count as undoing each other if no more than this share of the traffic is left without them."""


class UndecidedError(Exception):
    """The method does not apply. Its argument says why."""


class Drift(NamedTuple):
    """Row k is for axis k, and the last row for their sum. `traffic` adds the same flows without their signs."""

    net: Floats
    traffic: Floats

    @property
    def shares(self) -> Floats:
        return np.asarray(self.net / np.maximum(self.traffic, 1e-300))


class _Moves:
    """All the moves at some points."""

    def __init__(self, space: Space, points: Floats) -> None:
        edges, faults = space.edges(points)
        self.sources, self.rates, ends, self.phases = Edges(*(np.concatenate(p, -1) for p in zip(*edges, strict=True)))
        self.width, self.count = space.width, points.shape[1]
        self.where = self.sources // self.width
        self.jumps = ends - points[:, self.where]
        self.faulty = np.concatenate([np.zeros(0, np.intp), *(fault.states for fault in faults)])

    def drift(self, mass: Floats, is_pooled: bool = False) -> Drift:
        """At each point, or over all of them together. `mass` is stationary there.

        Fast moves may undo each other, as a retrial and its collision do. The drift is then lost in their rounding.
        A counter plus any function of the phase has the same drift, so one is taken that those moves leave alone.
        """
        if mass[self.faulty].max(initial=0) > 1e-60:
            raise UndecidedError("a rate or an update is not valid at very high levels")
        if abs(self.jumps[:, mass[self.sources] > 1e-60]).max(initial=0) > _LONGEST_JUMP:
            raise UndecidedError("a counter can jump without bound")
        flows = mass[self.sources] * self.rates

        def summed(jumps: Floats) -> Drift:
            moved = np.vstack([jumps, jumps.sum(axis=0)]) * flows
            if is_pooled:
                return Drift(moved.sum(axis=1), abs(moved).sum(axis=1))
            net, traffic = ([np.bincount(self.where, row, self.count) for row in rows] for rows in (moved, abs(moved)))
            return Drift(np.array(net), np.array(traffic))

        plain, offsets = summed(self.jumps), self._offsets(flows)
        calm = summed(self.jumps + offsets[:, self.phases] - offsets[:, self.sources % self.width])
        return Drift(*np.where(calm.traffic < _CALMER * plain.traffic, calm, plain))

    def _offsets(self, flows: Floats) -> Floats:
        """For each axis, a function of the phase that cancels the jumps along a spanning tree of the busiest moves."""
        starts, order = self.sources % self.width, np.argsort(-flows)
        busiest = order[np.sort(np.unique((starts * self.width + self.phases)[order], return_index=True)[1])]
        offsets, tree = np.zeros((len(self.jumps), self.width)), np.arange(self.width)
        for move in busiest[flows[busiest] > 0]:
            start, end = starts[move], self.phases[move]
            if tree[start] != tree[end]:
                joined = tree == tree[end]
                offsets[:, joined] -= (self.jumps[:, move] + offsets[:, end] - offsets[:, start])[:, None]
                tree[joined] = tree[start]
        return offsets


def _frozen_mass(moves: _Moves) -> Floats:
    """The stationary law of the phases at each point."""
    width, size = moves.width, moves.width * moves.count
    if width > MAX_PHASES:
        raise UndecidedError(f"there are more than {MAX_PHASES} phases")
    targets = moves.where * width + moves.phases
    count, label = csgraph.connected_components(
        rate_matrix(size, [moves.sources], [targets], [moves.rates]), connection="strong"
    )
    is_closed = np.ones(count, bool)
    is_closed[label[moves.sources][label[moves.sources] != label[targets]]] = False
    if is_closed.sum() > moves.count:
        raise UndecidedError("at high levels the phases fall into separate classes")
    # Elimination needs a recurrent phase first, so the phases of each point are turned round to begin with one.
    turn = is_closed[label].reshape(-1, width).argmax(axis=1)
    rates = np.zeros((moves.count, width, width))
    rows, columns = (moves.sources - turn[moves.where]) % width, (moves.phases - turn[moves.where]) % width
    np.add.at(rates, (moves.where, rows, columns), moves.rates)
    laws = np.take_along_axis(dense_laws(rates), (np.arange(width) - turn[:, None]) % width, axis=1)
    return np.asarray(laws.ravel())


def frozen_drift(space: Space, points: Floats) -> Drift:
    """At each point, under the stationary law of the phases there."""
    moves = _Moves(space, points)
    return moves.drift(_frozen_mass(moves))


def frozen_diffusion(space: Space, point: Floats) -> Floats:
    """The rate at which the covariance grows: that of the jumps of `x + h(phase)`, whose drift no phase changes."""
    moves = _Moves(space, point[:, None])
    mass, generator = _frozen_mass(moves), np.zeros((moves.width, moves.width))
    np.add.at(generator, (moves.sources, moves.phases), moves.rates)
    generator -= np.diag(generator.sum(axis=1))
    drifts = np.array([np.bincount(moves.sources, moves.rates * row, moves.width) for row in moves.jumps]).T
    offsets = np.linalg.lstsq(generator, mass @ drifts - drifts)[0].T
    jumps = moves.jumps + offsets[:, moves.phases] - offsets[:, moves.sources]
    return np.asarray(jumps * mass[moves.sources] * moves.rates @ jumps.T)


def induced_drift(space: Space, base: Floats, step: Floats, normal: Floats, reach: float, both_ways: bool) -> Drift:
    """The mean drift of the chain on the points `base + s step`, in which a jump k changes s by `normal k`.

    s runs from 0, upward or both ways, and at least to `reach`. Where the law is too long to list, it is enough
    that the drift has one clear sign along the line.
    """
    length = int(max(48, 2 * reach))
    while length * space.width * (1 + both_ways) <= _MAX_STATES:
        offsets = np.arange(-length if both_ways else 0, length + 1)
        moves = _Moves(space, base[:, None] + step[:, None] * offsets)
        ends, size = moves.where + (normal @ moves.jumps).astype(np.intp), moves.count * moves.width
        is_inside = (ends >= 0) & (ends < moves.count)
        rates = rate_matrix(
            size, [moves.sources], [np.where(is_inside, ends * moves.width + moves.phases, -1)], [moves.rates]
        )
        leaks = np.isin(np.arange(size), moves.sources[~is_inside], kind="table")
        seeds = np.arange(moves.width) - offsets[0] * moves.width
        classes = Classes.of(rates, reached_from(rates, seeds), leaks)
        if len(classes.final) > 1:
            raise UndecidedError("with one counter large, the other states fall into separate classes")
        members, mass = classes.final[0], np.zeros(size)
        law = solve_directly(rates[members][:, members], abs(members - seeds[0]).argmin(0, keepdims=True))
        if not law.error.sum() < 1e-6:
            raise UndecidedError("with one counter large, the law of the rest cannot be found in double precision")
        mass[members] = law.mass
        mean = moves.drift(mass, is_pooled=True)
        outer = mass.reshape(moves.count, -1).sum(axis=1)[abs(offsets) > 0.8 * length].sum()
        if classes.is_closed[0] or outer < 1e-14:
            return mean
        if length > 300 and not both_ways and outer < 0.5:
            held, limit = normal == 0, frozen_drift(space, (base + FAR**0.75 * step)[:, None]).shares[:-1, 0]
            shares = mean.shares[:-1]
            if (shares * limit > 0.01)[held].all():
                return mean
        length *= 6
    raise UndecidedError("with one counter large, the law of the rest is too long to list")

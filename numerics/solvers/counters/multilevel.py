"""The stationary law of a large irreducible chain, by multilevel aggregation.

With x the present law and F the flows `x_j q_ji`, the true law is `x (1 + e)`, where

    out * e - F e = F 1 - out,   out = 1 F.

So every state is solved for relative to its own size. States are merged along the strongest flows into a chain a
quarter the size, and so on down to one that SuperLU takes. A W-cycle over the levels preconditions a
minimal-residual iteration.
"""

import numpy as np
from scipy.sparse import csr_matrix

from orbitq.language.chains.graph import Indices
from orbitq.language.kinds import Array
from orbitq.numerics.solvers.counters.direct import TINY, Factors, Law, solve_directly
from orbitq.numerics.solvers.counters.kernels import pair, sweep
from orbitq.numerics.solvers.kernel import Floats

_COARSEST, _STEPS, _ROUGH_CYCLES, _SWEEPS = 2500, 10, 15, 6
_LEAST_FLOOR = 1e-60
_STRETCH = 1.5
_SETTLED = 0.7
"""A law that still changes by more than this share is too rough for the linear equation."""


def _merged(flows: csr_matrix, groups: Indices) -> csr_matrix:
    """The flows between groups."""
    size, count = len(groups), int(groups.max()) + 1
    members = csr_matrix((np.ones(size), groups, np.arange(size + 1, dtype=np.int32)), shape=(size, count)).T.tocsr()
    merged = members @ csr_matrix((flows.data, groups[flows.indices], flows.indptr), shape=(size, count))
    merged.data[merged.indices == np.repeat(np.arange(count, dtype=np.int32), np.diff(merged.indptr))] = 0
    merged.eliminate_zeros()
    return merged


def _grouped(flows: csr_matrix) -> Indices:
    """Pairs of pairs."""
    ties = flows + flows.T.tocsr()
    pairs: Array = np.full(ties.shape[0], -1, np.int32)
    fours = np.full(pair(ties.indptr, ties.indices, ties.data, pairs), -1, np.int32)
    ties = _merged(ties, pairs)
    if len(fours) <= _COARSEST // 2:
        return np.asarray(pairs)
    pair(ties.indptr, ties.indices, ties.data, fours)
    return np.asarray(fours[pairs])


def _scaled(inflow: csr_matrix, mass: Floats) -> csr_matrix:
    return csr_matrix((inflow.data * mass[inflow.indices], inflow.indices, inflow.indptr), shape=inflow.shape)


def _outflow(flows: csr_matrix) -> Floats:
    return np.asarray(flows.T @ np.ones(flows.shape[0]))


def _smooth(flows: csr_matrix, out: Floats, right: Floats, y: Floats, *steps: int) -> None:
    for step in steps:
        sweep(flows.indptr, flows.indices, flows.data, out, right, y, step)


class _Level:
    """`flows[i, j]` runs from j to i. `plan` holds the groups of this level and those below, and is filled in.

    A state whose outflow is below `floor` times the largest counts for less in the residual.
    """

    def __init__(self, flows: csr_matrix, plan: list[Indices], floor: float, depth: int = 0) -> None:
        self.flows, self.out = flows, _outflow(flows)
        self.scale = self.out + floor * self.out.max()
        self.below: _Level | None = None
        if flows.shape[0] > _COARSEST and depth == len(plan):
            plan.append(_grouped(flows))
        if depth < len(plan) and plan[depth].any():
            self.groups = plan[depth]
            self.below = _Level(_merged(flows, self.groups), plan, floor, depth + 1)
        else:
            self.factors = Factors(flows.T.tocsr(), self.out.argmax(0, keepdims=True))

    def apply(self, y: Floats) -> Floats:
        return np.asarray(self.out * y - self.flows @ y)

    def cycle(self, right: Floats) -> Floats:
        if self.below is None:
            return self.factors.solve(right)
        y = np.zeros(len(right))
        _smooth(self.flows, self.out, right, y, 1)
        coarse = np.asarray(np.bincount(self.groups, right - self.apply(y)), float)
        y += self.below.twice(coarse)[self.groups]
        _smooth(self.flows, self.out, right, y, -1)
        return y

    def twice(self, right: Floats) -> Floats:
        """A correction that is constant on groups falls short, so it is stretched."""
        first = self.cycle(right)
        return first if self.below is None else _STRETCH * (first + self.cycle(right - self.apply(first)))

    def iterate(self, right: Floats, enough: float) -> tuple[Floats, float]:
        """Generalised conjugate residuals. Also return the share of the relative residual that is left."""
        residual = right / self.scale
        first, y = float(np.linalg.norm(residual)), np.zeros(len(right))
        taken: list[tuple[Floats, Floats]] = []
        while len(taken) < _STEPS and np.linalg.norm(residual) > enough * first:
            direction = self.cycle(residual * self.scale)
            image = self.apply(direction) / self.scale
            for earlier, its_image in taken:
                overlap = its_image @ image
                direction -= overlap * earlier
                image -= overlap * its_image
            if not (length := np.linalg.norm(image)) > 0:
                break
            direction /= length
            image /= length
            share = image @ residual
            y += share * direction
            residual -= share * image
            taken.append((direction, image))
        return y, float(np.linalg.norm(residual)) / first if first else 0.0


def _rough_cycle(inflow: csr_matrix, mass: Floats, plan: list[Indices], depth: int = 0) -> Floats:
    """A cycle that only adds and multiplies, and so mends a law that is wrong by orders of magnitude."""
    if inflow.shape[0] <= _COARSEST and depth == len(plan):
        out = _outflow(inflow)
        return solve_directly(inflow.T.tocsr(), (mass * out).argmax(0, keepdims=True)).mass
    out, nothing = _outflow(inflow), np.zeros(len(mass))
    _smooth(inflow, out, nothing, mass, *(1, -1) * _SWEEPS)
    mass = np.maximum(mass, TINY)
    flows = _scaled(inflow, mass)
    if depth == len(plan):
        plan.append(_grouped(flows))
    totals = np.bincount(plan[depth], mass).astype(float)
    coarse = _scaled(_merged(flows, plan[depth]), 1 / totals)
    mass *= (_rough_cycle(coarse, totals.copy(), plan, depth + 1) / totals)[plan[depth]]
    _smooth(inflow, out, nothing, mass, *(1, -1) * _SWEEPS)
    return np.asarray(np.maximum(mass / mass.sum(), TINY))


def _roughly(inflow: csr_matrix, mass: Floats, floor: float) -> Floats:
    """Rough cycles, until none changes a probability by much."""
    plan: list[Indices] = []
    for _ in range(_ROUGH_CYCLES):
        before, mass = mass, _rough_cycle(inflow, mass.copy(), plan)
        change = abs(np.log((mass + floor) / (before + floor))).max()
        if change < _SETTLED:
            break
        if change > 3:
            plan = []
    return mass


def solve_by_levels(rates: csr_matrix, guess: Floats, tolerance: float, patience: int) -> Law:
    """Iterate until each probability is within `tolerance` of its size, or of the least that was guessed.

    Give up after `patience` rounds that make no headway. The law's `error` then shows it.
    """
    inflow, mass = rates.T.tocsr(), np.maximum(guess / guess.sum(), TINY)
    floor = max(mass.min(), _LEAST_FLOOR * mass.max())
    imbalance = (inflow @ mass) / (mass * _outflow(inflow))
    size = float(abs(np.log(imbalance + TINY)).max())
    plan: list[Indices] = []
    level, base, error, rounds = None, mass, 1.0, float(patience)
    while error >= tolerance and rounds > 0:
        if size > _SETTLED:
            level, plan = None, []
            mass = _roughly(inflow, mass, floor)
        if level is None or abs(np.log((mass + floor) / (base + floor))).max() > 0.1:
            level = None  # frees its memory first
            level, base = _Level(_scaled(inflow, mass), plan, floor / mass.max()), mass
        step, left = level.iterate(-level.apply(mass / base), max(1e-4, 0.03 * tolerance / error))
        step *= base
        step -= step.sum() * mass
        size, before = float((abs(step) / (mass + floor)).max()), error
        mass = np.maximum(mass + step, 0.1 * mass + TINY)
        mass /= mass.sum()
        error = min(1.0, size * min(1.0, 10 * left) if left < 0.5 and size < _SETTLED else max(size, before))
        if error >= before / 2:
            # While the linear steps succeed, a poor guess is still being mended, so the round counts for less.
            rounds = 0 if before < 1e-9 else rounds - (1 if left > 0.1 else 0.25)
    return Law(mass, (error + 1e-14) * (mass + floor))

"""The averages of a law whose tail is too long to list, from the laws at several cutoffs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import comb, inf, isnan, nan

import mpmath
import numpy as np

from orbitq.language.expressions.bands import Band
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Apply, Node, TooLargeError, apply, substitute
from orbitq.numerics.solvers.chain import Found, reported
from orbitq.numerics.solvers.cutoff import guard_start
from orbitq.numerics.solvers.kernel import Floats
from orbitq.numerics.solvers.measures import Reward
from orbitq.numerics.solvers.solution import OrbitLaw, PowerTail, Solution
from orbitq.numerics.solvers.timed.cut import CutLaw
from orbitq.numerics.solvers.timed.extrapolation import limit_of
from orbitq.numerics.solvers.timed.graph import StackGraph
from orbitq.numerics.solvers.timed.long_tails import LongTails, Term
from orbitq.numerics.solvers.timed.timers import Regenerations

_FARTHEST = 10**18
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_OCTAVES = 120
_SHAPES = 4


def orbit_power(graph: StackGraph, order: int) -> Reward:
    band = Band(0, None, apply("^", graph.model.orbit, order) if order else 1)
    return Reward((phase, band) for phase in range(len(graph.timed.chain.phases)))


def far_degrees(graph: StackGraph, reward: Reward) -> list[tuple[int, float, float]]:
    """For each part that reaches a large orbit: its phase, the power of the orbit that it grows like, and its sign."""
    chain, parts = graph.timed.chain, [(phase, band.value) for phase, band in reward.parts if band.last is None]
    growth = {node: _growth(graph, node) for node in {node for _, node in parts}}
    count = len(chain.phases)
    return [(phase % count, *growth[node]) for phase, node in parts if phase % count in chain.far_phases]


def _growth(graph: StackGraph, node: Node) -> tuple[float, float]:
    try:
        with mpmath.workdps(80):
            own, orbit = substitute(node, graph.values), graph.model.orbit
            near, beside, far = (
                precise(own, {orbit: mpmath.mpf(k)}) for k in (_FARTHEST, _FARTHEST + 1, 2 * _FARTHEST)
            )
            degree = float(mpmath.log(abs(far / near), 2)) if near and far else -inf
    except TooLargeError:
        return inf, nan
    return round(degree, 9), float(mpmath.sign(near)) if near * beside > 0 else nan


def divergence(tails: LongTails, reward: Reward) -> float | None:
    """The infinite value of its average, NaN if that has both signs, and None if it is not known to diverge."""
    signs = {
        sign
        for phase, degree, sign in far_degrees(tails.far.graph, reward)
        for term in tails.terms
        if phase in term.rarity and degree - term.rarity[phase] >= min(term.exponent, 1e6) - 1e-9
    }
    return None if not signs else signs.pop() * inf if len(signs) == 1 else nan


def lasting_rate(chain: Regenerations, law: CutLaw, term: Term) -> float:
    """How often a timer begins that would raise the orbit for as long as it lasted."""
    timer = next(timer for timer in chain.timers if term.nodes[0] in timer.running)
    assert timer.integrals.limit
    space = chain.method.space
    late = space.vector(law.begins[:, timer.running], timer.running).carried_by(timer.integrals.limit)
    return float(late.into(term.nodes).values[:, :, max(space.top // 2 - late.low, 0) :].sum())


def power_tail(tails: LongTails, chain: Regenerations, law: CutLaw) -> PowerTail | None:
    if tails.is_unknown or tails.exponent == inf:
        return None
    leading = [term for term in tails.terms if term.exponent == tails.exponent]
    return PowerTail(tails.exponent, sum(term.constant * lasting_rate(chain, law, term) for term in leading))


class Extrapolation:
    """`laws` are cut at levels that double. Sums are taken below each cutoff, in units of the lowest levels' mass."""

    def __init__(self, tails: LongTails, chain: Regenerations, laws: Sequence[CutLaw], noise: float) -> None:
        self.tails, self.chain, self.laws, self.noise, self.graph = tails, chain, laws, noise, tails.far.graph
        self.cutoffs = np.array([len(law.pmf) - 1 for law in laws], float)
        self.units = np.array([law.pmf[: len(laws[0].pmf) // 2].sum() for law in laws])
        self._rates = [lasting_rate(chain, laws[-1], term) for term in tails.terms]
        self._whole = self._limit(orbit_power(self.graph, 0))

    def _shapes(self, reward: Reward) -> list[Floats]:
        """The reward summed past each cutoff under the terms of the tail, and the same for lower powers."""
        degrees, found = far_degrees(self.graph, reward), []
        for term, rate in zip(self.tails.terms, self._rates, strict=True):
            if own := [degree - term.rarity[phase] for phase, degree, _ in degrees if phase in term.rarity]:
                found.append((term, rate, max(own)))
        found = [(term, rate, degree) for term, rate, degree in found if rate and degree > -_SHAPES]
        if not found:
            return []
        shapes = [[rate * self._past(term, degree - k) for k in range(_SHAPES)] for term, rate, degree in found]
        return list(np.sum(shapes, axis=0))

    def _past(self, term: Term, degree: float) -> Floats:
        octaves = np.arange(_OCTAVES + len(self.laws))[:, None]
        levels = self.cutoffs[0] * 2 ** (octaves + (1 + _NODES) / 2)
        with np.errstate(all="ignore"):
            parts = np.exp(np.log(term.density(levels)) + (degree + 1) * np.log(levels)) @ _WEIGHTS
        rest = parts[-1] / (2 ** min(term.exponent - degree, 1000) - 1)
        return np.asarray(np.cumsum(parts[::-1])[::-1][: len(self.laws)] + rest)

    def _limit(self, reward: Reward) -> tuple[float, float]:
        sums = np.array([law.by_level(reward)[0][:-1].sum() for law in self.laws]) / self.units
        return limit_of(sums, self._shapes(reward), self.noise)

    def _normalised(self, value: float, error: float) -> tuple[float, float]:
        whole, doubt = self._whole
        return value / whole, (error + abs(value) * doubt / whole) / whole

    def average(self, reward: Reward) -> tuple[float, float]:
        """With its error. It is NaN if it does not settle."""
        if (endless := divergence(self.tails, reward)) is not None:
            return endless, 0.0
        value, error = self._normalised(*self._limit(reward))
        return (nan, 0.0) if isnan(value) else (value, error)

    def central_moment(self, order: int) -> tuple[float, float]:
        raw = [self.average(orbit_power(self.graph, k)) for k in range(1, order + 1)]
        if not np.isfinite(raw).all():
            return raw[-1][0] if np.isinf(raw[-1][0]) else nan, 0.0
        raw, (mean, doubt) = [(1.0, 0.0), *raw], raw[0]
        value = sum(comb(order, k) * raw[k][0] * (-mean) ** (order - k) for k in range(order + 1))
        upper = sum(comb(order, k) * sum(raw[k]) * (mean + doubt) ** (order - k) for k in range(order + 1))
        return value, upper - sum(comb(order, k) * raw[k][0] * mean ** (order - k) for k in range(order + 1))

    def _roughly(self, order: int) -> Real:
        """Where it has three digits."""
        value, error = self.central_moment(order)
        return value if error <= 1e-3 * max(abs(value), 1) else nan

    def _tail(self) -> PowerTail | None:
        tails = [power_tail(self.tails, self.chain, law) for law in self.laws]
        if not tails[-1]:
            return None
        sums = np.array([tail.constant for tail in tails if tail]) / self.units
        constant = limit_of(sums, self._shapes(orbit_power(self.graph, 0)), self.noise)[0]
        return tails[-1]._replace(constant=(sums[-1] if isnan(constant) else constant) / self._whole[0])

    def solution(self, averaged: Mapping[Apply, Reward]) -> Solution | None:
        """None if an average that must be finite has not settled."""
        chain, (whole, doubt) = self.graph.timed.chain, self._whole
        (mean, mean_error), (variance, variance_error) = (
            self.average(orbit_power(self.graph, 1)),
            self.central_moment(2),
        )
        phases = [self.average(Reward([part])) for part in orbit_power(self.graph, 0).parts]
        if np.isnan(phases).any() or (not self.tails.is_unknown and isnan(mean + variance)):
            return None
        before, joint = (
            law.joint[: guard_start(len(law.joint))] / (unit * whole)
            for law, unit in zip(self.laws[-2:], self.units[-2:], strict=True)
        )
        errors = [doubt / whole + abs(joint[: len(before)] - before).max(), mean_error, *(own for _, own in phases)]
        errors.append(variance_error / max(1, variance))
        averages = {average: self.average(reward) for average, reward in averaged.items()}
        beyond = {average: value for average, (value, _) in averages.items() if not np.isfinite(value)}
        orbit = OrbitLaw(mean, variance, joint.sum(axis=1))
        found = Found(orbit, joint, [value for value, _ in phases], averages, max(errors))
        solution = reported(chain, found, None, beyond)
        cause = "the orbit's tail is too long to list in full, so averages are extrapolated; see the error estimate"
        warnings = (*solution.warnings, f"{chain.model.source}: {cause}.")
        return replace(solution, warnings=warnings, power_tail=self._tail(), _central_moment=self._roughly)

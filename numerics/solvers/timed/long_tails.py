"""What a lognormal or Pareto time does to the tail of the orbit.

The orbit gets large through one long timer, if nothing can drop that timer and the orbit drifts up while it runs.
Let such timers begin at the rate nu, and need the time t(k) to raise the orbit to k. The orbit then passes k at the
rate `nu P(S > t(k))` on its way up and again on its way down, and each time stays for the inverse of its drift.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import inf, log, nan
from typing import NamedTuple

import numpy as np

from orbitq.language.chains.graph import closed_classes
from orbitq.numerics.durations import Duration
from orbitq.numerics.solvers.kernel import Floats
from orbitq.numerics.solvers.timed.elimination import stationary_weights
from orbitq.numerics.solvers.timed.frozen import FarOrbit, Frozen, Motion, square
from orbitq.numerics.solvers.timed.timers import Occupancy, Timer, timers_of


class Power(NamedTuple):
    """`factor * k^degree`."""

    factor: float
    degree: float


class Term(NamedTuple):
    """`P(i = k) ~ nu * stay(k) * P(S > climb(k))`, for the timers that last in the running `nodes`.

    `rarity` has the further power of k by which each phase that takes part is rare.
    """

    clock: str
    duration: Duration
    nodes: tuple[int, ...]
    climb: Power
    stay: Power
    rarity: dict[int, float]

    @property
    def exponent(self) -> float:
        """The p of `P(i > k) ~ C k^-p`. It is infinite under a lognormal time."""
        return round(self.climb.degree * float(self.duration.moments_below) - self.stay.degree - 1, 12)

    @property
    def constant(self) -> float:
        """C over nu."""
        scale, shape = self.duration.double.kinks()[0], float(self.duration.moments_below)
        return float(self.stay.factor * (scale / self.climb.factor) ** shape / self.exponent)

    def density(self, levels: Floats) -> Floats:
        """`P(i = k)` over nu."""
        times = self.climb.factor * levels**self.climb.degree
        return np.asarray(self.stay.factor * levels**self.stay.degree * self.duration.double.survival(times))


class LongTails:
    """`descents` has the motion of each closed class at the three huge levels.

    A tail `is_unknown` if it may be long in a way that the terms do not describe.
    """

    def __init__(self, far: FarOrbit, descents: Sequence[Sequence[Motion]]) -> None:
        self.far, self.descents, self.is_unknown = far, descents, False
        graph = far.graph
        self._long = [clock for clock in graph.laws if graph.duration(clock).exact.long_tail] if descents else []
        self.terms = list(self._terms()) if self._long else []

    @property
    def is_long(self) -> bool:
        return self.is_unknown or bool(self.terms)

    @cached_property
    def exponent(self) -> float:
        return min((term.exponent for term in self.terms), default=inf)

    def _terms(self) -> Iterator[Term]:
        graph, huge = self.far.graph, self.far.huge
        for timers in zip(*(timers_of(frozen, range(len(graph.nodes))) for frozen in huge), strict=True):
            if (clock := timers[0].clock) in self._long:
                for nodes in self._lasting(timers[-1], huge[-1].level):
                    climbs = [_motion_within(frozen, timer, nodes) for frozen, timer in zip(huge, timers, strict=True)]
                    yield from self._passages(clock, nodes, climbs)

    def _lasting(self, timer: Timer, level: float) -> Iterator[tuple[int, ...]]:
        """The classes of running nodes that a large orbit keeps the timer in."""
        running, leaving = np.array(timer.running), timer.generator.leaving.row_sums()[0]
        far = np.flatnonzero(np.isin(running, self.far.graph.far_nodes))
        sources, targets = np.nonzero(square(timer.generator.within))
        for members in closed_classes(len(running), sources, targets, far):
            if not leaving[members].any():
                yield tuple(running[members].tolist())
            elif leaving[members].max() < level**-0.1:
                self.is_unknown = True

    def _passages(self, clock: str, nodes: tuple[int, ...], climbs: list[tuple[Motion, float]]) -> Iterator[Term]:
        motions = [motion for motion, _ in climbs]
        if not motions[0].up or (motions[-1].drift < 0 and not motions[-1].is_balanced):
            return
        speed = self._power([motion.drift / share for motion, share in climbs])
        stays = [self._power([1 / abs(one.drift or nan) for one in along]) for along in (motions, *self.descents)]
        if motions[-1].is_balanced or not speed.degree < 1 or np.isnan(stays).any():
            self.is_unknown = True
            return
        climb = Power(1 / (speed.factor * (1 - speed.degree)), 1 - speed.degree)
        for k, (stay, along) in enumerate(zip(stays, (motions, *self.descents), strict=True)):
            if k and len(self.descents) > 1:  # it is not known how often each class is the one that follows
                self.is_unknown = True
                continue
            shares = np.array([motion.phases for motion in along]).T
            rarity = {phase: -self._power(own).degree for phase, own in enumerate(shares)}
            known = {phase: power for phase, power in rarity.items() if not np.isnan(power)}
            yield Term(clock, self.far.graph.duration(clock), nodes, climb, stay, known)

    def _power(self, values: Sequence[float]) -> Power:
        """Through values at the huge levels; NaN if they are no power."""
        if not all(value > 0 for value in values):
            return Power(nan, nan)
        levels = [frozen.level for frozen in self.far.huge]
        early, late = np.diff([log(value) for value in values]) / np.diff(np.log(levels))
        degree = round(float(late), 10) if abs(early - late) < 1e-6 else nan
        return Power(values[-1] / levels[-1] ** degree, degree)


def _motion_within(frozen: Frozen, timer: Timer, nodes: tuple[int, ...]) -> tuple[Motion, float]:
    """While the timer lasts in these nodes; and the share of that time for which it runs."""
    weights = stationary_weights([timer.generator.within.out_of(nodes)], nodes, np.ones((1, len(nodes)), bool))
    occupancy = Occupancy.of(frozen, list(timer.shares_while(frozen.space.vector(weights, nodes))), 0)
    return frozen.motion(occupancy), float(occupancy.time[0, nodes].sum())

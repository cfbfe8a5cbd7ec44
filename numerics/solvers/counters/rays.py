"""Stability with two counters, from the ways in which the pair can be large.

Far out, the pair turns until it runs along a ray. A ray is an axis, along which the other counter has a stationary
law (an induced chain); or a direction that the drift keeps; or a line on which a guard switches. The queue is stable
if the drift along every ray is inward, and unstable if it is outward along one that attracts. With constant rates
this is the criterion of Fayolle, Malyshev and Menshikov.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from orbitq.numerics.solvers.counters.far import Drift, UndecidedError, frozen_drift, induced_drift
from orbitq.numerics.solvers.counters.space import Space
from orbitq.numerics.solvers.kernel import Floats

ZERO = 1e-11
"""A drift below this share of the traffic counts as none."""


class Ray(NamedTuple):
    """`speed` is the outward drift, and `traffic` adds the same flows without their signs."""

    speed: float
    traffic: float
    attracts: bool
    where: str
    direction: Floats

    @property
    def share(self) -> float:
        return self.speed / max(self.traffic, 1e-300)


def reach_of(space: Space, axis: int) -> float:
    return float(max([0, *(mark - space.low[axis] for mark in space.rules.landmarks[space.names[axis]])]))


def along_axis(space: Space, axis: int, far: float) -> Ray:
    """With one counter large, and the other one, if there is one, under its stationary law."""
    base, name = space.low.copy(), space.names[axis]
    base[axis] = far
    if len(base) == 1:
        net, traffic = frozen_drift(space, base[:, None])
        drift = Drift(net[:, 0], traffic[:, 0])
    else:
        step = np.eye(2)[1 - axis]
        drift = induced_drift(space, base, step, step, reach_of(space, 1 - axis), both_ways=False)
    return Ray(drift.net[axis], drift.traffic[axis], True, f"when {name} is large, it", np.eye(len(base))[axis])


class _Arc:
    """The points whose counters sum to `far`. A position is the logarithm of the second counter over the first."""

    def __init__(self, space: Space, far: float) -> None:
        self.space, self.far = space, far

    def points(self, positions: Floats) -> Floats:
        return np.asarray((self.far / (1 + np.exp([positions, -positions]))).round())

    def turning(self, positions: Floats) -> tuple[Floats, Drift]:
        """The sign of the change in position, and the drift."""
        points = self.points(positions)
        drift = frozen_drift(self.space, points)
        turn = drift.net[1] * points[0] - drift.net[0] * points[1]
        scale = drift.traffic[1] * points[0] + drift.traffic[0] * points[1]
        return np.where(abs(turn) > 1e-14 * scale, np.sign(turn), 0), drift

    def ray(self, low: float, high: float, sign: float) -> Ray:
        """The one between two positions. The turning has this sign at the first."""
        count = 65 if self.space.width < 30 else 5
        while True:
            positions = np.linspace(low, high, count)
            signs, drift = self.turning(positions)
            k = max(1, int(np.argmax(signs != sign)))
            low, high = positions[k - 1], positions[k]
            shares = drift.shares[:, k - 1 : k + 1]
            is_clear = abs(shares[2]).min() > 100 * np.ptp(shares, axis=1).max() + ZERO
            if high - low < 1e-12 or (is_clear and high - low < 0.02):
                break
        first, second = self.space.names
        where = f"when {first} and {second} are large, in the ratio 1 to {np.exp(high):.3g}, their sum"
        if np.ptp(shares, axis=1).max() < 1e-6 or is_clear or sign < 0:
            outer = k - 1 + int(shares[2].argmax())
            return Ray(drift.net[2, outer], drift.traffic[2, outer], sign > 0, where, self.points(positions)[:, k])
        mean = self._sliding(high)
        return Ray(mean.net[2], mean.traffic[2], True, where, self.points(positions)[:, k])

    def _sliding(self, position: float) -> Drift:
        """The drift differs between the two sides of a line, and pushes toward it from both."""
        slope = Fraction(np.exp(position)).limit_denominator(20)
        rise, run = slope.numerator, slope.denominator
        reach = max(reach_of(self.space, 0) * rise, reach_of(self.space, 1) * run)
        if not 0 < rise <= 400 or abs(float(slope) / np.exp(position) - 1) > 1e-9 + 100 * reach / self.far:
            raise UndecidedError("the drift changes abruptly across a curve")
        first = pow(rise, -1, run) if run > 1 else 1
        step = np.array([first, (first * rise - 1) // run], float)
        base = np.array([run, rise]) * np.floor(self.far / (run + rise) / 512)
        return induced_drift(self.space, base, step, np.array([rise, -run], float), reach, both_ways=True)


def rays(space: Space, far: float, horizon: float) -> Iterator[Ray | UndecidedError]:
    """Past `horizon`, a counter is beyond all its thresholds."""
    arc, end = _Arc(space, far), np.log(far / min(max(1e3 * horizon, far**0.6), far / 100))
    positions = np.unique(np.append(np.linspace(-end, end, 24), np.linspace(-4.01, 3.99, 41).clip(-end, end)))
    signs, drift = arc.turning(positions)
    first, second = space.names
    for k in np.flatnonzero(signs == 0).tolist():
        where = f"when {first} and {second} are large, their sum"
        yield Ray(drift.net[2, k], drift.traffic[2, k], True, where, arc.points(positions)[:, k])
    for k in np.flatnonzero(signs[:-1] * signs[1:] < 0).tolist():
        try:
            yield arc.ray(positions[k], positions[k + 1], signs[k])
        except UndecidedError as error:
            yield error
    for axis, k, toward in ((0, 0, -1), (1, -1, 1)):
        other = drift.shares[1 - axis, k]
        try:
            if other < -ZERO:
                yield along_axis(space, axis, far)
            elif other < ZERO or signs[k] == toward:  # the other counter wanders or grows, but too slowly to keep up
                where = f"when {space.names[axis]} is large, it"
                yield Ray(drift.net[axis, k], drift.traffic[axis, k], True, where, np.eye(2)[axis])
        except UndecidedError as error:
            yield error

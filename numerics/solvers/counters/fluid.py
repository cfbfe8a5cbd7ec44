"""Where rates change little from one point to the next, the counters follow their drift and spread like a Gaussian.

At rest the drift is zero, and with its Jacobian J and the diffusion D the covariance C solves `J C + C J' + D = 0`.
"""

from math import gamma
from typing import NamedTuple

import numpy as np

from orbitq.numerics.solvers.counters.far import UndecidedError, frozen_diffusion, frozen_drift
from orbitq.numerics.solvers.counters.sketch import grid_points
from orbitq.numerics.solvers.counters.space import Space
from orbitq.numerics.solvers.counters.truncation import Region
from orbitq.numerics.solvers.kernel import Floats

_ABRUPT = 0.15
"""The most that the drift may change within a cell of the lattice, over the traffic of all the counters."""
_MAX_STEPS = 400
_POWER = 0.75


def _drift_and_jacobian(space: Space, point: Floats) -> tuple[Floats, Floats]:
    """Interpolated between the corners of the cell."""
    base = np.floor(point).clip(space.low, space.high - 1)
    corners, inside = grid_points([np.arange(2.0)] * len(point)), (point - base)[:, None]
    net, traffic = (rows[:-1] for rows in frozen_drift(space, base[:, None] + corners))
    if np.ptp(net, axis=1).max() > _ABRUPT * traffic.sum(axis=0).min():
        raise UndecidedError("the drift changes abruptly")
    shares = np.where(corners, inside, 1 - inside)
    slopes = [(2 * corners[k] - 1) * np.delete(shares, k, axis=0).prod(axis=0) for k in range(len(point))]
    return net @ shares.prod(axis=0), net @ np.transpose(slopes)


def resting_point(space: Space, start: Floats) -> Floats | None:
    """Where the drift leads from `start`, by implicit Euler steps. None if it is abrupt, or comes to no rest."""
    point, time = start.astype(float), 0.0
    try:
        for _ in range(_MAX_STEPS):
            drift, jacobian = _drift_and_jacobian(space, point)
            growth = np.linalg.eigvals(jacobian).real.max()
            if growth < 0 and abs(np.linalg.solve(jacobian, drift)).max() < 0.1:
                return point
            time = min(2 * time or 1 / (abs(drift).max() + 1e-9), 0.5 / max(growth, 1e-12))
            # A long step could cross into the basin of another point.
            while (abs(step := np.linalg.solve(np.eye(len(point)) / time - jacobian, drift)) > _stride(point)).any():
                time /= 2
            point = (point + step).clip(space.low, space.high)
    except (UndecidedError, np.linalg.LinAlgError):
        pass
    return None


def _stride(point: Floats) -> Floats:
    return np.asarray(1 + 0.05 * abs(point))


class Bell(NamedTuple):
    """A law that is Gaussian in a power of the counters, which gives it about the skew of a count."""

    low: Floats
    high: Floats
    centre: Floats
    covariance: Floats

    @classmethod
    def near(cls, space: Space, mode: Floats) -> "Bell | None":
        """None unless the drift is gentle, and holds every counter well away from its ends."""
        from scipy.linalg import solve_continuous_lyapunov

        if (centre := resting_point(space, mode)) is None:
            return None
        jacobian = _drift_and_jacobian(space, centre)[1]
        covariance = solve_continuous_lyapunov(jacobian, -frozen_diffusion(space, centre.round()))
        room = np.minimum(centre - space.low, space.high - centre)
        if np.linalg.eigvalsh(covariance).min() < 1 or (room**2 < 6 * covariance.diagonal()).any():
            return None
        return cls(space.low, space.high, centre, covariance)

    def volume(self, depth: float) -> float:
        """About the count of the points down to this depth."""
        half = len(self.centre) / 2
        return float((2 * np.pi * depth) ** half / gamma(half + 1) * np.sqrt(np.linalg.det(self.covariance)))

    def depth_of(self, count: float) -> float:
        return float((count / self.volume(1)) ** (2 / len(self.centre)))

    def depths(self, points: Floats) -> Floats:
        height = (self.centre - self.low)[:, None]
        offsets = height * (((points - self.low[:, None]) / height) ** _POWER - 1) / _POWER
        return np.asarray((offsets * (np.linalg.inv(self.covariance) @ offsets)).sum(axis=0) / 2)

    def box(self, depth: float) -> tuple[Floats, Floats]:
        """The first and last points of the box about the region."""
        height = self.centre - self.low
        reach = _POWER * np.sqrt(2 * depth * self.covariance.diagonal()) / height
        first, last = self.low + height * np.maximum([1 - reach, 1 + reach], 0) ** (1 / _POWER)
        return np.floor(first), np.minimum(np.ceil(last), self.high)

    def region(self, depth: float) -> Region:
        first, last = self.box(depth)
        others = grid_points([np.arange(a, b + 1) for a, b in zip(first[1:], last[1:], strict=True)])
        layers = (np.insert(others, 0, level, axis=0) for level in np.arange(first[0], last[0] + 1))
        mask = np.array([self.depths(layer) <= depth for layer in layers])
        return Region(first.astype(np.intp), mask.reshape((last - first + 1).astype(int)))

"""`FluidReference`: the drift, the diffusion and the fixed points of a fluid limit, with their errors."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from orbitq.language.expressions.evaluate import Real
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.language.scaling import scaling_of
from orbitq.numerics.references.fluid.averaging import Average
from orbitq.numerics.references.fluid.equilibria import ON_SURFACE, fixed_points, newton_step
from orbitq.numerics.references.fluid.field import Field
from orbitq.numerics.references.value import Value
from orbitq.numerics.solvers.kernel import Floats

_ROUNDING = 2e-14


class Equilibrium(NamedTuple):
    """`kink` names the surfaces that x is on. If the flow does not push against one, there is no covariance."""

    x: list[Value]
    stable: bool | None
    covariance: list[list[Value]] | None
    kink: str | None

    @property
    def centre(self) -> Floats:
        return _plain(self.x)

    @property
    def spread(self) -> Floats:
        """The covariance in doubles. It is empty if there is none."""
        return np.array([_plain(row) for row in self.covariance or ()])


def _plain(values: list[Value]) -> Floats:
    """What cannot be told from zero is zero."""
    return np.array([value if abs(value) > error else 0 for value, error, _ in values], float)


def _values(one: Floats, other: Floats, scale: Floats | float) -> list[Value]:
    """Two computations of a vector, whose terms have this scale, give its error."""
    errors = 4 * abs(one - other) + _ROUNDING * scale + 1e-18
    return [Value(mpmath.mpf(value), mpmath.mpf(error)) for value, error in zip(one, errors, strict=True)]


def _matrix(one: Floats, other: Floats, scale: float) -> list[list[Value]]:
    return [_values(*rows, scale) for rows in zip(one, other, strict=True)]


def _covariance(found: Average) -> Floats:
    """`J V + V J' + b = 0`, along the tangents."""
    tangents = found.process.region.tangents
    if not tangents.size:
        return np.zeros_like(found.diffusion)
    along = solve_continuous_lyapunov(found.jacobian, -tangents.T @ found.diffusion @ tangents)
    return np.asarray(tangents @ along @ tangents.T)


def _unpushed(found: Average) -> list[int]:
    """The borders that a fixed point is on. The end of a range does not count if nothing moves across it."""
    region = found.process.region

    def is_still(k: int) -> bool:
        across = abs(found.flows) @ abs(found.jumps @ region.normals[k])
        return bool(region.huge.surfaces[k].inside and across <= 1e-12 * found.traffic.max())

    is_on = region.touches(found.x, ON_SURFACE)
    return [k for k, side in region.sides.items() if side and is_on[k] and not is_still(k)]


def _equilibrium(found: Average) -> Equilibrium:
    process, tangents = found.process, found.process.region.tangents
    again = process.wider(found)
    sensitivity = abs(tangents @ np.linalg.inv(found.jacobian) @ tangents.T)
    x = _values(found.x, found.x + newton_step(again), sensitivity @ found.traffic + abs(found.x).max())
    borders = _unpushed(found)
    kink = " and ".join(map(process.huge.describe, [*process.region.sliding, *borders])) or None
    roots = np.linalg.eigvals(found.jacobian)
    growth, scale = roots.real.max(initial=-np.inf), abs(roots).max(initial=0)
    if borders or abs(growth) < 1e-10 * scale:
        return Equilibrium(x, None, None, kink)
    if growth > 0:
        return Equilibrium(x, False, None, kink)
    covariance = _covariance(found)
    moved = process.wider(process.at(found.x + tangents @ tangents.T @ [float(value.error) for value in x]))
    stiffness = 1 + scale / abs(growth)
    return Equilibrium(x, True, _matrix(covariance, _covariance(moved), abs(covariance).max() * stiffness), kink)


class FluidReference:
    """The scaled variables x are those of `scaling`, each over the size."""

    def __init__(self, model: Model, parameters: Parameters, limit: str) -> None:
        self.scaling = scaling_of(model, parameters, limit)
        self.field = Field(model, parameters, self.scaling)

    def _twice(self, x: Sequence[Real | float]) -> tuple[Average, Average]:
        found = self.field.at(np.array([float(value) for value in x]))
        return found, found.process.wider(found)

    def drift(self, x: Sequence[Real | float]) -> list[Value]:
        found, again = self._twice(x)
        return _values(found.drift, again.drift, found.traffic.max())

    def diffusion(self, x: Sequence[Real | float]) -> list[list[Value]]:
        found, again = self._twice(x)
        return _matrix(found.diffusion, again.diffusion, abs(found.diffusion).max() + found.traffic.max())

    def kinks_near(self, x: Floats, covariance: Floats) -> dict[str, float]:
        """How many standard deviations each kink is from a fixed point, at the given size."""
        huge, region, found = self.field.huge, self.field.processes[0].region, {}
        for k in region.sides:
            variance = region.normals[k] @ covariance @ region.normals[k]
            if variance > 1e-10 * abs(covariance).max():
                found[huge.describe(k)] = abs(region.gaps(x)[k]) * (huge.given_size / variance) ** 0.5
        return found

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        """The stable ones come first."""
        found = [_equilibrium(point) for point in fixed_points(self.field)]
        return sorted(found, key=lambda one: ((True, None, False).index(one.stable), [x.value for x in one.x]))

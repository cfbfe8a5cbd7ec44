"""The regions into which a model's surfaces cut the scaled states, and the faces between them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space
from scipy.optimize import linprog

from orbitq.language.errors import LimitError
from orbitq.numerics.references.fluid.surfaces import HugeModel
from orbitq.numerics.solvers.kernel import Floats

_MOST_REGIONS = 200
_THINNEST = 1e-7


class Region:
    """`sides` has -1 or 1 for each surface that switches something, or 0 where the motion slides along it."""

    def __init__(self, huge: HugeModel, sides: dict[int, int]) -> None:
        self.huge, self.sides = huge, sides
        self.normals = np.array([surface.normal for surface in huge.surfaces], float)
        self.levels = np.array([float(surface.level) for surface in huge.surfaces])
        self.signs = np.array([sides.get(k, surface.inside) for k, surface in enumerate(huge.surfaces)])
        self.sliding: list[int] = []
        """Independent surfaces whose gaps stay of order one."""
        for k in (k for k, side in sides.items() if side == 0):
            if np.linalg.matrix_rank(self.normals[[*self.sliding, k]]) > len(self.sliding):
                self.sliding.append(k)

    @cached_property
    def tangents(self) -> Floats:
        """Orthonormal columns that span the directions of the motion."""
        return null_space(self.normals[self.sliding]) if self.sliding else np.eye(self.normals.shape[1])

    @cached_property
    def across(self) -> Floats:
        """The change of the scaled variables for a unit of each sliding gap, in columns."""
        return np.linalg.pinv(self.normals[self.sliding])

    @cached_property
    def lies_on(self) -> NDArray[np.bool_]:
        """For each surface, whether all of the region is on it."""
        is_parallel = abs(self.normals @ self.tangents).sum(axis=1) < 1e-9
        return np.asarray(is_parallel & self.touches(self.projected(np.zeros(self.normals.shape[1]))))

    def gaps(self, x: Floats) -> Floats:
        return np.asarray(self.normals @ x - self.levels)

    def touches(self, x: Floats, tolerance: float = 1e-12) -> NDArray[np.bool_]:
        scale = abs(self.normals) @ abs(x) + abs(self.levels) + 1e-3
        return np.asarray(abs(self.gaps(x)) <= tolerance * scale)

    def projected(self, x: Floats) -> Floats:
        return x - self.across @ self.gaps(x)[self.sliding]

    def holds(self, x: Floats, tolerance: float = 1e-12) -> bool:
        """Whether x is in the region or on its border."""
        is_on = self.touches(x, tolerance)
        return bool(is_on[self.sliding].all() and (is_on | (self.signs * self.gaps(x) >= 0)).all())

    def within_ranges(self, points: Floats) -> Floats:
        """Rows of x, with whatever rounding has put past the end of a range moved back to it."""
        for surface in (surface for surface in self.huge.surfaces if surface.inside):
            k, nearer = surface.normal.index(1), np.maximum if surface.inside > 0 else np.minimum
            points[:, k] = nearer(points[:, k], float(surface.level))
        return points

    def reach(self, x: Floats, step: Floats) -> float:
        """The multiple of `step` that takes x to the border."""
        closing = -self.signs * (self.normals @ step)
        is_ahead = (closing > 1e-14 * abs(step).max()) & ~self.lies_on
        return float(((self.signs * self.gaps(x))[is_ahead] / closing[is_ahead]).min(initial=np.inf))

    @cached_property
    def centre(self) -> Floats | None:
        """A point well inside, or None if there is none."""
        walls = np.flatnonzero(self.signs)
        held = [k for k, side in self.sides.items() if side == 0]
        is_strict = [k in self.sides or not self.lies_on[k] for k in walls]
        count = self.normals.shape[1]
        best = linprog(
            [1e-6] * count + [-1],
            np.column_stack([-self.signs[walls, None] * self.normals[walls], is_strict]),
            -self.signs[walls] * self.levels[walls],
            np.column_stack([self.normals[held], np.zeros(len(held))]),
            self.levels[held],
            [(None, None)] * count + [(0, 1)],
        )
        return self.projected(best.x[:-1]) if best.success and best.x[-1] > _THINNEST else None


def regions_of(huge: HugeModel) -> Sequence[Region]:
    """Those with the fewest sliding gaps come first."""
    found = [Region(huge, {})]
    for k, surface in enumerate(huge.surfaces):
        if surface.role != "none":
            sides = [*([surface.inside] if surface.inside else [-1, 1]), *[0] * (surface.role == "guard")]
            parts = (Region(huge, region.sides | {k: side}) for region in found for side in sides)
            found = [part for part in parts if part.centre is not None]
        if len(found) > _MOST_REGIONS:
            raise LimitError(huge.model.source, f"the guards cut the states into over {_MOST_REGIONS} regions", "")
    return sorted(found, key=lambda region: len(region.sliding))

"""The regions into which the guards cut the scaled variables, each with its drift and its diffusion."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy

from orbitq.derive.algebra.kinds import Formula, Point
from orbitq.derive.counters.cells import Cells
from orbitq.derive.counters.poisson import Motion, Poisson
from orbitq.derive.counters.results import Square, Vector
from orbitq.derive.counters.setting import as_ratio, leading, sign_of
from orbitq.derive.fluid.scaled import GAP, NewSurfaceError, Scaled, Surface
from orbitq.language.errors import NoClosedFormError, NotApplicableError, OverBudgetError

Sides = dict[Surface, int]
_MOST_REGIONS = 40


class Region:
    """It lies to the given `sides` of some surfaces, and perhaps on one, along which it then slides."""

    def __init__(self, scaled: Scaled, sides: Sides, entry: int = 1) -> None:
        self.scaled, self.sides = scaled, sides
        self.surface = next((surface for surface, side in sides.items() if not side), None)
        self.pinned: Point = {} if self.surface is None else scaled.on(self.surface)
        self.cells = Cells(scaled.process(sides, entry=entry))

    @cached_property
    def _motion(self) -> Motion:
        return Motion(Poisson(self.cells))

    @cached_property
    def drift(self) -> Vector:
        self._motion.poisson.field.renew()
        return tuple(self._motion.drift(name).formula() for name in self.scaled.x)

    @cached_property
    def diffusion(self) -> Square:
        motion, names = self._motion, list(self.scaled.x)
        motion.poisson.field.renew(2)
        upper = {
            (j, k): motion.diffusion(a, b).formula() for j, a in enumerate(names) for k, b in enumerate(names) if j <= k
        }
        return tuple(tuple(upper[min(j, k), max(j, k)] for k in range(len(names))) for j in range(len(names)))

    @cached_property
    def ends(self) -> set[tuple[str, int]]:
        """The fast variables that have no bound, each with the sign of a way out."""
        return {(name, ray.sign) for cell in self.cells.fine for name, ray in self.cells.rays(cell).items()}

    @cached_property
    def pulls(self) -> dict[tuple[str, int], Formula]:
        """How fast each comes back from there. Where that is not positive, the fast process has no stationary law."""
        found = {}
        for name, sign in sorted(self.ends):
            try:
                drift = Motion(Poisson(Cells(self.scaled.process(self.sides, {name: sign})))).drift(name).formula()
            except (NotApplicableError, NewSurfaceError):
                if name == GAP:
                    raise NoClosedFormError(cause="the equations on a kink do not close") from None
                continue
            size = sympy.Symbol(name)
            found[name, sign] = -sign * leading(drift.xreplace({size: sign * size}), [size])[1].formula().subs(size, 1)
        return found

    @property
    def margins(self) -> list[Formula]:
        """What is not negative in it."""
        return [side * surface.scaled.xreplace(self.pinned) for surface, side in self.sides.items() if side]

    def is_held(self) -> bool:
        """Whether the motion can be pressed against the surface. Not where the drift is the same on both sides."""
        if all(GAP in self.cells.rays(cell) for cell in self.cells.fine):
            return False
        pulls = [pull for (name, _), pull in self.pulls.items() if name == GAP]
        signs = [sign_of(as_ratio(pull), self.scaled.setting.domain) for pull in (*pulls, sympy.Add(*pulls))]
        return bool(pulls) and not {0, -1} & set(signs)


def _is_possible(scaled: Scaled, sides: Sides) -> bool:
    """Whether some x in the ranges lies there, as far as the linear surfaces tell, at the given values."""
    from scipy.optimize import linprog

    x = list(scaled.x.values())
    rows: dict[bool, list[list[float]]] = {True: [], False: []}
    planes = [*((bound, 1, False) for bound in scaled.bounds), *((s.scaled, k, bool(k)) for s, k in sides.items())]
    for formula, side, is_strict in planes:
        own = (side or 1) * formula.xreplace(scaled.given)
        slopes = [own.diff(one) for one in x]
        if all(slope.is_number for slope in slopes):
            rows[bool(side)].append([*map(float, slopes), -float(is_strict), float(own.xreplace(dict.fromkeys(x, 0)))])
    above, equal = (np.array(rows[key], float).reshape(-1, len(x) + 2) for key in (True, False))
    costs, ends = [0] * len(x) + [-1], [(None, None)] * len(x) + [(0, 1)]
    found = linprog(costs, -above[:, :-1], above[:, -1], equal[:, :-1], -equal[:, -1], bounds=ends)
    return bool(found.status == 0 and -found.fun > 1e-12)


def _split(scaled: Scaled, sides: Sides, entry: int = 1) -> Iterator[Region]:
    """The regions within these sides."""
    try:
        yield Region(scaled, sides, entry)
    except NewSurfaceError as new:
        if len(sides) > 5 or new.surface in sides:
            raise OverBudgetError(cause="the guards cut the scaled variables into too many regions") from None
        for more in ({**sides, new.surface: side} for side in (1, -1)):
            yield from _split(scaled, more, entry) if _is_possible(scaled, more) else ()


class Regions:
    """`open` ones have an interior. On the `sliding` ones the motion is pressed against one surface.

    `lost` are the surfaces on which the fast process could not be built.
    """

    def __init__(self, scaled: Scaled) -> None:
        self.scaled, self.open = scaled, list(_split(scaled, {}))
        self.sliding: list[Region] = []
        self.lost: list[Surface] = []
        if len(self.open) > _MOST_REGIONS:
            raise OverBudgetError(cause="the guards cut the scaled variables into too many regions")
        for surface in dict.fromkeys(surface for region in self.open for surface in region.sides):
            try:
                self._slide(surface)
            except NoClosedFormError:
                self.lost.append(surface)
        self.sliding = list(filter(self._borders_an_open_one, self.sliding))

    def _borders_an_open_one(self, region: Region) -> bool:
        beside = {surface: side for surface, side in region.sides.items() if side}
        return any(
            all(other.sides.get(surface, side) == side for surface, side in beside.items()) for other in self.open
        )

    def _slide(self, surface: Surface) -> None:
        """It is entered from the side of the empty system. The other side is dropped if the gap never gets there."""
        if self.scaled.pivot(surface) is None:
            raise NoClosedFormError
        empty = surface.scaled.xreplace(self.scaled.given | dict.fromkeys(self.scaled.x.values(), sympy.S.Zero))
        entry = -1 if empty < 0 else 1
        found = list(_split(self.scaled, {surface: 0}, entry)) if _is_possible(self.scaled, {surface: 0}) else []
        if found and not any(_crosses(region, entry) for region in found):
            self.open = [region for region in self.open if region.sides.get(surface) != -entry]
        self.sliding += [region for region in found if region.is_held()]

    def is_two_sided(self, surface: Surface) -> bool:
        return len({region.sides[surface] for region in self.open if surface in region.sides}) > 1


def _crosses(region: Region, entry: int) -> bool:
    whole = Cells(region.cells.process, whole=True)
    return any(ray.sign == -entry for cell in whole.fine if (ray := whole.rays(cell).get(GAP)))

"""Roots of a chain of formulas that holds a transform: the fixed points, and the critical value."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from orbitq.codegen.runtime.chains import ACCURACY, RUNGS, TOO_ROUGH, Chained, UndecidedError, digits_of
from orbitq.codegen.runtime.closed import Closed, Domain, each_point
from orbitq.codegen.runtime.motion import Motion
from orbitq.codegen.runtime.numbers import UNDEFINED, Columns, Floats, Number, flattened, pointwise, require
from orbitq.codegen.runtime.roots import PER_DECADE, Roots, bracketed_root, nears_zero, scales

ROOT_WIDTHS = (Decimal("1e-26"), Decimal("4e-15"), Decimal("2e-14"), Decimal("1e-13"), Decimal("4e-13"))
"""A root is enclosed within the least of these shares of itself that its function's digits allow."""


class Curve:
    """A function of its first argument, at fixed parameters. `signed` need give only the sign, and its size roughly."""

    def __init__(self, signed: Chained, point: Sequence[float]) -> None:
        self.signed, self.point = signed, point

    def _carefully(self, x: Number) -> Decimal:
        with suppress(UndecidedError):
            return self.signed.exactly(x, *self.point)[0]  # type: ignore[no-any-return]
        return Decimal("NaN")

    def over(self, grid: Floats) -> Floats:
        """NaN where no sign can be told."""
        values = np.empty((1, len(grid)))
        self.signed.in_doubles([grid if len(grid) > 1 else grid[0], *self.point], values)
        for k in np.flatnonzero(np.isnan(values[0])):
            values[0, k] = self._carefully(grid[k])
        return values[0]  # type: ignore[no-any-return]

    def __call__(self, x: float) -> float:
        """Near a root, where the sign cannot be told, it is 0."""
        value = float(self.over(np.array([x]))[0])
        return value if value == value else 0.0

    def brackets(self, grid: Floats) -> tuple[list[tuple[float, float, bool]], float]:
        """Two points around each root, and whether the function falls there; and its last value."""
        from scipy.optimize import minimize_scalar

        values = self.over(grid)
        grid, values = grid[abs(values) > 0], values[abs(values) > 0]
        require(len(grid) > 2, UNDEFINED)
        points = dict(zip(grid.tolist(), values.tolist(), strict=True))
        for k in np.flatnonzero(nears_zero(values)):
            search = {"method": "bounded", "bounds": grid[[k, k + 2]], "options": {"xatol": grid[k] * 1e-9}}
            turn = float(minimize_scalar(lambda x, side: side * self(x), args=(np.sign(values[k]),), **search).x)
            points[turn] = self(turn)
        order = sorted(x for x in points if points[x])
        pairs = pairwise(order)
        return [(a, b, points[a] > 0) for a, b in pairs if (points[a] > 0) != (points[b] > 0)], float(values[-1])

    def enclosed(self, low: float, high: float) -> tuple[Decimal, Decimal]:
        """Two numbers close around the root, at which the signs are sure. A secant step in Decimals places them."""
        with digits_of(RUNGS[0]):
            root = Decimal(bracketed_root(self, low, high))
            left, right = (self._carefully(root * (1 + way * ROOT_WIDTHS[1])) for way in (-1, 1))
            if left * right < 0:
                root *= 1 + ROOT_WIDTHS[1] * (left + right) / (left - right)
            for width in ROOT_WIDTHS:
                ends = root * (1 - width), root * (1 + width)
                if self._carefully(ends[0]) * self._carefully(ends[1]) < 0:
                    return ends
        raise UndecidedError(TOO_ROUGH)


def wide_grid(low: float, high: float) -> Floats:
    """Fine within three decades of this range, and coarse for twenty more."""
    fine = np.geomspace(low / 1e3, high * 1e3, int(PER_DECADE * math.log10(1e6 * high / low)))
    coarse = 10.0 ** np.array([1, 2, 3, 5, 7, 10, 13, 16, 20])
    return np.concatenate([fine[0] / coarse[::-1], fine, fine[-1] * coarse])


class AtRoot(Closed):
    """The root that `enclosure` gives, or a formula whose first argument is that root."""

    def __init__(self, enclosure: Callable[..., Sequence[Decimal]], formula: Chained | None, least: int = 0) -> None:
        super().__init__(lambda *_: ((), ()), Domain(()), 1)
        self.enclosure, self.of_root, self.least = enclosure, formula, least

    def at(self, *arguments: Any) -> Floats:
        return pointwise(self.first, *arguments)

    def rows(self, columns: Columns, size: int, out: Floats | None = None) -> Floats:
        return each_point(self.exactly, columns, size).reshape(1, size)

    def exactly(self, *point: Number) -> tuple[Number, ...]:
        ends = self.enclosure(*point)
        low, high = (self.of_root.exactly(end, *point)[0] for end in ends) if self.of_root else ends
        with digits_of(RUNGS[0]):
            require(abs(high - low) <= Decimal(ACCURACY) * max(abs(low), self.least), TOO_ROUGH)
            return ((low + high) / 2,)


class SearchedRoots(Roots):
    """`change` has the sign of the drift. With no closed `kappa`, the formula of the `variance` takes that first."""

    def __init__(
        self,
        motion: Motion,
        change: Chained,
        kappa: Chained | None,
        variance: Chained,
        rates: Callable[..., Sequence[float]],
    ) -> None:
        self._settling = lru_cache(maxsize=1)(self._only_stable)
        closed = (kappa, variance) if kappa else (AtRoot(self._settling, None), AtRoot(self._settling, variance))
        super().__init__(motion, Domain(()), *closed)
        self.change, self.rates = change, rates

    def _brackets(self, point: Sequence[float]) -> tuple[Curve, list[tuple[float, float, bool]], float]:
        curve = Curve(self.change, point)
        return curve, *curve.brackets(wide_grid(*scales(self.rates(*point))))

    def _falling(self, point: Sequence[float]) -> tuple[Curve, list[tuple[float, float]]]:
        curve, brackets, far = self._brackets(point)
        require(far < 0, "the queue is unstable: the drift is not negative at a large orbit")
        return curve, [(low, high) for low, high, falls in brackets if falls]

    def _only_stable(self, *point: float) -> tuple[Decimal, Decimal]:
        curve, brackets = self._falling(point)
        require(len(brackets) > 0, "the drift has no positive root: the scaled orbit stays at 0")
        require(len(brackets) == 1, "the drift has several stable roots: see fixed_points")
        return curve.enclosed(*brackets[0])

    def gaussian(self, columns: Columns, size: int, count: int = 2) -> Floats:
        def both(*point: float) -> list[Number]:
            return [one.exactly(*point)[0] for one in self.closed[:count] if one]

        if isinstance(self.closed[0], AtRoot):
            return each_point(both, columns, size).reshape(count, size)
        return super().gaussian(columns, size, count)

    def stable(self, *point: float) -> list[float]:
        """Roughly: a point above each."""
        return [high for _, high in self._falling(point)[1]]

    def brackets(self, columns: Columns, size: int) -> tuple[Floats, Floats, Floats]:
        """None is known without a search."""
        return np.full((2, size), np.nan), np.full((2, size), np.nan), np.full(size, np.nan)

    def every(self, *parameters: Number) -> list[tuple[float, bool]]:
        point = flattened(parameters)[1]
        require(not any(isinstance(one, np.ndarray) for one in point), "fixed_points takes scalar parameters")
        curve, brackets, _ = self._brackets(point)
        return [(float(sum(curve.enclosed(low, high)) / 2), falls) for low, high, falls in brackets]


def nearest_critical(
    change: Chained, allowed: Chained, place: int, raises_load: bool, refusal: str, *point: float
) -> tuple[Decimal, Decimal]:
    """The root of `change` that is nearest to the parameter at `place`, among those that are `allowed`."""
    curve, given = Curve(change, point), point[place]
    brackets = [one for one in curve.brackets(wide_grid(given, given))[0] if one[2] != raises_load]
    for low, high, _ in sorted(brackets, key=lambda one: abs(math.log(one[0] / given) + math.log(one[1] / given))):
        ends = curve.enclosed(low, high)
        with suppress(ValueError):
            allowed.exactly(ends[0], *point)
            return ends
    raise ValueError(refusal)


def searched_limit(parts: Sequence[Chained], *search: Any) -> list[AtRoot]:
    """The critical value, the shape, the rate and 1 - rho, from the formulas of the last three."""
    enclosure = lru_cache(maxsize=1024)(partial(nearest_critical, *search))
    return [AtRoot(enclosure, None), *(AtRoot(enclosure, part, least=k == 0) for k, part in enumerate(parts))]

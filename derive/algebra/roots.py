"""Roots: in closed form up to degree two, and as numbers for any function."""

from collections.abc import Callable
from itertools import pairwise
from math import ceil, log10

import numpy as np
import sympy

from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Formula, Polynomial, Symbol
from orbitq.derive.algebra.tidy import Tidy

_POINTS_A_DECADE = 8


def closed_root(tidy: Tidy, polynomial: Polynomial, symbol: Symbol, *, rising: bool) -> tuple[Formula, Ratio | None]:
    """The root of a linear polynomial, also as a ratio; or that of a quadratic at which it is `rising`."""
    field = tidy.field
    parts = field.lift(polynomial).coefficients(symbol)
    a, b, c = parts[2], parts[1], parts[0]
    if not a:
        return tidy(-c / b), -c / b
    if not rising:
        a, b, c = -a, -b, -c
    radical = tidy.square_root((b**2 - 4 * a * c).top)  # the slope 2 a x + b at the root
    sign = tidy.domain.sign(field, a.top)
    if sign is None and c:
        root = tidy(-2 * c) / (tidy(b) + radical)  # this form holds at a = 0 too
    else:
        sign = sign or 1
        root = (tidy(-sign * b) + sign * radical) / tidy(2 * sign * a)
    return sympy.factor_terms(root), None


def positive_roots(function: Callable[[float], float], low: float, high: float) -> list[tuple[float, bool]]:
    """Each sign change of `function` on (0, infinity), and whether the function rises there.

    The grid is fine from `low` to `high` and coarse outside. Where three values come near zero
    without crossing it, the turning point between them is found, so that close pairs are not missed.
    """
    from scipy.optimize import brentq, minimize_scalar

    fine = np.geomspace(low, high, ceil(_POINTS_A_DECADE * log10(high / low)) + 1)
    below = [low * 10.0**-k for k in (200, 100, 50, 25, 12, 6, 3)]
    grid = [*below, *fine, high * 1e3, high * 1e9, high * 1e25]
    points = [(float(x), function(float(x))) for x in grid if 1e-300 < x < 1e300]
    for (left, before), (_, here), (right, after) in list(zip(points, points[1:], points[2:], strict=False)):
        sign = np.sign(here)
        if 0 < sign * here < 0.999 * min(sign * before, sign * after):
            turn = minimize_scalar(
                lambda x, sign=sign: sign * function(x),
                bounds=(left, right),
                method="bounded",
                options={"xatol": left * 1e-10},
            )
            points.append((float(turn.x), function(turn.x)))
    signed = sorted(point for point in points if abs(point[1]) > 0)
    return [
        (float(brentq(function, left, right, xtol=1e-300, rtol=1e-15, maxiter=2000)), after > 0)
        for (left, before), (right, after) in pairwise(signed)
        if (before > 0) != (after > 0)
    ]

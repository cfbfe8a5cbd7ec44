"""The fixed points of a drift, by Newton's method from several starts in each region."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import brentq

from orbitq.language.errors import NotApplicableError
from orbitq.numerics.references.fluid.averaging import MOST_STATES, Average, FastProcess
from orbitq.numerics.references.fluid.field import Field
from orbitq.numerics.solvers.kernel import Floats

_STARTS_A_DECADE, _MOST_STARTS = 2.5, 24
_MOST_STEPS = 30
ON_SURFACE = 1e-9


def _is_near(x: Floats, other: Floats, tolerance: float) -> bool:
    return bool(abs(x - other).max() <= tolerance * (abs(x).max() + 1e-6))


def newton_step(found: Average) -> Floats:
    tangents = found.process.region.tangents
    return -tangents @ np.linalg.solve(found.jacobian, tangents.T @ found.drift)


def _root(process: FastProcess, x: Floats, most: int, known: list[Floats]) -> Floats | None:
    """None if the steps lead to a known root, or keep leaving the region."""
    region, escapes = process.region, 0
    with suppress(NotApplicableError, np.linalg.LinAlgError):
        for _ in range(_MOST_STEPS):
            step = newton_step(process.rough(x, most))
            if not abs(step).max() < 1e9 * (1 + abs(x).max()):
                return None
            if any(_is_near(x + step, root, 1e-4) and _is_near(x, root, 1e-2) for root in known):
                return None
            if _is_near(x + step, x, 1e-10):
                return x + step
            if not region.holds(x + step, ON_SURFACE):
                step, escapes = step * 0.95 * max(region.reach(x, step), 0), escapes + 1
            if escapes > 8 or not np.isfinite(step).all():
                return None
            x = x + step * min(1, 10 * (abs(x).max() + 1) / (abs(step).max() or 1))
    return None


def _starts(process: FastProcess) -> Iterator[Floats]:
    """Points of all the sizes that the limit's parameters, and their ratios, have."""
    region, huge = process.region, process.huge
    centre, generator = region.centre, np.random.default_rng(0)
    assert centre is not None
    yield centre
    limits = (
        huge.parameters.number(name) / huge.given_size ** huge.scaling.powers.get(name, 0) for name in huge.values
    )
    sizes = [1.0, *(abs(float(limit)) or 1 for limit in limits)]
    low, high = min(sizes) / 10, 10 * max(sizes) / min(sizes)
    count = min(int(_STARTS_A_DECADE * np.log10(high / low)) + 3, _MOST_STARTS)
    for size in np.geomspace(low, high, count if region.tangents.size else 0):
        step = region.projected(size * generator.uniform(0.3, 1, len(centre))) - centre
        reach = region.reach(centre, step)
        yield centre + step * (1 if reach > 1 else reach * generator.uniform(0.05, 1))


def _bracketed(process: FastProcess, points: list[Floats], known: list[Floats]) -> Iterator[Floats]:
    """On a line, a rough root wherever the drift changes sign and none is known."""
    (tangent,), origin = process.region.tangents.T, points[0]

    def along(step: float) -> float:
        return float(tangent @ process.rough(origin + step * tangent, process.few_states).drift)

    for low, high in pairwise(sorted(tangent @ (point - origin) for point in points)):
        with suppress(NotApplicableError):
            if not any(low <= tangent @ (root - origin) <= high for root in known) and along(low) * along(high) < 0:
                yield origin + tangent * brentq(along, low, high, rtol=1e-6, disp=False)


def _roots_in(process: FastProcess) -> list[Floats]:
    roots: list[Floats] = []

    def search_from(start: Floats) -> None:
        root = _root(process, start, process.few_states, roots)
        if root is not None and not any(_is_near(root, other, 1e-7) for other in roots):
            roots.append(root)

    for start in (starts := list(_starts(process))):
        search_from(start)
    for start in _bracketed(process, starts, roots) if len(process.region.tangents.T) == 1 else ():
        search_from(start)
    for one, other in list(combinations(roots, 2))[:6]:
        for share in (0.2, 0.5, 0.8):
            search_from(one + share * (other - one))
    return roots


def fixed_points(field: Field) -> list[Average]:
    """A point on a border is listed once."""
    found: list[Average] = []
    for process in field.processes:
        for rough in _roots_in(process):
            with suppress(NotApplicableError):
                if field.can_leave(process, rough):
                    continue
                process.at(rough)
                x = _root(process, rough, MOST_STATES, [])
                if x is None or not process.region.holds(x, ON_SURFACE):
                    continue
                if not any(_is_near(x, other.x, 1e-7) for other in found):
                    found.append(process.at(np.where(abs(x) < 1e-14 * abs(x).max() + 1e-18, 0, x)))
    return found

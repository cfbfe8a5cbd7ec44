"""Check the limits of several counters, and of a large system: the exact solver must tend to them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import combinations
from math import ceil, gcd
from typing import TypeAlias

import mpmath
import numpy as np

from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.stages import Stages
from orbitq.language.errors import NotApplicableError, OrbitqError
from orbitq.language.expressions.evaluate import precise
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, sizing_parameters
from orbitq.language.scaling import Scaling, scaling_of
from orbitq.numerics.references.convergence import Check
from orbitq.numerics.references.extrapolation import extrapolate
from orbitq.numerics.references.fluid.collapse import CollapseReference
from orbitq.numerics.references.fluid.limit import FluidReference
from orbitq.numerics.solvers.kernel import Floats
from orbitq.numerics.solvers.solution import Solution

Solve: TypeAlias = Callable[[Model, Parameters], Solution]
"""The exact solver, within a budget of states."""

_MOST_SIZES = 12
_GROWTH = Fraction(4, 3)
_GAPS = tuple(Fraction(k, 100) for k in (60, 50, 40, 32, 25, 20, 15, 11, 8, 6, 4))


def _moments(model: Model, parameters: Parameters, solve: Solve, counts: Sequence[str]) -> tuple[Floats, Floats]:
    """The mean and the variance of each count."""
    asked = {f"#{power}:{k}": f"E(({count})^{power})" for power in (1, 2) for k, count in enumerate(counts)}
    measures = solve(model.with_measures(asked), parameters).measures
    means, squares = np.array([measures[name] for name in asked], float).reshape(2, -1)
    return means, squares - means**2


def _differ(claim: Floats, reference: Callable[[], Sequence[Floats]]) -> Callable[[], bool]:
    """Whether the numerical limit can be found, and has no such values."""

    def differ() -> bool:
        try:
            others = reference()
        except OrbitqError:
            return False
        return bool(others) and not any(np.allclose(claim, other, rtol=1e-4, atol=1e-9) for other in others)

    return cache(differ)


def _sizes(model: Model, parameters: Parameters, scaling: Scaling, first: float) -> Iterator[Fraction]:
    """From about `first` up, the sizes at which every count stays whole."""
    counts = [parameters.number(name) for name in sizing_parameters(model) if scaling.powers.get(name, 0) > 0]
    divisor = gcd(*(count for count in counts if isinstance(count, int)))
    unit = Fraction(scaling.size(parameters)) / divisor if divisor else Fraction(f"{first / 4:.2g}")
    multiple = ceil(first / unit)
    for _ in range(_MOST_SIZES):
        yield multiple * unit
        multiple = ceil(multiple * _GROWTH)


def fluid_check(stages: Stages, limit: str, solve: Solve) -> Check | None:
    """The sums of two variables bring their covariance in. What is zero in the limit is left out."""
    try:
        points = stages.fluid(limit).fixed_points
    except NotApplicableError:
        return None
    if points is None:
        return None
    stable = [point for point in points if point.stable]
    if len(stable) != 1 or stable[0].covariance is None:
        kink = next((point.kink for point in points if point.kink and point.covariance is None), None)
        why = f"the drift has {len(stable) or 'no'} stable fixed points at these values"
        return Check(limit, "inconclusive", f"the fixed point is on the kink {kink}" if kink else why)
    model, parameters = stages.model, stages.parameters
    scaling, x, covariance = scaling_of(model, parameters, limit), np.array(stable[0].x), np.array(stable[0].covariance)
    groups = [*combinations(scaling.variables, 1), *combinations(scaling.variables, 2)]
    weights = np.array([[name in group for name in scaling.variables] for group in groups], float)

    def listed(x: Floats, covariance: Floats) -> Floats:
        return np.concatenate([weights @ x, np.diag(weights @ covariance @ weights.T)])

    claim = listed(x, covariance)
    is_kept, is_inside = claim > 1e-9 * claim.max(), x > 1e-9 * x.max()
    if not is_inside.any():
        return Check(limit, "inconclusive", "the fixed point is at zero")

    def scaled_moments(small: Fraction) -> Floats:
        grown = scaling.grown(parameters, 1 / (small * scaling.size(parameters)))
        found = _moments(model, grown, solve, [" + ".join(group) for group in groups])
        return np.asarray(np.concatenate(found)[is_kept] * float(small))

    def reference() -> list[Floats]:
        found = FluidReference(model, parameters, limit).equilibria
        return [listed(point.centre, point.spread) for point in found if point.stable]

    # Start where each variable is clear of zero by a deviation and a half, and of each kink by three.
    first = float((np.maximum(2 * np.diag(covariance), x)[is_inside] / x[is_inside] ** 2).max())
    with suppress(OrbitqError):
        distances = FluidReference(model, parameters, limit).kinks_near(x, covariance).values()
        first = max([first, *(float(scaling.size(parameters)) * (3 / max(far, 1e-3)) ** 2 for far in distances)])
    steps = (1 / size for size in _sizes(model, parameters, scaling, first))
    small = f"1/{scaling.parameter}" if limit == "large_system" else scaling.parameter
    return extrapolate(limit, small, steps, scaled_moments, claim[is_kept], _differ(claim, reference))


def collapse_check(stages: Stages, reference: Callable[[], CollapseReference], solve: Solve) -> Check | None:
    """The mean and the variance of the sum of the counters that grow, and the mean of each."""
    limit = stages.heavy_load
    if (name := limit.parameter) is None:
        return None
    if limit.total_values is None or limit.total_values.shape <= 0:
        return Check("heavy_load", "inconclusive", "no gamma limit was found at these values")
    critical, shape, rate, _ = limit.total_values
    at_critical = {key: precise(value) for key, value in stages.at({name: Fraction(critical)}).values.items()}
    formulas = {key: share for key, share in (limit.shares or {}).items() if share is not None}
    shares = {key: float(mpmath.re(numeric(share, at_critical, {}))) for key, share in formulas.items()}
    growing = [key for key, share in shares.items() if share > 1e-9]
    total = " + ".join(key for key in stages.model.open_ended if key in growing or key not in shares)
    claim = np.array([critical, shape / rate**2, shape / rate, *(shape / rate * shares[key] for key in growing)])

    def scaled_moments(gap: Fraction) -> Floats:
        value = Fraction(f"{critical * (1 - gap if limit.raises_load else 1 / (1 - gap)):.12g}")
        means, variances = _moments(stages.model, stages.at({name: value}), solve, [total, *growing])
        return np.array([variances[0] * gap**2, *(means * float(gap))], float)

    def numerical() -> list[Floats]:
        true = reference()
        means = (true.shape / true.total_rate * share for share in (1, *(true.shares[key] for key in growing)))
        return [np.array([true.critical, true.shape / true.total_rate**2, *means], float)]

    return extrapolate("heavy_load", "1 - rho", _GAPS, scaled_moments, claim[1:], _differ(claim, numerical))

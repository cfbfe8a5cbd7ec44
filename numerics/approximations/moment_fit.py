"""A law on 0, 1, ... from four cumulants: the richest of a family of negative binomial laws that fits them."""

from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np

from orbitq.numerics.approximations.discrete import DiscreteLaw


def resummed(series: Sequence[Sequence[Any]]) -> list[Any]:
    """The sums of divergent series from their first four terms.

    The third terms are damped as if the rest alternated geometrically. The ratio is that of the fourth
    terms to the third, pooled over the series, so that the cumulants stay consistent with each other.
    """
    third, fourth = (sum(abs(terms[k] / terms[1]) for terms in series if terms[1]) for k in (2, 3))
    return [terms[0] + terms[1] + terms[2] / (1 + (fourth / third if third else 0)) for terms in series]


def fitted_law(cumulants: Sequence[Any], place: str) -> DiscreteLaw:
    """The first that exists of:

    1. a mixture of two negative binomial laws of one scale, on four cumulants;
    2. one such law with extra or less mass at zero, on three;
    3. one such law, on two;
    4. the Gaussian law, rounded, where the variance is not above the mean.
    """
    from scipy import stats

    fit, (k1, k2, *_) = _fit(cumulants), cumulants
    if fit is None:
        normal = stats.norm(float(k1), float(k2) ** 0.5)
        return DiscreteLaw.from_pmf(lambda i: normal.sf(np.where(i > 0, i - 0.5, -np.inf)) - normal.sf(i + 0.5), place)
    scale, parts = fit

    def pmf(levels: Any) -> Any:
        each = (
            float(w) * (stats.nbinom.pmf(levels, float(r), float(1 / (1 + scale))) if r else levels == 0)
            for w, r in parts
        )
        return sum(each)

    return DiscreteLaw.from_pmf(pmf, place)


Fit = tuple[Any, list[tuple[Any, Any]]] | None
"""The scale t, and the weight and the shape r of each part. A part's n-th factorial moment is `rf(r, n) t^n`."""


def _fit(cumulants: Sequence[Any]) -> Fit:
    with mpmath.workdps(120):
        k1, k2, k3, k4 = map(mpmath.mpf, cumulants)
        raw = [
            1,
            k1,
            k2 + k1**2,
            k3 + 3 * k1 * k2 + k1**3,
            k4 + 4 * k1 * k3 + 3 * k2**2 + 6 * k1**2 * k2 + k1**4,
        ]
        falling = [mpmath.fsum(mpmath.stirling1(n, k) * raw[k] for k in range(n + 1)) for n in range(5)]
        return (_two_laws(falling) or _zero_modified(falling) or _one_law(falling)) if k2 > k1 * (1 + 1e-9) else None


def fitted_mass(cumulants: Sequence[Any], level: int) -> Any:
    """The mass of `fitted_law` at one level, in mpmath. SciPy loses digits at a huge shape."""
    if (fit := _fit(cumulants)) is None:
        mean, deviation = cumulants[0], mpmath.sqrt(cumulants[1])
        return mpmath.ncdf(level + 0.5, mean, deviation) - (level > 0) * mpmath.ncdf(level - 0.5, mean, deviation)
    scale, parts = fit
    common = (scale / (1 + scale)) ** level / mpmath.factorial(level)
    return common * mpmath.fsum(weight * mpmath.rf(shape, level) * (1 + scale) ** -shape for weight, shape in parts)


def _one_law(f: list[Any]) -> Fit:
    scale = f[2] / f[1] - f[1]
    return scale, [(1, f[1] / scale)]


def _zero_modified(f: list[Any]) -> Fit:
    scale = f[3] / f[2] - f[2] / f[1]
    shape = f[2] / f[1] / scale - 1 if scale > 0 else 0
    if shape <= 0:
        return None
    weight = f[1] / (shape * scale)
    return (scale, [(weight, shape), (1 - weight, 0)]) if weight * (1 - (1 + scale) ** -shape) <= 1 else None


def _two_laws(f: list[Any]) -> Fit:
    """At each scale f gives the shape's moments; where their Hankel matrix is singular, they are of two points."""

    def moments(scale: Any) -> list[Any]:
        return [
            mpmath.fsum((-1) ** (n - k) * mpmath.stirling2(n, k) * f[k] / scale**k for k in range(n + 1))
            for n in range(5)
        ]

    def is_short(scale: Any) -> bool:
        m = moments(scale)
        return bool(m[2] > m[1] ** 2 and (m[2] - m[1] ** 2) * (m[4] - m[2] ** 2) > (m[3] - m[1] * m[2]) ** 2)

    high = f[2] / f[1] - f[1]
    low = high / 10**9
    if not is_short(low):
        return None
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if is_short(middle) else (low, middle)
    _, m1, m2, m3, _ = moments(low)
    centre = (m3 - m1 * m2) / (m2 - m1**2) / 2
    reach = mpmath.sqrt((centre - m1) ** 2 + m2 - m1**2)
    weight = (m1 - centre + reach) / (2 * reach)
    return (low, [(weight, centre + reach), (1 - weight, centre - reach)]) if centre > reach else None

"""Laws of counts as arrays, by products of positive numbers. They are in doubles or in mpmath, as their mean is."""

import mpmath
import numpy as np

from orbitq.language.expressions.evaluate import Real
from orbitq.language.kinds import Array, Scalar


def like(model: Scalar, value: Real) -> Scalar:
    """The value in the arithmetic of `model`."""
    return float(value) if isinstance(model, float) else +value


def whole_numbers(model: Scalar, first: int, end: int) -> Array:
    return np.arange(first, end).astype(float if isinstance(model, float) else object)


def by_ratios(ratios: Array, peak: Scalar) -> Array:
    """The sequence with these falling ratios between neighbours, and this greatest term."""
    mode = int((ratios > 1).sum())
    return np.concatenate([np.cumprod(1 / ratios[:mode][::-1])[::-1], [1], np.cumprod(ratios[mode:])]) * peak


def poisson(mean: Scalar, end: int, first: int = 0) -> Array:
    """The probabilities of the counts from `first` and below `end`."""
    ratios = np.divide(mean, whole_numbers(mean, first + 1, end))
    if first <= (reach := poisson_reach(mean))[0] and end >= reach[1]:
        terms = by_ratios(ratios, 1)
        return terms / terms.sum()
    mode = first + int((ratios > 1).sum())
    with mpmath.extradps(15):
        peak = mpmath.mpf(mean) ** mode * mpmath.exp(-mean) / mpmath.factorial(mode)
    return by_ratios(ratios, like(mean, peak))


def poisson_reach(mean: Scalar) -> tuple[int, int]:
    """The counts outside this range have no weight, even beside the square of the working precision."""
    depth = 1.5 * mpmath.mp.prec
    spread = (2 * depth * float(mean)) ** 0.5
    return max(int(float(mean) - spread), 0), int(float(mean) + spread + depth)


def sums_from(terms: Array) -> Array:
    """For each term, its sum with all that follow."""
    return np.cumsum(terms[::-1])[::-1]

"""A law on 0, 1, ... from four cumulants: the richest of a family of negative binomial laws that fits them."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from orbitq.codegen.runtime.numbers import Floats, Number, sqrt

Fit: TypeAlias = tuple[Number, list[tuple[Number, Number]]]
"""The scale t, and the weight and the shape r of each part. A part's mean is r t."""


def damped_sums(series: Sequence[Sequence[Number]]) -> list[Number]:
    """Two terms of each series, and the third damped by the ratio of the fourth terms to the third."""
    sizes = [(terms, max(map(abs, terms[:3]))) for terms in series]
    live = [terms for terms, size in sizes if abs(terms[1]) * 10 ** (14 if isinstance(size, float) else 60) > size]
    third, fourth = (sum(abs(terms[k] / terms[1]) for terms in live) for k in (2, 3))
    return [terms[0] + terms[1] + terms[2] / (1 + (fourth / third if third else 0)) for terms in series]


def two_laws(g1: Number, g2: Number, g3: Number, g4: Number) -> Fit | None:
    """At each scale the factorial cumulants g give those of the shape. One scale makes them those of two points."""

    def of_shape(t: Number) -> tuple[Number, Number, bool]:
        c2, c3 = g2 - g1 * t, g3 - t * (3 * g2 - g1 * t)
        c4 = g4 - t * (6 * g3 - t * (7 * g2 - g1 * t))
        return c2, c3, c2 > 0 and c2 * (c4 + 2 * c2 * c2) > c3 * c3

    high = g2 / g1
    low = high / 10**9
    if not of_shape(low)[2]:
        return None
    for _ in range(100):
        middle = (low + high) / 2
        if not low < middle < high:
            break
        low, high = (middle, high) if of_shape(middle)[2] else (low, middle)
    c2, c3, _ = of_shape(low)
    lean = c3 / (2 * c2)
    centre, reach = g1 + lean, sqrt(lean * lean + c2)
    rarer = c2 / (2 * reach * (reach + abs(lean)))
    weights = (rarer, 1 - rarer) if lean > 0 else (1 - rarer, rarer)
    if not centre > reach:
        return None
    return low, [(weights[0], (centre + reach) / low), (weights[1], (centre - reach) / low)]


def zero_modified(g1: Number, g2: Number, g3: Number) -> Fit | None:
    scale = (g3 + g1 * g2 - g2 * g2 / g1) / (g2 + g1 * g1)
    shape = (g2 / g1 + g1) / scale - 1 if scale > 0 else 0
    if shape <= 0:
        return None
    weight = g1 / (shape * scale)
    return (scale, [(weight, shape), (1 - weight, 0)]) if weight * (1 - (1 + scale) ** -shape) <= 1 else None


def stirling_error(x: Number) -> Number:
    """log Gamma(x + 1), less Stirling's formula."""
    from scipy.special import gammaln

    square = 1 / (x * x + 1e-300)
    series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))) / x
    return np.where(x < 15, gammaln(x + 1) - (x + 0.5) * np.log(x) + x - math.log(2 * math.pi) / 2, series)


def negative_binomial(levels: Floats, shape: float, scale: float) -> Number:
    """By Loader's (2000) saddle-point form, in which no large logarithms cancel."""
    if shape <= 0:
        return levels == 0
    i = np.maximum(levels, 1)
    n, excess = shape + i, (shape * scale - i) / (1 + scale)
    with np.errstate(all="ignore"):
        of_level = np.where(2 * excess > -i, np.log1p(excess / i), np.log(n / i * (scale / (1 + scale))))
        of_shape = np.where(2 * excess < shape, np.log1p(-excess / shape), np.log(n / (shape * (1 + scale))))
        errors = stirling_error(np.concatenate([n, i, [shape]]))
    exponent = i * of_level + shape * of_shape + errors[: len(i)] - errors[len(i) : -1] - errors[-1]
    mass = np.exp(exponent) * np.sqrt(shape / n / (2 * math.pi * i))
    return np.where(levels > 0, mass, math.exp(-shape * math.log1p(scale)))


def fitted_mass(levels: Floats, cumulants: Sequence[Number]) -> Floats:
    """The first that exists of a mixture of two negative binomial laws with one scale, one such law with more or
    less mass at zero, and a plain one. Where the variance is not above the mean, it is the rounded Gaussian law.
    """
    from scipy.special import ndtr

    k1, k2, k3, k4 = cumulants
    if not (k2 - k1) * 10**9 > k1:
        mean, deviation = float(k1), math.sqrt(k2)
        from_level = np.where(levels > 0, ndtr((mean - levels + 0.5) / deviation), 1)
        return from_level - ndtr((mean - levels - 0.5) / deviation)  # type: ignore[no-any-return]
    g2, g3, g4 = k2 - k1, k3 - 3 * k2 + 2 * k1, k4 - 6 * k3 + 11 * k2 - 6 * k1
    scale, parts = two_laws(k1, g2, g3, g4) or zero_modified(k1, g2, g3) or (g2 / k1, [(1, k1 * k1 / g2)])
    masses = (float(weight) * negative_binomial(levels, float(shape), float(scale)) for weight, shape in parts)
    return sum(masses, 0 * levels)

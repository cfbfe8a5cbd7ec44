"""The work of `Expansion` in doubles as loops, for Numba to compile."""

import numpy as np
from numpy.typing import NDArray

from orbitq.codegen.runtime.band import accumulate_band, reduce_to_likeliest
from orbitq.codegen.runtime.numbers import Floats
from orbitq.codegen.runtime.series import ORDERS, WIDTH


def invert_by_band(moves: NDArray[np.intp], rates: Floats, band: Floats, law: Floats, inverse: Floats) -> bool:
    """Fill `law`, and `inverse`, which starts as the identity. `rates` are by move. False if doubles fall short."""
    total = np.empty(len(law))
    root, is_found = reduce_to_likeliest(moves, rates, band, total, law, 0)
    for t in range(len(law) if is_found else 0):
        accumulate_band(band, total, inverse[t], root, band.shape[1] // 2)
    return is_found


def inner_product(one: Floats, other: Floats) -> float:
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for k in range(len(source)):
        target[k] += factor * source[k]


def combine_moments(
    span: NDArray[np.intp], terms: NDArray[np.intp], weights: Floats, m: Floats, combined: Floats
) -> None:
    """A term is a kind and a moment. `combined` has a stretch of phases for each kind."""
    size = m.shape[1]
    combined.fill(0.0)
    for k in range(span[0], span[1]):
        for s in range(size):
            combined[terms[k, 0] * size + s] += weights[k] * m[terms[k, 1], s]


def moments_by_loops(
    spans: NDArray[np.intp],
    terms: NDArray[np.intp],
    weights: Floats,
    entries: NDArray[np.intp],
    rates: Floats,
    leaving: Floats,
    law: Floats,
    inverse: Floats,
    m: Floats,
) -> None:
    """Fill `m`, which starts at 0. `spans[is_summed, n, j]` has the first and the end of that equation's terms."""
    size = len(law)
    combined, source, law_slope = np.empty(len(leaving)), np.empty(size), np.empty(size)

    def deviation(n: int, j: int, found: Floats) -> None:
        combine_moments(spans[0, n, j], terms, weights, m, combined)
        source.fill(0.0)
        for e in range(len(rates)):
            source[entries[1, e]] += combined[entries[0, e]] * rates[e]
        for t in range(size):
            found[t] = inner_product(inverse[t], source)

    def summed(n: int, j: int) -> float:
        combine_moments(spans[1, n, j], terms, weights, m, combined)
        return inner_product(combined, leaving)

    add_scaled(m[WIDTH + 2], 1.0, law)
    deviation(1, 1, law_slope)
    add_scaled(m[WIDTH + 1], 1.0, law_slope)
    slope = summed(2, 2) / 2
    m.fill(0.0)
    add_scaled(m[0], 1.0, law)
    for j in range(1, ORDERS + 1):
        for n in range(2 * j, max(2 * j - 9, 0), -1):
            deviation(n - 1, j, m[j * WIDTH + n - 1])
            multiple = -summed(n, j + 1) / (slope * n)
            add_scaled(m[j * WIDTH + n], multiple, law)
            add_scaled(m[j * WIDTH + n - 1], multiple, law_slope)

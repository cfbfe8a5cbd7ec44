"""a(x) and b(x) at very many x for one set of parameters, from polynomials through a few eliminations.

An octave of x has 16 panels, so the leading bits of a float name its panel, and the others its place there.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from orbitq.codegen.runtime.numbers import Floats, Number

PANEL_DEGREE, PLACE_BITS = 10, 48
PIECE = 12_000
MANY = 4000
"""Fewer points than this are not worth a table."""

Reader: TypeAlias = Callable[[Floats, int, Floats, Floats], None]
"""A compiled `read_table`."""


@cache
def chebyshev_nodes(degree: int) -> tuple[Floats, Number]:
    """Points from -1 to 1, and the matrix that takes values there to Chebyshev coefficients."""
    nodes = chebyshev.chebpts2(degree + 1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, degree)).T


@cache
def to_powers() -> Floats:
    """Takes Chebyshev coefficients to those of powers."""
    rows = [chebyshev.cheb2poly(row) for row in np.eye(PANEL_DEGREE + 1)]
    return np.array([np.pad(row, (0, PANEL_DEGREE + 1 - len(row))) for row in rows])


def panel_table(compute: Callable[[Floats], Floats], x: Floats) -> tuple[int, Floats]:
    """The first panel, and the coefficients by panel, output and power. `compute` gives the traffic, a and b.

    They are NaN in a panel that has too few points to repay them, or whose series has not died away.
    The first and the last are such, and stand for all that lie beyond.
    """
    stride = max(len(x) // 50_000, 1) | 1
    sample = x[::stride]
    panels = sample[(sample > 1e-200) & (sample < 1e200)].view(np.int64) >> PLACE_BITS
    first = int(panels.min()) - 1 if len(panels) else 0
    counts = np.bincount(panels - first, minlength=1)
    table = np.full((len(counts) + 1, 2, PANEL_DEGREE + 1), np.nan)
    used = np.flatnonzero(counts * stride > 2 * PANEL_DEGREE)
    low, high = (((used + first + k) << PLACE_BITS).view(float)[:, None] for k in (0, 1))
    nodes, transform = chebyshev_nodes(PANEL_DEGREE)
    at = (low + high) / 2 + (high - low) / 2 * nodes
    traffic, a, b = compute(at.ravel()).reshape(3, *at.shape)
    values = np.stack([a, b], axis=1)
    middle = values[..., [PANEL_DEGREE // 2]]
    series = (values - middle) @ transform
    scales = np.stack([np.minimum(traffic, abs(a) + b), b], axis=1).min(axis=2)
    is_settled = (abs(series[..., -2:]).sum(axis=2) <= 3e-14 * scales).all(axis=1)
    powers = series @ to_powers()
    powers[..., :1] += middle
    table[used[is_settled]] = powers[is_settled]
    return first, table


def read_table(x: Floats, first: int, table: Floats, values: Floats) -> None:
    """Horner's rule in each point's panel, for both outputs."""
    by_power = np.ascontiguousarray(table.transpose(1, 2, 0))
    for start in range(0, len(x), PIECE):
        bits = x[start : start + PIECE].view(np.int64)
        panel = ((bits >> PLACE_BITS) - first).clip(0, len(table) - 1)
        place = (bits & (2**PLACE_BITS - 1)) * 2.0 ** (1 - PLACE_BITS) - 1
        for row, coefficients in zip(values[:, start : start + PIECE], by_power, strict=True):
            coefficients[-1].take(panel, out=row, mode="wrap")
            for coefficient in coefficients[-2::-1]:
                row *= place
                row += coefficient.take(panel, mode="wrap")


def read_table_by_points(x: Floats, first: int, table: Floats, values: Floats) -> None:
    """The same as loops, for Numba to compile."""
    bits = x.view(np.int64)
    for k in range(len(x)):
        panel = min(max((bits[k] >> PLACE_BITS) - first, 0), len(table) - 1)
        place = (bits[k] & ((1 << PLACE_BITS) - 1)) * (2.0 / (1 << PLACE_BITS)) - 1
        a = b = 0.0
        for power in range(PANEL_DEGREE, -1, -1):
            a, b = a * place + table[panel, 0, power], b * place + table[panel, 1, power]
        values[0, k], values[1, k] = a, b

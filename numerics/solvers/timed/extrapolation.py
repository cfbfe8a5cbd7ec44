"""The limit of a sum, from its values at cutoffs that double."""

from collections.abc import Iterator, Sequence
from math import inf, nan

import numpy as np

from orbitq.numerics.solvers.kernel import Floats

_SAFETY = 4


def limit_of(sums: Floats, shapes: Sequence[Floats], noise: float) -> tuple[float, float]:
    """The limit and its error; NaN if the sums do not settle. `noise` is their relative rounding.

    What each sum lacks is taken to be a combination of `shapes`, the greatest first, and then of unknown powers.
    The error of an estimate comes from its changes over the last three cutoffs.
    """
    best, floor = (nan, inf), noise * float(abs(sums).max())
    for k, (estimates, growth) in enumerate(_without(sums, shapes)):
        for column in _accelerated(estimates):
            earlier, later = abs(np.diff(column[-3:]))
            if max(earlier, later) <= floor * growth:
                error = _SAFETY * floor * growth
            elif later < 0.9 * earlier and (k or not shapes or column is not estimates):
                error = _SAFETY * (max(later * earlier / (earlier - later), earlier / 4) + floor * growth)
            else:
                continue
            if error < best[1]:
                best = float(column[-1]), float(error)
    return best


def _without(sums: Floats, shapes: Sequence[Floats]) -> Iterator[tuple[Floats, float]]:
    """With one more shape eliminated each time, and the factor by which that has raised the rounding."""
    growth = 1.0
    yield sums, growth
    while shapes and np.isfinite(shapes[0]).all() and np.diff(shapes[0]).all():
        weights = shapes[0][1:] / np.diff(shapes[0])
        sums, *shapes = (row[1:] - weights * np.diff(row) for row in (sums, *shapes[1:]))
        growth *= 1 + 2 * float(abs(weights[-1:]).sum())
        yield sums, growth


def _accelerated(sums: Floats) -> Iterator[Floats]:
    """The sequence, and Aitken's transforms of it while it converges."""
    while len(sums) >= 3:
        yield sums
        steps = np.diff(sums)
        with np.errstate(all="ignore"):
            ratios = steps[1:] / steps[:-1]
            sums = np.where(abs(ratios) < 0.99, sums[2:] + steps[1:] * ratios / (1 - ratios), nan)

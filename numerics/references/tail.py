"""The tail `P(i) ~ C i^(s - 1) z^-i`, fitted to the exact law where that is near 1e-200."""

from math import exp, log

import mpmath
import numpy as np

from orbitq.language.errors import NotApplicableError
from orbitq.numerics.references.value import Value
from orbitq.numerics.solvers.kernel import Floats

_SMALLEST = 1e-200
_TERMS = 4
_UNSETTLED = 0.01
"""Fits whose shapes differ by more than this share may all be far from the truth."""
_FEWEST_LEVELS = 150
"""A law that falls faster than this has not reached its tail, though a fit to it may look settled."""


def _no_tail() -> NotApplicableError:
    return NotApplicableError("reference", "the exact law does not fall smoothly enough to show its tail", "")


def far_level(pmf: Floats) -> int:
    """About where a law that goes on falling as this one does becomes too small to use."""
    last = np.flatnonzero(pmf > _SMALLEST)[-1]
    before = last - 1 - last // 5
    if before < 0 or not pmf[before] > pmf[last]:
        raise _no_tail()
    return int(last + (last - before) * log(pmf[last] / _SMALLEST) / log(pmf[before] / pmf[last]))


def fitted_tail(pmf: Floats, onset: float, barrier: float) -> tuple[Value, Value, Value]:
    """z, s and C. Their errors show in fits with fewer terms in 1/i, and on other levels.

    The tail sets in only past the `onset`, and only once z can be told from a further singularity at `barrier`.
    """
    last = int(np.flatnonzero(pmf > _SMALLEST)[-1])
    if last < _FEWEST_LEVELS + 3 * onset:
        raise _no_tail()

    def fit(top: int, terms: int) -> tuple[float, float, float]:
        levels = sorted({round(level) for level in np.linspace(top / 2, top, terms + 3)})
        if len(levels) < terms + 3 or not levels[0] or not pmf[levels].all():
            raise _no_tail()
        with mpmath.workdps(40):
            rows = [[-i, mpmath.log(i), *((mpmath.mpf(top) / i) ** n for n in range(terms + 1))] for i in levels]
            decay, excess, scale, *_ = mpmath.lu_solve(rows, [mpmath.log(pmf[i]) for i in levels])
            return float(mpmath.exp(decay)), float(excess + 1), float(scale)

    best, *others = np.array([fit(last, _TERMS), fit(last, _TERMS - 1), fit(last * 4 // 5, _TERMS)])
    if not 1 < best[0] < barrier * exp(-60 / last):
        raise _no_tail()
    errors = abs(np.array(others) - best).sum(axis=0) + 1e-8 * np.maximum(abs(best), 1)
    if errors[1] > _UNSETTLED * max(abs(best[1]), 1):
        raise _no_tail()
    base, shape, constant = mpmath.mpf(best[0]), mpmath.mpf(best[1]), mpmath.exp(best[2])
    return (
        Value(base, errors[0]),
        Value(shape, errors[1]),
        Value(constant, constant * mpmath.expm1(10 * errors[2]) / 10),
    )

"""Choose between elimination and iteration. The cost of elimination grows with the region's cross-section."""

import numpy as np
from scipy.sparse import csr_matrix

from orbitq.numerics.solvers.counters.direct import Law, solve_directly
from orbitq.numerics.solvers.kernel import Floats

_QUICK_SECTION, _AFFORDABLE_SECTION, _AFFORDABLE_SIZE = 330, 1_500, 600_000
_FLAT_SECTION, _FLAT_SIZE = 700, 1_500_000


def section(points: Floats) -> float:
    """The mean count of states at one level of the longest axis. `points` has a column for each state."""
    return float(points.shape[1] / (np.ptp(points, axis=1).max() + 1))


def can_eliminate(size: float, across: float) -> bool:
    return across <= _AFFORDABLE_SECTION and size <= (_FLAT_SIZE if across**2 <= 2 * size else _AFFORDABLE_SIZE)


def is_quick_to_eliminate(size: float, across: float) -> bool:
    """A flat region, as of two counters, is about as long as it is across or longer, and fills in little."""
    widest = _FLAT_SECTION if across**2 <= 2 * size else _QUICK_SECTION
    return size <= 3_000 or (across <= widest and can_eliminate(size, across))


def stationary_law(rates: csr_matrix, guess: Floats, across: float, tolerance: float) -> Law:
    """`guess` is positive, `across` is the section, and `tolerance` is relative to each probability."""
    if not is_quick_to_eliminate(len(guess), across):
        from orbitq.numerics.solvers.counters.multilevel import solve_by_levels

        has_fallback = can_eliminate(len(guess), across)
        law = solve_by_levels(rates, guess, tolerance, patience=5 if has_fallback else 10)
        if law.error.sum() <= max(2 * tolerance, 1e-9) or not has_fallback:
            return law
        guess = law.mass
    return solve_directly(rates, guess.argmax(0, keepdims=True))

"""Choose between elimination and iteration."""

from scipy.sparse import csr_matrix

from orbitq.numerics.solvers.counters.direct import Law, solve_directly
from orbitq.numerics.solvers.kernel import Floats

_ELIMINATED = {1: 10**7, 2: 30_000, 3: 5_000}
"""The most states at which elimination is the quicker, by the number of axes."""
_AFFORDABLE = {1: 10**7, 2: 600_000, 3: 40_000}


def can_eliminate(size: int, axes: int) -> bool:
    return size <= _AFFORDABLE.get(axes, 15_000)


def stationary_law(rates: csr_matrix, guess: Floats, axes: int, tolerance: float) -> Law:
    """`guess` is positive, and `tolerance` is relative to each probability."""
    if len(guess) > _ELIMINATED.get(axes, 3_000):
        from orbitq.numerics.solvers.counters.multilevel import solve_by_levels

        law = solve_by_levels(rates, guess, tolerance)
        if law.error.sum() <= max(tolerance, 1e-9) or not can_eliminate(len(guess), axes):
            return law
        guess = law.mass
    return solve_directly(rates, guess.argmax(keepdims=True))

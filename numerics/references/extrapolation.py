"""Follow the exact solver toward a limit in short steps, for models that soon grow too large to solve."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from orbitq.language.errors import OrbitqError
from orbitq.numerics.references.convergence import Check
from orbitq.numerics.solvers.kernel import Floats

_AGREEMENT = 1e-3
_MOST_POINTS = 6


def _at_zero(steps: Sequence[float], rows: Sequence[Floats]) -> Floats:
    """The value of the polynomial through the rows."""
    return np.asarray(np.linalg.solve(np.vander(np.divide(steps, steps[0]), increasing=True), rows)[0])


def extrapolate(
    name: str,
    small: str,
    steps: Iterable[Fraction],
    moments: Callable[[Fraction], Floats],
    claim: Floats,
    is_doubted: Callable[[], bool],
) -> Check:
    """Extrapolate the last few `moments` to a step of zero, until they agree with the `claim` or the solver stops.

    At such sizes a threshold or a kink can make them settle far from their limit. So the claim disagrees only if they
    settle elsewhere, and it `is_doubted` on other grounds too.
    """
    taken, rows, limits = list[float](), list[Floats](), list[Floats]()
    gap, obstacle = float("inf"), "the approach to the limit is too slow to tell"
    for step in steps:
        try:
            rows.append(moments(step) / claim)
        except OrbitqError as error:
            obstacle = f"the exact solver stopped at {small} = {float(step):.2g}: {error.cause}"
            break
        taken.append(float(step))
        if len(rows) > 1:
            counts = range(1, min(len(rows), _MOST_POINTS) + 1)
            estimates = [_at_zero(taken[-count:], rows[-count:]) for count in counts]
            limits.append(estimates[-1])
            gap = min(float(abs(estimate - 1).max()) for estimate in estimates)
            path = f"as {small} shrinks from {taken[0]:.2g} to {taken[-1]:.2g}"
            if gap < _AGREEMENT:
                return Check(name, "agrees", f"to {gap:.0e} in means and variances, {path}", gap)
            moves = [abs(after - before).max() for before, after in pairwise(limits[-3:])]
            if len(moves) == 2 and max(moves) < gap / 30 and is_doubted():
                k = int(abs(limits[-1] - 1).argmax())
                found = f"a scaled moment tends to {limits[-1][k] * claim[k]:.5g}, but the formulas give {claim[k]:.5g}"
                return Check(name, "disagrees", f"{path}, {found}", gap)
    if limits:
        return Check(name, "inconclusive", f"the gap is still {gap:.0e}; {obstacle}", gap)
    return Check(name, "inconclusive", obstacle)

"""The loss of a system with no orbit, from its whole chain."""

from math import comb

import mpmath

from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.solvers.reduction import Reduction


def loss_system_blocking(transforms: list[Real]) -> Real:
    """The loss of GI/M/N/0 from its chain at arrivals. `transforms[j]` is `E exp(-j mu A)`, for j = 0..N.

    Its alternating sums lose about N digits.
    """
    servers = len(transforms) - 1
    edges = []
    for found in range(servers + 1):
        busy = min(found + 1, servers)
        for left in range(busy + 1):
            terms = ((-1) ** k * comb(busy - left, k) * transforms[left + k] for k in range(busy - left + 1))
            edges.append((found, left, comb(busy, left) * mpmath.fsum(terms)))
    return Reduction(servers + 1, edges).law()[-1]

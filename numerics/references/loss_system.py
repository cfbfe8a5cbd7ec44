"""mpmath references for exact results, from whole chains."""

from math import comb
from typing import Any

import mpmath

from orbitq.language.chains.chain import Chain
from orbitq.language.expressions.evaluate import precise
from orbitq.numerics.solvers.reduction import Reduction
from orbitq.numerics.solvers.solution import Solution


def loss_system_blocking(transforms: list[Any]) -> Any:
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


class AttemptsReference:
    """The attempts M of a single server whose service is a mixture of exponentials, from the exact chain.

    M is not in the state. But its falling powers, summed over each state, obey linear equations in
    which every attempt is a source and every departure a sink.
    """

    def __init__(self, chain: Chain, solution: Solution, order: int) -> None:
        values = {name: precise(value) for name, value in chain.parameters.values.items()}
        self.width, self.law = len(chain.phases), solution.joint.ravel().tolist()
        self.busy = [any(chain.phases[state % self.width]) for state in range(len(self.law))]
        top = len(solution.joint) - 1
        self.edges = [
            (level * self.width + move.source, min(level + move.jump, top) * self.width + move.target, rate)
            for move in chain.moves
            for level in move.levels(top).tolist()
            if (rate := precise(move.rate, {**values, chain.model.orbit: level}))
        ]
        self.falling = [self.law]
        for m in range(1, order + 1):
            self.falling.append(self._raised(self.falling[-1], m))

    def _raised(self, lower: list[Any], m: int, source: list[Any] | None = None) -> list[Any]:
        """The sums of M (M - 1) ... (M - m + 1), from those one order lower. Within a service the orbit only rises."""
        inflow, out = list(source or [0] * len(lower)), [0] * len(lower)
        onward: dict[int, list[tuple[int, Any]]] = {}
        for start, end, rate in self.edges:
            inflow[end] += m * lower[start] * rate if self.busy[end] else 0
            if self.busy[start] and start != end:
                out[start] += rate
                onward.setdefault(start, []).extend([(end, rate)] if self.busy[end] else [])
        sums = [mpmath.mpf(0)] * len(lower)
        for state, moves in sorted(onward.items()):
            sums[state] = inflow[state] / out[state]
            for end, rate in moves:
                inflow[end] += sums[state] * rate
        return sums

    def factorial_moment(self, m: int, n: int) -> Any:
        return mpmath.fsum(value * mpmath.ff(state // self.width, n) for state, value in enumerate(self.falling[m]))

    def autocovariance_integral(self) -> Any:
        """The law started in proportion to `M - E M` and summed over time solves `g Q = -source`; V is its M."""
        law, first, second = self.falling[:3]
        mean = mpmath.fsum(first)
        g = Reduction(len(law), self.edges).deviation([mean * p - own for p, own in zip(law, first, strict=True)], law)
        source = [square + (1 - mean) * own for square, own in zip(second, first, strict=True)]
        return mpmath.fsum(self._raised(g, 1, source))

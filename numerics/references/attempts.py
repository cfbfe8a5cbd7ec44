"""The attempts M since the last departure, for a single server whose service is a mixture of exponentials.

M is not in the state. But its falling powers, summed over each state, obey linear equations in which every
attempt is a source and every departure a sink. These equations close on polynomials of the orbit, so a few levels
give the moments exactly, at any load.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from math import perm

import mpmath
from flint import arb, arb_mat, ctx

from orbitq.language.chains.chain import Chain
from orbitq.language.errors import InfiniteMomentError, UnknownMomentError
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.collocation import Nodes, solve_left, with_total


def digits_needed(order: int, *ratios: Real) -> int:
    """Each level loses as many digits as the model's time scales lie apart. The mixture's weights cost more."""
    return 100 + 4 * order + int((order + 4) * mpmath.fsum(abs(mpmath.log10(ratio)) for ratio in ratios if ratio))


class AttemptsReference:
    """Moments up to the total `order`. Phase 0 is the idle one, and every move into another is an attempt.

    `mixture` has the weight of each mean service time. With n of them, the service time's first n - 1 moments count.
    All is worked out at the precision that mpmath has when the reference is made.
    """

    def __init__(
        self, chain: Chain, values: Mapping[str, Real], mixture: Mapping[Real, Real], order: int, known: float
    ) -> None:
        """Only the first `known` moments of the mixture are those of the service time."""
        self.known = known
        self.mixture, self.factorial_moment = mixture, cache(self._factorial_moment)
        self.moves = moves = [move for move in chain.moves if move.last is None]
        self.digits = mpmath.mp.dps
        with ctx.workdps(self.digits):
            self.nodes = nodes = Nodes(range(len(chain.phases)), chain.model.orbit, values, 0, mpmath.mpf(1), order + 4)
            self.generator = nodes.generator(moves, nodes.landing)
            self.attempts = nodes.flows([move for move in moves if move.target], nodes.landing)
            self.within_service = self.generator - nodes.flows([m for m in moves if not m.target], nodes.landing)
            self.falling = [with_total(self.generator, [0] * nodes.size, 1)]
            for m in range(1, order + 1):
                self.falling.append(self._raised(self.falling[-1], m, [0] * nodes.size))

    def _raised(self, lower: Sequence[Real], m: int, source: Sequence[Real]) -> list[Real]:
        """The sums of M (M - 1) ... (M - m + 1), from those one order lower."""
        inflow = (arb_mat([list(map(arb, lower))]) * self.attempts).entries()
        right = [-m * mpmath.mpf(flow.mid()) - own for flow, own in zip(inflow, source, strict=True)]
        return solve_left(self.within_service, right)

    def require(self, count: int) -> None:
        if count >= len(self.mixture):
            raise InfiniteMomentError(cause=f"moment {len(self.mixture)} of the service time is infinite or not given")
        if count > self.known:
            raise UnknownMomentError(cause=f"it needs beta{count}, which is not given")

    def distribution(self, t: Real) -> Real:
        return 1 - mpmath.fsum(weight * mpmath.exp(-t / mean) for mean, weight in self.mixture.items())

    def transform(self, s: Real) -> Real:
        return mpmath.fsum(weight / (1 + s * mean) for mean, weight in self.mixture.items())

    def growth(self, y: Real, z: Real, level: int) -> Real:
        """The rate at which `E y^M z^i` grows during a service, relative to itself, from one level."""
        during = (move for move in self.moves if move.source == move.target == 1)
        return mpmath.fsum(self.nodes.along(move.rate)[level] * (y * z**move.jump - 1) for move in during)

    def _factorial_moment(self, m: int, n: int) -> Real:
        """Of order m in M and n in the orbit."""
        width = len(self.nodes.phases)
        with mpmath.workdps(self.digits):
            return mpmath.fdot((mass, perm(node // width, n)) for node, mass in enumerate(self.falling[m]))

    def autocovariance_integral(self) -> Real:
        """The law started in proportion to `M - E M` and summed over time solves `g Q = -source`; V is its M."""
        law, first, second = self.falling[:3]
        with mpmath.workdps(self.digits), ctx.workdps(self.digits):
            mean = mpmath.fsum(first)
            g = with_total(self.generator, [mean * p - own for p, own in zip(law, first, strict=True)], 0)
            source = [square + (1 - mean) * own for square, own in zip(second, first, strict=True)]
            return mpmath.fsum(self._raised(g, 1, source))

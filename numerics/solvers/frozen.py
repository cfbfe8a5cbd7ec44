"""The phase process with the orbit held at one level, in mpmath, straight from the model's rates."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import mpmath

from orbitq.language.chains.chain import Move
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.numerics.solvers.reduction import Reduction


class Frozen:
    """With M_k the matrix of the moves that change the orbit by k, and Q their sum:

        R Q = 0,  a = R (sum k M_k) e,  g Q = a R - R (sum k M_k),  b = R (sum k^2 M_k) e + 2 g (sum k M_k) e.

    `phases` is a closed class of `moves`, and `values` holds the parameters and the orbit.
    """

    def __init__(self, moves: Sequence[Move], phases: Sequence[int], values: Mapping[str, Real]) -> None:
        inside = set(phases)
        own = [move for move in moves if move.source in inside]
        rates = {rate: precise(rate, values) for rate in {move.rate for move in own}}
        self.phases = list(phases)
        self.moves = [(move, rates[move.rate]) for move in own]
        self.law = dict(zip(phases, self._reduce(phases).law(), strict=True))
        flows = [move.jump * rate * self.law[move.source] for move, rate in self.moves if move.jump]
        self.drift = mpmath.fsum(flows)
        self.traffic = mpmath.fsum(flows, absolute=True)
        """The orbit's inflow plus its outflow: the scale of the drift, which is their difference."""

    def _reduce(self, order: Sequence[int]) -> Reduction:
        index = {phase: k for k, phase in enumerate(order)}
        return Reduction(len(order), ((index[m.source], index[m.target], rate) for m, rate in self.moves))

    @cached_property
    def _rooted(self) -> tuple[list[int], Reduction]:
        likeliest = max(self.phases, key=self.law.__getitem__)
        order = sorted(self.phases, key=lambda phase: phase != likeliest)
        return order, self._reduce(order)

    def _solved(self, right: Mapping[int, Real]) -> dict[int, Real]:
        order, reduction = self._rooted
        g = reduction.deviation([right[phase] for phase in order], [self.law[phase] for phase in order])
        return dict(zip(order, g, strict=True))

    def _carried(self, g: Mapping[int, Real]) -> Real:
        return mpmath.fsum(g[move.source] * rate * move.jump for move, rate in self.moves)

    def response(self, right: Mapping[int, Real]) -> Real:
        """`g (sum k M_k) e`, where `g Q = right` and `g e = 0`."""
        return self._carried(self._solved(right))

    def jump_flow(self, power: int) -> dict[int, Real]:
        """The vector `R (sum k^power M_k)`."""
        flow = dict.fromkeys(self.phases, mpmath.mpf(0))
        for move, rate in self.moves:
            if move.jump:
                flow[move.target] += self.law[move.source] * rate * move.jump**power
        return flow

    @cached_property
    def deviation(self) -> dict[int, Real]:
        """The vector g."""
        return self._solved({phase: self.drift * self.law[phase] - flow for phase, flow in self.jump_flow(1).items()})

    @cached_property
    def diffusion(self) -> Real:
        return mpmath.fsum(self.jump_flow(2).values()) + 2 * self._carried(self.deviation)


def tail_slope(moves: Sequence[Move], phases: Sequence[int], values: Mapping[str, Real], orbit: str) -> Real:
    """d log P(i) / di at a large level, where the drift is small against the diffusion.

    Put P(i) = p(i) R - p'(i) g + p(i) f in the balance equations, expand the jumps to first order,
    and ask for no net flow across the level. With D = sum k M_k and ' for d/di, this gives

        f Q = (R D)' - a' R,  f e = 0,  p'/p = 2 (a + f D e - (R (sum k^2 M_k) e)' / 2) / b.

    The term f D e matters where retrials move the orbit both ways.
    """
    here, above = (Frozen(moves, phases, {**values, orbit: values[orbit] + step}) for step in (0, 1))
    lower, upper = here.jump_flow(1), above.jump_flow(1)
    change = {p: upper[p] - lower[p] - (above.drift - here.drift) * here.law[p] for p in phases}
    spread = mpmath.fsum(above.jump_flow(2).values()) - mpmath.fsum(here.jump_flow(2).values())
    return (2 * (here.drift + here.response(change)) - spread) / here.diffusion

"""The slow-retrial limit, from the chain at the level x / sigma with a tiny sigma."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import mpmath
import numpy as np
from mpmath.calculus.quadrature import GaussLegendre

from orbitq.language.chains.chain import Chain, Move
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import DegenerateError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.numerics.references.value import DIGITS, FAR, Approach, root_between
from orbitq.numerics.solvers.frozen import Frozen

_GAUSS = GaussLegendre(mpmath.mp)

Local: TypeAlias = tuple[list[Move], list[int], dict[str, Real]]
"""The moves and the phases that recur at some values, and those values."""


class Root(NamedTuple):
    """A root kappa of the drift, and `b / (-2 a')` there, which is positive if the root attracts."""

    kappa: Real
    variance: Real


def recurrent(chain: Chain, values: dict[str, Real]) -> tuple[list[Move], list[int]]:
    """The moves of a large orbit whose rates are not zero at these values, within their one closed class of phases."""
    rates = {rate: precise(rate, values) for rate in {move.rate for move in chain.far_moves}}
    moves = [move for move in chain.far_moves if rates[move.rate] != 0]
    classes = chain.far_classes(moves)
    if len(classes) != 1 or not all(map(mpmath.isfinite, rates.values())):
        raise DegenerateError
    inside = set(classes[0])
    return [move for move in moves if move.source in inside], classes[0]


def _decades(x: Real) -> int:
    return abs(int(mpmath.log10(x))) if x else 0


class SlowReference:
    def __init__(self, chain: Chain, approach: Approach) -> None:
        self.chain, self.approach = chain, approach
        self.sigma = chain.parameters.values[approach.name]
        self.frozen, self._shrunk = lru_cache(maxsize=16)(self._frozen), cache(approach.at)

    def _digits(self, x: Real) -> int:
        return 3 * FAR + 2 * _decades(x)

    def _values(self, x: Real) -> dict[str, Real]:
        shrink = mpmath.mpf(10) ** -(8 * FAR + _decades(x))
        values = self._shrunk(shrink * precise(self.sigma))
        return values | {self.chain.model.orbit: (mpmath.mpf(x) or mpmath.sqrt(shrink)) / values[self.approach.name]}

    def _local(self, values: dict[str, Real]) -> Local:
        return *recurrent(self.chain, values), values

    def _frozen(self, x: Real) -> Frozen:
        """The phase process with the scaled orbit held at x."""
        with mpmath.workdps(self._digits(x)):
            return Frozen(*self._local(self._values(x)))

    def phase_law(self, x: Real) -> dict[Phase, Real]:
        return {self.chain.phases[phase]: share for phase, share in self.frozen(x).law.items()}

    def drift(self, x: Real) -> Real:
        return self.frozen(x).drift

    def diffusion(self, x: Real) -> Real:
        with mpmath.workdps(self._digits(x)):
            return self.frozen(x).diffusion

    def roots_among(self, grid: Iterable[float]) -> list[Root]:
        """A root between each two neighbours of `grid` at which the drift has opposite signs."""
        with mpmath.workdps(3 * FAR):
            rising = [(x, self.drift(x) > 0) for x in sorted(set(grid))]
            brackets = [(low, high) for (low, before), (high, after) in pairwise(rising) if before != after]
            return [self._root(root_between(self.drift, *bracket, DIGITS)) for bracket in brackets]

    def _root(self, kappa: Real) -> Root:
        step = kappa * mpmath.mpf(10) ** -(DIGITS + 5)
        return Root(kappa, self.diffusion(kappa) * step / (2 * (self.drift(kappa) - self.drift(kappa + step))))

    @cached_property
    def grid(self) -> list[float]:
        """Four points a decade around the sizes of the parameters, and a few far beyond."""
        sizes = [abs(float(precise(value))) for value in self.chain.parameters.values.values() if value != 0]
        low, high = min(sizes) / 1e2, max(sizes) * 1e3
        count = min(int(4 * np.log10(high / low)), 120)
        return [low / 1e25, low / 1e4, *np.geomspace(low, high, count).tolist(), high * 1e4, high * 1e25]

    @cached_property
    def roots(self) -> list[Root]:
        return self.roots_among(self.grid)

    def diffusion_ratio(self, low: int, high: int) -> Real:
        """P(high) / P(low) in the law `exp(2 / sigma * integral of a / b) / b` at x = sigma * i."""
        with mpmath.workdps(DIGITS):
            sigma = precise(self.sigma)
            exponent = _integral(lambda i: 2 * self.drift(sigma * i) / self.diffusion(sigma * i), low, high)
            return mpmath.exp(exponent) * self.diffusion(sigma * low) / self.diffusion(sigma * high)


def _integral(function: Callable[[Real], Real], low: Real, high: Real, whole: Real | None = None) -> Real:
    """Gauss-Legendre quadrature on 12 nodes, halved until the halves agree with the whole to 1e-14."""

    def rule(a: Real, b: Real) -> Real:
        nodes = _GAUSS.transform_nodes(_GAUSS.get_nodes(-1, 1, 3, mpmath.mp.prec), mpmath.mpf(a), mpmath.mpf(b))
        return mpmath.fdot((weight, function(node)) for node, weight in nodes)

    middle = mpmath.mpf(low + high) / 2
    left, right = rule(low, middle), rule(middle, high)
    if not abs(left + right - (rule(low, high) if whole is None else whole)) > 1e-14:
        return left + right
    return _integral(function, low, middle, left) + _integral(function, middle, high, right)

"""mpmath references for the asymptotic quantities, taken from the model's own rates.

Nothing here is a derived formula: a limit is taken by evaluating the chain very close to it, with
enough digits to spare that `DIGITS` of the result are right.
"""

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any

import mpmath
from mpmath.calculus.quadrature import GaussLegendre

from orbitq.language.chains.chain import Chain
from orbitq.language.errors import DegenerateError
from orbitq.language.expressions.evaluate import precise
from orbitq.language.expressions.tree import Node
from orbitq.numerics.solvers.frozen import Frozen, tail_slope
from orbitq.numerics.solvers.reduction import Reduction

DIGITS = 50
_FAR = DIGITS + 20
"""The decimal exponent of a level, or of 1/sigma, that stands for the limit."""


def _recurrent(chain: Chain, values: Mapping[str, Any]) -> tuple[list[Any], list[int]]:
    rates = {rate: precise(rate, values) for rate in {move.rate for move in chain.far_moves}}
    moves = [move for move in chain.far_moves if rates[move.rate] != 0]
    classes = chain.far_classes(moves)
    if len(classes) > 1 or not all(rate >= 0 for rate in rates.values()):
        raise DegenerateError
    return moves, classes[0]


def root_near(function: Callable[[Any], Any], near: Any, digits: int) -> Any:
    """The root that the secant method reaches from `near`; NaN if it reaches none."""
    before, here = mpmath.mpf(near) * (1 + mpmath.mpf(2) ** -40), mpmath.mpf(near)
    old = function(before)
    for _ in range(40):
        new = function(here)
        if new == old:
            break
        before, old, here = here, new, here - new * (here - before) / (new - old)
        if not here > 0:
            break
        if abs(here - before) <= abs(here) * mpmath.mpf(10) ** -digits:
            return here
    return mpmath.nan


def _decades(x: Any) -> int:
    return abs(int(mpmath.log10(x))) if x else 0


def _precision_at(x: Any) -> Any:
    return mpmath.workdps(3 * _FAR + 2 * _decades(x))


class SlowReference:
    """The chain at the level x / sigma, with `sigma` and the rest of `small` made tiny together."""

    def __init__(self, chain: Chain, values: Mapping[str, Node], sigma: str, small: Collection[str]) -> None:
        self.chain, self.values, self.sigma, self.small = chain, values, sigma, small
        self._frozen = lru_cache(maxsize=10)(self._freeze)

    def at(self, x: Any) -> tuple[Any, Any, Any]:
        """a(x), b(x), and the traffic."""
        frozen = self._frozen(x)
        with _precision_at(x):
            return frozen.drift, frozen.diffusion, frozen.traffic

    def drift(self, x: Any) -> Any:
        return self._frozen(x).drift

    def phase_law(self, x: Any) -> dict[int, Any]:
        return self._frozen(x).law

    def _freeze(self, x: Any) -> Frozen:
        with _precision_at(x):
            shrink = mpmath.mpf(10) ** -(8 * _FAR + _decades(x))
            values = {n: precise(v) * (shrink if n in self.small else 1) for n, v in self.values.items()}
            values[self.chain.model.orbit] = (mpmath.mpf(x) or mpmath.sqrt(shrink)) / values[self.sigma]
            return Frozen(*_recurrent(self.chain, values), values)

    def gaussian(self, near: float) -> tuple[Any, Any]:
        """The root of the drift next to `near`, and `b / (-2 a')` there."""
        with mpmath.workdps(3 * _FAR):
            kappa = root_near(self.drift, near, DIGITS)
            if mpmath.isnan(kappa):
                return kappa, kappa
            step = kappa * mpmath.mpf(10) ** -(DIGITS + 5)
            drift, diffusion, _ = self.at(kappa)
            return kappa, diffusion * step / (2 * (drift - self.drift(kappa + step)))

    def diffusion_ratio(self, low: int, high: int) -> Any:
        """P(high) / P(low) in the law `exp(2 / sigma * integral of a / b) / b` at x = sigma * i."""
        with mpmath.workdps(DIGITS):
            sigma = precise(self.values[self.sigma])

            def slope(level: Any) -> Any:
                drift, diffusion, _ = self.at(sigma * level)
                return 2 * drift / diffusion

            exponent = _integral(slope, mpmath.mpf(low), mpmath.mpf(high))
            return mpmath.exp(exponent) * self.at(sigma * low)[1] / self.at(sigma * high)[1]


def _integral(function: Callable[[Any], Any], low: Any, high: Any, whole: Any = None) -> Any:
    """Gauss-Legendre quadrature on 12 nodes, halved until the halves agree with the whole to 1e-14."""

    def rule(a: Any, b: Any) -> Any:
        nodes = GaussLegendre(mpmath.mp).get_nodes(a, b, 3, mpmath.mp.prec)
        return mpmath.fdot((weight, function(node)) for node, weight in nodes)

    middle = (low + high) / 2
    left, right = rule(low, middle), rule(middle, high)
    if not abs(left + right - (rule(low, high) if whole is None else whole)) > 1e-14:
        return left + right
    return _integral(function, low, middle, left) + _integral(function, middle, high, right)


def gamma_reference(chain: Chain, at: Callable[[Any], Mapping[str, Any]], near: float) -> tuple[Any, Any, Any]:
    """The critical value next to `near`, and the shape and rate of the gamma limit.

    `at(t)` gives all parameter values for a value t of the heavy-load parameter. The tail is
    `P(i) ~ i^(shape - 1) exp(-rate (1 - rho) i)`, so both are read from `d log P / di`.
    """
    with mpmath.workdps(7 * _FAR):
        level = mpmath.mpf(10) ** _FAR

        def far(t: Any, level: Any) -> dict[str, Any]:
            return {**at(t), chain.model.orbit: level}

        moves, phases = _recurrent(chain, far(mpmath.mpf(near), level))
        critical = root_near(lambda t: Frozen(moves, phases, far(t, level**2)).drift, near, 2 * _FAR)
        if mpmath.isnan(critical):
            return critical, critical, critical
        at_critical, beside = (
            tail_slope(moves, phases, far(t, level), chain.model.orbit) for t in (critical, critical * (1 + 1 / level))
        )
        return critical, 1 + level * at_critical, level * abs(beside - at_critical)


def gamma_cdf(shape: Any, t: Any) -> Any:
    """The gamma law of rate 1, by Kummer's series, which has no negative term."""
    if t > shape and shape * mpmath.log(t / shape) - (t - shape) < -mpmath.mp.prec:  # Chernoff's bound on the tail
        return mpmath.mpf(1)
    factor = mpmath.exp(shape * mpmath.log(t) - t - mpmath.loggamma(shape + 1)) if t else 0
    return factor * mpmath.hyp1f1(1, shape + 1, t, maxterms=10**7, force_series=True)


def correction_reference(chain: Chain, at: Callable[[Any], Mapping[str, Any]]) -> tuple[Any, Any, Any]:
    """The coefficients `log`, `pole` and `shift` of the second-order law, from the exact chain far out.

    `at(gap)` gives the parameters at 1 - rho = gap. With gap = y / i, the slope of log P(i) is
    `(shape - 1 - rate y) / i + (c0 + c1 y + c2 y^2) / i^2 + ...`.
    """
    with mpmath.workdps(4 * _FAR):
        near, far = mpmath.mpf(10) ** 18, mpmath.mpf(10) ** 36
        first = [_window_slope(chain, at(y / far), far) * far for y in (0, 1)]
        excess, rate = first[0], first[0] - first[1]
        second = [(_window_slope(chain, at(y / near), near) * near - excess + rate * y) * near for y in (-1, 0, 1)]
        square = (second[0] + second[2]) / 2 - second[1]
        shift = -second[1] * rate / excess if abs(excess) > 1e-30 else 0
        return (second[2] - second[0]) / 2, -square * (excess + 1) / rate, shift


def _window_slope(chain: Chain, values: Mapping[str, Any], level: Any) -> Any:
    """d log P(i) / di in the chain shut into a window of levels, widened until its walls are not felt.

    Shut in or not, the net flow across each level is zero, so the ratios in the middle are the same.
    """
    moves, phases = _recurrent(chain, {**values, chain.model.orbit: level})
    index, size = {phase: k for k, phase in enumerate(phases)}, len(phases)
    before = mpmath.inf
    for half in (8 * 2**k for k in range(9)):
        edges = []
        for step in range(2 * half + 1):
            here = {**values, chain.model.orbit: level + step - half}
            edges += [
                (
                    step * size + index[m.source],
                    min(max(step + m.jump, 0), 2 * half) * size + index[m.target],
                    precise(m.rate, here),
                )
                for m in moves
                if m.source in index
            ]
        try:
            law = Reduction((2 * half + 1) * size, edges).law()
            below, above = (mpmath.fsum(law[k * size : (k + 1) * size]) for k in (half - 1, half + 1))
            slope = mpmath.log(above / below) / 2
        except ZeroDivisionError:
            break
        if abs(slope - before) < mpmath.mpf(10) ** -37 / level:
            return slope
        before = slope
    raise DegenerateError

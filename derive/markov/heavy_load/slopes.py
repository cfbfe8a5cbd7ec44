"""Heavy load beyond the gamma limit: the balance equations expanded in e = 1 - rho and 1/i together.

Write `P(i, q) = p(i) u_q(i)` with `s = p'/p`. A shift of the level by k is then `exp(k N)`, where
`N f = f' + s f`, and the balance equations and the zero flow across a level read

    u Q + sum over n >= 1 of (-N)^n (u sum k^n M_k) / n! = 0,
    sum over n >= 1 of (-N)^(n - 1) (u sum k^n M_k e) / n! = 0.

With `e = y / i`, everything is a series in 1/i whose coefficients are polynomials in y. Each round
solves the first equation for one more term of u, and the second for one more term of s.
"""

from math import factorial

import sympy

from orbitq.derive.algebra.elimination import gather, total
from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Point, Symbol, Symbols
from orbitq.derive.algebra.series import PrecisionError, Series
from orbitq.derive.markov.heavy_load.large_orbit import Expansion, LargeOrbit
from orbitq.derive.results import Correction
from orbitq.language.errors import OverBudgetError

Slopes = dict[tuple[int, int], Ratio]
"""`slopes[m, n]` is the coefficient of `e^m / i^n` in `d log P(i) / di`."""


def log_slopes(
    large: LargeOrbit, t: Symbol, raises_load: bool, order: int, values: Point, budget: int, extra: Symbols = ()
) -> Slopes:
    """The terms with `m + n <= order + 1`. They hold where `t`, after `values` are put in, is critical."""
    y = sympy.Dummy("y")
    load = 1 - y / large.level
    moved = values.get(t, t) * (load if raises_load else 1 / load)
    try:
        return _Rounds(Expansion(large, {**values, t: moved}, budget, extra), y, order + 1).slopes()
    except PrecisionError:
        raise OverBudgetError from None


def correction(slopes: Slopes) -> Correction:
    """The second-order term of the characteristic function.

    In `y = e i` the density is `y^(shape-1) exp(-rate y) (1 + e (s11 ln y + s20 y - s02 / y))`. At
    shape 1 the last term has no transform, and the mass near an empty orbit takes its place.
    """
    rate, excess = -slopes[1, 0], slopes[0, 1]
    shift = -slopes[0, 2] * rate / excess if excess else excess
    return Correction(slopes[1, 1], -slopes[2, 0] * (excess + 1) / rate, shift)


class _Rounds:
    def __init__(self, expansion: Expansion, y: Symbol, depth: int) -> None:
        self.large, self.field, self.y, self.depth = expansion.large, expansion.field, y, depth
        self.half_diffusion = expansion.diffusion() / 2
        self.field.renew()
        self.process = expansion.process(depth + 1)
        self.s = Series(depth + 2, [])
        self.u = self.process.weights

    def prime(self, f: Series) -> Series:
        """d/di at fixed e."""
        y = self.field(self.y) if self.y in self.field.polynomials else self.field.zero
        power = int(f.power)
        return Series(power + 1, [g.derivative(self.y) * y - (power + n) * g for n, g in enumerate(f.terms)])

    def nabla(self, f: Series) -> Series:
        return self.prime(f) + self.s * f

    def taylor(self, parts: dict[int, Series], first: int, last: int) -> Series:
        """`sum over n from first to last of N^(n - first) (sum over k of k^n parts[k]) / n!`."""
        terms = [total(f * k**n for k, f in parts.items()) / factorial(n) for n in range(first, last + 1)]
        result: Series = terms.pop()
        for term in reversed(terms):
            result = term + self.nabla(result)
        return result

    def flows(self) -> dict[int, dict[int, Series]]:
        """Into each phase, by minus the jump."""
        found: dict[int, dict[int, Series]] = {}
        for source, target, jump, rate in self.process.arcs:
            if jump:
                gather([(-jump, self.u[source] * rate)], found.setdefault(target, {}))
        return found

    def improve(self, known: int) -> None:
        """Make u right up to the power `known`."""
        right = {phase: -self.nabla(self.taylor(parts, 1, known)) for phase, parts in self.flows().items()}
        self.u = gather(self.process.solve(right).items(), dict(self.process.weights))

    def slopes(self) -> Slopes:
        zero = self.field.zero
        terms = [zero] * (self.depth + 1)
        scale = self.half_diffusion * (self.process.normaliser.coefficient(0) or zero)
        for n in range(1, self.depth + 1):
            self.improve(n)
            net = gather(pair for parts in self.flows().values() for pair in parts.items())
            terms[n - 1] = -(self.taylor(net, 1, n + 1).coefficient(n) or zero) / scale
            self.s = Series(1, terms)
            if n < self.depth:
                self.improve(n)

        # Back from the shifted count to the orbit: P(i) is p(i) times this.
        by_offset = gather((self.large.offsets[phase], f) for phase, f in self.u.items())
        factor = self.taylor(by_offset, 0, self.depth - 1)
        slope = self.s + self.prime(factor) / factor
        slopes: Slopes = {}
        for n in range(1, self.depth + 1):
            parts = (slope.coefficient(n) or zero).coefficients(self.y)
            slopes |= {(m, n - m): parts[m] for m in range(n + 1)}
        return slopes

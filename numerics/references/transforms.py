"""What formulas may read of a law: its moments, its transform with the derivatives, and its density at 0.

Each is worked out here from the density, and not by the law's own formulas, which the derivations use.
"""

from fractions import Fraction
from functools import cache, lru_cache

import mpmath
from flint import fmpq, fmpq_mat, fmpq_poly

from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.evaluate import Real, precise, rational
from orbitq.language.expressions.tree import Node
from orbitq.language.laws import Law
from orbitq.language.laws.bounded import Deterministic, Uniform
from orbitq.language.laws.gamma import Gamma
from orbitq.language.laws.long_tailed import Lognormal, Pareto
from orbitq.language.laws.phases import PhaseType


class Transform:
    """Of a law whose fields are constants. Values are at the working precision, and s may be complex."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self.moments_below = mpmath.inf if law.moments_below is None else precise(law.moments_below)

    def _fields(self) -> list[Real]:
        return list(map(precise, self.law.nodes()))

    def weighted(self, k: int, s: Real) -> Real:
        """`E S^k exp(-s S)`."""
        raise NotImplementedError

    def moment(self, k: int) -> Real:
        return self.weighted(k, mpmath.mpf(0)) if k < self.moments_below else mpmath.inf

    def derivative(self, k: int, s: Real) -> Real:
        """NaN where the mean that it stands for does not exist."""
        if self.law.long_tail and mpmath.re(s) < 0:
            return mpmath.nan
        return (-1) ** k * (self.weighted(k, mpmath.mpmathify(s)) if s else self.moment(k))

    def density(self, k: int) -> Real:
        """The k-th derivative of the density at 0."""
        return mpmath.mpf(0)


class _Deterministic(Transform):
    def weighted(self, k: int, s: Real) -> Real:
        (time,) = self._fields()
        return time**k * _decayed(s * time)


class _Uniform(Transform):
    def weighted(self, k: int, s: Real) -> Real:
        low, high = self._fields()
        width = high - low
        terms = (mpmath.binomial(k, j) * low ** (k - j) * width**j * _on_unit(j, s * width) for j in range(k + 1))
        return _decayed(s * low) * mpmath.fsum(terms)

    def density(self, k: int) -> Real:
        low, high = self._fields()
        return mpmath.mpf(0) if k or low else 1 / high


class _Gamma(Transform):
    def _fields(self) -> list[Real]:
        assert isinstance(self.law, Gamma)
        return [precise(self.law.shape), precise(self.law["rate"])]

    def weighted(self, k: int, s: Real) -> Real:
        shape, rate = self._fields()
        return mpmath.fprod(shape + j for j in range(k)) * (1 + s / rate) ** -shape / (rate + s) ** k

    def density(self, k: int) -> Real:
        shape, rate = self._fields()
        if k < shape - 1:
            return mpmath.mpf(0)
        if not mpmath.isint(shape):
            return mpmath.inf * (-1) ** int(k + 1 - shape)
        return (-1) ** int(k + 1 - shape) * mpmath.binomial(k, shape - 1) * rate ** (k + 1)


class _PhaseType(Transform):
    """With start p, generator G and exits g, `1 - transform = det(s - G - g p) / det(s - G)`."""

    def __init__(self, law: Law) -> None:
        super().__init__(law)
        exact = law.over(_exact)
        assert isinstance(exact, PhaseType)
        self.start, self.generator = fmpq_mat([exact["probabilities"]]), fmpq_mat(exact.generator)
        self.exits = fmpq_mat([[-sum(row)] for row in exact.generator])
        self.below, self.above = self.generator.charpoly(), cache(self._above)
        self.coefficients = lru_cache(maxsize=64)(self._coefficients)

    def _above(self, k: int) -> fmpq_poly:
        """The numerator of `weighted`, over `below^(k + 1)`."""
        if not k:
            return self.below - (self.generator + self.exits * self.start).charpoly()
        return k * self.above(k - 1) * self.below.derivative() - self.above(k - 1).derivative() * self.below

    def _coefficients(self, k: int, precision: int) -> list[list[Real]]:
        return [[_real(term) for term in reversed(part.coeffs())] for part in (self.above(k), self.below)]

    def weighted(self, k: int, s: Real) -> Real:
        above, below = (_horner(part, s) for part in self.coefficients(k, mpmath.mp.prec))
        return above / below ** (k + 1)

    def density(self, k: int) -> Real:
        return _real((self.start * self.generator**k * self.exits)[0, 0])


class _Lognormal(Transform):
    def weighted(self, k: int, s: Real) -> Real:
        """By the trapezoid rule in `log S`, whose error falls exponentially with the number of nodes."""
        centre, deviation = self._fields()
        moment, scale = mpmath.exp(k * centre + (k * deviation) ** 2 / 2), mpmath.exp(centre + k * deviation**2)
        if not s:
            return moment
        reach = mpmath.sqrt(2 * mpmath.log(2) * (mpmath.mp.prec + 10))
        strip = min(max(mpmath.pi / 2 - abs(mpmath.arg(s)), 0.05) / deviation, reach)
        step = 4 * mpmath.pi * strip / (reach**2 + strip**2)
        nodes = (step * n for n in range(-int(reach / step), int(reach / step) + 1))
        terms = (_decayed(u * u / 2 + s * scale * mpmath.exp(deviation * u)) for u in nodes)
        return moment * step * mpmath.fsum(terms) / mpmath.sqrt(2 * mpmath.pi)


class _Pareto(Transform):
    def weighted(self, k: int, s: Real) -> Real:
        shape, scale = self._fields()
        if not _decayed(s * scale):
            return mpmath.mpf(0)
        return shape * scale**k * (mpmath.expint(shape + 1 - k, s * scale) if s else 1 / (shape - k))


_KINDS = {
    Deterministic: _Deterministic,
    Uniform: _Uniform,
    Gamma: _Gamma,
    PhaseType: _PhaseType,
    Lognormal: _Lognormal,
    Pareto: _Pareto,
}


def transform_of(law: Law) -> Transform:
    for kind, transform in _KINDS.items():
        if isinstance(law, kind):
            return transform(law)
    raise NotApplicableError(law.place, f"there is no reference for the {law.name} law", "")


def _decayed(exponent: Real) -> Real:
    return mpmath.mpf(0) if mpmath.re(exponent) > 1e9 else mpmath.exp(-exponent)


def _on_unit(k: int, s: Real) -> Real:
    """The integral of `t^k exp(-s t)` from 0 to 1."""
    if abs(s) < 2 * k + 2:
        return mpmath.hyp1f1(k + 1, k + 2, -s) / (k + 1)
    head = mpmath.fsum(s**j / mpmath.factorial(j) for j in range(k + 1))
    return mpmath.factorial(k) * (1 - _decayed(s) * head) / s ** (k + 1)


def _horner(coefficients: list[Real], s: Real) -> Real:
    value = mpmath.mpf(0)
    for coefficient in coefficients:
        value = value * s + coefficient
    return value


def _exact(node: Node) -> fmpq:
    return fmpq(*Fraction(rational(node) or 0).as_integer_ratio())


def _real(number: fmpq) -> Real:
    return mpmath.mpf(int(number.p)) / int(number.q)

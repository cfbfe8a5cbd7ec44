"""The approximate laws, from their definitions in mpmath."""

import mpmath
from scipy.special import gammaincinv

from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.value import polished_root


def gaussian_mass(mean: Real, deviation: Real, level: int) -> Real:
    """The mass within 1/2 of a level, given that it is above -1/2."""
    from_level, beyond, whole = (mpmath.ncdf((mean - k + 0.5) / deviation) for k in (level, level + 1, 0))
    return (from_level - beyond) / whole


def _gamma_cdf(shape: Real, t: Real) -> Real:
    """The gamma law of rate 1, by Kummer's series, which has no negative term."""
    if t > shape and shape * mpmath.log(t / shape) - (t - shape) < -mpmath.mp.prec:  # Chernoff's bound on the tail
        return mpmath.mpf(1)
    factor = mpmath.exp(shape * mpmath.log(t) - t - mpmath.loggamma(shape + 1)) if t else 0
    return factor * mpmath.hyp1f1(1, shape + 1, t, maxterms=10**7, force_series=True)


def gamma_quantile(shape: Real, probability: Real) -> Real:
    """Zero where it is below the smallest float."""
    guess = mpmath.mpf(float(gammaincinv(float(shape), float(probability))))
    return guess and polished_root(lambda t: _gamma_cdf(shape, t) - probability, guess, 30)


def mixture_mass(shape: Real, rate: Real, weight: Real, shift: Real, level: int) -> Real:
    """The gamma law mixed as 1 : `weight` with that whose shape is one less, and moved left by `shift / rate`."""

    def below(level: int) -> Real:
        t = rate * level + shift
        lighter = _gamma_cdf(shape - 1, t) if shape > 1 + 1e-30 else 1
        return (_gamma_cdf(shape, t) + weight * lighter) / (1 + weight) if level else 0

    return below(level + 1) - below(level)


def levels_around(mean: Real, deviation: Real) -> list[int]:
    return sorted({0, 1, *(max(int(mean + k * deviation), 0) for k in (-2, 0, 1, 4))})

"""Laws whose tails outlast every exponential."""

import mpmath

from orbitq.language.expressions.evaluate import Real
from orbitq.language.kinds import Array, Random, Scalar
from orbitq.language.laws.law import NUMBER, POSITIVE, Algebra, Law, around


class Lognormal(Law, name="lognormal", log_mean=NUMBER, log_sd=POSITIVE):
    long_tail = True

    def moment(self, k: int, algebra: Algebra) -> Scalar:
        return algebra.exp(k * self["log_mean"] + k * k * self["log_sd"] ** 2 / 2)

    def transform(self, s: Real, algebra: Algebra) -> Real:
        mean, sd = self["log_mean"], self["log_sd"]
        return mpmath.quad(lambda x: mpmath.exp(-s * mpmath.exp(x)) * mpmath.npdf(x, mean, sd), around(mean, sd)[1:-1])

    def integrated_moment(self, k: int) -> Real:
        mean, sd = self["log_mean"], self["log_sd"]
        return mpmath.quad(lambda x: mpmath.exp(k * x) * mpmath.npdf(x, mean, sd), around(mean + k * sd * sd, sd))

    def sample(self, random: Random, size: int) -> Array:
        return random.lognormal(self["log_mean"], self["log_sd"], size)

    def survival(self, times: Array) -> Array:
        from numpy import log
        from scipy.special import ndtr

        return ndtr((self["log_mean"] - log(times)) / self["log_sd"])

    def spread(self) -> float:
        return float(self["log_sd"])


class Pareto(Law, name="pareto", shape=POSITIVE, scale=POSITIVE):
    long_tail = True

    @property
    def moments_below(self) -> Scalar:
        return self["shape"]

    def moment(self, k: int, algebra: Algebra) -> Scalar:
        return self["shape"] * self["scale"] ** k / (self["shape"] - k)

    def transform(self, s: Real, algebra: Algebra) -> Real:
        return self["shape"] * mpmath.expint(self["shape"] + 1, s * self["scale"])

    def integrated_moment(self, k: int) -> Real:
        """In the variable x = (shape - k) log(t / scale)."""
        shape, scale = self["shape"], self["scale"]
        return shape * scale**k * mpmath.quad(lambda x: mpmath.exp(-x), [0, mpmath.inf]) / (shape - k)

    def sample(self, random: Random, size: int) -> Array:
        return self["scale"] * (1 + random.pareto(self["shape"], size))

    def survival(self, times: Array) -> Array:
        return (self["scale"] / times).clip(max=1) ** self["shape"]

    def kinks(self) -> list[float]:
        return [self["scale"]]

"""Laws whose tails outlast every exponential."""

import math
from dataclasses import replace
from operator import mul
from types import ModuleType

import mpmath
import numpy as np

from orbitq.language.expressions.evaluate import Real
from orbitq.language.kinds import Array, Random, Scalar
from orbitq.language.laws.counting import like, poisson, poisson_reach, whole_numbers
from orbitq.language.laws.law import NUMBER, POSITIVE, Algebra, Law, around


def _functions(model: Scalar) -> tuple[ModuleType, float]:
    """Those of this number's arithmetic, and the negative logarithm of the accuracy to aim at."""
    return (math, 45) if isinstance(model, float) else (mpmath, 0.7 * mpmath.mp.prec)


class Lognormal(Law, name="lognormal", log_mean=NUMBER, log_sd=POSITIVE):
    long_tail = True

    def moment(self, k: int, algebra: Algebra) -> Scalar:
        return algebra.exp(k * self["log_mean"] + k * k * self["log_sd"] ** 2 / 2)

    def transform(self, s: Real, algebra: Algebra) -> Real:
        return self.damped_moment(0, s)

    def density_at_zero(self, k: int, algebra: Algebra) -> Scalar:
        return 0

    def damped_moment(self, k: int, s: Real) -> Real:
        """The trapezoid rule in log S, along a line near the saddle point, on which little oscillates."""
        with mpmath.extradps(10):
            mean, sd, depth = self["log_mean"], self["log_sd"], 0.7 * mpmath.mp.prec
            scale = s * mpmath.exp(mean + k * sd * sd)
            saddle = mpmath.lambertw(scale * sd * sd)
            width, angle = sd / mpmath.sqrt(1 + abs(saddle)), mpmath.arg(saddle) if s else 0
            turn = mpmath.sign(angle) * min(abs(angle), 2 * width)
            centre = -saddle - 1j * turn if turn else -saddle
            strip = min(0.8 * (mpmath.pi / 2 - abs(angle - turn)), width * mpmath.sqrt(2 * depth))
            step = 2 * mpmath.pi * strip / (depth + (strip + abs(turn)) ** 2 / width**2)

            def term(j: int) -> Real:
                x = centre + j * step
                return mpmath.exp(-scale * mpmath.exp(x) - x * x / (2 * sd * sd))

            total = term(0)
            least = abs(total) * mpmath.eps
            for way in (-1, 1):
                j = way
                while abs(value := term(j)) > least:
                    total, j = total + value, j + way
            return total * step * mpmath.npdf(0, 0, sd) * mpmath.exp(k * mean + (k * sd) ** 2 / 2)

    def _narrow_mixture(self, rate: Scalar, count: int) -> list[tuple[Scalar, Scalar]]:
        """Weights and values of `rate * S`, if the law is far narrower than a Poisson law of this count."""
        (own, depth), sd = _functions(rate), self["log_sd"]
        if sd > 1e-3 or sd * sd * count > 1e-2:
            return []
        step = like(rate, mpmath.mpf(3 / depth**0.5))
        scores = [j * step for j in range(-int(depth), int(depth) + 1)]
        scale = step / own.sqrt(2 * own.pi)
        return [(scale * own.exp(-u * u / 2), rate * own.exp(self["log_mean"] + sd * u)) for u in scores]

    def event_law(self, rate: Scalar, count: int) -> Array:
        """The trapezoid rule in v, where `rate * S = log(1 + exp(v))^2`: no Poisson term is narrow in it."""
        if mixture := self._narrow_mixture(rate, count):
            return np.sum([poisson(mean, count) * weight for weight, mean in mixture], axis=0)
        own, depth = _functions(rate)
        centre, sd = self["log_mean"] + own.log(rate), self["log_sd"]
        step, highest = like(rate, mpmath.mpf(min(4 / depth, 1.8 * sd / depth**0.5))), count**0.5 + (2 * depth) ** 0.5
        ends = [min(mpmath.exp((centre + way * sd * (5 * depth) ** 0.5) / 2), highest) for way in (-1, 1)]
        low, high = (int(mpmath.log(mpmath.expm1(root)) / step) for root in ends)
        law = whole_numbers(rate, 0, count) * 0
        for j in range(low, high + 1):
            root = max(j, 0) * step + own.log1p(own.exp(-abs(j) * step))
            first, end = poisson_reach(root * root)
            if first < count:
                score = (2 * own.log(root) - centre) / sd
                weight = own.exp(-score * score / 2) / (sd * own.sqrt(2 * own.pi)) * -2 * own.expm1(-root) / root * step
                law[first:end] += poisson(root * root, min(end, count), first) * weight
        return law

    def events_at_least(self, rate: Scalar, k: int) -> Scalar:
        """The chance that S outlasts the k-th event, by the trapezoid rule in the logarithm of that event's time."""
        if mixture := self._narrow_mixture(rate, k):
            tails = (weight * mpmath.gammainc(k, 0, mean, regularized=True) for weight, mean in mixture)
            return like(rate, mpmath.fsum(tails))
        (own, depth), sd, width = _functions(rate), self["log_sd"], k**-0.5
        step, reach = like(rate, mpmath.mpf(min(2 * min(sd, width) / depth**0.5, 4 / depth))), 2 * width * depth**0.5
        shifts = [j * step for j in range(-int((reach + 2 * depth / k) / step), int(reach / step))]
        weights = [own.exp(k * (x - own.expm1(x))) for x in shifts]
        gap = self["log_mean"] + own.log(rate / k)
        chances = [own.erfc((x - gap) / (sd * own.sqrt(2))) / 2 for x in shifts]
        return own.fsum(map(mul, weights, chances)) / own.fsum(weights)

    def size_biased(self) -> Law:
        return replace(self, fields=self.fields | {"log_mean": self["log_mean"] + self["log_sd"] ** 2})

    def density(self, times: Array) -> Array:
        score = (np.log(times) - self["log_mean"]) / self["log_sd"]
        return np.exp(-score * score / 2) / (times * self["log_sd"] * np.sqrt(2 * np.pi))

    def integrated_moment(self, k: int) -> Real:
        mean, sd = self["log_mean"], self["log_sd"]
        return mpmath.quad(lambda x: mpmath.exp(k * x) * mpmath.npdf(x, mean, sd), around(mean + k * sd * sd, sd))

    def sample(self, random: Random, size: int) -> Array:
        return random.lognormal(self["log_mean"], self["log_sd"], size)

    def survival(self, times: Array) -> Array:
        from scipy.special import ndtr

        return ndtr((self["log_mean"] - np.log(times)) / self["log_sd"])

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

    def density_at_zero(self, k: int, algebra: Algebra) -> Scalar:
        return 0

    def damped_moment(self, k: int, s: Real) -> Real:
        return self["shape"] * self["scale"] ** k * mpmath.expint(self["shape"] + 1 - k, s * self["scale"])

    def event_law(self, rate: Scalar, count: int) -> Array:
        """`(k + 1) P(k + 1) = (k - shape) P(k) + shape Poisson(k)`, with no subtraction once k is past the shape."""
        shape, exact = self["shape"], self.over(mpmath.mpf)
        known, sure = min(int(shape) + 2, count), poisson(rate * self["scale"], count).tolist()
        seeds = (exact.damped_moment(k, rate) * mpmath.mpf(rate) ** k / mpmath.factorial(k) for k in range(known))
        law = [like(rate, seed) for seed in seeds]
        for k in range(known - 1, count - 1):
            law.append(((k - shape) * law[k] + shape * sure[k]) / (k + 1))
        return np.array(law)

    def events_at_least(self, rate: Scalar, k: int) -> Scalar:
        least = rate * self["scale"]
        within_scale = poisson(least, max(k + 1, poisson_reach(least)[1]), k).sum()
        return within_scale + k * self.event_law(rate, k + 1)[k] / self["shape"]

    def size_biased(self) -> Law:
        return replace(self, fields=self.fields | {"shape": self["shape"] - 1})

    def density(self, times: Array) -> Array:
        return (times > self["scale"]) * self["shape"] / times * self.survival(times)

    def integrated_moment(self, k: int) -> Real:
        """In the variable x = (shape - k) log(t / scale)."""
        shape, scale = self["shape"], self["scale"]
        return shape * scale**k * mpmath.quad(lambda x: mpmath.exp(-x), [0, mpmath.inf]) / (shape - k)

    def sample(self, random: Random, size: int) -> Array:
        return self["scale"] * (1 + random.pareto(self["shape"], size))

    def survival(self, times: Array) -> Array:
        return (self["scale"] / times.clip(min=self["scale"])) ** self["shape"]

    def kinks(self) -> list[float]:
        return [self["scale"]]

    def spread(self) -> float | None:
        return float(1 / self["shape"]) if self["shape"] > 8 else None

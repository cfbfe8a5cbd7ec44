"""Laws with a greatest value."""

from collections.abc import Iterator
from itertools import count
from math import comb

import mpmath
import numpy as np

from orbitq.language.expressions.evaluate import Real
from orbitq.language.kinds import Array, Random, Scalar
from orbitq.language.laws.counting import poisson, poisson_reach, sums_from
from orbitq.language.laws.law import NUMBER, POSITIVE, Algebra, Law, Requirement, plain_number


class Deterministic(Law, name="deterministic", time=POSITIVE):
    def moment(self, k: int, algebra: Algebra) -> Scalar:
        return self["time"] ** k

    def transform(self, s: Scalar, algebra: Algebra) -> Scalar:
        return algebra.exp(-s * self["time"])

    def density_at_zero(self, k: int, algebra: Algebra) -> Scalar:
        return 0

    def damped_moment(self, k: int, s: Real) -> Real:
        return self["time"] ** k * mpmath.exp(-s * self["time"])

    def integrated_moment(self, k: int) -> Real:
        return self["time"] ** k

    def event_law(self, rate: Scalar, count: int) -> Array:
        return poisson(rate * self["time"], count)

    def event_tails(self, rate: Real) -> Iterator[Real]:
        return (_poisson_above(k, rate * self["time"]) for k in count())

    def sample(self, random: Random, size: int) -> Array:
        return self["time"].repeat(size)

    def survival(self, times: Array) -> Array:
        return (times < self["time"]).astype(float)

    def kinks(self) -> list[float]:
        return [self["time"]]


class Uniform(Law, name="uniform", low=NUMBER, high=NUMBER):
    def requirements(self) -> Iterator[Requirement]:
        yield self.need(">=", self["low"], 0, "low is negative")
        yield self.need("<", self["low"], self["high"], "low must be below high")

    def moment(self, k: int, algebra: Algebra) -> Scalar:
        return sum(self["low"] ** j * self["high"] ** (k - j) for j in range(k + 1)) / (k + 1)

    def transform(self, s: Scalar, algebra: Algebra) -> Scalar:
        return (algebra.exp(-s * self["low"]) - algebra.exp(-s * self["high"])) / (s * (self["high"] - self["low"]))

    def density_at_zero(self, k: int, algebra: Algebra) -> Scalar | None:
        if (low := plain_number(self["low"])) is None:
            return None
        return 0 if low or k else 1 / self["high"]

    def damped_moment(self, k: int, s: Real) -> Real:
        """By the binomial theorem in `S - low`."""
        low, width = self["low"], self["high"] - self["low"]
        excess = [width**j / (j + 1) * mpmath.hyp1f1(j + 1, j + 2, -s * width) for j in range(k + 1)]
        return mpmath.exp(-s * low) * mpmath.fsum(comb(k, j) * low ** (k - j) * excess[j] for j in range(k + 1))

    def event_law(self, rate: Scalar, count: int) -> Array:
        """The events up to `low`, and those in the rest."""
        early, late = rate * self["low"], rate * (self["high"] - self["low"])
        rest = sums_from(poisson(late, max(count + 1, poisson_reach(late)[1])))[1 : count + 1] / late
        first, end = (min(k, count - 1) for k in poisson_reach(early))
        return np.concatenate([rest[:first] * 0, np.convolve(poisson(early, end + 1, first), rest)])[:count]

    def density(self, times: Array) -> Array:
        return ((self["low"] < times) & (times < self["high"])) / (self["high"] - self["low"])

    def integrated_moment(self, k: int) -> Real:
        return mpmath.quad(lambda t: t**k, self.kinks()) / (self["high"] - self["low"])

    def event_tails(self, rate: Real) -> Iterator[Real]:
        def integral(k: int, t: Real) -> Real:
            return t * _poisson_above(k, rate * t) - (k + 1) / rate * _poisson_above(k + 1, rate * t)

        return ((integral(k, self["high"]) - integral(k, self["low"])) / (self["high"] - self["low"]) for k in count())

    def sample(self, random: Random, size: int) -> Array:
        return random.uniform(self["low"], self["high"], size)

    def survival(self, times: Array) -> Array:
        return ((self["high"] - times) / (self["high"] - self["low"])).clip(0, 1)

    def kinks(self) -> list[float]:
        return [self["low"], self["high"]]

    def spread(self) -> float | None:
        width = float(1 - self["low"] / self["high"])
        return width if width < 1e-3 else None


def _poisson_above(k: int, mean: Real) -> Real:
    return mpmath.gammainc(k + 1, 0, mean, regularized=True)

"""The gamma law, its special cases, and the law that is known by its moments."""

from collections.abc import Iterator, Mapping
from itertools import count
from math import comb, prod

import mpmath
import numpy as np

from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.tree import Node, apply, names
from orbitq.language.kinds import Array, Random, Scalar, TomlTable
from orbitq.language.laws.bounded import Deterministic
from orbitq.language.laws.counting import by_ratios, like, whole_numbers
from orbitq.language.laws.law import NUMBER, POSITIVE, Algebra, Law, Passage, Requirement, around, plain_number


class Gamma(Law, name="gamma", shape=POSITIVE, rate=POSITIVE):
    @property
    def shape(self) -> Scalar:
        return next(self.nodes())  # the first field, which for an Erlang law is its stages

    def moment(self, k: int, algebra: Algebra) -> Scalar:
        return prod(self.shape + j for j in range(k)) / self["rate"] ** k

    def transform(self, s: Scalar, algebra: Algebra) -> Scalar:
        return (self["rate"] / (self["rate"] + s)) ** self.shape

    def density_at_zero(self, k: int, algebra: Algebra) -> Scalar | None:
        if (shape := plain_number(self.shape)) is None:
            return None
        if k < shape - 1:
            return 0
        if shape % 1:
            return None
        power = int(shape) - 1
        return (-1) ** (k - power) * comb(k, power) * self["rate"] ** (k + 1)

    def damped_moment(self, k: int, s: Real) -> Real:
        return mpmath.rf(self.shape, k) * (self["rate"] / (self["rate"] + s)) ** self.shape / (self["rate"] + s) ** k

    def event_law(self, rate: Scalar, count: int) -> Array:
        """The negative binomial law."""
        counts = whole_numbers(rate, 1, count)
        ratios = (counts - 1 + self.shape) * (rate / (rate + self["rate"])) / counts
        mode = int((ratios > 1).sum())
        with mpmath.extradps(15):
            shape, odds = mpmath.mpf(self.shape), mpmath.mpf(rate) / self["rate"]
            peak = mpmath.binomial(shape + mode - 1, mode) * odds**mode / (1 + odds) ** (shape + mode)
        return by_ratios(ratios, like(rate, peak))

    def density(self, times: Array) -> Array:
        """Written about the mean, so that nothing cancels under a large shape."""
        with mpmath.workdps(50):
            shape = mpmath.mpf(self.shape)
            peak = float(shape * mpmath.log(shape) - shape - mpmath.loggamma(shape))
        ratio = self["rate"] * times / self.shape
        return np.exp(self.shape * (np.log(ratio) - (ratio - 1)) + peak) / times

    def integrated_moment(self, k: int) -> Real:
        def weighted_density(t: Real) -> Real:
            return mpmath.exp((self.shape + k - 1) * mpmath.log(t) - t - mpmath.loggamma(self.shape))

        points = [t for t in around(self.shape + k, mpmath.sqrt(self.shape + k)) if t > 0]
        return mpmath.quad(weighted_density, [0, *points]) / self["rate"] ** k

    def decay(self) -> Real:
        return self["rate"]

    def event_tails(self, rate: Real) -> Iterator[Real]:
        return (mpmath.betainc(k + 1, self.shape, 0, rate / (rate + self["rate"]), regularized=True) for k in count())

    def sample(self, random: Random, size: int) -> Array:
        return random.gamma(self.shape, 1 / self["rate"], size)

    def survival(self, times: Array) -> Array:
        from scipy.special import gammaincc

        return gammaincc(self.shape, self["rate"] * times)

    def spread(self) -> float:
        return float(self.shape**-0.5)


class Erlang(Gamma, name="erlang", stages=NUMBER, rate=POSITIVE):
    def stages(self, texts: TomlTable) -> Passage:
        phases, others = range(self.shape), ["0"] * (self.shape - 1)
        between = [[texts["rate"] if b == a + 1 else "0" for b in phases] for a in phases]
        return Passage(["1", *others], between, [*others, texts["rate"]])


class Exponential(Erlang, name="exponential", rate=POSITIVE):
    shape = 1

    def transform(self, s: Scalar, algebra: Algebra) -> Scalar:
        return algebra.tidy(super().transform(s, algebra))


class General(Law, name="general", mean=POSITIVE, second_moment=NUMBER):
    """A law known by its moments. Where a whole law is needed, it is the gamma law of the first two."""

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        square = apply("^", self["mean"], 2)
        yield self.need(">=", self["second_moment"], square, "the second moment is below the squared mean")

    def at(self, values: Mapping[str, Node]) -> Law:
        law = super().at(values)
        mean, second = law.nodes()
        if names(mean, second):
            return law
        variance = apply("+", second, apply("*", -1, mean, mean))
        if variance == 0:
            return Deterministic({"time": mean}, self.place)
        rate = apply("*", mean, apply("^", variance, -1))
        return Gamma({"shape": apply("*", mean, rate), "rate": rate}, self.place)

    def moment(self, k: int, algebra: Algebra) -> Scalar:
        scale = self["second_moment"] / self["mean"] - self["mean"]
        return prod(self["mean"] + j * scale for j in range(k))

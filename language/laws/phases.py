"""The time until a Markov chain, started by `probabilities`, leaves the phases of its generator G."""

from collections.abc import Iterator
from math import factorial
from operator import mul

import mpmath
import numpy as np

from orbitq.language.errors import ModelError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.tree import apply
from orbitq.language.kinds import Array, Nested, Random, Scalar, TomlTable
from orbitq.language.laws.law import LIST, MATRIX, POSITIVES, Algebra, Law, Passage, Requirement


class PhaseType(Law, name="phase_type", probabilities=LIST, generator=MATRIX):
    quick_tails = True

    @property
    def generator(self) -> Nested:
        return self["generator"]

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        shares = self["probabilities"]
        yield from (Requirement(apply(">=", share, 0), self.place, "a probability is negative") for share in shares)
        yield Requirement(apply("==", apply("+", *shares), 1), self.place, "the probabilities must sum to 1")
        for k, row in enumerate(self.fields.get("generator", ())):
            yield from (self.need(">=", rate, 0, "a rate is negative") for j, rate in enumerate(row) if j != k)
            yield self.need("<=", apply("+", *row), 0, f"row {k + 1} of the generator has a positive sum")
            yield self.need("<", row[k], 0, f"row {k + 1} of the generator has no way out")

    def stages(self, texts: TomlTable) -> Passage:
        rows = texts["generator"]
        between = [["0" if a == b else text for b, text in enumerate(row)] for a, row in enumerate(rows)]
        return Passage(texts["probabilities"], between, [_exit(row, k) for k, row in enumerate(rows)])

    def _shifted(self, s: Scalar) -> Nested:
        """`s I - G`."""
        return [[s - g if a == b else -g for b, g in enumerate(row)] for a, row in enumerate(self.generator)]

    def moment(self, k: int, algebra: Algebra) -> Scalar:
        start = self["probabilities"]
        return factorial(k) * algebra.tidy(algebra.resolvent(start, self._shifted(0), k, [1] * len(start)))

    def transform(self, s: Scalar, algebra: Algebra) -> Scalar:
        exits = [-sum(row) for row in self.generator]
        return algebra.tidy(algebra.resolvent(self["probabilities"], self._shifted(s), 1, exits))

    def density_at_zero(self, k: int, algebra: Algebra) -> Scalar:
        column = [-sum(row) for row in self.generator]
        for _ in range(k):
            column = [sum(map(mul, row, column)) for row in self.generator]
        return algebra.tidy(sum(map(mul, self["probabilities"], column)))

    def damped_moment(self, k: int, s: Real) -> Real:
        row = mpmath.matrix(self["probabilities"]).T * mpmath.matrix(self._shifted(s)) ** -(k + 1)
        return factorial(k) * mpmath.fdot(row, [-sum(rates) for rates in self.generator])

    def event_law(self, rate: Scalar, count: int) -> Array:
        """Row k is the law of the phase at the k-th event. Each round doubles the rows that are known."""
        inverse = mpmath.matrix(self._shifted(mpmath.mpf(rate))) ** -1
        stay = abs(np.array(inverse.tolist(), float if isinstance(rate, float) else object))
        rows, step = np.array([self["probabilities"]]), stay * rate
        while len(rows) < count:
            rows, step = np.vstack([rows, rows[: count - len(rows)] @ step]), step @ step
        return rows @ (stay @ np.array([max(-sum(rates), 0) for rates in self.generator]))

    def density(self, times: Array) -> Array:
        from scipy.linalg import expm

        exits = -np.sum(self.generator, axis=1)
        return (self["probabilities"] @ expm(times[:, None, None] * self.generator) @ exits).clip(0)

    def integrated_moment(self, k: int) -> Real:
        start, generator = mpmath.matrix(self["probabilities"]).T, mpmath.matrix(self.generator)
        return mpmath.factorial(k) * mpmath.fsum(start * (-generator) ** -k)

    def decay(self) -> Real:
        return -np.linalg.eigvals(np.array(self.generator, float)).real.max()

    def check_ends(self) -> None:
        if self.decay() < 1e-14 * max(abs(rate) for row in self.generator for rate in row):
            raise ModelError(self.place, "some phases never lead to the end", "Give one of them a negative row sum.")

    def event_tails(self, rate: Real) -> Iterator[Real]:
        row = mpmath.matrix(self["probabilities"]).T
        step = (mpmath.eye(row.cols) - mpmath.matrix(self.generator) / rate) ** -1
        while True:
            row = row * step
            yield mpmath.fsum(row)

    def sample(self, random: Random, size: int) -> Array:
        start, generator = np.array(self["probabilities"]), np.array(self.generator)
        leaving = -generator.diagonal()
        onward = np.cumsum((generator + np.diag(leaving)) / leaving[:, None], axis=1)
        times, alive = np.zeros(size), np.arange(size)
        phases = random.choice(len(start), size, p=start / start.sum())
        while len(alive):
            times[alive] += random.exponential(1 / leaving[phases])
            phases = (random.random((len(alive), 1)) >= onward[phases]).sum(axis=1)
            alive, phases = alive[phases < len(start)], phases[phases < len(start)]
        return times

    def survival(self, times: Array) -> Array:
        from scipy.linalg import expm

        return (self["probabilities"] @ expm(times[:, None, None] * self.generator)).sum(axis=1)


class Hyperexponential(PhaseType, name="hyperexponential", probabilities=LIST, rates=POSITIVES):
    """A mixture of exponential laws, as in `Hyperexponential({"probabilities": [...], "rates": [...]}, place)`."""

    @property
    def generator(self) -> Nested:
        rates = self["rates"]
        return [[-rate if a == b else 0 for b in range(len(rates))] for a, rate in enumerate(rates)]

    def stages(self, texts: TomlTable) -> Passage:
        size = len(self["rates"])
        return Passage(texts["probabilities"], [["0"] * size] * size, texts["rates"])

    def survival(self, times: Array) -> Array:
        return np.exp(-np.outer(times, self["rates"])) @ self["probabilities"]

    def density(self, times: Array) -> Array:
        return np.exp(-np.outer(times, self["rates"])) @ np.multiply(self["probabilities"], self["rates"])

    def moment(self, k: int, algebra: Algebra) -> Scalar:
        return factorial(k) * sum(q / rate**k for q, rate in zip(self["probabilities"], self["rates"], strict=True))


def _exit(row: list[str], k: int) -> str:
    """Minus the row's sum. A diagonal that `Namer` wrote ends in that rate."""
    others = [text for j, text in enumerate(row) if j != k and text != "0"]
    if row[k].startswith("-("):
        return next((term for term in row[k][2:-1].split(" + ") if term not in others), "0")
    return f"(-{' - '.join([row[k], *others])})"

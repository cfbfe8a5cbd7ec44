"""The named laws of a time S, as formulas read them: moments, the transform with its derivatives, the density at 0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import comb, factorial, prod

import numpy as np

from orbitq.codegen.runtime.balls import Ball, ball_where, clearance
from orbitq.codegen.runtime.elimination import total_of


class LackingError(ValueError):
    """A formula asks for something that the law has not, or that the caller has not given."""


class Duration:
    """`beta(s)` is `E exp(-s S)`, and `beta(s, k)` its k-th derivative."""

    symbol = "a time"

    def __call__(self, s: Ball, k: int = 0) -> Ball:
        return -self.damped(k, s) if k % 2 else self.damped(k, s)

    def damped(self, k: int, s: Ball) -> Ball:
        """`E S^k exp(-s S)`."""
        raise NotImplementedError

    def moment(self, k: int) -> Ball:
        raise NotImplementedError

    def density(self, k: int) -> Ball:
        """The k-th derivative of the density at time 0."""
        raise NotImplementedError

    def caution(self) -> str:
        """A clause on what in this law may keep a formula from having a limit."""
        return ""

    def infinite(self, what: str) -> LackingError:
        return LackingError(f"this needs {what} of {self.symbol}, which is infinite")


class DeterministicTime(Duration):
    def __init__(self, time: Ball) -> None:
        self.time = time

    def damped(self, k: int, s: Ball) -> Ball:
        return self.time**k * (-s * self.time).exp()

    def moment(self, k: int) -> Ball:
        return self.time**k

    def density(self, k: int) -> Ball:
        return self.time.kind.exact(0)


def unit_by_series(j: int, y: Ball) -> Ball:
    """It is `exp(-y) S / (j + 1)`, where `S = 1 + y / (j + 2) (1 + y / (j + 3) (...))`, for y between -2 and 2.

    There S has a slope below 3, and Horner's rule errs by at most `1 + 8 |y|` roundings, so S needs no balls.
    What is left out of it is below one more.
    """
    kind, size = y.kind, abs(y.value)
    reach, last, term = (
        kind.number(min(2, size if y.is_scalar else np.nanmax(size.astype(float)))),
        j + 1,
        kind.one.value,
    )
    while 2 * term > kind.unit:
        last += 1
        term = term * reach / last
    total = kind.one.value
    for n in range(last, j + 1, -1):
        total = total * y.value
        total /= n
        total += 1
    error = (2 + 8 * size) * kind.unit + 3 * y.error / clearance(kind.one.value, y.error)
    return Ball(total, error, kind) / (j + 1) * (-y).exp()


def unit_by_parts(j: int, y: Ball) -> Ball:
    head = sum((y**n / factorial(n) for n in range(1, j + 1)), y.kind.one)
    return factorial(j) * (1 - (-y).exp() * head) / y ** (j + 1)


def over_unit_interval(j: int, y: Ball) -> Ball:
    """The integral of `t^j exp(-y t)` from 0 to 1."""
    is_small = abs(y.value) < 2
    if is_small if y.is_scalar else is_small.all():
        return unit_by_series(j, y)
    return ball_where(is_small, unit_by_series(j, y), unit_by_parts(j, y)) if np.any(is_small) else unit_by_parts(j, y)


class UniformTime(Duration):
    def __init__(self, low: Ball, high: Ball) -> None:
        self.low, self.high = low, high

    def damped(self, k: int, s: Ball) -> Ball:
        """By the binomial theorem in `S - low`."""
        low, width = self.low, self.high - self.low
        terms = (comb(k, j) * low ** (k - j) * width**j * over_unit_interval(j, s * width) for j in range(k + 1))
        total: Ball = total_of(terms)
        return (-s * low).exp() * total

    def moment(self, k: int) -> Ball:
        return sum((self.low**j * self.high ** (k - j) for j in range(k)), self.low**k) / (k + 1)

    def density(self, k: int) -> Ball:
        if not self.low.is_scalar:
            return self.low.unknown()
        return 1 / self.high if not k and self.low.may_be_zero else self.low.kind.exact(0)


class GammaTime(Duration):
    def __init__(self, shape: Ball, rate: Ball) -> None:
        self.shape, self.rate = shape, rate

    def _rising(self, k: int) -> Ball:
        return prod((self.shape + j for j in range(k)), start=self.rate.kind.one)

    def damped(self, k: int, s: Ball) -> Ball:
        total = self.rate + s
        transform = (self.rate / total) ** self.shape
        return self._rising(k) * transform / total**k if k else transform

    def moment(self, k: int) -> Ball:
        return self._rising(k) / self.rate**k

    def density(self, k: int) -> Ball:
        if not self.shape.is_scalar:
            return self.shape.unknown()
        power = round(self.shape.value) - 1
        is_whole = (self.shape - (power + 1)).may_be_zero
        if k < (power if is_whole else self.shape.value - 1):
            return self.rate.kind.exact(0)
        if not is_whole:
            raise self.infinite(f"derivative {k} of the density at 0" if k else "the density at 0")
        return self.rate ** (k + 1) * comb(k, power) * (-1 if (k - power) % 2 else 1)


class GeneralTime(Duration):
    """The gamma law of two moments, but for the `further` moments that are declared."""

    def __init__(self, mean: Ball, second_moment: Ball, further: Mapping[int, Ball] | None = None) -> None:
        self.declared, scale = {1: mean, 2: second_moment, **(further or {})}, second_moment / mean - mean
        self.mean, self.scale = mean, scale

    def _whole(self) -> Duration:
        return (
            DeterministicTime(self.mean)
            if self.scale.may_be_zero
            else GammaTime(self.mean / self.scale, 1 / self.scale)
        )

    def damped(self, k: int, s: Ball) -> Ball:
        """Where the variance is lost in rounding, its share in the transform is added to the error."""
        if not self.scale.may_be_zero:
            return self._whole().damped(k, s)
        found, events = self._whole().damped(k, s), abs((s * self.mean).value) + k
        return found.widened(found.value * events**2 * 2 * self.scale.error / self.mean.value)

    def moment(self, k: int) -> Ball:
        return self.declared.get(k) or prod((self.mean + j * self.scale for j in range(1, k)), start=self.mean)

    def density(self, k: int) -> Ball:
        return self._whole().density(k)


class HyperexponentialTime(Duration):
    """Floats that should sum to 1 may miss it, so the probabilities are divided by their sum."""

    def __init__(self, probabilities: Sequence[Ball], rates: Sequence[Ball]) -> None:
        self.probabilities, self.rates = probabilities, rates

    def _average(self, values: Sequence[Ball]) -> Ball:
        return ball_dot(self.probabilities, values) / sum(self.probabilities)

    def damped(self, k: int, s: Ball) -> Ball:
        return factorial(k) * self._average([rate / (rate + s) ** (k + 1) for rate in self.rates])

    def moment(self, k: int) -> Ball:
        return factorial(k) * self._average([rate**-k for rate in self.rates])

    def density(self, k: int) -> Ball:
        return self._average([-((-rate) ** (k + 1)) for rate in self.rates])


def ball_dot(left: Sequence[Ball], right: Sequence[Ball]) -> Ball:
    first, *others = (one * other for one, other in zip(left, right, strict=True))
    return sum(others, first)


class PhaseTypeTime(Duration):
    """With start p, generator G and exits g, `E S^k exp(-s S) = k! p (s - G)^-(k + 1) g`."""

    def __init__(self, probabilities: Sequence[Ball], generator: Sequence[Sequence[Ball]]) -> None:
        self.start, self.generator = [share / sum(probabilities) for share in probabilities], generator
        self.exits = [-sum(row[1:], row[0]) for row in generator]

    def _resolved(self, s: Ball, column: Sequence[Ball], times: int) -> Ball:
        """`p (s - G)^-times column`, by an elimination that needs no pivots."""
        rows = [[s - g if a == b else -g for b, g in enumerate(row)] for a, row in enumerate(self.generator)]
        size, found = len(rows), list(column)
        for k in range(size):
            for row in rows[k + 1 :]:
                row[k] = row[k] / rows[k][k]
                row[k + 1 :] = [row[b] - row[k] * rows[k][b] for b in range(k + 1, size)]
        for _ in range(times):
            for a in range(size):
                found[a] = found[a] - sum(rows[a][b] * found[b] for b in range(a))
            for a in reversed(range(size)):
                found[a] = (found[a] - sum(rows[a][b] * found[b] for b in range(a + 1, size))) / rows[a][a]
        return ball_dot(self.start, found)

    def damped(self, k: int, s: Ball) -> Ball:
        return factorial(k) * self._resolved(s, self.exits, k + 1)

    def moment(self, k: int) -> Ball:
        kind = self.start[0].kind
        return factorial(k) * self._resolved(kind.exact(0), [kind.one] * len(self.start), k)

    def density(self, k: int) -> Ball:
        column = self.exits
        for _ in range(k):
            column = [ball_dot(row, column) for row in self.generator]
        return ball_dot(self.start, column)

"""Numbers that carry a bound on their error, so that a long chain of formulas tells when it has lost its digits."""

from __future__ import annotations

from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np

from orbitq.codegen.runtime.numbers import Number, exp, log, sqrt

Operand: TypeAlias = "Ball | int | float"
LIBRARY_ROUNDINGS = 4
"""Those of an exponential or a logarithm."""


class Arithmetic:
    """Floats of this `scalar` type, or Decimals of so many `digits`. A step errs by `unit` of its result, or `tiny`."""

    def __init__(self, digits: int = 0, scalar: Any = float) -> None:
        self.digits, self.scalar = digits, scalar
        self.unit: Number = Decimal(10) ** (1 - digits) if digits else float(np.finfo(scalar).eps) / 2
        self.tiny: Number = 0 if digits else 1e-290
        self.exponential, self.root = exp, sqrt
        self.one = Ball(self.number(1), 0, self)

    def number(self, value: Number) -> Number:
        if not self.digits:
            return value.astype(self.scalar, copy=False) if isinstance(value, np.ndarray) else self.scalar(value)
        if isinstance(value, np.ndarray):
            return np.frompyfunc(Decimal, 1, 1)(value.astype(object))
        return Decimal(value if isinstance(value, Decimal | int) else float(value))

    def exact(self, value: Number) -> Ball:
        if isinstance(value, Ball):
            return value
        is_rounded = isinstance(value, int) and not self.digits and abs(value) > 2**53
        return Ball(self.number(value), abs(value) * 2.0**-52 if is_rounded else 0, self)

    def logarithm(self, value: Number) -> Number:
        return np.frompyfunc(log, 1, 1)(value) if self.digits else log(value)


def clearance(value: Number, error: Number) -> Number:
    """By how much the value is surely positive, and else 0, so that to divide by it leaves no bound."""
    room = value - error
    return (room + abs(room)) / 2


class Ball:
    """The true number is within `error` of `value`. Both may be arrays. An error that is not finite says nothing."""

    __slots__ = ("error", "kind", "value")

    def __init__(self, value: Number, error: Number, kind: Arithmetic) -> None:
        self.value, self.error, self.kind = value, error, kind

    def _rounded(self, value: Number, error: Number, roundings: int = 1) -> Ball:
        return Ball(value, error + abs(value) * (roundings * self.kind.unit) + self.kind.tiny, self.kind)

    def __neg__(self) -> Ball:
        return Ball(-self.value, self.error, self.kind)

    def __add__(self, operand: Operand) -> Ball:
        other = self.kind.exact(operand)
        value = self.value + other.value
        return Ball(value, self.error + other.error + abs(value) * self.kind.unit, self.kind)

    def __sub__(self, operand: Operand) -> Ball:
        return self + -operand

    def __rsub__(self, operand: Operand) -> Ball:
        return -self + operand

    def __mul__(self, operand: Operand) -> Ball:
        other = self.kind.exact(operand)
        if self is self.kind.one or other is self.kind.one:
            return other if self is self.kind.one else self
        error = 0 if type(other.error) is int else abs(self.value) * other.error
        if type(self.error) is not int:
            error = error + self.error * (abs(other.value) + other.error)
        return self._rounded(self.value * other.value, error)

    def __truediv__(self, operand: Operand) -> Ball:
        other = self.kind.exact(operand)
        value = self.value / other.value
        return self._rounded(value, (self.error + abs(value) * other.error) / clearance(abs(other.value), other.error))

    def __rtruediv__(self, operand: Operand) -> Ball:
        return self.kind.exact(operand) / self

    def __pow__(self, operand: Operand) -> Ball:
        power = self.kind.exact(operand)
        if not power.is_scalar or power.error or power.value % 1 or abs(power.value) > 1000:
            return (self.log() * power).exp()
        n = int(power.value)
        if n <= 1:
            return self if n == 1 else 1 / self**-n if n else self.kind.one
        half = self ** (n // 2)
        return half * half * self if n % 2 else half * half

    __radd__ = __add__
    __rmul__ = __mul__

    def exp(self) -> Ball:
        value = self.kind.exponential(self.value)
        growth = self.error / clearance(self.kind.one.value, self.error)
        return self._rounded(value, (value + self.kind.tiny) * growth, LIBRARY_ROUNDINGS)

    def log(self) -> Ball:
        value = self.kind.logarithm(self.value)
        return self._rounded(value, self.error / clearance(self.value, self.error), LIBRARY_ROUNDINGS)

    def sqrt(self) -> Ball:
        value = self.kind.root(self.value)
        return self._rounded(value, self.error / value)

    @property
    def is_scalar(self) -> bool:
        return not isinstance(self.value, np.ndarray)

    @property
    def may_be_zero(self) -> bool:
        """For a scalar only. An array takes the general route, and its doubtful points come back one by one."""
        return self.is_scalar and bool(abs(self.value) <= self.error)

    def widened(self, error: Number) -> Ball:
        return Ball(self.value, self.error + error, self.kind)

    def unknown(self) -> Ball:
        """No value, which sends a point to the next way of working it out."""
        return self.kind.exact(float("nan"))


def ball_where(condition: Any, one: Ball, other: Ball) -> Ball:
    return Ball(np.where(condition, one.value, other.value), np.where(condition, one.error, other.error), one.kind)


def ball_min(one: Ball, other: Ball) -> Ball:
    least = np.minimum(one.value, other.value)
    return Ball(least, one.error + other.error, one.kind)


def ball_max(one: Ball, other: Ball) -> Ball:
    return -ball_min(-one, -other)

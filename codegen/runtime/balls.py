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
        self._whole = {1: self.one}

    def number(self, value: Number) -> Number:
        if not self.digits:
            return value.astype(self.scalar, copy=False) if isinstance(value, np.ndarray) else self.scalar(value)
        if isinstance(value, np.ndarray):
            return np.frompyfunc(Decimal, 1, 1)(value.astype(object))
        return Decimal(value if isinstance(value, Decimal | int) else float(value))

    def exact(self, value: Number) -> Ball:
        if type(value) is float is self.scalar and not self.digits:
            return Ball(value, 0, self)
        if type(value) is int and abs(value) < 1000:
            return self._whole.get(value) or self._whole.setdefault(value, Ball(self.number(value), 0, self))
        if isinstance(value, Ball):
            return value
        is_rounded = isinstance(value, int) and not self.digits and abs(value) > 2**53
        return Ball(self.number(value), abs(value) * 2.0**-52 if is_rounded else 0, self)

    def logarithm(self, value: Number) -> Number:
        return np.frompyfunc(log, 1, 1)(value) if self.digits else log(value)


def clearance(value: Number, error: Number) -> Number:
    """By how much the value is surely positive, and else 0, so that to divide by it leaves no bound."""
    room = value - error
    room += abs(room)
    room /= 2
    return room


class Ball:
    """The true number is within `error` of `value`. Both may be arrays. An error that is not finite says nothing.

    The error of an exact number is the integer 0, on which no operation is spent.
    """

    __slots__ = ("error", "kind", "value")

    def __init__(self, value: Number, error: Number, kind: Arithmetic) -> None:
        self.value, self.error, self.kind = value, error, kind

    def _rounded(self, value: Number, error: Number, roundings: int = 1) -> Ball:
        kind, total = self.kind, abs(value)
        total *= roundings * kind.unit
        total += kind.tiny
        if type(error) is not int:
            total += error
        return Ball(value, total, kind)

    def _summed(self, value: Number, other: Ball) -> Ball:
        """A sum cannot underflow."""
        kind, error = self.kind, abs(value)
        error *= kind.unit
        if type(self.error) is not int:
            error += self.error
        if type(other.error) is not int:
            error += other.error
        return Ball(value, error, kind)

    def __neg__(self) -> Ball:
        return Ball(-self.value, self.error, self.kind)

    def __add__(self, operand: Operand) -> Ball:
        other = operand if type(operand) is Ball else self.kind.exact(operand)
        return self._summed(self.value + other.value, other)

    def __sub__(self, operand: Operand) -> Ball:
        other = operand if type(operand) is Ball else self.kind.exact(operand)
        return self._summed(self.value - other.value, other)

    def __rsub__(self, operand: Operand) -> Ball:
        return self.kind.exact(operand) - self

    def __mul__(self, operand: Operand) -> Ball:
        kind = self.kind
        other = operand if type(operand) is Ball else kind.exact(operand)
        if self is kind.one or other is kind.one:
            return other if self is kind.one else self
        value = self.value * other.value
        error = abs(value)
        error *= kind.unit
        error += kind.tiny
        if type(other.error) is int:
            if type(self.error) is not int:
                error += self.error * abs(other.value)
        else:
            error += abs(self.value) * other.error
            if type(self.error) is not int:
                error += self.error * (abs(other.value) + other.error)
        return Ball(value, error, kind)

    def __truediv__(self, operand: Operand) -> Ball:
        other = operand if type(operand) is Ball else self.kind.exact(operand)
        value = self.value / other.value
        if type(other.error) is int:
            return self._rounded(value, 0 if type(self.error) is int else self.error / abs(other.value))
        return self._rounded(value, (self.error + abs(value) * other.error) / clearance(abs(other.value), other.error))

    def __rtruediv__(self, operand: Operand) -> Ball:
        return self.kind.exact(operand) / self

    def __pow__(self, operand: Operand) -> Ball:
        if type(operand) is not int or abs(operand) > 1000:
            power = self.kind.exact(operand)
            if not power.is_scalar or power.error or power.value % 1 or abs(power.value) > 1000:
                return (self.log() * power).exp()
            operand = int(power.value)
        if operand <= 1:
            return self if operand == 1 else 1 / self**-operand if operand else self.kind.one
        half = self if operand < 4 else self ** (operand // 2)
        return half * half * self if operand % 2 else half * half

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

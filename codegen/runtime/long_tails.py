"""The lognormal and the Pareto law, whose transforms are integrals."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from orbitq.codegen.runtime.balls import Arithmetic, Ball
from orbitq.codegen.runtime.durations import Duration
from orbitq.codegen.runtime.numbers import Number

QUADRATURE_DIGITS, HALVINGS = 90, 10
SERIES_DIGITS = 120


def over_the_line(exponent: Callable[[Ball], Ball], centre: float, width: float, kind: Arithmetic) -> Ball:
    """The integral of `exp(exponent)`, which has one peak, by the trapezoid rule in t, at `centre + width sinh t`.

    The step is halved until the sum stands still. Its last change counts as its error.
    """
    digits = min(kind.digits or 16, QUADRATURE_DIGITS)

    def logarithms(t: Number) -> tuple[Ball, Ball]:
        grown = kind.exact(t).exp()
        return exponent((grown - 1 / grown) * width / 2 + centre), (grown + 1 / grown) * width / 2

    def total(t: Number) -> Ball:
        logarithm, slope = logarithms(t)
        terms = logarithm.exp() * slope
        value = terms.value.sum()
        return Ball(value, terms.error.sum() + value * kind.unit * (len(t) if kind.digits else 8), kind)

    floor = logarithms(0.0)[0].value - int(2.4 * digits + 20)
    low, high = (
        next((t for t in np.arange(1, 48) * way / 4 if not logarithms(t)[0].value > floor), 0) for way in (-1, 1)
    )
    if not low or not high:
        return kind.one.unknown()
    step = 0.25
    found = total(np.arange(low, high, step)) * step
    for _ in range(HALVINGS):
        before, found = found, (found + total(np.arange(low + step / 2, high, step)) * step) / 2
        change, step = abs(found.value - before.value), step / 2
        if not change > found.error + found.value / 10 ** (digits - 3):
            break
    return found.widened(change + found.value / 10**digits)


def point_by_point(function: Callable[..., Ball], *balls: Ball) -> Ball:
    """A function of scalars, at arrays of floats too."""
    if all(ball.is_scalar for ball in balls):
        return function(*balls)
    kind = balls[0].kind

    def pair(*numbers: float) -> tuple[float, float]:
        try:
            found = function(*(Ball(*own, kind) for own in zip(numbers[::2], numbers[1::2], strict=True)))
        except ArithmeticError:
            return math.nan, math.nan
        return found.value, found.error

    sides = (np.asarray(side, kind.scalar) for ball in balls for side in (ball.value, ball.error))
    values, errors = np.frompyfunc(pair, 2 * len(balls), 2)(*sides)
    return Ball(values.astype(kind.scalar), errors.astype(kind.scalar), kind)


def lognormal_transform(y: Ball, sd: Ball) -> Ball:
    """`E exp(-y exp(sd U))`, for a standard normal U."""
    from scipy.special import wrightomega

    if y.may_be_zero:
        return y.kind.one.widened(2 * y.error * (sd * sd / 2).exp().value)
    if not y.value > 0:
        return y.unknown()
    saddle = float(wrightomega(float((y * sd * sd).log().value)))
    width = min((1 + saddle) ** -0.5, 2 / float(sd.value))
    found = over_the_line(lambda u: -y * (sd * u).exp() - u * u / 2, -saddle / float(sd.value), width, y.kind)
    return found / circle_root(y.kind)


def circle_root(kind: Arithmetic) -> Ball:
    """The square root of 2 pi, from a series of Euler's."""
    if not kind.digits:
        return kind.exact(math.sqrt(2 * math.pi)).widened(6e-16)
    total = term = kind.one
    for n in range(1, 4 * min(kind.digits, QUADRATURE_DIGITS)):
        term = term * n / (2 * n + 1)
        total = total + term
    return (4 * total.widened(term.value)).sqrt()


def integral_by_fraction(y: Ball, p: Ball, digits: int) -> Ball:
    """Stieltjes's continued fraction, for y from 1 on. Its change with the depth counts as its error."""

    def cut_at(depth: int) -> Ball:
        below = y
        for n in range(depth, 0, -1):
            below = y + (p + (n - 1)) / (1 + n / below)
        return (-y).exp() / below

    depth = int(0.4 * digits**2 / float(y.value)) + digits
    rough, found = cut_at(depth), cut_at(depth + depth // 4)
    return found.widened(abs(found.value - rough.value))


def integral_by_series(y: Ball, p: Ball, digits: int) -> Ball:
    """For y below 1: the part up to `t = 1/y` by the series of the exponential, and the rest by the fraction."""
    one, log = y.kind.one, y.log()
    edge = (log * (p - 1)).exp()
    total, power, weight = edge * integral_by_fraction(one, p, digits), one, one
    for n in itertools.count(1):
        if (gap := n - p).may_be_zero:
            term = -(log * power).widened(2 * gap.error * (log * log * power).value) * weight
        else:
            term = (edge - power) / gap * weight
        total, power, weight = total + term, power * y, -weight / n
        if abs(weight.value) * 10**digits < 1:
            break
    return total.widened(abs(term.value))


def exponential_integral(y: Ball, p: Ball) -> Ball:
    """The integral of `exp(-y t) / t^p` from 1 on."""
    if y.may_be_zero and not y.value and p.value > 2:
        return (1 / (p - 1)).widened(y.error / (p.value - 2))
    if not 1e-150 < y.value < 1e150:
        return y.unknown()
    digits = min(y.kind.digits or 19, SERIES_DIGITS)
    return integral_by_series(y, p, digits) if y.value < 1 else integral_by_fraction(y, p, digits)


class LognormalTime(Duration):
    def __init__(self, log_mean: Ball, log_sd: Ball) -> None:
        self.mean, self.sd = log_mean, log_sd

    def damped(self, k: int, s: Ball) -> Ball:
        scale = (self.mean + k * self.sd**2).exp()
        return self.moment(k) * point_by_point(lognormal_transform, s * scale, self.sd)

    def moment(self, k: int) -> Ball:
        return (k * self.mean + k * k * self.sd**2 / 2).exp()

    def density(self, k: int) -> Ball:
        return self.sd.kind.exact(0)


class ParetoTime(Duration):
    def __init__(self, shape: Ball, scale: Ball) -> None:
        self.shape, self.scale = shape, scale

    def damped(self, k: int, s: Ball) -> Ball:
        if s.is_scalar and not s.value and not s.error:
            return self.moment(k)
        return self.shape * self.scale**k * point_by_point(exponential_integral, s * self.scale, self.shape + (1 - k))

    def moment(self, k: int) -> Ball:
        if np.any(self.shape.value <= k):
            raise self.infinite(f"moment {k}")
        return self.shape * self.scale**k / (self.shape - k)

    def caution(self) -> str:
        order = math.ceil(self.shape.value)
        return f"; moment {order} of {self.symbol} is infinite"

    def density(self, k: int) -> Ball:
        return self.scale.kind.exact(0)

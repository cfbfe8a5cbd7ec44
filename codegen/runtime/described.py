"""A law as a caller describes it: by its name and fields, by its transform, or by its moments."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from math import factorial, prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from orbitq.codegen.runtime.balls import Arithmetic, Ball
from orbitq.codegen.runtime.durations import (
    DeterministicTime,
    Duration,
    GammaTime,
    GeneralTime,
    HyperexponentialTime,
    LackingError,
    PhaseTypeTime,
    UniformTime,
)
from orbitq.codegen.runtime.long_tails import LognormalTime, ParetoTime, point_by_point
from orbitq.codegen.runtime.numbers import Number, finite, positive, require, unsigned
from orbitq.codegen.runtime.taylor import Taylor

Law: TypeAlias = Mapping[str, Any] | Callable[..., Any]

ROUNDING_SLACK = 1e-14
TRUSTED_ERROR = 1e-15
"""The relative error that is assumed of a function that gives floats."""
TRANSFORM_SLACK = 1e-12
SPARE_TERMS = 3


def exponential_time(rate: Ball) -> Duration:
    return GammaTime(rate.kind.one, rate)


NAMED_LAWS: dict[str, tuple[Callable[..., Duration], dict[str, tuple[int, Callable[[str, Number], Number]]]]] = {
    "deterministic": (DeterministicTime, {"time": (0, positive)}),
    "uniform": (UniformTime, {"low": (0, unsigned), "high": (0, positive)}),
    "exponential": (exponential_time, {"rate": (0, positive)}),
    "erlang": (GammaTime, {"stages": (0, positive), "rate": (0, positive)}),
    "gamma": (GammaTime, {"shape": (0, positive), "rate": (0, positive)}),
    "general": (GeneralTime, {"mean": (0, positive), "second_moment": (0, positive)}),
    "hyperexponential": (HyperexponentialTime, {"probabilities": (1, unsigned), "rates": (1, positive)}),
    "phase_type": (PhaseTypeTime, {"probabilities": (1, unsigned), "generator": (2, finite)}),
    "lognormal": (LognormalTime, {"log_mean": (0, finite), "log_sd": (0, positive)}),
    "pareto": (ParetoTime, {"shape": (0, positive), "scale": (0, positive)}),
}
"""What makes each law, and for each field its depth (a number, a list or a matrix) and its check."""


class Description(NamedTuple):
    """`make` takes the arithmetic's 1, and an iterator over the `numbers` as balls."""

    make: Callable[[Ball, Iterator[Ball]], Duration]
    numbers: Sequence[Number] = ()


def nested_map(function: Callable[[Any], Any], value: Any, depth: int) -> Any:
    return [nested_map(function, part, depth - 1) for part in value] if depth else function(value)


def check_law(symbol: str, fields: Mapping[str, Any]) -> None:
    """What must hold between the fields."""
    if "low" in fields:
        require(fields["low"] < fields["high"], f"{symbol}: low must be below high")
    if "stages" in fields:
        require(fields["stages"] % 1 == 0, f"{symbol}: stages must be a whole number")
    if "mean" in fields:
        is_possible = fields["second_moment"] * (1 + ROUNDING_SLACK) >= fields["mean"] ** 2
        require(is_possible, f"{symbol}: the second moment is below the squared mean")
    if "probabilities" in fields:
        require(abs(sum(fields["probabilities"]) - 1) < ROUNDING_SLACK, f"{symbol}: the probabilities must sum to 1")
        sizes = {len(part) for part in (*fields.values(), *fields.get("generator", ()))}
        require(len(sizes) == 1, f"{symbol}: the lists and rows have different lengths")
    for k, row in enumerate(fields.get("generator", ())):
        for j, rate in enumerate(row):
            require(rate < 0 if j == k else rate >= 0, f"{symbol}: a rate in row {k + 1} has the wrong sign")
        require(sum(row) <= -ROUNDING_SLACK * row[k], f"{symbol}: row {k + 1} of the generator has a positive sum")


def named_law(symbol: str, table: Mapping[str, Any]) -> Description:
    name = re.sub("[- ]", "_", str(table.get("law")).strip().lower())
    require(name in NAMED_LAWS, f"{symbol}: 'law' must be one of {', '.join(NAMED_LAWS)}")
    maker, wanted = NAMED_LAWS[name]
    require(table.keys() == {"law", *wanted}, f"{symbol}: the {name} law has the fields {', '.join(wanted)}")
    fields, numbers = {}, list[Number]()
    for field, (depth, check) in wanted.items():
        try:
            fields[field] = nested_map(partial(check, f"{symbol}: {field}"), table[field], depth)
        except TypeError:
            raise ValueError(f"{symbol}: {field} must be {('a number', 'a list', 'a list of rows')[depth]}") from None
        nested_map(numbers.append, fields[field], depth)
    check_law(symbol, fields)

    def make(_: Ball, balls: Iterator[Ball]) -> Duration:
        return maker(*(nested_map(lambda _: next(balls), fields[field], depth) for field, (depth, _) in wanted.items()))

    return Description(make, numbers)


class KnownMoments(Duration):
    """Nothing is taken from the default law, which need not agree with what is given."""

    def __init__(self, names: Sequence[str], _: Ball, balls: Iterator[Ball]) -> None:
        self.given = {name: next(balls) for name in names}

    def _lacking(self, what: str, remedy: str) -> LackingError:
        return LackingError(f"this needs {what}, and only {', '.join(self.given)} of that law was given: give {remedy}")

    def _read(self, name: str) -> Ball:
        if name not in self.given:
            raise self._lacking(name, f"that too, or the whole law as {self.symbol}=")
        return self.given[name]

    def damped(self, k: int, s: Ball) -> Ball:
        raise self._lacking(f"the transform {self.symbol}(s)", f"the law or its transform as {self.symbol}= instead")

    def moment(self, k: int) -> Ball:
        return self._read(f"{self.symbol}{k}")

    def density(self, k: int) -> Ball:
        return self._read(f"{self.symbol}_f{k}")


def known_moments(symbol: str, given: Mapping[str, Any]) -> Description:
    """The logarithms of any law's moments are convex in their order."""
    checks = {name: unsigned if name == f"{symbol}_f0" else finite for name in given if name.startswith(f"{symbol}_f")}
    numbers = {name: checks.get(name, positive)(name, value) for name, value in given.items()}
    moments = [(0, 1.0), *sorted((int(name[len(symbol) :]), numbers[name]) for name in numbers if name not in checks)]
    for (a, low), (b, middle), (c, high) in zip(moments, moments[1:], moments[2:], strict=False):
        is_convex = (high / middle) ** (1 / (c - b)) * (1 + ROUNDING_SLACK) >= (middle / low) ** (1 / (b - a))
        require(is_convex, f"no law has these moments: {symbol}{c} is too small")
    return Description(partial(KnownMoments, list(numbers)), list(numbers.values()))


class TracedTransform(Duration):
    """A function that takes a `Taylor` series. Its constants are floats, so it is divided by its value at 0."""

    def __init__(self, function: Callable[[Taylor], Taylor], one: Ball, _: Iterator[Ball]) -> None:
        self.function, self.one, self.zero = function, one, one.kind.exact(0)
        self.total = self._total()

    def _total(self) -> Ball:
        return self.terms(0, self.zero)[0]

    def terms(self, k: int, s: Ball) -> list[Ball]:
        """Those up to the k-th."""
        length = k + 1 + SPARE_TERMS * s.may_be_zero
        found = self.function(Taylor([s, self.one, *[self.zero] * length][:length])).terms
        return [found[n] if n < len(found) else s.unknown() for n in range(k + 1)]

    def damped(self, k: int, s: Ball) -> Ball:
        terms = enumerate(self.terms(k, s))
        found = [(-term if n % 2 else term) * factorial(n) / self.total for n, term in terms]
        require_transform(self.symbol, s, found)
        return found[k]

    def moment(self, k: int) -> Ball:
        return self.damped(k, self.zero)

    def density(self, k: int) -> Ball:
        """`s beta(s)` is a series in 1/s with these as its terms. Two estimates of one show its error."""
        digits = self.one.kind.digits
        if digits < 100:
            return self.one.unknown()
        far = self.one.kind.exact(10) ** (digits // (2 * k + 3)) / self.moment(1)
        rough, found = (self._far_difference(k, s) for s in (far, far * 10**5))
        return found.widened(abs(found.value - rough.value))

    def _far_difference(self, k: int, far: Ball) -> Ball:
        steps = range(1, k + 2)
        terms = (far / n * self.damped(0, far / n) / prod(n - m for m in steps if m != n) for n in steps)
        return far**k * sum(terms)


class SingularTransform(TracedTransform):
    """One with no power series at 0, such as `exp(-sqrt(s))`."""

    def _total(self) -> Ball:
        return self.one

    def damped(self, k: int, s: Ball) -> Ball:
        if not s.is_scalar or s.value or s.error:
            return super().damped(k, s)
        if k:
            raise LackingError(f"this needs moment {k} of {self.symbol}, whose transform has no power series at 0")
        return self.one


def require_transform(symbol: str, s: Ball, damped: Sequence[Ball]) -> None:
    """`E S^k exp(-s S)`, from k = 0 on, is positive, starts at no more than 1, and has a convex logarithm."""

    def refuse(is_wrong: Any, cause: str) -> None:
        if np.any(is_wrong):
            raise LackingError(f"{symbol} is no Laplace transform of a time: {cause}")

    def is_negative(ball: Ball) -> Any:
        return ball.value < -ball.error

    for k, own in enumerate(damped):
        refuse(is_negative(own), f"its derivative {k} has the wrong sign" if k else "it is negative")
    refuse(is_negative(1 + TRANSFORM_SLACK - damped[0]) & (s.value >= 0), "it is above 1")
    for k, (low, middle, high) in enumerate(zip(damped, damped[1:], damped[2:], strict=False), 2):
        gap = low * high * (1 + TRANSFORM_SLACK) - middle * middle
        refuse(is_negative(gap), f"no law has these moments, as its derivative {k} is too small")


class FloatTransform(Duration):
    """A function of floats. Only one that `takes_order` gives derivatives."""

    def __init__(self, function: Callable[..., Any], takes_order: bool, one: Ball, _: Iterator[Ball]) -> None:
        self.function, self.takes_order, self.zero = function, takes_order, one.kind.exact(0)

    def _at(self, k: int, s: Ball) -> Ball:
        """It falls as s grows, so its values at the two ends of the ball enclose it."""
        centre = float(s.value)
        reach = float(s.error + abs(s.value - s.kind.number(centre)))
        if not reach < np.inf:
            return s.unknown()
        ends = {centre - 2 * reach if centre > 2 * reach else min(centre, 0.0), centre, centre + 2 * reach}
        try:
            values = {at: float(self.function(at, k) if self.takes_order else self.function(at)) for at in ends}
        except ArithmeticError:
            return s.unknown()
        value = values[centre]
        error = max(abs(other - value) for other in values.values()) + TRUSTED_ERROR * abs(value) + 1e-300
        return s.kind.exact(-value if k % 2 else value).widened(s.kind.number(error))

    def damped(self, k: int, s: Ball) -> Ball:
        if k and not self.takes_order:
            remedy = f"write it with operators and NumPy's exp, log and sqrt, or as {self.symbol}(s, order)"
            raise LackingError(f"this needs derivatives of {self.symbol}(s), which takes only floats: {remedy}")
        found = [point_by_point(partial(self._at, n), s) for n in range(k + 1)]
        require_transform(self.symbol, s, found)
        return found[k]

    def moment(self, k: int) -> Ball:
        return self.damped(k, self.zero)

    def density(self, k: int) -> Ball:
        raise LackingError(f"this needs the density of {self.symbol} at 0, which floats do not give: name the law")


def has_order(function: Callable[..., Any]) -> bool:
    with suppress(TypeError, ValueError):
        _, second, *_ = inspect.signature(function).parameters.values()
        is_positional = second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD)
        return is_positional and (second.default is second.empty or second.name == "order")
    return False


def traced_law(symbol: str, function: Callable[..., Any]) -> tuple[type[TracedTransform], float | None] | None:
    """The class that can hand the function a series, and the value at 0 if that finds it."""
    one = Arithmetic().one
    for maker, s in ((TracedTransform, one.kind.exact(0)), (SingularTransform, one)):
        try:
            law = maker(function, one, iter(()))
            law.symbol = symbol
            law.damped(2, s)
        except LackingError:
            raise
        except (ArithmeticError, AttributeError, TypeError, ValueError):
            continue
        return maker, law.total.value if maker is TracedTransform else None
    return None


def given_transform(symbol: str, function: Callable[..., Any]) -> Description:
    takes_order = has_order(function)
    with np.errstate(all="ignore"):
        maker, total = (None if takes_order else traced_law(symbol, function)) or (None, None)
        if total is None:
            total = value_at_zero(symbol, function, takes_order)
    require(not abs(total - 1) > TRANSFORM_SLACK, f"{symbol}(0) is {total}, and a transform is 1 there")
    return Description(partial(maker, function) if maker else partial(FloatTransform, function, takes_order))


def value_at_zero(symbol: str, function: Callable[..., Any], takes_order: bool) -> float:
    """NaN where the function is 0/0 there."""
    try:
        value = function(0.0, 0) if takes_order else function(0.0)
    except ArithmeticError:
        return np.nan
    try:
        return float(value)
    except TypeError:
        remedy = "for several laws at once, name the law and give arrays as its fields"
        raise ValueError(f"{symbol}(s) must give one real number for each s: {remedy}") from None


def description_of(
    symbol: str, law: Law | None, moments: Mapping[str, Any], own: Mapping[str, tuple[Any, float | None]]
) -> Description | None:
    """None stands for the model's law. `own` has the value and the default of each parameter that only it reads."""
    given = {name: value for name, value in moments.items() if value is not None}
    if law is None and not given:
        return None
    for name, (value, default) in own.items():
        cause = f"{name} belongs to the model's own law of {symbol}, for which another is given: leave one out"
        require(np.ndim(value) == 0 and value == default, cause)
    if law is None:
        return known_moments(symbol, given)
    require(not given, f"give either {symbol} or {', '.join(given)}: a law has moments of its own")
    if isinstance(law, Mapping):
        return named_law(symbol, law)
    require(callable(law), f"{symbol} must be a function of s, or a law such as {{'law': 'exponential', 'rate': 2}}")
    return given_transform(symbol, law)

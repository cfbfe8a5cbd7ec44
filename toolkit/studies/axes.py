"""The ranges of an optimisation: which take whole values, and how a real one is searched."""

from collections.abc import Callable
from fractions import Fraction
from math import asinh, ceil, floor, sinh
from typing import NamedTuple

from orbitq.language.errors import ModelError
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.values import parse_value
from orbitq.language.kinds import Toml
from orbitq.language.parameters import size_limits

_BETWEEN = Fraction(382, 1000)
_WIDE = 30
_SMALLEST_SHARE = 1e-6
"""How far below its default a parameter is looked for in a range that reaches 0."""


class Axis(NamedTuple):
    """`step` is None for a real parameter."""

    low: Fraction
    high: Fraction
    step: Fraction | None

    @property
    def size(self) -> int:
        return int((self.high - self.low) / self.step) + 1 if self.step else 1


def read_range(span: Toml, place: str) -> Axis:
    parts = span.replace("..", ":", 1).split(":") if isinstance(span, str) and ".." in span else span
    if not isinstance(parts, list | tuple) or len(parts) not in (2, 3):
        raise ModelError(place, f"expected a range, found {span!r}", "Write lo..hi, or lo..hi:step.")
    with size_limits(place):
        numbers = [rational(parse_value(part, place, Scope(()))) for part in parts]
    if any(number is None or not -1e300 <= number <= 1e300 for number in numbers):
        raise ModelError(place, "an end or the step is undefined, or above 1e300", "Give plain numbers.")
    low, high, *step = (Fraction(number or 0) for number in numbers)
    if low > high or (step and step[0] <= 0):
        raise ModelError(place, "the range is empty", "Put the lower end first, and use a positive step.")
    if not step and low == high:
        step = [Fraction(1)]
    return Axis(low, high, step[0] if step else None)


def whole_values(axis: Axis, place: str) -> Axis:
    if ceil(axis.low) > floor(axis.high):
        cause = "the parameter is a count, and the range holds no whole number"
        raise ModelError(place, cause, "Widen it, or give a step, as in lo..hi:step.")
    return Axis(Fraction(ceil(axis.low)), Fraction(floor(axis.high)), Fraction(1))


def needs_whole_values(axis: Axis, is_valid: Callable[[Fraction], bool]) -> bool:
    """Whether the model is valid at two neighbouring whole numbers and not between them, as with a rate `1 - i/K`."""
    first, last = ceil(axis.low), floor(axis.high) - 1
    starts = [Fraction(start) for start in dict.fromkeys([first, (first + last) // 2, last]) if first <= last]
    if any(is_valid(start + _BETWEEN) for start in starts):
        return False
    return any(is_valid(start) and is_valid(start + 1) for start in starts)


class Even:
    """Shares of a real range, from 0 to 1, as values."""

    def __init__(self, axis: Axis, default: float) -> None:
        self.low, self.high, self.default = axis.low, axis.high, default

    def value(self, share: float) -> Fraction:
        return self.low + (self.high - self.low) * Fraction(str(share))

    def share(self, value: float) -> float:
        return (value - float(self.low)) / float(self.high - self.low)


class ByMagnitude(Even):
    """Each power of ten takes the same share, down to a small size below which the values are even."""

    @property
    def _ends(self) -> tuple[float, float, float]:
        sizes = sorted(abs(float(end)) for end in (self.low, self.high))
        small = min(abs(self.default) or 1.0, sizes[1]) * _SMALLEST_SHARE
        unit = max(sizes[0] if self.low * self.high > 0 else small, sizes[1] * 1e-300, 1e-300)
        return unit, asinh(self.low / unit), asinh(self.high / unit)

    def value(self, share: float) -> Fraction:
        if share in (0, 1):
            return super().value(share)
        unit, start, end = self._ends
        return min(max(Fraction(f"{unit * sinh(start + (end - start) * share):.14g}"), self.low), self.high)

    def share(self, value: float) -> float:
        unit, start, end = self._ends
        return (asinh(value / unit) - start) / (end - start)


def is_wide(axis: Axis) -> bool:
    """Whether the range has values far smaller than its width, which even steps would pass over."""
    return axis.low * axis.high <= 0 or is_tiny_in(axis, axis.low) or is_tiny_in(axis, axis.high)


def is_tiny_in(axis: Axis, value: Fraction) -> bool:
    return _WIDE * abs(value) < axis.high - axis.low

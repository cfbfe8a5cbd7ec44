"""Power series of balls. A caller's transform that is handed one gives its derivatives, in any precision."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from orbitq.codegen.runtime.balls import Ball
from orbitq.codegen.runtime.durations import ball_dot


class Taylor:
    """The first `terms` of a series. NumPy's `exp`, `log`, `sqrt`, `expm1` and `log1p` call its methods."""

    def __init__(self, terms: Sequence[Ball]) -> None:
        self.terms, self.kind = list(terms), terms[0].kind

    def _series(self, other: Any) -> list[Ball]:
        if isinstance(other, Taylor):
            return other.terms
        if not isinstance(other, Ball | int | float | np.integer | np.floating):
            raise TypeError(f"a {type(other).__name__} does not mix with a series")
        return [self.kind.exact(other), *[self.kind.exact(0)] * (len(self.terms) - 1)]

    def __neg__(self) -> Taylor:
        return Taylor([-term for term in self.terms])

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Taylor([a + b for a, b in zip(self.terms, self._series(other), strict=False)])

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        left, right = self.terms, self._series(other)
        if not isinstance(other, Taylor):
            return Taylor([term * right[0] for term in left])
        return Taylor([ball_dot(left[: n + 1], right[n::-1]) for n in range(min(len(left), len(right)))])

    def __truediv__(self, other: Any) -> Any:
        """A zero that both sides share cancels, at the cost of a term."""
        if isinstance(other, np.ndarray):
            return NotImplemented
        top, bottom = self.terms, self._series(other)
        while min(len(top), len(bottom)) > 1 and all(own[0].is_scalar and not own[0].value for own in (top, bottom)):
            top, bottom = top[1:], bottom[1:]
        found = [top[0] / bottom[0]]
        for n in range(1, min(len(top), len(bottom))):
            found.append((top[n] - ball_dot(found, bottom[n:0:-1])) / bottom[0])
        return Taylor(found)

    def __rtruediv__(self, other: Any) -> Any:
        return Taylor(self._series(other)) / self

    def __pow__(self, power: Any) -> Any:
        if isinstance(power, np.ndarray):
            return NotImplemented
        if isinstance(power, Taylor) or power % 1 or abs(power) > 1000:
            return (self.log() * power).exp()
        if power <= 1:
            return self if power == 1 else 1 / self**-power if power else Taylor(self._series(1))
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half

    def __rpow__(self, base: Any) -> Any:
        return (self * self._series(base)[0].log()).exp()

    __radd__ = __add__
    __rmul__ = __mul__

    def _slopes(self) -> list[Ball]:
        return [n * term for n, term in enumerate(self.terms)][1:]

    def exp(self) -> Taylor:
        found, slopes = [self.terms[0].exp()], self._slopes()
        for n in range(1, len(self.terms)):
            found.append(ball_dot(slopes[:n], found[::-1]) / n)
        return Taylor(found)

    def log(self) -> Taylor:
        slopes = (Taylor(self._slopes()) / self).terms if len(self.terms) > 1 else []
        return Taylor([self.terms[0].log(), *(slope / n for n, slope in enumerate(slopes, 1))])

    def sqrt(self) -> Any:
        return self**0.5

    def expm1(self) -> Any:
        return self.exp() - 1

    def log1p(self) -> Any:
        return (self + 1).log()

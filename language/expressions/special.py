"""The special functions in which closed forms are written. Each is NaN where it has no real value."""

from collections.abc import Callable
from typing import NamedTuple

import mpmath

from orbitq.language.expressions.tree import TooLargeError
from orbitq.language.kinds import Scalar

_LARGEST = 10**7


class SpecialFunction(NamedTuple):
    """`arguments` are their usual letters, and `in_mpmath` and `in_scipy` the function's names there."""

    arguments: tuple[str, ...]
    in_mpmath: str
    in_scipy: str

    def precise(self, *args: Scalar) -> Scalar:
        if not all(map(mpmath.isfinite, args)):
            return mpmath.nan
        if max(map(abs, args)) > _LARGEST:
            raise TooLargeError(f"an argument of a special function is above {_LARGEST:,}")
        try:
            value = getattr(mpmath, self.in_mpmath)(*args)
        except (ValueError, ZeroDivisionError):  # a pole
            return mpmath.nan
        except mpmath.libmp.NoConvergence:
            raise TooLargeError("the series of a special function converges too slowly") from None
        is_real = mpmath.isfinite(value) and abs(value.imag) <= 1000 * mpmath.eps * abs(value)
        return value.real if is_real else mpmath.nan

    def vectorised(self, *args: Scalar) -> Scalar:
        import scipy.special

        return getattr(scipy.special, self.in_scipy)(*args)


SPECIAL = {
    "hyp2f1": SpecialFunction(("a", "b", "c", "x"), "hyp2f1", "hyp2f1"),
    "hyp1f1": SpecialFunction(("a", "c", "x"), "hyp1f1", "hyp1f1"),
    "gamma_function": SpecialFunction(("x",), "gamma", "gamma"),
    "pochhammer": SpecialFunction(("a", "n"), "rf", "poch"),
}

PRECISE: dict[str, Callable[..., Scalar]] = {name: function.precise for name, function in SPECIAL.items()}
VECTORISED: dict[str, Callable[..., Scalar]] = {name: function.vectorised for name, function in SPECIAL.items()}

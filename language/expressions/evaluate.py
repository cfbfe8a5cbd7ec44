"""Numeric values of expression trees, in mpmath and in NumPy."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from math import inf
from operator import add, mul
from typing import TypeAlias

import mpmath

from orbitq.language.expressions.special import PRECISE, SPECIAL, VECTORISED
from orbitq.language.expressions.tree import (
    COMPARISONS,
    MAX_BITS,
    Apply,
    Node,
    Number,
    TooLargeError,
    calls,
    exact,
    is_whole,
    operands,
)
from orbitq.language.kinds import Array, Scalar

Real: TypeAlias = mpmath.mpf
"""A number at mpmath's working precision."""
_Functions: TypeAlias = dict[str, Callable[..., Scalar]]

_DECISION_DIGITS = 200
_ON_TRUTHS = {"and": "min", "or": "max"}


def _evaluate(node: Node, values: Mapping[str, Scalar], number: Callable[..., Scalar], functions: _Functions) -> Scalar:
    if isinstance(node, str):
        return values[node]
    if not isinstance(node, Apply):
        return number(node)
    args = [_evaluate(arg, values, number, functions) for arg in node.args]
    if node.op in COMPARISONS:
        return number(1) * COMPARISONS[node.op](*args)
    if node.op == "not":
        return 1 - args[0]
    function = functions[_ON_TRUTHS.get(node.op, node.op)]
    return function(*args) if len(args) < 2 or node.op in SPECIAL else reduce(function, args)


def to_mpf(value: Number) -> Real:
    return mpmath.mpf(value) if isinstance(value, int) else mpmath.mpf(value.numerator) / value.denominator


def _to_float(value: Number) -> float:
    try:
        return float(value)
    except OverflowError:
        return inf if value > 0 else -inf


def _exp(value: Real) -> Real:
    if value < -1e200:
        return mpmath.mpf(0)
    if value > 1e200:
        raise TooLargeError("an exponential is too large")
    return mpmath.exp(value)


def _log(value: Real) -> Real:
    return mpmath.log(value) if value > 0 else mpmath.nan


def _power(base: Real, exponent: Real) -> Real:
    if base > 0:
        return _exp(exponent * mpmath.log(base)) if abs(exponent) > 10**6 else base**exponent
    if (base == 0 and exponent < 0) or (base < 0 and not mpmath.isint(exponent)):
        return mpmath.nan
    return base**exponent


_MPMATH: _Functions = {"+": add, "*": mul, "^": _power, "min": min, "max": max, "exp": _exp, "log": _log}
_MPMATH |= {"undefined": lambda: mpmath.nan, **PRECISE}


def precise(node: Node, values: Mapping[str, Real] | None = None) -> Real:
    """The value at mpmath's working precision; NaN where it is undefined."""
    return _evaluate(node, values or {}, to_mpf, _MPMATH)


def accurate(node: Node, values: Mapping[str, int] | None = None) -> Real:
    """As `precise`, but no digit is lost where terms cancel."""
    from orbitq.language.expressions.balls import centre, enclosure

    ball = None if _needs_no_check(node) else enclosure(node, values or {}, mpmath.mp.prec)
    if ball is None or not ball.is_finite():
        return precise(node, {name: mpmath.mpf(value) for name, value in (values or {}).items()})
    return mpmath.mpf(tuple(map(int, centre(ball).man_exp())))


def _needs_no_check(node: Node) -> bool:
    """A multiple of a whole number loses nothing, and the special functions have no bounds here."""
    first, *rest = operands(node, "*")
    is_multiple = (not isinstance(first, Apply) or is_whole(first)) and all(map(is_whole, rest))
    return is_multiple or any(calls(node, *SPECIAL))


def vectorised(node: Node, values: Mapping[str, Array]) -> Array:
    """The value in double precision, over NumPy arrays. Its parts may overflow, or cancel."""
    if not isinstance(node, str | Apply):
        return _to_float(node)
    if _needs_no_check(node):
        return as_written(node, values)
    import numpy as np

    from orbitq.language.expressions.doubles import checked

    with np.errstate(all="ignore"):
        return checked(node, values, as_written)


def as_written(node: Node, values: Mapping[str, Array]) -> Array:
    import numpy as np

    functions: _Functions = {"+": add, "*": mul, "^": np.power, "min": np.minimum, "max": np.maximum}
    functions |= {"exp": np.exp, "log": np.log, "undefined": lambda: np.nan, **VECTORISED}
    with np.errstate(all="ignore"):
        return _evaluate(node, values, _to_float, functions)


def rational(node: Node) -> Number | None:
    """A constant as a fraction: exact if it is one, else to 200 digits. None where it is undefined."""
    if not isinstance(node, str | Apply):
        return node
    with mpmath.workdps(_DECISION_DIGITS):
        value = accurate(node)
        if not mpmath.isfinite(value):
            return None
        if value and abs(mpmath.mag(value)) > MAX_BITS:
            raise TooLargeError("a number is too large or too small")
        return to_fraction(value)


def to_fraction(value: Real) -> Number:
    """The exact value of an mpf."""
    negative, mantissa, exponent, _ = value._mpf_
    return exact(Fraction(-int(mantissa) if negative else int(mantissa)) * Fraction(2) ** int(exponent))

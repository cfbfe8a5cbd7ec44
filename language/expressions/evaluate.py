"""Numeric values of expression trees, in mpmath and in NumPy."""

import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache, reduce
from math import inf
from typing import Any, TypeAlias

import mpmath

from orbitq.language.expressions.tree import COMPARISONS, MAX_BITS, Apply, Node, Number, TooLargeError, exact

Real: TypeAlias = mpmath.mpf
"""A number at mpmath's working precision."""

_DECISION_DIGITS = 200


def _evaluate(
    node: Node, values: Mapping[str, Any], number: Callable[[Number], Any], functions: Mapping[str, Callable[..., Any]]
) -> Any:
    if isinstance(node, str):
        return values[node]
    if not isinstance(node, Apply):
        return number(node)
    args = [_evaluate(arg, values, number, functions) for arg in node.args]
    if node.op in COMPARISONS:
        return number(1) * COMPARISONS[node.op](*args)
    if node.op == "not":
        return 1 - args[0]
    function = functions[{"and": "min", "or": "max"}.get(node.op, node.op)]
    return function(*args) if len(args) < 2 else reduce(function, args)


def to_mpf(value: Number) -> Any:
    return mpmath.mpf(value) if isinstance(value, int) else mpmath.mpf(value.numerator) / value.denominator


def _to_float(value: Number) -> float:
    try:
        return float(value)
    except OverflowError:
        return inf if value > 0 else -inf


def _exp(value: Any) -> Any:
    if value < -1e200:
        return mpmath.mpf(0)
    if value > 1e200:
        raise TooLargeError("an exponential is too large")
    return mpmath.exp(value)


def _log(value: Any) -> Any:
    return mpmath.log(value) if value > 0 else mpmath.nan


def _power(base: Any, exponent: Any) -> Any:
    if (base == 0 and exponent < 0) or (base < 0 and not mpmath.isint(exponent)):
        return mpmath.nan
    return _exp(exponent * mpmath.log(base)) if base > 0 and abs(exponent) > 1e6 else base**exponent


_ARITHMETIC: dict[str, Callable[..., Any]] = {"+": operator.add, "*": operator.mul}
_MPMATH: dict[str, Callable[..., Any]] = {
    **_ARITHMETIC,
    "^": _power,
    "min": min,
    "max": max,
    "exp": _exp,
    "log": _log,
    "undefined": lambda: mpmath.nan,
}


def precise(node: Node, values: Mapping[str, Any] | None = None) -> Any:
    """The value at mpmath's working precision; NaN where it is undefined."""
    return _evaluate(node, values or {}, to_mpf, _MPMATH)


def vectorised(node: Node, values: Mapping[str, Any]) -> Any:
    """The value in double precision, over NumPy arrays."""
    import numpy as np

    if not isinstance(node, str | Apply):
        return _to_float(node)
    with np.errstate(all="ignore"):
        return _evaluate(node, values, _to_float, _numpy_functions())


@cache
def _numpy_functions() -> dict[str, Any]:
    import numpy as np

    functions: dict[str, Any] = {**_ARITHMETIC, "^": np.power, "min": np.minimum, "max": np.maximum}
    return functions | {"exp": np.exp, "log": np.log, "undefined": lambda: np.nan}


def rational(node: Node) -> Number | None:
    """A constant as a fraction: exact if it is one, else to 200 digits. None where it is undefined."""
    if not isinstance(node, str | Apply):
        return node
    with mpmath.workdps(_DECISION_DIGITS):
        value = precise(node)
        if not mpmath.isfinite(value):
            return None
        if value and abs(mpmath.mag(value)) > MAX_BITS:
            raise TooLargeError("a number is too large or too small")
        return to_fraction(value)


def to_fraction(value: Any) -> Number:
    """The exact value of an mpf."""
    negative, mantissa, exponent, _ = value._mpf_
    return exact(Fraction(-int(mantissa) if negative else int(mantissa)) * Fraction(2) ** int(exponent))

"""Values of expression trees over NumPy arrays, right to nearly double precision.

Each operation carries a bound on its error. Where an overflow or a cancellation spoils the result, as in
`exp(i)/(1 + exp(i))` or `1 - exp(-a*i)`, it is worked out again in ball arithmetic.
"""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache, partial, reduce
from math import isfinite
from typing import NamedTuple

import numpy as np

from orbitq.language.expressions.balls import centre, enclosure
from orbitq.language.expressions.tree import COMPARISONS, Apply, Node, is_whole, names
from orbitq.language.kinds import Array

_ROUNDOFF, _UNDERFLOW = 2.0**-53, 5e-324
_TOLERANCE, _NEGLIGIBLE = 64 * _ROUNDOFF, 1e-310
_LINEAR = 1e-3
"""Up to this relative error, its first-order effect is a fair bound."""

Plain = Callable[[Node, Mapping[str, Array]], Array]


class _Rough(NamedTuple):
    value: Array
    error: Array


def checked(node: Node, values: Mapping[str, Array], plain: Plain) -> Array:
    """`plain` evaluates a tree as it is written. The `values` count as exact."""
    value, error = _rough(node, values, plain)
    is_sound = np.isfinite(value) & (error <= _TOLERANCE * abs(value) + _NEGLIGIBLE)
    if is_sound.all():
        return value
    used = sorted(names(node))
    columns = [np.broadcast_to(values[name], is_sound.shape)[~is_sound] for name in used]
    value = np.array(value, float)
    points = np.column_stack([*columns, value[~is_sound]]).tolist()
    value[~is_sound] = [_mended(node, dict(zip(used, point, strict=True)), rough) for *point, rough in points]
    return value[()]


def _mended(node: Node, point: Mapping[str, float], rough: float) -> float:
    ball = enclosure(node, point, 56, _NEGLIGIBLE) if all(map(isfinite, point.values())) else None
    if ball is None:
        return rough
    return float(centre(ball)) if ball.rel_accuracy_bits() >= 53 or ball.rad() <= _NEGLIGIBLE else np.nan


@lru_cache(maxsize=1024)
def _constant(node: Node) -> _Rough:
    value = np.float64(_mended(node, {}, np.nan))
    is_exact = isinstance(node, int | Fraction) and isfinite(value) and Fraction(value) == node
    return _Rough(value, 0.0) if is_exact else _rounded(value, 0.0)


def _rough(node: Node, values: Mapping[str, Array], plain: Plain) -> _Rough:
    if not names(node):
        return _constant(node)
    if not isinstance(node, Apply) or is_whole(node):
        value = np.asarray(plain(node, values), float)
        return _Rough(value, np.where(abs(value) < 2**53, 0, _ROUNDOFF * abs(value)))
    args = [_rough(arg, values, plain) for arg in node.args]
    if node.op in COMPARISONS:
        return _Rough(1.0 * COMPARISONS[node.op](args[0].value, args[1].value), 1.0 * ~_are_ordered(*args))
    return _UNARY[node.op](*args) if node.op in _UNARY else reduce(_BINARY[node.op], args)


def _rounded(value: Array, error: Array) -> _Rough:
    return _Rough(value, error + _ROUNDOFF * abs(value) + _UNDERFLOW)


def _relative(x: _Rough) -> Array:
    share = np.where(x.error == 0, 0, x.error / abs(x.value))
    return np.where(share < _LINEAR, share, np.inf)


def _are_ordered(x: _Rough, y: _Rough) -> Array:
    return (abs(x.value - y.value) > x.error + y.error) | (x.error + y.error == 0)


def _sum(x: _Rough, y: _Rough) -> _Rough:
    return _rounded(x.value + y.value, x.error + y.error)


def _product(x: _Rough, y: _Rough) -> _Rough:
    return _rounded(x.value * y.value, x.error * (abs(y.value) + y.error) + y.error * abs(x.value))


def _power(x: _Rough, y: _Rough) -> _Rough:
    value = np.power(x.value, y.value)
    in_logarithm = abs(y.value) * _relative(x) + np.where(y.error == 0, 0, y.error * abs(np.log(abs(x.value))))
    return _rounded(value, abs(value) * np.expm1(in_logarithm))


def _extreme(pick: Callable[[Array, Array], Array], x: _Rough, y: _Rough) -> _Rough:
    value = pick(x.value, y.value)
    return _Rough(value, np.where(_are_ordered(x, y), np.where(value == x.value, x.error, y.error), x.error + y.error))


def _exp(x: _Rough) -> _Rough:
    value = np.exp(x.value)
    return _rounded(value, value * np.expm1(x.error))


_UNARY: dict[str, Callable[..., _Rough]] = {
    "exp": _exp,
    "log": lambda x: _rounded(np.log(x.value), _relative(x)),
    "not": lambda x: _Rough(1 - x.value, x.error),
}
_BINARY: dict[str, Callable[[_Rough, _Rough], _Rough]] = {"+": _sum, "*": _product, "^": _power}
_BINARY |= dict.fromkeys(("min", "and"), partial(_extreme, np.minimum))
_BINARY |= dict.fromkeys(("max", "or"), partial(_extreme, np.maximum))

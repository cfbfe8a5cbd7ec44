"""The three kinds of number that formulas run on: floats, arrays of floats, and Decimals where floats fall short."""

import math
from collections.abc import Callable, Sequence
from decimal import Context, Decimal, localcontext
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Number: TypeAlias = Any
Columns: TypeAlias = Sequence[Any]
"""Each argument at a list of points: a flat array, or one float for all of them."""

EXACT = Context(prec=200, Emin=-(10**9), Emax=10**9, traps=[])
UNDEFINED = "the value is undefined at these parameters, or out of the range of floats"


def require(holds: Any, message: str) -> None:
    if holds is not True and not (holds.all() if isinstance(holds, np.ndarray) else holds):
        raise ValueError(message)


def finite(name: str, value: Number) -> Number:
    """A float, or an array of them."""
    if isinstance(value, float | int) and math.isfinite(value):
        return float(value)
    require(not np.iscomplexobj(value), f"{name} must be real")
    array = np.asarray(value, dtype=float)
    require(np.isfinite(array), f"{name} must be finite")
    return array if array.ndim else float(array)


def least_of(value: Number) -> float:
    """That of a long array of finite floats, found with no array of truths. For anything else it is NaN."""
    is_long = type(value) is np.ndarray and value.dtype == float and value.size > 1000
    return value.min() if is_long and value.max() < math.inf else math.nan


def positive(name: str, value: Number) -> Number:
    if type(value) is not float or not 0.0 < value < math.inf:
        if least_of(value) > 0:
            return value
        value = finite(name, value)
        require(value > 0, f"{name} must be positive")
    return value


def unsigned(name: str, value: Number) -> Number:
    if type(value) is not float or not 0.0 <= value < math.inf:
        if least_of(value) >= 0:
            return value
        value = finite(name, value)
        require(value >= 0, f"{name} must be at least 0")
    return value


def either(name: str, value: ArrayLike | None, alias: ArrayLike | None) -> Any:
    """An argument that may also be given as `x`."""
    if (value is None) == (alias is None):
        raise TypeError(f"give {name} once")
    return alias if value is None else value


def in_decimals(function: Callable[..., Any], *numbers: Number) -> Any:
    """Call it on Decimals of 200 digits, where nothing cancels or overflows."""
    with localcontext(EXACT):
        return function(*(one if isinstance(one, Decimal) else Decimal(float(one)) for one in numbers))


def flattened(arguments: Sequence[ArrayLike]) -> tuple[tuple[int, ...], Columns]:
    """The shape that the arguments broadcast to, and their columns."""
    arrays = [np.asarray(argument) for argument in arguments]
    require(all(array.dtype.kind != "c" for array in arrays), "every argument must be real")
    shapes = {array.shape for array in arrays if array.ndim}
    shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())
    columns: list[Any] = []
    for array in arrays:
        floats = array.astype(float, copy=False)
        if floats.size == 1:
            columns.append(floats.flat[0])
        else:
            columns.append((floats if floats.shape == shape else np.broadcast_to(floats, shape)).ravel())
    return shape, columns


def some(columns: Columns, index: Any) -> Columns:
    return [column[index] if isinstance(column, np.ndarray) else column for column in columns]


def pointwise(compute: Callable[[Columns, int], Floats], *arguments: ArrayLike) -> Floats:
    """Broadcast a function of columns. Where it gives several rows, they are the first axis."""
    shape, columns = flattened(arguments)
    values = compute(columns, math.prod(shape))
    result: Floats = values.reshape(values.shape[:-1] + shape)[()]
    return result


def one_like(number: Number) -> Number:
    """Floats and Decimals do not mix, so a constant that is no small integer is built from this."""
    return Decimal(1) if isinstance(number, Decimal) else 1.0


magnitude = abs
"""A parameter may be called abs."""


def lesser(one: Number, other: Number) -> Number:
    return min(one, other) if type(one) is type(other) is float else np.minimum(one, other)


def greater(one: Number, other: Number) -> Number:
    return max(one, other) if type(one) is type(other) is float else np.maximum(one, other)


def exp(number: Number) -> Number:
    return math.exp(number) if type(number) is float else np.exp(number)


def sqrt(number: Number) -> Number:
    return math.sqrt(number) if type(number) is float else np.sqrt(number)


def log(number: Number) -> Number:
    if isinstance(number, Decimal):
        return number.ln()
    return math.log(number) if type(number) is float else np.log(number)

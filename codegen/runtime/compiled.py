"""The three inner loops, as Numba compiles them at their first call: a closed form, the elimination and the table."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload, register_jitable

from orbitq.codegen.runtime.band import accumulate_band, band_step, fill_by_band, reduce_band
from orbitq.codegen.runtime.closed import Checked, Closed
from orbitq.codegen.runtime.elimination import Moves
from orbitq.codegen.runtime.numbers import Columns, Floats, exp, greater, lesser, log, one_like, sqrt
from orbitq.codegen.runtime.panels import read_table_by_points
from orbitq.codegen.runtime.process import fill_rows

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


@cache
def taught() -> Any:
    """Tell Numba of the functions that formulas and loops call. Gives one that reads a point from columns."""
    for function in (band_step, reduce_band, accumulate_band):
        register_jitable(**OPTIONS)(function)
    overload(one_like, strict=False)(lambda _: lambda _: 1.0)
    overload(lesser, strict=False)(lambda _, __: lambda one, other: np.minimum(one, other))
    overload(greater, strict=False)(lambda _, __: lambda one, other: np.maximum(one, other))
    overload(exp, strict=False)(lambda _: lambda value: np.exp(value))
    overload(sqrt, strict=False)(lambda _: lambda value: np.sqrt(value))
    overload(log, strict=False)(lambda _: lambda value: np.log(value))

    def point_of(_: Any, columns: Any, k: Any) -> Any:
        point = numba.types.UniTuple(numba.float64, len(columns))

        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            items = []
            for j, kind in enumerate(columns):
                item = builder.extract_value(arguments[0], j)
                if isinstance(kind, numba.types.Array):
                    data = context.make_array(kind)(context, builder, item).data
                    item = builder.load(builder.gep(data, [arguments[1]]))
                items.append(item)
            return context.make_tuple(builder, point, items)

        return point(columns, k), emit

    return intrinsic(point_of)


@cache
def jitted(function: Callable[..., Any]) -> Any:
    taught()
    return numba.njit(nogil=True, **OPTIONS)(function)


@cache
def loop_over(formula: Callable[..., Checked], lowest: tuple[float, ...], low: float, high: float) -> Any:
    """It is compiled for each mix of scalars and arrays, so what depends on scalars alone leaves the loop."""
    point_of, inner = taught(), numba.njit(forceinline=True, **OPTIONS)(formula)

    def loop(columns: Columns, values: Floats) -> int:
        missed = 0
        for k in range(values.shape[1]):
            point = point_of(columns, k)
            found, checks = inner(*point)
            safe = True
            for j in range(len(point)):
                safe &= (point[j] >= lowest[j]) & (point[j] < high) & ((abs(point[j]) > low) | (point[j] == 0))
            for j in range(len(checks)):
                safe &= checks[j]
            for j in range(len(found)):
                safe &= abs(found[j]) < np.inf
            for j in range(len(found)):
                values[j, k] = found[j] if safe else np.nan
            missed += not safe
        return missed

    return jitted(loop)


def compiled_loop(closed: Closed, columns: Columns, values: Floats) -> bool:
    return bool(loop_over(closed.formula, closed.lowest, closed.low, closed.high)(tuple(columns), values))


def compiled_rows(moves: Moves, rates: Floats, slopes: Floats, spread: bool, rows: Floats) -> None:
    """With few phases and many points, arrays of points beat a loop over them."""
    if rows.shape[1] > max(600, 20 * moves.size):
        fill_rows(moves, rates, slopes, spread, rows)
        return
    own = np.ascontiguousarray(rows)
    jitted(fill_by_band)(moves.table, np.ascontiguousarray(rates), np.ascontiguousarray(slopes), spread, own)
    rows[:] = own


def compiled_reader(x: Floats, first: int, table: Floats, values: Floats) -> None:
    jitted(read_table_by_points)(x, first, table, values)

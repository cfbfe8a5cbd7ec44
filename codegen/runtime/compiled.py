"""The inner loops, as Numba compiles them at their first call: a closed form, the elimination, table and series."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload, register_jitable

from orbitq.codegen.runtime.band import accumulate_band, band_step, fill_by_band, reduce_band, reduce_to_likeliest
from orbitq.codegen.runtime.closed import Checked, Closed
from orbitq.codegen.runtime.elimination import Moves
from orbitq.codegen.runtime.numbers import Columns, Floats, Number, exp, greater, lesser, log, one_like, sqrt
from orbitq.codegen.runtime.panels import read_table_by_points
from orbitq.codegen.runtime.process import fill_rows
from orbitq.codegen.runtime.series import ORDERS, WIDTH, Expansion
from orbitq.codegen.runtime.series_loops import (
    add_scaled,
    combine_moments,
    inner_product,
    invert_by_band,
    moments_by_loops,
)

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


@cache
def taught() -> Any:
    """Tell Numba of the functions that formulas and loops call. Gives one that reads a point from columns."""
    of_band = band_step, reduce_band, reduce_to_likeliest, accumulate_band
    for function in (*of_band, inner_product, add_scaled, combine_moments):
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


class CompiledExpansion(Expansion):
    @cached_property
    def equations(self) -> tuple[Any, Any, Floats]:
        """The spans, the terms and the weights that `moments_by_loops` takes."""
        spans, terms, weights = np.empty((2, WIDTH, ORDERS + 2, 2), np.intp), list[tuple[int, int]](), list[float]()
        for is_summed, n, j in np.ndindex(spans.shape[:3]):
            used, table = self._weights(n, j, bool(is_summed), float)
            kinds, places = table.nonzero()
            spans[is_summed, n, j] = len(terms), len(terms) + len(kinds)
            terms += zip(kinds, used[places], strict=True)
            weights += table[kinds, places].tolist()
        return spans, np.array(terms, np.intp), np.array(weights)

    def inverted(self, values: Floats) -> tuple[Floats, Floats]:
        moves, size = self.limit.table, self.limit.size
        band = np.empty((size, 2 * abs(moves[:, 0] - moves[:, 1]).max() + 1))
        law, times = np.empty(size), np.eye(size)
        if not jitted(invert_by_band)(moves, values[moves[:, 4]] * moves[:, 5], band, law, times):
            return super().inverted(values)
        law /= law.sum()
        return law, times - np.outer(law, times.sum(axis=0))

    def moments_in_doubles(self, values: Floats, law: Floats, inverse: Floats) -> list[list[Number]]:
        kinds, entries = self.entries
        rates, m = values[entries[2]] * entries[3], np.zeros(((ORDERS + 1) * WIDTH, len(law)))
        leaving = np.bincount(entries[0], rates, len(kinds) * len(law))
        jitted(moments_by_loops)(*self.equations, entries, rates, leaving, law, inverse, m)
        return m.sum(axis=1).reshape(-1, WIDTH).tolist()  # type: ignore[no-any-return]

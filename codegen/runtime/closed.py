"""Evaluate a closed form in doubles, and again in extended precision at the points where its own checks fail."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from orbitq.codegen.runtime.numbers import (
    UNDEFINED,
    Columns,
    Floats,
    Number,
    finite,
    in_decimals,
    pointwise,
    require,
    some,
)

Checked: TypeAlias = tuple[tuple[Number, ...], tuple[Any, ...]]
"""Values, and the checks under which they exist and doubles give them to 1e-12."""

BLOCK = 32_000
"""The temporaries of this many points stay in the processor's cache."""
SCALARS = frozenset({float, int, np.float64})


class Domain:
    """Each of `signs` is ">", ">=" or "", for how an argument compares with 0. `check` raises what is wrong."""

    def __init__(self, signs: Sequence[str], check: Callable[..., object] | None = None) -> None:
        self.signs, self.check = tuple(signs), check or (lambda *_: None)

    def along(self, name: str) -> Domain:
        """With a first argument that may not be negative."""

        def check(first: ArrayLike, *parameters: ArrayLike) -> None:
            self.check(*parameters)
            require(finite(name, first) >= 0, f"{name} must be at least 0")

        return Domain((">=", *self.signs), check)


class Closed:
    """`formula` gives `count` values. It cannot overflow while each argument is 0 or within a factor `reach` of 1.

    Its first checks are conditions for the values to exist, with their `refusals`. Doubtful points go to `otherwise`
    if that is set. `loop` makes a compiled stand-in for `in_doubles`.
    """

    otherwise: Callable[[Columns, int], Floats] | None = None

    def __init__(
        self,
        formula: Callable[..., Checked],
        domain: Domain,
        reach: float,
        refusals: Sequence[str] = (),
        count: int = 1,
        loop: Callable[[Closed, Columns, Floats], bool] | None = None,
    ) -> None:
        self.formula, self.domain, self.refusals, self.count, self.loop = formula, domain, refusals, count, loop
        self.low, self.high = 1 / reach, reach
        self.lowest = tuple({">": self.low, ">=": 0.0, "": -reach}[sign] for sign in domain.signs)

    def at(self, *arguments: Any) -> Floats:
        """The first value, with the arguments broadcast."""
        low, high = self.low, self.high
        for argument in arguments:
            if type(argument) is not float or not low < argument < high:
                return self._at_other(arguments)
        return self._at_floats(arguments)

    def _at_other(self, arguments: Sequence[Any]) -> Floats:
        point: list[float] = []
        for argument in arguments:
            is_scalar = type(argument) in SCALARS
            if not is_scalar or not (self.low < argument < self.high or argument == 0 >= self.lowest[len(point)]):
                return pointwise(self.first, *arguments)
            point.append(float(argument))
        return self._at_floats(point)

    def _at_floats(self, point: Sequence[float]) -> Floats:
        try:
            values, checks = self.formula(*point)
            if False not in checks and values[0] - values[0] == 0:
                return np.float64(values[0])  # type: ignore[return-value]
        except (ArithmeticError, TypeError, ValueError):
            pass  # Floats raise, or turn complex, where arrays give NaN.
        return pointwise(self.first, *point)

    def first(self, columns: Columns, size: int) -> Floats:
        row: Floats = self.rows(columns, size)[0]
        return row

    def rows(self, columns: Columns, size: int, out: Floats | None = None) -> Floats:
        values = np.empty((self.count, size)) if out is None else out
        if not size:
            self.domain.check(*columns)
        elif self.loop(self, columns, values) if self.loop and size > 2000 else self.in_doubles(columns, values):
            doubt = np.flatnonzero(np.isnan(values[0]))
            columns = some(columns, doubt)
            self.domain.check(*columns)
            values[:, doubt] = (self.otherwise or self.carefully)(columns, len(doubt))
        return values

    def in_doubles(self, columns: Columns, values: Floats) -> bool:
        """Fill the rows of `values`. Doubtful points get NaN, and the result says whether there are any."""
        missed, piece, low, high = False, list(columns), self.low, self.high
        arrays = [k for k, column in enumerate(columns) if isinstance(column, np.ndarray)]
        scalars = [k for k, column in enumerate(columns) if k not in arrays and not low < column < high]
        with np.errstate(all="ignore"):
            for start in range(0, values.shape[1], BLOCK):
                block, outside = values[:, start : start + BLOCK], list(scalars)
                for k in arrays:
                    piece[k] = own = columns[k][start : start + BLOCK]
                    if not (low < own[own.argmin()] and own[own.argmax()] < high):  # quicker than min and max
                        outside.append(k)
                found, checks = self.formula(*piece)
                for k, value in enumerate(found):
                    block[k] = value
                ranges = [self._is_allowed(piece[k], self.lowest[k]) for k in outside]
                for holds in (*checks, *ranges, np.isfinite(block if len(block) > 1 else block[0])):
                    if not (holds.flat[holds.argmin()] if isinstance(holds, np.ndarray) else holds):
                        block[:, ~np.broadcast_to(holds, block.shape).all(axis=0)] = np.nan
                        missed = True
        return missed

    def _is_allowed(self, column: Number, lowest: float) -> Any:
        return (column >= lowest) & (column < self.high) & ((abs(column) > self.low) | (column == 0))

    def exactly(self, *point: Number) -> tuple[Number, ...]:
        """The values as Decimals."""
        values, checks = in_decimals(self.formula, *point)
        for holds, refusal in zip(checks, self.refusals, strict=False):
            require(holds, refusal)
        return values  # type: ignore[no-any-return]

    def carefully(self, columns: Columns, size: int) -> Floats:
        return each_point(self.exactly, columns, size)


def each_point(function: Callable[..., Sequence[Number]], columns: Columns, size: int) -> Floats:
    """The values of a function of one point, as rows."""
    values = np.array([[float(value) for value in function(*some(columns, k))] for k in range(size)]).T
    require(np.isfinite(values), UNDEFINED)
    return values


class ByOrder(dict[tuple[int, ...], Closed]):
    def __missing__(self, _: tuple[int, ...]) -> Closed:
        raise ValueError(f"the orders are {[orders if len(orders) > 1 else orders[0] for orders in self]}")


def by_order(*pairs: tuple[tuple[int, ...], Closed]) -> ByOrder:
    return ByOrder(pairs)

"""Evaluate a closed form in doubles, and again in extended precision at the points where its own checks fail."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import isfinite
from typing import Any, TypeAlias

import numpy as np
from numpy import float64
from numpy.typing import ArrayLike

from orbitq.codegen.runtime.numbers import (
    UNDEFINED,
    Columns,
    Floats,
    Number,
    in_decimals,
    pointwise,
    require,
    some,
    unsigned,
)

Checked: TypeAlias = tuple[tuple[Number, ...], tuple[Any, ...]]
"""Values, and the checks under which they exist and doubles give them to 1e-12."""

BLOCK = 32_000
"""The temporaries of this many points stay in the processor's cache."""
SCALARS = frozenset({float, int, np.float64})
NUMPY_ONE = float64(1)
"""A product with it is the quickest way to a NumPy float."""


class Domain:
    """Each of `signs` is ">", ">=" or "", for how an argument compares with 0. `check` raises what is wrong.

    Each of `edges` is a sum that may not be negative: its constant, and the coefficient of each parameter.
    """

    def __init__(
        self, signs: Sequence[str], check: Callable[..., object] | None = None, edges: Sequence[Sequence[int]] = ()
    ) -> None:
        self.signs, self.check, self.edges = tuple(signs), check or (lambda *_: None), edges

    def along(self, name: str) -> Domain:
        """With a first argument that may not be negative."""

        def check(first: ArrayLike, *parameters: ArrayLike) -> None:
            self.check(*parameters)
            unsigned(name, first)

        return Domain((">=", *self.signs), check, self.edges)

    def onto_edges(self, *point: Number) -> list[Number]:
        """Decimals. A sum such as 1 - p - q that is below 0 by a rounding is made 0, through its largest parameter."""
        moved = list(point)
        for constant, *coefficients in self.edges:
            terms = {k: times * moved[k] for k, times in enumerate(coefficients, -len(coefficients))}
            margin, k = constant + sum(terms.values()), max(terms, key=lambda k: abs(terms[k]))
            if 0 < -margin * 10**15 < abs(constant) + sum(map(abs, terms.values())):
                moved[k] -= coefficients[k] * margin
        return moved


class Piece(np.ndarray[Any, Any]):
    """An array whose whole powers are products, each found once. NumPy's own power costs as much as 25 products."""

    def __pow__(self, n: Any) -> Any:  # type: ignore[override]
        if type(n) is not int or n < 1:
            return super().__pow__(n)
        powers = vars(self)
        if n > 1 and str(n) not in powers:
            powers[str(n)] = self ** (n // 2) * self ** (n - n // 2)
        return powers.get(str(n), self)


class Closed:
    """`formula` gives `count` values. It cannot overflow while each argument is 0 or within a factor `reach` of 1.

    Its first checks are conditions for the values to exist, with their `refusals`. Doubtful points go to `otherwise`
    if that is set. `loop` makes a compiled stand-in for `in_doubles`. Nothing depends on the parameters in `unread`.
    It `has_powers` if any is whole and above the second.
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
        unread: Sequence[str] = (),
        has_powers: bool = False,
    ) -> None:
        self.formula, self.domain, self.refusals, self.count, self.loop = formula, domain, refusals, count, loop
        self.low, self.high, self.unread, self.has_powers = 1 / reach, reach, frozenset(unread), has_powers
        self.lowest = tuple({">": self.low, ">=": 0.0, "": -reach}[sign] for sign in domain.signs)

    def at(self, *arguments: Any) -> Floats:
        """The first value, with the arguments broadcast."""
        low, high = self.low, self.high
        for argument in arguments:
            if type(argument) is not float or not low < argument < high:
                if not (point := self._as_floats(arguments)):
                    return pointwise(self.first, *arguments)
                arguments = point
                break
        try:
            values, checks = self.formula(*arguments)
            if False not in checks and isfinite(values[0]):
                return NUMPY_ONE * values[0]  # type: ignore[no-any-return]
        except (ArithmeticError, TypeError, ValueError):
            pass  # Floats raise, or turn complex, where arrays give NaN.
        return pointwise(self.first, *arguments)

    def _as_floats(self, arguments: Sequence[Any]) -> tuple[float, ...]:
        """Nothing, unless each is a scalar within the formula's reach."""
        if not SCALARS.issuperset(map(type, arguments)):
            return ()
        point, low, high = tuple(map(float, arguments)), self.low, self.high
        for k, value in enumerate(point):
            if not (low < value < high or value == 0 >= self.lowest[k]):
                return ()
        return point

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
        missed, low, high = False, self.low, self.high
        piece: list[Any] = [column if isinstance(column, np.ndarray) else float(column) for column in columns]
        arrays = [k for k, column in enumerate(columns) if isinstance(column, np.ndarray)]
        scalars = [k for k, column in enumerate(columns) if k not in arrays and not low < column < high]
        with np.errstate(all="ignore"):
            for start in range(0, values.shape[1], BLOCK):
                block, outside = values[:, start : start + BLOCK], list(scalars)
                for k in arrays:
                    own = columns[k][start : start + BLOCK]
                    piece[k] = own.view(Piece) if self.has_powers and len(own) > 1000 else own
                    if not (low < own[own.argmin()] and own[own.argmax()] < high):  # quicker than min and max
                        outside.append(k)
                found, checks = self._on_piece(piece)
                for k, value in enumerate(found):
                    block[k] = value
                ranges = [self._is_allowed(piece[k], self.lowest[k]) for k in outside]
                for holds in (*checks, *ranges, np.isfinite(block if len(block) > 1 else block[0])):
                    if not (holds.flat[holds.argmin()] if isinstance(holds, np.ndarray) else holds):
                        block[:, ~np.broadcast_to(holds, block.shape).all(axis=0)] = np.nan
                        missed = True
        return missed

    def _on_piece(self, piece: Columns) -> Checked:
        """Python's floats are quicker than NumPy's, but they raise, or turn complex, where those give NaN."""
        with suppress(ArithmeticError, TypeError, ValueError):
            found, checks = self.formula(*piece)
            if not any(map(np.iscomplexobj, found)):
                return found, checks
        return self.formula(*(one if isinstance(one, np.ndarray) else float64(one) for one in piece))

    def _is_allowed(self, column: Number, lowest: float) -> Any:
        return (column >= lowest) & (column < self.high) & ((abs(column) > self.low) | (column == 0))

    def exactly(self, *point: Number) -> tuple[Number, ...]:
        """The values as Decimals."""
        values, checks = in_decimals(lambda *own: self.formula(*self.domain.onto_edges(*own)), *point)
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

"""Evaluate a chain of formulas on balls: in doubles, and where their errors are too large, in more and more digits."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from decimal import Context, Decimal, localcontext
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from orbitq.codegen.runtime.balls import Arithmetic, Ball
from orbitq.codegen.runtime.closed import SCALARS, Closed, Domain, each_point
from orbitq.codegen.runtime.durations import LackingError
from orbitq.codegen.runtime.numbers import UNDEFINED, Columns, Floats, Number, pointwise, require, some

ACCURACY = 9e-13
CHAIN_BLOCK, TAPE_BLOCK, TAPE_LEAST = 8_000, 200_000, 2_000
DOUBLES, LONG_DOUBLES = Arithmetic(), Arithmetic(scalar=np.longdouble)
RUNGS = (40, 120, 400, 1200)
NUDGES = (Decimal("1e-24"), Decimal("1e-30"))
BELOW_FLOATS = Decimal("1e-330")
TOO_ROUGH = "the formula cancels at these values, and a transform is not known to enough digits for it"


class Found(NamedTuple):
    """The values exist where each of the `margins` is positive. Errors count against a value plus the `scale`."""

    values: Sequence[Ball]
    margins: Sequence[Ball] = ()
    scale: Ball | None = None


class Chain(NamedTuple):
    """`formula` gives `count` values, and has a refusal for each margin.

    It takes `leading` arguments before the parameters: a root, or the x or z that `along` names.
    """

    formula: Callable[..., Found]
    refusals: Sequence[str] = ()
    count: int = 1  # type: ignore[assignment]
    leading: int = 0
    along: str = ""


Taped: TypeAlias = Callable[[Callable[..., Found], Columns], Found | None]


class UndecidedError(ValueError):
    """No number of digits settles the value."""


def digits_of(digits: int) -> Any:
    return localcontext(Context(prec=digits, Emin=-(10**17), Emax=10**17, traps=[]))


class Chained(Closed):
    """`formula` takes the arithmetic's 1 and then balls. Those at the `movable` places may be moved off a 0/0.

    `taped` is a compiled way to run it over long arrays. `cautions` says why a point may have no limit.
    """

    taped: Taped | None = None
    cautions: Callable[[Sequence[Number]], str] | None = None

    def __init__(
        self,
        chain: Chain,
        formula: Callable[..., Found],
        domain: Domain,
        movable: Sequence[int],
        accuracy: float = ACCURACY,
    ) -> None:
        super().__init__(chain.formula, domain, 1, chain.refusals, chain.count)  # type: ignore[arg-type]
        self.on_balls, self.movable, self.accuracy = formula, movable, accuracy

    def at(self, *arguments: Any) -> Floats:
        """Scalars for which doubles are enough need no arrays."""
        if SCALARS.issuperset(map(type, arguments)):
            self.domain.check(*arguments)
            with np.errstate(all="ignore"):
                found = self._in_kind(DOUBLES, arguments)
                if found and self._is_sure(found):
                    return np.float64(found.values[0].value)  # type: ignore[return-value]
        return pointwise(self.first, *arguments)

    def rows(self, columns: Columns, size: int, out: Floats | None = None) -> Floats:
        self.domain.check(*columns)
        return super().rows(columns, size, out)

    def carefully(self, columns: Columns, size: int) -> Floats:
        return each_point(lru_cache(maxsize=64)(self.exactly), columns, size)

    def in_doubles(self, columns: Columns, values: Floats) -> bool:
        """A doubtful point is tried in long doubles too, where those are wider."""
        size = values.shape[1]
        with np.errstate(all="ignore"):
            for start in range(0, size, TAPE_BLOCK):
                piece, block = some(columns, slice(start, start + TAPE_BLOCK)), values[:, start : start + TAPE_BLOCK]
                if self.taped and size > TAPE_LEAST and (found := self.taped(self.on_balls, piece)):
                    self._keep_sure(found, block)
                else:
                    self._by_arrays(DOUBLES, piece, block)
            doubt = np.flatnonzero(np.isnan(values[0]))
            if len(doubt) and LONG_DOUBLES.unit < DOUBLES.unit:
                again = np.empty((self.count, len(doubt)))
                self._by_arrays(LONG_DOUBLES, some(columns, doubt), again)
                values[:, doubt] = again
        return bool(np.isnan(values[0]).any())

    def _by_arrays(self, kind: Arithmetic, columns: Columns, values: Floats) -> None:
        for start in range(0, values.shape[1], CHAIN_BLOCK):
            piece, block = some(columns, slice(start, start + CHAIN_BLOCK)), values[:, start : start + CHAIN_BLOCK]
            if found := self._in_kind(kind, piece):
                self._keep_sure(found, block)
            else:
                block[:] = np.nan

    def _in_kind(self, kind: Arithmetic, columns: Columns) -> Found | None:
        try:
            return self.on_balls(kind.one, *map(kind.exact, columns))
        except LackingError:
            raise
        except (ArithmeticError, ValueError):  # floats raise where arrays give NaN
            return None

    def _is_sure(self, found: Found) -> Any:
        is_sure: Any = True
        for margin in found.margins:
            is_sure = is_sure & (margin.value > margin.error)
        scale = abs(found.scale.value) - found.scale.error if found.scale else 0
        for ball in found.values:
            size = abs(ball.value)
            is_sure = is_sure & (ball.error < self.accuracy * (size + scale if found.scale else size)) & (size < 1e308)
        return is_sure

    def _keep_sure(self, found: Found, block: Floats) -> None:
        is_sure = self._is_sure(found)
        for k, ball in enumerate(found.values):
            block[k] = np.where(is_sure, ball.value, np.nan)

    def _in_digits(self, point: Sequence[Number], digits: int) -> tuple[list[Decimal], Decimal]:
        """The values, the margins and the scale; and the sum of the errors that are too large."""
        kind = Arithmetic(digits)
        values, margins, scale = self.on_balls(kind.one, *map(kind.exact, point))
        size, doubts = abs(scale.value) - scale.error if scale else Decimal(0), []
        for margin, refusal in zip(margins, self.refusals, strict=True):
            if not margin.value > margin.error:
                require(not margin.value + margin.error < BELOW_FLOATS, refusal)
                doubts.append(margin)
        allowed = Decimal(self.accuracy) / 4
        doubts += [one for one in values if not one.error < allowed * (abs(one.value) + size) + BELOW_FLOATS]
        error = sum((one.error + 0 * one.value for one in doubts), Decimal(0))
        return [*(one.value for one in (*values, *margins)), size], error

    def _settled(self, point: Sequence[Number], rungs: Sequence[int], patience: int) -> list[Decimal] | None:
        """None if, in as many digits as its `patience`, the formula still divides by what may be zero."""
        before = Decimal("Infinity")
        for digits in rungs:
            with digits_of(digits):
                found, error = self._in_digits(point, digits)
                if not error:
                    return found
                if not error.is_finite() and digits >= patience:
                    return None
                if error.is_finite() and error > before / 10**20:
                    break
                before = error
        raise UndecidedError(TOO_ROUGH)

    def _nudged(self, point: Sequence[Number], nudge: Decimal, turn: int) -> list[Decimal]:
        """Each argument moves by a different share of itself, and one that is 0 by a share of the least."""
        with digits_of(RUNGS[1]):
            moved = list(map(Decimal, point))
            least = min((abs(one) for one in moved if one), default=Decimal(1))
            for k in self.movable:
                step = nudge * Decimal(math.log(3 + k) ** turn)
                moved[k] = moved[k] * (1 - step) or least * step
        if (found := self._settled(moved, RUNGS[1:], RUNGS[-1])) is None:
            raise UndecidedError(UNDEFINED)
        return found

    def _limit(self, point: Sequence[Number]) -> list[Decimal]:
        """At a 0/0, two points beside it must agree, or fall to 0 with their distance. A margin may not."""
        rough, found = (self._nudged(point, nudge, turn) for turn, nudge in zip((1, -1), NUDGES, strict=True))
        with digits_of(RUNGS[0]):
            for k, refusal in enumerate(self.refusals, self.count):
                require(found[k] > rough[k] / 10**4, refusal)
            for k, (first, second) in enumerate(zip(rough[: self.count], found, strict=False)):
                if abs(second) < abs(first) / 10**4:
                    found[k] = Decimal(0)
                elif abs(first - second) > Decimal(self.accuracy) / 2 * (abs(second) + found[-1]) + BELOW_FLOATS:
                    raise UndecidedError(UNDEFINED)
        return found

    def exactly(self, *point: Number) -> tuple[Number, ...]:
        own = [one if isinstance(one, Decimal) else float(one) for one in point]
        if found := self._settled(own, RUNGS, RUNGS[1]):
            return tuple(found[: self.count])
        try:
            return tuple(self._limit(own)[: self.count])
        except UndecidedError as error:
            raise UndecidedError(f"{error}{self.cautions(own) if self.cautions else ''}") from None

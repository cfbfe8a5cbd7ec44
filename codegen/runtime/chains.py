"""Evaluate a chain of formulas on balls: in doubles, and where their errors are too large, in more and more digits."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from decimal import Context, Decimal, localcontext
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from orbitq.codegen.runtime.balls import Arithmetic, Ball
from orbitq.codegen.runtime.closed import Closed, Domain, each_point
from orbitq.codegen.runtime.durations import LackingError
from orbitq.codegen.runtime.numbers import UNDEFINED, Columns, Floats, Number, pointwise, require

ACCURACY = 9e-13
CHAIN_BLOCK = 8_000
DOUBLES = Arithmetic()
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


class UndecidedError(ValueError):
    """No number of digits settles the value."""


def digits_of(digits: int) -> Any:
    return localcontext(Context(prec=digits, Emin=-(10**17), Emax=10**17, traps=[]))


class Chained(Closed):
    """`formula` takes the arithmetic's 1 and then balls. Only the first `movable` of those may be moved off a 0/0."""

    def __init__(
        self, chain: Chain, formula: Callable[..., Found], domain: Domain, movable: int, accuracy: float = ACCURACY
    ) -> None:
        super().__init__(chain.formula, domain, 1, chain.refusals, chain.count)  # type: ignore[arg-type]
        self.on_balls, self.movable, self.accuracy = formula, movable, accuracy

    def at(self, *arguments: Any) -> Floats:
        return pointwise(self.first, *arguments)

    def rows(self, columns: Columns, size: int, out: Floats | None = None) -> Floats:
        self.domain.check(*columns)
        return super().rows(columns, size, out)

    def carefully(self, columns: Columns, size: int) -> Floats:
        return each_point(lru_cache(maxsize=64)(self.exactly), columns, size)

    def in_doubles(self, columns: Columns, values: Floats) -> bool:
        with np.errstate(all="ignore"):
            for start in range(0, values.shape[1], CHAIN_BLOCK):
                part = slice(start, start + CHAIN_BLOCK)
                self._fill([one[part] if isinstance(one, np.ndarray) else one for one in columns], values[:, part])
        return bool(np.isnan(values[0]).any())

    def _fill(self, piece: Columns, block: Floats) -> None:
        try:
            found = self.on_balls(DOUBLES.one, *map(DOUBLES.exact, piece))
        except LackingError:
            raise
        except (ArithmeticError, ValueError):  # floats raise where arrays give NaN
            block[:] = np.nan
            return
        is_sure: Any = True
        for margin in found.margins:
            is_sure = is_sure & (margin.value > margin.error)
        scale = abs(found.scale.value) - found.scale.error if found.scale else 0
        for ball in found.values:
            is_sure = is_sure & (ball.error < self.accuracy * (abs(ball.value) + scale))
        for k, ball in enumerate(found.values):
            block[k] = np.where(is_sure, ball.value, np.nan)

    def _settled(self, point: Sequence[Number], rungs: Sequence[int]) -> list[Decimal] | None:
        """The values, the margins and the scale. None if the formula divides by what may be zero."""
        before = None
        for digits in rungs:
            with digits_of(digits):
                kind = Arithmetic(digits)
                values, margins, scale = self.on_balls(kind.one, *map(kind.exact, point))
                for margin, refusal in zip(margins, self.refusals, strict=True):
                    require(not margin.value + margin.error <= 0, refusal)
                size = abs(scale.value) - scale.error if scale else Decimal(0)
                doubts = [Decimal(one.error) for one in margins if not one.value > one.error]
                is_on_edge = bool(doubts)
                for ball in values:
                    if not ball.error < Decimal(self.accuracy) / 10 * (abs(ball.value) + size) + BELOW_FLOATS:
                        doubts.append(ball.error + 0 * ball.value)
                if not doubts:
                    return [*(ball.value for ball in (*values, *margins)), size]
                worst = sum(doubts, Decimal(0))
                if before is not None and not worst < before / 10**20 and worst.is_finite():
                    break
                before = worst if worst.is_finite() else None
        if is_on_edge:
            for margin, refusal in zip(margins, self.refusals, strict=True):
                require(not abs(margin.value) <= margin.error < BELOW_FLOATS, refusal)
        if worst.is_finite() and rungs[-1] == RUNGS[-1]:
            raise UndecidedError(TOO_ROUGH)
        return None

    def _nudged(self, point: Sequence[Number], nudge: Decimal, turn: int) -> list[Decimal]:
        """Each argument moves by a different share of itself, and one that is 0 by a share of the least."""
        with digits_of(RUNGS[1]):
            own = [Decimal(one) for one in point[: self.movable]]
            least = min((abs(one) for one in own if one), default=Decimal(1))
            steps = [nudge * Decimal(math.log(2 + k) ** turn) for k in range(len(own))]
            moved = [one * (1 - step) or least * step for one, step in zip(own, steps, strict=True)]
        if (found := self._settled([*moved, *point[self.movable :]], RUNGS[1:])) is None:
            raise UndecidedError(UNDEFINED)
        return found

    def _limit(self, point: Sequence[Number]) -> list[Decimal]:
        """At a 0/0, two points beside it must agree, or fall to 0 with their distance. A margin may not."""
        rough, found = (self._nudged(point, nudge, turn) for turn, nudge in zip((1, -1), NUDGES, strict=True))
        with digits_of(RUNGS[0]):
            for k, (first, second) in enumerate(zip(rough[:-1], found, strict=False)):
                if abs(second) < abs(first) / 10**4:
                    require(k < self.count, self.refusals[k - self.count] if k >= self.count else "")
                    found[k] = Decimal(0)
                elif abs(first - second) > Decimal(self.accuracy) / 2 * (abs(second) + found[-1]) + BELOW_FLOATS:
                    raise UndecidedError(UNDEFINED)
        return found

    def exactly(self, *point: Number) -> tuple[Number, ...]:
        own = [one if isinstance(one, Decimal) else float(one) for one in point]
        return tuple((self._settled(own, RUNGS) or self._limit(own))[: self.count])

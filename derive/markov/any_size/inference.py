"""Infer a formula that is rational in N from its cases for small N, and check it on larger ones."""

from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import length
from orbitq.language.errors import OverBudgetError

CHECKS = 3
_MOST_NODES = 11
_LATEST_START = 2


class Inferred(NamedTuple):
    """The formula was fitted to `first`..`fitted`, and then held exactly up to `checked`."""

    formula: Ratio
    first: int
    fitted: int
    checked: int

    def label(self, name: str) -> str:
        cases = f"{self.first}" if self.first == self.fitted else f"{self.first} to {self.fitted}"
        return f"inferred for {name} >= {self.first} from {name} = {cases}, and checked up to {name} = {self.checked}"


def infer(case: Callable[[int], Formula], size: Symbol, lowest: int) -> Inferred | None:
    """`case(n)` is the formula at `size = n`, or None. The first cases may be special, and are then left out."""
    for nodes in range(1, _MOST_NODES + 1):
        for first in range(lowest, lowest + _LATEST_START + 1):
            if (found := _attempt(case, size, range(first, first + nodes + CHECKS))) is not None:
                return Inferred(found, first, first + nodes - 1, first + nodes + CHECKS - 1)
    return None


def _attempt(case: Callable[[int], Formula], size: Symbol, points: range) -> Ratio | None:
    formulas = list(takewhile(lambda formula: formula is not None, map(case, points)))
    if len(formulas) < len(points):
        return None
    # The cases of a rational function in N all have about the same length.
    sizes = [length(formula) for formula in formulas]
    if sizes[-1] > 1.5 * sizes[len(sizes) // 2] + 10:
        return None
    field = Field([size, *formulas])
    try:
        values = list(map(field, formulas))
        guess = _continued_fraction(field(size), list(points[:-CHECKS]), values[:-CHECKS])
        holds = all(guess.at(size, n) == value for n, value in zip(points, values, strict=True))
    except (ZeroDivisionError, OverBudgetError):
        return None
    return guess if holds else None


def _continued_fraction(size: Ratio, points: list[int], values: list[Ratio]) -> Ratio:
    """Thiele's interpolation, by inverse differences."""
    if len(points) == 1:
        return values[0]
    inverse = [(n - points[0]) / (value - values[0]) for n, value in zip(points[1:], values[1:], strict=True)]
    return values[0] + (size - points[0]) / _continued_fraction(size, points[1:], inverse)

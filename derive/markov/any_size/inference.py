"""Infer a formula that is rational in N from its cases for small N, and check it on larger ones."""

from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import NamedTuple, TypeAlias

from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import length
from orbitq.language.errors import OverBudgetError

Case: TypeAlias = Callable[[int], Formula]

CHECKS = 3
_MOST_NODES = 11
_LATEST_START = 2


class Inferred(NamedTuple):
    """The formula was fitted to `first`..`fitted`, held exactly up to `checked`, and is claimed up to `last`."""

    formula: Ratio
    first: int
    fitted: int
    checked: int
    last: int | None = None

    def label(self, name: str) -> str:
        cases = f"{self.first}" if self.first == self.fitted else f"{self.first} to {self.fitted}"
        span = f"{name} >= {self.first}" if self.last is None else f"{self.first} <= {name} <= {self.last}"
        return f"inferred for {span} from {name} = {cases}, and checked up to {name} = {self.checked}"


def infer_around(case: Case, size: Symbol, lowest: int, thresholds: Sequence[int], given: int) -> Inferred | None:
    """The pattern of the stretch between `thresholds` that holds the `given` size, as far as it goes on."""
    for start in [lowest, *(threshold for threshold in thresholds if lowest < threshold <= given)]:
        if (found := infer(case, size, start)) is not None:
            found = _across(found, case, size, thresholds)
            if found.last is None or found.last >= given:
                return found
    return None


def _across(found: Inferred, case: Case, size: Symbol, thresholds: Sequence[int]) -> Inferred:
    """The pattern must hold on each side of every threshold. It ends before the first case that cannot show that."""
    for n in sorted({threshold + step for threshold in thresholds for step in range(-1, CHECKS)}):
        if n > found.checked:
            if not _holds(found.formula, size, n, case(n)):
                return found._replace(last=n - 1)
            found = found._replace(checked=n)
    return found


def _holds(guess: Ratio, size: Symbol, n: int, formula: Formula | None) -> bool:
    try:
        guess.field.renew()
        return formula is not None and guess.at(size, n) == guess.field(formula)
    except (ZeroDivisionError, OverBudgetError):
        return False


def infer(case: Case, size: Symbol, lowest: int) -> Inferred | None:
    """`case(n)` is the formula at `size = n`, or None. The first cases may be special, and are then left out."""
    for nodes in range(1, _MOST_NODES + 1):
        for first in range(lowest, lowest + _LATEST_START + 1):
            if (found := _attempt(case, size, range(first, first + nodes + CHECKS))) is not None:
                return Inferred(found, first, first + nodes - 1, first + nodes + CHECKS - 1)
    return None


def _attempt(case: Case, size: Symbol, points: range) -> Ratio | None:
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

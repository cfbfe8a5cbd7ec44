"""Look for the least feasible value of a function over the unit box, in up to four dimensions."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import product
from math import inf, isnan
from typing import NamedTuple, Protocol

import numpy as np

Unit = tuple[float, ...]

_CELLS = (32, 10, 5, 4)
_FINEST = 1e-8
_MOST_TRIALS = 3000
_SCATTERED = 64
_IRRATIONAL = np.sqrt([2, 3, 5, 7])


class Trial(Protocol):
    objective: float
    feasible: bool
    margins: list[float]  # positive where their conditions hold


class _Rank(NamedTuple):
    """Feasible points come first, by their objective. Then come those that miss their conditions by least."""

    infeasible: bool
    value: float
    unit: Unit


class _Search:
    def __init__(self, evaluate: Callable[[Unit], Trial], dimensions: int) -> None:
        self.evaluate, self.dimensions, self.cells = evaluate, dimensions, _CELLS[dimensions - 1]
        self.ranks: list[_Rank] = []

    @property
    def best(self) -> _Rank:
        return min(self.ranks)

    def at(self, unit: Iterable[float]) -> Trial:
        inside = tuple(round(min(max(float(u), 0.0), 1.0), 13) for u in unit)
        trial = self.evaluate(inside)
        shortfall = sum(max(-margin, 0.0) for margin in trial.margins)
        if isnan(trial.objective) or isnan(shortfall):
            shortfall = inf
        self.ranks.append(_Rank(not trial.feasible, trial.objective if trial.feasible else shortfall, inside))
        return trial

    def scan(self) -> None:
        for unit in product(np.linspace(0, 1, self.cells + 1), repeat=self.dimensions):
            self.at(unit)

    def scatter(self) -> None:
        """Points between those of the scan, until one can be solved."""
        for k in range(1, _SCATTERED + 1):
            if self.best.value < inf:
                return
            self.at(k * _IRRATIONAL[: self.dimensions] % 1)

    def follow_boundary(self) -> None:
        """Steps along the axes stall on a slanted boundary, which SLSQP can follow."""
        from scipy.optimize import minimize

        worst = 2 * max(abs(rank.value) for rank in self.ranks if not rank.infeasible) + 1

        def objective(unit: Sequence[float]) -> float:
            value = self.at(unit).objective
            return worst if isnan(value) else value

        margins = {"type": "ineq", "fun": lambda unit: np.nan_to_num([1, *self.at(unit).margins], nan=-1) - 1e-9}
        options = {"bounds": [(0, 1)] * self.dimensions, "constraints": [margins], "options": {"ftol": 1e-12}}
        with suppress(ValueError):
            minimize(objective, self.best.unit, method="SLSQP", **options)

    def descend(self) -> None:
        """Ever smaller steps around the best point. From an infeasible one, they stop at the first that is feasible."""
        step, was_infeasible, most = 0.5 / self.cells, self.best.infeasible, len(self.ranks) + _MOST_TRIALS
        while step > _FINEST and len(self.ranks) < most and self.best.infeasible == was_infeasible:
            centre = self.best.unit
            for near in product(*((c - step, c, c + step) for c in centre)):
                self.at(near)
            if self.dimensions == 1:
                step /= 2
            elif self.best.unit == centre:
                step /= 4


def search_box(evaluate: Callable[[Unit], Trial], guess: Unit, is_promising: bool = False) -> Unit | None:
    """The best feasible point that is found. `evaluate` sees every point.

    `guess` is tried if it `is_promising`, or if the scan finds no feasible point.
    """
    search = _Search(evaluate, len(guess))
    search.scan()
    if is_promising:
        search.at(guess)
    if search.best.infeasible:
        search.at(guess)
        search.scatter()
    if search.best.infeasible and search.best.value < inf:
        search.descend()
    if search.best.infeasible:
        return None
    if search.dimensions > 1:
        search.follow_boundary()
    search.descend()
    return search.best.unit

"""Look for the least feasible value of a function over the unit box, in up to four dimensions."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import product
from math import inf, isnan
from typing import Protocol

import numpy as np


class Trial(Protocol):
    objective: float
    feasible: bool
    margins: list[float]  # positive where their conditions hold


def search_box(evaluate: Callable[[Sequence[float]], Trial], dimensions: int) -> None:
    """Scan the box, follow the best point by SLSQP, then halve steps around it. `evaluate` keeps every point."""
    from scipy.optimize import minimize

    tried: list[tuple[float, tuple[float, ...]]] = []

    def at(unit: Sequence[float]) -> Trial:
        inside = tuple(round(min(max(float(u), 0.0), 1.0), 13) for u in unit)
        trial = evaluate(inside)
        tried.append((trial.objective if trial.feasible else inf, inside))
        return trial

    cells = (32, 10, 5, 4)[dimensions - 1]
    for unit in product(np.linspace(0, 1, cells + 1), repeat=dimensions):
        at(unit)
    if min(tried)[0] == inf:
        return
    if dimensions > 1:
        # Steps along the axes stall on a slanted boundary, which SLSQP can follow.
        worst = 2 * max(abs(value) for value, _ in tried if value < inf) + 1

        def objective(unit: Sequence[float]) -> float:
            value = at(unit).objective
            return worst if isnan(value) else value

        margins = {"type": "ineq", "fun": lambda unit: np.nan_to_num([1, *at(unit).margins], nan=-1) - 1e-9}
        options = {"bounds": [(0, 1)] * dimensions, "constraints": [margins], "options": {"ftol": 1e-12}}
        with suppress(ValueError):
            minimize(objective, min(tried)[1], method="SLSQP", **options)
    step = 0.5 / cells
    while step > 1e-8 and len(tried) < 3000:
        centre = min(tried)[1]
        for near in product(*((c - step, c, c + step) for c in centre)):
            at(near)
        if dimensions == 1:
            step /= 2
        elif min(tried)[1] == centre:
            step /= 4

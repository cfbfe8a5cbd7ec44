"""The values of one parameter at which a switch changes its sign, however close together they are."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise

import numpy as np

from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.tree import Node, TooLargeError, calls, names, operands, substitute
from orbitq.language.expressions.values import dependency_order
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.solvers.kernel import Floats
from orbitq.studies.switches import expressions, in_states, switches

_CELLS = 2_000
_MOST = 12
"""Of the zeros of one factor."""


def landmarks(
    model: Model, parameters: Parameters, name: str, span: tuple[Fraction, Fraction], more: Iterable[Node] = ()
) -> list[Fraction]:
    """Those of the model's switches and of `more` that lie inside the span, in order and to 12 digits."""
    written: dict[str, Node] = {}
    for other in dependency_order(parameters.definitions, model.source):
        written[other] = name if other == name else substitute(parameters.definitions[other], written)
    found = set[Fraction]()
    for switch in switches([*expressions(model), *parameters.definitions.values()]) + list(more):
        with suppress(KeyError, TooLargeError):  # it takes a function that has no values in doubles
            if not any(calls(switch, "E", "rate")) and name in names(bound := substitute(switch, written)):
                states = in_states(model, bound, parameters.values)
                for factor in {factor for node in states for factor in operands(node, "*") if names(factor) == {name}}:
                    found.update(Fraction(f"{zero:.12g}") for zero in _zeros(factor, name, _grid(*map(float, span))))
    return sorted(value for value in found if span[0] < value < span[1])


def between(values: Iterable[Fraction]) -> list[Fraction]:
    """One value in each gap."""
    return [(low + high) / 2 for low, high in pairwise(values)]


def _grid(low: float, high: float) -> Floats:
    """Even steps, and even ratios."""
    ratios = np.geomspace(low if low > 0 else high * 1e-12, high, _CELLS) if high > 0 else np.zeros(0)
    return np.union1d(np.linspace(low, high, _CELLS), ratios)


def _zeros(node: Node, name: str, grid: Floats) -> Iterator[float]:
    from scipy.optimize import bisect

    def value(x: float) -> float:
        return float(vectorised(node, {name: np.float64(x)}))

    grid = np.union1d(grid, list(_dips(value, grid, vectorised(node, {name: grid}))))
    signs = np.sign(vectorised(node, {name: grid}))
    grid, signs = grid[abs(signs) == 1], signs[abs(signs) == 1]
    for k in np.flatnonzero(signs[1:] != signs[:-1])[:_MOST]:
        with suppress(ValueError):  # it is undefined on the way
            yield bisect(value, grid[k], grid[k + 1], xtol=1e-300, maxiter=200, disp=False)


def _dips(value: Callable[[float], float], grid: Floats, values: Floats) -> Iterator[float]:
    """Where the values turn sharply back from zero, they may have crossed it twice between two points."""
    from scipy.optimize import minimize_scalar

    before, sizes, after = abs(values[:-2]), abs(values[1:-1]), abs(values[2:])
    is_dip = (sizes <= np.minimum(before, after)) & (sizes < np.maximum(before, after) / 2)
    for k in np.flatnonzero(is_dip & (np.sign(values[:-2]) == np.sign(values[2:])))[:_MOST]:
        way, low, width = np.sign(values[k]), grid[k], grid[k + 2] - grid[k]
        lowest = minimize_scalar(
            lambda share, way=way, low=low, width=width: way * value(low + share * width),
            bounds=(0, 1),
            options={"xatol": 1e-9},
        )
        yield low + lowest.x * width

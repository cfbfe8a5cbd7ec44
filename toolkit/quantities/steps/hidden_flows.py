"""Linear equations in generating functions and flows, against the exact law.

That law gives each phase's generating function, but not the flows that start timers. So some flows must solve all the
equations at once. These are taken at so many z that they outnumber the flows, which are found by least squares.
"""

from collections import defaultdict
from collections.abc import Iterator
from math import perm
from typing import NamedTuple

import mpmath
import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.steps.cases import Line
from orbitq.language.expressions.evaluate import Real
from orbitq.language.model import Model
from orbitq.numerics.references.value import Value
from orbitq.numerics.solvers.solution import Solution
from orbitq.quantities.trials import Bench, Trial, exactly


class _Column(NamedTuple):
    """A flow that depends on z is another unknown at each point."""

    unknown: Formula
    point: Real | None
    is_hidden: bool


def _unknowns(formula: Formula, model: Model) -> set[Formula]:
    calls = {
        call
        for call in formula.atoms(AppliedUndef)
        if not any(c.describes(call.name.rstrip("'")) for c in model.clocks.values())
    }
    return {*calls, *formula.atoms(sympy.Derivative)}


def coefficients(side: Formula, model: Model) -> dict[Formula, Formula]:
    terms = (
        term.as_independent(*_unknowns(side, model), as_Add=False) for term in sympy.Add.make_args(side) if term != 0
    )
    return {unknown: coefficient for coefficient, unknown in terms}


def _known(unknown: Formula, z: Real, solution: Solution, axis: int) -> Real | None:
    """G and P with no index are those of a whole phase."""
    call, order = (unknown.expr, int(unknown.derivative_count)) if unknown.is_Derivative else (unknown, 0)
    if call.name not in ("G", "G_", "P"):
        return None
    phase = tuple(map(int, call.args[:axis] + call.args[axis + 1 :]))
    masses = solution.joint[:, list(solution.phases).index(phase)].tolist()
    if call.name == "P":
        return masses[int(call.args[axis])]
    return mpmath.fsum(perm(i, order) * z ** (i - order) * mass for i, mass in enumerate(masses))


def under_the_exact_law(lines: list[Line], bench: Bench) -> Iterator[Trial]:
    model, solution = bench.stages.model, bench.generic.solution(None, False)
    z, axis = fresh_symbol(model, "z"), list(model.ranges).index(model.orbit)
    equations = [[coefficients(side, model) for side in line.equation.args] for line in lines]
    count = 3 + len({unknown for sides in equations for side in sides for unknown in side if not unknown.has(z)})
    points = [(-1) ** k * (0.3 + 0.6 * mpmath.mpf(k) / count) for k in range(count)]

    def row(sides: list[dict[Formula, Formula]], at: Real) -> dict[_Column, Real]:
        found: dict[_Column, Real] = defaultdict(int)
        for side, sign in zip(sides, (1, -1), strict=True):
            for unknown, coefficient in side.items():
                value, factor = _known(unknown, at, solution, axis), sign * bench.value(coefficient, {"z": at}).value
                column = _Column(unknown, at if unknown.has(z) else None, value is None)
                found[column] += factor if value is None else factor * value
        return found

    rows = [row(sides, at) for at in points for sides in equations]
    columns = list(dict.fromkeys(column for own in rows for column in own))
    terms = np.array([[complex(own.get(column, 0)) for column in columns] for own in rows])
    terms /= abs(terms).max(axis=1, keepdims=True)
    hidden = np.array([column.is_hidden for column in columns])
    terms[:, hidden] /= abs(terms[:, hidden]).max(axis=0)
    terms[:, hidden] *= np.linalg.lstsq(terms[:, hidden], -terms[:, ~hidden].sum(axis=1), rcond=None)[0]
    for residual in abs(terms.sum(axis=1)) / abs(terms[:, ~hidden]).max():
        yield exactly(1 + residual), Value(mpmath.mpf(1), max(10 * solution.error_estimate, 1e-12))

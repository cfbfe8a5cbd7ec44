"""The steps to the exact results of a model with clocks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby
from math import perm
from typing import ClassVar

import mpmath
import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from orbitq.blocks import Block
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.steps.cases import Line
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.clocked import Clocked
from orbitq.numerics.references.pauses import Pauses
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.sections import Section
from orbitq.quantities.steps.lines import Lines, of_step
from orbitq.quantities.steps.weak_form import WeakForm
from orbitq.quantities.trials import Bench, Trial, exactly

_LINEAR = ("flows", "masses", "differential", "quotient")
_SHORT = 0.12
"""The share of a line that an entry may take and have no name."""
_POINTS = (mpmath.mpf(3) / 11, mpmath.mpf(6) / 11, mpmath.mpf(9) / 11)
_PAUSES = "A pause has an equation of its own, whose solution goes into that of the paused timer. "
_CONSTANTS = (
    "The constants, and then the moments, come from the derivatives of these equations at ${z} = 1$, with the "
    "normalisation and the balance of the lowest levels."
)


class TimedExactSteps(Lines):
    section = Section.EXACT
    sentences: ClassVar = {
        "timed transform": "Let $G$, with any index, be the sum over ${i}$ of ${z}^{i}$ times $P$ with that index. "
        "The equations become",
        "matrix": "For the row $G({time})$ of the functions in which one timer advances, the solution is "
        "$G({time}) = G(0)*exp(A*{time})*(1 - B({time}))$, where $B$ is the timer's distribution function. So it "
        "ends with the flow $G(0)$ times its transform at $-A$. With two phases as subscripts, the entries of $A$ are",
        "flows": "Linear equations remain, among the states in which no timer has a past:",
        "masses": "Integration over the elapsed times gives the generating function of each phase,",
        "differential": "Elimination leaves one equation of first order, which an integrating factor solves:",
        "quotient": "Elimination leaves",
    }

    def comparisons(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        assert isinstance(bench.stages, TimedStages)
        yield from WeakForm(bench.generic, bench.stages.timed.chain).transformed(of_step(found, "timed transform"))
        yield from _of_the_matrices(of_step(found, "matrix"), bench, bench.stages.timed.chain.horizon + 100)
        if linear := [line for line in found if line.step in _LINEAR]:
            yield from _under_the_exact_law(linear, bench)

    def blocks(self, found: Iterable[Line], page: Page) -> Iterator[Block]:
        lines, pauses = list(found), any(clock.paused != 0 for clock in page.model.clocks.values())
        for step, own in groupby(lines, lambda line: line.step):
            if step == "matrix":
                yield page.text(_PAUSES * pauses + self.sentences[step])
                yield from page.displays(dict(_entry(line, page) for line in own))
            elif step in _LINEAR:
                yield page.text(self.sentences[step])
                yield from page.equations([line.equation for line in own], partial(_in_parts, page=page))
            else:
                yield from super().blocks(own, page)
        if of_step(lines, "flows"):
            yield page.text(_CONSTANTS)


def _entry(line: Line, page: Page) -> tuple[str, Formula]:
    """A long entry gets the name that it has in the formulas to come."""
    stages = page.stages
    assert isinstance(stages, TimedStages)
    (sign, entry), formula = line.equation.lhs.as_coeff_Mul(), line.equation.rhs
    left = "-" * bool(sign < 0) + page.own("_".join(["A", *(str(k).replace("-", "m") for k in entry.args)]))
    if page.fits(formula, _SHORT):
        return left, formula
    return left, stages.named_on(parts_of(stages).sheet, "theta#" if sign < 0 else "c#", stages.terms[formula])


def _unknowns(formula: Formula) -> set[Formula]:
    """Transforms have one argument and no name of ours."""
    calls = {call for call in formula.atoms(AppliedUndef) if call.name.partition("_")[0] in ("G", "P")}
    return calls | formula.atoms(sympy.Derivative)


def _coefficients(side: Formula) -> dict[Formula, Formula]:
    terms = (term.as_independent(*_unknowns(side), as_Add=False) for term in sympy.Add.make_args(side) if term != 0)
    return {unknown: coefficient for coefficient, unknown in terms}


def _in_parts(side: Formula, page: Page) -> Formula:
    short = parts_of(page.stages).short
    return sympy.Add(*(short(coefficient) * unknown for unknown, coefficient in _coefficients(side).items()))


def _of_the_matrices(lines: list[Line], bench: Bench, level: int) -> Iterator[Trial]:
    truth, z, size = bench.generic, _POINTS[-1], len(bench.stages.variables)
    clocked = Clocked(truth.model, truth.parameters.values, level)
    pauses = Pauses(clocked, level, z, lambda clock, s: truth.transform(clock).derivative(0, s))
    claimed: dict[tuple[int, ...], dict[tuple[int, ...], Real]] = {}
    for line in lines:
        sign, entry = line.equation.lhs.as_coeff_Mul()
        phases, value = tuple(map(int, entry.args)), bench.value(line.equation.rhs / sign, {"z": z}).value
        claimed.setdefault(phases[:size], {})[phases[size:]] = value
    for phase, row in claimed.items():
        true = pauses.row(phase)
        error = 1e-14 * max(map(abs, true.values()))
        yield from ((exactly(row.get(key, 0)), Value(mpmath.mpf(0) + true.get(key, 0), error)) for key in {*row, *true})


def _under_the_exact_law(lines: list[Line], bench: Bench) -> Iterator[Trial]:
    """The exact law gives each phase's generating function, but not the flows. Some flows must solve all equations.

    They are far more than their unknowns, which are found by least squares.
    """
    truth, z = bench.generic, fresh_symbol(bench.stages.model, "z")
    solution, axis = truth.solution(None, False), list(truth.model.ranges).index(truth.model.orbit)
    columns = dict(zip(solution.phases, solution.joint.T.tolist(), strict=True))

    def known(unknown: Formula, at: Real) -> Real | None:
        call, order = (unknown.expr, int(unknown.derivative_count)) if unknown.is_Derivative else (unknown, 0)
        if call.name not in ("G", "P"):
            return None
        masses = columns[tuple(map(int, call.args[:axis] + call.args[axis + 1 :]))]
        if call.name == "P":
            return masses[int(call.args[axis])]
        return mpmath.fsum(perm(i, order) * at ** (i - order) * mass for i, mass in enumerate(masses))

    rows: list[dict[object, Real]] = []
    for at in _POINTS:
        for line in lines:
            row: dict[object, Real] = defaultdict(int)
            for side, sign in ((line.equation.lhs, 1), (line.equation.rhs, -1)):
                for unknown, coefficient in _coefficients(side).items():
                    value, factor = known(unknown, at), sign * bench.value(coefficient, {"z": at}).value
                    key = ("known", unknown) if value is not None else ("open", unknown, at if unknown.has(z) else 0)
                    row[key] += factor * (1 if value is None else value)
            rows.append(row)
    keys = list(dict.fromkeys(key for row in rows for key in row))
    matrix = np.array([[complex(row.get(key, 0)) for key in keys] for row in rows])
    matrix /= abs(matrix).max(axis=1, keepdims=True)
    is_open = np.array([key[0] == "open" for key in keys])
    values = np.ones(len(keys), complex)
    values[is_open] = np.linalg.lstsq(matrix[:, is_open], -matrix[:, ~is_open].sum(axis=1))[0]
    terms = matrix * values
    error = max(10 * solution.error_estimate, 1e-12)
    for residual in abs(terms.sum(axis=1)) / abs(terms).sum(axis=1).max():
        yield exactly(1 + residual), Value(mpmath.mpf(1), error)

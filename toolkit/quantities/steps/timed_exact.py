"""The steps to the exact results of a model with clocks."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby
from typing import ClassVar

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from orbitq.blocks import Block
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.parts.sheet import subscript
from orbitq.derive.steps.cases import Line
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.clocked import Clocked
from orbitq.numerics.references.pauses import Pauses
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.sections import Section
from orbitq.quantities.steps.hidden_flows import coefficients, under_the_exact_law
from orbitq.quantities.steps.lines import Lines, of_step
from orbitq.quantities.steps.weak_form import WeakForm
from orbitq.quantities.trials import Bench, Trial, exactly

_LINEAR = ("flows", "masses", "differential", "quotient")
_Z = mpmath.mpf(9) / 11
_PAUSES = "A pause has an equation of its own, whose solution goes into that of the paused timer. "
_SOLUTION = (
    "For the row $G({time})$ of the functions in which one timer advances, the solution is "
    "$G({time}) = G(0)*exp(A*{time})*(1 - B({time}))$, where $B$ is the timer's distribution function. So the timer "
    "ends with the flow $G(0)$ times its transform at $-A$. "
)
_DIAGONAL = "Here each $A$ is diagonal, and its entries by phase are"
_ENTRIES = "With two phases as subscripts, the entries of $A$ are"
_CONSTANTS = (
    "The constants, and then the moments, come from the derivatives of these equations at ${z} = 1$, with the "
    "normalisation and the balance of the lowest levels."
)


class TimedExactSteps(Lines):
    section = Section.EXACT
    sentences: ClassVar = {
        "timed transform": "Let $G$, with any index, be the sum over ${i}$ of ${z}^{i}$ times $P$ with that index. "
        "The equations become",
        "flows": "Put into the boundary conditions and the equations with no timer, this leaves",
        "masses": "Integration over the elapsed times gives the generating function of each phase,",
        "differential": "Elimination leaves one equation of first order, which an integrating factor solves:",
        "quotient": "Elimination leaves",
    }

    def comparisons(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        assert isinstance(bench.stages, TimedStages)
        yield from WeakForm(bench.generic, bench.stages.timed.chain).transformed(of_step(found, "timed transform"))
        yield from _of_the_matrices(of_step(found, "matrix"), bench, bench.stages.timed.chain.horizon + 100)
        if linear := [line for line in found if line.step in _LINEAR]:
            yield from under_the_exact_law(linear, bench)

    def blocks(self, found: Iterable[Line], page: Page) -> Iterator[Block]:
        lines = list(found)
        for step, own in groupby(lines, lambda line: line.step):
            if step == "matrix":
                yield from _matrix_blocks(list(own), page)
            elif step in _LINEAR:
                yield page.text(self.sentences[step])
                yield from page.equations([line.equation for line in own], partial(_in_parts, page=page))
            else:
                yield from super().blocks(own, page)
        if of_step(lines, "flows"):
            yield page.text(_CONSTANTS)


def _matrix_blocks(lines: list[Line], page: Page) -> Iterator[Block]:
    """An entry has the name that it has in the formulas to come."""
    size, entries = len(page.stages.variables), {}
    is_diagonal = all(line.equation.lhs.could_extract_minus_sign() for line in lines)
    for line in lines:
        sign, entry = line.equation.lhs.as_coeff_Mul()
        index = subscript(entry.args[:size] if is_diagonal else entry.args)
        entries["-" * bool(sign < 0) + page.own(f"A_{index}")] = _named(line.equation.rhs, page)
    page.lettered.add("A")
    pauses = any(clock.paused != 0 for clock in page.model.clocks.values())
    yield page.text(_PAUSES * pauses + _SOLUTION + (_DIAGONAL if is_diagonal else _ENTRIES))
    yield from page.displays(entries)


def _named(formula: Formula, page: Page) -> Formula:
    """In the names of the sheet, however short it is."""
    stages = page.stages
    assert isinstance(stages, TimedStages)
    return stages.writer.named_on(parts_of(stages).sheet, stages.terms[formula]) if formula in stages.terms else formula


def _turned(coefficient: Formula) -> Formula:
    """With `1 - beta(s)` in place of each factor `beta(s) - 1`."""
    factors, sign = list(sympy.Mul.make_args(coefficient)), 1
    for k, factor in enumerate(factors):
        if isinstance(factor + 1, AppliedUndef):
            factors[k], sign = -factor, -sign
    return sympy.Mul(sign, *factors)


def _in_parts(side: Formula, page: Page) -> Formula:
    terms = coefficients(side, page.model).items()
    return sympy.Add(*(_turned(_named(coefficient, page)) * unknown for unknown, coefficient in terms))


def _of_the_matrices(lines: list[Line], bench: Bench, level: int) -> Iterator[Trial]:
    truth, z, size = bench.generic, _Z, len(bench.stages.variables)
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

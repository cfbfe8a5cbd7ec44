"""The balance equations in generic indices, and the steps from the balance equations to the exact results."""

from collections.abc import Iterator
from functools import cache
from math import perm
from typing import ClassVar

import mpmath
import sympy

from orbitq.blocks import Block
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.stages import Stages
from orbitq.derive.steps.cases import Line
from orbitq.derive.steps.equations import balance_lines, exact_lines
from orbitq.derive.steps.generic import regions_of
from orbitq.derive.steps.timed_exact import timed_exact_lines
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.value import Value
from orbitq.quantities.exact.equations import BalanceEquations, CharacteristicEquations
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Found, Request
from orbitq.quantities.sections import Section
from orbitq.quantities.steps.lines import Lines, by_phase, of_step, one_each
from orbitq.quantities.steps.timed_exact import TimedExactSteps
from orbitq.quantities.trials import Bench, Functions, Trial, exactly

_REGULAR = "in a linear function of ${z}$. Up to a factor, one of its solutions is regular in the unit disc."
_BY_DERIVATIVE = "Elimination leaves the next equation. For $G$ less a constant, its derivative is"


class GenericEquations(Lines):
    path, rank, section = "generic.equations", 9, Section.EQUATIONS
    meaning = "The balance equations for any size: once for the interior, and once for each boundary."
    replaces = ("balance_equations", "characteristic_equations")
    sentences: ClassVar = {
        "balance": "Let $P({state})$ be the stationary probability, which is 0 at a state that does not exist.",
        "characteristic": "With $H({transformed})$ the sum over ${i}$ of $exp({j}*{u}*{i})*P({state})$, these become",
    }

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return regions_of(stages) is not None

    def derive(self, stages: Stages, request: Request) -> Found:
        if (regions := regions_of(stages)) is None:
            raise stages.declined("the model has no size")
        return list(balance_lines(regions.symbolic, regions.with_rates(stages.roles.bind)))

    def comparisons(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        """Each phase must have one equation, which must pass for that phase's own."""
        variables = list(map(sympy.Symbol, bench.stages.variables))
        for step, quantity in (("balance", BalanceEquations()), ("characteristic", CharacteristicEquations())):
            claimed = by_phase(of_step(found, step), bench.generic.phases(), bench)
            yield from one_each(claimed)
            own = {
                phase: lines[0].equation.xreplace(dict(zip(variables, map(sympy.Integer, phase), strict=True)))
                for phase, lines in claimed.items()
                if lines
            }
            yield from quantity.trials_of(own, own.keys(), bench)


class ExactSteps(Lines):
    path, rank, section = "steps.exact", 29, Section.EXACT
    meaning = "The equations in the partial generating functions, and their derivatives at z = 1."
    is_step = True
    methods: ClassVar = {
        MarkovStages: lambda stages, _: list(exact_lines(stages)),
        TimedStages: lambda stages, _: list(timed_exact_lines(stages)),
    }
    with_clocks = TimedExactSteps()
    sentences: ClassVar = {
        "transform": "With $G({generating})$ the sum over ${i}$ of ${z}^{i}*P({state})$, the balance equations become",
        "algebraic": "These are linear. Elimination leaves one equation for each function, such as the next. "
        "No $G$ has a pole in the unit disc, so the right side vanishes at each root of the left one there.",
        "first order": "Elimination leaves one equation of first order, which an integrating factor solves:",
        "gauss": f"Elimination leaves Gauss's equation, {_REGULAR}",
        "kummer": f"Elimination leaves Kummer's equation, {_REGULAR}",
        "gauss by derivative": f"{_BY_DERIVATIVE} Gauss's equation, {_REGULAR}",
        "kummer by derivative": f"{_BY_DERIVATIVE} Kummer's equation, {_REGULAR}",
        "order 0": "Write $F$, with $k$ and the phase as its indices, for the $k$-th derivative of $G$ at ${z} = 1$. "
        "It is that phase's part of the $k$-th factorial moment. Normalisation and the equations at ${z} = 1$ give",
        "order 1": "Differentiate once at ${z} = 1$. In place of the last equation take the sum of all, from which "
        "the highest order cancels:",
        "order 2": "The same sum after two derivatives, and so on for each further moment, is",
    }

    in_named_parts = ("algebraic", "first order", "gauss", "kummer", "gauss by derivative", "kummer by derivative")

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return request.steps

    def comparisons(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        """The exact law must solve each, to within the rounding of its terms."""
        solution, model = bench.generic.solution(None, False), bench.stages.model
        columns, axis = (
            dict(zip(solution.phases, solution.joint.T.tolist(), strict=True)),
            list(model.ranges).index(model.orbit),
        )

        def split(args: tuple[Real, ...]) -> tuple[Real, list[float]]:
            return args[axis], columns[tuple(map(int, args[:axis] + args[axis + 1 :]))]

        @cache
        def moment(k: Real, *phase: Real) -> Real:
            return mpmath.fsum(perm(i, int(k)) * mass for i, mass in enumerate(columns[tuple(map(int, phase))]))

        functions: Functions = {
            "P": lambda *state: split(state)[1][int(split(state)[0])],
            "G": lambda *args: mpmath.polyval(split(args)[1][::-1], split(args)[0]),
            "F": moment,
        }
        values = bench.generic.values() | {fresh_symbol(model, "z").name: mpmath.mpf(9) / 11}
        for line in found:
            terms = [numeric(t, values, functions) for t in sympy.Add.make_args(line.equation.lhs - line.equation.rhs)]
            yield (
                exactly(1 + mpmath.fsum(terms) / (mpmath.fsum(terms, absolute=True) or 1)),
                Value(mpmath.mpf(1), 1e-12),
            )

    def absent(self, reason: str, page: Page) -> Iterator[Block]:
        yield from ()

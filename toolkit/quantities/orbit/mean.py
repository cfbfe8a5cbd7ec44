"""The mean and the variance of the orbit."""

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.value import Value
from orbitq.numerics.solvers.solution import Solution
from orbitq.quantities.quantity import Arguments, Found, Index, Quantity, Request, present
from orbitq.quantities.sections import Section

if TYPE_CHECKING:
    from orbitq.derive.algebra.kinds import Formula
    from orbitq.derive.stages import Stages
    from orbitq.derive.supplementary.stages import TimedStages
    from orbitq.derive.terms.term import Term
    from orbitq.numerics.references.reference import Reference

_SHORT = 40


class Mean(Quantity):
    path, aliases, rank = "orbit.mean", ("moments.orbit_mean",), 31
    meaning = "The mean number in the orbit."
    section, symbol = Section.EXACT, "E {i}"
    measure, function = "E({i})", "orbit_mean"

    def derive(self, stages: "Stages", request: Request) -> Found:
        moments = stages.moments(request.moments)
        return present(moments.orbit_mean, moments.reasons, "orbit_mean")

    def reference(self, truth: "Reference", at: Arguments) -> Value:
        return truth.factorial_moment(1)

    def in_parts(self, stages: "Stages", request: Request) -> "Mapping[Index, Formula]":
        from orbitq.derive.parts.compact import parts_of

        return {(): parts_of(stages).moment(1, request.moments)}

    def solved(self, solution: Solution) -> Real:
        return solution.orbit.mean

    def term(self, stages: "TimedStages") -> "Term":
        return stages.cumulant(1)


class Variance(Quantity):
    path, aliases, rank = "orbit.variance", ("moments.orbit_variance",), 32
    meaning = "The variance of the number in the orbit."
    section, symbol = Section.EXACT, "Var {i}"
    measure, function = "E({i}^2) - E({i})^2", "orbit_variance"

    def derive(self, stages: "Stages", request: Request) -> Found:
        moments = stages.moments(request.moments)
        return present(moments.orbit_variance, moments.reasons, "orbit_variance")

    def in_parts(self, stages: "Stages", request: Request) -> "Mapping[Index, Formula]":
        from orbitq.derive.parts.compact import parts_of

        parts = parts_of(stages)
        with suppress(NotApplicableError):
            return {(): parts.in_the_load(self.found(stages, request), _SHORT)}
        first, second = (parts.moment(n, request.moments) for n in (1, 2))
        return {(): second + first - first**2}

    def reference(self, truth: "Reference", at: Arguments) -> Value:
        return truth.of_factorial_moments(lambda f1, f2: f2 + f1 - f1**2, 2, self.measure_in(truth.model))

    def solved(self, solution: Solution) -> Real:
        return solution.orbit.variance

    def term(self, stages: "TimedStages") -> "Term":
        return stages.cumulant(2)

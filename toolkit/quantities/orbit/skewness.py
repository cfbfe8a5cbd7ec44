"""The skewness of the orbit."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import mpmath

from orbitq.blocks import Block, hint
from orbitq.language.errors import DegenerateError
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.value import Value
from orbitq.numerics.solvers.solution import Solution, central_moment
from orbitq.quantities.quantity import Arguments, Found, Index, Quantity, Request, present
from orbitq.quantities.sections import Section

if TYPE_CHECKING:
    from orbitq.derive.algebra.kinds import Formula
    from orbitq.derive.stages import Stages
    from orbitq.derive.supplementary.stages import TimedStages
    from orbitq.derive.terms.term import Term
    from orbitq.numerics.references.reference import Reference
    from orbitq.quantities.page import Page

_MOST_PARTS = 20


class Skewness(Quantity):
    path, rank = "orbit.skewness", 33
    meaning = "The third central moment of the orbit, over its variance to the power 3/2."
    section, symbol = Section.EXACT, "skewness"
    measure = "(E({i}^3) - 3*E({i})*E({i}^2) + 2*E({i})^3) / sqrt(E({i}^2) - E({i})^2)^3"
    function = "orbit_skewness"

    def derive(self, stages: "Stages", request: Request) -> Found:
        from sympy import Rational

        third, moments = stages.third_cumulant(request.moments), stages.moments(max(request.moments, 3))
        if (variance := present(moments.orbit_variance, moments.reasons, "orbit_variance")) == 0:
            raise DegenerateError(cause="the orbit never changes")
        return third / variance ** Rational(3, 2)

    def in_parts(self, stages: "Stages", request: Request) -> "Mapping[Index, Formula]":
        from sympy import Rational

        from orbitq.derive.parts.compact import parts_of

        f1, f2, f3 = (parts_of(stages).moment(n, request.moments) for n in (1, 2, 3))
        return {(): (f3 + 3 * f2 * (1 - f1) + f1 * (1 - f1) * (1 - 2 * f1)) / (f2 + f1 - f1**2) ** Rational(3, 2)}

    def blocks(self, found: Found, page: "Page") -> Iterable[Block]:
        """With several clocks the third moment can fill pages."""
        if page.stages.has_generator or len(page.chain(page.in_parts(self).get((), found)) or ()) <= _MOST_PARTS:
            return super().blocks(found, page)
        return [hint("`--json` has the skewness in named parts.")]

    def reference(self, truth: "Reference", at: Arguments) -> Value:
        def skewness(f1: Real, f2: Real, f3: Real) -> Real:
            second, third = f2 + f1, f3 + 3 * f2 + f1
            return _standardised(third - 3 * f1 * second + 2 * f1**3, second - f1**2)

        return truth.of_factorial_moments(skewness, 3, self.measure_in(truth.model))

    def solved(self, solution: Solution) -> Real:
        return _standardised(central_moment(solution, 3), solution.orbit.variance)

    def term(self, stages: "TimedStages") -> "Term":
        from sympy import sqrt

        if not (variance := stages.cumulant(2)):
            raise DegenerateError(cause="the orbit never changes")
        return stages.cumulant(3) / stages.algebra.call(sqrt, variance) ** 3


def _standardised(third: Real, variance: Real) -> Real:
    return third / variance**1.5 if 0 < variance < mpmath.inf else mpmath.nan

"""The one equation to which elimination reduces the transformed equations, and whose solution is the closed form."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.linear import Row
from orbitq.derive.markov.exact.generating_function import ClosedLaw
from orbitq.derive.markov.exact.poles import common_denominator
from orbitq.derive.markov.exact.solutions import Solution
from orbitq.derive.markov.exact.transform import Boundary, Derivative
from orbitq.derive.steps.cases import Line, equal, linear
from orbitq.language.errors import NotApplicableError


def reduced_lines(law: ClosedLaw, unknown: Callable[[Derivative | Boundary], Formula]) -> Iterator[Line]:
    """The step is named after the kind of the equation. There is no line where there is no closed form."""
    with suppress(NotApplicableError):
        solution = law.solution
        base, order, right, partials = solution.reduction
        law.field.renew(5)
        if not order:
            base = max(range(len(partials)), key=lambda phase: _rank(law, partials[phase]))
            right = partials[base]
        lead = common_denominator(right.values(), law.field.one)
        left = law.relations.tidy(lead) * unknown(Derivative(base, order))
        sign = -1 if left.could_extract_minus_sign() else 1
        keys = (key for key in right if isinstance(key, Derivative | Boundary))
        terms = [(unknown(key), sign * law.relations.tidy(right[key] * lead)) for key in keys]
        yield Line(_kind(solution), equal(sign * left, linear(terms)))
    law.field.renew()


def _rank(law: ClosedLaw, partial: Row) -> tuple[int, int]:
    """Of the algebraic equations, the shortest among those with the most roots in the unit disc is shown."""
    factors = law.disc.factors(common_denominator(partial.values(), law.field.one).top)
    return sum(law.disc.roots_inside(factor) or 0 for factor, _ in factors), -sum(map(len, partial.values()))


def _kind(solution: Solution) -> str:
    if solution.series is None:
        return "first order" if solution.reduction.order else "algebraic"
    name = "kummer" if solution.series.edge is None else "gauss"
    return name if solution.reduction.order == 2 else f"{name} by derivative"

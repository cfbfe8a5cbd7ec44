"""The stationary law in closed form: its generating functions, and any average that they or the equations fix."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property

import sympy

from orbitq.derive.algebra.field import WORK, Ratio
from orbitq.derive.algebra.kinds import Condition, Formula
from orbitq.derive.algebra.linear import ONE, Row, combined
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.exact.disc import Disc
from orbitq.derive.markov.exact.factorial_moments import MOST_PHASES
from orbitq.derive.markov.exact.poles import without_inner_roots
from orbitq.derive.markov.exact.reduction import reductions
from orbitq.derive.markov.exact.relations import Relations
from orbitq.derive.markov.exact.rewards import rewards
from orbitq.derive.markov.exact.solutions import Solution, solve
from orbitq.derive.markov.exact.transform import Boundary, Derivative, mean_over
from orbitq.derive.measures import constants_in_measures
from orbitq.language.errors import NoClosedFormError, NotApplicableError, OverBudgetError
from orbitq.language.expressions.tree import Apply

_OPEN = "it depends on probabilities that the balance equations leave unknown"


class ClosedLaw:
    """Of a model whose orbit has no bound. `stability` gives the condition, which tells where some roots lie."""

    def __init__(self, symbolic: SymbolicChain, stability: Callable[[], Condition]) -> None:
        self.symbolic, self._stability = symbolic, stability
        self.relations = Relations(symbolic, constants_in_measures(symbolic.model, symbolic.roles), WORK // 5)
        self.field, self.z, self.written = self.relations.field, self.relations.z, self.relations.written

    @cached_property
    def disc(self) -> Disc:
        condition = sympy.true
        with suppress(NotApplicableError):
            condition = self._stability()
        return Disc(self.field, self.symbolic.domain, condition, self.z)

    @cached_property
    def _attempt(self) -> Solution | NotApplicableError:
        try:
            if self.relations.boundary:
                self._require_few_phases()
            self.field.renew(1 if self.relations.boundary else 5)
            for reduction in reductions(self.relations):
                if solution := solve(self.relations, self.disc, reduction):
                    return solution
        except NotApplicableError as error:
            return error
        finally:
            self.field.renew()
        return self.symbolic.declined(
            "the equations reduce to none that is algebraic, of first order or hypergeometric"
        )

    @property
    def solution(self) -> Solution:
        if isinstance(self._attempt, NotApplicableError):
            raise self._attempt
        return self._attempt

    @property
    def is_elementary(self) -> bool:
        """Whether the generating function is a rational function, or one product of powers."""
        order = self.solution.reduction.order
        return not self.relations.names if order == 0 else order == 1 and not self.relations.boundary

    def _require_few_phases(self) -> None:
        if len(self.relations.phases) > MOST_PHASES:
            raise OverBudgetError

    def average(self, average: Apply) -> Row:
        self._require_few_phases()
        parts = (mean_over(self.field, self.symbolic.orbit, *reward) for reward in rewards(self.symbolic, average))
        return combined((self.field.one, part) for part in parts)

    def value(self, form: Row) -> Ratio:
        """Of a linear form in the Taylor coefficients at 1 and the probabilities of single states."""
        self._require_few_phases()
        found = self.relations.reduce(form)
        if found.keys() - {ONE} and isinstance(self._attempt, Solution):
            found = self.relations.reduce(form, self.solution.links)
        if found.keys() - {ONE}:
            raise self._attempt if isinstance(self._attempt, OverBudgetError) else NoClosedFormError(cause=_OPEN)
        return found.get(ONE, self.field.zero)

    def parts(self, phases: Iterable[int]) -> tuple[Ratio, list[Ratio]]:
        """The generating function of some phases: its rational part, and the factors of F - offset and of F'."""
        reduction, one = self.solution.reduction, self.field.one
        form = combined((one, reduction.partials[phase]) for phase in phases)
        factors = [form.get(Derivative(reduction.base, order), self.field.zero) for order in range(reduction.order)]
        rest: Row = {key: value for key, value in form.items() if isinstance(key, Boundary)}
        if self.solution.offset:
            rest = combined([(one, rest), (factors[0], self.solution.offset)])
        return sum((factor * self.value({key: one}) for key, factor in rest.items()), self.field.zero), factors

    @cached_property
    def multiples(self) -> list[tuple[Ratio, Formula]]:
        """Those of the solution, with the value of each form. With one constant alone, normalisation fixes it."""
        if self.relations.boundary or self.solution.reduction.order != 1:
            return [(self.value(form), factor) for form, factor in self.solution.multiples]
        _, (whole,) = self.parts(self.relations.phases)
        if not self.field.lift(whole.bottom).at(self.z, 1):
            raise self.symbolic.declined("the equations are singular at z = 1, as they are at the critical load")
        return [(1 / whole.at(self.z, 1), sympy.S.One)]

    def generating_function(self, phases: Iterable[int]) -> Formula:
        """`E[z^i; the phase is among these]`."""
        solution, z = self.solution, self.z
        self.field.renew(5)
        rational, factors = self.parts(phases)
        if not any(factors):
            return self.written(without_inner_roots(self.relations, rational), z)
        scale = next((value for value, _ in self.multiples if value), self.field.one)
        if len(factors) == 1 and not self.relations.boundary:
            return self.written(factors[0] * scale, z) * solution.kernel
        multiple = sympy.Add(*(self.written(value / scale) * factor for value, factor in self.multiples))
        function = self.written(factors[0], z) * solution.kernel
        if len(factors) == 2 and solution.series:
            function += self.written(factors[1] * solution.series.slope, z) * solution.series.shifted
        return self.written(scale) * (self.written(rational / scale, z) + multiple * function)

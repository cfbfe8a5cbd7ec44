"""General times: their generated code."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from copy import copy
from typing import TYPE_CHECKING

from orbitq.families.general_times.deriving import Deriving
from orbitq.language.chains.timed import TimedChain
from orbitq.language.expressions.tree import names, substitute
from orbitq.language.parameters import Parameters

if TYPE_CHECKING:
    from orbitq.codegen.plans.plan import Plan
    from orbitq.codegen.targets.build import Built
    from orbitq.codegen.validation.points import ValidationPoint


class Generating(Deriving):
    def for_module(self) -> "Generating":
        """The solver cannot confirm twelve digits under a long tail. So such a law is left open, and others test it."""
        model, limits = copy(self.model), set(self.model.limits.values())
        for key, clock in self.model.clocks.items():
            opened = clock._replace(is_arbitrary=True)
            if clock.law.long_tail and not opened.clashes(model.defaults) and not limits & names(*clock.law.nodes()):
                model.clocks = model.clocks | {key: opened}
        if model.clocks == self.model.clocks:
            return self
        return type(self)(model, self.parameters, TimedChain.of(model, self.parameters))

    def plans(self, measures: Mapping[str, str]) -> "Iterator[Plan]":
        from orbitq.codegen.plans.timed import plan_timed

        yield plan_timed(self.stages)

    def validation_points(self, built: "Built") -> "Iterable[ValidationPoint]":
        from orbitq.codegen.validation.timed_points import timed_points

        return timed_points(self.stages, built)

    def shared(self) -> tuple[Hashable, Parameters]:
        """As for a Markov model, but the formulas also depend on which moments are finite."""
        from orbitq.families.markov import shared_by

        key, parameters = shared_by(self.timed.chain)
        bounds = [law.moments_below for law in self.model.laws if law.moments_below is not None]
        return (key, self.parameters.infinite, *(substitute(one, self.parameters.values) for one in bounds)), parameters

    def plan_of_limits(self) -> "Plan":
        from orbitq.codegen.plans.timed import plan_timed

        return plan_timed(self.stages, limits_only=True)

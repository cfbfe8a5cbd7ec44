"""General times: their generated code."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from orbitq.families.general_times.deriving import Deriving
from orbitq.language.expressions.tree import substitute
from orbitq.language.parameters import Parameters

if TYPE_CHECKING:
    from orbitq.codegen.plans.plan import Plan
    from orbitq.codegen.targets.build import Built
    from orbitq.codegen.validation.points import ValidationPoint


class Generating(Deriving):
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

"""Several counters: their generated modules."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from orbitq.families.family import Family

if TYPE_CHECKING:
    from orbitq.codegen.plans.plan import Plan
    from orbitq.codegen.targets.build import Built
    from orbitq.codegen.validation.points import ValidationPoint


class Generating(Family):
    def plans(self, measures: Mapping[str, str]) -> "Iterator[Plan]":
        from orbitq.codegen.plans.counters import plan_closed_forms

        yield plan_closed_forms(self.stages, has_counters=True)

    def validation_points(self, built: "Built") -> "Iterable[ValidationPoint]":
        from orbitq.codegen.validation.counter_points import closed_form_points

        return closed_form_points(built)

"""Several counters: the references of their formulas."""

from functools import partial
from typing import TYPE_CHECKING

from orbitq.families.family import AS_GIVEN, Family, Variation
from orbitq.language.errors import NotApplicableError
from orbitq.language.parameters import Parameters

if TYPE_CHECKING:
    from orbitq.numerics.references.counters import CounterReference
    from orbitq.numerics.references.reference import Effort
    from orbitq.numerics.references.value import Approach


class Checking(Family):
    def approach(self, start: Parameters, limit: str) -> "Approach":
        from orbitq.numerics.references.value import Approach

        if (name := self.model.limits.get(limit)) is None:
            remedy = f"Set {limit} under [limits]."
            raise NotApplicableError(self.model.source, "no parameter is named for this limit", remedy)
        roles = self.stages.roles
        return Approach(name, lambda t: roles.moved(start, {name: t}).values)

    def reference(self, effort: "Effort", variation: Variation = AS_GIVEN) -> "CounterReference":
        from orbitq.numerics.references.counters import CounterReference

        parameters = self._varied_to(variation)
        return CounterReference(self.model, parameters, effort, partial(self.approach, parameters))

"""Several counters: the references of their formulas."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from orbitq.families.family import AS_GIVEN, Family, Variation
from orbitq.language.errors import NotApplicableError
from orbitq.language.parameters import Parameters

if TYPE_CHECKING:
    from orbitq.numerics.references.convergence import Check
    from orbitq.numerics.references.counters import CounterReference
    from orbitq.numerics.references.reference import Effort
    from orbitq.numerics.references.value import Approach

_CHECKED_STATES = 40_000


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

    def headline_checks(self, checks: Mapping[str, "Check"]) -> "list[Check]":
        from orbitq.families.fluid_checks import collapse_check, fluid_check
        from orbitq.numerics.references.reference import Effort
        from orbitq.numerics.solvers.counters.solve import solve_counters

        solve, truth = partial(solve_counters, states=_CHECKED_STATES), self.reference(Effort())
        found = (
            checks.get("stability"),
            fluid_check(self.stages, "slow_retrial", solve),
            collapse_check(self.stages, lambda: truth.heavy, solve),
            fluid_check(self.stages, "large_system", solve) if self.model.large_system else None,
        )
        return [check for check in found if check is not None]

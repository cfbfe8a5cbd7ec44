"""General times: their references, and the checks that the exact solver tends to their limits."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

from orbitq.families.family import AS_GIVEN, Variation
from orbitq.families.general_times.base import TimedFamily
from orbitq.language.parameters import Parameters

if TYPE_CHECKING:
    from orbitq.numerics.references.convergence import Check
    from orbitq.numerics.references.reference import Effort, Reference
    from orbitq.numerics.references.value import Approach


class Checking(TimedFamily):
    def approach(self, start: Parameters, limit: str) -> "Approach":
        from orbitq.families.markov import approach_of

        return approach_of(self.stages, start, limit)  # type: ignore[arg-type]

    def varied(self, names: Iterable[str], near: Callable[[float], Fraction]) -> Variation:
        return self.with_other_laws(super().varied(names, near), near)

    def reference(self, effort: "Effort", variation: Variation = AS_GIVEN) -> "Reference":
        from orbitq.numerics.references.timed import TimedReference

        parameters = self._varied_to(variation)
        return TimedReference(self.model, parameters, effort, partial(self.approach, parameters), variation.laws)

    def headline_checks(self, checks: Mapping[str, "Check"]) -> "list[Check]":
        from orbitq.families.general_times.convergence import heavy_load_check, slow_retrial_check

        if self.timed.chain.top is not None:
            return []
        limits = slow_retrial_check(self), heavy_load_check(self, self.approach)
        return [check for check in (checks.get("stability"), *limits) if check is not None]

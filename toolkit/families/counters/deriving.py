"""Several counters: their formulas."""

from functools import cached_property
from typing import TYPE_CHECKING

from orbitq.families.family import Family
from orbitq.language.errors import NotApplicableError
from orbitq.numerics.solvers.solution import Solution

if TYPE_CHECKING:
    from orbitq.derive.stages import Stages

_QUICK_STATES = 60_000


class Deriving(Family):
    def declined(self) -> NotApplicableError:
        cause = f"the method needs one open-ended variable, and the model has {', '.join(self.model.open_ended)}"
        return NotApplicableError(self.model.place("state"), cause, "Give all but one of them an upper end.")

    def quick_solution(self) -> Solution:
        from orbitq.numerics.solvers.counters.solve import solve_counters

        return solve_counters(self.model, self.parameters, _QUICK_STATES)

    @cached_property
    def stages(self) -> "Stages":
        from orbitq.derive.counters.stages import CounterStages

        return CounterStages(self.model, self.parameters)

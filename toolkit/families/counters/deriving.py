"""Several counters: their formulas."""

from functools import cached_property
from typing import TYPE_CHECKING

from orbitq.families.family import Family
from orbitq.language.errors import NotApplicableError

if TYPE_CHECKING:
    from orbitq.derive.stages import Stages


class Deriving(Family):
    def declined(self) -> NotApplicableError:
        cause = f"the method needs one open-ended variable, and the model has {', '.join(self.model.open_ended)}"
        return NotApplicableError(self.model.place("state"), cause, "Give all but one of them an upper end.")

    @cached_property
    def stages(self) -> "Stages":
        from orbitq.derive.counters.stages import CounterStages

        return CounterStages(self.model, self.parameters)

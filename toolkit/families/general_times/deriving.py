"""General times: their formulas."""

from functools import cached_property
from typing import TYPE_CHECKING

from orbitq.families.general_times.base import TimedFamily

if TYPE_CHECKING:
    from orbitq.derive.supplementary.stages import TimedStages


class Deriving(TimedFamily):
    @cached_property
    def stages(self) -> "TimedStages":
        from orbitq.derive.supplementary.stages import TimedStages

        return TimedStages(self.timed)

"""What the quantities of the slow-retrial limit share."""

from typing import ClassVar

from orbitq.derive.stages import Stages
from orbitq.quantities.quantity import Found, Quantity, Request, present
from orbitq.quantities.sections import Section


class SlowPart(Quantity):
    """The attribute of `SlowRetrial` that the path names, or else the one called `attribute`."""

    section = Section.SLOW_RETRIAL
    attribute: ClassVar[str] = ""

    def derive(self, stages: Stages, request: Request) -> Found:
        slow, name = stages.slow_retrial, self.path.removeprefix("slow_retrial.")
        return present(getattr(slow, self.attribute or name), slow.reasons, name)

"""What the parts of the family of general times share."""

from orbitq.families.family import Family
from orbitq.language.chains.timed import TimedChain
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters


class TimedFamily(Family):
    def __init__(self, model: Model, parameters: Parameters, timed: TimedChain) -> None:
        super().__init__(model, parameters)
        self.timed = timed

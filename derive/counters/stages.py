"""The stages of a model with several open-ended variables."""

from orbitq.derive.counters.balance import check_states
from orbitq.derive.markov.chain import assign_roles
from orbitq.derive.stages import Stages
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, sizing_parameters


class CounterStages(Stages):
    def __init__(self, model: Model, parameters: Parameters) -> None:
        check_states(model, parameters)
        super().__init__(model, parameters, assign_roles(model, parameters, sizing_parameters(model)))
        self.lacks = f"the method needs one open-ended variable, and the model has {', '.join(model.open_ended)}"

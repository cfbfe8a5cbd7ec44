"""A family is a kind of model with its methods. `classify` is the one place that asks what kind a model is.

Solving loads no SymPy, so these modules import the derivations only when one is asked for.
"""

from orbitq.families.counters import SeveralCounters
from orbitq.families.family import Family
from orbitq.families.markov import Finite, OneOrbit
from orbitq.families.single_server import GeneralService, PhaseTypeService
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters

__all__ = ["Family", "classify"]


def classify(model: Model, parameters: Parameters) -> Family:
    if model.queue and model.queue.is_mg1(parameters.values):
        return (GeneralService if model.clocks else PhaseTypeService)(model, parameters)
    if model.clocks:
        return Family(model, parameters)
    if len(model.open_ended) > 1:
        return SeveralCounters(model, parameters)
    if not model.open_ended:
        return Finite(model, parameters)
    markov = OneOrbit(model, parameters)
    return Finite(model, parameters, markov.chain) if markov.is_bounded() else markov

"""A family is a kind of model with its methods. `classify` is the one place that asks what kind a model is.

Solving loads no SymPy, so these modules import the derivations only when one is asked for.
"""

from orbitq.families.counters import SeveralCounters
from orbitq.families.family import Family
from orbitq.families.general_times import GeneralTimes
from orbitq.families.markov import Finite, OneOrbit
from orbitq.families.single_server import GeneralService, PhaseTypeService
from orbitq.language.chains.timed import TimedChain
from orbitq.language.errors import OrbitqError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.solvers.chain import ChainSolver

__all__ = ["Family", "classify"]


def classify(model: Model, parameters: Parameters, solver: ChainSolver | None = None) -> Family:
    """A family that has a chain builds and solves it with `solver`."""
    if model.queue and model.queue.is_mg1(parameters.values):
        return GeneralService(model, parameters) if model.clocks else PhaseTypeService(model, parameters, solver=solver)
    if model.clocks:
        try:
            return GeneralTimes(model, parameters, TimedChain.of(model, parameters))
        except OrbitqError as error:  # the simulator has checks of its own, and takes more
            return Family(model, parameters, error)
    if len(model.open_ended) > 1:
        return SeveralCounters(model, parameters)
    if not model.open_ended:
        return Finite(model, parameters, solver=solver)
    markov = OneOrbit(model, parameters, solver=solver)
    return Finite(model, parameters, markov.chain, solver) if markov.is_bounded() else markov

"""The drift on a face whose induced chain has one orbit, by the roots in the unit disc that its moments need."""

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.counters.setting import Setting
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.measures import measure_formulas
from orbitq.language.chains.induced import induced
from orbitq.language.errors import NoClosedFormError, OrbitqError

_LEVEL = 10**9


def induced_drift(setting: Setting, counter: str) -> Formula:
    """No rate may grow with the counter."""
    model = induced(setting.model, counter, _LEVEL)
    drift = None
    try:
        stages = MarkovStages(SymbolicChain.of(model, setting.parameters))
        drift = measure_formulas(model, stages.roles, stages.averages).formulas[counter]
    except OrbitqError:
        pass
    if drift is None or drift.has(*stages.unknowns):
        raise NoClosedFormError(cause=f"the chain that a large {counter} induces has no closed form")
    return drift

"""Name the condition that an unstable queue breaks."""

from dataclasses import replace

from orbitq.derive.algebra.kinds import Formula, Point
from orbitq.derive.algebra.printing import show
from orbitq.derive.algebra.tidy import length
from orbitq.derive.markov.chain import SymbolicChain, point_of
from orbitq.derive.markov.stages import MarkovStages
from orbitq.language.chains.chain import Chain
from orbitq.language.errors import NotApplicableError, OrbitqError, UnstableError

_READABLE = 80


def with_condition(error: UnstableError, chain: Chain) -> UnstableError:
    """The solver's refusal, with the derived condition and the values of its two sides."""
    values = chain.parameters.values
    load = chain.model.limits.get("heavy_load")
    # A value that switches a move off, as gamma = 0 does, changes the condition: it goes in as a number.
    for fixed in (chain.switched_off, values.keys() - {load}):
        parameters = replace(chain.parameters, definitions=values, given=frozenset(fixed))
        try:
            condition = MarkovStages(SymbolicChain.of(chain.model, parameters)).stability()
        except NotApplicableError:
            continue
        except OrbitqError:
            break
        if condition.is_Relational and length(condition) <= _READABLE:
            sides = [_with_value(side, point_of(chain.parameters)) for side in condition.args if side.free_symbols]
            cause = f"{error.cause}. Stability needs {show(condition)}, but here {' and '.join(sides)}"
            return UnstableError(error.place, cause, error.remedy)
    return UnstableError(error.place, f"{error.cause}. Stability needs a negative drift there", error.remedy)


def _with_value(side: Formula, point: Point) -> str:
    value = f"{float(side.xreplace(point)):.10g}"
    return f"{show(side)} = {value}" if length(side) < 12 else f"the long side is {value}"

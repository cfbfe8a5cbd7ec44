"""The law of a count of the phase, such as the number of busy servers."""

from collections.abc import Mapping

import numpy as np

from orbitq.language.chains.moves import Phase
from orbitq.language.errors import ModelError
from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.parser import Scope, parse
from orbitq.language.expressions.tree import substitute
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.approximations.discrete import DiscreteLaw
from orbitq.numerics.solvers.solution import StateLaw


def law_of_count(model: Model, parameters: Parameters, of: str, phases: Mapping[Phase, float]) -> DiscreteLaw:
    variables = [name for name in model.ranges if name != model.orbit]
    return law_over(model, parameters, of, StateLaw(tuple(variables), np.array(list(phases)), list(phases.values())))


def law_over(model: Model, parameters: Parameters, of: str, law: StateLaw) -> DiscreteLaw:
    """The same for any variables whose joint law is known."""
    variables, states, masses = law
    node = substitute(parse(of, "--of", Scope([*variables, *model.defaults])), parameters.values)
    columns = dict(zip(variables, np.array(states, float).T, strict=True))
    values = np.broadcast_to(vectorised(node, columns), len(masses))
    if not (np.floor(values) == values).all() or not np.ptp(values) < 1e7:
        raise ModelError("--of", f"{of!r} is not a moderate whole number in every phase", "Use a count.")
    first = int(values.min())
    return DiscreteLaw(np.bincount((values - first).astype(int), np.array(masses, float)), first)

"""The exact law of a Markov model with several open-ended variables."""

from dataclasses import replace
from functools import partial

import numpy as np

from orbitq.language.errors import LimitError, UnstableError
from orbitq.language.expressions.tree import Apply
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.solvers.counters.averages import Averages
from orbitq.numerics.solvers.counters.modes import find_modes
from orbitq.numerics.solvers.counters.outlook import SLACK
from orbitq.numerics.solvers.counters.rules import Rules
from orbitq.numerics.solvers.counters.search import MAX_STATES, Budget, Search, Solved
from orbitq.numerics.solvers.counters.stability import Judgement, judge_sketch, sketch_of
from orbitq.numerics.solvers.counters.summary import summary
from orbitq.numerics.solvers.solution import Solution

_LEAST_DEPTH, _CLEAR_DEPTH = 14.0, 23.0
"""The shallowest region that is reported at all, and the shallowest that counts as clearly converged."""
_NOTABLE_ERROR = 1e-6


def unstable(model: Model, judgement: Judgement) -> UnstableError:
    return UnstableError(model.source, f"the queue is unstable: {judgement.reason}", "Lower the load or add capacity.")


def solve_counters(model: Model, parameters: Parameters, states: int | None = None) -> Solution:
    """With a budget of `states`, a law that needs more for about six digits is refused."""
    rules = Rules(model, parameters)
    sketch = sketch_of(rules)
    judgement, slowest = judge_sketch(sketch)
    if judgement.stable is False:
        raise unstable(model, judgement)
    modes, averages = find_modes(sketch), Averages(rules)
    depth = _LEAST_DEPTH if judgement.stable and states is None else _CLEAR_DEPTH
    budget = Budget(MAX_STATES if states is None else min(states, MAX_STATES), depth)
    search = Search(sketch.space, [modes.points[0], *modes.remote], budget, slowest)
    try:
        if modes.is_unbounded:
            raise search.too_large()
        solved, unsettled = _converged(search, averages)
    except LimitError as error:
        if judgement.stable:
            raise
        cause = f"the queue may be unstable, since {judgement.reason}, and {error.cause}"
        raise LimitError(error.place, cause, error.remedy) from None
    solution = summary(averages, solved, search.shallower(solved), unsettled)

    notes = []
    if judgement.stable is None:
        notes.append(f"stability was not proved: {judgement.reason}. The law has converged as the cutoffs rose.")
    if len(modes.points) > 1:
        places = " and near ".join(map(sketch.space.describe, modes.points))
        notes.append(f"the drift has several regimes, near {places}. The queue can stay in one for a very long time.")
    if solution.error_estimate > _NOTABLE_ERROR:
        notes.append(f"on {solved.chain.size:,} states, the error may be as large as {solution.error_estimate:.1g}.")
    return replace(solution, warnings=(*solution.warnings, *(f"{model.source}: {note}" for note in notes)))


def _converged(search: Search, averages: Averages) -> tuple[Solved, list[Apply]]:
    """Also return the averages that outgrow every region that can be afforded."""
    weigh = partial(averages.weigh, ())
    solved = search.converged(search.first(weigh), weigh)
    chain, mass = solved.chain, solved.law.mass
    shares = {}
    for average in averages.inner:
        weights = mass * averages.weigh([average], chain.states, mass)
        shares[average] = weights[chain.leaks].max(initial=0) / weights.max()
    wanting = [average for average, share in shares.items() if share > np.exp(SLACK - solved.edge)]
    if not wanting:
        return solved, []
    try:
        modest = min(search.budget.states, max(4 * chain.size, 300_000))
        return search.within(modest).converged(solved, partial(averages.weigh, wanting)), []
    except LimitError:
        return solved, [average for average in wanting if shares[average] > 1e-4]

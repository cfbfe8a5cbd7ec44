"""The exact law of a Markov model with several open-ended variables."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from orbitq.language.errors import LimitError, UnstableError
from orbitq.language.expressions.tree import Apply
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.solvers.counters.averages import RARE, Averages
from orbitq.numerics.solvers.counters.judgement import Finding
from orbitq.numerics.solvers.counters.modes import find_modes
from orbitq.numerics.solvers.counters.outlook import SLACK
from orbitq.numerics.solvers.counters.rules import Rules
from orbitq.numerics.solvers.counters.search import MAX_STATES, Budget, Search, Solved
from orbitq.numerics.solvers.counters.stability import judge_sketch, sketch_of
from orbitq.numerics.solvers.counters.summary import summary
from orbitq.numerics.solvers.counters.truncation import SeparateClassesError
from orbitq.numerics.solvers.solution import Solution

_LEAST_DEPTH, _CLEAR_DEPTH = 14.0, 23.0
"""The shallowest region that is reported at all, and the shallowest that counts as clearly converged."""
_LEAST_EDGE = 7.0
_SMALL_ERROR, _NOTABLE_ERROR = 1e-8, 1e-6
_MODEST_STATES = 300_000
"""What may be spent on further averages, or on more digits."""


def refuse_unstable(model: Model, finding: Finding) -> None:
    """A critical load is refused too. If it leaves a stationary law, that has a power for its tail."""
    stable, reason = finding.judgement
    if stable is False or not finding.slowest:
        cause = f"the queue is unstable: {reason}" if stable is False else reason
        raise UnstableError(model.source, cause, "Lower the load or add capacity.")


def solve_counters(model: Model, parameters: Parameters, states: int | None = None) -> Solution:
    """With a budget of `states`, a law that needs more for about six digits is refused."""
    rules = Rules(model, parameters)
    sketch = sketch_of(rules)
    finding = judgement, slowest = judge_sketch(sketch)
    refuse_unstable(model, finding)
    modes, averages = find_modes(sketch), Averages(rules)
    is_lenient = judgement.stable and states is None
    depth, edge = (_LEAST_DEPTH, _LEAST_EDGE) if is_lenient else (_CLEAR_DEPTH, _CLEAR_DEPTH - SLACK)
    budget = Budget(MAX_STATES if states is None else min(states, MAX_STATES), depth, edge)
    search = Search(sketch.space, [modes.points[0], *modes.remote], budget, slowest)
    try:
        if modes.is_unbounded:
            raise search.too_large()
        solution = _solution(search, averages)
    except LimitError as error:
        if judgement.stable:
            raise
        cause = f"the queue may be unstable, since {judgement.reason}, and {error.cause}"
        raise LimitError(error.place, cause, error.remedy) from None

    notes = []
    if judgement.stable is None:
        notes.append(f"stability was not proved: {judgement.reason}. The law has converged as the cutoffs rose.")
    if len(modes.points) > 1:
        places = " and near ".join(map(sketch.space.describe, modes.points))
        notes.append(f"the drift has several regimes, near {places}. The queue can stay in one for a very long time.")
    if solution.error_estimate > _NOTABLE_ERROR:
        notes.append(f"the error may be as large as {solution.error_estimate:.1g}.")
    return replace(solution, warnings=(*solution.warnings, *(f"{model.source}: {note}" for note in notes)))


def _solution(search: Search, averages: Averages) -> Solution:
    """Converge for the variances; then for the averages that reach further; then, if it is cheap, for more digits."""
    weigh = partial(averages.weigh, ())
    solved = search.converged(search.first(weigh), weigh)
    shares = {average: _share_at_edge(averages, average, solved) for average in averages.inner}
    wanting = [average for average, share in shares.items() if share > np.exp(SLACK - solved.edge)]
    unsettled = [average for average in wanting if shares[average] > 1e-4]
    # An average that diverges must not hold back the others.
    for chosen in dict.fromkeys([tuple(wanting), tuple(a for a in wanting if shares[a] < 0.5)]):
        with suppress(LimitError, SeparateClassesError):
            if chosen:
                modest = search.further(max(4 * solved.chain.size, _MODEST_STATES))
                solved = modest.converged(solved, partial(averages.weigh, chosen))
                unsettled = [a for a in unsettled if a not in chosen]
                break
    solution = summary(averages, solved, search.shallower(solved), unsettled)
    if solution.error_estimate > _SMALL_ERROR and solved.chain.size < _MODEST_STATES / 10:
        with suppress(LimitError, SeparateClassesError):
            # A measure may divide by a tiny average, and so need its leading digits.
            weigh = partial(averages.weigh, [a for a in averages.inner if a not in unsettled], rare=1e-60)
            solved = search.further(_MODEST_STATES, deeper=12).converged(solved, weigh)
            solution = summary(averages, solved, search.shallower(solved), unsettled)
    return solution


def _share_at_edge(averages: Averages, average: Apply, solved: Solved) -> float:
    """The greatest weight of a state from which a move is cut, over the greatest of all."""
    weights = solved.law.mass * abs(np.nan_to_num(averages.reward(average, solved.chain.states), posinf=0))
    return float(weights[solved.chain.leaks].max(initial=0) / max(weights.max(), RARE))

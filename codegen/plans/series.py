"""The table of the rates' Taylor coefficients, from which a module finds the series of the refined law."""

from itertools import count

import sympy

from orbitq.codegen.plans.plan import RateTable, is_short
from orbitq.derive.markov.slow_retrial.series import AlongTheLimit
from orbitq.derive.markov.stages import MarkovStages
from orbitq.language.errors import OverBudgetError

_MOST_PHASES = 46
"""With more, the reference cannot give the series, so the law could not be validated."""
_WEIGHT = 9
"""The coefficient of (x - kappa)^a sigma^c reaches four terms of four cumulants if a + 2 c is at most this."""


def series_table(stages: MarkovStages) -> RateTable:
    """Its rows begin with: from, to, the jump, a and c. The phases that last in the limit come first."""
    if stages.phase_count > _MOST_PHASES:
        raise OverBudgetError
    limit = AlongTheLimit(stages.symbolic, stages.scaling)
    places = {p: k for k, p in enumerate(sorted(limit.phases, key=lambda p: (p not in limit.recurrent, p)))}
    rows = []
    for source, target, jump, rate in limit.arcs:
        for c in range(_WEIGHT // 2 + 1):
            for a in count():
                if a + 2 * c > _WEIGHT or (term := limit.derivative(rate, a, c)) == 0:
                    break
                rows.append((places[source], places[target], jump, a, c, term))
    factored = {term: sympy.factor(term) for term in {row[-1] for row in rows}}
    if not all(map(is_short, factored.values())):
        raise OverBudgetError
    return RateTable.of((*row[:-1], factored[row[-1]]) for row in rows)

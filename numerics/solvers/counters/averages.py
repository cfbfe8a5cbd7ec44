"""The averages that a solution reports, as functions of the state."""

from collections.abc import Collection

import numpy as np

from orbitq.language.expressions.tree import Apply, substitute
from orbitq.language.measures import averages_of
from orbitq.language.parameters import size_limits
from orbitq.numerics.solvers.counters.rules import Rules
from orbitq.numerics.solvers.kernel import Floats

RARE = 1e-4
"""A smaller average is found to the same absolute error as one of this size."""


class Averages:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        with size_limits(rules.model.place("measures")):
            self.inner = {
                average: substitute(average.args[0], {} if average.op == "rate" else rules.parameters.values)
                for average in averages_of(rules.model)
            }

    def reward(self, average: Apply, states: Floats) -> Floats:
        if average.op != "rate":
            return self.rules.evaluate(self.inner[average], states)
        firing = self.rules.fire(str(average.args[0]), states)
        return np.bincount(firing.sources, firing.rates, states.shape[1]).astype(float)

    def weigh(self, chosen: Collection[Apply], states: Floats, mass: Floats) -> Floats:
        """How much each state counts beside its probability: in the variances, and in the `chosen` averages."""
        weights = np.ones(len(mass))
        for values in states[self.rules.counters]:
            squares = (values - mass @ values) ** 2
            weights = np.maximum(weights, squares / max(1, 4 * mass @ squares))
        for average in chosen:
            sizes = np.nan_to_num(abs(self.reward(average, states)), posinf=0)
            weights = np.maximum(weights, sizes / max(RARE, 4 * mass @ sizes))
        return weights

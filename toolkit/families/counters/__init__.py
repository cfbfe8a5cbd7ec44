"""Markov models with several open-ended variables."""

from orbitq.families.counters.checking import Checking
from orbitq.families.counters.deriving import Deriving
from orbitq.families.counters.generating import Generating
from orbitq.families.counters.solving import Solving


class SeveralCounters(Solving, Checking, Generating, Deriving):
    pass

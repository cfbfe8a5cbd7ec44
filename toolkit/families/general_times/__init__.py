"""Models with one orbit and general times, of which at most one advances at a time."""

from orbitq.families.general_times.checking import Checking
from orbitq.families.general_times.deriving import Deriving
from orbitq.families.general_times.generating import Generating
from orbitq.families.general_times.solving import Solving


class GeneralTimes(Solving, Checking, Generating, Deriving):
    pass

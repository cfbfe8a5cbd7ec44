"""Several counters: their exact law."""

from orbitq.families.family import Family


class Solving(Family):
    pass

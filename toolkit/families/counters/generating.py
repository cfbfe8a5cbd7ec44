"""Several counters: their generated modules."""

from orbitq.families.family import Family


class Generating(Family):
    pass

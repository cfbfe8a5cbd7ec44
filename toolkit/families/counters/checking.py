"""Several counters: the references of their formulas."""

from orbitq.families.family import Family


class Checking(Family):
    pass

"""General times: their formulas."""

from orbitq.families.general_times.base import TimedFamily


class Deriving(TimedFamily):
    pass

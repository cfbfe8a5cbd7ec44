"""General times: their references."""

from orbitq.families.general_times.base import TimedFamily


class Checking(TimedFamily):
    pass

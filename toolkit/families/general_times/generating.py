"""General times: their generated code."""

from orbitq.families.general_times.base import TimedFamily


class Generating(TimedFamily):
    pass

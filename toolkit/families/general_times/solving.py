"""General times: their exact law."""

from orbitq.families.general_times.base import TimedFamily


class Solving(TimedFamily):
    pass

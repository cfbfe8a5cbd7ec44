"""A queue's parts -> the state, transitions and measures of an ordinary model."""

from orbitq.language.kinds import TomlTable
from orbitq.language.queue.calls import Calls
from orbitq.language.queue.disruptions import Disruptions
from orbitq.language.queue.parts import Queue
from orbitq.language.queue.services import Services


def compile_queue(queue: Queue) -> TomlTable:
    """The tables of the model file that the queue stands for."""
    compiler = _Compiler(queue)
    compiler.add_customers()
    compiler.add_features()
    queue.standard_measures = compiler.measures()
    limits = {"slow_retrial": queue.retrial_rate, "heavy_load": queue.arrival_rate}
    if queue.arrival_rate is None and isinstance(rate := queue.laws["service"].fields.get("rate"), str):
        limits["heavy_load"] = rate
    return {
        "parameters": queue.namer.parameters,
        "orbit": compiler.i,
        "state": compiler.state,
        "clocks": compiler.clocks,
        "transitions": compiler.transitions(),
        "measures": queue.standard_measures,
        "limits": {limit: name for limit, name in limits.items() if name},
    }


class _Compiler(Calls, Services, Disruptions):
    def add_customers(self) -> None:
        if self.thinking:
            self.calls_of_sources()
        else:
            for event in self.queue.events:
                self.arrivals(event)
        self.retrials()
        for pool in self.pools:
            self.services(pool)

    def add_features(self) -> None:
        if "impatience" in self.has:
            self.abandonments()
        if self.s:
            self.setups()
        for pool in self.pools:
            if "breakdowns" in self.has:
                self.breakdowns(pool)
            if pool.outgoing:
                self.dials(pool)
            if pool.vacation:
                self.returns(pool)
        if self.working:
            self.working_returns(self.working)
        if self.k:
            self.deliveries()
        self.releases()
        self.other_stages()

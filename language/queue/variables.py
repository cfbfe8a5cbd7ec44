"""The state variables that a queue's parts need, and the sums of them that guards and rates use."""

from orbitq.language.queue.branch import Branch
from orbitq.language.queue.parts import Queue


class Variables:
    """Each variable's name is an attribute, which is "" where the queue has no use for it."""

    def __init__(self, queue: Queue) -> None:
        self.queue, self.has = queue, queue.features
        self.state: dict[str, str] = {}
        servers, stages = queue.servers, len(queue.stages.end)
        self.i = self.variable("i", self.has.get("orbit_size", ""))
        self.n = [self.variable(f"n{k + 1}" if stages > 1 else "n", servers) for k in range(stages)]
        modes = max(max(event.source, event.target) for event in queue.events) + 1 if queue.events else 1
        self.thinking = self.source_counters()
        self.m = self.variable("m", str(modes), low=1) if modes > 1 and not self.thinking else ""
        self.w = self.variable("w", self.has["waiting_room"]) if "waiting_room" in self.has else ""
        self.f = self.variable("f", servers) if "breakdowns.rate" in self.has else ""
        self.o = self.variable("o", servers) if "outgoing.rate" in self.has else ""
        self.s = self.variable("s", "2") if "setup" in self.has else ""
        self.busy = " + ".join(self.n)
        self.taken = " + ".join(filter(None, (*self.n, self.f, self.o)))
        self.present = " + ".join(filter(None, (self.i, *self.n, self.w)))
        self.on = Branch((f"{self.s} == 0",) if self.s else ())
        self.idle_sources = f"{self.has.get('sources')} - ({self.present})"
        self.r = ""
        if "service" in queue.clocks and self.w and self.has.keys() & {"collisions", "negative"}:
            self.r = self.variable("r", servers)
            queue.clocks["replacement"] = dict(queue.clocks["service"])

    def source_counters(self) -> list[str]:
        """Each idle source passes through the arrival law on its own, so the sources are counted by phase.

        The first phase that a source can start in holds the rest, and has no counter.
        """
        law = self.queue.arrival_stages
        if "sources" not in self.has or law is None or len(law.start) == 1:
            return []
        rest = next(k for k, share in enumerate(law.start) if share != "0")
        return ["" if k == rest else self.variable(f"m{k + 1}", self.has["sources"]) for k in range(len(law.start))]

    def groups(self) -> list[tuple[str, Branch, str]]:
        """The customers in service, in groups that are alike: the size, the leaving of one, and the clock.

        A clock drops a timer only when its count falls. So a customer who takes over from an interrupted one is
        timed by the other of two equal clocks, and `r` counts the services on the second.
        """
        if not self.r:
            return [(n, Branch(steps={n: -1}), "service") for n in self.n]
        n, r = self.busy, self.r
        return [(f"({n} - {r})", Branch(steps={n: -1}), "service"), (r, Branch(steps={n: -1, r: -1}), "replacement")]

    def wind_clocks(self) -> None:
        clocks = self.queue.clocks
        for size, _, clock in self.groups() if "service" in clocks else ():
            clocks[clock]["running"] = size
        if "arrivals" in clocks and "sources" in self.has:
            clocks["arrivals"]["running"] = self.idle_sources

    def variable(self, name: str, high: str, low: int = 0) -> str:
        name = self.queue.namer.fresh(name)
        self.state[name] = f"{low}..{high}"
        return name

    def growth(self, branch: Branch) -> int:
        """The change in the number of customers present."""
        return sum(branch.steps.get(name, 0) for name in (self.i, *self.n, self.w))

    def switch_off(self, branch: Branch) -> str:
        """The update of `s` where the last customer may leave. One who leaves the orbit also ends a setup."""
        s, last = self.s, f"{self.present} == {-self.growth(branch)}"
        update = f"{s} += ({s} == 0 and {last})"
        return f"{update} - ({s} == 2 and {last})" if branch.steps.get(self.i, 0) < 0 else update

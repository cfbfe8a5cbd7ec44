"""The state variables that a queue's parts need, and the sums of them that guards and rates use."""

from orbitq.language.queue.branch import Branch, total
from orbitq.language.queue.parts import Queue
from orbitq.language.queue.servers import pools
from orbitq.language.queue.timing import Activity, Group, Layout


class Variables(Layout):
    """Each variable's name is an attribute, which is "" where the queue has no use for it."""

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self.has = has = queue.features
        self.i = self.variable("i", has.get("orbit_size", ""), early=True)
        self.arrival_clock = self.wind("arrivals")
        self.pools = pools(self)
        modes = max(max(event.source, event.target) for event in queue.events) + 1 if queue.events else 1
        self.thinking = self.source_counters()
        self.m = self.variable("m", str(modes), low=1, early=True) if modes > 1 and not self.thinking else ""
        self.w = self.variable("w", has["waiting_room"], early=True) if "waiting_room" in has else ""
        self.s = self.variable("s", "2") if "setup" in has else ""
        self.k = self.variable("k", has["inventory"]) if "inventory" in has else ""
        self.working = Activity(self, "vacation", "away", "1") if "slow_service" in queue.times else None
        """A working vacation, which all the servers take together."""

        self.occupied = [counter for pool in self.pools for counter in pool.taken]
        self.served = [counter for pool in self.pools for counter in pool.customers]
        self.customers = [self.i, *self.served, self.w]
        self.busy = total(counter for pool in self.pools for counter in pool.busy)
        self.taken, self.present = total(self.occupied), total(self.customers)
        self.on = Branch((f"{self.s} == 0",) if self.s else ())
        self.idle_sources = f"{has.get('sources')} - ({self.present})"
        if self.arrival_clock and "sources" in has:
            self.clocks["arrivals"]["running"] = self.idle_sources
        self.retrial_clock = self.wind("retrial")
        is_handed_on = self.w and has.keys() & {"collisions", "negative"} and "service" in queue.clocks
        self.r = self.second_clock() if queue.is_basic and is_handed_on else ""

    def source_counters(self) -> list[str]:
        """Each idle source passes through the arrival law on its own, so the sources are counted by phase.

        The first phase that a source can start in holds the rest, and has no counter.
        """
        law = self.queue.arrival_stages
        if "sources" not in self.has or law is None or len(law.start) == 1:
            return []
        rest = next(k for k, share in enumerate(law.start) if share != "0")
        phases, sources = range(len(law.start)), self.has["sources"]
        return ["" if k == rest else self.variable(f"m{k + 1}", sources, early=True) for k in phases]

    def second_clock(self) -> str:
        """In a basic queue, a customer who takes over from an interrupted one is timed by the other of two clocks.

        The variable counts the services on the second. Other queues use `restart`.
        """
        n, r = self.busy, self.variable("r", self.queue.servers)
        self.clocks["replacement"] = self.clocks["service"] | {"running": r}
        self.clocks["service"]["running"] = f"({n} - {r})"
        self.pools[0].jobs["service"].groups = [
            Group(f"({n} - {r})", Branch(steps={n: -1}), Branch(clock="service"), n),
            Group(r, Branch(steps={n: -1, r: -1}), Branch(clock="replacement"), n),
        ]
        return r

    def growth(self, branch: Branch) -> int:
        """The change in the number of customers present."""
        return branch.change(self.customers)

    def switch_off(self, branch: Branch) -> str:
        """The update of `s` where the last customer may leave. One who leaves the orbit also ends a setup."""
        s, last = self.s, f"{self.present} == {-self.growth(branch)}"
        update = f"{s} += ({s} == 0 and {last})"
        return f"{update} - ({s} == 2 and {last})" if branch.steps.get(self.i, 0) < 0 else update

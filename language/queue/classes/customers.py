"""`Customers`: the variables of one class, and the places that its customers can go to."""

from collections.abc import Iterator

from orbitq.language.queue.branch import Branch, chance, only_if, room, total
from orbitq.language.queue.parts import Queue
from orbitq.language.queue.timing import Activity, Layout


class Customers(Layout):
    """A variable's name is "" where the class has no use for it. `held` counts the services that will resume."""

    def __init__(self, outer: Layout, part: Queue, number: int) -> None:
        vars(self).update(vars(outer))
        self.queue, self.number, self.has = part, number, part.features
        has, servers = self.has, outer.queue.servers
        self.i = self.variable(f"i{number}", has.get("orbit_size", ""), early=True) if "orbit" in has else ""
        self.w = self.variable(f"w{number}", has["waiting_room"], early=True) if "waiting_room" in has else ""
        self.has_endless_room = has.get("waiting_room") == ""
        modes = max((max(event.source, event.target) for event in part.events), default=0) + 1
        self.m = self.variable(f"m{number}", str(modes), low=1) if modes > 1 else ""
        self.arrival_clock, self.retrial_clock = self.wind("arrivals"), self.wind("retrial")
        phases = len(part.times["service"].end)
        self.service = Activity(self, "service", f"n{number}" + "_" * (phases > 1), servers)
        self.can_be_displaced = number > 1 and outer.queue.features["priority"] == "preemptive"
        self.fate = has.get("displaced", "queue" if self.w else "orbit") if self.can_be_displaced else ""
        resumed = self.service.counters if self.fate == "resume" else []
        self.held = [self.variable("held" + counter.removeprefix("n"), servers) for counter in resumed]
        if self.held and self.service.clock:
            timers = {"running": total([self.service.count, *self.held]), "paused": f"{total(self.held)} > 0"}
            self.clocks[self.service.clock] |= timers
        self.waiting = total([self.i, self.w, *self.held])

    def wind(self, time: str, suffix: str = "", **settings: str) -> str:
        return super().wind(time, f"{self.number}{suffix}", **settings)

    def chance(self, feature: str) -> list[tuple[bool, Branch]]:
        return chance(self.has.get(feature))

    def to_orbit(self, count: int = 1) -> Iterator[Branch]:
        """Those who do not fit are lost."""
        if not self.i:
            yield Branch(lost=count)
        elif "orbit_size" not in self.has:
            yield Branch(steps={self.i: count})
        else:
            for fits, guard in room(self.i, self.has["orbit_size"], count):
                yield guard + Branch(steps={self.i: fits}, lost=count - fits)

    def seats(self, count: int) -> Iterator[tuple[int, Branch]]:
        """How many of `count` customers find a place in the waiting room."""
        if not self.w:
            yield 0, Branch()
            return
        ways = [(count, Branch())] if self.has_endless_room else room(self.w, self.has["waiting_room"], count)
        yield from ((fits, guard + Branch(steps={self.w: fits})) for fits, guard in ways)

    def to_queue(self) -> Iterator[Branch]:
        """One customer goes to the waiting room, or else to the orbit."""
        for fits, seat in self.seats(1):
            yield from [seat] if fits else (seat + join for join in self.to_orbit())

    def victims(self, among: str) -> Iterator[Branch]:
        """The choice falls on a service of this class. It is made at random `among` a count of services."""
        for group in self.service.groups:
            share = () if among == group.size else (f"{group.size} / ({among})",)
            yield Branch((f"{group.size} > 0",), share) + group.cut_short()

    def displacements(self) -> Iterator[Branch]:
        """One of its customers in service gives up the server."""
        for phase, victim in enumerate(self.victims(self.service.count)):
            if self.held:
                yield Branch(victim.when, victim.rate, victim.steps | {self.held[phase]: 1})
                continue
            fates = {"queue": self.to_queue(), "orbit": self.to_orbit(), "lost": iter([Branch(lost=1)])}
            yield from (victim + fate for fate in fates[self.fate])

    def resumptions(self) -> Iterator[Branch]:
        for held, counter in zip(self.held, self.service.counters, strict=False):
            share = (f"{held} / ({total(self.held)})",) if len(self.held) > 1 else ()
            yield only_if(f"{held} > 0") + Branch(rate=share, steps={held: -1, counter: 1})

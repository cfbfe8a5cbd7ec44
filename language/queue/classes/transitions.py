"""The transitions of a queue with classes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from orbitq.language.errors import LimitError
from orbitq.language.queue.branch import Branch, only_if, room, total
from orbitq.language.queue.classes.customers import Customers
from orbitq.language.queue.parts import Event, Queue
from orbitq.language.queue.rows import MOST_TRANSITIONS
from orbitq.language.queue.timing import Activity, Layout, Timer


class Move(NamedTuple):
    """A transition of one `kind`, made by a customer of `owner` or by a server. `offered` customers arrive in it.

    The customers that its branch loses are of the class `loser`.
    """

    kind: str
    owner: Customers | None
    branch: Branch
    offered: int
    loser: Customers | None


class Transitions(Layout):
    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self.has = has = queue.features
        self.classes = [Customers(self, part, k) for k, part in enumerate(queue.classes.values(), 1)]
        self.repair = Activity(self, "repair", "f", queue.servers) if "breakdowns" in has else None
        self.outgoing = Activity(self, "outgoing", "o", queue.servers) if "outgoing" in has else None
        self.busy = total(one.service.count for one in self.classes)
        self.taken = total([self.busy, *(other.count for other in (self.repair, self.outgoing) if other)])
        self.moves: list[Move] = []
        for one in self.classes:
            for event in one.queue.events:
                self.arrivals(one, event)
            if one.i:
                self.retrials(one)
            self.services(one)
            self.abandonments(one)
        self.disruptions()

    def add(
        self, kind: str, owner: Customers | None, branch: Branch, offered: int = 0, loser: Customers | None = None
    ) -> None:
        if "0" not in branch.rate:
            self.moves.append(Move(kind, owner, branch, offered, loser or owner))
        if len(self.moves) > MOST_TRANSITIONS:
            cause = f"the parts make more than {MOST_TRANSITIONS:,} transitions"
            raise LimitError(self.queue.namer.place, cause, "Use fewer classes, smaller batches or fewer phases.")

    # Who gets a server

    def below(self, one: Customers) -> list[Customers]:
        """The classes that it can displace, the lowest first."""
        return [other for other in reversed(self.classes[one.number :]) if other.can_be_displaced]

    def open_to(self, one: Customers, *kept: str) -> str:
        """It is admitted while fewer servers than this are taken."""
        sizes = [one.has[key] for key in kept if key in one.has]
        return " - ".join([self.queue.servers, *([f"max({', '.join(sizes)})"] if sizes[1:] else sizes)])

    def shut_out(self, one: Customers, *kept: str) -> Branch:
        """It can neither find a server nor take one."""
        limit, lower = self.open_to(one, *kept), total(other.service.count for other in self.below(one))
        full = f"{self.taken} {'==' if limit == self.queue.servers else '>='} {limit}"
        return only_if(full, *([f"{lower} == 0"] if lower else []))

    def preempt(self, one: Customers, base: Branch, offered: int = 0) -> None:
        """With every server taken, it displaces a customer of the lowest class in service."""
        base += only_if(f"{self.taken} == {self.queue.servers}")
        for other in self.below(one):
            for displaced in other.displacements():
                for start in one.service.starts():
                    self.add("preemption", one, base + displaced + start, offered, loser=other)
            base += only_if(f"{other.service.count} == 0")

    def refills(self, freed: Branch) -> Iterator[Branch]:
        """A server that has come free takes a customer of the first class that waits for it."""
        for one in self.classes:
            if one.held:
                yield from (freed + resumed for resumed in one.resumptions())
                freed += only_if(f"{total(one.held)} == 0")
            if not one.w:
                continue
            has_joined = freed.change([one.w]) > 0
            first = Branch(() if has_joined else (f"{one.w} > 0",), steps={one.w: -1})
            yield from (freed + first + start for start in one.service.starts())
            if has_joined:
                return
            freed += only_if(f"{one.w} == 0")
        yield freed

    # Customers

    def arrivals(self, one: Customers, event: Event) -> None:
        source, target, size, rate = event
        base = Branch((f"{one.m} == {source + 1}",) if one.m else (), (rate,), {one.m: target - source})
        if not size:
            self.add("switch", one, base)
            return
        if "sources" in one.has:
            idle = f"{one.has['sources']} - ({total([one.waiting, one.service.count])})"
            base += Branch((f"{idle} > 0",), (f"({idle})",))
        base += Branch(clock=one.arrival_clock)
        for served, free in room(self.taken, self.open_to(one, "reserve"), size):
            for start in one.service.starts(served):
                admitted = base + (free if served else self.shut_out(one, "reserve")) + start
                for kind, rest in self.unserved(one, size - served):
                    self.add(kind, one, admitted + rest, size)
        self.preempt(one, base, size)

    @staticmethod
    def unserved(one: Customers, count: int) -> Iterator[tuple[str, Branch]]:
        """Customers who find no server may balk at the orbit, or at the waiting room if that is their only way."""
        if not count:
            yield "arrival", Branch()
            return
        overflows = bool(one.i) and not one.has_endless_room
        never = [(False, Branch())]
        for leaves, first in never if overflows else one.chance("balking"):
            if leaves:
                yield "balk", first + Branch(lost=count)
                continue
            for seated, seats in one.seats(count):
                if seated == count:
                    yield "queued", first + seats
                    continue
                for balks, second in one.chance("balking") if overflows else never:
                    for fate in [Branch(lost=count - seated)] if balks else one.to_orbit(count - seated):
                        kind = "balk" if balks else "blocked" if fate.steps.get(one.i) else "lost"
                        yield kind, first + seats + second + fate

    def retrials(self, one: Customers) -> None:
        part, kept = one.queue, ("reserve", "guard_channels")
        rates = [rate for rate in (part.retrial_rate and f"{one.i} * {part.retrial_rate}", part.constant_rate) if rate]
        rate = (f"({total(rates)})",) if rates[1:] else tuple(rates)
        is_plain = part.retrial_rate and not part.constant_rate
        base = Branch(() if is_plain else (f"{one.i} > 0",), rate, {one.i: -1}, clock=one.retrial_clock)
        refused = self.shut_out(one, *kept)
        if "head" in one.has and one.retrial_clock:
            self.clocks[one.retrial_clock]["running"] = f"{one.i} > 0 and not ({' and '.join(refused.when)})"
        for start in one.service.starts():
            self.add("retrial", one, base + only_if(f"{self.taken} < {self.open_to(one, *kept)}") + start)
        self.preempt(one, base)
        for quits, choice in one.chance("give_up"):
            if quits:
                self.add("give_up", one, base + refused + choice + Branch(lost=1))

    def services(self, one: Customers) -> None:
        for group in one.service.groups:
            for stage in one.service.stages(group.counter):
                self.add("stage", one, stage)
            for returns, choice in one.chance("feedback"):
                for fate in (one.to_orbit() if one.i else one.to_queue()) if returns else [Branch()]:
                    for branch in self.refills(group.leaves + group.ending + choice + fate):
                        self.add("feedback" if returns else "service", one, branch)

    def abandonments(self, one: Customers) -> None:
        if "impatience" in one.has:
            place = one.i or one.w
            self.add("abandon", one, one.any_of("impatience", place, Branch()) + Branch(steps={place: -1}, lost=1))
        if "reneging" in one.has:
            leaves = Branch(rate=(one.w, one.has["reneging"]), steps={one.w: -1})
            for retries, choice in one.chance("reneging.retry"):
                for fate in one.to_orbit() if retries else [Branch(lost=1)]:
                    self.add("redial" if retries else "renege", one, leaves + choice + fate)

    # Servers

    def disruptions(self) -> None:
        idle = f"({self.queue.servers} - ({self.taken}))"
        if self.repair:
            self.breakdowns(self.repair, idle)
        if self.outgoing:
            dial = self.any_of("dial", idle, Branch())
            for start in self.outgoing.starts():
                self.add("dial", None, dial + start)
        for kind, activity in (("repair", self.repair), ("hang_up", self.outgoing)):
            for group in activity.groups if activity else ():
                for stage in activity.stages(group.counter) if activity else ():
                    self.add(f"{kind}_stage", None, stage)
                for branch in self.refills(group.leaves + group.ending):
                    self.add(kind, None, branch)
        if "negative" in self.has:
            self.negative_customers()

    def breakdowns(self, repair: Activity, idle: str) -> None:
        for start in repair.starts():
            for one in self.classes:
                for group in one.service.groups:
                    failure = Branch(rate=(group.size, *self.queue.times["failure"].end)) + group.cut_short() + start
                    for fate in self.interrupted(one):
                        self.add("breakdown", one, failure + fate)
        if way := self.has.get("breakdowns.idle"):
            failure = self.any_of("idle_failure" if way == "apart" else "failure", idle, Branch())
            for start in repair.starts():
                self.add("breakdown", None, failure + start)

    def interrupted(self, one: Customers) -> Iterator[Branch]:
        """The customer of a failed server. With no orbit, it begins again at a free server, or else waits."""
        if self.has["breakdowns"] == "lost":
            yield Branch(lost=1)
        elif one.i:
            yield from one.to_orbit()
        else:
            (_, free), (_, full) = room(self.taken, self.queue.servers, 1)
            yield from (free + start for start in one.service.starts())
            yield from (full + seat for seat in one.to_queue())

    def negative_customers(self) -> None:
        timer = Timer(self, "negative")
        for stage in timer.stages():
            self.add("negative_stage", None, stage)
        for end in timer.ends():
            for one in self.classes:
                for victim in one.victims(self.busy):
                    for branch in self.refills(replace(end, lost=1) + victim):
                        self.add("negative", one, branch)
            if any(end.steps.values()):
                self.add("negative_miss", None, end + only_if(f"{self.busy} == 0"))

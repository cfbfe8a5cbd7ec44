"""The transitions that no call and no service brings about: failures, setups, outgoing calls and the like."""

from collections.abc import Iterator
from itertools import zip_longest

from orbitq.language.queue.branch import Branch, only_if, total
from orbitq.language.queue.rows import Rows
from orbitq.language.queue.servers import Pool
from orbitq.language.queue.timing import Group, Timer


class Disruptions(Rows):
    def ticks(self, timer: Timer) -> list[Branch]:
        """Add the moves between a timer's phases, and give the ways in which it ends."""
        for stage in timer.stages():
            self.add(f"{timer.time}_stage", stage)
        return timer.ends()

    def abandonments(self) -> None:
        self.add("abandon", self.any_of("impatience", self.i, Branch()) + Branch(steps={self.i: -1}, lost=1))

    def setups(self) -> None:
        """A setup waits while every server is on vacation."""
        away = total(counter for pool in self.pools for counter in pool.away)
        for end in self.ticks(Timer(self, "setup", f"{self.s} == 2", away and f"{away} < {self.queue.servers}")):
            self.add("ready", end + Branch(steps={self.s: -2}))

    def deliveries(self) -> None:
        for end in self.ticks(Timer(self, "lead_time", f"{self.k} <= {self.has['inventory.s']}")):
            for branch in self.restocked(end):
                self.add("delivery", branch)

    def breakdowns(self, pool: Pool) -> None:
        for group, failure in self.failures(pool):
            for outcome in self.stoppages(pool, group) if group else self.repairs(pool):
                for branch in self.refills(failure + outcome) if group and not pool.holds else [failure + outcome]:
                    self.add("breakdown", branch)

    def failures(self, pool: Pool) -> Iterator[tuple[Group | None, Branch]]:
        """The failure of a server in each group, or of an idle one."""
        idle = self.has.get("breakdowns.idle")
        if idle == "apart":
            yield None, self.any_of("idle_failure", pool.idle, self.on, pool.suffix)
        if self.queue.is_memoryless("failure"):
            yield from ((group, Branch(rate=(group.size, *self.queue.times["failure"].end))) for group in pool.groups())
            if idle == "alike":
                yield None, self.any_of("failure", pool.idle, self.on)
            return
        exposed, waiting = f"{total(pool.busy)} > 0", " and ".join((*self.on.when, f"{pool.idle} > 0"))
        lifetime = Timer(self, "failure", "", f"({exposed} or {waiting})" if idle == "alike" else exposed, pool.suffix)
        for end in self.ticks(lifetime):
            yield from ((group, end + only_if(f"{group.size} > 0")) for group in pool.groups())
            if idle == "alike":
                yield None, end + only_if(waiting)

    @staticmethod
    def repairs(pool: Pool) -> Iterator[Branch]:
        assert pool.repair
        return pool.repair.starts()

    def stoppages(self, pool: Pool, group: Group) -> Iterator[Branch]:
        """What becomes of a failed server and its customer."""
        for hold in pool.holds:
            if group in hold.groups:
                yield from (group.leaves + start for start in hold.repair.starts())
                return
        for start in self.repairs(pool):
            for fate in [Branch(lost=1)] if self.has["breakdowns"] == "lost" else self.joins(1):
                yield group.cut_short() + start + fate

    def dials(self, pool: Pool) -> None:
        assert pool.outgoing
        dial = self.any_of("dial", pool.idle, self.on, pool.suffix)
        for start in pool.outgoing.starts():
            self.add("dial", dial + start)

    def releases(self) -> None:
        """Repairs, the ends of outgoing calls and negative customers, each of which may free a server."""
        freeing: list[tuple[str, Branch]] = []
        for pool in self.pools:
            for name, activity in (("repair", pool.repair), ("hang_up", pool.outgoing)):
                freeing += [(name, end) for end in activity.ends()] if activity else []
            for hold in pool.holds:
                for branch in (end + onward for end in hold.repair.ends() for onward in hold.onward):
                    self.add("repair", branch)
        for end in self.ticks(Timer(self, "negative")) if "negative" in self.has else ():
            freeing += [("negative", end + Branch(lost=1) + victim) for victim in self.victims()]
            if any(end.steps.values()):
                self.add("negative_miss", end + only_if(f"{self.busy} == 0"))
        for refills in zip_longest(*(self.refills(branch) for _, branch in freeing)):
            for (name, _), refill in zip(freeing, refills, strict=True):
                if refill:
                    self.add(name, refill)

    def other_stages(self) -> None:
        """The moves between the phases of repairs, outgoing calls and vacations."""
        for activity in filter(None, [*(other for pool in self.pools for other in pool.others), self.working]):
            for stage in (stage for counter in activity.counters for stage in activity.stages(counter)):
                self.add(f"{activity.time}_stage", stage)

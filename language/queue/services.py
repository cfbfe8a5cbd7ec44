"""The transitions by which services end, with the second services and the vacations that follow them."""

from collections.abc import Iterator
from itertools import product as each_way

from orbitq.language.queue.branch import Branch, only_if
from orbitq.language.queue.rows import Rows
from orbitq.language.queue.servers import Pool
from orbitq.language.queue.timing import Activity


class Services(Rows):
    def services(self, pool: Pool) -> None:
        for job in pool.jobs.values():
            for counter in job.counters:
                for stage in job.stages(counter):
                    self.add("stage", stage)
                for group in job.groups:
                    if group.counter == counter:
                        self.completions(pool, job, group.leaves + group.ending)

    def completions(self, pool: Pool, job: Activity, done: Branch) -> None:
        for goes_on, choice in self.chance("second_service") if job.time != "second_service" else [(False, Branch())]:
            if goes_on:
                for start in pool.jobs["second_service"].starts():
                    self.add("continue", done + choice + start)
                continue
            for name, departure in self.departures(done + choice):
                for rest in self.slow_downs(job, departure) if self.working else self.rests(pool, departure):
                    for refill in self.refills(rest):
                        self.add(name, refill)

    def departures(self, done: Branch) -> Iterator[tuple[str, Branch]]:
        for returns, choice in self.chance("feedback"):
            if returns:
                yield from (("feedback", done + choice + join) for join in self.joins(1))
            else:
                yield "service", done + choice + Branch(steps={self.k: -1} if self.k else {})

    def rests(self, pool: Pool, done: Branch) -> Iterator[Branch]:
        """Whether the server that has ended a service goes on vacation."""
        if not pool.vacation:
            yield done
            return
        for waits, seen in [(True, done)] if self.has["vacations"] == "bernoulli" else self.anyone_waits(done):
            for leaves, choice in self.chance("vacations.probability") if waits else [(True, Branch())]:
                yield from (seen + choice + start for start in (pool.vacation.starts() if leaves else [Branch()]))

    def returns(self, pool: Pool) -> None:
        """A server's vacation ends."""
        assert pool.vacation
        for end in pool.vacation.ends():
            for waits, seen in self.anyone_waits(end) if self.has["vacations"] == "multiple" else [(True, end)]:
                for branch in self.refills(seen) if waits else ():
                    self.add("back", branch)
                if not waits:
                    self.extend(pool.vacation, seen)

    def extend(self, vacation: Activity, ended: Branch) -> None:
        for start in vacation.starts() if not self.queue.is_memoryless("vacation") else ():
            self.add("stay_away", ended + start)

    # Working vacations

    def slow_downs(self, job: Activity, done: Branch) -> Iterator[Branch]:
        """A service that empties the system begins a working vacation. One that does not may interrupt it."""
        assert self.working
        left = done.after(self.customers)
        # Only a breakdown can carry a slow service past the end of the vacation.
        may_be_back = job.time != "slow_service" or bool(self.pools[0].holds)
        may_be_away = job.time != "service"
        if may_be_back:
            back = done + only_if(f"{self.working.count} == 0") if may_be_away else done
            yield back + only_if(f"{left} > 0")
            if self.growth(done) < 0:
                yield from (back + only_if(f"{left} == 0") + start for start in self.working.starts())
        if not may_be_away:
            return
        away = done + only_if(f"{self.working.count} > 0") if may_be_back else done
        if "vacations.interruption" not in self.has:
            yield away
            return
        if self.growth(done) < 0:
            yield away + only_if(f"{left} == 0")
        for group in self.working.groups:
            yield from self.speed_ups(away + only_if(f"{left} > 0", f"{group.size} > 0") + group.leaves)

    def speed_ups(self, before: Branch) -> Iterator[Branch]:
        return (sum(ways, before) for ways in each_way(*(pool.speed_ups(before) for pool in self.pools)))

    def working_returns(self, vacation: Activity) -> None:
        for end in vacation.ends():
            is_needed = Branch()
            if self.has["vacations"] == "multiple":
                is_needed = only_if(f"{self.present} > 0")
                self.extend(vacation, end + only_if(f"{self.present} == 0"))
            for branch in self.speed_ups(end + is_needed):
                self.add("back", branch)

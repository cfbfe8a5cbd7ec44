"""The transitions by which customers ask for a server: arrivals and retrials."""

from collections.abc import Iterator

from orbitq.language.queue.branch import Branch, only_if, room, total
from orbitq.language.queue.parts import Event
from orbitq.language.queue.rows import Rows

_Outcomes = Iterator[tuple[str, Branch]]


class Calls(Rows):
    def arrivals(self, event: Event) -> None:
        source, target, size, rate = event
        base = Branch((f"{self.m} == {source + 1}",) if self.m else (), (rate,), {self.m: target - source})
        if not size:
            self.add("switch", base)
            return
        if "sources" in self.has:
            idle = self.idle_sources
            base += Branch((f"{idle} >= {size}",), () if self.arrival_clock else (f"({idle})",))
        for name, branch in self.admissions(size):
            self.add(name, base + branch + Branch(clock=self.arrival_clock), size)

    def calls_of_sources(self) -> None:
        assert self.queue.arrival_stages
        _, between, end = self.queue.arrival_stages
        rest = f"({self.idle_sources} - {' - '.join(filter(None, self.thinking))})"
        for k, counter in enumerate(self.thinking):
            leaves = Branch((f"{counter or rest} > 0",), (counter or rest,), {counter: -1} if counter else {})
            for other, rate in zip(self.thinking, between[k], strict=True):
                self.add("switch", leaves + Branch(rate=(rate,), steps={other: 1} if other else {}))
            for name, branch in self.admissions(1):
                self.add(name, leaves + Branch(rate=(end[k],)) + branch, offered=1)

    def admissions(self, size: int) -> _Outcomes:
        stocked = Branch()
        if self.has.get("inventory.stockout") == "lost":
            stocked = only_if(f"{self.k} > 0")
            yield "lost_sale", Branch((f"{self.k} == 0",), lost=size)
        for served, free in self.places(size):
            rest = size - served
            for waiting, seats in room(self.w, self.has["waiting_room"], rest) if self.w else [(0, Branch())]:
                for start in self.starts(stocked + self.on + free + seats, served):
                    placed = start + Branch(steps={self.w: waiting})
                    if rest == waiting:
                        yield "arrival", placed
                    elif served + waiting:
                        yield from self.overflow(placed, rest - waiting)
                    else:
                        yield from self.shut_out(placed, size)
        for mode, wakes in ((1, 1), (2, 0)) if self.s else ():
            for name, branch in self.overflow(stocked + only_if(f"{self.s} == {mode}"), size):
                yield name, branch + Branch(steps={self.s: wakes if name == "blocked" else 0})

    @property
    def is_full_only_if_busy(self) -> bool:
        return self.taken == self.busy and not self.k

    def shut_out(self, base: Branch, count: int) -> _Outcomes:
        """None of `count` customers has found a place, so they may preempt a service or collide with one."""
        for preempts, choice in self.chance("preemption"):
            if not preempts:
                yield from self.overflow(base + choice, count, collides="collisions" in self.has)
                continue
            yield from (("preemption", branch) for branch in self.preemptions(base + choice, count))
            if not self.is_full_only_if_busy:
                yield from self.overflow(base + choice + only_if(f"{self.busy} == 0"), count)

    def preemptions(self, base: Branch, count: int) -> Iterator[Branch]:
        """One of `count` takes the server. The others may balk, and the rest go to the orbit."""
        expelled = int(self.has["preemption.customer"] == "lost")
        for balks, choice in self.chance("balking") if count > 1 else [(False, Branch())]:
            lost = expelled + balks * (count - 1)
            for victim in self.victims():
                for join in self.joins(count - lost):
                    yield from self.starts(base + choice + victim + join + Branch(lost=lost))

    def overflow(self, base: Branch, count: int, *, collides: bool = False) -> _Outcomes:
        for balks, choice in self.chance("balking"):
            if balks:
                yield "balk", base + choice + Branch(lost=count)
                continue
            if collides:
                yield from (("collision", clash) for clash in self.clashes(base + choice, count))
                if self.is_full_only_if_busy:
                    continue
                choice += only_if(f"{self.busy} == 0")
            yield from (("blocked" if j.steps[self.i] else "lost", base + choice + j) for j in self.joins(count))

    def retrials(self) -> None:
        queue, i = self.queue, self.i
        rate = f"{i} * {queue.retrial_rate}" if queue.retrial_rate else queue.constant_rate or "0"
        if queue.retrial_rate and queue.constant_rate:
            rate = f"({rate} + {queue.constant_rate})"
        plain = queue.retrial_rate and not queue.constant_rate
        base = Branch(() if plain else (f"{i} > 0",), () if self.retrial_clock else (rate,), clock=self.retrial_clock)
        open_to = queue.servers + (f" - {self.has['guard_channels']}" if "guard_channels" in self.has else "")
        admitted, obstacles = self.on + base + only_if(f"{self.taken} < {open_to}"), [f"{self.taken} >= {open_to}"]
        if self.s:
            obstacles.append(f"{self.s} > 0")
        if self.k:
            admitted += only_if(f"{self.k} > {total(self.served)}")
            obstacles.append(f"{self.k} == {total(self.served)}")
        if "head" in self.has and self.retrial_clock:
            self.clocks["retrial"]["running"] = " and ".join(admitted.when)
            admitted = Branch(clock=self.retrial_clock)
        for start in self.starts(admitted + Branch(steps={i: -1})):
            self.add("retrial", start)
        if "head" not in self.has:
            self.failed_retrials(base, f"({' or '.join(obstacles)})" if obstacles[1:] else obstacles[0])

    def failed_retrials(self, base: Branch, obstacle: str) -> None:
        queue, refused = self.queue, base + only_if(obstacle)
        for quits, choice in self.chance("give_up"):
            if quits:
                self.add("give_up", refused + choice + Branch(steps={self.i: -1}, lost=1))
            elif "collisions" in self.has:
                _, (_, full) = self.places(1)
                for clash in self.clashes(self.on + base + choice + full, 0):
                    self.add("retry_collision", clash)
            elif queue.is_poisson and queue.retrial_rate and not self.has:
                self.add("failed", refused)

"""A queue's parts -> the state, transitions and measures of an ordinary model."""

from collections import Counter
from collections.abc import Iterable, Iterator

from orbitq.language.errors import LimitError
from orbitq.language.kinds import TomlTable
from orbitq.language.queue.branch import Branch, room, spread
from orbitq.language.queue.parts import Event, Queue, product
from orbitq.language.queue.variables import Variables

_MOST_TRANSITIONS = 2_000


def compile_queue(queue: Queue) -> TomlTable:
    """The tables of the model file that the queue stands for."""
    compiler = _Compiler(queue)
    if compiler.thinking:
        compiler.calls_of_sources()
    else:
        for event in queue.events:
            compiler.arrivals(event)
    compiler.retrials()
    compiler.services()
    compiler.disruptions()
    queue.standard_measures = compiler.measures()
    compiler.wind_clocks()
    limits = {"slow_retrial": queue.retrial_rate, "heavy_load": queue.arrival_rate}
    if queue.arrival_rate is None and isinstance(rate := queue.laws["service"].fields.get("rate"), str):
        limits["heavy_load"] = rate
    return {
        "parameters": queue.namer.parameters,
        "orbit": compiler.i,
        "state": compiler.state,
        "clocks": queue.clocks,
        "transitions": compiler.transitions(),
        "measures": queue.standard_measures,
        "limits": {limit: name for limit, name in limits.items() if name},
    }


class _Compiler(Variables):
    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self.rows: list[tuple[str, str | None, Branch, int]] = []

    def add(self, name: str, branch: Branch, clock: str | None = None, offered: int = 0) -> None:
        for returned in self.returns(offered - self.growth(branch)) if "0" not in branch.rate else ():
            self.rows.append((name, clock if clock in self.queue.clocks else None, branch + returned, offered))
        if len(self.rows) > _MOST_TRANSITIONS:
            cause = f"the parts make more than {_MOST_TRANSITIONS:,} transitions"
            raise LimitError(self.queue.namer.place, cause, "Use smaller batches or fewer phases.")

    # The choices that transitions are made of

    def returns(self, count: int) -> Iterable[Branch]:
        """`count` customers leave, and their sources begin the time to their next calls."""
        law = self.queue.arrival_stages
        return spread(count, law.start, self.thinking) if law and self.thinking else [Branch()]

    def chance(self, feature: str) -> list[tuple[bool, Branch]]:
        """Whether a feature with a probability strikes."""
        if feature not in self.has:
            return [(False, Branch())]
        return [(False, Branch(rate=(f"(1 - {self.has[feature]})",))), (True, Branch(rate=(self.has[feature],)))]

    def starts(self, count: int) -> Iterator[Branch]:
        """The phases in which `count` services begin."""
        return spread(count, self.queue.stages.start, self.n)

    def joins(self, count: int) -> Iterator[Branch]:
        """`count` customers go to the orbit, and those that do not fit are lost."""
        if "orbit_size" not in self.has:
            yield Branch(steps={self.i: count})
            return
        for fits, guard in room(self.i, self.has["orbit_size"], count):
            yield guard + Branch(steps={self.i: fits}, lost=count - fits)

    def refills(self, also: Branch | None = None) -> Iterator[Branch]:
        """A server comes free, and takes a customer from the waiting room if there is one."""
        yield Branch((f"{self.w} == 0",) if self.w else ())
        for start in self.starts(1) if self.w else ():
            yield start + Branch((f"{self.w} > 0",), steps={self.w: -1}) + (also or Branch())

    def interruptions(self) -> Iterator[tuple[Branch, list[Branch]]]:
        """One customer in service, chosen at random, leaves its server; and the ways in which that is refilled."""
        groups = self.groups()
        for size, leaves, clock in groups:
            victim = Branch((f"{size} > 0",), (f"{size} / ({self.busy})",) if len(groups) > 1 else ()) + leaves
            other_clock = Branch(steps={self.r: 1}) if self.r and clock == "service" else None
            yield victim, list(self.refills(other_clock))

    def clashes(self, count: int) -> Iterator[Branch]:
        """`count` customers who found no place collide with one in service; all go to the orbit."""
        for victim, refills in self.interruptions():
            for join in self.joins(count + 1):
                yield from (victim + join + refill for refill in refills)

    # The transitions

    def arrivals(self, event: Event) -> None:
        source, target, size, rate = event
        base = Branch((f"{self.m} == {source + 1}",) if self.m else (), (rate,), {self.m: target - source})
        if not size:
            self.add("switch", base)
            return
        if "sources" in self.has:
            idle = self.idle_sources
            base += Branch((f"{idle} >= {size}",), () if "arrivals" in self.queue.clocks else (f"({idle})",))
        for name, branch in self.admissions(size):
            self.add(name, base + branch, "arrivals", size)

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

    def admissions(self, size: int) -> Iterator[tuple[str, Branch]]:
        for served, free in room(self.taken, self.queue.servers, size):
            rest = size - served
            for waiting, seats in room(self.w, self.has["waiting_room"], rest) if self.w else [(0, Branch())]:
                for start in self.starts(served):
                    placed = self.on + free + seats + start + Branch(steps={self.w: waiting})
                    if rest == waiting:
                        yield "arrival", placed
                    else:
                        yield from self.overflow(placed, rest - waiting, collides=not served + waiting)
        for mode, wakes in ((1, 1), (2, 0)) if self.s else ():
            asleep = Branch((f"{self.s} == {mode}",))
            for name, branch in self.overflow(asleep, size, collides=False):
                yield name, branch + Branch(steps={self.s: wakes if name == "blocked" else 0})

    def overflow(self, base: Branch, count: int, *, collides: bool) -> Iterator[tuple[str, Branch]]:
        for balks, choice in self.chance("balking"):
            if balks:
                yield "balk", base + choice + Branch(lost=count)
                continue
            if collides and "collisions" in self.has:
                yield from (("collision", base + choice + clash) for clash in self.clashes(count))
                if not self.f and not self.o:
                    continue
                choice += Branch((f"{self.busy} == 0",))
            yield from (("blocked" if j.steps[self.i] else "lost", base + choice + j) for j in self.joins(count))

    def retrials(self) -> None:
        queue, i = self.queue, self.i
        rate = f"{i} * {queue.retrial_rate}" if queue.retrial_rate else queue.constant_rate or "0"
        if queue.retrial_rate and queue.constant_rate:
            rate = f"({rate} + {queue.constant_rate})"
        plain = queue.retrial_rate and not queue.constant_rate
        base = Branch(() if plain else (f"{i} > 0",), () if "retrial" in queue.clocks else (rate,))
        leaves = Branch(steps={i: -1})
        open_to = queue.servers + (f" - {self.has['guard_channels']}" if "guard_channels" in self.has else "")
        for start in self.starts(1):
            self.add("retrial", self.on + base + Branch((f"{self.taken} < {open_to}",)) + leaves + start, "retrial")
        full = f"{self.taken} >= {open_to}"
        refused = base + Branch((f"({full} or {self.s} > 0)" if self.s else full,))
        for quits, choice in self.chance("give_up"):
            if quits:
                self.add("give_up", refused + choice + leaves + Branch(lost=1), "retrial")
            elif "collisions" in self.has:
                crowded = self.on + base + choice + Branch((f"{self.taken} == {queue.servers}",))
                for clash in self.clashes(0):
                    self.add("retry_collision", crowded + clash, "retrial")
            elif queue.is_poisson and queue.retrial_rate and not self.has:
                self.add("failed", refused)

    def services(self) -> None:
        _, between, end = self.queue.stages
        for k, n in enumerate(self.n):
            for other, rate in zip(self.n, between[k], strict=True):
                self.add("stage", Branch(rate=(n, rate), steps={n: -1, other: 1}))
            for size, leaves, clock in self.groups() if self.r else [self.groups()[k]]:
                self.completions(leaves + Branch(rate=() if clock in self.queue.clocks else (size, end[k])), clock)

    def completions(self, done: Branch, clock: str) -> None:
        for returns, choice in self.chance("feedback"):
            for onward in self.joins(1) if returns else [Branch()]:
                for refill in self.refills():
                    self.add("feedback" if returns else "service", done + choice + onward + refill, clock)

    def disruptions(self) -> None:
        has, i = self.has, self.i
        if "impatience" in has:
            self.add("abandon", Branch(rate=(i, has["impatience"]), steps={i: -1}, lost=1))
        if self.s:
            self.add("ready", Branch((f"{self.s} == 2",), (has["setup"],), {self.s: -2}))
        for size, leaves, _ in self.groups() if self.f else ():
            for join in self.joins(1):
                self.add("breakdown", leaves + Branch(rate=(size, has["breakdowns.rate"]), steps={self.f: 1}) + join)
        if self.o:
            idle = f"({self.queue.servers} - ({self.taken}))"
            self.add("dial", self.on + Branch(rate=(idle, has["outgoing.rate"]), steps={self.o: 1}))
        for k, refill in enumerate(self.refills()):
            for name, held, rate in (("repair", self.f, "breakdowns.repair"), ("hang_up", self.o, "outgoing.service")):
                if held:
                    self.add(name, Branch(rate=(held, has[rate]), steps={held: -1}) + refill)
            for victim, refills in self.interruptions() if "negative" in has else ():
                self.add("negative", Branch(rate=(has["negative"],), lost=1) + victim + refills[k])

    # The tables

    def labels(self) -> list[str]:
        totals, seen = Counter(name for name, *_ in self.rows), Counter[str]()
        labels = []
        for name, *_ in self.rows:
            seen[name] += 1
            labels.append(f"{name}{seen[name]}" if totals[name] > 1 else name)
        return labels

    def transitions(self) -> dict[str, dict[str, str]]:
        table = {}
        for label, (kind, clock, branch, _) in zip(self.labels(), self.rows, strict=True):
            steps = {name: step for name, step in branch.steps.items() if step}
            updates = [f"{name} {'+=' if step > 0 else '-='} {abs(step)}" for name, step in steps.items()]
            # The first state is on and empty, and the sources must not run through their phases in it.
            if self.s and (self.growth(branch) < 0 or (self.thinking and kind == "switch")):
                updates.append(self.switch_off(branch))
            entry = {"when": " and ".join(branch.when)} if branch.when else {}
            rate = product(*branch.rate)
            entry |= {"clock": clock} if clock else {"rate": rate}
            if clock and rate != "1":
                entry["probability"] = rate
            table[label] = entry | {"then": ", ".join(updates) or f"{self.i} += 0"}
        return table

    def measures(self) -> dict[str, str]:
        def flow(counts: list[int]) -> str:
            pairs = zip(self.labels(), counts, strict=True)
            return " + ".join(product(str(count), f"rate({label})") for label, count in pairs if count) or "0"

        offered = flow([offered for *_, offered in self.rows])
        lost = flow([branch.lost for _, _, branch, _ in self.rows])
        full = f"{self.taken} == {self.queue.servers}" + (f" or {self.s} > 0" if self.s else "")
        measures = {
            "blocking": f"P({full})",
            "busy": f"E({self.busy})",
            "throughput": flow([int(name == "service") for name, *_ in self.rows]),
            "wait": f"E({self.i}) / ({offered})",
        }
        if lost != "0":
            measures["loss"] = f"({lost}) / ({offered})"
        return {name: text for name, text in measures.items() if len(text) < 9_000}

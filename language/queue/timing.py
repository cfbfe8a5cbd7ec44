"""The two ways in which a state follows a time: `Activity` counts those who are in it, and `Timer` follows one."""

from collections.abc import Iterator
from typing import NamedTuple

from orbitq.language.kinds import Toml
from orbitq.language.queue.branch import Branch, spread, total
from orbitq.language.queue.parts import Queue, product


class Layout:
    """The state variables and the clocks that are declared so far."""

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self.clocks: dict[str, dict[str, Toml]] = {}
        self._early: dict[str, str] = {}
        self._late: dict[str, str] = {}

    @property
    def state(self) -> dict[str, str]:
        return self._early | self._late

    def variable(self, name: str, high: str, low: int = 0, *, early: bool = False) -> str:
        while (name := self.queue.namer.fresh(name)) in self.state:
            name += "_"
        (self._early if early else self._late)[name] = f"{low}..{high}"
        return name

    def wind(self, time: str, suffix: str = "", **settings: str) -> str:
        """Declare a clock of this time, and give its name; "" if the time needs none."""
        if time not in self.queue.clocks:
            return ""
        self.clocks[time + suffix] = self.queue.clocks[time] | {key: text for key, text in settings.items() if text}
        return time + suffix

    def any_of(self, time: str, count: str, among: Branch, suffix: str = "") -> Branch:
        """The end of a time that each of `count` runs while the guards of `among` hold. It has no phases."""
        running = product(count, *(f"({guard})" for guard in among.when))
        if clock := self.wind(time, suffix, running=running):
            return Branch(clock=clock)
        return among + Branch(rate=(count, *self.queue.times[time].end))


class Group(NamedTuple):
    """Those in an activity who are alike: how many, the leaving of one, and the rate or clock at which one ends."""

    size: str
    leaves: Branch
    ending: Branch
    counter: str

    def cut_short(self) -> Branch:
        return self.leaves + Branch(cut=((self.ending.clock, self.counter),) if self.ending.clock else ())


class Activity:
    """A time that up to `most` are in at once, with a counter for each phase."""

    def __init__(self, layout: Layout, time: str, name: str, most: str, suffix: str = "") -> None:
        self.time, self.law = time, layout.queue.times[time]
        phases = range(1, len(self.law.end) + 1)
        names = [f"{name}{k}{suffix}" for k in phases] if len(phases) > 1 else [name + suffix]
        self.counters = [layout.variable(name, most, early=time == "service") for name in names]
        self.count = total(self.counters)
        self.clock = layout.wind(time, suffix, running=self.count)
        self.groups = [
            Group(n, Branch(steps={n: -1}), Branch(clock=self.clock) if self.clock else Branch(rate=(n, end)), n)
            for n, end in zip(self.counters, self.law.end, strict=True)
        ]

    def starts(self, count: int = 1) -> Iterator[Branch]:
        return spread(count, self.law.start, self.counters)

    def stages(self, counter: str) -> Iterator[Branch]:
        """The moves from one phase to the others."""
        for other, rate in zip(self.counters, self.law.between[self.counters.index(counter)], strict=True):
            yield Branch(rate=(counter, rate), steps={counter: -1, other: 1})

    def ends(self) -> list[Branch]:
        return [group.leaves + group.ending for group in self.groups]


class Timer:
    """A single time that is never cut short, unless it is a clock. It exists while `running`, and advances if `awake`.

    The phase in which the next time will begin is drawn when the last one ends.
    """

    def __init__(self, layout: Layout, time: str, running: str = "", awake: str = "", suffix: str = "") -> None:
        self.time, self.law = time, layout.queue.times[time]
        self.clock = layout.wind(time, suffix, running=running, paused=awake and f"not ({awake})")
        self.guards = () if self.clock else tuple(filter(None, (running, awake)))
        # The variable's least value is in the first state, so it must be a phase that the time can begin in.
        self.phases = sorted(range(len(self.law.end)), key=lambda k: self.law.start[k] == "0")
        size = len(self.phases)
        self.phase = layout.variable(f"{time}_phase{suffix}", str(size), low=1) if size > 1 else ""

    def _move(self, source: int, target: int, *rate: str) -> Branch:
        if not self.phase:
            return Branch(self.guards, rate, clock=self.clock)
        here, there = self.phases.index(source), self.phases.index(target)
        return Branch((*self.guards, f"{self.phase} == {here + 1}"), rate, {self.phase: there - here})

    def stages(self) -> list[Branch]:
        return [self._move(a, b, self.law.between[a][b]) for a in self.phases for b in self.phases]

    def ends(self) -> list[Branch]:
        return [self._move(a, b, self.law.end[a], self.law.start[b]) for a in self.phases for b in self.phases]

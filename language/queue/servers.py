"""`Pool`: servers that are counted together, by what each is doing."""

from collections.abc import Iterator
from typing import NamedTuple

from orbitq.language.errors import LimitError
from orbitq.language.queue.branch import Branch, only_if, total
from orbitq.language.queue.parts import Queue
from orbitq.language.queue.timing import Activity, Group, Layout

_JOBS = {"service": "n", "second_service": "second", "slow_service": "slow"}
_MOST_APART = 12


class Hold(NamedTuple):
    """The repair of a server that keeps a customer from one of `groups`, and the ways in which its service goes on."""

    groups: list[Group]
    repair: Activity
    onward: list[Branch]


class Pool:
    """`jobs` are the kinds of service. `repair` is that of a server with no customer."""

    def __init__(self, layout: Layout, size: str, suffix: str = "") -> None:
        self.layout, self.size, self.suffix = layout, size, suffix
        times, has = layout.queue.times, layout.queue.features
        self.jobs = {time: Activity(layout, time, name, size, suffix) for time, name in _JOBS.items() if time in times}
        self.holds = self._holds(has.get("breakdowns", ""))
        is_left_empty = "breakdowns" in has and (not self.holds or "breakdowns.idle" in has)
        self.repair = Activity(layout, "repair", "f", size, suffix) if is_left_empty else None
        self.outgoing = Activity(layout, "outgoing", "o", size, suffix) if "outgoing" in has else None
        is_absent = "vacations" in has and "slow_service" not in times
        self.vacation = Activity(layout, "vacation", "away", size, suffix) if is_absent else None

        held = [hold.repair for hold in self.holds]
        self.others = [activity for activity in (*held, self.repair, self.outgoing, self.vacation) if activity]
        self.busy = _counters(*self.jobs.values())
        self.customers = self.busy + _counters(*held)
        self.down = _counters(*held, self.repair)
        self.away = _counters(self.vacation)
        self.taken = self.busy + _counters(*self.others)
        self.idle = f"({size} - ({total(self.taken)}))"

    def _holds(self, fate: str) -> list[Hold]:
        """A service that resumes must remember its phase, and one that is repeated only its kind."""
        kinds = []
        for job in self.jobs.values():
            if fate == "resume":
                kinds += [([group], [Branch(steps={group.counter: 1})]) for group in job.groups]
            elif fate == "repeat":
                kinds.append((job.groups, list(job.starts())))
        holds, is_sole = [], len(kinds) == 1 and "breakdowns.idle" not in self.layout.queue.features
        for groups, onward in kinds:
            first = groups[0]
            repair = Activity(self.layout, "repair", "f", self.size, self.suffix if is_sole else f"_{first.counter}")
            holds.append(Hold(groups, repair, onward))
            if fate == "resume" and first.ending.clock:
                timers = {"running": f"{first.counter} + {repair.count}", "paused": f"{repair.count} > 0"}
                self.layout.clocks[first.ending.clock] |= timers
        return holds

    def groups(self) -> list[Group]:
        return [group for job in self.jobs.values() for group in job.groups]

    def speed_ups(self, before: Branch) -> Iterator[Branch]:
        """The slow services that are left after `before` begin again as ordinary ones."""
        slow, starts = self.jobs["slow_service"], list(self.jobs["service"].starts())
        if len(starts) == 1:
            emptied = [(name, -1, before.after([name])) for name in slow.counters]
            filled = [(name, 1, before.after(slow.counters)) for name in starts[0].steps]
            yield Branch(shifts=(*emptied, *filled))
            return
        yield only_if(f"{before.after(slow.counters)} == 0")
        for group in slow.groups:
            yield from (only_if(f"{before.after([group.counter])} > 0") + group.leaves + start for start in starts)


def pools(layout: Layout) -> list[Pool]:
    """One pool of all the servers, unless counts cannot tell which time belongs to which server."""
    queue = layout.queue
    if not (reason := _reason_to_part(queue)):
        return [Pool(layout, queue.servers)]
    count = fixed_servers(queue, reason)
    return [Pool(layout, "1", f"_{k + 1}" if count > 1 else "") for k in range(count)]


def _reason_to_part(queue: Queue) -> str:
    if "failure" in queue.times and not queue.is_memoryless("failure"):
        return "a law of the time to failure"
    if queue.features.get("breakdowns") == "resume" and queue.clocks.keys() & _JOBS.keys():
        return "a resumed service that is timed by a clock"
    if "slow_service" in queue.times and sum(share != "0" for share in queue.times["service"].start) > 1:
        return "working vacations and a service that can begin in several phases"
    return ""


def fixed_servers(queue: Queue, reason: str) -> int:
    """The number of servers, where the transitions are written for that number alone."""
    count = queue.namer.default(queue.servers, "servers")
    if not isinstance(count, int) or not 1 <= count <= _MOST_APART:
        cause = f"with {reason}, the servers must be a whole number from 1 to {_MOST_APART}"
        raise LimitError(f"{queue.namer.place}.servers", cause, "Change their number.")
    cause = f"with {reason}, only the file can change the number of servers from {count}"
    queue.namer.require(f"{queue.servers} == {count}", "servers", cause)
    return count


def _counters(*activities: Activity | None) -> list[str]:
    return [counter for activity in activities if activity for counter in activity.counters]

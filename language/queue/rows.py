"""The transitions as they are added, and the tables of transitions and measures that they make."""

from collections import Counter
from typing import NamedTuple

from orbitq.language.errors import LimitError
from orbitq.language.kinds import Toml
from orbitq.language.queue.branch import Branch, spread, total
from orbitq.language.queue.choices import Choices
from orbitq.language.queue.parts import Queue, product

MOST_TRANSITIONS = 2_000


class Row(NamedTuple):
    """A transition of the kind `name`, in which `offered` customers arrive."""

    name: str
    branch: Branch
    offered: int


class Rows(Choices):
    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self.rows: list[Row] = []

    def add(self, name: str, branch: Branch, offered: int = 0) -> None:
        if "0" in branch.rate:
            return
        if self.r and self.restarted(branch) == ["service"]:
            branch += Branch(steps={self.r: 1})
        # The sources of those who leave begin the time to their next calls.
        law, leaving = self.queue.arrival_stages, offered - self.growth(branch)
        for returned in spread(leaving, law.start, self.thinking) if law and self.thinking else [Branch()]:
            self.rows.append(Row(name, branch + returned, offered))
        if len(self.rows) > MOST_TRANSITIONS:
            cause = f"the parts make more than {MOST_TRANSITIONS:,} transitions"
            raise LimitError(self.queue.namer.place, cause, "Use smaller batches or fewer phases.")

    @staticmethod
    def restarted(branch: Branch) -> list[str]:
        """A clock drops a timer only when its count falls, so one that passes to another customer must restart."""
        return [clock for clock, counter in branch.cut if branch.steps[counter] == 0]

    def labels(self) -> list[str]:
        totals, seen = Counter(row.name for row in self.rows), Counter[str]()
        labels = []
        for name, *_ in self.rows:
            seen[name] += 1
            labels.append(f"{name}{seen[name]}" if totals[name] > 1 else name)
        return labels

    def transitions(self) -> dict[str, dict[str, Toml]]:
        return {label: self._entry(row) for label, row in zip(self.labels(), self.rows, strict=True)}

    def _entry(self, row: Row) -> dict[str, Toml]:
        branch, rate = row.branch, product(*row.branch.rate)
        entry: dict[str, Toml] = {"when": " and ".join(branch.when)} if branch.when else {}
        entry |= {"clock": branch.clock} if branch.clock else {"rate": rate}
        if branch.clock and rate != "1":
            entry["probability"] = rate
        entry["then"] = ", ".join(self._updates(row)) or f"{self.i} += 0"
        if not self.r and (clocks := self.restarted(branch)):
            entry["restart"] = clocks[0]
        return entry

    def _updates(self, row: Row) -> list[str]:
        branch = row.branch
        changes = {name: (step, str(abs(step))) for name, step in branch.steps.items() if step}
        for name, sign, amount in branch.shifts:
            step = sign * branch.steps.get(name, 0)
            changes[name] = sign, f"{amount} {'+' if step > 0 else '-'} {abs(step)}" if step else amount
        updates = [f"{name} {'+=' if sign > 0 else '-='} {amount}" for name, (sign, amount) in changes.items()]
        # The first state is on and empty, and the sources must not run through their phases in it.
        if self.s and (self.growth(branch) < 0 or (self.thinking and row.name == "switch")):
            updates.append(self.switch_off(branch))
        return updates

    def _flow(self, counts: list[int]) -> str:
        pairs = zip(self.labels(), counts, strict=True)
        return " + ".join(product(str(count), f"rate({label})") for label, count in pairs if count) or "0"

    def _share(self, counters: list[str]) -> str:
        """The share of its time that a server is counted in these."""
        return f"E({total(counters)})" + ("" if self.queue.servers == "1" else f" / {self.queue.servers}")

    def measures(self) -> dict[str, str]:
        rows = self.rows
        offered, lost = self._flow([row.offered for row in rows]), self._flow([row.branch.lost for row in rows])
        full = f"{self.taken} == {self.queue.servers}" + (f" or {self.s} > 0" if self.s else "")
        measures = {
            "blocking": f"P({full})",
            "busy": f"E({self.busy})",
            "throughput": self._flow([int(row.name == "service") for row in rows]),
            "wait": f"E({self.i}) / ({offered})",
        }
        if lost != "0":
            measures["loss"] = f"({lost}) / ({offered})"
        if self.working:
            measures["vacation"] = f"E({self.working.count})"
        elif "vacations" in self.has:
            measures["vacation"] = self._share([counter for pool in self.pools for counter in pool.away])
        if "breakdowns" in self.has and not self.queue.is_basic:
            measures["down"] = self._share([counter for pool in self.pools for counter in pool.down])
        if self.k:
            measures |= {"stock": f"E({self.k})", "stockout": f"P({self.k} == 0)"}
            measures["reorders"] = self._flow([int(row.name == "delivery") for row in rows])
        if (unstocked := self._flow([row.offered * (row.name == "lost_sale") for row in rows])) != "0":
            measures["lost_sales"] = f"({unstocked}) / ({offered})"
        return {name: text for name, text in measures.items() if len(text) < 9_000}

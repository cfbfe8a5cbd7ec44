"""`Queue`: the parts of a `[queue]` table. Rates and sizes are text in the expression language."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from orbitq.language.expressions.tree import Node, substitute
from orbitq.language.kinds import Toml
from orbitq.language.laws.law import Law, Passage
from orbitq.language.queue.naming import Namer


class Event(NamedTuple):
    """A move of the arrival process between its states that brings `size` customers, perhaps none."""

    source: int
    target: int
    size: int
    rate: str


@dataclass
class Queue:
    """`times` has the phases of each time. One that is in `clocks` has a single phase, which its clock ends."""

    namer: Namer
    is_basic: bool = True
    """Whether only arrivals, service and retrials have laws, with no symbol, and no feature has options.

    Saved sweeps and users' measures rest on the exact tables of such a queue, so those must not change.
    """
    servers: str = "1"
    events: list[Event] = field(default_factory=list)
    arrival_stages: Passage | None = None
    """The law of the times between arrivals, if it is of phase type."""
    times: dict[str, Passage] = field(default_factory=dict)
    laws: dict[str, Law] = field(default_factory=dict)
    clocks: dict[str, dict[str, Toml]] = field(default_factory=dict)
    arrival_rate: str | None = None
    retrial_rate: str | None = None
    constant_rate: str | None = None
    features: dict[str, str] = field(default_factory=dict)
    """The size, probability or policy of each feature that the queue has, and of each of its options."""
    moments: list[str] = field(default_factory=list)
    """The parameters that hold the moments of a general service law."""
    given_moments: int = 0
    standard_measures: dict[str, str] = field(default_factory=dict)
    infinite_moments: list[str] = field(default_factory=list)
    has_moments: bool = True
    """Whether a general service law may have more than two moments. With classes, it is as any other time."""
    classes: dict[str, "Queue"] = field(default_factory=dict)
    """The parts of each class, by name and in order of priority. This queue then has only those of the servers."""

    @property
    def is_poisson(self) -> bool:
        return "arrivals" not in self.clocks and [event[:3] for event in self.events] == [(0, 0, 1)]

    def is_mg1(self, values: Mapping[str, Node]) -> bool:
        """Whether this is the plain M/G/1 retrial queue, whatever its service law."""
        plain = self.is_poisson and not self.features and not self.constant_rate and bool(self.retrial_rate)
        named = self.events[:1] == [Event(0, 0, 1, self.arrival_rate or "")]
        return plain and named and substitute(self.node(self.servers), values) == 1

    def is_memoryless(self, time: str) -> bool:
        return time not in self.clocks and len(self.times[time].end) == 1

    def node(self, text: str) -> Node:
        return self.namer.node(text, "queue")


def product(*factors: str) -> str:
    return "0" if "0" in factors else " * ".join(factor for factor in factors if factor != "1") or "1"

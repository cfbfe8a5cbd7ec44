"""Read a `[queue]` table into its parts. Rates and sizes are text in the expression language."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from orbitq.language.errors import ModelError
from orbitq.language.expressions.spelling import spelled
from orbitq.language.expressions.tree import Node, names, substitute
from orbitq.language.expressions.values import brief, check_keys, is_endless, is_infinite
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.laws import check_shapes, law_name, written_law
from orbitq.language.laws.law import LAWS, Law, Passage
from orbitq.language.laws.rounding import is_balanced
from orbitq.language.queue.naming import Namer

MOMENTS = 12
"""A general law has the parameters beta1 to this one; `GeneralService` continues the sequence."""

_STREAMS = {
    "poisson": {"rate": 0},
    "batch": {"rate": 0, "sizes": 1},
    "mmpp": {"rate": 0, "intensities": 1, "generator": 2},
    "map": {"rate": 0, "d0": 2, "d1": 2},
    "bmap": {"rate": 0, "d0": 2, "d1": 2},
}
_SIZES = {"orbit_size": "K", "waiting_room": "W", "guard_channels": "G", "sources": "S"}
_RATES = {"impatience": "gamma", "setup": "theta", "negative": "delta"}
_PROBABILITIES = {"balking": "b", "give_up": "h", "feedback": "p"}
_TABLES = {"breakdowns": {"rate": "alpha", "repair": "beta"}, "outgoing": {"rate": "omega", "service": "nu"}}
_KEYS = ("arrivals", "service", "servers", "retrial", "collisions", *_SIZES, *_RATES, *_PROBABILITIES, *_TABLES)


class Event(NamedTuple):
    """A move of the arrival process between its states that brings `size` customers, perhaps none."""

    source: int
    target: int
    size: int
    rate: str


@dataclass
class Queue:
    """`clocks` has the tables of the laws that are not of phase type; for those, rates are probabilities."""

    namer: Namer
    servers: str = "1"
    events: list[Event] = field(default_factory=list)
    stages: Passage = field(default_factory=lambda: Passage(["1"], [["0"]], ["1"]))
    arrival_stages: Passage | None = None
    """The law of the times between arrivals, if it is of phase type."""
    laws: dict[str, Law] = field(default_factory=dict)
    clocks: dict[str, dict[str, Toml]] = field(default_factory=dict)
    arrival_rate: str | None = None
    retrial_rate: str | None = None
    constant_rate: str | None = None
    features: dict[str, str] = field(default_factory=dict)
    moments: list[str] = field(default_factory=list)
    """The parameters that hold the moments of a general service law."""
    given_moments: int = 0
    standard_measures: dict[str, str] = field(default_factory=dict)
    infinite_moments: list[str] = field(default_factory=list)

    @property
    def is_poisson(self) -> bool:
        return "arrivals" not in self.clocks and [event[:3] for event in self.events] == [(0, 0, 1)]

    def is_mg1(self, values: Mapping[str, Node]) -> bool:
        """Whether this is the plain M/G/1 retrial queue, whatever its service law."""
        plain = self.is_poisson and not self.features and not self.constant_rate and bool(self.retrial_rate)
        named = self.events[:1] == [Event(0, 0, 1, self.arrival_rate or "")]
        return plain and named and substitute(self.node(self.servers), values) == 1

    def node(self, text: str) -> Node:
        return self.namer.node(text, "queue")


def read_queue(table: TomlTable, parameters: TomlTable, place: str) -> Queue:
    check_keys(table, _KEYS, place)
    namer = Namer(parameters, place)
    queue = Queue(namer)

    def part(key: str, customary: str, example: str) -> Toml:
        if key not in table and not spelled(customary, parameters):
            raise ModelError(place, f"{key!r} is missing", f"Add it, as in {key} = {example}.")
        return table.get(key, spelled(customary, parameters))

    _arrivals(queue, part("arrivals", "lambda", "0.5"))
    _service(queue, part("service", "mu", "1"))
    _retrial(queue, part("retrial", "sigma", "0.2"))
    if "servers" in table or "N" in parameters:
        queue.servers = namer.scalar(table.get("servers", "N"), "N", "servers")
        namer.require(f"{queue.servers} >= 1", "servers", "there must be a server")
    for key, name in {**_SIZES, **_RATES, **_PROBABILITIES}.items():
        if key in table and not (key == "orbit_size" and is_endless(table[key], parameters)):
            value = _plain_rate(table[key], f"{place}.{key}") if key in _RATES else table[key]
            queue.features[key] = text = namer.scalar(value, name, key)
            namer.require(f"{text} >= 0", key, f"{key} is negative")
            if key in _PROBABILITIES:
                namer.require(f"{text} <= 1", key, f"{key} is a probability, and is above 1")
    for key, fields in _TABLES.items():
        if key in table:
            if not isinstance(entry := table[key], Mapping):
                remedy = "Write { name = value, ... }."
                raise ModelError(f"{place}.{key}", f"expected a table, found {brief(entry)}", remedy)
            check_shapes(entry, dict.fromkeys(fields, 0), f"{place}.{key}")
            for inner, name in fields.items():
                path = f"{key}.{inner}"
                queue.features[path] = namer.scalar(_plain_rate(entry[inner], f"{place}.{path}"), name, path)
    if not isinstance(table.get("collisions", False), bool):
        raise ModelError(f"{place}.collisions", f"found {brief(table['collisions'])}", "Write true or false.")
    if table.get("collisions"):
        queue.features["collisions"] = "1"
    return queue


def _plain_rate(value: Toml, place: str) -> Toml:
    """The rate of a time that can only be exponential."""
    if not isinstance(value, Mapping):
        return value
    if law_name(value, place) != "exponential":
        remedy = "Give a rate. For another law, print the model with `orbitq expand` and add a clock."
        raise ModelError(place, "this time is exponential: only arrivals, service and retrial take a law", remedy)
    return written_law(value, place)["rate"]


def _timing(queue: Queue, key: str, table: dict[str, Toml], rate: str, *, clock: bool = False) -> Passage | None:
    """Read a law. It gives stages if it is of phase type, and otherwise becomes a clock."""
    offset = table.pop("offset", None) if key != "service" else None
    queue.laws[key], named = queue.namer.law(table, rate, key)
    stages = None if clock else queue.laws[key].stages(named)
    if stages is None:
        queue.clocks[key] = named if offset is None else named | {"offset": offset}
    return stages


def _arrivals(queue: Queue, value: Toml) -> None:
    namer, place = queue.namer, f"{queue.namer.place}.arrivals"
    table = dict(value) if isinstance(value, Mapping) else {"law": "poisson", "rate": value}
    name = law_name(table, place, [*_STREAMS, *LAWS])
    if name in LAWS:
        queue.arrival_stages = stages = _timing(queue, "arrivals", table, "lambda")
        queue.events = [Event(0, 0, 1, "1")] if stages is None else _renewal(stages)
        rate = queue.laws["arrivals"].fields.get("rate")
        if isinstance(rate, str):
            queue.arrival_rate = rate
        else:
            queue.arrival_rate = spelled("lambda", names(*queue.laws["arrivals"].nodes()))
        return
    del table["law"]
    if name not in ("poisson", "batch"):
        table.setdefault("rate", 1)
    matrices = [f"d{size}" for size in range(2, 21) if name == "bmap" and f"d{size}" in table]
    check_shapes(table, _STREAMS[name] | dict.fromkeys(matrices, 2), place)
    queue.arrival_rate = rate = namer.scalar(table["rate"], "lambda", "arrivals.rate", own_name=True)
    if name in ("poisson", "batch"):
        shares = namer.probabilities(table.get("sizes", [1]), "c", "arrivals.sizes")
        queue.events = [Event(0, 0, k + 1, product(share, rate)) for k, share in enumerate(shares)]
    else:
        if name == "mmpp":
            size = range(len(table["intensities"]))
            rows = {"generator": table["generator"]}
            bringing = {1: [["0"] * len(size) for _ in size]}
            for k in size:
                bringing[1][k][k] = namer.entry(table["intensities"][k], f"l{k + 1}", "arrivals.intensities")
        else:
            rows = {key: table[key] for key in ("d0", "d1", *matrices)}
            sizes = {int(key[1:]): key for key in ("d1", *matrices)}
            bringing = {n: namer.matrix(rows[d], f"{d}_", f"arrivals.{d}", diagonal=True) for n, d in sizes.items()}
        key, quiet = next(iter(rows.items()))
        for k in range(len(quiet)):
            numbers = [namer.number(entry, f"arrivals.{key}") for matrix in rows.values() for entry in matrix[k]]
            if None not in numbers and not is_balanced([number or 0 for number in numbers]):
                cause = f"row {k + 1} of {' + '.join(rows)} does not sum to 0"
                raise ModelError(place, cause, "Set its diagonal entry to minus the sum of the others.")
        bringing[0] = namer.matrix(quiet, "q", f"arrivals.{key}", diagonal=False)
        queue.events = [
            Event(a, b, size, product(rate, text) if size else text)
            for size, matrix in bringing.items()
            for a, row in enumerate(matrix)
            for b, text in enumerate(row)
        ]
    queue.events = [event for event in queue.events if event.rate != "0"]


def _renewal(stages: Passage) -> list[Event]:
    size = range(len(stages.end))
    events = [Event(a, b, 1, product(stages.end[a], stages.start[b])) for a in size for b in size]
    events += [Event(a, b, 0, stages.between[a][b]) for a in size for b in size]
    return [event for event in events if event.rate != "0"]


def _service(queue: Queue, value: Toml) -> None:
    table = dict(value) if isinstance(value, Mapping) else {"law": "exponential", "rate": value}
    if len(table) == 1 and law_name(table, f"{queue.namer.place}.service") == "general":
        parameters = queue.namer.parameters
        queue.moments = [f"beta{k}" for k in range(1, MOMENTS + 1)]
        queue.given_moments = next((k for k, name in enumerate(queue.moments) if name not in parameters), MOMENTS)
        if queue.given_moments < 2:
            remedy = "Give at least beta1 and beta2 under [parameters]."
            raise ModelError(f"{queue.namer.place}.service", "a general law needs its moments", remedy)
        queue.infinite_moments = [name for name in queue.moments[1:] if is_infinite(parameters.get(name))]
        for name in queue.infinite_moments:
            del parameters[name]
        parameters.setdefault("beta2", "2 * beta1^2")
        for k in range(2, MOMENTS):
            parameters.setdefault(f"beta{k + 1}", f"beta{k} * ({k} * beta2 / beta1 - {k - 1} * beta1)")
        table |= {"mean": "beta1", "second_moment": "beta2"}
    queue.stages = _timing(queue, "service", table, "mu") or queue.stages


def _retrial(queue: Queue, value: Toml) -> None:
    namer = queue.namer
    table = dict(value) if isinstance(value, Mapping) else {"rate": value}
    if "law" in table:
        _timing(queue, "retrial", table, "sigma", clock=True)
        return
    check_keys(table, ("rate", "constant", "law"), f"{namer.place}.retrial")
    if not table:
        raise ModelError(f"{namer.place}.retrial", "the table is empty", "Give rate, constant or both.")
    if "rate" in table:
        queue.retrial_rate = namer.scalar(table["rate"], "sigma", "retrial.rate", own_name=True)
    if "constant" in table:
        name = "sigma0" if "rate" in table else "sigma"
        queue.constant_rate = namer.scalar(table["constant"], name, "retrial.constant")


def product(*factors: str) -> str:
    return "0" if "0" in factors else " * ".join(factor for factor in factors if factor != "1") or "1"

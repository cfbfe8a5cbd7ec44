"""Named laws of a duration: their fields, their domain, and their phase-type form where they have one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from orbitq.language.errors import LimitError, ModelError, suggest
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.tree import Node, apply, names, substitute
from orbitq.language.expressions.values import brief, check_keys, parse_value

MAX_STAGES = 100

FIELDS = {
    "deterministic": {"time": 0},
    "exponential": {"rate": 0},
    "erlang": {"stages": 0, "rate": 0},
    "hyperexponential": {"probabilities": 1, "rates": 1},
    "phase_type": {"probabilities": 1, "generator": 2},
    "gamma": {"shape": 0, "rate": 0},
    "uniform": {"low": 0, "high": 0},
    "lognormal": {"log_mean": 0, "log_sd": 0},
    "pareto": {"shape": 0, "scale": 0},
    "general": {"mean": 0, "second_moment": 0},
}
"""Each law's fields, with 0 for a number, 1 for a list and 2 for a square matrix."""
PHASE_TYPES = ("exponential", "erlang", "hyperexponential", "phase_type")


class Requirement(NamedTuple):
    """A condition on the parameters, and what to say where it fails."""

    condition: Node
    place: str
    cause: str


@dataclass(frozen=True)
class Law:
    """A `general` law is known by its moments. Where a whole law is needed, it is the gamma law of the first two."""

    name: str
    fields: dict[str, Any]
    place: str

    def __getitem__(self, field: str) -> Any:
        return self.fields[field]

    def nodes(self) -> Iterator[Node]:
        for field, depth in FIELDS[self.name].items():
            yield from flattened(self[field], depth)

    def at(self, values: Mapping[str, Node]) -> "Law":
        """The law with values put in; a general one becomes a gamma or a deterministic law."""
        depths = FIELDS[self.name]
        fields = {f: mapped(lambda n: substitute(n, values), self[f], depths[f]) for f in depths}
        if self.name != "general" or names(*fields.values()):
            return Law(self.name, fields, self.place)
        mean, second = fields.values()
        variance = apply("+", second, apply("*", -1, mean, mean))
        if variance == 0:
            return Law("deterministic", {"time": mean}, self.place)
        rate = apply("*", mean, apply("^", variance, -1))
        return Law("gamma", {"shape": apply("*", mean, rate), "rate": rate}, self.place)

    def requirements(self) -> list[Requirement]:
        def need(op: str, left: Node, right: Node, cause: str) -> Requirement:
            return Requirement(apply(op, left, right), self.place, f"in the {self.name} law {cause}")

        found = [
            need(">", node, 0, f"{field} must be positive")
            for field in self.fields.keys() & {"time", "rate", "rates", "shape", "scale", "log_sd", "mean"}
            for node in flattened(self[field], FIELDS[self.name][field])
        ]
        if "probabilities" in self.fields:
            found += probability_requirements(self["probabilities"], self.place)
        if self.name == "uniform":
            found += [need(">=", self["low"], 0, "low is negative")]
            found += [need("<", self["low"], self["high"], "low must be below high")]
        if self.name == "general":
            square = apply("^", self["mean"], 2)
            found += [need(">=", self["second_moment"], square, "the second moment is below the squared mean")]
        for k, row in enumerate(self.fields.get("generator", ())):
            found += [need(">=", rate, 0, "a rate is negative") for j, rate in enumerate(row) if j != k]
            found += [need("<=", apply("+", *row), 0, f"row {k + 1} of the generator has a positive sum")]
            found += [need("<", row[k], 0, f"row {k + 1} of the generator has no way out")]
        return found

    def phase_type(self) -> tuple[list[Node], list[list[Node]]]:
        """The starting probabilities and the generator."""
        if self.name == "phase_type":
            return self["probabilities"], self["generator"]
        size = len(self["rates"]) if self.name == "hyperexponential" else self.fields.get("stages", 1)
        rates = self.fields.get("rates") or [self["rate"]] * size
        generator: list[list[Node]] = [[0] * size for _ in rates]
        for k, rate in enumerate(rates):
            generator[k][k] = apply("*", -1, rate)
            if self.name == "erlang" and k + 1 < size:
                generator[k][k + 1] = rate
        first: list[Node] = [int(k == 0) for k in range(size)]
        return self.fields.get("probabilities", first), generator


def probability_requirements(nodes: list[Node], place: str) -> list[Requirement]:
    found = [Requirement(apply(">=", node, 0), place, "a probability is negative") for node in nodes]
    return [*found, Requirement(apply("==", apply("+", *nodes), 1), place, "the probabilities must sum to 1")]


def flattened(value: Any, depth: int) -> list[Any]:
    return [value] if depth == 0 else [item for part in value for item in flattened(part, depth - 1)]


def mapped(function: Any, value: Any, depth: int) -> Any:
    return function(value) if depth == 0 else [mapped(function, part, depth - 1) for part in value]


def check_shapes(table: Mapping[str, Any], depths: Mapping[str, int], place: str) -> None:
    """Every field must be there, and its lists and square matrices must all have one size."""
    check_keys(table, depths, place)
    sizes = set()
    for field, depth in depths.items():
        if field not in table:
            raise ModelError(place, f"{field!r} is missing", f"Give {', '.join(depths)}.")
        for level in range(depth):
            for part in flattened(table[field], level):
                if not isinstance(part, list | tuple) or not part:
                    wanted = "a list" if depth == 1 else "a list of rows"
                    raise ModelError(f"{place}.{field}", f"expected {wanted}, found {brief(part)}", "Use [ ].")
                sizes.add(len(part))
    if len(sizes) > 1:
        raise ModelError(place, f"the lists and rows have different lengths, {sorted(sizes)}", "Make them equal.")
    if max(sizes, default=0) > MAX_STAGES:
        raise LimitError(place, f"there are more than {MAX_STAGES} phases", "Use fewer.")


def law_name(table: Mapping[str, Any], place: str, known: Any = FIELDS) -> str:
    name = table.get("law")
    if not isinstance(name, str) or name not in known:
        cause = "'law' is missing" if name is None else f"unknown law {brief(name)}"
        raise ModelError(place, cause, suggest(str(name or ""), known))
    return name


def parse_law(table: Mapping[str, Any], place: str, scope: Scope) -> Law:
    name = law_name(table, place)
    given = {field: value for field, value in table.items() if field != "law"}
    check_shapes(given, FIELDS[name], place)
    fields = {
        field: mapped(lambda value, field=field: parse_value(value, f"{place}.{field}", scope), given[field], depth)
        for field, depth in FIELDS[name].items()
    }
    stages = fields.get("stages", 1)
    if not isinstance(stages, int) or not 1 <= stages <= MAX_STAGES:
        remedy = "Write the number itself; the gamma law takes any shape."
        raise ModelError(f"{place}.stages", f"expected a whole number from 1 to {MAX_STAGES}", remedy)
    return Law(name, fields, place)

"""`Model`: a queue as parameters, state variables and guarded transitions."""

import re
from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

from orbitq.language.clocks import Clock, with_symbols
from orbitq.language.display import Typeset
from orbitq.language.errors import LimitError, ModelError, suggest
from orbitq.language.expressions.parser import Scope, parse, parse_condition, parse_updates
from orbitq.language.expressions.spelling import declared, spelled
from orbitq.language.expressions.tree import Node, TooLargeError, calls, names
from orbitq.language.expressions.values import (
    brief,
    check_keys,
    dependency_order,
    is_endless,
    is_name,
    parse_value,
    plain_value,
)
from orbitq.language.files.as_people_type import position
from orbitq.language.guard import guarded
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.laws import Requirement, parse_law
from orbitq.language.queue.classes.compiler import compile_classes
from orbitq.language.queue.classes.reading import read_classes
from orbitq.language.queue.compiler import compile_queue
from orbitq.language.queue.parts import Queue
from orbitq.language.queue.reading import read_queue

MAX_ENTRIES = 2_000
_CUSTOMARY_LIMITS = {"slow_retrial": ("sigma", "σ"), "heavy_load": ("lambda", "λ")}
_DOTS = re.compile(r"\.{2,3}|…")


class Range(NamedTuple):
    low: Node
    high: Node | None


class Transition(NamedTuple):
    when: Node
    rate: Node
    then: dict[str, Node]


class Model(Typeset):
    """A retrial queue. The arguments are the keys and tables of a model file.

    >>> model = Model(
    ...     parameters={"lambda": 0.5, "mu": 1, "sigma": 1},
    ...     state={"i": "0..", "n": "0..1"},
    ...     transitions={
    ...         "arrival": {"when": "n == 0", "rate": "lambda", "then": "n = 1"},
    ...         "blocked": {"when": "n == 1", "rate": "lambda", "then": "i += 1"},
    ...         "retrial": {"when": "n == 0", "rate": "i * sigma", "then": "n = 1, i -= 1"},
    ...         "service": {"rate": "n * mu", "then": "n -= 1"},
    ...     },
    ... )
    >>> model.orbit
    'i'

    `source` names the model in error messages, and its stem names the generated module.
    """

    @guarded
    def __init__(
        self,
        *,
        state: Mapping[str, str] | None = None,
        transitions: Mapping[str, TomlTable] | None = None,
        queue: TomlTable | None = None,
        clocks: Mapping[str, TomlTable] | None = None,
        parameters: TomlTable | None = None,
        measures: Mapping[str, str] | None = None,
        limits: Mapping[str, str] | None = None,
        name: str | None = None,
        orbit: str | None = None,
        description: str = "",
        descriptions: Mapping[str, str] | None = None,
        source: str = "model",
        _positions: Mapping[str, str] | None = None,
    ) -> None:
        self.source, self._positions = source, _positions or {}
        self.name = source if name is None else self._text(name, "name")
        parameters, queue, clocks, transitions = map(plain_value, (parameters, queue, clocks, transitions))
        parameters = self._table(parameters, "parameters", identifiers=True)
        self.requirements: list[Requirement] = []
        self.queue: Queue | None = None
        made: TomlTable = {}
        if queue is not None:
            has_classes = isinstance(queue, Mapping) and "classes" in queue
            read, compiled = (read_classes, compile_classes) if has_classes else (read_queue, compile_queue)
            if state or transitions or clocks or (orbit and not has_classes):
                remedy = "Drop one. `orbitq expand` prints a [queue] as transitions that you can edit."
                raise ModelError(self.place("queue"), "the model also has a state or transitions", remedy)
            try:
                self.queue = read(self._table(queue, "queue"), parameters, self.place("queue"))
            except TooLargeError as error:
                raise LimitError(self.place("queue"), str(error), "Use smaller numbers.") from None
            made = compiled(self.queue)
            parameters, state, transitions = made["parameters"], made["state"], made["transitions"]
            clocks, orbit = made["clocks"], orbit or made["orbit"]
            measures = made["measures"] | self._table(measures, "measures")
            limits = made["limits"] | self._table(limits, "limits")
            self.requirements += self.queue.namer.requirements
        self.document: dict[str, Toml] = {"name": self.name, "orbit": orbit, "parameters": parameters, "state": state}
        self.document |= {"clocks": clocks, "transitions": transitions, "measures": measures, "limits": limits}
        state = self._table(state, "state", identifiers=True, required=True)
        if clash := min(state.keys() & parameters.keys(), default=None):
            raise ModelError(self.place(f"state.{clash}"), f"{clash!r} is a parameter too", "Rename one.")

        constants = Scope(parameters)
        self.defaults = {
            key: parse_value(value, self.place(f"parameters.{key}"), constants) for key, value in parameters.items()
        }
        dependency_order(self.defaults, self.place("parameters"))
        self.ranges = {key: self._range(text, f"state.{key}", constants) for key, text in state.items()}
        self.open_ended = tuple(key for key, bounds in self.ranges.items() if bounds.high is None)
        self.orbit = self._orbit(orbit)
        timers = {key: self._clock(entry, key) for key, entry in self._table(clocks, "clocks").items()}
        places = {key: self.place("queue" if self.queue else f"clocks.{key}.symbol") for key in timers}
        self.clocks = with_symbols(timers, [*self.defaults, *self.ranges], places)
        self.laws = [clock.law for clock in self.clocks.values()]
        transitions = self._table(transitions, "transitions", required=True)
        self.transitions = {key: self._transition(entry, key) for key, entry in transitions.items()}
        self.measures = self._measures(self._table(measures, "measures"))
        self.limits = self._limits(self._table(limits, "limits"))
        self.large_system = self.limits.pop("large_system", None)
        """The size that grows. The limits that remain move a rate."""
        self.description = " ".join(filter(None, (self._text(description, "description"), made.get("description"))))
        meanings = made.get("descriptions", {}) | self._table(descriptions, "descriptions")
        check_keys(
            meanings, [*self.defaults, *self.ranges, *self.transitions, *self.measures], self.place("descriptions")
        )
        self.descriptions = {key: self._text(words, f"descriptions.{key}") for key, words in meanings.items()}

    def __repr__(self) -> str:
        return f"<Model {self.name!r}>"

    @guarded
    def with_measures(self, measures: Mapping[str, str]) -> "Model":
        """A copy with more measures."""
        other = copy(self)
        table = {**(self.document["measures"] or {}), **measures}
        other.document = {**self.document, "measures": table}
        added = {name: node for name, node in self._measures(table).items() if name in measures}
        other.measures = self.measures | added
        return other

    def with_defaults(self, defaults: Mapping[str, Node]) -> "Model":
        other = copy(self)
        other.defaults = {**self.defaults, **defaults}
        return other

    def place(self, key: str) -> str:
        """Where `key` is, for an error message."""
        return f"{self.source}{position(self._positions, key)}: {key if key.isprintable() else repr(key)}"

    def _text(self, value: Toml, key: str) -> str:
        if not isinstance(value, str):
            raise ModelError(self.place(key), f"expected text, found {brief(value)}", "Put it in quotes.")
        return value

    def _table(self, table: Toml, key: str, *, identifiers: bool = False, required: bool = False) -> dict[str, Toml]:
        place = self.place(key)
        if table is not None and not isinstance(table, Mapping):
            remedy = "Write it as a table of `name = value` entries."
            raise ModelError(place, f"expected a table, found {brief(table)}", remedy)
        if required and not table:
            raise ModelError(place, "the table is missing or empty", f"Add entries under [{key}].")
        entries = dict(table or {})
        if len(entries) > MAX_ENTRIES:
            cause = f"{len(entries):,} entries are past the limit of {MAX_ENTRIES:,}"
            raise LimitError(place, cause, "Merge entries by using state variables in them.")
        for name in entries:
            self._text(name, key)
        return self._declared(entries, place) if identifiers else entries

    @staticmethod
    def _declared(entries: TomlTable, place: str) -> dict[str, Toml]:
        table = {}
        for written, value in entries.items():
            name = declared(written)
            if not is_name(name):
                remedy = "Use letters, digits and '_', with no digit first; and, or, not are reserved."
                raise ModelError(place, f"{written!r} is not a valid name", remedy)
            if name in table:
                raise ModelError(place, f"{name!r} is declared twice, in two spellings", "Rename one.")
            table[name] = value
        return table

    def _range(self, text: Toml, key: str, scope: Scope) -> Range:
        place = self.place(key)
        if not isinstance(text, str) or len(_DOTS.findall(text)) != 1 or "...." in text:
            remedy = 'Write "0..N", or "0.." for no upper end.'
            raise ModelError(place, f"expected a range, found {brief(text)}", remedy)
        low, high = _DOTS.split(text)
        is_open = not high.strip() or is_endless(high, scope.names)
        return Range(parse(low, place, scope), None if is_open else parse(high, place, scope))

    def _orbit(self, orbit: str | None) -> str:
        place = self.place("orbit")
        if orbit is None:
            if not self.open_ended:
                remedy = 'Name the orbit at the top of the file, before any table: orbit = "i".'
                raise ModelError(place, "no state variable is open-ended", remedy)
            return self.open_ended[0]
        orbit = spelled(self._text(orbit, "orbit"), self.ranges) or orbit
        if orbit not in self.ranges:
            raise ModelError(place, f"{orbit!r} is not a state variable", suggest(orbit, self.ranges))
        if self.open_ended and orbit not in self.open_ended:
            cause = f"{orbit!r} is bounded, while {self.open_ended[0]!r} is open-ended"
            raise ModelError(place, cause, "Name the open-ended variable, or give it an upper end.")
        return orbit

    def _clock(self, entry: Toml, name: str) -> Clock:
        key = f"clocks.{name}"
        fields, constants = self._table(entry, key), Scope(self.defaults)
        running, offset = fields.pop("running", 1), fields.pop("offset", None)
        paused, symbol = fields.pop("paused", False), self._text(fields.pop("symbol", ""), f"{key}.symbol")
        law = parse_law(fields, self.place(key), constants)
        self.requirements += law.requirements()
        scope = Scope({*self.defaults, *self.ranges})
        count = parse_value(running, self.place(f"{key}.running"), scope)
        first = None if offset is None else parse_value(offset, self.place(f"{key}.offset"), constants)
        pause = self._condition(paused, f"{key}.paused", scope)
        return Clock(law, count, first, [], pause, [], declared(symbol), is_arbitrary=bool(symbol))

    def _condition(self, value: Toml, key: str, scope: Scope) -> Node:
        text = str(int(value)) if isinstance(value, bool) else self._text(value, key)
        return parse_condition(text, self.place(key), scope)

    def _clock_named(self, value: Toml, key: str, place: str) -> Clock:
        if (name := self._text(value, key)) not in self.clocks:
            raise ModelError(place, f"{name!r} is not under [clocks]", suggest(name, self.clocks))
        return self.clocks[name]

    def _transition(self, entry: Toml, name: str) -> Transition:
        key = f"transitions.{name}"
        fields = self._table(entry, key)
        speed = ("clock", "probability") if "clock" in fields else ("rate",)
        check_keys(fields, ("when", *speed, "then", "restart"), self.place(key))
        if "clock" in fields:
            self._clock_named(fields["clock"], f"{key}.clock", self.place(key)).transitions.append(name)
            fields["rate"] = fields.get("probability", 1)
        restart = fields.get("restart", [])
        for clock in restart if isinstance(restart, list | tuple) else [restart]:
            self._clock_named(clock, f"{key}.restart", self.place(f"{key}.restart")).restarts.append(name)
        if restart:
            fields.setdefault("then", f"{self.orbit} += 0")
        for field, example in (("rate", "lambda"), ("then", "n += 1")):
            if field not in fields:
                remedy = f'Add it, as in {field} = "{example}".'
                raise ModelError(self.place(key), f"{field!r} is missing", remedy)
        scope = Scope({*self.defaults, *self.ranges})
        when = self._condition(fields.get("when", True), f"{key}.when", scope)
        rate = parse_value(fields["rate"], self.place(f"{key}.{speed[-1]}"), scope)
        then = parse_updates(self._text(fields["then"], f"{key}.then"), self.place(f"{key}.then"), scope, self.ranges)
        return Transition(when, rate, then)

    def _measures(self, table: dict[str, Toml]) -> dict[str, Node]:
        """A measure may use the others by name, except where a parameter or a state has that name."""
        others = table.keys() - self.defaults.keys() - self.ranges.keys()
        scope = Scope({*self.defaults, *others}, self.ranges, self.transitions)
        measures = {}
        for name, text in table.items():
            place = self.place(f"measures.{name}")
            measures[name] = parse_value(text, place, scope)
            if inner := min(names(*calls(measures[name], "E")) & others, default=None):
                cause = f"the measure {inner!r} stands inside P() or E()"
                raise ModelError(place, cause, "Expand it: a variance is E(i^2) - E(i)^2.")
        dependency_order({name: measures[name] for name in sorted(others)}, self.place("measures"))
        return measures

    def _limits(self, table: dict[str, Toml]) -> dict[str, str]:
        check_keys(table, [*_CUSTOMARY_LIMITS, "large_system"], self.place("limits"))
        for key, name in table.items():
            table[key] = spelled(self._text(name, f"limits.{key}"), self.defaults)
            if table[key] is None:
                cause = f"{name!r} is not a parameter"
                raise ModelError(self.place(f"limits.{key}"), cause, suggest(name, self.defaults))
        customary = {key: name for key, known in _CUSTOMARY_LIMITS.items() for name in known if name in self.defaults}
        for key, known in _CUSTOMARY_LIMITS.items() if len(self.open_ended) > 1 else ():
            if numbered := [name for name in self.defaults if name.rstrip("0123456789_") in known]:
                customary.setdefault(key, numbered[0])
        return customary | table

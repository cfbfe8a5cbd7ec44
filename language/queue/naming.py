"""Turn the numbers in a `[queue]` table into named parameters, so that formulas stay symbolic."""

import re
from collections.abc import Sequence

from orbitq.language.errors import ModelError
from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.tree import Node, Number, names, substitute
from orbitq.language.expressions.values import dependency_order, is_name, parse_value
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.laws import Law, Requirement, parse_law, written_law
from orbitq.language.laws.rounding import exit_rate, summing_to_one


class Namer:
    """Every method returns text in the expression language, bracketed so that it can be a factor."""

    def __init__(self, parameters: TomlTable, place: str) -> None:
        self.parameters, self.place = dict(parameters), place
        self.requirements: list[Requirement] = []
        self.words: set[str] = set()
        """What expressions have said so far. A `mu` that stood for the user's Greek letter must go on doing so."""
        self.symbols: set[str] = set()
        """Those of the laws. Formulas need them, and the names of their moments."""

    def fresh(self, name: str) -> str:
        while name in self.parameters or name in self.words or self._is_of_symbol(name):
            name += "_"
        return name

    def _is_of_symbol(self, name: str) -> bool:
        return any(re.fullmatch(rf"{re.escape(symbol)}([1-9]\d?|_f\d)?", name) for symbol in self.symbols)

    def default(self, text: str, key: str) -> Node:
        """The value of an expression at the parameters' defaults."""
        defaults = {name: parse_value(value, self.place, Scope(self.parameters)) for name, value in self._used(text)}
        values: dict[str, Node] = {}
        for name in dependency_order(defaults, self.place):
            values[name] = substitute(defaults[name], values)
        return substitute(self.node(text, key), values)

    def _used(self, text: str) -> list[tuple[str, Toml]]:
        scope = Scope(self.parameters)
        found = sorted(names(parse_value(text, self.place, scope)))
        for name in found:
            found += sorted(names(parse_value(self.parameters[name], self.place, scope)) - set(found))
        return [(name, self.parameters[name]) for name in found]

    def node(self, value: Toml, key: str) -> Node:
        node = parse_value(value, f"{self.place}.{key}", Scope(self.parameters))
        if isinstance(value, str):
            self.words |= set(re.findall(r"(?<![\w.])[A-Za-z][A-Za-z0-9_]*", value))
        return node

    def number(self, value: Toml, key: str) -> Number | None:
        node = self.node(value, key)
        return node if not names(node) and not isinstance(node, str | tuple) else None

    def define(self, name: str, value: Toml) -> str:
        name = self.fresh(name)
        self.parameters[name] = value
        return name

    def scalar(self, value: Toml, name: str, key: str, *, own_name: bool = False) -> str:
        """A number becomes the parameter `name`. With `own_name`, so does an expression."""
        node = self.node(value, key)
        if isinstance(node, str):
            return node
        return self.define(name, value) if own_name or not names(node) else f"({value})"

    def bounded(self, value: Toml, name: str, key: str, *, is_probability: bool = False) -> str:
        """A scalar that may not be negative."""
        text = self.scalar(value, name, key)
        self.require(f"{text} >= 0", key, f"{key} is negative")
        if is_probability:
            self.require(f"{text} <= 1", key, f"{key} is a probability, and is above 1")
        return text

    def entry(self, value: Toml, name: str, key: str) -> str:
        """An entry of a list or a matrix. A zero stays zero."""
        return "0" if self.number(value, key) == 0 else self.scalar(value, name, key)

    def require(self, text: str, key: str, cause: str) -> None:
        self.requirements.append(Requirement(self.node(text, key), f"{self.place}.{key}", cause))

    def probabilities(self, values: Sequence[Toml], name: str, key: str) -> list[str]:
        """The last that is not zero is written as 1 minus the others."""
        numbers = [self.number(value, key) for value in values]
        if None in numbers:
            texts = [self.entry(value, f"{name}{k + 1}", key) for k, value in enumerate(values)]
            self.require(f"{' + '.join(texts)} == 1", key, "the probabilities must sum to 1")
        elif (shares := summing_to_one([number or 0 for number in numbers])) is None:
            cause = f"the probabilities sum to {vectorised(sum(filter(None, numbers)), {}):.17g}"
            raise ModelError(f"{self.place}.{key}", cause, 'Make the sum 1; write a third as "1/3".')
        else:
            if shares != numbers:
                values = [str(share) for share in shares]
            *first, last = [k for k, number in enumerate(numbers) if number]
            texts = ["0"] * len(values)
            for k in first:
                texts[k] = self.define(f"{name}{k + 1}" if len(first) > 1 else name, values[k])
            texts[last] = f"(1 - {' - '.join(texts[k] for k in first)})" if first else "1"
        for text in texts:
            self.require(f"{text} >= 0", key, "a probability is negative")
        return texts

    def matrix(self, rows: Sequence[Sequence[Toml]], name: str, key: str, *, diagonal: bool) -> list[list[str]]:
        glue = "_" if len(rows) > 9 else ""

        def text(a: int, b: int) -> str:
            return self.entry(rows[a][b], f"{name}{a + 1}{glue}{b + 1}", key) if diagonal or a != b else "0"

        return [[text(a, b) for b in range(len(row))] for a, row in enumerate(rows)]

    def law(self, table: TomlTable, rate: str, prefix: str, key: str) -> tuple[Law, dict[str, Toml]]:
        """A law with its numbers named, and as a table. Its rates are called `rate`; `prefix` starts other names."""
        written = written_law(table, f"{self.place}.{key}")
        named: dict[str, Toml] = {"law": written.name}
        for field, value in written.fields.items():
            inner = f"{key}.{field}"
            if field == "stages":
                named[field] = value
            elif field == "probabilities":
                named[field] = self.probabilities(value, f"{prefix}q", inner)
            elif field == "rates":
                named[field] = [self.scalar(item, f"{rate}{k + 1}", inner) for k, item in enumerate(value)]
            elif field == "generator":
                named[field] = self._sub_generator(value, rate, inner)
            else:
                named[field] = self.scalar(value, rate if field == "rate" else prefix + field, inner)
        law = parse_law(named, written.place, Scope(self.parameters))
        self.requirements += law.requirements()
        return law, named

    def _sub_generator(self, rows: Sequence[Sequence[Toml]], rate: str, key: str) -> list[list[str]]:
        """The rates between phases and the rates of exit are the parameters, and the diagonal follows."""
        matrix = self.matrix(rows, rate, key, diagonal=False)
        for k, row in enumerate(rows):
            numbers = [self.number(value, key) for value in row]
            if None in numbers:
                matrix[k][k] = row[k] if is_name(str(row[k])) else f"({row[k]})"
            else:
                leaving = exit_rate([number or 0 for number in numbers])
                terms = [*matrix[k], self.entry(str(leaving), f"{rate}{k + 1}", key)]
                matrix[k][k] = f"-({' + '.join(term for term in terms if term != '0') or '0'})"
        return matrix

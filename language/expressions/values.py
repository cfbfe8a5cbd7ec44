"""Checks on the raw values of a model file."""

import numbers
from collections.abc import Collection, Mapping
from decimal import Decimal
from graphlib import CycleError, TopologicalSorter

from orbitq.language.errors import LimitError, ModelError, suggest
from orbitq.language.expressions.parser import Scope, parse
from orbitq.language.expressions.tree import CONNECTIVES, Node, names
from orbitq.language.kinds import Toml, TomlTable


def is_name(text: str) -> bool:
    return text.isidentifier() and text.replace("_", "a").isalnum() and text not in CONNECTIVES


def brief(value: Toml) -> str:
    """A user's value, short enough for a message."""
    text = str(value) if isinstance(value, Decimal) else repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def check_keys(table: TomlTable, known: Collection[str], place: str) -> None:
    for key in table:
        if key not in known:
            raise ModelError(place, f"unknown key {key!r}", suggest(str(key), known))


def parse_value(value: Toml, place: str, scope: Scope) -> Node:
    """A number or an expression. A float means the decimal that it prints as: 0.2 is 1/5."""
    if isinstance(value, str):
        return parse(value, place, scope)
    if isinstance(value, numbers.Rational) and abs(int(value.numerator)).bit_length() > 6000:
        raise LimitError(place, "the number has too many digits", "Use a smaller one.")
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal) or str(value)[-1].isalpha():
        remedy = 'Give a finite number, or an expression in quotes such as "1/3".'
        raise ModelError(place, f"expected a number, found {brief(value)}", remedy)
    return parse(str(value), place, scope)


def dependency_order(definitions: Mapping[str, Node], place: str) -> list[str]:
    """The names, each after those that its definition uses."""
    graph = {name: sorted(names(node) & definitions.keys()) for name, node in definitions.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cause = f"the definitions are circular: {' -> '.join(error.args[1])}"
        raise ModelError(place, cause, "Give one of them a number.") from None


def is_infinite(value: Toml) -> bool:
    return str(value).strip().lower() in ("inf", "infinity")

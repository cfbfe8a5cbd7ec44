"""Checks on the raw values of a model file."""

import numbers
import re
from collections.abc import Collection, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

from orbitq.language.errors import LimitError, ModelError, suggest
from orbitq.language.expressions.parser import Scope, parse
from orbitq.language.expressions.tree import CONNECTIVES, Node, exact, names
from orbitq.language.kinds import Toml, TomlTable

_NUMERAL = re.compile(r"(0|[1-9][0-9]{0,40})(\.[0-9]{1,40}|/[1-9][0-9]{0,40})?")
"""Most values are these, and need no parser."""


def is_name(text: str) -> bool:
    is_word = text.isidentifier() and text.replace("_", "a").isalnum()
    return is_word and text not in CONNECTIVES


def plain_value(value: Toml, depth: int = 8) -> Toml:
    """`value` with the arrays and scalars of NumPy or pandas as Python's own lists and numbers."""
    if isinstance(value, Mapping) and depth:
        return {key: plain_value(item, depth - 1) for key, item in value.items()}
    if hasattr(value, "tolist") and hasattr(value, "dtype"):
        import numpy as np

        array = np.asarray(value)
        # Through text, so that a single-precision 0.1 is one tenth.
        value = (array.astype(str).astype(float) if array.dtype.kind == "f" else array).tolist()
    if isinstance(value, list | tuple) and depth:
        return [plain_value(item, depth - 1) for item in value]
    return value


def brief(value: Toml) -> str:
    """A user's value, short enough for a message."""
    try:
        text = str(value) if isinstance(value, Decimal) else repr(value)
    except ValueError:  # Python prints no integer of over 4,300 digits
        return "a very long number"
    return text if len(text) <= 40 else text[:37] + "..."


def check_keys(table: TomlTable, known: Collection[str], place: str) -> None:
    for key in table:
        if key not in known:
            raise ModelError(place, f"unknown key {key!r}", suggest(str(key), known))


def parse_value(value: Toml, place: str, scope: Scope) -> Node:
    """A number or an expression. A float means the decimal that it prints as: 0.2 is 1/5."""
    value = plain_value(value)
    if isinstance(value, str):
        return _parsed(value, place, scope)
    if isinstance(value, numbers.Rational) and abs(int(value.numerator)).bit_length() > 6000:
        raise LimitError(place, "the number has too many digits", "Use a smaller one.")
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal) or str(value)[-1].isalpha():
        remedy = 'Give a finite number, or an expression in quotes such as "1/3".'
        raise ModelError(place, f"expected a number, found {brief(value)}", remedy)
    return _parsed(str(value), place, scope)


def _parsed(text: str, place: str, scope: Scope) -> Node:
    return _numeral(text) if _NUMERAL.fullmatch(text) else parse(text, place, scope)


@lru_cache(maxsize=256)
def _numeral(text: str) -> Node:
    return exact(Fraction(text))


def dependency_order(definitions: Mapping[str, Node], place: str) -> list[str]:
    """The names, each after those that its definition uses."""
    graph = {name: sorted(names(node) & definitions.keys()) for name, node in definitions.items()}
    if not any(graph.values()):
        return list(graph)
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cause = f"the definitions are circular: {' -> '.join(error.args[1])}"
        raise ModelError(place, cause, "Give one of them a number.") from None


def is_infinite(value: Toml) -> bool:
    return brief(plain_value(value)).strip("' ").removeprefix("+").lower() in ("inf", "infinity", "infty", "oo", "∞")


def is_endless(size: Toml, parameters: Collection[str]) -> bool:
    """Whether a size is written as infinity, by a word that is not the name of a parameter."""
    return is_infinite(size) and str(size).strip() not in parameters

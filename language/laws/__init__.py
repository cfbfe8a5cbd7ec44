"""Read a law of a duration from its table. A law's class enters `LAWS` when its module is imported here."""

import re
from collections.abc import Collection, Mapping
from functools import partial

from orbitq.language.errors import LimitError, ModelError, suggest
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.values import brief, check_keys, parse_value
from orbitq.language.kinds import Nested, TomlTable
from orbitq.language.laws import bounded, gamma, long_tailed
from orbitq.language.laws.law import LAWS, Law, Requirement, flattened, mapped
from orbitq.language.laws.phases import Hyperexponential
from orbitq.language.laws.rounding import exit_rate, summing_to_one

__all__ = ["LAWS", "Hyperexponential", "Law", "Requirement", "bounded", "gamma", "long_tailed"]

MAX_STAGES = 100


def check_shapes(table: TomlTable, depths: Mapping[str, int], place: str) -> None:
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


def law_name(table: TomlTable, place: str, known: Collection[str] = LAWS) -> str:
    name = table.get("law")
    if isinstance(name, str):
        name = re.sub("[- ]", "_", name.strip().lower())
    if not isinstance(name, str) or name not in known:
        cause = "'law' is missing" if name is None else f"unknown law {brief(table['law'])}"
        raise ModelError(place, cause, suggest(str(name or ""), known))
    return name


def written_law(table: TomlTable, place: str) -> Law:
    """The law with its fields still as they are written."""
    kind = LAWS[law_name(table, place)]
    given = {field: value for field, value in table.items() if field != "law"}
    check_shapes(given, kind.depths, place)
    return kind(given, place)


def parse_law(table: TomlTable, place: str, scope: Scope) -> Law:
    written = written_law(table, place)
    fields = {}
    for field, depth in written.depths.items():
        fields[field] = mapped(partial(parse_value, place=f"{place}.{field}", scope=scope), written[field], depth)
    stages = fields.get("stages", 1)
    if not isinstance(stages, int) or not 1 <= stages <= MAX_STAGES:
        remedy = "Write the number itself; the gamma law takes any shape."
        raise ModelError(f"{place}.stages", f"expected a whole number from 1 to {MAX_STAGES}", remedy)
    if "probabilities" in fields and _are_numbers(shares := fields["probabilities"]):
        fields["probabilities"] = summing_to_one(shares) or shares
    for k, row in enumerate(fields.get("generator", ())):
        if _are_numbers(row):
            row[k] -= sum(row) + exit_rate(row)
    return type(written)(fields, place)


def _are_numbers(nodes: Nested) -> bool:
    return not any(isinstance(node, str | tuple) for node in nodes)

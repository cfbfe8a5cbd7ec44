"""A model stated in mathematics: its parameters, its state, and its transitions."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import prod

import sympy

from orbitq.blocks import Block, Code, Inline, Math, Table, Text, text
from orbitq.derive.algebra.convert import to_condition, to_sympy
from orbitq.derive.algebra.kinds import Formula
from orbitq.language.expressions.tree import names, substitute
from orbitq.language.model import Model
from orbitq.render.clocks import clock_blocks

_LISTED_VARIABLES = 4
"""With more, a table gives only those that a transition changes."""
_TRIED_STATES = 1_000


def unlisted(model: Model) -> list[str]:
    """The parameters that listings leave out: a service time's moments past the third."""
    return model.queue.moments[3:] if model.queue else []


def model_blocks(model: Model) -> Iterator[Block]:
    if model.description:
        yield Text([model.description])
    yield from _state(model)
    written = model.document["parameters"]
    defaults: dict[str, list[Inline]] = {
        name: [Math(sympy.Symbol(name)), Math(to_sympy(node)) if names(node) else str(written[name])]
        for name, node in model.defaults.items()
        if name not in unlisted(model)
    }
    if defaults:
        yield _described(model, ["parameter", "default"], defaults, "The parameters.")
    clock_of = {name: key for key, clock in model.clocks.items() for name in clock.transitions}
    rows = {name: _transition(model, name) for name in model.transitions if not _is_void(model, name)}
    target = "new state" if len(model.ranges) <= _LISTED_VARIABLES else "new values"
    if rated := {name: row for name, row in rows.items() if name not in clock_of}:
        caption = "The transitions that have a rate." if model.clocks else "The transitions out of a state."
        yield _described(model, ["transition", target, "rate", "if"], rated, caption)
    if timed := {name: [*row[:2], Code(clock_of[name]), *row[2:]] for name, row in rows.items() if name in clock_of}:
        header = ["transition", target, "clock", "probability", "if"]
        yield _described(model, header, timed, "The transitions at the end of a timer.")


def _state(model: Model) -> Iterator[Block]:
    parts: list[Inline] = ["The state is ", Math(sympy.Tuple(*map(sympy.Symbol, model.ranges))), ", where "]
    for k, (name, (low, high)) in enumerate(model.ranges.items()):
        variable, meaning = sympy.Symbol(name), model.descriptions.get(name, "the orbit" * (name == model.orbit))
        parts += [] if not k else [" and " if k == len(model.ranges) - 1 else ", "]
        parts += [Math(variable), " runs from ", Math(to_sympy(low))]
        parts += [" upward"] if high is None else [" to ", Math(to_sympy(high))]
        parts += [f" ({meaning})"] if meaning else []
    yield Text([*parts, "."])
    if not model.clocks:
        yield text("Each transition in the table happens at its rate, if its condition holds.")
        return
    pauses = any(clock.paused != 0 for clock in model.clocks.values())
    yield text(
        "A transition that has a rate happens at that rate, if its condition holds. The others wait for a clock. "
        "A clock starts a timer when it begins to run, and drops it if it stops before the timer ends. "
        + "A paused timer is kept, and does not advance. " * pauses
        + "When a timer ends, at most one of its transitions happens, each with its probability if its condition holds."
    )
    yield from clock_blocks(model)


def _is_void(model: Model, name: str) -> bool:
    """The short form writes some guards for any number of servers, and with few they never hold."""
    guard = model.transitions[name].when
    ends = {variable: model.ranges.get(variable, (None, None)) for variable in sorted(names(guard))}
    spans = [range(low, high + 1) for low, high in ends.values() if isinstance(low, int) and isinstance(high, int)]
    if not model.queue or len(spans) < len(ends) or prod(map(len, spans)) > _TRIED_STATES:
        return False
    return not any(substitute(guard, dict(zip(ends, values, strict=True))) for values in product(*spans))


def _changes(new: Mapping[str, Formula]) -> Formula:
    """Only the variables that change. A step such as `n + 1` says which variable it is of."""
    steps = {sympy.Symbol(name): value for name, value in new.items() if value != sympy.Symbol(name)}
    return sympy.Tuple(*(v if (v - old).is_number else sympy.Eq(old, v, evaluate=False) for old, v in steps.items()))


def _transition(model: Model, name: str) -> list[Inline]:
    when, rate, then = model.transitions[name]
    new = {variable: to_sympy(then.get(variable, variable)) for variable in model.ranges}
    target = sympy.Tuple(*new.values()) if len(new) <= _LISTED_VARIABLES else _changes(new)
    condition = to_condition(when)
    return [name, Math(target), Math(to_sympy(rate)), "" if condition == sympy.true else Math(condition)]


def _described(model: Model, header: Sequence[str], rows: dict[str, list[Inline]], caption: str) -> Table:
    if header[-1] == "if" and model.clocks and not any(row[-1] for row in rows.values()):
        header, rows = header[:-1], {name: row[:-1] for name, row in rows.items()}
    if not model.descriptions.keys() & rows.keys():
        return Table(header, list(rows.values()), caption)
    return Table(
        [*header, "meaning"], [[*row, model.descriptions.get(name, "")] for name, row in rows.items()], caption
    )

"""A model stated in mathematics: its parameters, its state, and its transitions."""

from collections.abc import Iterator, Sequence

import sympy

from orbitq.blocks import Block, Code, Inline, Math, Table, Text, text
from orbitq.derive.algebra.convert import to_condition, to_sympy
from orbitq.language.expressions.tree import names
from orbitq.language.model import Model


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
    rows = {name: _transition(model, name) for name in model.transitions}
    yield _described(model, ["transition", "new state", "rate", "if"], rows, "The transitions out of a state.")


def _state(model: Model) -> Iterator[Block]:
    parts: list[Inline] = ["The state is ", Math(sympy.Tuple(*map(sympy.Symbol, model.ranges))), ", where "]
    for k, (name, (low, high)) in enumerate(model.ranges.items()):
        variable, meaning = sympy.Symbol(name), model.descriptions.get(name, "the orbit" * (name == model.orbit))
        parts += [] if not k else [" and " if k == len(model.ranges) - 1 else ", "]
        parts += [Math(variable), " runs from ", Math(to_sympy(low))]
        parts += [" upward"] if high is None else [" to ", Math(to_sympy(high))]
        parts += [f" ({meaning})"] if meaning else []
    yield Text([*parts, "."])
    yield text("Each transition in the table happens at its rate, if its condition holds.")


def _transition(model: Model, name: str) -> list[Inline]:
    when, rate, then = model.transitions[name]
    target = sympy.Tuple(*(to_sympy(then.get(variable, variable)) for variable in model.ranges))
    clock, condition = model.document["transitions"][name].get("clock"), to_condition(when)
    speed = Math(to_sympy(rate)) if clock is None else Code(str(clock))
    return [name, Math(target), speed, "" if condition == sympy.true else Math(condition)]


def _described(model: Model, header: Sequence[str], rows: dict[str, list[Inline]], caption: str) -> Table:
    if not model.descriptions.keys() & rows.keys():
        return Table(header, list(rows.values()), caption)
    return Table(
        [*header, "meaning"], [[*row, model.descriptions.get(name, "")] for name, row in rows.items()], caption
    )

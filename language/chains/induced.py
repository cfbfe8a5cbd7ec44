"""The chain that is induced on the other variables while one counter is held at a large value."""

from copy import copy

from orbitq.language.expressions.tree import Apply, Node, apply, substitute, subtract
from orbitq.language.model import Model, Transition


def induced(model: Model, counter: str, level: int) -> Model:
    """Its one measure, named after the counter, is the counter's mean drift."""
    other, held = copy(model), {counter: level}
    other.ranges = {name: bounds for name, bounds in model.ranges.items() if name != counter}
    other.open_ended = tuple(name for name in model.open_ended if name != counter)
    other.orbit, other.queue, other.transitions = other.open_ended[0], None, {}
    flows: list[Node] = []
    for name, (when, rate, then) in model.transitions.items():
        when, rate = substitute(when, held), substitute(rate, held)
        updates = {variable: substitute(update, held) for variable, update in then.items()}
        flows.append(apply("*", when, rate, subtract(updates.pop(counter, level), level)))
        other.transitions |= {name: Transition(when, rate, updates)} if updates else {}
    other.measures = {counter: Apply("E", (apply("+", *flows),))}
    return other

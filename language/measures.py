"""A model's measures as expressions in the averages that they take."""

from functools import lru_cache
from weakref import WeakKeyDictionary

from orbitq.language.expressions.tree import Apply, Node, calls, limited, replace, substitute
from orbitq.language.expressions.values import dependency_order
from orbitq.language.model import Model
from orbitq.language.parameters import size_limits

_WRITTEN_OUT: WeakKeyDictionary[Model, tuple[dict[str, Node], dict[str, Node]]] = WeakKeyDictionary()
"""Each model's measures as they last were, and the same written out."""


def averages_of(model: Model) -> dict[Apply, str]:
    """Each `E(...)` and `rate(...)`, with a name that no parameter can have."""
    return dict(_labels(tuple(model.measures.values())))


@lru_cache(maxsize=16)
def _labels(measures: tuple[Node, ...]) -> dict[Apply, str]:
    found = dict.fromkeys(average for measure in measures for average in calls(measure, "E", "rate"))
    return {average: f"#{k}" for k, average in enumerate(found)}


def in_averages(model: Model) -> dict[str, Node]:
    """Each measure in the parameters and the names of `averages_of`, with the measures that it uses written out."""
    if model not in _WRITTEN_OUT or _WRITTEN_OUT[model][0] != model.measures:
        _WRITTEN_OUT[model] = dict(model.measures), _written_out(model)
    return dict(_WRITTEN_OUT[model][1])


def _written_out(model: Model) -> dict[str, Node]:
    labels = averages_of(model)
    usable = {n: m for n, m in model.measures.items() if n not in model.defaults and n not in model.ranges}
    written: dict[str, Node] = {}
    for name in [*dependency_order(usable, model.source), *(n for n in model.measures if n not in usable)]:
        node = model.measures[name]
        with size_limits(model.place(f"measures.{name}")):
            for average in set(calls(node, "E", "rate")):
                node = replace(node, average, labels[average])
            used = {other: written[other] for other in written if other in usable}
            written[name] = limited(substitute(node, used), 20_000)
    return {name: written[name] for name in model.measures}


def factorial_measure(model: Model, order: int) -> str:
    """The orbit's factorial moment, in the language of measures."""
    return f"E({' * '.join(['1', *(f'({model.orbit} - {k})' for k in range(order))])})"

"""Where a model or a claim changes its form, read from its own expressions.

A *switch* is the difference of the two sides of a comparison, a minimum or a maximum. Their signs at a point say
which *side* it is on. A *count* is a parameter that is set against the state, as N is in `n < N`.
"""

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from itertools import combinations, islice, product
from typing import TypeAlias

import numpy as np

from orbitq.language.expressions.evaluate import Real, precise, rational, vectorised
from orbitq.language.expressions.tree import COMPARISONS, Apply, Node, calls, names, operands, substitute, subtract
from orbitq.language.model import Model

Side: TypeAlias = tuple[int, ...]

HIGHEST_LEVEL = 4_000
_EQUALITIES = ("==", "!=")
_MOST_STATES = 25


def expressions(model: Model) -> list[Node]:
    """All that decides how the queue moves."""
    found = [node for when, rate, then in model.transitions.values() for node in (when, rate, *then.values())]
    clocks = model.clocks.values()
    return found + [node for clock in clocks for node in (clock.running, clock.paused, *clock.law.nodes())]


def switches(nodes: Iterable[Node]) -> list[Node]:
    """The root of a square is a maximum too."""
    found: list[Node] = []
    for node in nodes:
        for call in calls(node, "min", "max", *COMPARISONS):
            found += [subtract(left, right) for left, right in combinations(call.args, 2)]
        for root in (call for call in calls(node, "^") if isinstance(call.args[1], Fraction)):
            found += [power.args[0] for power in calls(root.args[0], "^") if power.args[1] == 2]
    return list(dict.fromkeys(found))


def sign(value: Real) -> int:
    return int(value.real > 0) - int(value.real < 0)


def side(nodes: Iterable[Node], values: Mapping[str, Node]) -> Side:
    return tuple(sign(precise(substitute(node, values))) for node in nodes)


def counts(model: Model) -> set[str]:
    """The parameters that count servers, places or levels, or that pick a variant as in `policy == 2`."""
    nodes = [end for bounds in model.ranges.values() for end in bounds if end is not None]
    nodes += [value for transition in model.transitions.values() for value in transition.then.values()]
    nodes += [clock.running for clock in model.clocks.values()]
    for node in expressions(model):
        nodes += [power.args[1] for power in calls(node, "^")]
        for call in calls(node, "+", "min", "max", *COMPARISONS):
            terms = [names(term) for arg in call.args for term in operands(arg, "+")]
            is_plain = all(len(term) == 1 or term <= model.ranges.keys() for term in terms)
            if call.op in _EQUALITIES or (is_plain and names(call) & model.ranges.keys()):
                nodes.append(call)
    return names(*nodes) & model.defaults.keys()


def in_states(model: Model, switch: Node, values: Mapping[str, Node], skip: str = "") -> Iterator[Node]:
    """The switch at the ends and the middle of each variable's range, but for the variable `skip`."""
    axes = {}
    for name in sorted(names(switch) & model.ranges.keys() - {skip}):
        start, end = model.ranges[name]
        low = int(rational(substitute(start, values)) or 0)
        high = low + 1 if end is None else int(rational(substitute(end, values)) or 0)
        axes[name] = sorted({low, min(low + 1, high), (low + high) // 2, max(high - 1, low), high})
    for state in islice(product(*axes.values()), _MOST_STATES):
        yield substitute(switch, dict(zip(axes, state, strict=True)))


def thresholds(model: Model, values: Mapping[str, Node], more: Iterable[Node] = ()) -> list[int]:
    """The levels of the orbit from which a switch has another sign. `more` are switches beside the model's."""
    levels, found = np.arange(HIGHEST_LEVEL, dtype=float), set[int]()
    for switch in (*switches(expressions(model)), *more):
        for node in in_states(model, switch, values, model.orbit) if model.orbit in names(switch) else ():
            if names(bound := substitute(node, values)) == {model.orbit}:
                signs = np.sign(np.nan_to_num(vectorised(bound, {model.orbit: levels})))
                found.update((np.flatnonzero(signs[1:] != signs[:-1])[:4] + 1).tolist())
    return sorted(found)


def is_polynomial(node: Node, variable: str) -> bool:
    if variable not in names(node) or not isinstance(node, Apply):
        return True
    if node.op == "^":
        return isinstance(node.args[1], int) and node.args[1] > 0 and is_polynomial(node.args[0], variable)
    return node.op in ("+", "*") and all(is_polynomial(arg, variable) for arg in node.args)

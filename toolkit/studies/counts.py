"""The parameters that a model's text shows to be counts: sizes, thresholds, batches and the like."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

from orbitq.language.expressions.tree import COMPARISONS, Apply, Node, Number, calls, names, subtract
from orbitq.language.model import Model


def _terms(node: Node, factor: Number = 1) -> Iterator[tuple[Node, Number]]:
    """The terms of a sum, each with its coefficient. Constants are left out."""
    match node:
        case Apply("+", parts):
            for part in parts:
                yield from _terms(part, factor)
        case Apply("*", (int() | Fraction() as number, rest)):
            yield from _terms(rest, factor * number)
        case Apply() | str():
            yield node, factor


def _beside_states(node: Node, model: Model, *, opposed: bool = False) -> set[str]:
    """The parameters that are added to a plain count of the state. If `opposed`, only those with the other sign."""
    weights: dict[Node, Number] = defaultdict(int)
    for term, weight in _terms(node):
        weights[term] += weight
    states = {term: weight for term, weight in weights.items() if names(term) & model.ranges.keys()}
    if not states or any(term not in model.ranges or weight.denominator != 1 for term, weight in states.items()):
        return set()
    plain = {name: weights[name] for name in model.defaults if abs(weights[name]) == 1}
    return {name for name, sign in plain.items() if not opposed or any(sign * w < 0 for w in states.values())}


def counting_parameters(model: Model) -> set[str]:
    """They size a range, step a variable, or are set against a count, as in `i < T`, `min(n, N)` and `K - i`.

    One whose default is not whole is no count. Nor is one that scales a variable, as `sigma` in `i * sigma < mu`.
    """
    sizes = [end for bounds in model.ranges.values() for end in bounds if end is not None]
    sizes += [clock.running for clock in model.clocks.values()]
    sizes += [value for transition in model.transitions.values() for value in transition.then.values()]
    dynamics = [*sizes, *(node for when, rate, _ in model.transitions.values() for node in (when, rate))]
    dynamics += [clock.paused for clock in model.clocks.values()]
    found = {name for node in sizes for name in _outside_comparisons(node)}
    for node in (*dynamics, *model.measures.values()):
        for comparison in calls(node, *COMPARISONS):
            found |= _beside_states(subtract(*comparison.args), model)
    for node in dynamics:
        for cap in calls(node, "min", "max"):
            found = found.union(*(_beside_states(subtract(a, b), model) for a in cap.args for b in cap.args))
        for total in calls(node, "+"):
            found |= _beside_states(total, model, opposed=True)
    waiting = sorted(found & model.defaults.keys())
    for name in waiting:  # what a count is the sum of counts too
        parts = [term for term, weight in _terms(model.defaults[name]) if abs(weight) == 1]
        waiting += [part for part in parts if isinstance(part, str) and part not in waiting]
    return {name for name in waiting if not isinstance(model.defaults[name], Fraction)}


def _outside_comparisons(node: Node) -> set[str]:
    if isinstance(node, Apply):
        return set() if node.op in COMPARISONS else set().union(*map(_outside_comparisons, node.args))
    return names(node)

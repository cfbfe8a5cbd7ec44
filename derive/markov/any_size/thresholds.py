"""The sizes at which a model changes its character, as `min(n, 8)` does once N passes 8."""

from collections.abc import Iterator
from itertools import product

from orbitq.language.expressions.bands import Band, signs
from orbitq.language.expressions.tree import COMPARISONS, Node, calls, names, operands, substitute, subtract
from orbitq.language.expressions.values import dependency_order
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters


def thresholds(model: Model, parameters: Parameters, size: str) -> list[int]:
    """Each size at which a comparison, a min, a max or a factor of a rate changes sign in a corner of the phases."""
    values: dict[str, Node] = {size: size}
    for name in dependency_order(parameters.definitions, model.source):
        values.setdefault(name, substitute(parameters.definitions[name], values))
    ends = {name: [substitute(end, values) for end in span if end is not None] for name, span in model.ranges.items()}
    found = set()
    for gap in set(_gaps(model)):
        used = sorted(names(gap) & ends.keys())
        for corner in product(*(ends[name] for name in used)) if model.orbit not in used else ():
            at_corner = substitute(gap, values | dict(zip(used, corner, strict=True)))
            found |= {band.first for band in signs(Band(0, None, at_corner), size)[1:]}
    return sorted(found)


def _gaps(model: Model) -> Iterator[Node]:
    nodes = [end for span in model.ranges.values() for end in span if end is not None]
    for when, rate, then in model.transitions.values():
        nodes += [when, rate, *then.values()]
        yield from operands(rate, "*")
    for switch in (switch for node in nodes for switch in calls(node, *COMPARISONS, "min", "max")):
        yield from (subtract(left, right) for k, left in enumerate(switch.args) for right in switch.args[:k])

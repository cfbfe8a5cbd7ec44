"""The net flow into each state under arbitrary masses, read from the model's transitions state by state.

A balance equation's two sides must differ by exactly this, whatever the masses are.
"""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.tree import Node, substitute
from orbitq.language.model import Model

State: TypeAlias = tuple[int, ...]

_MOST_STATES = 20_000


class Flows(NamedTuple):
    """`traffic` is the inflow plus the outflow: the scale of `net`, which is their difference."""

    masses: dict[State, float]
    net: dict[State, float]
    traffic: dict[State, float]


def _moves(model: Model, values: Mapping[str, Node], states: list[State]) -> Iterator[tuple[State, State, float]]:
    known = {name: vectorised(value, {}) for name, value in values.items()}
    known |= dict(zip(model.ranges, np.array(states, float).T, strict=True))
    zeros = np.zeros(len(states))
    for when, rate, then in model.transitions.values():
        rates = np.where(vectorised(when, known) + zeros > 0, vectorised(rate, known), 0)
        targets = np.column_stack([vectorised(then.get(name, name), known) + zeros for name in model.ranges])
        for k in np.flatnonzero(rates > 1e-13 * np.nanmax(rates, initial=0)):
            yield states[k], tuple(round(value) for value in targets[k]), float(rates[k])


def random_flows(model: Model, values: Mapping[str, Node], top: int) -> Flows:
    """The masses lie on the states that are reached with no open-ended variable above `top`."""
    generator, flows = random.Random(0), Flows({}, defaultdict(float), defaultdict(float))
    counters = [k for k, name in enumerate(model.ranges) if name in model.open_ended or name == model.orbit]
    frontier = [tuple(int(vectorised(substitute(low, values), {})) for low, _ in model.ranges.values())]
    while frontier and len(flows.masses) < _MOST_STATES:
        flows.masses.update({state: generator.uniform(0.5, 1) for state in frontier})
        reached = {}
        for source, target, rate in _moves(model, values, frontier):
            for state, sign in ((source, -1), (target, 1)):
                flows.net[state] += sign * rate * flows.masses[source]
                flows.traffic[state] += rate * flows.masses[source]
            reached[target] = target not in flows.masses and all(target[k] <= top for k in counters)
        frontier = [state for state, is_new in reached.items() if is_new]
    return flows

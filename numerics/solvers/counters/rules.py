"""A model's transitions, applied to many states at once. States are the columns of an array of whole floats."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from orbitq.language.chains.graph import Indices
from orbitq.language.chains.moves import integer_ranges, show_range
from orbitq.language.errors import ModelError
from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.tree import COMPARISONS, Apply, Node, calls, names, operands, substitute, subtract
from orbitq.language.model import Model, Transition
from orbitq.language.parameters import Parameters, size_limits
from orbitq.numerics.solvers.kernel import Floats

Mask: TypeAlias = NDArray[np.bool_]
_UNDEFINED = "Add a guard that avoids the division by zero, or the negative root or logarithm."


class Fault(NamedTuple):
    """What is wrong in some states. It is an error if the queue gets to one."""

    states: Indices
    key: str
    cause: str
    remedy: str


class Firing(NamedTuple):
    """One transition: the states that it leaves, with its rate and its target in each."""

    sources: Indices
    rates: Floats
    targets: Floats
    faults: list[Fault]


class Rules:
    def __init__(self, model: Model, parameters: Parameters) -> None:
        self.model, self.parameters = model, parameters
        self.ranges = integer_ranges(model, parameters)
        self.variables = tuple(self.ranges)
        self.low = np.array([low for low, _ in self.ranges.values()], float)
        self.high = np.array([np.inf if high is None else high for _, high in self.ranges.values()], float)
        self.counters = [self.variables.index(name) for name in model.open_ended]
        self.transitions: dict[str, Transition] = {}
        for name, (when, rate, then) in model.transitions.items():
            with size_limits(model.place(f"transitions.{name}")):
                updates = {variable: substitute(new, parameters.values) for variable, new in then.items()}
                guard, speed = substitute(when, parameters.values), substitute(rate, parameters.values)
            self.transitions[name] = Transition(guard, speed, updates)

    def evaluate(self, node: Node, states: Floats) -> Floats:
        value = np.asarray(vectorised(node, dict(zip(self.variables, states, strict=True))), float)
        return value if value.ndim else np.full(states.shape[1], value)

    def fire(self, name: str, states: Floats) -> Firing:
        """A faulty move is left out."""
        when, rate, then = self.transitions[name]
        faults: list[Fault] = []

        def note(where: Indices, field: str, cause: str, remedy: str) -> None:
            if len(where):
                faults.append(Fault(where, f"transitions.{name}.{field}", cause, remedy))

        holds = self.evaluate(when, states)
        note(np.flatnonzero(np.isnan(holds)), "when", "the guard is undefined", _UNDEFINED)
        sources = np.flatnonzero(holds > 0)
        old = states.take(sources, axis=1)
        rates = self.evaluate(rate, old)
        note(sources[~np.isfinite(rates)], "rate", "the rate is undefined", _UNDEFINED)
        note(sources[rates < 0], "rate", "the rate is negative", "Change the values, or add a guard.")
        fires, targets = (rates > 0) & (rates < np.inf), old.copy()
        for variable, update in then.items():
            row = self.variables.index(variable)
            new = targets[row] = self.evaluate(update, old)
            is_whole = (np.floor(new) == new) & np.isfinite(new)
            note(sources[fires & ~is_whole], "then", "the new state is not an integer", "Mend the update.")
            fires &= is_whole
            is_inside = (new >= self.low[row]) & (new <= self.high[row])
            cause = f"a positive rate takes {variable} out of its range {show_range(*self.ranges[variable])}"
            remedy = "Add a `when` guard that stops it there, or widen the range."
            note(sources[fires & ~is_inside], "then", cause, remedy)
            fires &= is_inside
        if fires.all():
            return Firing(sources, rates, targets, faults)
        return Firing(sources[fires], rates[fires], targets.compress(fires, axis=1), faults)

    def firings(self, states: Floats) -> Iterator[Firing]:
        return (self.fire(name, states) for name in self.transitions)

    def describe(self, state: Floats) -> str:
        return ", ".join(f"{name} = {int(value)}" for name, value in zip(self.variables, state, strict=True))

    def error(self, fault: Fault, state: Floats) -> ModelError:
        cause = f"{fault.cause} in the state {self.describe(state)}"
        return ModelError(self.model.place(fault.key), cause, fault.remedy)

    @cached_property
    def expressions(self) -> list[Node]:
        return [node for when, rate, then in self.transitions.values() for node in (when, rate, *then.values())]

    @cached_property
    def landmarks(self) -> dict[str, list[int]]:
        """For each variable, the levels near which a comparison, a cap or a factor changes sides."""
        laws = [node for when, rate, _ in self.transitions.values() for node in (when, rate)]
        switches = [call for node in self.expressions for call in calls(node, *COMPARISONS, "min", "max")]
        differences = {subtract(call.args[0], other) for call in switches for other in call.args[1:]}
        differences |= {call for node in laws for call in calls(node, "+")}
        found: dict[str, set[int]] = {name: set() for name in self.variables}
        for difference in differences:
            for name in names(difference):
                found[name].update(self._crossings(difference, name))
        return {name: sorted(levels) for name, levels in found.items()}

    def _crossings(self, difference: Node, name: str) -> list[int]:
        """The levels at which its sign has just changed, with the other variables at their lower ends."""
        row = self.variables.index(name)

        def sign(levels: Floats) -> Floats:
            states = np.repeat(self.low[:, None], len(levels), axis=1)
            states[row] = levels
            return np.nan_to_num(np.sign(self.evaluate(difference, states)))

        is_smooth = not any(names(call) for call in calls(difference, "exp"))
        levels = self.low[row] + _SCAN[: None if is_smooth else 60]
        signs, found = sign(levels), []
        for k in np.flatnonzero(signs[1:] != signs[:-1]):
            below, above = levels[k], levels[k + 1]
            while above - below > 1:
                between = np.unique(np.linspace(below, above, 65).round())
                first = int(np.argmax(sign(between) != signs[k]))
                below, above = between[first - 1], between[first]
            found.append(int(above))
        return found

    @cached_property
    def spread(self) -> float:
        """The largest coefficient in the rates over the smallest. Growing rates overtake the others by that level."""
        terms = [term for _, rate, _ in self.transitions.values() for term in _terms(rate)]
        factors = [[part for part in operands(term, "*") if not names(part)] for term in terms]
        sizes = [abs(float(vectorised(Apply("*", (1, 1, *parts)), {}))) for parts in factors]
        sizes = [size for size in sizes if 0 < size < np.inf] or [1.0]
        return max(sizes) / min(sizes)


_SCAN = np.unique(np.concatenate([np.arange(32), 32 * 1.25 ** np.arange(140)]).round())


def _terms(rate: Node) -> list[Node]:
    return [rate, *(term for total in calls(rate, "+") for term in total.args)]

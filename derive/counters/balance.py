"""Balance equations of a model with several open-ended variables, and a check of its transitions."""

from collections.abc import Iterator

import sympy

from orbitq.derive.algebra.convert import to_condition, to_sympy
from orbitq.derive.algebra.kinds import Equation
from orbitq.derive.markov.chain import Roles
from orbitq.derive.markov.exact.balance import Flow, Layout
from orbitq.language.chains.moves import Expander, Phase, integer_ranges, show_range
from orbitq.language.chains.size import check_phase_count
from orbitq.language.errors import ModelError, NotApplicableError
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.tree import Node, substitute
from orbitq.language.model import Model, Transition
from orbitq.language.parameters import Parameters, size_limits

_CHECKED_STATES = 1_500


def _at_values(model: Model, parameters: Parameters) -> dict[str, Transition]:
    rules = {}
    for name, (when, rate, then) in model.transitions.items():
        with size_limits(model.place(f"transitions.{name}")):
            when, rate, *updates = (substitute(node, parameters.values) for node in (when, rate, *then.values()))
        rules[name] = Transition(when, rate, dict(zip(then, updates, strict=True)))
    return rules


def check_states(model: Model, parameters: Parameters) -> None:
    """Look for bad rates and ranges in the states nearest to the lower bounds."""
    check_phase_count(Expander(model, parameters))
    ranges = integer_ranges(model, parameters)
    queue: list[tuple[Node, ...]] = [tuple(low for low, _ in ranges.values())]
    seen = set(queue)
    rules = _at_values(model, parameters)
    for state in queue:
        values = dict(zip(ranges, state, strict=True))
        for name, (when, rate, then) in rules.items():
            with size_limits(place := model.place(f"transitions.{name}")):
                if (speed := rational(substitute(rate, values)) if rational(substitute(when, values)) else 0) == 0:
                    continue
                target = tuple(substitute(then.get(variable, variable), values) for variable in ranges)
            where = "in the state " + ", ".join(f"{name} = {values[name]}" for name in ranges)
            if speed is None or speed < 0:
                cause = f"the rate is {'undefined' if speed is None else 'negative'} {where}"
                raise ModelError(f"{place}.rate", cause, "Change the values, or add a guard.")
            for value, (variable, (low, high)) in zip(target, ranges.items(), strict=True):
                if not isinstance(value, int) or value < low or (high is not None and value > high):
                    cause = f"a positive rate takes {variable} out of its range {show_range(low, high)} {where}"
                    raise ModelError(f"{place}.then", cause, "Add a `when` guard that stops it there.")
            if target not in seen and len(seen) < _CHECKED_STATES:
                seen.add(target)
                queue.append(target)


def balance_equations(model: Model, parameters: Parameters, roles: Roles) -> dict[Phase, Equation]:
    ranges = integer_ranges(model, parameters)
    bounded = {name: range(low, high + 1) for name, (low, high) in ranges.items() if high is not None}
    phases = [tuple(values[0] for values in bounded.values())]
    flows = []
    for phase in phases:
        for flow in _flows(model, roles, dict(zip(bounded, phase, strict=True))):
            if all(value in values for value, values in zip(flow.target, bounded.values(), strict=True)):
                flows.append(flow)
                if flow.target not in phases:
                    phases.append(flow.target)
    return Layout(model, model.open_ended).balance(sorted(phases), flows)


def _flows(model: Model, roles: Roles, phase: dict[str, int]) -> Iterator[Flow]:
    def here(node: Node) -> Node:
        for values in (roles.opened, roles.bound, roles.bound, {**roles.sizing, **phase}):
            node = substitute(node, values)
        return node

    for name, (when, rate, then) in model.transitions.items():
        if here(when) == 0 or here(rate) == 0:
            continue
        target = [to_sympy(here(then.get(variable, variable))) for variable in phase]
        jumps = [to_sympy(here(then.get(level, level))) - sympy.Symbol(level) for level in model.open_ended]
        if not all(value.is_Integer for value in target + jumps):
            cause = "the update depends on an open-ended variable"
            raise NotApplicableError(model.place(f"transitions.{name}.then"), cause, "Split it by guards.")
        ends = tuple(phase.values()), tuple(map(int, target))
        yield Flow(*ends, tuple(map(int, jumps)), to_sympy(here(rate)), to_condition(here(when)))

"""A model whose clocks have laws of phase type, as a plain Markov model with a variable for the stage of each timer.

It is made from the model's own guards, and shares nothing with the stacks of `TimedChain`.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import NamedTuple

from orbitq.language.clocks import Clock
from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.parser import Scope, parse
from orbitq.language.expressions.tree import Node, apply, substitute, subtract
from orbitq.language.laws import Law
from orbitq.language.model import Model, Range, Transition


class Stages(NamedTuple):
    """A time that starts in stage 0. `onward` has the rates between stages, and `end` those at which it ends."""

    onward: dict[tuple[int, int], Node]
    end: list[Node]


def stages_of(law: Law) -> Stages | None:
    """None unless the law is of phase type.

    A law that may start in several phases gets one more stage in front: the first step of its uniformised chain.
    """
    labels = {node: f"field{k}" for k, node in enumerate(dict.fromkeys(law.nodes()))}
    if (passage := law.stages(law.over(labels.get).fields)) is None:
        return None
    fields = {label: node for node, label in labels.items()}

    def read(texts: list[str]) -> list[Node]:
        return [substitute(parse(text, law.place, Scope(fields)), fields) for text in texts]

    start, between, end = read(passage.start), list(map(read, passage.between)), read(passage.end)
    phases = range(len(end))
    if start[0] == 1:
        return Stages({(a, b): between[a][b] for a in phases for b in phases if between[a][b] != 0}, end)
    leaving = [apply("+", end[a], *between[a]) for a in phases]
    onward = {(a + 1, b + 1): between[a][b] for a in phases for b in phases if between[a][b] != 0}
    for b in phases:
        staying = apply("+", *leaving[:b], *leaving[b + 1 :])
        onward[0, b + 1] = _mean(start, [staying if a == b else between[a][b] for a in phases])
    return Stages(onward, [_mean(start, end), *end])


def _mean(shares: list[Node], values: list[Node]) -> Node:
    return apply("+", *(apply("*", share, value) for share, value in zip(shares, values, strict=True)))


def phase_type_model(model: Model, laws: Mapping[str, Law] | None = None) -> Model:
    """The same queue with no clocks. `laws` stand in for those of some clocks. No clock may have two timers at once.

    The new variables come last. Measures, and the names of the transitions, keep their meaning.
    """
    stages = {}
    for key, clock in model.clocks.items():
        law = (laws or {}).get(key, clock.law)
        if (own := stages_of(law)) is None:
            raise NotApplicableError(law.place, f"the {law.name} law is not of phase type", "")
        stages[key] = own
    return expanded(model, stages)


def stage_variable(model: Model, key: str) -> str:
    """It is 0 while the clock has no timer. A clock with one stage needs none."""
    name = f"stage{list(model.clocks).index(key)}"
    while name in model.defaults or name in model.ranges or name in model.measures:
        name += "_"
    return name


def is_of_clock(model: Model, key: str, transition: str) -> bool:
    """Whether a transition of the expanded model is a step of this clock's timer."""
    return transition in model.clocks[key].transitions or transition.rpartition(" ")[0] == f"#{key}"


def expanded(model: Model, stages: Mapping[str, Stages]) -> Model:
    plain = copy(model)
    plain.clocks, plain.laws, plain.queue = {}, [], None
    variables = {key: stage_variable(model, key) for key in model.clocks if len(stages[key].end) > 1}
    plain.ranges = model.ranges | {name: Range(0, len(stages[key].end) - 1) for key, name in variables.items()}
    plain.transitions = {}
    for name, transition in model.transitions.items():
        after = {stage: _stage_after(model.clocks[key], stage, name, transition) for key, stage in variables.items()}
        plain.transitions[name] = transition._replace(then=transition.then | after)
    for key, clock in model.clocks.items():
        stage: Node = variables.get(key, 0)
        advances = apply("and", apply("!=", clock.running, 0), apply("not", clock.paused))
        ending = _mean([apply("==", stage, k) for k in range(len(stages[key].end))], stages[key].end)
        for name in clock.transitions:
            when, chance, then = plain.transitions[name]
            plain.transitions[name] = Transition(apply("and", advances, when), apply("*", chance, ending), then)
        if key in variables:
            for label, (when, rate, then) in _silent_steps(model, clock, variables[key], stages[key], ending):
                plain.transitions[f"#{key} {label}"] = Transition(apply("and", advances, when), rate, then)
    return plain


def _stage_after(clock: Clock, stage: str, name: str, transition: Transition) -> Node:
    if name in clock.transitions or name in clock.restarts:
        return 0
    running = substitute(clock.running, transition.then)
    return stage if running == clock.running else apply("*", stage, apply("!=", running, 0))


def _silent_steps(
    model: Model, clock: Clock, stage: str, stages: Stages, ending: Node
) -> Iterator[tuple[str, Transition]]:
    """From stage to stage, and the end of a timer at which no transition fires."""
    for (source, target), rate in stages.onward.items():
        yield f"{source}>{target}", Transition(apply("==", stage, source), rate, {stage: target})
    own = [model.transitions[name] for name in clock.transitions]
    none = subtract(1, _mean([one.when for one in own], [one.rate for one in own]))
    yield "end", Transition(apply(">", stage, 0), apply("*", none, ending), {stage: 0})

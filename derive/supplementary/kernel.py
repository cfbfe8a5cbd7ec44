"""The kernel between regenerations: where a unit of flow, or of mass, in a state with no timer's past goes next.

Timers are taken from the top of the stack down. The time for which one is paused is cut out, which adds the pause's own
transform to the matrix A of the states in which it advances. Then `run_timer` carries it to its end.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.supplementary.graph import Graph, State, Step
from orbitq.derive.supplementary.matrix_function import run_timer
from orbitq.derive.supplementary.setting import Setting
from orbitq.derive.terms.jets import Jet

Flows: TypeAlias = dict[Hashable, Jet]
"""The net flow into each state, which is negative at the source itself, and what each `Tally` gains on the way."""


@dataclass(frozen=True, order=True)
class Tally:
    """The mass of a phase, or the flow with which timers end in it. With a level, it is that of one state."""

    phase: int
    of_ends: bool = False
    level: int | None = None


WHOLE = Tally(-1)
"""The mass of all phases. Its formulas are shorter than the sum of theirs."""


@dataclass(frozen=True)
class View:
    """`weight` gives a step's rate with the weight of its jump, and time is weighted by `exp(-drain * t)`.

    `place` may move a state to another that stands for it, or drop it. With `by_level`, tallies keep their levels.
    """

    graph: Graph
    one: Jet
    weight: Callable[[Step], Jet]
    drain: Jet | None = None
    place: Callable[[State], State | None] = lambda state: state
    by_level: bool = False
    running: dict[State, dict[State, Jet]] = field(default_factory=dict)
    """It gains the rows of each matrix A."""


def step_flows(view: View, state: State, steps: Iterable[Step]) -> Flows:
    """Exponential steps take from their source what they give to their targets."""
    flows: Flows = {}
    for step in steps:
        if (target := view.place(step.target)) is not None:
            gather([(target, view.weight(step))], flows)
        if not step.ends:
            gather([(state, -view.weight(step._replace(jump=0)))], flows)
    return flows


def kernel(setting: Setting, view: View, sources: Iterable[State]) -> dict[Hashable, Flows]:
    graph, states = view.graph, list(sources)
    rows: dict[Hashable, Flows] = {}
    ends: dict[State, Flows] = {}
    seen = set(states)
    for state in states:
        if state.starts:
            following = [state.running]
        else:
            steps, level = graph.steps(state), state.level if view.by_level else None
            rows[state] = step_flows(view, state, (step for step in steps if not step.ends))
            masses = ((Tally(phase, level=level), view.one) for phase in (state.phase, WHOLE.phase))
            gather([(state, -(view.drain or view.one * 0)), *masses], rows[state])
            ends[state] = step_flows(view, state, (step for step in steps if step.ends))
            ends[state][Tally(state.phase, of_ends=True, level=level)] = view.one
            following = [key for key in (*rows[state], *ends[state]) if isinstance(key, State) and not key.regenerates]
        states += [other for other in dict.fromkeys(following) if other not in seen]
        seen.update(following)
    for depth in range(max(len(state.stack) for state in states), 0, -1):
        own = [state for state in states if len(state.stack) == depth]
        pauses = [state for state in own if not state.starts and not graph.advances(state)]
        for state in [*pauses, *(state for state in states if state.starts and len(state.stack) == depth + 1)]:
            eliminate(rows, state, "theta#")
        running = {state: rows.pop(state) for state in own if graph.advances(state)}
        rows |= {state: _to_the_end(setting, view, state, running, ends) for state in own if state.starts}
    return rows


def _to_the_end(
    setting: Setting, view: View, start: State, rows: dict[State, Flows], ends: dict[State, Flows]
) -> Flows:
    inside, one = [start.running], view.one
    for state in inside:
        inside += [key for key in rows[state] if isinstance(key, State) and key in rows and key not in inside]
    matrix = {a: {b: rows[a][b] for b in inside if b in rows[a]} for a in inside}
    view.running.update(matrix)
    ended, mass = run_timer(setting.timers[start.stack[-1] or ""], matrix, start.running, one)
    flows: Flows = {}
    for state, flow in ended.items():
        gather(((key, flow.named("K#") * share) for key, share in ends[state].items()), flows)
    for state, held in mass.items():
        gather(((key, held.named("W#") * rate) for key, rate in rows[state].items() if key not in matrix), flows)
    return gather([(start, -one)], {key: flow.named(_label(key, "K#")) for key, flow in flows.items()})


def _label(key: Hashable, of_flows: str) -> str:
    return "W#" if isinstance(key, Tally) else of_flows


def eliminate(rows: dict[Hashable, Flows], key: Hashable, label: str = "K#") -> None:
    """Send the flow into one source on to where it goes from there."""
    own = rows.pop(key)
    pivot = -own.pop(key)
    for row in rows.values():
        if key in row:
            share = row.pop(key) / pivot
            gather(((target, share * flow) for target, flow in own.items()), row)
            for target in own:
                row[target].named(_label(target, label))


def reduce_to_last(rows: dict[Hashable, Flows], order: Iterable[Hashable]) -> list[Hashable]:
    """Eliminate these sources in turn. One that nothing leaves for good stays, and those are returned."""
    kept = []
    for key in order:
        if key in rows[key] and rows[key][key][0]:
            eliminate(rows, key)
        else:
            kept.append(key)
    return kept


def starts_last(states: Iterable[State]) -> list[State]:
    """The order of elimination. It leaves a timer's start, so that what remains is a cycle from one to the next."""
    return sorted(states, key=lambda state: (state.starts, -state.phase))

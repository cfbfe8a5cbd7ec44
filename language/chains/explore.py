"""Find the states that a model reaches from its lower bounds, and check that it is a sound chain."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from orbitq.language.chains.chain import Chain, Move, Truncation, truncate
from orbitq.language.chains.graph import closed_classes, reachable
from orbitq.language.chains.moves import Expander, Fault, Step, show_range
from orbitq.language.chains.premises import Premises
from orbitq.language.chains.size import MAX_PHASES, check_phase_count, check_state_count, too_many_phases
from orbitq.language.errors import LimitError, ModelError, NotApplicableError
from orbitq.language.expressions.bands import Band
from orbitq.language.expressions.tree import TooLargeError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters

_Faults = list[tuple[str, int, Band[Fault]]]


def build_chain(model: Model, parameters: Parameters) -> Chain:
    return _explore(model, parameters)[0]


class ChainBuilder:
    """`build_chain` for a run of points. It searches for the states again only where they may have changed."""

    def __init__(self) -> None:
        self._last: tuple[Chain, Premises] | None = None

    def __call__(self, model: Model, parameters: Parameters) -> Chain:
        if self._last:
            chain, premises = self._last
            with suppress(TooLargeError):  # the search will give it a place
                if chain.model is model and premises.hold_at(parameters.values):
                    return replace(chain, parameters=parameters)
        self._last = _explore(model, parameters)
        return self._last[0]


def _explore(model: Model, parameters: Parameters) -> tuple[Chain, Premises]:
    if model.clocks:
        cause = f"the method needs exponential times, and the clock {next(iter(model.clocks))!r} has others"
        raise NotApplicableError(model.place("clocks"), cause, "Use `orbitq simulate`.")
    if len(model.open_ended) > 1:
        cause = f"the method needs one open-ended variable, and the model has {', '.join(model.open_ended)}"
        raise NotApplicableError(model.place("state"), cause, "Give all but one of them an upper end.")
    expander = Expander(model, parameters)
    chain, faults = _candidates(expander, parameters)
    bands = [(move.first, move.last) for move in chain.moves] + [band[:2] for _, _, band in faults]
    horizon = max([chain.start[0], *(first if last is None else last + 1 for first, last in bands)])
    # Past the horizon the levels are alike, so a few more show what all the rest can reach.
    margin = max([1, *(abs(move.jump) for move in chain.moves)]) * (min(len(chain.phases), 12) + 2)
    high = expander.ranges[model.orbit][1]
    top = horizon + 2 * margin if high is None else high
    check_state_count(chain, top)
    graph = truncate(chain, top)
    reached = np.zeros((top + 1, len(chain.phases)), bool)
    reached.flat[graph.states] = True
    for name, phase, (first, last, fault) in faults:
        if len(levels := np.flatnonzero(reached[first : None if last is None else last + 1, phase])):
            cause = f"{fault.cause} in the state {chain.describe(phase, first + int(levels[0]))}"
            error = LimitError if fault.limit else ModelError
            raise error(model.place(f"transitions.{name}.{fault.field}"), cause, fault.remedy)
    _check_returns(chain, graph, top)

    kept = sorted(np.flatnonzero(reached.any(axis=0)).tolist(), key=chain.phases.__getitem__)
    index = {old: new for new, old in enumerate(kept)}
    below = np.vstack([np.zeros(len(chain.phases), np.intp), reached.cumsum(axis=0)])
    moves = [
        Move(name, index[source], index[target], jump, first, last, rate)
        for name, source, target, jump, first, last, rate in chain.moves
        if target in index and below[top + 1 if last is None else min(last, top) + 1, source] > below[first, source]
    ]
    far = np.flatnonzero(reached[horizon + margin :].any(axis=0)).tolist() if graph.overflows else []
    chain = replace(
        chain,
        phases=tuple(chain.phases[old] for old in kept),
        moves=tuple(sorted(moves, key=lambda move: move.source)),
        start=(chain.start[0], index[chain.start[1]]),
        top=None if graph.overflows else int(graph.states.max()) // len(chain.phases),
        horizon=horizon,
        far_phases=tuple(sorted(index[old] for old in far)),
        sizing=frozenset(expander.sizing),
        switched_off=frozenset(expander.switched_off - expander.sizing),
        dormant=tuple(band for band in expander.dormant if band.value != 0),
    )
    warnings = () if chain.switched_off or model.queue else _never_reached(chain, expander)
    return replace(chain, warnings=warnings), expander.premises


def _candidates(expander: Expander, parameters: Parameters) -> tuple[Chain, _Faults]:
    """The phases that moves lead to, whatever the level: all that are reached, and perhaps more."""
    model = expander.model
    check_phase_count(expander)
    phases = [tuple(expander.ranges[name][0] for name in expander.variables)]
    index = {phases[0]: 0}
    moves: list[Move] = []
    faults: _Faults = []
    for source, phase in enumerate(phases):
        for name, (first, last, step) in expander.expand(phase):
            if not isinstance(step, Step):
                faults.append((name, source, Band(first, last, step)))
                continue
            if step.target not in index:
                index[step.target] = len(phases)
                phases.append(step.target)
            moves.append(Move(name, source, index[step.target], step.jump, first, last, step.rate))
        if len(phases) > MAX_PHASES:
            raise too_many_phases(model, "state")
    start = (expander.ranges[model.orbit][0], 0)
    return Chain(model, parameters, expander.variables, tuple(phases), tuple(moves), start), faults


def _check_returns(chain: Chain, graph: Truncation, top: int) -> None:
    """There must be one closed class of states, and every phase that is reached must recur in it."""
    width = len(chain.phases)
    classes = closed_classes((top + 1) * width, graph.sources, graph.targets, graph.states)
    if len(classes[0]) == len(graph.states):
        return
    place = chain.model.place("transitions")
    sources, targets = graph.sources % width, graph.targets % width
    returning = set(reachable(width, targets, sources, chain.start[1]).tolist())
    remedy = "Add the transition that leads out, or give it a positive rate."
    for members in closed_classes(width, sources, targets, graph.states % width):
        if int(members[0]) not in returning:
            shown = "; ".join(chain.describe(phase) for phase in members[:3].tolist())
            trap = f"the phase ({shown}) is" if len(members) == 1 else f"the phases ({shown}; ...) are"
            cause = f"{trap} absorbing: from there ({chain.describe(chain.start[1])}) is unreachable"
            raise ModelError(place, cause, remedy)
    level, phase = divmod(int(classes[-1][0]), width)
    state = chain.describe(phase, level)
    if len(classes) > 1:
        other = chain.describe(*reversed(divmod(int(classes[0][0]), width)))
        cause = f"the states ({other}) and ({state}) lie in separate absorbing classes"
        raise ModelError(place, cause, remedy)
    lost = np.setdiff1d(graph.states % width, classes[0] % width)
    if len(lost) and not graph.overflows:
        cause = f"once in the state ({state}), the phase ({chain.describe(int(lost[0]))}) is unreachable"
        raise ModelError(place, f"{cause}: the states that follow are absorbing", remedy)


def _never_reached(chain: Chain, expander: Expander) -> tuple[str, ...]:
    warnings = []
    for position, name in enumerate(chain.variables):
        low, high = expander.ranges[name]
        missing = set(range(low, (high or 0) + 1)) - {phase[position] for phase in chain.phases}
        if missing:
            place = chain.model.place(f"state.{name}")
            cause = f"{name} = {min(missing)} is unreachable, though its range is {show_range(low, high)}"
            warnings.append(f"{place}: {cause}. Check the guards, or narrow the range.")
    for name in chain.model.transitions:
        if name not in expander.enabled:
            place = chain.model.place(f"transitions.{name}")
            warnings.append(f"{place}: the guard holds in no reachable state. Check it, or remove the transition.")
    return tuple(warnings)

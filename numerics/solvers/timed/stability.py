"""Decide stability from the drift of a huge orbit, and from the means of the times."""

from collections.abc import Mapping
from math import log

import numpy as np

from orbitq.language.chains.chain import truncate
from orbitq.language.chains.graph import closed_classes, reachable
from orbitq.language.chains.timed import TimedChain
from orbitq.language.errors import NotApplicableError, UnstableError
from orbitq.language.laws import Law
from orbitq.numerics.solvers.timed.frozen import FarOrbit, Frozen, Motion
from orbitq.numerics.solvers.timed.graph import StackGraph
from orbitq.numerics.solvers.timed.long_tails import LongTails


def is_stable(timed: TimedChain, laws: Mapping[str, Law] = {}) -> bool:
    """`laws` stand in for the laws of those clocks."""
    try:
        require_stable(FarOrbit(StackGraph(timed, laws)))
    except UnstableError:
        return False
    return True


def require_stable(far: FarOrbit) -> LongTails:
    """Raise `UnstableError` unless there is a stationary law. Return what long times do to its tail."""
    graph = far.graph
    endless = [clock for clock in graph.laws if graph.duration(clock).moments_below <= 1]
    for clock in endless:
        if _can_last(graph, clock):
            raise _endless(graph, clock)
    if graph.chain.top is not None:
        return LongTails(far, [])
    motions = list(zip(*(frozen.motions() for frozen in far.huge), strict=True))
    for k, along in enumerate(motions):
        if not _falls(along):
            raise _refusal(far, k, along)
    tails = LongTails(far, motions)
    for term in tails.terms:
        if term.exponent <= 0:
            raise _endless(graph, term.clock)
    return tails


def _falls(motions: tuple[Motion, ...]) -> bool:
    """At three huge levels. A load that still moves like a power or a logarithm of the level goes on doing so."""
    if all(motion.up and motion.down for motion in motions):
        early, late = np.diff([log(motion.up) - log(motion.down) for motion in motions])
        if abs(late) > max(0.45 * abs(early), 1e-9) and early * late > 0:
            return bool(late < 0)
    return motions[-1].drift < 0 and not motions[-1].is_balanced


def _refusal(far: FarOrbit, which: int, motions: tuple[Motion, ...]) -> UnstableError | NotApplicableError:
    model, last = far.graph.model, motions[-1]
    if last.is_balanced and last.up:
        nearer = list(Frozen(far, 1e6 * (far.graph.chain.horizon + 1)).motions())[which]
        if nearer.drift < 0 and not nearer.is_balanced:
            cause = "the load is critical, and the downward drift fades as the orbit grows, so stability is undecided"
            return NotApplicableError(model.source, cause, f"Lower the load, or give {model.orbit} an upper end.")
    if last.is_balanced:
        trend = "has no downward drift"
    elif last.drift < 0:
        trend = "drifts up in the end, as its load rises slowly with its size"
    elif last.drift > 2 * motions[-2].drift > 0:
        trend = "grows ever faster"
    else:
        trend = f"grows by {last.drift:.6g} customers in a unit of time"
    cause = f"the queue is unstable: a large orbit {trend}"
    return UnstableError(model.source, cause, "Lower the load or add capacity.")


def _endless(graph: StackGraph, clock: str) -> UnstableError:
    cause = "the queue is unstable: a timer of this clock lasts so long that the mean time to recover is infinite"
    remedy = "Use a law with a shorter tail, or add a transition that drops the timer."
    return UnstableError(graph.model.place(f"clocks.{clock}"), cause, remedy)


def _can_last(graph: StackGraph, clock: str) -> bool:
    """Whether some state that recurs has a timer of this clock that nothing but its own end removes."""
    chain, count = graph.chain, len(graph.nodes)
    jump = max(abs(move.jump) for move in chain.moves)
    top = chain.horizon + 30 * jump if chain.top is None else chain.top
    cut, size = truncate(chain, top), (top + 1) * count
    holds = np.array([clock in node.stack and not (node.fresh and node.stack[-1] == clock) for node in graph.nodes])
    own = [graph.is_end(move) and graph.nodes[move.source].stack[-1] == clock for move in chain.moves]
    others = ~np.repeat(own, [len(move.levels(top)) for move in chain.moves])[cut.every]
    targets = np.where(holds[cut.targets % count], cut.targets, size)
    dropped = reachable(size + 1, targets[others], cut.sources[others], size)
    recurrent = closed_classes(size, cut.sources, cut.targets, cut.states)[0]
    return len(np.setdiff1d(recurrent[holds[recurrent % count]], dropped)) > 0

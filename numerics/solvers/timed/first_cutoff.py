"""The lowest level at which it is worth cutting the orbit of a timed chain."""

from collections.abc import Iterable

from orbitq.language.expressions.tree import names
from orbitq.numerics.solvers.measures import Reward
from orbitq.numerics.solvers.timed.frozen import FarOrbit, Frozen
from orbitq.numerics.solvers.timed.quadrature import ROUGH

_LEVELS = [2**k for k in (40, 30, 24, 20, 17, 15, 13, 12, 11, 10, 9, 8, 7, 6)]


def first_cutoff(far: FarOrbit, rewards: Iterable[Reward], highest: int) -> int:
    """Past every threshold, and past the last level at which the orbit drifts up, so that no valley hides a mode.

    Near the critical load the tail's length is about the traffic over the drift. If that is past the `highest`
    level that is allowed, it is returned, so that no shorter cutoff is tried in vain.
    """
    chain = far.graph.timed.chain
    if chain.top is not None:
        return chain.top
    thresholds = [first if last is None else last for reward in rewards for first, last, _ in reward.phases]
    top = int(1.5 * max([chain.horizon, *thresholds])) + 30 * max(2, *(abs(move.jump) for move in chain.moves))
    is_varying, steepest = any(chain.model.orbit in names(move.rate) for move in far.moves), 0.0
    for level in _LEVELS if is_varying else _LEVELS[:1]:
        if 2 * level < top or level < chain.horizon:
            break
        motions = list(Frozen(far, level, ROUGH).motions())
        if not all(one.up < 0.99 * one.down for one in motions):
            motions = list(Frozen(far, level).motions())
        steepest = max([steepest, *(-one.drift / (one.up + one.down) for one in motions if one.down)])
        if any(one.drift > 0 for one in motions):
            top = max(top, 2 * level)
            break
    is_hopeless = chain.horizon <= 10 and 0 < steepest < 10 / highest
    return max(top, int(10 / steepest)) if is_hopeless else top

"""The first level at which to cut a chain, from its drift with the orbit held still."""

from collections.abc import Iterable

import mpmath
import numpy as np

from orbitq.language.expressions.evaluate import precise
from orbitq.numerics.solvers.arithmetic import Double
from orbitq.numerics.solvers.frozen import Frozen
from orbitq.numerics.solvers.kernel import Floats
from orbitq.numerics.solvers.measures import Reward
from orbitq.numerics.solvers.stability import drift_shares

_MPMATH_WORK = 3_000_000
"""The most operations that an estimate of the tail may take."""
_PROBES = np.unique(np.geomspace(1, 1e15, 250).astype(np.intp))


def first_cutoff(double: Double, rewards: Iterable[Reward]) -> int:
    """A level past every threshold in the model, and past the last at which the orbit drifts up.

    The second condition keeps a cut from hiding a further mode behind a deep valley.
    """
    chain = double.chain
    thresholds = [first if last is None else last for reward in rewards for _, (first, last, _) in reward]
    jump = max(abs(move.jump) for move in chain.moves)
    levels = chain.horizon + _PROBES
    classes = list(drift_shares(double, levels))
    rise = int(max((levels[shares > 1e-12].max(initial=0) for shares in classes), default=0))
    top = int(1.5 * max(chain.horizon, rise, *thresholds)) + 40 * max(jump, 2)
    return max(top, _hopeless_tail(double, classes))


def _hopeless_tail(double: Double, classes: list[Floats]) -> int:
    """The length of a tail that is past the memory limit, so that no shorter cutoff is tried; otherwise 0.

    Near the critical load the tail falls by 2 a / b a level. That holds from the start only if no threshold
    or steeper drift comes first.
    """
    chain = double.chain
    if chain.horizon > 10 or len(classes) != 1 or not -1e-2 < classes[0].min() < 0:
        return 0
    highest, (phases, _, blocks) = double.max_states // len(chain.phases), double.far[0]
    if highest * -classes[0].min() > 100 or len(phases) * (blocks.shape[1] + blocks.reach) ** 2 > _MPMATH_WORK:
        return 0
    with mpmath.workdps(50):
        values = {name: precise(value) for name, value in chain.parameters.values.items()}
        values[chain.model.orbit] = mpmath.mpf(int(chain.horizon + _PROBES[classes[0].argmin()]))
        frozen = Frozen(chain.far_moves, phases, values)
        length = int(40 * frozen.diffusion / (-2 * frozen.drift)) if frozen.drift < 0 else 0
    return length if length > highest else 0

"""Decide stability at given values, from the phase process at a huge level."""

import mpmath
import numpy as np

from orbitq.language.chains.chain import Chain
from orbitq.language.errors import UnstableError
from orbitq.language.expressions.evaluate import precise
from orbitq.language.expressions.tree import Apply, walk
from orbitq.language.parameters import size_limits
from orbitq.numerics.solvers.arithmetic import Double
from orbitq.numerics.solvers.drift import drift_shares
from orbitq.numerics.solvers.frozen import Frozen, tail_slope


def huge_decades(chain: Chain) -> int:
    """The decimal exponent of a level that dwarfs every ratio of the model's numbers."""
    nodes = [*chain.parameters.values.values(), *{move.rate for move in chain.moves}, chain.horizon]
    numbers = [part for node in nodes for part in walk(node) if not isinstance(part, str | Apply)]
    return 40 + min(max(max(abs(n.numerator), n.denominator).bit_length() for n in numbers), 2000)


def _is_plainly_stable(double: Double, decades: int) -> bool:
    """Doubles suffice where the drift is a fair share of the traffic, and no rate is near their limits."""
    if decades > 120:
        return False
    level, rates = np.array([10.0**decades]), {move.rate for move in double.chain.far_moves}
    moderate = all(1e-30 < double.at_levels(rate, level)[0] < 1e130 for rate in rates)
    return moderate and all(shares[0] < -1e-6 for shares in drift_shares(double, level))


def require_stable(chain: Chain, double: Double | None = None) -> float | None:
    """Raise `UnstableError` unless the chain is positive recurrent. If P(i) falls like `i^-p`, return p.

    A drift that is a fair share of the traffic decides by its sign. One that is not, as at the
    critical load, leaves a tail P(i) ~ i^(i d log P / di), which sums only for a power below -1.
    """
    decades = huge_decades(chain)
    if _is_plainly_stable(double or Double(chain), decades):
        return None
    powers = []
    with mpmath.workdps(5 * decades), size_limits(chain.model.place("transitions")):
        level = mpmath.mpf(10) ** decades
        values = {name: precise(value) for name, value in chain.parameters.values.items()}
        moves, values[chain.model.orbit] = chain.far_moves, level
        for phases in chain.far_classes(moves):
            frozen = Frozen(moves, phases, values)
            if not frozen.traffic:
                stable = False
            elif abs(frozen.drift) > frozen.traffic / 10**6:
                stable = frozen.drift < 0
            else:
                powers.append(-level * tail_slope(moves, phases, values, chain.model.orbit))
                stable = powers[-1] > 1 + 1e-15
            if not stable:
                trend = "has no downward drift"
                if frozen.drift > level**0.1:
                    trend = "grows ever faster"
                elif frozen.drift > level**-0.1:
                    trend = f"grows by {mpmath.nstr(frozen.drift, 6)} customers in a unit of time"
                cause = f"the queue is unstable: a large orbit {trend}"
                raise UnstableError(chain.model.source, cause, "Lower the load or add capacity.")
    return min((float(power) for power in powers if power < 1e6), default=None)


def is_stable(chain: Chain) -> bool:
    try:
        if chain.top is None:
            require_stable(chain)
    except UnstableError:
        return False
    return True

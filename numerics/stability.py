"""Decide stability at given values, from the phase process at a huge level."""

import mpmath

from orbitq.derive.model.chain import Chain
from orbitq.derive.model.errors import UnstableError
from orbitq.derive.model.evaluate import precise
from orbitq.derive.model.expression import Apply, walk
from orbitq.derive.model.parameters import size_limits
from orbitq.numerics.frozen import Frozen, tail_slope


def huge_decades(chain: Chain) -> int:
    """The decimal exponent of a level that dwarfs every ratio of the model's numbers."""
    nodes = [*chain.parameters.values.values(), *{move.rate for move in chain.moves}, chain.horizon]
    numbers = [part for node in nodes for part in walk(node) if not isinstance(part, str | Apply)]
    return 40 + min(max(max(abs(n.numerator), n.denominator).bit_length() for n in numbers), 2000)


def require_stable(chain: Chain) -> None:
    """Raise `UnstableError` unless the chain is positive recurrent.

    A drift that is a fair share of the traffic decides by its sign. One that is not, as at the
    critical load, leaves a tail P(i) ~ i^(i d log P / di), which sums only for a power below -1.
    """
    decades = huge_decades(chain)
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
                stable = level * tail_slope(moves, phases, values, chain.model.orbit) < -1 - 1e-15
            if not stable:
                trend = "has no downward drift"
                if frozen.drift > level**0.1:
                    trend = "grows ever faster"
                elif frozen.drift > level**-0.1:
                    trend = f"grows by {mpmath.nstr(frozen.drift, 6)} customers in a unit of time"
                cause = f"the queue is unstable: a large orbit {trend}"
                raise UnstableError(chain.model.source, cause, "Lower the load or add capacity.")

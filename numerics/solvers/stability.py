"""Decide stability at given values, from the phase process at a huge level."""

from collections.abc import Iterable
from functools import lru_cache

import mpmath
import numpy as np

from orbitq.language.chains.chain import Chain
from orbitq.language.errors import UnstableError
from orbitq.language.expressions.balls import enclosure
from orbitq.language.expressions.evaluate import precise
from orbitq.language.expressions.tree import Apply, Node, calls, names, substitute, walk
from orbitq.language.parameters import size_limits
from orbitq.numerics.solvers.arithmetic import Double
from orbitq.numerics.solvers.drift import drift_shares
from orbitq.numerics.solvers.frozen import Frozen, tail_slope


def _bits(nodes: Iterable[Node]) -> int:
    """The length of the longest numerator or denominator in them."""
    numbers = [part for node in nodes for part in walk(node) if not isinstance(part, str | Apply)]
    return max((max(abs(n.numerator), n.denominator).bit_length() for n in numbers), default=0)


_bits_of_rates = lru_cache(maxsize=8)(_bits)


def huge_decades(double: Double) -> int:
    """The decimal exponent of a level that dwarfs every ratio of the model's numbers."""
    values = [*double.chain.parameters.values.values(), double.chain.horizon]
    return 40 + min(max(_bits(values), _bits_of_rates(double.outline.rates)), 2000)


def _is_plainly_stable(double: Double, decades: int) -> bool:
    """Doubles suffice where the drift is a fair share of the traffic, and no rate is near their limits."""
    if decades > 120:
        return False
    level = np.array([10.0**decades])
    moderate = all(1e-30 < double.along(rate, level) < 1e130 for rate in double.outline.far_rates)
    return moderate and all(shares[0] < -1e-6 for shares in drift_shares(double, level))


@lru_cache(maxsize=1024)
def _creeps(rate: Node, orbit: str) -> bool:
    """Whether it holds a logarithm of the orbit or a power that may be small, and no exponential of it."""
    parts = [call for call in calls(rate, "log", "exp", "^") if orbit in names(call)]
    if any(call.op == "exp" or (call.op == "^" and orbit in names(call.args[1])) for call in parts):
        return False
    return any(call.op == "log" or not isinstance(call.args[1], int) for call in parts)


def _rises_in_the_end(double: Double, decades: int) -> bool:
    """A logarithm dwarfs the model's numbers only at a level whose logarithm is huge.

    There terms may cancel beyond any precision, so a rate that has no correct digit leaves the question open.
    """
    chain, orbit, rates = double.chain, double.orbit, double.outline.far_rates
    if not any(_creeps(rate, orbit) for rate in rates):
        return False
    with mpmath.workdps(5 * decades):
        level, values = mpmath.ldexp(1, 10**decades), chain.parameters.values
        balls = {rate: enclosure(substitute(rate, values), {orbit: level}, mpmath.mp.prec) for rate in rates}
        known = {rate: mpmath.mpf(ball.mid()) for rate, ball in balls.items() if ball is not None and ball > 0}
        if len(known) < len(rates):
            return False
        moves = chain.far_moves
        named = [move._replace(rate=str(move.rate)) for move in moves]
        at_level = {str(rate): value for rate, value in known.items()}
        classes = (Frozen(named, phases, at_level) for phases in chain.far_classes(moves))
        return any(frozen.drift > frozen.traffic / 10**6 for frozen in classes)


def require_stable(chain: Chain, double: Double | None = None) -> float | None:
    """Raise `UnstableError` unless the chain is positive recurrent. If P(i) falls like `i^-p`, return p.

    A drift that is a fair share of the traffic decides by its sign. One that is not, as at the
    critical load, leaves a tail P(i) ~ i^(i d log P / di), which sums only for a power below -1.
    """
    double = double or Double(chain)
    decades = huge_decades(double)
    if _rises_in_the_end(double, decades):
        cause = "the queue is unstable: a rate changes very slowly with the orbit, and in the end the orbit drifts up"
        raise UnstableError(chain.model.source, cause, f"Cap that rate, or give {chain.model.orbit} an upper end.")
    if _is_plainly_stable(double, decades):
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

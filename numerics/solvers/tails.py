"""The law beyond the cutoff: how fast it falls, which averages diverge, and how far the others reach.

Far out, `P(i)` falls by `exp(-t)` a level, where t is the largest tilt at which the phase process still dies out when
each jump k is weighted by `exp(k t)`. Every phase takes part, so the longest tail decides, however rare its phase.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from math import exp, inf, log

import mpmath
import numpy as np

from orbitq.language.chains.chain import Move
from orbitq.language.chains.graph import reachable
from orbitq.language.expressions.bands import Band, signs
from orbitq.language.expressions.evaluate import Real, accurate, precise, vectorised
from orbitq.language.expressions.tree import Node, TooLargeError, names, substitute
from orbitq.language.kinds import Scalar
from orbitq.numerics.solvers.arithmetic import Numbers, Precise, working_digits
from orbitq.numerics.solvers.drift import DriftProfile
from orbitq.numerics.solvers.measures import Reward

_FARTHEST = 10**18
_DIGITS = 80
_LEAST_TILT, _GREATEST_TILT = 1e-30, 1e4
_MOST_WORK = 300_000
"""The most operations that one elimination may take."""
STEEP = 1000
"""The power that stands for a tail which is lighter than every power, and heavier than every exponential."""
_TAME_DEGREE = 8
_TIE = 1e-12
_FOURFOLD = 4.0 ** np.arange(25)


def _dies_out(moves: Iterable[tuple[Move, Scalar]], tilts: dict[int, Scalar]) -> bool:
    """Whether every pivot of the tilted generator is negative."""
    rows: dict[int, dict[int, Scalar]] = {}
    into: dict[int, set[int]] = {}
    for (_, source, target, jump, *_), rate in moves:
        row = rows.setdefault(source, {})
        row[source] = row.get(source, 0) - rate
        row[target] = row.get(target, 0) + rate * tilts[jump]
        into.setdefault(target, set()).add(source)
    for phase in sorted(rows):
        out = rows.pop(phase)
        if not (stay := -out.pop(phase)) > 0:
            return False
        for other in into.get(phase, set()) & rows.keys():
            visits = rows[other].pop(phase) / stay
            for target, rate in out.items():
                rows[other][target] = rows[other].get(target, 0) + visits * rate
                into[target].add(other)
    return True


def is_flat(weights: Numbers) -> bool:
    """Whether they, or some column of them, fail to fall from the last tenth of the levels but one to the last."""
    tenth = len(weights) // 10
    return bool(np.any(10 * weights[-tenth:].sum(axis=0) > 9 * weights[-2 * tenth : -tenth].sum(axis=0)))


@lru_cache(maxsize=256)
def _is_tame(node: Node, orbit: str, horizon: int) -> bool:
    """Whether an expression in the orbit alone grows no faster than a low power."""
    sizes = np.broadcast_to(abs(vectorised(node, {orbit: (horizon + 10) * _FOURFOLD})), _FOURFOLD.shape)
    with np.errstate(all="ignore"):
        allowed = np.maximum.accumulate(sizes)[1:-1] * 4**_TAME_DEGREE
    return bool(((sizes[2:] <= allowed) & (sizes[2:] < inf)).all())


class Tails:
    """Where `power` is given, P(i) falls like `i^-power`."""

    def __init__(self, profile: DriftProfile, power: float | None = None) -> None:
        self.profile, self.chain, self.power = profile, profile.chain, power
        self._growing: dict[Reward, bool] = {}

    @cached_property
    def decay(self) -> Callable[..., float]:
        return cache(self._decay)

    @cached_property
    def _leading_to(self) -> Callable[[frozenset[int]], frozenset[int]]:
        return cache(self._phases_leading_to)

    @cached_property
    def _is_affordable(self) -> bool:
        reach = max((abs(move.source - move.target) for move in self.chain.far_moves), default=0)
        return len(self.chain.far_phases) * (reach + 1) ** 2 <= _MOST_WORK

    def _phases_leading_to(self, phases: frozenset[int]) -> frozenset[int]:
        size, moves = len(self.chain.phases), self.chain.far_moves
        sources, targets = [*(m.target for m in moves), *[size] * len(phases)], [*(m.source for m in moves), *phases]
        return frozenset(reachable(size + 1, sources, targets, size).tolist()) - {size}

    def _decay(self, level: int, phases: frozenset[int], steps: int = 22) -> float:
        """The fall of `log P(i)` per level in these phases, which no other leads to."""
        if self.power is not None:
            return self.power / level
        low, high = log(_LEAST_TILT), log(_GREATEST_TILT)
        with working_digits(_DIGITS):
            falls_faster = self.comparison(level, phases)
            for _ in range(steps):
                middle = (low + high) / 2
                low, high = (middle, high) if falls_faster(mpmath.exp(exp(middle))) else (low, middle)
        return exp(low)

    def comparison(self, level: int, phases: frozenset[int]) -> Callable[[Real], bool]:
        """A test of z: whether at this level the law falls faster than `z^-i`."""
        arithmetic, moves = Precise(self.chain), [move for move in self.chain.far_moves if move.source in phases]
        rates = {rate: arithmetic.at_levels(rate, np.array([level]))[0] for rate in {move.rate for move in moves}}
        rated, jumps = [(move, rates[move.rate]) for move in moves], {move.jump for move in moves}
        return lambda z: _dies_out(rated, {jump: arithmetic.own(z**jump) for jump in jumps})

    def _far(self, reward: Reward) -> tuple[set[Node], frozenset[int]]:
        """The reward's expressions at a large orbit, and the phases whose tails they feel."""
        own = self._far_parts(reward)
        return {node for _, node in own}, self._leading_to(frozenset(phase for phase, _ in own))

    def _log_size(self, nodes: Iterable[Node], level: int) -> Real:
        try:
            values = (substitute(node, self.chain.parameters.values) for node in nodes)
            sizes = [abs(precise(node, {self.chain.model.orbit: mpmath.mpf(level)})) for node in values]
        except TooLargeError:
            return mpmath.inf
        return mpmath.log(max((size for size in sizes if not mpmath.isnan(size)), default=0))

    def grows_fast(self, reward: Reward) -> bool:
        """Whether it outgrows a low power of the orbit."""
        if reward not in self._growing:
            orbit, values = self.chain.model.orbit, self.chain.parameters.values
            far = (band.value for band in reward.phases if band.last is None and orbit in names(band.value))
            self._growing[reward] = not all(_is_tame(substitute(n, values), orbit, self.chain.horizon) for n in far)
        return self._growing[reward]

    def diverges(self, reward: Reward) -> bool:
        """Whether its average has no sum that a cutoff could reach. `limit` says what it is then."""
        if self.power is None and not (self.grows_fast(reward) and self._is_affordable):
            return False
        nodes, phases = self._far(reward)
        with working_digits(_DIGITS):
            if self.power is None:
                return bool(self._excess(nodes, phases, _FARTHEST) > -_TIE)
            parts = self._far_parts(reward)
            return any(self._degree({node}) - self.least_power(phase) > -1 - _TIE for phase, node in parts)

    def least_power(self, phase: int) -> float:
        """Under a power tail, the phase's probability falls at least like `i` to minus this."""
        return self.power or 0

    def _far_parts(self, reward: Reward) -> list[tuple[int, Node]]:
        far = set(self.chain.far_phases)
        return [(phase, band.value) for phase, band in reward.parts if band.last is None and phase in far]

    def _growth(self, nodes: set[Node], level: int) -> Real:
        """The rise of their logarithm from this level to its double."""
        upper = self._log_size(nodes, 2 * level)
        return upper if mpmath.isinf(upper) else upper - self._log_size(nodes, level)

    def _degree(self, nodes: set[Node]) -> Real:
        return self._growth(nodes, _FARTHEST) / mpmath.log(2)

    def _excess(self, nodes: set[Node], phases: frozenset[int], level: int) -> Real:
        """The share by which they grow faster than the law falls."""
        growth = self._growth(nodes, level)
        return growth if mpmath.isinf(growth) else growth / level / self.decay(level, phases, 56) - 1

    def limit(self, joint: Numbers, reward: Reward) -> Real:
        """The average of a reward that `diverges`: infinite where that can be shown, and otherwise NaN."""
        nodes = self._far(reward)[0]
        with working_digits(_DIGITS):
            return self._far_sign(nodes) * mpmath.inf if self._is_infinite(joint, reward) else mpmath.nan

    def _far_sign(self, nodes: set[Node]) -> Real:
        """NaN if they have both signs."""
        own, orbit = {substitute(node, self.chain.parameters.values) for node in nodes}, self.chain.model.orbit
        found = {band.value for node in own for band in signs(Band(0, None, node), orbit)[-1:]}
        with suppress(TooLargeError):
            found |= {mpmath.sign(accurate(node, {orbit: _FARTHEST + step})) for node in own for step in (0, 1)}
        return mpmath.mpf(found.pop()) if found in ({1}, {-1}) else mpmath.nan

    def _is_infinite(self, joint: Numbers, reward: Reward) -> bool:
        """Where the exponential factors cancel, the powers of the orbit that are left decide."""
        nodes, phases = self._far(reward)
        decay = 0.0
        if self.power is None:
            excess, further = (self._excess(nodes, phases, level) for level in (_FARTHEST, 1000 * _FARTHEST))
            if excess > _TIE:
                return bool(further >= excess * (1 - 1e-3))
            decay = self.decay(_FARTHEST, phases, 56)
        elif self.power < STEEP and len(nodes) == 1 and len(self._far_parts(reward)) == len(self.chain.far_phases):
            return True
        for phase, node in self._far_parts(reward):
            lower, upper = (self._growth({node}, level) for level in (_FARTHEST, 2 * _FARTHEST))
            if lower > decay * _FARTHEST * (1 - _TIE) or not decay:
                degree = (2 * lower - upper if decay else lower) / mpmath.log(2)
                if degree - self.greatest_power(joint, phase, decay) > -1 - _TIE:
                    return True
        return False

    def greatest_power(self, joint: Numbers, phase: int, decay: float) -> float:
        """The phase's probability falls no faster than `exp(-decay * i)` times `i` to minus this, by the cut law."""
        level = len(joint) // 5
        masses = [Precise.shown(joint[k * level, phase]) for k in (1, 2, 4)]
        if not all(masses):
            return inf
        near, far = (float(mpmath.log(masses[k] / masses[k + 1]) - decay * level * 2**k) / log(2) for k in (0, 1))
        if self.power is not None and abs(2 * far - near - self.power) < 0.5:
            return self.power
        return far + 2 * abs(far - near) + 0.05

    def remainder(self, joint: Numbers, reward: Reward) -> Real:
        """Roughly what the levels past the cut add to an average under a long tail; NaN if that has no bound."""
        top, total = len(joint) - 1, mpmath.mpf(0)
        for phase, node in self._far_parts(reward):
            if not (mass := joint[top, phase]):
                continue
            power = min(self.least_power(phase), log(joint[top // 2, phase] / mass) / log(2) + 0.05)
            own, levels = substitute(node, self.chain.parameters.values), [top * 2**k for k in range(50)]
            values = (accurate(own, {self.chain.model.orbit: level}) for level in levels)
            terms = [v * i * mass * log(2) * mpmath.power(i / top, -power) for v, i in zip(values, levels, strict=True)]
            ratio = abs(terms[-1] / terms[-2]) if terms[-2] else 0
            total += mpmath.fsum(terms) - terms[0] / 2 + (terms[-1] * ratio / (1 - ratio) if ratio < 1 else mpmath.nan)
        return total

    def reach(self, joint: Numbers, reward: Reward, negligible: Scalar) -> int:
        """A level up to which the reward weighs more than is `negligible`; 0 if the cut law is long enough."""
        top, jump = len(joint) - 1, max(abs(move.jump) for move in self.chain.moves)
        if not self._is_affordable:
            return 4 * top if is_flat(joint) else 0
        nodes, phases = self._far(reward)
        mass = mpmath.fsum(Precise.shown(joint[-2 * jump :, phase].sum()) for phase in phases)
        if not mass or not negligible:
            return 0
        levels = [top * 2**k for k in range((_FARTHEST // top).bit_length())]
        sizes = [self._log_size(nodes, level) for level in levels[1:]]
        room = float(mpmath.log(negligible) - mpmath.log(mass))
        found = 0
        for k, (level, following) in enumerate(pairwise(levels)):
            if max(sizes[k:]) + log(_FARTHEST) < room:
                break
            decay = min(self.decay(level, phases), self.decay(following, phases))
            ends = self._log_size(nodes, level), sizes[k] - decay * level
            if max(ends) + log(min(level, 1 + 1 / decay)) > room:
                found = following
            room += decay * level
        return found

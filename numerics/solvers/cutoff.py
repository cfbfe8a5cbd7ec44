"""Choose a level at which to cut the chain, and raise it until nothing that is reported feels it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from math import inf, log

import mpmath
import numpy as np

from orbitq.language.chains.chain import Chain, truncate
from orbitq.language.chains.graph import closed_classes
from orbitq.language.chains.size import check_state_count
from orbitq.language.errors import LimitError
from orbitq.language.expressions.bands import Band
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Node, apply
from orbitq.language.kinds import Scalar
from orbitq.numerics.solvers.arithmetic import Arithmetic, Double, Numbers
from orbitq.numerics.solvers.drift import DriftProfile
from orbitq.numerics.solvers.frozen import Frozen
from orbitq.numerics.solvers.measures import Reward, is_divided_by
from orbitq.numerics.solvers.tails import Tails, is_flat

_MPMATH_WORK = 3_000_000
"""The most operations that an estimate of the tail may take."""
_SMALLEST = 1e-280
"""Below this, a probability in doubles may have lost its digits."""


class DoubleRangeError(LimitError):
    """Doubles overflow or underflow on this chain, where mpmath would not."""


class RewardRangeError(DoubleRangeError):
    """A measure still has weight where the law underflows, or where its own values overflow."""


def _row_sums(table: Numbers) -> Numbers:
    """On short rows of floats a product is several times quicker than `sum`."""
    return np.asarray(table @ np.ones(table.shape[1]) if table.dtype == float else table.sum(axis=1))


@dataclass(frozen=True)
class Truncated:
    """The law `joint[level, phase]` of the cut chain."""

    joint: Numbers
    arithmetic: Arithmetic
    _known: dict[Reward, tuple[Numbers, Numbers]] = field(default_factory=dict)

    @cached_property
    def pmf(self) -> Numbers:
        return _row_sums(self.joint)

    def by_level(self, reward: Reward) -> tuple[Numbers, Numbers]:
        """Each level's part of E(reward) and of E|reward|."""
        if reward not in self._known:
            self._known[reward] = self._by_level(reward)
        return self._known[reward]

    def _by_level(self, reward: Reward) -> tuple[Numbers, Numbers]:
        levels, width = self.joint.shape
        weights, varying = self.arithmetic.zeros(width), []
        for band, phases in reward.phases.items():
            if band[:2] == (0, None) and 0 < (weight := self.arithmetic.constant(band.value) or 0) < inf:
                for phase in phases:
                    weights[phase] += weight
            else:
                varying.append((band, phases))
        if len(varying) == len(reward.phases):
            signed = self.arithmetic.zeros(levels)
        elif weights.dtype == float:
            signed = self.joint @ weights
        else:
            counted = np.flatnonzero(weights)
            signed = self.joint[:, counted] @ weights[counted]
        size = signed.copy() if varying else signed
        for (first, last, node), phases in varying:
            span = slice(first, None if last is None else last + 1)
            mass = self.pmf[span] if phases == list(range(width)) else _row_sums(self.joint[span, phases])
            terms = np.where(mass != 0, self.arithmetic.at_levels(node, np.arange(first, first + len(mass))), 0) * mass
            signed[span] += terms
            size[span] += abs(terms)
        return signed, size


def first_cutoff(profile: DriftProfile, rewards: Iterable[Reward]) -> int:
    """A level past every threshold in the model, and past the last at which the orbit drifts up.

    The second condition keeps a cut from hiding a further mode behind a deep valley.
    """
    chain = profile.chain
    thresholds = [first if last is None else last for reward in rewards for first, last, _ in reward.phases]
    jump = profile.double.outline.longest_jump
    top = int(1.5 * max(chain.horizon, profile.last_rise, *thresholds)) + 40 * max(jump, 2)
    return max(top, _hopeless_tail(profile))


def _hopeless_tail(profile: DriftProfile) -> int:
    """The length of a tail that is past the memory limit, so that no shorter cutoff is tried; otherwise 0.

    Near the critical load the tail falls by 2 a / b a level. That holds from the start only if no threshold
    or steeper drift comes first.
    """
    chain, double, classes = profile.chain, profile.double, profile.classes
    if chain.horizon > 10 or len(classes) != 1 or not -1e-2 < classes[0].min() < 0:
        return 0
    highest, (phases, _, blocks) = double.max_states // len(chain.phases), double.far[0]
    if highest * -classes[0].min() > 100 or len(phases) * (blocks.shape[1] + blocks.reach) ** 2 > _MPMATH_WORK:
        return 0
    with mpmath.workdps(50):
        values = {name: precise(value) for name, value in chain.parameters.values.items()}
        values[chain.model.orbit] = mpmath.mpf(int(profile.levels[classes[0].argmin()]))
        frozen = Frozen(chain.far_moves, phases, values)
        length = int(40 * frozen.diffusion / (-2 * frozen.drift)) if frozen.drift < 0 else 0
    return length if length > highest else 0


def guard_start(levels: int) -> int:
    """Where the top fifth of the levels starts. It is solved only to show that it weighs nothing."""
    return levels - 2 * (levels // 10)


def _check_rates(double: Double, top: int) -> None:
    """Exponentials can cancel by more digits than are ever carried. The rate is then NaN, and must not pass for 0."""
    chain = double.chain
    ends = {(move.transition, move.rate, move.last) for move in double.outline.steep_moves if move.first <= top}
    for name, rate, last in ends:
        level = top if last is None else min(last, top)
        if np.isnan(double.at_levels(rate, np.array([level]))[0]):
            cause = f"at {chain.model.orbit} = {level:,} the rate's terms cancel by thousands of digits"
            raise LimitError(chain.model.place(f"transitions.{name}"), cause, "Write it without that difference.")


def solve_truncated(chain: Chain, top: int, arithmetic: Arithmetic) -> Truncated:
    check_state_count(chain, top, arithmetic.max_states, arithmetic.bytes_per_state)
    _check_rates(arithmetic if isinstance(arithmetic, Double) else Double(chain), top)
    if isinstance(arithmetic, Double) and arithmetic.levels:
        with suppress(FloatingPointError):
            return Truncated(arithmetic.levels.joint_law(top), arithmetic)
        check_state_count(chain, top)
    size = (top + 1) * len(chain.phases)
    graph = truncate(chain, top)
    rates = [arithmetic.at_levels(move.rate, move.levels(top)) for move in chain.moves]
    recurrent = closed_classes(size, graph.sources, graph.targets, graph.states)[0]
    index = np.full(size, -1)
    index[recurrent] = np.arange(len(recurrent))
    sources, targets = index[graph.sources], index[graph.targets]
    used = (sources >= 0) & (sources != targets)
    edges = sources[used], targets[used], np.concatenate([arithmetic.zeros(0), *rates])[graph.every[used]]
    joint = arithmetic.zeros(size)
    try:
        joint[recurrent] = arithmetic.law(len(recurrent), *edges)
    except MemoryError:
        cause = f"eliminating {top + 1:,} levels of {len(chain.phases):,} phases is past the memory limit"
        raise LimitError(chain.model.source, cause, "Use fewer phases or smaller jumps.") from None
    except FloatingPointError:
        cause = "the rates span more than double precision can hold"
        raise DoubleRangeError(chain.model.source, cause, "Solve it with --digits 20.") from None
    return Truncated(joint.reshape(top + 1, -1), arithmetic)


def solve_converged(tails: Tails, top: int, arithmetic: Arithmetic, rewards: list[Reward], bound: Real) -> Truncated:
    """Raise `top` until the top fifth of the levels, and all beyond, hold less than `bound` of every average."""
    chain = tails.chain
    highest = arithmetic.max_states // len(chain.phases) - 1
    while True:
        solved = solve_truncated(chain, top, arithmetic)
        needed = needed_cutoff(tails, solved, rewards, bound)
        if needed <= top:
            return solved
        top = needed if top == highest else min(needed, highest)


@lru_cache(maxsize=8)
def _square(orbit: str, phases: int) -> Reward:
    """It is a product, since a power would have its rounding checked."""
    band = Band(0, None, apply("*", orbit, orbit))
    return Reward((phase, band) for phase in range(phases))


def with_square(chain: Chain, rewards: Iterable[Reward]) -> list[Reward]:
    """All that must converge: the orbit's square, for its variance, and what the measures average."""
    return [_square(chain.model.orbit, len(chain.phases)), *rewards]


def needed_cutoff(tails: Tails, solved: Truncated, rewards: list[Reward], tolerance: Scalar) -> int:
    shown, every = solved.arithmetic.shown, with_square(tails.chain, rewards)
    bound = shown(tolerance)
    _check_range(tails, solved, rewards, tolerance)
    needed = max(cutoff_for(solved.by_level(reward)[1], bound, shown) for reward in every)
    return needed or _hidden_cutoff(tails, solved, every, tolerance)


def _check_range(tails: Tails, solved: Truncated, rewards: Iterable[Reward], tolerance: Real) -> None:
    if solved.joint.dtype != float:
        return
    if any(_is_out_of_range(tails, solved, reward, tolerance) for reward in rewards):
        cause = "a measure spans more than double precision can hold"
        raise RewardRangeError(tails.chain.model.place("measures"), cause, "Solve it with --digits 20.")


def _is_out_of_range(tails: Tails, solved: Truncated, reward: Reward, tolerance: Real) -> bool:
    weights = solved.by_level(reward)[1]
    if reward.parts and solved.pmf[-1] < _SMALLEST and weights.sum() < _SMALLEST:
        return is_divided_by(tails.chain, reward)
    if tails.grows_fast(reward):
        last = np.flatnonzero(solved.pmf > _SMALLEST)[-1]
        if np.isinf(weights).any() or weights[last:-1].sum() > tolerance * weights.sum():
            return True
    return is_huge(tails.profile.double, [band for band in reward.phases if band.last is not None], len(weights))


def is_huge(double: Double, bands: Iterable[Band[Node]], top: int) -> bool:
    """Whether up to this level one is so large that a probability which underflows could count."""
    for first, last, node in {band for band in bands if double.constant(band.value) is None}:
        sizes = abs(double.at_levels(node, np.linspace(first, top if last is None else last, 50, dtype=np.intp)))
        if (sizes[1:] > 1e250).any():
            return True
    return False


def _hidden_cutoff(tails: Tails, solved: Truncated, rewards: list[Reward], tolerance: Real) -> int:
    """The cutoff that a tail calls for which weighs nothing at this one, but goes on for long."""
    chain, top, reach = tails.chain, len(solved.joint) - 1, 0
    highest = solved.arithmetic.max_states // len(chain.phases)
    lingers = is_flat(solved.joint) or tails.profile.weakens(top)
    for reward in rewards:
        weights = solved.by_level(reward)[1]
        may_go_on = lingers or not _halves(weights) or tails.grows_fast(reward)
        if may_go_on and (total := solved.arithmetic.shown(weights.sum())) < inf:
            reach = max(reach, tails.reach(solved.joint, reward, tolerance * total))
    if reach > 8 * highest and is_flat(solved.pmf):
        cause = (
            f"a rare phase gives the orbit a tail that still counts at the level {reach:.0e}, "
            f"past the limit of {highest:,} levels"
        )
        remedy = f"Give {chain.model.orbit} an upper end, or use the exact moments of `orbitq derive`."
        raise LimitError(chain.model.source, cause, remedy)
    return min(reach, 4 * top)


def _halves(weights: Numbers) -> bool:
    """Whether the last tenth of the levels weighs at most half as much as the tenth before."""
    tenth = len(weights) // 10
    return bool(2 * weights[-tenth:].sum() <= weights[-2 * tenth : -tenth].sum())


def _log(value: Scalar) -> float:
    return log(value) if isinstance(value, float) else float(mpmath.log(value))


def cutoff_for(weights: Numbers, tolerance: Scalar, shown: Callable[[Scalar], Scalar]) -> int:
    """The cutoff that these weights call for, by their decay; 0 if the present one will do."""
    levels, tenth = len(weights), len(weights) // 10
    start = guard_start(levels)
    total, guard = shown(weights.sum()), shown(weights[start:].sum())
    if not total < inf:
        return 0  # the measure is reported as undefined
    if guard <= tolerance * total:
        return 0
    before, lower = shown(weights[start - tenth : start].sum()), shown(weights[start:-tenth].sum())
    if not 0 < lower < before:
        return 4 * levels
    # Continue the weights as a gamma density, i^(rate * peak) exp(-rate * i), through `before` and `lower`.
    peak = min(int(weights.argmax()), start - 2 * tenth)
    rate = max(_log(before) - _log(lower), 1e-9) / (tenth * (1 - peak / start))
    fall = max(_log(3 * guard) - _log(tolerance) - _log(total), 0)
    level = float(start)
    for _ in range(20):
        level = start + fall / rate + peak * log(level / start)
    return int(min(max(1.32 * level, 1.3 * levels), 8 * levels))

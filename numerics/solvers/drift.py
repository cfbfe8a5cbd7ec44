"""The orbit's drift level by level, and the regimes between which it holds the orbit."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orbitq.language.chains.chain import Move
from orbitq.language.chains.graph import Indices, closed_classes, reachable
from orbitq.numerics.solvers.arithmetic import Double, Numbers
from orbitq.numerics.solvers.kernel import Floats

_STEPS = np.unique(np.geomspace(1, 1e15, 250).astype(np.intp))
_LOW_LEVELS = 24
_FEWEST_LEVELS = 6
"""Two regimes need more room than this."""
_BARRIER = 1.0
"""The logarithm of the least factor by which the drift must thin the law between two regimes."""


class Regime(NamedTuple):
    """The drift holds the orbit near `level`, from `first` up to the next regime's."""

    level: int
    first: int


def drift_shares(double: Double, levels: Numbers) -> Iterator[Floats]:
    """For each closed class of far phases: at each level, the drift as a share of the traffic, or NaN."""
    for phases, moves, blocks in double.far:
        shares = blocks.drift_shares(levels) if blocks.fits else np.full(len(levels), np.nan)
        if moves and len(left := np.flatnonzero(np.isnan(shares))):
            rates = np.array([double.at_levels(move.rate, levels[left]) for move in moves]).T
            ends = _ends(moves, phases)
            shares[left] = [_share(double, len(phases), ends, here) for here in rates]
        yield shares


def _ends(moves: Sequence[Move], phases: Sequence[int]) -> Indices:
    index = {phase: k for k, phase in enumerate(phases)}
    return np.array([(index[m.source], index[m.target], m.jump) for m in moves], np.intp).reshape(-1, 3).T


def _share(double: Double, size: int, ends: Indices, rates: Floats) -> float:
    sources, targets, jumps = ends
    with suppress(FloatingPointError), np.errstate(all="ignore"):
        flows = double.law(size, sources, targets, rates)[sources] * rates * jumps
        return float(flows.sum() / abs(flows).sum())
    return np.nan


def onset(double: Double) -> float:
    """The level from which the orbit is large: each rate has its final growth, and those that grow are fastest."""
    levels = (double.chain.horizon + 1) * 2.0 ** np.arange(50)
    rates = np.array([double.at_levels(rate, levels) for rate in {move.rate for move in double.chain.far_moves}])
    with np.errstate(all="ignore"):
        powers = np.diff(np.log2(rates), axis=1)
        is_settled = ~(abs(powers - powers[:, -1:]) > 0.5).any(axis=0)
    grows = powers[:, -1] > 0.1
    is_settled &= rates[grows, :-1].min(axis=0, initial=np.inf) >= rates[~grows, :-1].max(axis=0, initial=0)
    return float(levels[1:][~is_settled].max(initial=levels[0]))


class DriftProfile:
    """`classes` has the drift's share of the traffic at `levels`, which lie past every threshold of the model."""

    def __init__(self, double: Double) -> None:
        self.double, self.chain = double, double.chain
        self.levels = self.chain.horizon + _STEPS
        self.classes = [] if self.chain.top is not None else list(drift_shares(double, self.levels))

    @property
    def last_rise(self) -> int:
        """The last level at which the orbit drifts up."""
        return int(max((self.levels[shares > 1e-12].max(initial=0) for shares in self.classes), default=0))

    def weakens(self, level: int) -> bool:
        """Whether the downward drift is somewhere much weaker than it is at this level."""
        beyond = (shares[self.levels >= level] for shares in self.classes)
        return any(len(shares) and (shares > shares[0] / 4).any() for shares in beyond)

    def _among_thresholds(self) -> tuple[Indices, Floats]:
        """Where the moves differ from level to level."""
        chain = self.chain
        first, last = chain.start[0] + 1, chain.horizon if chain.top is None else chain.top - 1
        if last - first < _FEWEST_LEVELS:
            return np.zeros(0, np.intp), np.zeros(0)
        spread = [scale(first, last, _LOW_LEVELS // 2) for scale in (np.linspace, np.geomspace)]
        levels = np.unique(np.concatenate(spread).round().astype(np.intp))
        table = [(m.source, m.target, m.jump, m.first, last if m.last is None else m.last) for m in chain.moves]
        source, target, jump, lowest, highest = np.array(table, np.intp).T
        by_rate = {rate: self.double.at_levels(rate, levels) for rate in {move.rate for move in chain.moves}}
        rates, size = np.array([by_rate[move.rate] for move in chain.moves]), len(chain.phases)
        shares, known = np.full(len(levels), np.nan), dict[bytes, list[Indices]]()
        for k, level in enumerate(levels):
            active = (lowest <= level) & (level <= highest)
            if (key := active.tobytes()) not in known:
                reached = reachable(size, source[active], target[active], chain.start[1])
                known[key] = closed_classes(size, source[active], target[active], reached)
            if len(known[key]) == 1:
                (phases,) = known[key]
                own = active & np.isin(source, phases)
                ends = np.array([phases.searchsorted(source[own]), phases.searchsorted(target[own]), jump[own]])
                shares[k] = _share(self.double, len(phases), ends, rates[own, k])
        return levels, shares

    @cached_property
    def regimes(self) -> list[Regime]:
        """The valleys of the potential, which is minus the logarithm of a birth-death law with these drifts."""
        levels, shares = self._among_thresholds()
        if len(self.classes) == 1:
            levels, shares = np.concatenate([levels, self.levels]), np.concatenate([shares, *self.classes])
        is_known = abs(shares) > 1e-12
        levels, shares = levels[is_known], shares[is_known]
        if not ((shares[:-1] < 0) & (shares[1:] > 0)).any():
            return []
        slopes = -2 * np.arctanh(shares.clip(-0.999, 0.999))
        potential = np.append(0, np.cumsum(np.diff(levels) * (slopes[1:] + slopes[:-1]) / 2))
        found, first, low, high = [], 0, 0, None
        for k, height in enumerate(potential):
            if high is None and height < potential[low]:
                low = k
            elif height > (potential[low] + _BARRIER if high is None else potential[high]):
                high = k
            elif high is not None and height < potential[high] - _BARRIER:
                found.append(Regime(int(levels[low]), first))
                first, low, high = int(levels[high]), k, None
        return [*found, Regime(int(levels[low]), first)] if found else []

    def warnings(self, pmf: Numbers | None = None) -> tuple[str, ...]:
        """With the exact law, the warning says how likely each regime is."""
        if not self.regimes:
            return ()
        model, ends = self.chain.model, [regime.first for regime in self.regimes[1:]]
        places = [f"near {model.orbit} = {float(f'{regime.level:.2g}'):.0f}" for regime in self.regimes]
        if pmf is not None:
            chances = (float(part.sum()) for part in np.split(pmf, ends))
            places = [f"{place} (probability {chance:.3g})" for place, chance in zip(places, chances, strict=True)]
        return (
            f"{model.source}: there are {len(places)} regimes: the drift holds the orbit {' or '.join(places)}. "
            "A real system, or a simulation, can stay in one for a very long time, far from the long-run averages.",
        )

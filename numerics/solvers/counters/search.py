"""Grow a region until the moves that leave it no longer matter."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from typing import NamedTuple

import numpy as np

from orbitq.language.errors import LimitError
from orbitq.numerics.solvers.counters.direct import Law, solve_directly
from orbitq.numerics.solvers.counters.fluid import Bell
from orbitq.numerics.solvers.counters.outlook import MAX_BOX, SLACK, BoxTooLargeError, Outlook
from orbitq.numerics.solvers.counters.space import Classes, Space
from orbitq.numerics.solvers.counters.stationary import can_eliminate, is_quick_to_eliminate, section, stationary_law
from orbitq.numerics.solvers.counters.truncation import Region, SeparateClassesError, Truncation, truncate
from orbitq.numerics.solvers.kernel import Floats

FULL_DEPTH, _SPARE = 35.0, 6.0
"""The depth that a region is made for, and how much less will do."""
MAX_STATES, _MAX_MOVES = 4_000_000, 32_000_000
_COMFORTABLE, _SCOUTING = 1_000_000, 60_000
_GROPING = 250_000
"""With three axes, a law that has not begun to fall after regions of this many states in all is far too wide."""
_ROUGH, _ROUNDS = 0.05, 60
_GUARD = 2.5
"""The inner region, against which the error is measured, is shallower by this much."""

Weigh = Callable[[Floats, Floats], Floats]
"""How much each state counts beside its probability, given the states and their law."""


class Budget(NamedTuple):
    """Past a comfortable size the depth gives way, as far as `least_depth`.

    A region of that size which falls short is kept if no move is cut above the depth `least_edge`.
    """

    states: int
    least_depth: float
    least_edge: float


class Solved(NamedTuple):
    chain: Truncation
    law: Law
    depths: Floats
    """Of the region's points."""

    @property
    def edge(self) -> float:
        """The least depth from which a move is cut."""
        return float(self.depths[self.chain.where[self.chain.leaks]].min(initial=np.inf))


class Search:
    def __init__(self, space: Space, modes: list[Floats], budget: Budget, slowest: float) -> None:
        """`slowest` is the weakest drift that brings large counters back, over their traffic."""
        self.space, self.modes, self.budget, self.slowest = space, modes, budget, slowest
        self.axes, self.aim, self._crawls = len(space.axes), FULL_DEPTH, _ROUNDS
        self._bridge: Region | None = None
        """With several modes, a box that joins them and is never given up."""

    def further(self, states: int, deeper: float = 0) -> "Search":
        """For going on from a region that has converged, within this many states."""
        other = copy(self)
        other.budget = self.budget._replace(states=min(states, self.budget.states))
        other.aim, other._crawls = self.aim + deeper, 2
        return other

    def too_large(self, states: float | None = None) -> LimitError:
        model = self.space.rules.model
        size = "more states than" if states is None else f"about {float(f'{states:.2g}'):,.0f} states or more, past"
        cause = f"the exact law of {', '.join(model.open_ended)} needs {size} the limit of {self.budget.states:,}"
        remedy = "Use `orbitq simulate`, lower the load, or give a variable an upper end."
        return LimitError(model.source, cause, remedy)

    def _law(self, chain: Truncation, guess: Floats, tolerance: float) -> Law:
        points = chain.states[self.space.axes]
        if len(self.modes) == 1:
            law = stationary_law(chain.rates, guess, section(points), tolerance)
        elif can_eliminate(chain.size, section(points)):
            out = chain.rates @ np.ones(chain.size)
            pins = [np.lexsort([out, abs(points - mode[:, None]).sum(axis=0)])[0] for mode in self.modes]
            law = solve_directly(chain.rates, np.unique(pins))
        else:
            raise self._several_modes()
        is_settled = tolerance >= _ROUGH or law.error.sum() <= max(2 * tolerance, 1e-6)
        if not is_settled or np.isnan(law.mass).any():
            cause = "the balance equations could not be solved in double precision: parts of the chain hardly meet"
            raise LimitError(self.space.rules.model.source, cause, "Use `orbitq simulate`, or less extreme rates.")
        return law

    def _several_modes(self) -> LimitError:
        places = " and near ".join(self.space.describe(mode) for mode in self.modes[:3])
        cause = f"the drift holds the queue near {places}, and a region with all of them is too large"
        return LimitError(self.space.rules.model.source, cause, "Give a variable an upper end.")

    def _solved(self, chain: Truncation, law: Law, weigh: Weigh) -> Solved:
        weights = np.bincount(chain.where, law.mass * weigh(chain.states, law.mass), chain.region.points.shape[1])
        with np.errstate(divide="ignore"):
            return Solved(chain, law, np.log(weights.max()) - np.log(weights))

    def first(self, weigh: Weigh) -> Solved:
        """A wide bell is foreseen as a whole. Any other law is felt out from a small box."""
        solved = self._about_modes(weigh)
        is_far = len(self.modes) == 1 and self.axes > 2 and (self.modes[0] - self.space.low).min() > 6
        if not is_far or (bell := Bell.near(self.space, self.modes[0])) is None:
            return solved
        per_point, least = solved.chain.size / len(solved.depths), self.budget.least_depth
        needed, most = bell.volume(least) * per_point, self._most(solved.chain)
        if needed > most:
            raise self.too_large(needed)
        depth = min(max(bell.depth_of(min(most, _COMFORTABLE) / per_point), least), self.aim)
        if needed < 4 * _SCOUTING or np.prod(np.ptp(bell.box(depth), axis=0) + 1) > MAX_BOX:
            return solved
        region = bell.region(depth)
        if (region.find(solved.chain.states[self.space.axes]) < 0).all():
            return solved
        chain = truncate(self.space, region, solved.chain.states)
        guess = np.exp(-bell.depths(region.points))[chain.where]
        return self._solved(chain, self._law(chain, guess, _ROUGH), weigh)

    def _most(self, chain: Truncation) -> float:
        """The states that are affordable, with as many moves each as in this chain."""
        return float(min(self.budget.states, _MAX_MOVES * chain.size / max(chain.rates.nnz, 1)))

    def _about_modes(self, weigh: Weigh) -> Solved:
        """Only from the start is it certain which states are reached."""
        space, start = self.space, self.space.rules.low[:, None]
        half = max(1, int((min(self.budget.states, 1200) / space.width) ** (1 / self.axes) / 2))
        low = np.maximum(np.min(self.modes, axis=0) - half, space.low)
        high = np.minimum(np.maximum(np.max(self.modes, axis=0) + half, low + 2 * half), space.high)
        if len(self.modes) > 1:
            low = space.low
        size = np.prod(high - low + 1) * space.width
        if len(self.modes) > 1 and not can_eliminate(size, size / (high - low + 1).max()):
            raise self._several_modes()
        if size > max(self.budget.states, 1200):
            raise self.too_large(size)
        try:
            chain = truncate(space, Region.box(low, high), start if (low == space.low).all() else None)
        except SeparateClassesError:
            chain = truncate(space, Region.box(space.low, np.minimum(space.low + 2 * half, space.high)), start)
        self._bridge = chain.region if len(self.modes) > 1 else None
        distances = abs(chain.states[space.axes] - self.modes[0][:, None]).sum(axis=0)
        return self._solved(chain, self._law(chain, 1 / (1 + distances), _ROUGH), weigh)

    def converged(self, solved: Solved, weigh: Weigh) -> Solved:
        solved = self._solved(solved.chain, solved.law, weigh)
        depth, boldness, spent, deepest = self.aim, 1.0, 0, 0.0
        for turn in range(_ROUNDS):
            if solved.chain.size > 1.5 * _COMFORTABLE and solved.edge >= self.budget.least_edge:
                depth = min(depth, solved.edge)  # a wider region would take as long again
            if solved.edge >= (enough := min(depth - SLACK, self.aim - _SPARE)):
                law = solved.law
                across = section(solved.chain.states[self.space.axes])
                if law.error.sum() > (1e-6 if is_quick_to_eliminate(solved.chain.size, across) else 1e-11):
                    law = self._law(solved.chain, law.mass, max(1e-12, min(np.exp(-solved.edge), 1e-4)))
                    solved = self._solved(solved.chain, law, weigh)
                if solved.edge >= enough - 1:
                    return solved
            before = solved.edge
            spent, deepest = spent + solved.chain.size, max(deepest, before)
            is_groping = self.axes > 2 and deepest < 1 and spent > _GROPING
            if is_groping or (before < SLACK and turn >= self._crawls):
                break
            region, guide, depth = self._next(solved, boldness)
            seeds = solved.chain.states[:, solved.depths[solved.chain.where] < 8]
            earlier = solved.chain.region
            del solved
            try:
                chain = truncate(self.space, region, seeds)
            except SeparateClassesError:  # the new region may have fallen into pieces, which the earlier one joins
                places = region.find((joined := region.joined(earlier)).points)
                chain, guide = truncate(self.space, joined, seeds), np.where(places < 0, guide.max(), guide[places])
            guess = np.exp(-guide[chain.where])
            guess /= np.bincount(chain.where, weigh(chain.states, guess / guess.sum()))[chain.where]
            solved = self._solved(chain, self._law(chain, np.maximum(guess, 1e-250), _ROUGH), weigh)
            boldness = min(2 * boldness, 8) if solved.edge < before + 1 else 1
        raise self.too_large()

    def _outlook(self, solved: Solved, boldness: float) -> tuple[Outlook, float]:
        """To the greatest depth at which its box fits in memory, which is returned too."""
        least = self.budget.least_depth
        for aim in (self.aim, (self.aim + least) / 2, least):
            with suppress(BoxTooLargeError):
                return Outlook(self.space, solved.chain, solved.depths, aim, least, boldness), aim
        raise self.too_large()

    def _next(self, solved: Solved, boldness: float) -> tuple[Region, Floats, float]:
        """A region, a guess at its depths, and the depth that the search can afford."""
        chain, least = solved.chain, self.budget.least_depth
        depths = solved.depths
        outlook, aim = self._outlook(solved, boldness)
        per_point = chain.size / len(depths)
        most = self._most(chain) / per_point
        if chain.size > 4 * _SCOUTING:  # after so much work, a looser answer is better than a late refusal
            least = max(outlook.depth_of(most / 1.5, least), self.budget.least_edge + SLACK)
        depth = max(outlook.depth_of(min(most, _COMFORTABLE / per_point), aim), least)
        needed = float(outlook.count(least))
        if chain.size > min(_SCOUTING, self.budget.states / 10) and solved.edge > 1 and outlook.horizon < least:
            needed *= outlook.shortfall**0.75 if chain.size <= 4 * _SCOUTING or solved.edge < SLACK else 1
        if chain.size > min(_SCOUTING / 4, self.budget.states / 10) and solved.edge < SLACK:
            length = least / 2 / self.slowest  # of a geometric tail, about which the others spread like a random walk
            needed = max(needed, length * np.minimum(2 * np.sqrt(length), sorted(chain.region.mask.shape)[:-1]).prod())
        if needed > most:
            raise self.too_large(needed * per_point)
        reach = depth
        if outlook.horizon < depth - SLACK:  # this is not the last region, so it need not be deep
            reach = min(depth, max(outlook.horizon + SLACK, 5, outlook.depth_of(_SCOUTING / per_point, depth)))
            reach = min(reach, max(1.5, outlook.depth_of(max(_SCOUTING, 4 * chain.size) / per_point, depth)))
        region, guide = outlook.region(reach)
        if self._bridge is not None:
            region = region.joined(self._bridge)
            guide = np.zeros(region.points.shape[1])
        return region, guide, depth

    def shallower(self, solved: Solved) -> Floats:
        """The law on the same states when the cutoffs are drawn in, to a tenth of the difference that makes."""
        chain, mass = solved.chain, solved.law.mass
        if not len(chain.leaks):
            return mass
        is_kept = solved.depths[chain.where] < solved.edge - _GUARD
        if self._bridge is not None:
            is_kept |= self._bridge.find(chain.states[self.space.axes]) >= 0
            is_kept[chain.leaks] = False
        kept = np.flatnonzero(is_kept)
        rates = chain.rates[kept][:, kept]
        members = Classes.largest(rates)
        if len(members) < len(kept):
            rates, kept = rates[members][:, members], kept[members]
        inner = Truncation(chain.region, chain.states[:, kept], chain.where[kept], rates, kept[:0], chain.ends[:, :0])
        other = np.zeros(len(mass))
        other[kept] = self._law(inner, mass[kept], max(1e-12, min(np.exp(SLACK - solved.edge), 1e-4))).mass
        return other

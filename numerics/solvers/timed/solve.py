"""The exact stationary law of a timed chain: the cutoff rises until nothing that is reported feels it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf, nan
from typing import NamedTuple

import numpy as np

from orbitq.language.chains.size import check_state_count
from orbitq.language.chains.timed import TimedChain
from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.tree import Apply
from orbitq.language.laws import Law
from orbitq.language.laws.gamma import General
from orbitq.language.parameters import size_limits
from orbitq.numerics.solvers.arithmetic import Arithmetic, Double, Numbers, Precise, working_digits
from orbitq.numerics.solvers.chain import GUARD_DIGITS, check_digits, summary, tolerance_for
from orbitq.numerics.solvers.cutoff import cutoff_for
from orbitq.numerics.solvers.measures import Reward
from orbitq.numerics.solvers.solution import Solution, central_moment, tail_warnings
from orbitq.numerics.solvers.timed.banded import Space
from orbitq.numerics.solvers.timed.cut import CutLaw, timed_rewards
from orbitq.numerics.solvers.timed.first_cutoff import first_cutoff
from orbitq.numerics.solvers.timed.frozen import FarOrbit
from orbitq.numerics.solvers.timed.graph import StackGraph
from orbitq.numerics.solvers.timed.heavy import Extrapolation, divergence, far_degrees, orbit_power, power_tail
from orbitq.numerics.solvers.timed.stability import require_stable
from orbitq.numerics.solvers.timed.timers import Regenerations
from orbitq.numerics.solvers.timed.uniformisation import Uniformisation

_MAX_STATES = 4_000_000
_MARGIN, _DEEP = 1e-12, 1e-130
"""Entries this far below the tolerance are dropped; `_DEEP` where a measure rests on rare states."""
_TAME_DEGREE = 8
_LONG_TAIL_LEVELS, _FEWEST_LEVELS = 16_384, 8
_LONG_TAIL_WORK = 2e8
_LONG_TAIL_GOAL, _LONG_TAIL_NEED = 1e-9, 1e-4


def solve_timed(
    timed: TimedChain,
    digits: int | None = None,
    laws: Mapping[str, Law] = {},
    max_states: int | None = None,
    most_work: float = inf,
) -> Solution:
    """`laws` stand in for the laws of those clocks."""
    check_digits(digits)
    with working_digits((digits or 16) + GUARD_DIGITS), size_limits(timed.model.source):
        solver = _Solver(StackGraph(timed, laws), timed_rewards(timed), max_states, most_work)
        solution = solver.solve(digits)
    guessed = [
        f"{law.place}: the time is known by two moments only. These numbers are for the gamma law that has them."
        for law in solver.graph.laws.values()
        if isinstance(law, General)
    ]
    return replace(solution, warnings=(*solution.warnings, *tail_warnings(timed.model, solution), *guessed))


def rough_law(timed: TimedChain, max_states: int, most_work: float) -> Numbers:
    """The orbit's law to a few decimals, within these limits."""
    solver = _Solver(StackGraph(timed, {}), {}, max_states, most_work)
    solver.watched = [orbit_power(solver.graph, 0)]
    return solver.converged(solver.double, solver.first, 1e-4 if solver.tails.is_long else 1e-8).law.pmf


class _Attempt(NamedTuple):
    chain: Regenerations
    law: CutLaw
    steps: float

    @property
    def space(self) -> Space:
        return self.chain.method.space


class _Solver:
    def __init__(
        self, graph: StackGraph, averaged: dict[Apply, Reward], max_states: int | None, most_work: float = inf
    ) -> None:
        self.graph, self.chain, self.averaged, self.far = graph, graph.timed.chain, averaged, FarOrbit(graph)
        self.tails, self.double = require_stable(self.far), self.far.double
        self.max_states, self.most_work = max_states or _MAX_STATES, most_work
        endless = {average: divergence(self.tails, reward) for average, reward in averaged.items()}
        self.beyond: dict[Apply, Real] = {key: value for key, value in endless.items() if value is not None}
        self.watched = [orbit_power(graph, 2), *(own for key, own in averaged.items() if key not in self.beyond)]
        """The rewards whose averages the cutoff must not touch."""
        self.steep = [
            key for key, own in averaged.items() if any(part[1] > _TAME_DEGREE for part in far_degrees(graph, own))
        ]
        self.margin, self.may_deepen = _DEEP if self.steep else _MARGIN, not self.steep
        self.first = first_cutoff(self.far, averaged.values(), self.max_states // len(self.chain.phases))

    def solve(self, digits: int | None) -> Solution:
        tolerance, top = tolerance_for(digits), self.first
        if self.tails.is_long and digits is None:
            return self._long_tailed(top)
        # Doubles find the cutoff cheaply, and long floats then check it.
        found = self.converged(self.double, top, max(tolerance, 1e-140))
        if digits is not None:
            found = self.converged(Precise(self.chain), found.space.top, tolerance)
        return self._summary(found, digits)

    def _attempt(self, arithmetic: Arithmetic, top: int, tolerance: Real, cutoff: int | None = None) -> _Attempt:
        check_state_count(self.chain, top, self.max_states)
        space = Space(arithmetic, top, tolerance * self.margin, self.graph.model.source, self.most_work)
        method = Uniformisation(self.graph, space)
        chain = Regenerations(method, range(len(self.graph.nodes)))
        found = _Attempt(chain, self._cut(chain, cutoff or top), method.steps)
        if self.may_deepen and self._rests_on_rare_states(found):
            self.margin, self.may_deepen = _DEEP, False
            with suppress(LimitError):  # the error estimate covers what was dropped
                return self._attempt(arithmetic, top, tolerance, cutoff)
            self.margin = _MARGIN
        return found

    def _cut(self, chain: Regenerations, top: int) -> CutLaw:
        return CutLaw.of(chain.method, chain.occupancy(self.graph.reached(top)))

    def _rests_on_rare_states(self, found: _Attempt) -> bool:
        least = min(found.space.tiny * 1e16, 1e-12)
        return any(own.parts and found.law.by_level(own)[1].sum() < least for own in self.watched)

    def converged(self, arithmetic: Arithmetic, top: int, tolerance: Real) -> _Attempt:
        while True:
            found = self._attempt(arithmetic, top, tolerance)
            if self.chain.top is not None or (needed := self._needed(found, tolerance)) <= top:
                return found
            if self.tails.is_long and needed > _LONG_TAIL_LEVELS / 4:
                cause = "the orbit's tail is too long to list to this many digits"
                remedy = "Leave out --digits; `orbitq derive` gives exact moments."
                raise NotApplicableError(self.graph.model.source, cause, remedy)
            top = needed

    def _needed(self, found: _Attempt, tolerance: Real) -> int:
        law, shown = found.law, found.space.arithmetic.shown
        self._give_up_steep(found, tolerance)
        return max(cutoff_for(law.by_level(own)[1], shown(tolerance), shown) for own in self.watched)

    def _give_up_steep(self, found: _Attempt, tolerance: Real) -> None:
        """A measure is undetermined if it still has weight where the law has lost its digits."""
        faint = np.flatnonzero(found.law.pmf > found.space.tiny * 1e20).max(initial=0) + 1
        for average in self.steep:
            if average not in self.beyond and faint < len(found.law.pmf):
                weights = found.law.by_level(self.averaged[average])[1]
                if not weights[faint - faint // 10 :].sum() <= weights[:faint].sum() * float(tolerance) < inf:
                    self.beyond[average] = nan
                    self.watched.remove(self.averaged[average])

    def _summary(self, found: _Attempt, digits: int | None) -> Solution:
        slack = 2 + found.steps / 2
        dropped = found.space.arithmetic.shown(found.space.tiny) * 1e4
        solution = summary(self.chain, found.law, self.averaged, digits, self.beyond, slack, dropped)
        if not (tail := power_tail(self.tails, found.chain, found.law)):
            return solution
        listed = partial(central_moment, solution)
        return replace(solution, power_tail=tail, _central_moment=lambda k: listed(k) if k < tail.exponent else inf)

    def _long_tailed(self, first: int) -> Solution:
        """Cutoffs rise while they are cheap, or while the error is large."""
        tolerance, best = tolerance_for(None), None
        cutoff = 2 ** max(8, (2 * first).bit_length())
        while True:
            try:
                found = self._attempt(self.double, cutoff + cutoff // 8, tolerance, cutoff)
            except LimitError:
                if best is None:
                    raise
                return best
            if not self._needed(found, tolerance):
                return self._summary(found, None)
            latest = self._extrapolated(found, cutoff)
            best = min(filter(None, (latest, best)), key=lambda one: one.error_estimate, default=None)
            is_costly = found.space.work > _LONG_TAIL_WORK or cutoff >= _LONG_TAIL_LEVELS
            if best and best.error_estimate < (_LONG_TAIL_NEED if is_costly else _LONG_TAIL_GOAL):
                return best
            if best and (found.space.work > 15 * _LONG_TAIL_WORK or cutoff >= 2 * _LONG_TAIL_LEVELS):
                return best
            cutoff *= 4 if 16 * found.space.work < 2 * _LONG_TAIL_WORK else 2

    def _extrapolated(self, found: _Attempt, cutoff: int) -> Solution | None:
        lower = [cutoff >> k for k in range(8, 0, -1) if cutoff >> k >= max(_FEWEST_LEVELS, 2 * self.chain.horizon)]
        laws = [*(self._cut(found.chain, level) for level in lower), found.law]
        laws = [law for law in laws if law.pmf[: len(law.pmf) // 2].sum() > 1e-3]
        if len(laws) < 4:
            return None
        noise = Double.roundoff * (50 + 4 * found.steps + cutoff / 4)
        return Extrapolation(self.tails, found.chain, laws, noise).solution(self.averaged)

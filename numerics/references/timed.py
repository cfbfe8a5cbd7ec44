"""References for a model with clocks of which at most one advances at a time.

Where every law is of phase type, all comes from the Markov model with their stages. Otherwise the exact law is the
solver's, and the limits are those of a twin.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from math import inf, isfinite

import mpmath
import numpy as np

from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.chains.timed import TimedChain, skeleton
from orbitq.language.errors import InfiniteMomentError, LimitError, NotApplicableError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.tree import calls, names
from orbitq.language.laws import Law
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.durations import mean_in_doubles
from orbitq.numerics.references.expansion import Stages, expanded
from orbitq.numerics.references.reference import DIGITS, Effort, Reference
from orbitq.numerics.references.series import SeriesReference
from orbitq.numerics.references.slow_retrial import recurrent
from orbitq.numerics.references.twin_limits import TwinHeavy, TwinSlow
from orbitq.numerics.references.twins import Twins, kept_stages
from orbitq.numerics.references.value import FAR, Approach, Value
from orbitq.numerics.solvers.arithmetic import Double
from orbitq.numerics.solvers.chain import orbit_moments, solve_chain
from orbitq.numerics.solvers.drift import onset
from orbitq.numerics.solvers.frozen import Frozen
from orbitq.numerics.solvers.solution import Solution
from orbitq.numerics.solvers.stability import is_stable

_MOST_PHASES = 400
_MOST_WORK = 1e9
"""Of the solver of general times, where the effort is limited: a few seconds."""


class TimedReference(Reference):
    def __init__(
        self,
        model: Model,
        parameters: Parameters,
        effort: Effort,
        approach: Callable[[str], Approach],
        laws: Mapping[str, Law],
    ) -> None:
        super().__init__(model, parameters, effort, laws)
        self._approach = approach

    @cached_property
    def chain(self) -> Chain:
        """With exponential times of the same means. It has the model's own phases and moves."""
        laws = {key: self.transform(key) for key in self.model.clocks}
        means = {key: mean_in_doubles(own.moment(1), own.law.place) for key, own in laws.items()}
        stages = {key: Stages({}, [Fraction(f"{1 / mean or 1:.6g}")]) for key, mean in means.items()}
        return build_chain(expanded(self.model, stages), self.parameters)

    @cached_property
    def markov(self) -> Chain | None:
        """The chain with the stages of the timers, if every law has a few."""
        stages = kept_stages(self.laws_in_force)
        if len(stages) < len(self.model.clocks):
            return None
        return build_chain(expanded(self.model, stages), self.parameters)

    @cached_property
    def _timed(self) -> TimedChain:
        return TimedChain.of(self.model, self.parameters)

    def is_stable(self) -> bool:
        if self.markov:
            return is_stable(self.markov)
        if drift := self._decisive_drift():
            return bool(drift < 0)
        from orbitq.numerics.solvers.timed import stability

        return stability.is_stable(self._timed, self.laws_in_force)

    def _decisive_drift(self) -> Real | None:
        """That of a huge orbit, where its sign decides, or is too close to zero for the solver's doubles."""
        if self.chain.top is not None:
            return None
        with mpmath.workdps(5 * FAR), suppress(LimitError, NotApplicableError):
            far = self.values() | {self.model.orbit: mpmath.mpf(10) ** (2 * FAR)}
            chain, values, _ = Twins(self.model, self.parameters, self.laws_in_force, ()).near(far, 1)
            frozen = Frozen(*recurrent(chain, values), values)
            share = abs(frozen.drift) / (frozen.traffic or 1)
            return frozen.drift if share > 1e-45 and (share < 1e-6 or self._is_plain()) else None
        return None

    def _is_plain(self) -> bool:
        """Whether no time is long, and no rate goes on changing slowly with the orbit."""
        curves = (call for move in self.chain.far_moves for call in calls(move.rate, "log", "exp", "^"))
        return not self._has_long_tail and self.model.orbit not in names(*curves)

    @property
    def _has_long_tail(self) -> bool:
        return any(law.long_tail for law in self.laws_in_force.values())

    # The exact law

    def _require_laws(self) -> None:
        """A third moment that is declared may be that of no law that is at hand."""
        if not all(self.has_moments(key, self.transform(key)) for key in self.model.clocks):
            self.decline("the law is not known from moments alone")

    def _solve(self, model: Model, digits: int | None) -> Solution:
        self._require_laws()
        if self.markov:
            measured = copy(self.markov.model)
            measured.measures = model.measures
            return self._summed(solve_chain(replace(self.markov, model=measured), digits, self.effort.states))
        from orbitq.numerics.solvers.timed.solve import solve_timed

        timed, states = TimedChain(model, replace(self._timed.chain, model=skeleton(model))), self.effort.states
        return solve_timed(timed, digits, self.laws_in_force, states, _MOST_WORK if states else inf)

    def orbit_moments(self) -> tuple[float, float]:
        """The mean and the variance, to a few digits."""
        if self.markov and self.effort.states:
            return orbit_moments(self.markov, self.effort.states)
        bare = copy(self.model)
        bare.measures = {}
        orbit = self._solve(bare, None).orbit
        if not isfinite(orbit.variance):
            raise InfiniteMomentError(self.model.source, "the orbit's variance is infinite")
        return orbit.mean, orbit.variance

    def _summed(self, solution: Solution) -> Solution:
        """Over the stages of the timers."""
        size = len(self.chain.variables)
        own = [phase[:size] for phase in solution.phases]
        columns = {phase: [k for k, other in enumerate(own) if other == phase] for phase in dict.fromkeys(own)}
        shares = np.array(list(solution.phases.values()))
        with mpmath.workdps(DIGITS + 10):
            joint = np.column_stack([solution.joint[:, members].sum(axis=1) for members in columns.values()])
            phases = {phase: shares[members].sum() for phase, members in columns.items()}
        return replace(solution, variables=solution.variables[:size], phases=phases, joint=joint)

    def factorial_moment(self, n: int) -> Value:
        if self._has_long_tail:
            return super().factorial_moment(n)
        return self._listed_moment(n)

    def _tail_onset(self) -> float:
        return max(self.chain.horizon, onset(Double(self.markov or self.chain)) / 10)

    @cached_property
    def tail(self) -> tuple[Value, Value, Value]:
        if self._has_long_tail:
            self.decline("a time has a long tail, so the orbit's need not be geometric")
        return super().tail

    # The limits

    def approach(self, limit: str) -> Approach:
        return self._approach(limit)

    def _twins(self, approach: Approach) -> Twins:
        if self.effort.frozen < mpmath.inf and len(self.chain.phases) > _MOST_PHASES:
            raise LimitError(self.model.source, f"{len(self.chain.phases):,} phases are too many for the reference", "")
        start = Fraction(self.parameters.number(approach.name))
        here, beside = approach.follow(start), approach.follow(start * Fraction(999, 1000))
        moving = {name for name in here if here[name] != beside[name]}
        for key, clock in self.model.clocks.items():
            if key in self.laws and names(*clock.law.nodes()) & moving:
                self.decline(f"{approach.name} belongs to the law of {key!r}, for which another stands in")
        return Twins(self.model, self.parameters, self.laws_in_force, moving)

    @cached_property
    def slow(self) -> TwinSlow:
        approach = self.approach("slow_retrial")
        return TwinSlow(self.chain, approach, self._twins(approach))

    def _new_series(self, order: int, cumulants: int) -> SeriesReference:
        self._require_laws()
        return self.slow.series(self.root, order, cumulants)

    @cached_property
    def heavy(self) -> TwinHeavy:
        approach = self.approach("heavy_load")
        return TwinHeavy(self.chain, approach, self._twins(approach))

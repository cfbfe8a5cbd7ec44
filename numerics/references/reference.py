"""`Reference`: all that is known of a model at given values without deriving anything."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from math import perm
from typing import TYPE_CHECKING, NoReturn

import mpmath

from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Node, names, substitute
from orbitq.language.laws import Law
from orbitq.language.measures import factorial_measure
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.references.attempts import AttemptsReference
from orbitq.numerics.references.flows import Flows, random_flows
from orbitq.numerics.references.heavy_load import HeavyReference
from orbitq.numerics.references.series import SeriesReference
from orbitq.numerics.references.slow_retrial import Root, SlowReference
from orbitq.numerics.references.stand_ins import declared_moments
from orbitq.numerics.references.tail import far_level, fitted_tail
from orbitq.numerics.references.transforms import Transform, transform_of
from orbitq.numerics.references.value import Approach, Value
from orbitq.numerics.simulation.batches import simulate_model
from orbitq.numerics.solvers.arithmetic import Double
from orbitq.numerics.solvers.chain import solve_chain
from orbitq.numerics.solvers.drift import onset
from orbitq.numerics.solvers.solution import Solution
from orbitq.numerics.solvers.stability import is_stable

if TYPE_CHECKING:
    from orbitq.numerics.references.fluid.limit import FluidReference

DIGITS = 30
_SIMULATED_EVENTS = 40_000_000
_TAIL_STATES = 2_000_000
MOST_PRIMES = 12


@dataclass(frozen=True)
class Effort:
    """How much a reference may cost. One that would cost more raises `LimitError`.

    `states` limits the exact law. It is taken to `DIGITS` digits if that needs fewer than `precise` operations, and
    else in doubles. `frozen` limits the operations on the phases alone, which are always in many digits.
    """

    states: int | None = None
    precise: float = 1e6
    frozen: float = float("inf")


class Reference:
    """Each family has a subclass. What its family cannot tell raises `NotApplicableError`."""

    def __init__(
        self, model: Model, parameters: Parameters, effort: Effort, laws: Mapping[str, Law] | None = None
    ) -> None:
        self.model, self.parameters, self.effort = model, parameters, effort
        self.laws = laws or {}
        """What stands in for the laws of some clocks, which formulas leave arbitrary."""
        self.transform, self.fluid = cache(self._transform), cache(self._fluid)
        self.solution, self._series = cache(self._solution), dict[tuple[int, int], SeriesReference]()
        self.any_case = False
        """Whether any stable root of the drift will do, and any service law for a formula that leaves the law open."""

    def decline(self, cause: str = "the model has no exact solution", remedy: str = "") -> NoReturn:
        raise NotApplicableError(self.model.source, cause, remedy)

    @cached_property
    def chain(self) -> Chain:
        """The Markov chain from which the limits are read."""
        return build_chain(self.model, self.parameters)

    def values(self) -> dict[str, Real]:
        return {name: precise(value) for name, value in self.parameters.values.items()}

    def value_of(self, name: str) -> Real:
        """A symbol that a formula holds beside the parameters, such as a moment of a clock's law."""
        for key, clock in self.model.clocks.items():
            if (order := clock.moment_order(name)) is not None:
                return self.transform(key).moment(order)
            if (order := clock.density_order(name)) is not None:
                return self.transform(key).density(order)
        self.decline(f"{name} has no value")

    def functions(self) -> Mapping[str, Callable[..., Real]]:
        """The functions that formulas may leave open: each clock's transform, and with primes its derivatives."""
        return self._functions

    @cached_property
    def _functions(self) -> dict[str, Callable[..., Real]]:
        def derivative(key: str, k: int, s: Real) -> Real:
            return self.transform(key).derivative(k, s)

        clocks, orders = self.model.clocks.items(), range(MOST_PRIMES + 1)
        return {clock.symbol + "'" * k: partial(derivative, key, k) for key, clock in clocks for k in orders}

    @cached_property
    def laws_in_force(self) -> dict[str, Law]:
        """Of every clock. A stand-in gives way to the clock's own law if it has not the moments that are declared."""
        own = {key: clock.law for key, clock in self.model.clocks.items()}
        return own | {key: law for key, law in self.laws.items() if self.has_moments(key, transform_of(law))}

    def has_moments(self, key: str, transform: Transform) -> bool:
        declared, values = declared_moments(self.model, self.model.clocks[key]), self.parameters.values
        with mpmath.workdps(2 * DIGITS + 20):
            ratios = (transform.moment(k) / precise(substitute(node, values)) for k, node in declared.items())
            return all(abs(ratio - 1) < 1e-60 for ratio in ratios)

    def _transform(self, key: str) -> Transform:
        return transform_of(self.laws_in_force[key].at(self.parameters.values))

    def arguments(self, wanted: Sequence[str]) -> dict[str, Real]:
        """What the formulas of a generated module must be handed."""
        return {name: precise(self.parameters.values[name]) for name in wanted}

    def rate_parameters(self) -> list[Node]:
        used = names(*{move.rate for move in self.chain.moves})
        return [value for name, value in self.chain.parameters.values.items() if name in used]

    def approach(self, limit: str) -> Approach:
        self.decline()

    def is_stable(self) -> bool:
        return is_stable(self.chain)

    @cached_property
    def flows(self) -> Flows:
        """On states up to a little beyond the model's largest whole number."""
        counts = [abs(value) for value in self.parameters.values.values() if isinstance(value, int)]
        return random_flows(self.model, self.parameters.values, min(max([5, *counts]), 40) + 3)

    # The exact law

    def _solve(self, model: Model, digits: int | None) -> Solution:
        self.decline()

    def _solution(self, measure: str | None = None, precisely: bool = True) -> Solution:
        """With `measure` under the name "#", or else with a cutoff that serves the first four moments."""
        model = self.model.with_measures({"#": measure or f"E({self.model.orbit}^4)"})
        rough = self._solve(model, None)
        jump = max((abs(move.jump) for move in self.chain.moves), default=0)
        if precisely and len(rough.joint) * max(len(rough.phases) ** 3 * jump, 300) <= self.effort.precise:
            with suppress(NotApplicableError):
                return self._solve(model, DIGITS)
        return rough

    def measure(self, text: str | None, name: str = "#") -> Value:
        """An expression in the language of measures, or else the model's own measure of that name."""
        solution = self.solution(text)
        value = mpmath.mpf(solution.measures[name])
        return Value(value, solution.error_estimate * max(1, abs(value)))

    def average(self, term: Callable[[int], Real], precisely: bool = True) -> Value:
        """The mean of a bounded function of the orbit."""
        solution = self.solution(None, precisely)
        mean = mpmath.fsum(term(level) * mpmath.mpf(mass) for level, mass in enumerate(solution.orbit.pmf))
        return Value(mean, 10 * solution.error_estimate)

    def generating_function(self, z: Real) -> Value:
        """From 0 to 1 its terms are positive and weigh the tail less, so the error is relative."""
        mean, error, _ = self.average(lambda level: z**level)
        return Value(mean, error * mean if 0 <= z <= 1 and mean > 1e-250 else error)

    def in_phase(self, phase: Phase, term: Callable[[int], Real]) -> Value:
        """The mean of a function of the orbit from 0 to 1, counted in one phase only.

        Rounding errors are relative. The mass that is cut off returns to the levels past the likeliest.
        """
        solution = self.solution(None, True)
        masses = solution.joint[:, list(solution.phases).index(phase)] if phase in solution.phases else ()
        mean, pmf = mpmath.fsum(term(level) * mpmath.mpf(mass) for level, mass in enumerate(masses)), solution.orbit.pmf
        weight = max(map(term, range(int(pmf.argmax()), len(pmf)))) if mean > 1e-250 else 1
        return Value(mean, 10 * solution.error_estimate * mean + weight * mpmath.mpf(pmf[-1]) + 1e-250)

    def factorial_moment(self, n: int) -> Value:
        return self.measure(factorial_measure(self.model, n))

    def _listed_moment(self, n: int) -> Value:
        """A factorial moment of a law that is listed to its end. No term is negative, so the error is relative."""
        solution = self.solution(None if n <= 4 else f"E({self.model.orbit}^{n})")
        moment = mpmath.fdot((perm(level, n), mass) for level, mass in enumerate(solution.orbit.pmf.tolist()))
        return Value(moment, 10 * solution.error_estimate * moment)

    def of_factorial_moments(self, function: Callable[..., Real], count: int, measure: str) -> Value:
        """A function of the first `count`, with the error that theirs cause. `measure` is the same as a measure."""
        values, errors, _ = zip(*map(self.factorial_moment, range(1, count + 1)), strict=True)
        centre = function(*values)
        shifted = (function(*values[:k], values[k] + errors[k], *values[k + 1 :]) for k in range(count))
        return Value(centre, mpmath.fsum(abs(other - centre) for other in shifted))

    @cached_property
    def tail(self) -> tuple[Value, Value, Value]:
        """z, s and C in `P(i) ~ C i^(s - 1) z^-i`."""
        solution = self.solution(None, False)
        level = far_level(solution.orbit.pmf)
        if level * len(solution.phases) > _TAIL_STATES:
            raise LimitError(self.model.source, "the tail is too long for the reference", "")
        pmf = self.solution(f"P({self.model.orbit} > {level})", False).orbit.pmf
        return fitted_tail(pmf, self._tail_onset(), self._tail_barrier())

    def _tail_onset(self) -> float:
        return self.chain.horizon

    def _tail_barrier(self) -> float:
        """Where the generating function has a singularity that is no pole."""
        return float("inf")

    # The limits

    def _fluid(self, limit: str) -> "FluidReference":
        """`limit` is "slow_retrial" or "large_system"."""
        from orbitq.numerics.references.fluid.limit import FluidReference

        return FluidReference(self.model, self.parameters, limit)

    def _affordable_chain(self) -> Chain:
        reach = max(abs(move.source - move.target) for move in self.chain.moves)
        if len(self.chain.phases) * (reach + 1) ** 2 > self.effort.frozen:
            raise LimitError(self.model.source, f"{len(self.chain.phases):,} phases are too many for the reference", "")
        return self.chain

    @cached_property
    def slow(self) -> SlowReference:
        approach = self.approach("slow_retrial")
        return SlowReference(self._affordable_chain(), approach)

    def phases(self) -> Sequence[Phase]:
        return self.chain.phases

    def phase_law(self, x: Real) -> dict[Phase, Real]:
        return self.slow.phase_law(x)

    @property
    def root(self) -> Root:
        """Where the scaled orbit settles."""
        stable = [root for root in self.slow.roots if root.variance > 0]
        if not stable or (len(stable) > 1 and not self.any_case):
            self.decline(f"the drift has {len(stable) or 'no'} stable positive roots at these values")
        return stable[0]

    def series(self, order: int, cumulants: int) -> SeriesReference:
        """One that goes at least this far."""
        enough = [size for size in self._series if size[0] >= order and size[1] >= cumulants] or [(order, cumulants)]
        if enough[0] not in self._series:
            self._series[enough[0]] = self._new_series(order, cumulants)
        return self._series[enough[0]]

    def _new_series(self, order: int, cumulants: int) -> SeriesReference:
        return SeriesReference(self.slow, self.root, order, cumulants)

    @cached_property
    def heavy(self) -> HeavyReference:
        approach = self.approach("heavy_load")
        return HeavyReference(self._affordable_chain(), approach)

    # A single server

    def attempts(self, order: int, load: Real | None = None, shrink: Real = 1) -> AttemptsReference:
        """`load` moves the arrival rate, and the retrial rate is multiplied by `shrink`."""
        self.decline("attempts are counted in plain M/G/1 only", "Use `mg1`.")


class SimulatedReference(Reference):
    """A model that has no exact solution."""

    def measure(self, text: str | None, name: str = "#") -> Value:
        model = self.model.with_measures({"#": text or "0"})
        run = simulate_model(model, self.parameters, _SIMULATED_EVENTS, _SIMULATED_EVENTS // 10, 0, 0.95, False)
        return Value(mpmath.mpf(run.measures[name].value), 4 * run.measures[name].standard_error, simulated=True)

    def of_factorial_moments(self, function: Callable[..., Real], count: int, measure: str) -> Value:
        return self.measure(measure)


class ChainReference(Reference):
    """A Markov model with one orbit. `approach` says how each limit is taken, which is part of the question."""

    def __init__(self, chain: Chain, effort: Effort, approach: Callable[[str], Approach]) -> None:
        super().__init__(chain.model, chain.parameters, effort)
        self.chain, self._approach = chain, approach

    def approach(self, limit: str) -> Approach:
        return self._approach(limit)

    def _tail_onset(self) -> float:
        return max(self.chain.horizon, onset(Double(self.chain)) / 10)

    @cached_property
    def flows(self) -> Flows:
        jump = max((abs(move.jump) for move in self.chain.moves), default=0)
        return random_flows(self.model, self.parameters.values, self.chain.horizon + 2 * jump + 3)

    def _solve(self, model: Model, digits: int | None) -> Solution:
        return solve_chain(replace(self.chain, model=model), digits, self.effort.states)

    def factorial_moment(self, n: int) -> Value:
        return self._listed_moment(n)

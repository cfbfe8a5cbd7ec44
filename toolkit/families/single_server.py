"""Plain M/G/1, whose service time has a clock or is of phase type."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from math import factorial
from typing import TYPE_CHECKING

import mpmath
import numpy as np

from orbitq.families.family import AS_GIVEN, Family, Variation, check_order
from orbitq.families.markov import OneOrbit
from orbitq.language.chains.explore import build_chain
from orbitq.language.chains.timed import TimedChain
from orbitq.language.errors import NotApplicableError, OrbitqError
from orbitq.language.expressions.evaluate import Real, rational
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.tree import substitute
from orbitq.language.laws import parse_law
from orbitq.language.parameters import Parameters
from orbitq.numerics.durations import Duration
from orbitq.numerics.solvers.arithmetic import Numbers
from orbitq.numerics.solvers.single_server import short_law, solve_single_server, stable_service
from orbitq.numerics.solvers.solution import OrbitLaw, Solution
from orbitq.numerics.solvers.timed.solve import solve_timed

if TYPE_CHECKING:
    from orbitq.codegen.plans.plan import Plan
    from orbitq.codegen.targets.build import Built
    from orbitq.codegen.validation.points import ValidationPoint
    from orbitq.derive.attempts.service import GeneralQueue
    from orbitq.derive.attempts.stages import ServiceStages
    from orbitq.derive.markov.stages import MarkovStages
    from orbitq.numerics.references.convergence import Check
    from orbitq.numerics.references.reference import Effort, Reference

_QUICK_LEVELS = 4000


class _SingleServer(Family):
    """Its moments, with those of the attempts, come from the supplementary-variable equation."""

    is_solved = True

    @cached_property
    def queue(self) -> "GeneralQueue":
        from orbitq.derive.attempts.service import GeneralQueue

        return GeneralQueue(self.model, self.parameters)

    def single_server(self, cause: str, remedy: str) -> "GeneralQueue":
        return self.queue

    def _with_moments(self, solve: Callable[[], Solution], digits: int | None, order: int) -> Solution:
        from orbitq.derive.attempts.moments import central_moment, moment_values
        from orbitq.derive.attempts.taylor import QUANTITIES

        check_order(order)
        queue, solution, source = self.queue, solve(), self.model.source
        found = moment_values(queue, order, digits or 16)
        if mpmath.isinf(found.orbit_mean) and not solution.power_tail:
            cause = f"the mean orbit has no value: {found.reasons['orbit_mean']}"
            raise NotApplicableError(source, cause, "Use a service law with a finite variance.")
        number: Callable[[Real], Real] = float if digits is None else lambda value: value
        moments = {name: number(getattr(found, name)) for name in QUANTITIES}
        moments["factorial"] = list(map(number, found.factorial or ()))
        moments["joint_factorial"] = {key: number(value) for key, value in (found.joint_factorial or {}).items()}
        warnings = [*solution.warnings, *(f"{source}: {name}: {why}." for name, why in found.reasons.items())]
        if not queue.has_law:
            warnings.append(f"{source}: only moments are given, so the law of the orbit is not known.")
            solution = self._without_law(solution, number(mpmath.nan))
        elif queue.queue.moments:
            warnings.append(
                f"{source}: the service time is known by its moments only. The law of the orbit, and any "
                f"moment past beta{queue.given}, are those of the gamma law with this beta1 and beta2."
            )
        orbit = OrbitLaw(moments["orbit_mean"], moments["orbit_variance"], solution.orbit.pmf)
        central = partial(central_moment, self.model, self.parameters, digits or 16)
        return replace(solution, orbit=orbit, moments=moments, warnings=tuple(warnings), _central_moment=central)

    def _without_law(self, solution: Solution, unknown: Real) -> Solution:
        """Keep what two moments fix: the phases, and the measures that come with the queue."""
        nothing = np.empty((0, len(solution.phases)), solution.joint.dtype)
        written, standard = self.model.document["measures"], self.queue.queue.standard_measures
        measures = {n: v if written[n] == standard.get(n) else unknown for n, v in solution.measures.items()}
        return replace(solution, orbit=replace(solution.orbit, pmf=nothing[:, 0]), joint=nothing, measures=measures)

    def plans(self, measures: Mapping[str, str]) -> "Iterator[Plan]":
        from orbitq.codegen.plans.single_server import plan_single_server

        yield plan_single_server(self.queue)

    def validation_points(self, built: "Built") -> "Iterable[ValidationPoint]":
        from orbitq.codegen.validation.points import single_server_points

        return single_server_points(self.queue, built)

    def module_reference(self, effort: "Effort", variation: Variation) -> "Reference":
        from orbitq.numerics.references.single_server import ServiceReference

        law = variation.law or variation.laws.get("service")
        return ServiceReference(self.model, self._varied_to(variation), effort, law)


class PhaseTypeService(_SingleServer, OneOrbit):
    def solve(self, digits: int | None = None, order: int | None = None) -> Solution:
        law = partial(OneOrbit.solve, self, digits)
        return law() if order is None else self._with_moments(law, digits, order)

    @cached_property
    def stages(self) -> "MarkovStages":
        from orbitq.derive.attempts.stages import PhaseTypeStages
        from orbitq.derive.markov.chain import SymbolicChain

        return PhaseTypeStages(SymbolicChain.of(self.model, self.parameters, self.chain))

    def reference(self, effort: "Effort", variation: Variation = AS_GIVEN) -> "Reference":
        from orbitq.numerics.references.single_server import PhaseTypeReference

        parameters = self._varied_to(variation)
        return PhaseTypeReference(build_chain(self.model, parameters), effort, partial(self.approach, parameters))


class GeneralService(_SingleServer):
    def solve(self, digits: int | None = None, order: int | None = None) -> Solution:
        law = partial(solve_single_server, self.model, self.parameters, digits)
        if Duration(self.model.clocks["service"].law, self.parameters.values).moments_below <= 2:
            self.require_stable()  # The mean orbit is infinite, so the levels past any cutoff count.
            law = partial(solve_timed, TimedChain.of(self.model, self.parameters), digits)
        return self._with_moments(law, digits, 2 if order is None else order)

    def quick_law(self) -> Numbers | None:
        try:
            return short_law(self.model, self.parameters, _QUICK_LEVELS) if self.queue.has_law else None
        except OrbitqError:
            return None

    def require_stable(self) -> None:
        stable_service(self.model, self.parameters)

    @cached_property
    def stages(self) -> "ServiceStages":
        from orbitq.derive.attempts.stages import ServiceStages

        return ServiceStages(self.queue)

    def varied(self, names: Iterable[str], near: Callable[[float], Fraction]) -> Variation:
        """Free moments become those of a mixture of exponentials. If some are set, the rest are kept log-convex."""
        changes, moments = dict(super().varied(names, near).changes), self.queue.queue.moments
        if not moments:
            return self.with_other_laws(Variation(changes), near)
        if changes.keys() >= set(moments):
            mean, rate = (float(self.parameters.number(name)) for name in (moments[0], self.queue.arrival.name))
            if self.queue.arrival.name not in changes and rate * mean > 0.9:
                mean = 0.8 / rate
            means = [near(share * mean) for share in (0.3, 0.6, 1.1, 2)]
            for k, name in enumerate(moments, 1):
                changes[name] = Fraction(factorial(k), 4) * sum(mean**k for mean in means)
            mixture = {"law": "hyperexponential", "probabilities": [0.25] * 4, "rates": [1 / mean for mean in means]}
            return Variation(changes, parse_law(mixture, self.model.source, Scope(())))
        known = [Fraction(1)]
        for name in moments:
            if name in changes and len(known) > 1:
                changes[name] = (1 + near(0.4)) * known[-1] ** 2 / known[-2]
            known.append(Fraction(rational(changes.get(name, self.parameters.values[name])) or 1))
        return Variation(changes)

    def reference(self, effort: "Effort", variation: Variation = AS_GIVEN) -> "Reference":
        return self.module_reference(effort, variation)

    def headline_checks(self, checks: Mapping[str, "Check"]) -> "list[Check]":
        return [replace(checks["orbit.mean"], name="moments")] if "orbit.mean" in checks else []

    def plans(self, measures: Mapping[str, str]) -> "Iterator[Plan]":
        """A named law with a symbol is arbitrary, so its module takes laws as any with general times does."""
        from orbitq.codegen.plans.timed import plan_timed

        if self.model.clocks["service"].is_arbitrary and not self.queue.queue.moments:
            return iter([plan_timed(self.stages)])
        return super().plans(measures)

    def validation_points(self, built: "Built") -> "Iterable[ValidationPoint]":
        from orbitq.codegen.validation.timed_points import timed_points

        return timed_points(self.stages, built) if built.plan.timing else super().validation_points(built)

    def shared(self) -> tuple[Hashable, Parameters]:
        """The formulas depend only on which moments are finite."""
        bound = self.model.clocks["service"].law.moments_below
        key = self.parameters.infinite, bound and substitute(bound, self.parameters.values)
        return key, replace(self.parameters, given=frozenset())

    def plan_of_limits(self) -> "Plan":
        from orbitq.codegen.plans.single_server import plan_single_server

        return plan_single_server(self.queue, limits_only=True)

"""Markov models with one orbit, which is open-ended or finite."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING

from orbitq.families.family import AS_GIVEN, Family, Variation, check_order
from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import LimitError, ModelError, NotApplicableError, OrbitqError, UnstableError
from orbitq.language.expressions.tree import Node, apply
from orbitq.language.measures import factorial_measure
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.solvers.arithmetic import Double, Numbers
from orbitq.numerics.solvers.chain import ChainSolver, rough_law, solve_chain
from orbitq.numerics.solvers.drift import DriftProfile
from orbitq.numerics.solvers.solution import Solution
from orbitq.numerics.solvers.stability import require_stable

if TYPE_CHECKING:
    from orbitq.codegen.plans.plan import Plan
    from orbitq.codegen.targets.build import Built
    from orbitq.codegen.validation.points import ValidationPoint
    from orbitq.derive.markov.stages import MarkovStages
    from orbitq.derive.stages import Stages
    from orbitq.numerics.references.convergence import Check
    from orbitq.numerics.references.reference import Effort, Reference
    from orbitq.numerics.references.value import Approach

_QUICK_STATES = 500_000


def approach_of(stages: "MarkovStages", start: Parameters, limit: str) -> "Approach":
    """Under slow retrials the small rates keep their ratios, and what the user has set stays as it is."""
    from orbitq.numerics.references.value import Approach

    roles, name = stages.roles, stages.symbolic.limit_parameter(limit)
    if limit == "heavy_load":
        return Approach(name, lambda t: roles.moved(start, {name: t}).values)
    if not start.number(name):
        raise NotApplicableError(stages.model.source, f"{name} is 0, so it cannot shrink", "")
    small, held = stages.scaling.small, {other: start.values[other] for other in roles.bound}

    def shrunk(sigma: Fraction) -> dict[str, Node]:
        changes = {other: apply("*", sigma / start.number(name), start.values[other]) for other in small}
        return roles.moved(start, held | changes).values

    return Approach(name, shrunk)


def _solve_quickly(model: Model, parameters: Parameters) -> Solution:
    chain = build_chain(model, parameters)
    return solve_chain(chain, None, int(_QUICK_STATES / max(1, len(chain.phases) / 50) ** 2))


def shared_by(chain: Chain) -> tuple[Hashable, Parameters]:
    """A value that switches a move off can change which limits exist, so it goes in as a number."""
    parameters, off = chain.parameters, chain.switched_off
    definitions = parameters.definitions | {name: parameters.values[name] for name in off}
    key = tuple((name, parameters.values[name]) for name in sorted(chain.sizing | off))
    return key, replace(parameters, definitions=definitions, given=off)


class OneOrbit(Family):
    is_solved = True

    def __init__(
        self, model: Model, parameters: Parameters, chain: Chain | None = None, solver: ChainSolver | None = None
    ) -> None:
        super().__init__(model, parameters)
        self._solver = solver or ChainSolver()
        if chain is not None:
            self.chain = chain

    @cached_property
    def chain(self) -> Chain:
        return self._solver.chain(self.model, self.parameters)

    def is_bounded(self) -> bool:
        """Whether the orbit stays below some level, and not just because these values switch a move off."""
        try:
            if self.chain.top is None or not self.chain.switched_off:
                return self.chain.top is not None
            return self.stages.symbolic.chain.top is not None
        except (LimitError, ModelError):  # whatever needs the chain will say so
            return False

    def _explained(self, error: UnstableError) -> UnstableError:
        from orbitq.derive.markov.unstable import with_condition

        return with_condition(error, self.chain)

    def require_stable(self) -> None:
        try:
            if self.chain.top is None:
                require_stable(self.chain)
        except UnstableError as error:
            raise self._explained(error) from None

    def quick_law(self) -> Numbers | None:
        try:
            return rough_law(self.chain, int(_QUICK_STATES / max(1, len(self.chain.phases) / 100)))
        except OrbitqError:
            return None

    def regime_warnings(self) -> tuple[str, ...]:
        return DriftProfile(Double(self.chain)).warnings()

    def solve(self, digits: int | None = None, order: int | None = None) -> Solution:
        check_order(order or 0)
        falling = {} if order is None else {f"#{n}": factorial_measure(self.model, n) for n in range(order + 1)}
        chain = replace(self.chain, model=self.model.with_measures(falling)) if falling else self.chain
        try:
            solution = self._solver.solve(chain, digits)
        except UnstableError as error:
            raise self._explained(error) from None
        measures = dict(solution.measures)
        moments = {"factorial": [measures.pop(name) for name in falling]} if falling else None
        return replace(solution, moments=moments, measures=measures)

    @cached_property
    def stages(self) -> "MarkovStages":
        from orbitq.derive.markov.chain import SymbolicChain
        from orbitq.derive.markov.stages import MarkovStages

        return MarkovStages(SymbolicChain.of(self.model, self.parameters, self.chain))

    def keeping(self, size: str) -> "Stages":
        from orbitq.derive.markov.any_size.stages import AnySizeStages

        return AnySizeStages(self.stages, size)

    def approach(self, start: Parameters, limit: str) -> "Approach":
        return approach_of(self.stages, start, limit)

    def reference(self, effort: "Effort", variation: Variation = AS_GIVEN) -> "Reference":
        from orbitq.numerics.references.reference import ChainReference

        parameters = self._varied_to(variation)
        chain = build_chain(self.model, parameters) if variation.changes else self.chain
        return ChainReference(chain, effort, partial(self.approach, parameters))

    def headline_checks(self, checks: Mapping[str, "Check"]) -> "list[Check]":
        from orbitq.families.convergence import heavy_load_check, slow_retrial_check

        limits = slow_retrial_check(self.stages, self.approach), heavy_load_check(self.stages, self.approach)
        return [check for check in (checks.get("stability"), *limits) if check is not None] + self._large_system()

    def _large_system(self) -> "list[Check]":
        if not self.model.large_system:
            return []
        from orbitq.families.fluid_checks import fluid_check

        check = fluid_check(self.stages, "large_system", _solve_quickly)
        return [] if check is None else [check]

    def plans(self, measures: Mapping[str, str]) -> "Iterator[Plan]":
        from orbitq.codegen.plans.markov import plan_markov

        yield (plan := plan_markov(self.stages))
        if plan.closed.keys() & {"drift", "diffusion"}:
            # A closed form's terms may cancel somewhere. Those of the elimination do not.
            yield plan_markov(self.stages, eliminate=True)

    def validation_points(self, built: "Built") -> "Iterable[ValidationPoint]":
        from orbitq.codegen.validation.points import chain_points

        return chain_points(self.stages.symbolic, built)

    def shared(self) -> tuple[Hashable, Parameters]:
        return shared_by(self.chain)

    def plan_of_limits(self) -> "Plan":
        from orbitq.codegen.plans.markov import plan_limits

        return plan_limits(self.stages)


class Finite(OneOrbit):
    """The orbit has a highest level, so there are no limits, and a module can hold the exact law."""

    def headline_checks(self, checks: Mapping[str, "Check"]) -> "list[Check]":
        return self._large_system()

    def plans(self, measures: Mapping[str, str]) -> "Iterator[Plan]":
        from orbitq.codegen.plans.finite import plan_finite

        yield plan_finite(self.stages, measures)

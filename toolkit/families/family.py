"""`Family`: what any model can be asked. This base class is the family that can only be simulated."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from orbitq.language.errors import ModelError, NotApplicableError, OrbitqError
from orbitq.language.expressions.tree import Node, substitute
from orbitq.language.expressions.values import dependency_order
from orbitq.language.laws import Law
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.solvers.arithmetic import Double, Numbers
from orbitq.numerics.solvers.drift import DriftProfile
from orbitq.numerics.solvers.solution import Solution
from orbitq.numerics.solvers.twin import exponential_twin

if TYPE_CHECKING:
    from orbitq.codegen.plans.plan import Plan
    from orbitq.codegen.targets.build import Built
    from orbitq.codegen.validation.points import ValidationPoint
    from orbitq.derive.attempts.service import GeneralQueue
    from orbitq.derive.stages import Stages
    from orbitq.numerics.references.convergence import Check
    from orbitq.numerics.references.reference import Effort, Reference
    from orbitq.numerics.references.stand_ins import Shape

MAX_ORDER = 30
QUICK_STATES, PROMPT_STATES = 60_000, 300_000
"""What a derivation or a report, and what a search, may spend on one solution with several counters."""


def check_order(order: int, place: str = "moments", most: int = MAX_ORDER) -> None:
    if not isinstance(order, int) or not 0 <= order <= most:
        raise ModelError(place, f"{order!r} is out of range", f"Ask for an order from 0 to {most}.")


class Variation(NamedTuple):
    """Other values of some parameters. Where they are the moments of a service time, `law` has them."""

    changes: Mapping[str, Node]
    law: Law | None = None
    laws: Mapping[str, Law] = {}
    """Other laws for some clocks, by their names."""


AS_GIVEN = Variation({})


class Family:
    """A model at given values, with the methods of its kind and what they have found so far."""

    is_solved: ClassVar[bool] = False
    """Whether `solve` gives the measures. Otherwise they are simulated."""
    falls_back_on_simulation: ClassVar[bool] = False
    """Whether a search simulates a point that `solve` refuses, or skips it."""

    mapped: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("0.5", "0.7", "0.8", "0.9", "0.95"),
        ("0.2", "0.5", "1", "3", "10"),
    )
    """The loads, and the factors of the retrial rate, at which a report compares the approximations."""

    def __init__(self, model: Model, parameters: Parameters, obstacle: OrbitqError | None = None) -> None:
        """`obstacle` is what keeps the model from a family with more methods."""
        self.model, self.parameters, self._obstacle = model, parameters, obstacle

    def declined(self) -> NotApplicableError:
        if (found := self._obstacle) is None:
            return NotApplicableError(self.model.source, "the method does not apply to this kind of model", "")
        remedy = found.remedy if "simulate" in found.remedy else f"{found.remedy} Or use `orbitq simulate`."
        return NotApplicableError(found.place, found.cause, remedy)

    # Numbers

    def solve(self, digits: int | None = None, order: int | None = None) -> Solution:
        """The exact law, with factorial moments up to `order`."""
        raise self.declined()

    def solve_within(self, states: int | None) -> Solution:
        """As `solve`, for a caller that can do without. Where the cost grows fast, more `states` are refused."""
        return self.solve()

    def require_stable(self) -> None:
        """Raise `UnstableError` unless there is a stationary law."""
        raise self.declined()

    def quick_law(self) -> Numbers | None:
        """The orbit's exact law to a few decimals, where that takes little work."""
        return None

    def regime_warnings(self) -> tuple[str, ...]:
        """If the drift has several regimes. Clocks count as exponential times of the same means."""
        try:
            return DriftProfile(Double(exponential_twin(self.model, self.parameters))).warnings()
        except OrbitqError:  # the twin need not be a model that can be solved
            return ()

    def single_server(self, cause: str, remedy: str) -> "GeneralQueue":
        """The model as plain M/G/1, for the methods that need that. Any other is refused for this cause."""
        raise NotApplicableError(self.model.source, cause, remedy)

    # Formulas, and their checks

    @cached_property
    def stages(self) -> "Stages":
        raise self.declined()

    def keeping(self, size: str) -> "Stages":
        """The stages with a size, such as the number of servers, as a symbol."""
        raise NotApplicableError("--keep", "it needs a Markov model with one orbit", "Drop it.")

    def varied(self, names: Iterable[str], near: Callable[[float], Fraction]) -> Variation:
        """Generic values of these parameters. `near` draws a number at random around another."""
        return Variation({name: near(float(self.parameters.number(name))) for name in names})

    def with_other_laws(
        self, variation: Variation, near: Callable[[float], Fraction], shapes: "Mapping[str, Shape] | None" = None
    ) -> Variation:
        """The same with a law drawn for each symbol that has a shape. By default, each arbitrary one gets two stages.

        Among the parameters that it changes, those that are a law's moments follow that law.
        """
        from orbitq.numerics.references.stand_ins import stand_ins, two_stages

        if shapes is None:
            shapes = {clock.symbol: two_stages for clock in self.model.clocks.values() if clock.is_arbitrary}
        if not shapes:
            return variation
        definitions, values = self.parameters.definitions | dict(variation.changes), dict(self.parameters.values)
        for name in dependency_order(definitions, self.model.source):
            values[name] = substitute(definitions[name], values)
        laws, moments = stand_ins(self.model, values, variation.changes, near, shapes)
        return Variation({**variation.changes, **moments}, laws=laws)

    def _varied_to(self, variation: Variation) -> Parameters:
        return self.stages.at(variation.changes) if variation.changes else self.parameters

    def reference(self, effort: "Effort", variation: Variation = AS_GIVEN) -> "Reference":
        """The independent values of the quantities."""
        from orbitq.numerics.references.reference import SimulatedReference

        return SimulatedReference(self.model, self._varied_to(variation), effort)

    def headline_checks(self, checks: Mapping[str, "Check"]) -> "list[Check]":
        """The few checks that are always listed. `checks` are those of the single results, by path."""
        return []

    # Generated code

    def for_module(self) -> "Family":
        """The family whose formulas a module holds."""
        return self

    def plans(self, measures: Mapping[str, str]) -> "Iterable[Plan]":
        """Ways to write a module, the best first. `measures` are functions to add where measures can be written."""
        raise self.declined()

    def validation_points(self, built: "Built") -> "Iterable[ValidationPoint]":
        raise self.declined()

    def module_reference(self, effort: "Effort", variation: Variation) -> "Reference":
        return self.reference(effort, variation)

    def shared(self) -> tuple[Hashable, Parameters]:
        """A key for all the values at which the limits have the same formulas, and parameters to derive them at."""
        raise self.declined()

    def plan_of_limits(self) -> "Plan":
        raise self.declined()

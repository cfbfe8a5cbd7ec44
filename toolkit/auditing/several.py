"""The reference of a model with several counters, within a budget that keeps an audit quick."""

from functools import cached_property

from orbitq.auditing.simulated import Simulated
from orbitq.derive.markov.chain import assign_roles
from orbitq.language.errors import LimitError, NotApplicableError, OrbitqError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, sizing_parameters
from orbitq.numerics.references.counters import CounterReference
from orbitq.numerics.references.reference import Effort, Reference
from orbitq.numerics.references.value import Approach, Value
from orbitq.numerics.solvers.solution import Solution

_QUICK_STATES, _GENERIC_STATES = 80_000, 300_000


def has_several(model: Model) -> bool:
    """Whether it is a Markov model with several open-ended variables."""
    return len(model.open_ended) > 1 and not model.clocks


def judged_stable(point: Reference) -> bool:
    """It declines where that is undecided."""
    return CounterReference.is_stable(point) if isinstance(point, Budgeted) else point.is_stable()


class Budgeted(CounterReference):
    """With a precise effort, what is too large to solve is simulated. With any other it is refused."""

    def __init__(self, model: Model, parameters: Parameters, effort: Effort) -> None:
        super().__init__(model, parameters, effort, self._moving)

    def _moving(self, limit: str) -> Approach:
        """As the family's, without its search of the states for faults, which the claim's own case has made."""
        if (name := self.model.limits.get(limit)) is None:
            self.decline("no parameter is named for this limit", f"Set {limit} under [limits].")
        roles = assign_roles(self.model, self.parameters, sizing_parameters(self.model))
        return Approach(name, lambda t: roles.moved(self.parameters, {name: t}).values)

    def _solution(self, measure: str | None = None, precisely: bool = True) -> Solution:
        from orbitq.numerics.solvers.counters.solve import solve_counters

        model = self.model.with_measures({"#": measure or f"E({self.model.orbit}^2)"})
        states = self.effort.states and (_GENERIC_STATES if self.effort.precise else _QUICK_STATES)
        return solve_counters(model, self.parameters, states)

    @cached_property
    def _simulated(self) -> Simulated:
        return Simulated(self.model, self.parameters, Effort(precise=0) if self.effort.states else self.effort)

    @cached_property
    def _settles(self) -> bool:
        try:
            return super().is_stable()
        except NotApplicableError:
            try:
                return bool(self.solution(None))
            except OrbitqError as error:
                return isinstance(error, LimitError) and bool(self.effort.precise) and self._simulated.is_stable()

    def is_stable(self) -> bool:
        """Where that is undecided, whether the law converges. This is enough to choose a test point."""
        return self._settles

    def measure(self, text: str | None, name: str = "#") -> Value:
        try:
            return Reference.measure(self, text, name)
        except LimitError:
            if not self.effort.precise:
                raise
        return self._simulated.measure(text, name)

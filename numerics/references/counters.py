"""`CounterReference`: what is known of a Markov model with several open-ended variables."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from orbitq.language.chains.moves import Phase
from orbitq.language.errors import LimitError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.tree import Node, names
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.references.reference import Effort, Reference, SimulatedReference
from orbitq.numerics.references.value import Approach, Value
from orbitq.numerics.solvers.solution import Solution

if TYPE_CHECKING:
    from orbitq.numerics.references.fluid.collapse import CollapseReference


def collapse_of(truth: Reference) -> "CollapseReference":
    if not isinstance(truth, CounterReference):
        truth.decline("it needs a Markov model with several open-ended variables")
    return truth.heavy


class CounterReference(Reference):
    """`approach` says how the heavy-load parameter moves. What rests on a single orbit declines."""

    def __init__(
        self, model: Model, parameters: Parameters, effort: Effort, approach: Callable[[str], Approach]
    ) -> None:
        super().__init__(model, parameters, effort)
        self._approach, self._too_large = approach, False

    def approach(self, limit: str) -> Approach:
        if limit != "heavy_load":
            self.decline("with several counters, the slow-retrial limit has a drift vector and no single drift")
        return self._approach(limit)

    def rate_parameters(self) -> list[Node]:
        used = names(*(transition.rate for transition in self.model.transitions.values()))
        return [value for name, value in self.parameters.values.items() if name in used]

    @cached_property
    def _stable(self) -> bool:
        from orbitq.numerics.solvers.counters.stability import judge

        stable, reason = judge(self.model, self.parameters)
        if stable is None:
            self.decline(f"stability is undecided: {reason}")
        return stable

    def is_stable(self) -> bool:
        return self._stable

    def _solution(self, measure: str | None = None, precisely: bool = True) -> Solution:
        from orbitq.numerics.solvers.counters.solve import solve_counters

        model = self.model.with_measures({"#": measure or f"E({self.model.orbit}^2)"})
        return solve_counters(model, self.parameters, self.effort.states)

    def measure(self, text: str | None, name: str = "#") -> Value:
        """With no limit on the effort, a model that is too large to solve is simulated."""
        if not self._too_large:
            try:
                return super().measure(text, name)
            except LimitError:
                if self.effort.states is not None:
                    raise
                self._too_large = True
        return SimulatedReference(self.model, self.parameters, self.effort).measure(text, name)

    def of_factorial_moments(self, function: Callable[..., Real], count: int, measure: str) -> Value:
        return self.measure(measure)

    def in_phase(self, phase: Phase, term: Callable[[int], Real]) -> Value:
        self.decline("the law of the orbit in one phase needs a single open-ended variable")

    @cached_property
    def tail(self) -> tuple[Value, Value, Value]:
        self.decline("the tail is found for a single open-ended variable only")

    @cached_property
    def heavy(self) -> "CollapseReference":  # type: ignore[override]
        from orbitq.numerics.references.fluid.collapse import CollapseReference

        return CollapseReference(self.model, self.parameters, self.approach("heavy_load"))

"""The stages of a model with several open-ended variables."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.identity import simplest
from orbitq.derive.algebra.kinds import Condition, Formula
from orbitq.derive.algebra.printing import show
from orbitq.derive.counters.balance import check_states
from orbitq.derive.counters.exact import CounterLaw
from orbitq.derive.counters.heavy_load import heavy_load
from orbitq.derive.counters.setting import Setting
from orbitq.derive.counters.stability import Stability
from orbitq.derive.markov.chain import assign_roles, point_of
from orbitq.derive.results import Formulas, HeavyLoad, Moments
from orbitq.derive.stages import Stages, or_reason, stage
from orbitq.language.errors import NotApplicableError, OverBudgetError
from orbitq.language.expressions.tree import apply
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, sizing_parameters

_LONGEST_LOWER = 250
"""After a moment of more terms than this, the next is not tried."""


class CounterMoments(NamedTuple):
    """By counter. A reason is under `name.mean` or `name.variance`."""

    means: dict[str, Formula]
    variances: dict[str, Formula]
    reasons: dict[str, str]


class CounterStages(Stages):
    has_generator = False

    def __init__(self, model: Model, parameters: Parameters) -> None:
        check_states(model, parameters)
        super().__init__(model, parameters, assign_roles(model, parameters, sizing_parameters(model)))
        self.lacks = f"the method needs one open-ended variable, and the model has {', '.join(model.open_ended)}"
        self.setting = Setting(model, parameters, self.roles)
        self.judge = Stability(self.setting)

    @property
    def domain(self) -> Domain:
        return self.setting.domain

    @cached_property
    def assumptions(self) -> tuple[Condition, ...]:
        free = set(map(sympy.Symbol, self.free))
        return tuple(factor > 0 for factor in self.domain.constraints if factor.free_symbols <= free)

    def covers(self, parameters: Parameters) -> bool:
        point, conditions = point_of(parameters), (*self.assumptions, *self.heavy_load.assumptions)
        is_assumed = all(condition.xreplace(point) == sympy.true for condition in conditions)
        return is_assumed and not self.setting.zero_at(parameters)

    def _cautions(self, order: int) -> Iterator[str]:
        if zeros := self.setting.switched_off:
            names = sorted({symbol.name for factor in zeros for symbol in factor.free_symbols})
            settings = " ".join(f"--set {name}={self.parameters.number(name)}" for name in names)
            yield (
                f"the formulas are for positive rates, but {', '.join(map(show, zeros))} is zero at the given values. "
                f"Add `{settings}` to derive them for this case."
            )
        with suppress(NotApplicableError):
            yield from (f"under slow retrials, {text}" for text in self.fluid("slow_retrial").cautions)

    @stage
    def stability(self) -> Condition:
        return self.roles.bind(self.judge.finding.condition)

    @stage
    def faces(self) -> Formulas:
        """The drift of each counter when it alone is large, where stability rests on that or is undecided."""
        found, is_needed = Formulas({}, {}), True
        with suppress(NotApplicableError):
            is_needed = self.judge.finding.by_faces
        for name in self.judge.lasting if is_needed else ():
            with suppress(NotApplicableError):
                found.formulas[name] = simplest(self.roles.bind(self.judge.face(name)), self.domain)
        if not found.formulas:
            raise self.declined("stability does not rest on the drift of a counter that alone is large")
        return found

    # Exact results

    @stage
    def averages(self) -> CounterLaw:
        is_never_stable = False
        with suppress(NotApplicableError):
            is_never_stable = self.stability() == sympy.false
        if is_never_stable:
            raise self.declined("the queue is unstable, so it has no stationary law")
        return CounterLaw(self.setting)

    @stage
    def _falling(self, name: str, order: int) -> Ratio:
        if order > 2 and len(self._falling(name, order - 1)) > _LONGEST_LOWER:
            raise OverBudgetError
        self.averages().field.renew()
        return self.averages().moment(*(apply("+", name, -k) for k in range(order)))

    def _variance(self, name: str) -> Ratio:
        mean = self._falling(name, 1)
        return self._falling(name, 2) + mean - mean**2

    def _written(self, value: Callable[[], Ratio]) -> Formula:
        return self.averages().written(value())

    @stage
    def counter_moments(self) -> CounterMoments:
        found = CounterMoments({}, {}, {})
        for name in self.model.open_ended:
            mean, variance = partial(self._falling, name, 1), partial(self._variance, name)
            found.means[name] = or_reason(found.reasons, f"{name}.mean", partial(self._written, mean))
            found.variances[name] = or_reason(found.reasons, f"{name}.variance", partial(self._written, variance))
        return found

    def _moments(self, order: int) -> Moments:
        orbit, own = self.model.orbit, self.counter_moments()
        reasons = {
            f"orbit_{key}": own.reasons[path]
            for key in ("mean", "variance")
            if (path := f"{orbit}.{key}") in own.reasons
        }
        values = (partial(self._falling, orbit, n) for n in range(1, max(order, 1) + 1))
        factorial = [or_reason(reasons, "factorial", partial(self._written, value)) for value in values]
        listed = None if own.means[orbit] is None else [sympy.S.One, *factorial[:order]]
        return Moments(own.means[orbit], own.variances[orbit], listed, reasons=reasons)

    def _heavy_load(self) -> HeavyLoad:
        return heavy_load(self.judge)

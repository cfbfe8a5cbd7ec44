"""The critical value of the heavy-load parameter, and the gamma limit of (1 - rho) * i."""

from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Any, ClassVar

import sympy

from orbitq.blocks import Block
from orbitq.codegen.function import Call, Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.algebra.kinds import Equation, Formula
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.results import GammaValues
from orbitq.derive.stages import Stages
from orbitq.language.errors import Reason
from orbitq.numerics.references.heavy_load import HeavyReference
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.counter_functions import heavy_function
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Arguments, Found, Index, Quantity, Request, present
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial, exactly

NO_VALUES = "no gamma limit was found at these values"
_OF_A_LARGE_ORBIT = ("the root t of a_0", "1 + 2*a_1/b_0", "2*|t*a_0'|/b_0")


class _Part(Quantity):
    """The attribute of `HeavyLoad` that the path names."""

    section = Section.HEAVY_LOAD

    def derive(self, stages: Stages, request: Request) -> Found:
        heavy, name = stages.heavy_load, self.path.removeprefix("heavy_load.")
        return present(getattr(heavy, name), heavy.reasons | {"values": heavy.reasons.get("values", NO_VALUES)}, name)


class _Parameter(_Part):
    """One of the three numbers that a module's `_gamma` gives, at the place `position`."""

    position: ClassVar[int]
    limit = "heavy_load"

    def _true(self, heavy: HeavyReference) -> Value:
        value = getattr(heavy, self.path.removeprefix("heavy_load."))
        return Value(value, max(abs(value), 1e-10) * heavy.error)

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return self._true(truth.heavy)

    def absent(self, reason: Reason, page: Page) -> Iterator[Block]:
        has_equation = not self.position and page.stages.heavy_load.critical_equation is not None
        if page.stages.labels or not (page.stages.has_generator or has_equation):
            yield page.text(f"No formula for the {self.symbol.replace('critical', 'critical value')}: @.", reason)
        else:
            yield from self.blocks(None, page)

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.has_counters:
            part = attrgetter(self.path.removeprefix("heavy_load."))
            yield from heavy_function(plan, self.function, self.meaning, part)
        if plan.heavy:
            call = Call(f"_pointwise(_HEAVY_LOAD.part({self.position}), ", f"gamma_part({self.position}, ")
            formula = _OF_A_LARGE_ORBIT[self.position]
            formula += ", where a large orbit has the drift a_0(t) + a_1/i and the diffusion b_0"
            is_closed = self.function in plan.closed
            yield Function(self.function, self.meaning, self.validate, None if is_closed else call, formula=formula)

    def validate(self, probe: Probe) -> Iterator[Comparison]:
        return probe.check(self.function, lambda: self._true(probe.heavy), least=1 if self.position == 1 else 0)


class Critical(_Parameter):
    path, rank, position, function = "heavy_load.critical", 60, 0, "critical"
    meaning = "The value of the heavy-load parameter at which the queue turns unstable."
    symbol = "critical"

    def blocks(self, found: Formula | None, page: Page) -> Iterator[Block]:
        equation = page.stages.heavy_load.critical_equation
        if found is not None and page.chain(found) is not None:
            yield from page.display(self.symbol, found)
        elif equation is not None and page.chain(equation.lhs) is not None:
            yield page.text("The critical value of ${t}$ is the root of")
            yield from page.display("", sympy.Eq(equation.lhs, 0, evaluate=False))
        else:
            yield page.text("The critical value of ${t}$ is the root of $a_0$.")
        if found is None:
            yield page.text("In the formulas of this limit, ${t}$ stands for that root, and not for its given value.")


class CriticalEquation(_Part):
    path, rank = "heavy_load.critical_equation", 61
    meaning = "An equation of which the critical value is a root."

    def trials(self, found: Equation, bench: Bench) -> Iterator[Trial]:
        critical = bench.generic.heavy.critical
        yield (
            bench.root(found.lhs, bench.stages.model.limits["heavy_load"], critical),
            Value(critical, bench.generic.heavy.error * critical),
        )

    def blocks(self, found: Equation, page: Page) -> Iterator[Block]:
        """It is shown in place of a critical value that has no short formula."""
        yield from ()


class Shape(_Parameter):
    path, rank, position, function, at_critical = "heavy_load.shape", 62, 1, "gamma_shape", True
    meaning = "The shape of the gamma limit of (1 - rho) * i."
    symbol, definition = "shape", "1 + 2*a_1/b_0"

    def in_parts(self, stages: Stages, request: Request) -> Mapping[Index, Formula]:
        return {(): parts_of(stages).shape()}


class Rate(_Parameter):
    path, rank, position, function, at_critical = "heavy_load.rate", 63, 2, "gamma_rate", True
    meaning = "The rate of the gamma limit of (1 - rho) * i."
    symbol, definition = "rate", "2*|{t}*a_0'|/b_0"

    def blocks(self, found: Formula | None, page: Page) -> Iterator[Block]:
        yield from super().blocks(found, page)
        if page.chain(found) is None or page.chain(page.stages.heavy_load.shape) is None:
            yield page.text(
                "where a large orbit has the drift $a_0({t}) + a_1/{i}$ and the diffusion $b_0$.", remark=True
            )


class Values(_Part):
    path, rank, limit = "heavy_load.values", 65, "heavy_load"
    is_example = True
    meaning = "The critical value, the shape, the rate and the load at the given values."

    def trials(self, found: GammaValues, bench: Bench) -> Iterator[Trial]:
        heavy = bench.given.heavy
        for claimed, true in zip(found, (*heavy.gamma(), heavy.load), strict=True):
            yield exactly(claimed), Value(true, 1e-14 * min(1, abs(true) + 0.01) + heavy.error * abs(true))

    def json(self, found: GammaValues, page: Page) -> Mapping[str, Any]:
        return {self.path: found._asdict()}

    def blocks(self, found: GammaValues, page: Page) -> Iterator[Block]:
        values = ", ".join(f"{key} {value:.10g}" for key, value in found._asdict().items())
        yield page.text("At @: @.", page.values, values)
        if found.shape <= 0:
            yield page.text("The limit needs a positive shape. Here $(1 - {rho})*{i}$ tends to zero instead.")

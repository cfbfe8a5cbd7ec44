"""The orbit's law, which is solved for, and the model's measures."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import mpmath

from orbitq.codegen.function import Function
from orbitq.language.model import Model
from orbitq.numerics.references.value import Value
from orbitq.quantities.named import NamedFormulas
from orbitq.quantities.quantity import Arguments, Index, Quantity, Request, measure_body
from orbitq.quantities.sections import Section

if TYPE_CHECKING:
    from orbitq.codegen.plans.plan import Plan
    from orbitq.codegen.validation.probe import Comparison, Probe
    from orbitq.derive.results import Formulas
    from orbitq.derive.stages import Stages
    from orbitq.numerics.references.reference import Reference


class Probability(Quantity):
    path, suffix, pattern, rank = "orbit.pmf", "[k]", r"(?:\.(\d{1,6}))?", 38
    meaning = "The probability of i in the orbit."
    variables, function = ("orbit",), "orbit_pmf"

    def variables_at(self, index: Index) -> tuple[str, ...]:
        return self.variables if index == (None,) else ()

    def reference(self, truth: "Reference", at: Arguments) -> Value:
        if (level := at["index"][0]) is not None:
            return truth.measure(f"P({truth.model.orbit} == {level})")
        return truth.average(lambda i: int(i == at["orbit"]))

    def functions(self, plan: "Plan") -> Iterator[Function]:
        law = "lambda _at, _one: (_at[:, None] == _LEVELS) @ _exactly(_states, *_one)[:, 0].astype(float)"
        if plan.finite:
            yield Function(self.function, self.meaning, f"return _law({law}, i, _p)", self.validate, "i")

    def validate(self, probe: "Probe") -> "Iterator[Comparison]":
        solution = probe.reference.solution()
        for level, mass in enumerate(pmf := solution.orbit.pmf):
            if level in (0, len(pmf) // 2, len(pmf) - 1):
                yield from probe.check(self.function, partial(Value, mass, mass * solution.error_estimate), level)


class CharacteristicFunction(Quantity):
    path, rank, variables = "characteristic_function", 38, ("u",)
    meaning = "E exp(j u i), exactly."

    def reference(self, truth: "Reference", at: Arguments) -> Value:
        return truth.average(lambda i: mpmath.expj(at["u"] * i), precisely=not at.get("rough"))


class Measure(NamedFormulas):
    path, suffix, rank = "measures", ".NAME", 39
    meaning = "One of the model's measures."
    section = Section.EXACT
    explanation = "Each measure is made of averages, which the transformed equations give."

    def derive(self, stages: "Stages", request: Request) -> "Formulas":
        from orbitq.derive.measures import measure_formulas

        return measure_formulas(stages.model, stages.roles, stages.averages)

    def index(self, model: Model, text: str) -> Index | None:
        return (text[1:],) if text[1:] in model.measures else None

    def reference(self, truth: "Reference", at: Arguments) -> Value:
        return truth.measure(None, *at["index"])

    def functions(self, plan: "Plan") -> Iterator[Function]:
        for name, function in plan.finite.own.items() if plan.finite else ():
            doc = f'The measure "{name}" of the model.'
            yield Function(function, doc, measure_body(function), partial(self._validate, name, function))

    def _validate(self, name: str, function: str, probe: "Probe") -> "Iterator[Comparison]":
        solution = probe.reference.solution()
        value = mpmath.mpf(solution.measures[name])
        # A measure that is a difference may be zero, and then the reference has only its rounding.
        least = 0 if abs(value) > 1e-40 else 1e-40
        return probe.check(function, partial(Value, value, solution.error_estimate * abs(value)), least=least)

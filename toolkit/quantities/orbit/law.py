"""The orbit's law, as the solver gives it."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import mpmath

from orbitq.codegen.function import Call, Function
from orbitq.numerics.references.value import Value
from orbitq.quantities.quantity import Arguments, Index, Quantity

if TYPE_CHECKING:
    from orbitq.codegen.plans.plan import Plan
    from orbitq.codegen.validation.probe import Comparison, Probe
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
        if plan.finite:
            call = Call("_by_parameters(_CHAIN.pmf, _DOMAIN, ", "chain_pmf(")
            yield Function(self.function, self.meaning, self.validate, call, "i", "the sum of P(i, phase)")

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

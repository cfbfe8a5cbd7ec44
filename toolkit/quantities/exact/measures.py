"""The model's own measures."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

import mpmath

from orbitq.codegen.function import Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.measures import measure_formulas
from orbitq.derive.results import Formulas
from orbitq.derive.stages import Stages
from orbitq.derive.supplementary.stages import ServiceStages
from orbitq.language.errors import Reason
from orbitq.language.model import Model
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.exact.named import NamedFormulas
from orbitq.quantities.quantity import Arguments, Index, Request, measure_body
from orbitq.quantities.sections import Section


def _formulas(stages: MarkovStages | ServiceStages, request: Request) -> Formulas:
    return measure_formulas(stages.model, stages.roles, stages.averages)


def _none(stages: Stages, request: Request) -> Formulas:
    names = stages.model.measures
    return Formulas(dict.fromkeys(names), dict.fromkeys(names, Reason.of(stages.declined())))


class Measure(NamedFormulas):
    path, suffix, rank = "measures", ".NAME", 39
    meaning = "One of the model's measures."
    section = Section.EXACT
    methods: ClassVar = {MarkovStages: _formulas, ServiceStages: _formulas, Stages: _none}

    def index(self, model: Model, text: str) -> Index | None:
        return (text[1:],) if text[1:] in model.measures else None

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return truth.measure(None, *at["index"])

    def functions(self, plan: Plan) -> Iterator[Function]:
        for name, function in plan.finite.own.items() if plan.finite else ():
            doc = f'The measure "{name}" of the model.'
            yield Function(function, doc, measure_body(function), partial(self._validate, name, function))

    def _validate(self, name: str, function: str, probe: Probe) -> Iterator[Comparison]:
        solution = probe.reference.solution()
        value = mpmath.mpf(solution.measures[name])
        # A measure that is a difference may be zero, and then the reference has only its rounding.
        least = 0 if abs(value) > 1e-40 else 1e-40
        return probe.check(function, partial(Value, value, solution.error_estimate * abs(value)), least=least)

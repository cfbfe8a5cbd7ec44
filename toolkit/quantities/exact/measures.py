"""The model's own measures."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import ClassVar

import mpmath

from orbitq.codegen.function import Function
from orbitq.codegen.plans.exact import exact_formula, forms_of
from orbitq.codegen.plans.finite import measure_function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.signature import function_names, measure_keys
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.counters.stages import CounterStages
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.measures import measure_formulas
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.results import Formulas
from orbitq.derive.stages import Stages
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.errors import NotApplicableError, Reason
from orbitq.language.model import Model
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities import quantities
from orbitq.quantities.counter_functions import measure_functions
from orbitq.quantities.exact.named import NamedFormulas
from orbitq.quantities.quantity import Arguments, Index, Request
from orbitq.quantities.sections import Section

_DOC = "The model's measure {!r}."


def _formulas(stages: MarkovStages | TimedStages | CounterStages, request: Request) -> Formulas:
    return measure_formulas(stages.model, stages.roles, stages.averages)


def _none(stages: Stages, request: Request) -> Formulas:
    names = stages.model.measures
    return Formulas(dict.fromkeys(names), dict.fromkeys(names, Reason.of(stages.declined())))


class Measure(NamedFormulas):
    path, suffix, rank = "measures", ".NAME", 39
    meaning = "One of the model's measures."
    section = Section.EXACT
    methods: ClassVar = {MarkovStages: _formulas, TimedStages: _formulas, CounterStages: _formulas, Stages: _none}

    def index(self, model: Model, text: str) -> Index | None:
        return (text[1:],) if text[1:] in model.measures else None

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return truth.measure(None, *at["index"])

    def functions(self, plan: Plan) -> Iterator[Function]:
        for name, function in plan.finite.own.items() if plan.finite else ():
            yield measure_function(plan, function, _DOC.format(name), partial(self._validate, name, function))
        taken = [*(quantity.function for quantity in quantities()), "drift_and_diffusion"]
        if plan.has_counters:
            yield from measure_functions(plan, self.found(plan.stages, Request()).formulas, taken)
        own = list((plan.timing or plan).measures)
        names, keys = function_names(own, taken), measure_keys(own)
        for name, parts in plan.timing.measures.items() if plan.timing else ():
            validate = partial(self._validate_formula, name, names[name])
            yield Function(names[name], _DOC.format(name), validate, chains={keys[name]: parts})
        for name, formula in plan.measures.items():
            in_parts = None
            with suppress(NotApplicableError):
                in_parts = parts_of(plan.stages).in_the_load(formula)
            checked = exact_formula(plan, forms_of(formula, in_parts, plan.stages, plan.renamed))
            validate = partial(self._validate_formula, name, names[name])
            yield Function(names[name], _DOC.format(name), validate, formulas={keys[name]: checked})

    def _validate_formula(self, name: str, function: str, probe: Probe) -> Iterator[Comparison]:
        truth = partial(self.reference, probe.reference, {"index": (name,)})
        return probe.check(function, truth, least=1e-40)

    def _validate(self, name: str, function: str, probe: Probe) -> Iterator[Comparison]:
        solution = probe.reference.solution()
        value = mpmath.mpf(solution.measures[name])
        # A measure may be a difference, and then the reference has only the digits of its terms.
        truth = Value(value, solution.error_estimate * max(1, abs(value)))
        return probe.check(function, lambda: truth, least=1e-25)

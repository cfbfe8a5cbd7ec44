"""The mean and the variance of each open-ended variable."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, ClassVar

from orbitq.blocks import Block, Math, hint
from orbitq.codegen.function import Function
from orbitq.codegen.plans.plan import Plan
from orbitq.derive.counters.stages import CounterStages
from orbitq.derive.results import Formulas
from orbitq.derive.stages import Stages
from orbitq.language.errors import NotApplicableError
from orbitq.language.model import Model
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.counter_functions import moment_functions
from orbitq.quantities.exact.named import NamedFormulas
from orbitq.quantities.page import Page, with_reasons
from orbitq.quantities.quantity import Arguments, Index, Request
from orbitq.quantities.sections import Section

_MEASURES = {"mean": "E({0})", "variance": "E({0}^2) - E({0})^2"}
_SYMBOLS = {"mean": "E", "variance": "Var"}


def _formulas(stages: CounterStages, request: Request) -> Formulas:
    means, variances, reasons = stages.counter_moments()
    kinds = {"mean": means, "variance": variances}
    return Formulas({f"{name}.{kind}": own[name] for kind, own in kinds.items() for name in own}, reasons)


class CounterMoments(NamedFormulas):
    path, suffix, rank, section = "counters", ".NAME.mean, .NAME.variance", 30.5, Section.EXACT
    meaning = "The mean and the variance of one of several open-ended variables."
    replaces = ("orbit.mean", "orbit.variance", "orbit.skewness", "moments.factorial")
    function = "mean_NAME, variance_NAME"
    methods: ClassVar = {CounterStages: _formulas}

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return isinstance(stages, CounterStages)

    def index(self, model: Model, text: str) -> Index | None:
        name, _, kind = text[1:].rpartition(".")
        return (text[1:],) if name in model.open_ended and kind in _MEASURES else None

    def reference(self, truth: Reference, at: Arguments) -> Value:
        name, _, kind = at["index"][0].rpartition(".")
        return truth.measure(_MEASURES[kind].format(name))

    def functions(self, plan: Plan) -> Iterator[Function]:
        with suppress(NotApplicableError):
            yield from moment_functions(plan, self.found(plan.stages, Request()).formulas)

    def json(self, found: Formulas, page: Page) -> Mapping[str, Any]:
        def entry(name: str) -> dict[str, Any]:
            formulas = {kind: page.written(found.formulas[f"{name}.{kind}"]) for kind in _MEASURES}
            return with_reasons(formulas, {kind: found.reasons.get(f"{name}.{kind}", "") for kind in _MEASURES})

        return {self.path: {name: entry(name) for name in page.model.open_ended}}

    def blocks(self, found: Formulas, page: Page) -> Iterator[Block]:
        def symbol(key: str) -> str:
            name, _, kind = key.rpartition(".")
            return f"{page.notation(_SYMBOLS[kind])} {name}"

        written = {
            key: page.in_parts(self).get((key,)) for key, formula in found.formulas.items() if formula is not None
        }
        if short := {symbol(key): formula for key, formula in written.items() if page.is_brief(formula)}:
            yield from page.displays(short)
        if long := [symbol(key) for key, formula in written.items() if not page.is_brief(formula)]:
            yield page.text("The formula is too long to print for @.", Math(", ".join(long)))
            yield hint("`--json` has it.")
        for reason in dict.fromkeys(found.reasons.values()):
            symbols = ", ".join(symbol(key) for key, own in found.reasons.items() if own == reason)
            yield page.text("No formula for @: @.", Math(symbols), reason)

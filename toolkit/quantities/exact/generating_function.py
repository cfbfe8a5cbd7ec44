"""The orbit's generating function."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import ClassVar

import mpmath

from orbitq.codegen.function import Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.supplementary.kernel import WHOLE
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.derive.terms.term import Term
from orbitq.language.errors import NotApplicableError
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.quantity import Arguments, Quantity
from orbitq.quantities.sections import Section


class GeneratingFunction(Quantity):
    path, rank, variables = "generating_function", 30, ("z",)
    meaning = "E z^i, for z from 0 to 1."
    section, symbol = Section.EXACT, "E {z}^{i}"
    methods: ClassVar = {
        MarkovStages: lambda stages, _: stages.generating_function(),
        TimedStages: lambda stages, _: stages.generating_function(),
    }
    function = "generating_function"

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return truth.generating_function(at["z"])

    def functions(self, plan: Plan) -> Iterator[Function]:
        """Terms in a root or in a special function can cancel, beyond what a module's arithmetic allows for."""
        with suppress(NotApplicableError):
            if not isinstance(plan.stages, MarkovStages) or plan.stages.closed_law().is_elementary:
                yield from super().functions(plan)

    def term(self, stages: TimedStages) -> Term:
        return stages.generating().of(WHOLE)

    def validate(self, probe: Probe) -> Iterator[Comparison]:
        for z in (0.0, 0.3, 0.999, 1.0):
            truth = partial(self.reference, probe.reference, {"z": mpmath.mpf(z)})
            yield from probe.check(self.function, truth, z, least=1)

"""The drift of a counter that alone is large, on which the stability of several counters rests."""

from collections.abc import Iterator
from contextlib import suppress
from typing import ClassVar

import mpmath

from orbitq.blocks import Block
from orbitq.derive.counters.stages import CounterStages
from orbitq.derive.results import Formulas
from orbitq.derive.stages import Stages
from orbitq.families import classify
from orbitq.language.chains.induced import induced
from orbitq.language.errors import NotApplicableError, UnstableError
from orbitq.numerics.references.value import Value
from orbitq.quantities.exact.named import NamedFormulas
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Request
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial

_LEVEL = 10**10


class Faces(NamedFormulas):
    path, rank, section, is_step = "induced_drifts", 19, Section.STABILITY, True
    meaning = "The mean drift of each counter while it alone is large, where the others then have a stationary law."
    methods: ClassVar = {CounterStages: lambda stages, _: stages.faces()}

    def is_listed(self, stages: Stages, request: Request) -> bool:
        with suppress(NotApplicableError):
            return isinstance(stages, CounterStages) and bool(stages.faces())
        return False

    def trials(self, found: Formulas, bench: Bench) -> Iterator[Trial]:
        """Against the exact law of the others, with the counter held at a huge value."""
        truth = bench.generic
        for name, formula in found.formulas.items():
            with suppress(UnstableError):
                solution = classify(induced(truth.model, name, _LEVEL), truth.parameters).solve()
                value, rates = solution.measures[name], [abs(value) for value in truth.values().values()]
                error = (solution.error_estimate + 10 / _LEVEL) * max(1, abs(value), *rates)
                yield bench.value(formula), Value(mpmath.mpf(value), error)

    def blocks(self, found: Formulas, page: Page) -> Iterator[Block]:
        yield page.text(
            "Let one counter be large, and suppose that the others then have a stationary law. Averaged over that, "
            "the counter has the drift $f$. That it is negative is then necessary for stability."
        )
        yield from page.displays({f"{page.own(f'f_{name}')}": formula for name, formula in found.formulas.items()})

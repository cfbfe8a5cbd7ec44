"""The joint law of the orbit and the phase: its partial generating functions, and its probabilities."""

from collections.abc import Iterator, Mapping
from functools import partial
from operator import eq
from typing import Any, ClassVar

import mpmath
from sympy import Integer, Symbol

from orbitq.blocks import Block
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.exact.product_form import product_form
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.results import StateProbability
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import NoClosedFormError
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Quantity, Request
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial

_MOST_PHASES = 12


def _partials(stages: MarkovStages, request: Request) -> dict[Phase, Formula]:
    law = stages.closed_law()
    if law.solution and stages.phase_count > _MOST_PHASES:
        raise NoClosedFormError(cause=f"there are more than {_MOST_PHASES} phases")
    return {phase: law.generating_function([index]) for index, phase in enumerate(stages.symbolic.chain.phases)}


def _state(page: Page, phase: Phase, orbit: str) -> str:
    """The arguments of P or G, in the model's order of variables."""
    values = dict(zip(page.stages.variables, map(str, phase), strict=True))
    return ", ".join(values.get(name, orbit) for name in page.model.ranges)


class PartialGeneratingFunctions(Quantity):
    path, rank, section = "partial_generating_functions", 30.1, Section.EXACT
    meaning = "For each phase, the sum of z^i P(i, phase) over i."
    methods: ClassVar = {
        MarkovStages: _partials,
        TimedStages: lambda stages, _: stages.partial_generating_functions(),
    }

    def trials(self, found: dict[Phase, Formula], bench: Bench) -> Iterator[Trial]:
        z = mpmath.mpf(67) / 109
        for phase, formula in found.items():
            yield bench.value(formula, {"z": z}), bench.generic.in_phase(phase, lambda level: z**level)

    def json(self, found: dict[Phase, Formula], page: Page) -> Mapping[str, Any]:
        return {self.path: [{"phase": page.phase(phase), "formula": page.written(f)} for phase, f in found.items()]}

    def blocks(self, found: dict[Phase, Formula], page: Page) -> Iterator[Block]:
        if len(found) <= page.listed:
            if "steps.exact" not in page.shown:
                yield page.text("With $G({generating})$ the sum over ${i}$ of ${z}^{i}*P({state})$:")
            for phase, formula in found.items():
                yield from page.display(f"G({_state(page, phase, '{z}')})", page.exact(formula))


class StationaryProbabilities(Quantity):
    path, rank, section = "stationary_probabilities", 30.2, Section.EXACT
    meaning = "P(i, phase), where it has a product form."
    methods: ClassVar = {MarkovStages: lambda stages, _: product_form(stages.closed_law())}

    def trials(self, found: list[StateProbability], bench: Bench) -> Iterator[Trial]:
        for phase, first, last, formula in found:
            for level in (first, first + 1, first + 4) if last is None else (first,):
                claimed = bench.value(formula.xreplace({Symbol(bench.stages.model.orbit): Integer(level)}))
                yield claimed, bench.generic.in_phase(phase, partial(eq, level))

    def json(self, found: list[StateProbability], page: Page) -> Mapping[str, Any]:
        rows = [
            {"phase": page.phase(phase), "first": first, "last": last, "probability": page.written(formula)}
            for phase, first, last, formula in found
        ]
        return {self.path: rows}

    def blocks(self, found: list[StateProbability], page: Page) -> Iterator[Block]:
        start = max(one.first for one in found)
        yield page.text((f"For ${{i}} >= {start}$, the" if start else "The") + " stationary probabilities are")
        for phase, first, last, formula in found:
            if formula != 0:
                state = _state(page, phase, "{i}" if last is None else str(first))
                yield from page.display(f"P({state})", page.exact(formula))

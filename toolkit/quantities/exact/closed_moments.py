"""Where the moments hold unknown probabilities: those probabilities, and the moments without them."""

from collections.abc import Iterator
from typing import ClassVar

from orbitq.blocks import Block, Math
from orbitq.derive.algebra.kinds import Symbol
from orbitq.derive.markov.exact.closed_moments import closed_moments, solved_unknowns
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.results import Formulas
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.quantities import by_path
from orbitq.quantities.exact.named import NamedFormulas
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Request
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial


def _unknowns(stages: MarkovStages, request: Request) -> Formulas:
    unknowns = stages.moments(request.moments).unknowns
    return solved_unknowns(stages.closed_law(), unknowns) if unknowns else Formulas({}, {})


def _moments(stages: MarkovStages, request: Request) -> Formulas:
    return closed_moments(stages.closed_law()) if stages.moments(request.moments).unknowns else Formulas({}, {})


class SolvedUnknowns(NamedFormulas):
    path, rank, section = "moments.solved_unknowns", 34.1, Section.EXACT
    meaning = "A formula for each probability that the moments hold as an unknown."
    methods: ClassVar = {
        MarkovStages: _unknowns,
        TimedStages: lambda stages, request: stages.solved_unknowns(request.moments),
    }

    def trials(self, found: Formulas, bench: Bench) -> Iterator[Trial]:
        for name, formula in found.formulas.items():
            if formula is not None:
                yield bench.value(formula), bench.generic.measure(bench.stages.unknowns[Symbol(name)])

    def blocks(self, found: Formulas, page: Page) -> Iterator[Block]:
        for name, formula in found.formulas.items():
            if formula is not None:
                page.solved.add(Symbol(name))
                yield page.text("Here @ is @:", Math(Symbol(name)), page.event(Symbol(name)))
                yield from page.display(name, page.exact(formula))


class ClosedMoments(NamedFormulas):
    path, rank, section = "moments.closed", 34.2, Section.EXACT
    meaning = "The orbit's mean and variance, with the formulas of those unknowns put in."
    methods: ClassVar = {
        MarkovStages: _moments,
        TimedStages: lambda stages, request: stages.closed_moments(request.moments),
    }

    def trials(self, found: Formulas, bench: Bench) -> Iterator[Trial]:
        for name, formula in found.formulas.items():
            if formula is not None:
                yield bench.value(formula), by_path(f"moments.{name}").reference(bench.generic, {})

    def blocks(self, found: Formulas, page: Page) -> Iterator[Block]:
        """The variance is shorter in the unknowns, as it is shown above."""
        yield from page.display("E {i}", page.exact(found.formulas.get("orbit_mean")))

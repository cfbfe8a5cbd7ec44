"""The supplementary-variable equations of a model with clocks."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

import sympy
from sympy.core.function import AppliedUndef

from orbitq.blocks import Block, Code, Inline, Math, hint
from orbitq.derive.parts.alphabet import indexed_by_clocks
from orbitq.derive.stages import Stages
from orbitq.derive.steps.cases import Line
from orbitq.derive.steps.supplementary import STEPS, elapsed_times, equations_of
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.errors import NoClosedFormError
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Found, Request
from orbitq.quantities.sections import Section
from orbitq.quantities.steps.lines import Lines, of_step
from orbitq.quantities.steps.weak_form import WeakForm
from orbitq.quantities.trials import Bench, Trial

_MOST_PHASES = 500


class Supplementary(Lines):
    path, rank, section = "supplementary_equations", 11.5, Section.EQUATIONS
    meaning = "With clocks: the equations of the densities in the elapsed times, and their boundary conditions."
    methods: ClassVar = {TimedStages: lambda stages, _: list(equations_of(stages).lines())}
    sentences: ClassVar = {
        "no timer": "Where no timer has begun, outflow equals inflow:",
        "density": "The densities solve",
        "boundary": "Timers start at the elapsed time 0, which gives the boundary conditions",
        "normalisation": "The normalisation is",
    }

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return isinstance(stages, TimedStages)

    def derive(self, stages: Stages, request: Request) -> Found:
        if stages.phase_count > _MOST_PHASES and not request.equations:
            raise NoClosedFormError(cause=f"there are more than {_MOST_PHASES} phases; the Python interface has them")
        return super().derive(stages, request)

    def comparisons(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        assert isinstance(bench.stages, TimedStages)
        return WeakForm(bench.generic, bench.stages.timed.chain).trials(found)

    def blocks(self, found: Iterable[Line], page: Page) -> Iterator[Block]:
        lines = list(found)
        yield from _notation(lines, page)
        if page.stages.phase_count > 2 * page.listed:
            yield page.text("There are @ equations. These are the first of each kind.", f"{len(lines):,}")
            yield hint("`orbitq derive --equations` prints them all.")
            lines = [line for step in STEPS for line in of_step(lines, step)[:3]]
        yield from super().blocks(lines, page)


def _notation(lines: list[Line], page: Page) -> Iterator[Block]:
    model = page.model
    calls = {call.name: call for line in lines for call in line.equation.atoms(AppliedUndef)}
    used = [clock for clock in model.clocks if indexed_by_clocks("h", model, [clock]) in calls]
    count = max(len(call.args) for call in calls.values()) - len(model.ranges)
    times = elapsed_times(model, max(count, 1))
    name = min(name for name, call in calls.items() if name[0] == "P" and len(call.args) == len(model.ranges) + count)
    hazards: list[Inline] = []
    for clock in used:
        hazards += [Math(sympy.Function(indexed_by_clocks("h", model, [clock]))(times[0])), Code(clock)]
    yield page.text(
        "The elapsed times of the timers are the supplementary variables. The hazard "
        f"{'rates are' if len(used) > 1 else 'rate is'} {', '.join(['@ for @'] * len(used))}. "
        "For a law with no density, the hazard is to be read as a measure.",
        *hazards,
    )
    yield page.text(
        "$P({state})$ is the stationary probability. With the timers that have begun as an index, as in @, it is the "
        "density in their elapsed times. "
        + "The index 0 is for no timer. " * ("P_0" in calls)
        + "Each is 0 at a state that does not exist.",
        Math(sympy.Function(name)(*map(sympy.Symbol, model.ranges), *times[:count])),
    )

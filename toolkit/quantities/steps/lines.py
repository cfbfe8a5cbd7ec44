"""What the quantities share whose result is a list of equations."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, ClassVar

import mpmath
import sympy

from orbitq.blocks import Block, Display
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.stages import Stages
from orbitq.derive.steps.cases import Line, sum_over
from orbitq.language.chains.moves import Phase
from orbitq.language.expressions.evaluate import Real
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Quantity
from orbitq.quantities.trials import Bench, Trial, exactly

_TRIED_PHASES = 40


class Lines(Quantity):
    sentences: ClassVar[Mapping[str, str]] = {}
    """What leads up to each step. `[key]` cites a source, and `(#label)` refers to an equation."""
    in_named_parts: ClassVar[Collection[str]] = ()
    """The steps whose equations can be long."""
    with_clocks: ClassVar["Lines | None"] = None
    """What shows and checks the lines in its place, for a model with clocks."""

    def _for(self, stages: Stages) -> "Lines":
        return self.with_clocks or self if stages.model.clocks else self

    def trials(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        yield exactly(sum(line.where == sympy.false for line in found)), exactly(0)
        yield from self._for(bench.stages).comparisons(found, bench)

    def comparisons(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        raise NotImplementedError

    def json(self, found: list[Line], page: Page) -> Mapping[str, Any]:
        written = [{"step": line.step, "equation": page.written(line.equation)} for line in found]
        for entry, line in zip(written, found, strict=True):
            entry |= {} if line.where == sympy.true else {"where": page.written(line.where)}
        return {self.path: written}

    def blocks(self, found: Iterable[Line], page: Page) -> Iterator[Block]:
        if (own := self._for(page.stages)) is not self:
            yield from own.blocks(found, page)
            return
        for step, lines in groupby(found, lambda line: line.step):
            if sentence := self.sentences.get(step):
                yield page.text(sentence)
            for k, line in enumerate(lines):
                label = f"{self.section and self.section.name}-{step}{f'-{k + 1}' * bool(k)}".lower()
                where = None if line.where == sympy.true else line.where
                if where is None and step in self.in_named_parts:
                    yield from page.display("", line.equation)
                    continue
                yield Display("", line.equation, where=where, label=label.replace(" ", "-").replace("_", "-"))


def by_index(values: Mapping[Phase, Real]) -> Callable[..., Real]:
    """A vector as a function of the phase's entries, which is zero off the phases."""
    return lambda *phase: values.get(phase, 0)


def of_step(lines: Iterable[Line], step: str) -> list[Line]:
    return [line for line in lines if line.step == step]


def at_phase(bench: Bench, phase: Phase) -> dict[str, Real]:
    return bench.generic.values() | dict(zip(bench.stages.variables, map(mpmath.mpf, phase), strict=True))


def by_phase(lines: Sequence[Line], phases: Sequence[Phase], bench: Bench) -> dict[Phase, list[Line]]:
    """The lines that claim each of some phases, the first and the last among them."""

    def claims(line: Line, phase: Phase) -> bool:
        values = at_phase(bench, phase)
        entries = tuple(numeric(entry, values, {}) for entry in line.phase or ())
        return entries == phase and bool(numeric(line.where, values, {}))

    tried = dict.fromkeys([*phases[:: len(phases) // _TRIED_PHASES + 1], *phases[-2:]]) if lines else {}
    return {phase: [line for line in lines if claims(line, phase)] for phase in tried}


def one_each(claimed: Mapping[Phase, list[Line]]) -> Iterator[Trial]:
    return ((exactly(len(lines)), exactly(1)) for lines in claimed.values())


def written_out(formula: Formula, phases: Sequence[Phase], bench: Bench) -> Formula:
    """Each sum over a region, term by term."""
    variables = list(map(sympy.Symbol, bench.stages.variables))

    def terms(term: Formula, where: Formula) -> Formula:
        inside = (phase for phase in phases if numeric(where, at_phase(bench, phase), {}))
        return sympy.Add(*{term.xreplace(dict(zip(variables, map(sympy.Integer, p), strict=True))) for p in inside})

    return formula.replace(sum_over, terms)

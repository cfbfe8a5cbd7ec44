"""The steps of the heavy-load limit."""

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import ClassVar

import mpmath

from orbitq.blocks import Block, Math, hint, text
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.any_size.stages import AnySizeStages
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.stages import Stages
from orbitq.derive.steps.cases import Line
from orbitq.derive.steps.limits import heavy_lines, heavy_lines_in
from orbitq.derive.steps.timed_limits import timed_heavy_lines
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.chains.moves import Phase
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Request
from orbitq.quantities.sections import Section
from orbitq.quantities.steps.lines import Lines, at_phase, by_index, by_phase, of_step, one_each
from orbitq.quantities.steps.timed_limits import TimedHeavySteps
from orbitq.quantities.trials import Bench, Trial, exactly

_LEVEL, _THETA = mpmath.mpf(10) ** 4, mpmath.mpf(3) / 7
_COEFFICIENTS = ("a_0", "a_1", "b_0")
_CYCLE = TimedHeavySteps()
_OPENING = (
    "The limit is that of [nazarov] and [fedorova], and the expansion is formal. At a large orbit retrials are "
    "fast. So let ${i}$ now count the orbit plus an offset $d({phase})$ that the fast moves leave unchanged, "
    "and seek the law as $exp({s}*{time} - {theta}*{i})*U$, where $U$ depends on the phase."
)


class HeavySteps(Lines):
    path, rank, section, is_step = "steps.heavy_load", 59, Section.HEAVY_LOAD, True
    meaning = "The change of variables of the heavy-load limit, its coefficients, and the equation of the density."
    methods: ClassVar = {
        MarkovStages: lambda stages, _: list(heavy_lines(stages)),
        AnySizeStages: lambda stages, _: list(heavy_lines_in(stages)),
        TimedStages: lambda stages, _: list(timed_heavy_lines(stages)),
    }
    sentences: ClassVar = {
        "offsets": "The offsets are",
        "tilted": "and the forward equations become",
        "a_0": "Expand in ${theta}$ and $1/{i}$, with ${s} = (a_0 + a_1/{i})*{theta} + b_0*{theta}^2/2 + ...$. At each "
        "order the sum over the phases must vanish. These conditions of solvability give the drift of a large orbit,",
        "a_1": "whose root is the critical value of ${t}$, and there",
        "density": "In the stationary state ${s} = 0$. With ${y} = (1 - {rho})*{i}$, the density $p({y})$ has the "
        "logarithmic slope $-{theta}/(1 - {rho})$, so that to first order in $1 - {rho}$",
    }

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return request.steps

    def comparisons(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        yield from (_CYCLE.comparisons if bench.stages.model.clocks else self._under_any_masses)(found, bench)
        heavy, model = bench.generic.heavy, bench.stages.model
        name, formulas = (
            model.limits["heavy_load"],
            {step: of_step(found, step)[0].equation.rhs for step in _COEFFICIENTS},
        )
        (critical, shape, rate), values = heavy.gamma(), bench.generic.values()
        left, right = (
            bench.value(side, {}, {"a_0": heavy.far_drift}) for side in of_step(found, "a_0")[0].equation.args
        )
        yield right, Value(left.value, 1e-25)
        with mpmath.workdps(300):
            step = mpmath.mpf(10) ** -20
            slope = (heavy.far_drift(critical * (1 + step)) - heavy.far_drift(critical)) / step
        true = {"b_0": 2 * abs(slope) / rate, "a_1": (shape - 1) * abs(slope) / rate}
        for key, value in true.items():
            yield bench.value(formulas[key], at_critical=True), Value(value, true["b_0"] * 1e-17)
        functions = {"p": lambda y: y ** (shape - 1) * mpmath.exp(-rate * y), "a_0": lambda t: slope * t / critical}
        at = values | {fresh_symbol(model, key).name: value for key, value in true.items()}
        at |= {name: critical, fresh_symbol(model, "y").name: (shape + 2) / rate}
        left, right = (numeric(side, at, functions) for side in of_step(found, "density")[0].equation.args)
        yield exactly(left), exactly(right)

    def _under_any_masses(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        chain, model, generator = bench.generic.chain, bench.stages.model, random.Random(0)
        offsets = {
            phase: numeric(line.equation.rhs, here, {})
            for phase in chain.phases
            for here in [at_phase(bench, phase)]
            for line in of_step(found, "offsets")
            if tuple(numeric(entry, here, {}) for entry in line.equation.lhs.args) == phase
        }
        masses = {phase: mpmath.mpf(generator.uniform(0.5, 1)) for phase in offsets}
        true: dict[Phase, Real] = defaultdict(int)
        for move in chain.far_moves:
            if (source := chain.phases[move.source]) in masses and (target := chain.phases[move.target]) in masses:
                before, after = offsets[source], offsets[target]
                flow = masses[source] * precise(move.rate, bench.generic.values() | {model.orbit: _LEVEL - before})
                true[target] += flow * mpmath.exp((move.jump + after - before) * _THETA)
                true[source] -= flow
        at = {model.orbit: _LEVEL} | {fresh_symbol(model, k).name: v for k, v in (("theta", _THETA), ("s", _LEVEL))}
        functions = {"U": by_index(masses)}
        claimed = by_phase(of_step(found, "tilted"), list(offsets), bench)
        yield from one_each(claimed)
        for phase, line in ((phase, line) for phase, lines in claimed.items() for line in lines):
            net = numeric(line.equation.rhs - line.equation.lhs, at_phase(bench, phase) | at, functions)
            yield exactly(net + _LEVEL * masses[phase]), exactly(true[phase])

    def blocks(self, found: Iterable[Line], page: Page) -> Iterator[Block]:
        found, shown = list(found), _CYCLE if page.model.clocks else self
        yield from _CYCLE.opening(found, page) if page.model.clocks else [page.text(_OPENING)]
        for step, group in groupby((line for line in found if line.step != "cycle"), lambda line: line.step):
            lines = list(group)
            if step not in ("offsets", *_COEFFICIENTS):
                yield from Lines.blocks(shown, lines, page)
                continue
            yield from [page.text(shown.sentences[step])] if step in shown.sentences else ()
            for line in lines:
                left = page.own(line.equation.lhs.name) + str(line.equation.lhs).removeprefix(line.equation.lhs.name)
                if page.chain(line.equation.rhs) is None:
                    yield from (text("@ is too long to print.", Math(left)), hint("`--json` has it."))
                else:
                    yield from page.displays({left: line.equation.rhs})

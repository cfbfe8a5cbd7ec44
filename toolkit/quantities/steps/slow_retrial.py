"""The equations of the slow-retrial limit: for any size, and step by step."""

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import ClassVar

import mpmath

from orbitq.blocks import Block
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.stages import Stages
from orbitq.derive.steps.cases import Line, cases_of
from orbitq.derive.steps.equations import MOST_LISTED
from orbitq.derive.steps.generic import regions_of
from orbitq.derive.steps.limits import product_lines, slow_lines
from orbitq.derive.steps.timed_limits import timed_slow_lines
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.chains.moves import Phase
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.reference import DIGITS
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Found, Request
from orbitq.quantities.sections import Section
from orbitq.quantities.steps.lines import Lines, at_phase, by_index, by_phase, of_step, one_each, written_out
from orbitq.quantities.steps.timed_limits import TimedSlowSteps
from orbitq.quantities.trials import Bench, Trial, exactly

_X, _THETA = mpmath.mpf(13) / 17, mpmath.mpf(3) / 7


class _SlowLines(Lines):
    section = Section.SLOW_RETRIAL

    def comparisons(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        yield from self._under_any_masses(found, bench)
        yield from self._at_the_solution(found, bench)

    def _under_any_masses(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        """Each phase's equation must be its net flow, whatever the unknowns are."""
        frozen, phases, model = bench.generic.slow.frozen(_X), bench.generic.phases(), bench.stages.model
        generator, lasting = random.Random(0), [phases[p] for p in frozen.phases if frozen.law[p] > 1e-100]
        F, R, g = ({phase: mpmath.mpf(generator.uniform(0.5, 1)) for phase in lasting} for _ in range(3))
        true: dict[str, dict[Phase, Real]] = {step: defaultdict(int) for step in ("tilted", "order 0", "order 1")}
        for (_, p, q, jump, *_), rate in frozen.moves:
            if (source := phases[p]) in F:
                for step, masses, sign in (("tilted", F, -1), ("order 0", R, 1), ("order 1", g, 1)):
                    true[step][phases[q]] += sign * rate * masses[source] * mpmath.exp(jump * _THETA * (sign < 0))
                    true[step][source] -= sign * rate * masses[source]
                true["order 1"][phases[q]] += jump * rate * R[source]
        for phase in lasting:
            true["tilted"][phase] += 2 * F[phase]
            true["order 1"][phase] -= 3 * R[phase]
        functions = {"U": by_index(F), "R": by_index(R), "g": by_index(g), "a": lambda x: 3}
        at = {fresh_symbol(model, name).name: value for name, value in (("x", _X), ("theta", _THETA), ("s", 2))}
        for step, nets in true.items():
            claimed = by_phase(of_step(found, step), lasting, bench)
            yield from one_each(claimed)
            for phase, (line, *_) in ((phase, lines) for phase, lines in claimed.items() if lines):
                net = numeric(line.equation.lhs - line.equation.rhs, at_phase(bench, phase) | at, functions)
                yield exactly(net), Value.to(DIGITS, nets[phase])

    def _at_the_solution(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        slow, phases = bench.generic.slow, bench.generic.phases()
        slow.diffusion(_X)  # it finds g too, at the precision that g needs
        law, g = bench.generic.phase_law(_X), {phases[p]: value for p, value in slow.frozen(_X).deviation.items()}
        functions = {"R": by_index(law), "g": by_index(g), "a": slow.drift, "b": slow.diffusion}
        at = {fresh_symbol(bench.stages.model, "x").name: _X}
        for line in of_step(found, "ratios"):
            at[str(line.equation.lhs)] = numeric(line.equation.rhs, bench.generic.values() | at, {})
        sums = [(phases[0], line) for line in found if line.step in ("drift", "diffusion")]
        products = by_phase(of_step(found, "product"), phases, bench)
        for phase, line in [*sums, *((phase, line) for phase, lines in products.items() for line in lines)]:
            sides = (written_out(side, phases, bench) for side in line.equation.args)
            true, claimed = (numeric(side, at_phase(bench, phase) | at, functions) for side in sides)
            yield exactly(claimed), Value.to(DIGITS, true)


class GenericSlowRetrial(_SlowLines):
    path, rank = "generic.slow_retrial", 40.5
    meaning = "R(x), a(x), the vector g and b(x) for any size, as sums and recurrences."
    replaces = tuple(f"slow_retrial.{name}" for name in ("operator_form", "phase_law", "drift", "diffusion"))
    sentences: ClassVar = {
        "order 0": "The phase law $R$, whose sum is 1, solves",
        "drift": "The drift is",
        "order 1": "Let $g$ be any solution of",
        "diffusion": "The diffusion is",
    }

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return regions_of(stages) is not None and stages.slow_retrial.x is not None

    def derive(self, stages: Stages, request: Request) -> Found:
        if (regions := regions_of(stages)) is None:
            raise stages.declined("the model has no size")
        own = regions.stages
        law = list(product_lines(own, regions.sizes[0])) if len(regions.sizes) == 1 else []
        skipped = ("tilted", "order 0") if law else ("tilted",)
        return law + [line for line in slow_lines(own, regions.frozen(own.scaling)) if line.step not in skipped]

    def blocks(self, found: Iterable[Line], page: Page) -> Iterator[Block]:
        if of_step(found, "product"):
            yield page.text("The phase law $R$, whose sum is 1, has a product form:")
        if "steps.slow_retrial" not in page.shown:
            yield from super().blocks(found, page)
            return
        yield from super().blocks([line for line in found if line.step in ("ratios", "product")], page)
        if not of_step(found, "product"):
            yield page.text("The phase law $R$, whose sum is 1, solves the equations from (#slow-retrial-order-0) on.")
        yield page.text("The drift is (#slow-retrial-drift), and the diffusion is (#slow-retrial-diffusion).")


class SlowSteps(_SlowLines):
    path, rank, is_step = "steps.slow_retrial", 39.9, True
    meaning = "The change of variables of the slow-retrial limit, and the equations at each order."
    with_clocks = TimedSlowSteps()
    sentences: ClassVar = {
        "tilted": "The method is the asymptotic diffusion analysis of [moiseev]. The expansion is formal: its terms "
        "are matched, and its remainder is not bounded. In the slow time ${tau} = {sigma}*{time}$, seek the law as "
        "$exp({S}({x}, {tau})/{sigma})*U$, where $U$ depends on the phase. "
        "Write $-{theta}$ and ${s}$ for the derivatives of ${S}$ in ${x}$ "
        "and ${tau}$. A jump of the orbit by $k$ then brings a factor $exp(k*{theta})$, and as ${sigma} -> 0$ the "
        "forward equations become",
        "order 0": "Expand $U = R + {theta}*g + ...$ and ${s} = a*{theta} + b*{theta}^2/2 + ...$, where the sum of $R$ "
        "over the phases is 1. At order 0,",
        "drift": "At order 1 the sum over the phases must vanish. That condition of solvability gives the drift,",
        "order 1": "and the equations of that order then fix $g$, up to a multiple of $R$ that has no effect below:",
        "diffusion": "At order 2 the same condition gives the diffusion,",
    }

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return request.steps

    def derive(self, stages: Stages, request: Request) -> Found:
        if (regions := regions_of(stages)) is not None:
            return list(slow_lines(regions.stages, regions.frozen(regions.stages.scaling)))
        if isinstance(stages, TimedStages):
            return list(timed_slow_lines(stages))
        if not isinstance(stages, MarkovStages):
            raise stages.declined()
        cases = cases_of(stages.scaling.arcs, stages.symbolic.chain.phases)
        if len(cases) > 2 * MOST_LISTED:
            raise stages.declined(f"there are more than {2 * MOST_LISTED} phases")
        return list(slow_lines(stages, cases))

"""The phase process with the scaled orbit held still: its moves, and its law R(x)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy

from orbitq.blocks import Block
from orbitq.codegen.function import Call, Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.algebra.kinds import Formula, Matrix
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.parts.sheet import subscript
from orbitq.derive.stages import Stages
from orbitq.language.chains.moves import Phase
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.reference import DIGITS, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Arguments, Index, Request
from orbitq.quantities.slow_retrial.part import SlowPart
from orbitq.quantities.trials import Bench, Trial, exactly

_X = mpmath.mpf(13) / 17


class OperatorForm(SlowPart):
    path, attribute, rank = "slow_retrial.operator_form", "jump_matrices", 40
    meaning = "The matrices M_k(x) of the moves that change the orbit by k."

    def trials(self, found: dict[int, Matrix], bench: Bench) -> Iterator[Trial]:
        """Among the phases that last."""
        frozen, true = bench.generic.slow.frozen(_X), defaultdict[tuple[int, ...], Real](int)
        for move, rate in frozen.moves:
            true[move.jump, move.source, move.target] += rate
            true[0, move.source, move.source] -= rate
        claimed = {(jump, *cell): rate for jump, matrix in found.items() for cell, rate in matrix.todok().items()}
        values = {rate: bench.value(rate, {"x": _X}) for rate in set(claimed.values())}
        for key in claimed.keys() | {key for key in true if frozen.law[key[1]] > 1e-100}:
            yield values[claimed[key]] if key in claimed else exactly(0), Value.to(DIGITS, true[key])

    def json(self, found: dict[int, Matrix], page: Page) -> Mapping[str, Any]:
        phases = list(map(page.phase, page.stages.slow_retrial.phases))
        return {self.path: {"phases": phases, "jump_matrices": page.written(found)}}

    def blocks(self, found: dict[int, Matrix], page: Page) -> Iterator[Block]:
        slow = page.stages.slow_retrial
        if "steps.slow_retrial" in page.shown:
            return
        yield page.text(
            "$M_k$ holds the moves that change the orbit by $k$; $Q = sum M_k$, $D = sum k M_k$, "
            "and $e$ is a column of ones.",
            detail=page.fits(slow.diffusion, 0.3),
        )


class PhaseLaw(SlowPart):
    path, rank, variables, function = "slow_retrial.phase_law", 41, ("x", "phase"), "phase_law"
    meaning = "R(x), the law of the phase."
    definition = "The phase law $R({x})$ solves $R Q = 0$, $R e = 1$."

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return Value.to(DIGITS, truth.phase_law(at["x"]).get(at["phase"], 0))

    def trials(self, found: dict[Phase, Formula], bench: Bench) -> Iterator[Trial]:
        """The law and the weights that are shown. With a size kept, one formula in the phase's variables serves all."""
        slow, true = bench.stages.slow_retrial, bench.generic.phase_law(_X)
        weights = {phase: weight.xreplace(slow.names) for phase, weight in (slow.weights or {}).items()}

        def value(formulas: Mapping[Phase, Formula], phase: Phase) -> Real:
            formula = formulas[phase] if phase in formulas else next(iter(formulas.values()))
            return bench.value(formula.subs(zip(bench.stages.variables, phase, strict=True)), {"x": _X}).value

        phases = list(bench.generic.phases())
        total = mpmath.fsum(value(weights, phase) for phase in phases)
        for phase in phases[:: len(phases) // 50 + 1]:
            for claimed in (value(found, phase), value(weights, phase) / total):
                yield exactly(claimed), Value.to(DIGITS, true.get(phase, 0))

    def json(self, found: dict[Phase, Formula], page: Page) -> Mapping[str, Any]:
        return {self.path: [{"phase": page.phase(p), "probability": page.written(f)} for p, f in found.items()]}

    def in_parts(self, stages: Stages, request: Request) -> Mapping[Index, Formula]:
        """By the place of each phase in the list."""
        slow = stages.slow_retrial
        if isinstance(stages, MarkovStages) and slow.x is not None:
            return {(p,): share for p, share in parts_of(stages).slow.phase_law.items()}
        shares = self.found(stages, request).values() if not stages.labels else ()
        return {(p,): parts_of(stages).short(share) for p, share in enumerate(shares)}

    def blocks(self, found: dict[Phase, Formula] | None, page: Page) -> Iterator[Block]:
        shares, phases = page.in_parts(self), page.stages.slow_retrial.phases
        if not shares or page.chain(sympy.Tuple(*shares.values())) is None:
            yield page.text(self.definition)
            return
        yield page.text("The phase law $R$, whose subscripts are the values of ${phase}$, is")
        yield from page.displays({page.own(f"R_{subscript(phases[p])}"): share for (p,), share in shares.items()})

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.slow:
            doc, call = f"{self.meaning} Its first axis runs over PHASES.", Call("_MOTION.phase_law(", "phase_laws(")
            validate = partial(self._validate, plan.phases)
            yield Function(self.function, doc, validate, call, "x", "R, where R Q(x) = 0 and R e = 1", gives="phases")

    def _validate(self, phases: tuple[Phase, ...], probe: Probe) -> Iterator[Comparison]:
        for x in probe.xs:
            true, got = probe.reference.phase_law(x), np.broadcast_to(probe.call(self.function, x), len(phases))
            gaps = (
                probe.compare(self.function, g, true.get(p, 0), 1, f", x = {x:g}")
                for p, g in zip(phases, got, strict=True)
            )
            if not probe.is_excused(x, got):
                yield max(gaps, key=lambda comparison: comparison.error)

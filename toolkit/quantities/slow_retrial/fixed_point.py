"""Where the scaled orbit settles, and its Gaussian variance there."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from math import inf
from typing import Any

import sympy

from orbitq.blocks import Block
from orbitq.codegen.function import Call, Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.tidy import length
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.results import FixedPoint
from orbitq.derive.stages import Stages
from orbitq.language.errors import NoClosedFormError, Reason
from orbitq.numerics.references.reference import DIGITS, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Arguments, Index, Request
from orbitq.quantities.slow_retrial.part import SlowPart
from orbitq.quantities.trials import Bench, Trial, exactly

_LONGEST = 150


def _validate(function: str, field: str, probe: Probe) -> Iterator[Comparison]:
    if probe.stable_roots and len(probe.stable_roots) == 1:
        yield probe.compare(function, probe.call(function), getattr(probe.stable_roots[0], field))
    else:
        yield from probe.refuses(function)


class Kappa(SlowPart):
    path, rank, limit = "slow_retrial.fixed_point", 44, "slow_retrial"
    meaning = "kappa, the one stable root of the drift. The mean orbit is about kappa / sigma."
    caption, symbol, function = "fixed point", "{kappa}", "fixed_point"
    definition = "The fixed point ${kappa}$ solves $a({kappa}) = 0$."

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return Value.to(DIGITS, truth.root.kappa)

    def absent(self, reason: Reason, page: Page) -> Iterable[Block]:
        return self.blocks(None, page) if issubclass(reason.kind, NoClosedFormError) else super().absent(reason, page)

    def blocks(self, found: Formula | None, page: Page) -> Iterator[Block]:
        if not page.stages.slow_retrial.has_root:
            yield page.text("The drift has no positive root, so there is no fixed point.")
        else:
            yield from super().blocks(found, page) if page.fits(found, 3) else [page.text(self.definition)]

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.slow:
            call = None if self.function in plan.closed else Call("_pointwise(_ROOTS.kappas, ", "settled(0, ")
            validate = partial(_validate, self.function, "kappa")
            yield Function(self.function, self.meaning, validate, call, formula="kappa, where a(kappa) = 0")


class FixedPoints(SlowPart):
    path, rank, function = "slow_retrial.fixed_points", 45, "fixed_points"
    is_example = True
    meaning = "Every positive root of the drift at the given values, and whether it is stable."

    def trials(self, found: tuple[FixedPoint, ...], bench: Bench) -> Iterator[Trial]:
        """Points beside the claimed roots are added to the search, which could step over a close pair."""
        slow = bench.given.slow
        roots = slow.roots_among([*slow.grid, *(x * (1 + step) for x, _ in found for step in (-1e-7, 1e-7))])
        yield exactly(len(found)), exactly(len(roots))
        for (x, stable), root in zip(found, roots, strict=False):
            yield exactly(x if stable else -x), exactly(root.kappa if root.variance > 0 else -root.kappa)

    def json(self, found: tuple[FixedPoint, ...], page: Page) -> Mapping[str, Any]:
        return {self.path: [point._asdict() for point in found]}

    def blocks(self, found: tuple[FixedPoint, ...], page: Page) -> Iterator[Block]:
        roots = ", ".join(f"{x:.10g} ({'stable' if stable else 'unstable'})" for x, stable in found)
        yield page.text("At @, the positive roots of the drift are: @.", page.values, roots or "none")

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.slow:
            call, formula = Call("_ROOTS.every(", "every_root("), "each (x, a'(x) < 0) with a(x) = 0"
            yield Function(self.function, self.meaning, self.validate, call, formula=formula, gives="roots")

    def validate(self, probe: Probe) -> Iterator[Comparison]:
        claimed = probe.call(self.function)
        is_complete = isinstance(claimed, list) and len(claimed) == len(probe.roots)
        yield Comparison(
            self.function, f"{probe.label}, their number", 0 if is_complete else inf, not isinstance(claimed, list)
        )
        for (x, stable), root in zip(claimed, probe.roots, strict=True) if is_complete else ():
            yield probe.compare(self.function, x if stable == (root.variance > 0) else inf, root.kappa)


class GaussianVariance(SlowPart):
    path, rank, limit, function = "slow_retrial.variance", 46, "slow_retrial", "gaussian_variance"
    meaning = "b(kappa) / (-2 a'(kappa)). The orbit's variance is about this over sigma."
    caption, symbol, definition = "variance", "{Sigma}", "b({kappa})/(-2*a'({kappa}))"

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return Value.to(DIGITS, truth.root.variance)

    def blocks(self, found: Formula | None, page: Page) -> Iterator[Block]:
        if page.stages.slow_retrial.has_root:
            yield page.text("The orbit is nearly Gaussian, with mean ${kappa}/{sigma}$ and variance ${Sigma}/{sigma}$.")
            shown = found if page.fits(found, 0.6) else None
            if not page.stages.has_generator:
                shown = page.in_parts(self).get((), shown)
            yield from page.display(self.symbol, shown, self.caption, self.definition)

    def in_parts(self, stages: Stages, request: Request) -> Mapping[Index, Formula]:
        slow = stages.slow_retrial
        if isinstance(stages, MarkovStages) and slow.has_root and slow.x is not None:
            is_smooth = not any(arc.rate.has(sympy.Min, sympy.Max) for arc in stages.scaling.arcs)
            if is_smooth and (slow.variance is None or length(slow.variance) > _LONGEST):
                return {(): parts_of(stages).slow.variance()}
        return super().in_parts(stages, request)

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.slow:
            call = None if self.function in plan.closed else Call("_pointwise(_ROOTS.variances, ", "settled(1, ")
            validate = partial(_validate, self.function, "variance")
            yield Function(self.function, self.meaning, validate, call, formula="b(kappa)/(-2*a'(kappa))")

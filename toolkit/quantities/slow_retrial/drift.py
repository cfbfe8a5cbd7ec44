"""The drift a(x) and the diffusion b(x) of the scaled orbit, and its stationary density."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Literal

import mpmath
import numpy as np
import sympy

from orbitq.blocks import Block, Display
from orbitq.codegen.function import Call, Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.stages import Stages
from orbitq.language.errors import NoClosedFormError
from orbitq.language.expressions.evaluate import precise
from orbitq.numerics.references.reference import DIGITS, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Arguments, Index, Request
from orbitq.quantities.slow_retrial.part import SlowPart
from orbitq.quantities.trials import Bench, Trial, exactly

_MANY = 6_000
_DIFFUSION = "the sum over the moves of R(from) rate (jump + h(to) - h(from))^2, where Q h = a e - D e"


def _function(plan: Plan, name: str, doc: str, outputs: tuple[int, ...], formula: str) -> Function:
    """`outputs` has 0 for the drift and 1 for the diffusion."""
    method = "both" if len(outputs) > 1 else f"{name}s"
    call = None if name in plan.closed else Call(f"_pointwise(_MOTION.{method}, ", f"{method}(")
    gives: Literal["pair", "value"] = "pair" if len(outputs) > 1 else "value"
    return Function(
        name,
        doc,
        partial(_validate, name, outputs, 1e5 if "slow_slopes" in plan.closed else 0 if plan.timing else 0.01),
        call,
        "x",
        formula,
        gives=gives,
    )


def _validate(name: str, outputs: tuple[int, ...], crowded: float, probe: Probe) -> Iterator[Comparison]:
    """Very many x at once take another route, so at a central point each up to `crowded` is tried in a crowd."""
    slow = probe.reference.slow
    floor = probe.unit * mpmath.mpf(10) ** -200  # what is zero in the limit is this small in the reference
    for x in probe.xs:
        true = slow.drift(x), slow.diffusion(x)
        scales = min(slow.frozen(x).traffic, abs(true[0]) + true[1]), true[1]
        is_crowded = probe.central and 1e-4 < x / probe.unit < crowded and len(probe.reference.phase_law(x)) < 200
        for at in [np.array(x), *[np.linspace(x, 1.2 * x, _MANY)] * is_crowded]:
            found = np.broadcast_to(probe.call(name, at), (len(outputs), *np.shape(at)))
            values = found.reshape(len(outputs), -1)[:, 0]
            if max(map(abs, true)) < 1e300 and not probe.is_excused(x, values):
                for k, got in zip(outputs, values, strict=True):
                    yield probe.compare(name, got, true[k], scales[k] + floor, f", x = {x:g}")


class Drift(SlowPart):
    path, rank, variables, limit = "slow_retrial.drift", 42, ("x",), "slow_retrial"
    meaning = "The drift a(x)."
    caption, symbol, definition = "drift", "a({x})", "R D e"
    function = "drift"

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return Value.to(DIGITS, truth.slow.drift(at["x"]))

    def trials(self, found: Formula, bench: Bench) -> Iterator[Trial]:
        """Its shorter form too."""
        yield from super().trials(found, bench)
        slow, at = bench.stages.slow_retrial, {"x": mpmath.mpf(13) / 17}
        if slow.short_drift is not None:
            yield bench.value(slow.short_drift.xreplace(slow.names), at), self.reference(bench.generic, at)

    def in_parts(self, stages: Stages, request: Request) -> Mapping[Index, Formula]:
        with suppress(NoClosedFormError):
            return {(): parts_of(stages).drift()}
        return super().in_parts(stages, request)

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.slow:
            yield _function(plan, self.function, self.meaning, (0,), "the sum over the moves of R(from) rate jump")


class Diffusion(SlowPart):
    path, rank, variables, limit = "slow_retrial.diffusion", 43, ("x",), "slow_retrial"
    meaning = "The diffusion b(x)."
    caption, symbol, definition = "diffusion", "b({x})", "R (sum k^2 M_k) e + 2 g D e"
    function = "diffusion"

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return Value.to(DIGITS, truth.slow.diffusion(at["x"]))

    def in_parts(self, stages: Stages, request: Request) -> Mapping[Index, Formula]:
        with suppress(NoClosedFormError):
            return {(): parts_of(stages).diffusion()}
        return super().in_parts(stages, request)

    def blocks(self, found: Formula | None, page: Page) -> Iterator[Block]:
        chain = page.chain(page.in_parts(self).get((), found))
        if "steps.slow_retrial" in page.shown and chain is None:
            yield page.text("The diffusion is (#slow-retrial-diffusion).")
            return
        if not page.stages.has_generator:
            yield from page.display(self.symbol, page.in_parts(self).get((), found), self.caption)
            return
        if chain is None:
            yield page.text("Let $g$ solve $g Q = a R - R D$, $g e = 0$.")
        elif any(name.name.startswith("g_") for name, _ in chain):
            zeros = " = ".join(f"g_{label}" for label in parts_of(page.stages).slow.zeros_of_g)
            equation = "its equations" if "steps.slow_retrial" in page.shown else "$g Q = a R - R D$"
            yield page.text(f"Let $g$ be the solution of {equation} that has ${zeros} = 0$.")
        yield from super().blocks(found, page)

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.slow:
            yield _function(plan, self.function, self.meaning, (1,), _DIFFUSION)
            doc = "a(x) and b(x) along the first axis."
            yield _function(plan, "drift_and_diffusion", doc, (0, 1), "drift(x), diffusion(x)")


class Density(SlowPart):
    path, rank = "slow_retrial.density", 47
    meaning = "The stationary density of x, up to a constant."
    symbol, definition = "pi({x})", "C_0*exp(2*integral(a/b)/{sigma})/b({x})"

    def trials(self, found: Formula, bench: Bench) -> Iterator[Trial]:
        """It has no net flow: `(log (b p))' = 2 a / (sigma b)`. A tiny step's integral is by the midpoint rule."""
        slow, x, step = bench.generic.slow, mpmath.mpf(13) / 17, mpmath.mpf(10) ** -12
        start = sympy.Symbol("#start")
        local = found.replace(
            sympy.Integral, lambda f, ends: f.subs(ends[0], (start + ends[2]) / 2) * (ends[2] - start)
        )
        functions = {"a": slow.drift, "b": slow.diffusion}
        functions = {name: own for name, own in functions.items() if name not in bench.generic.functions()}
        low, high = (
            bench.value(local, {"x": end, start.name: x - step}, functions).value * slow.diffusion(end)
            for end in (x - step, x + step)
        )
        slope = 2 * slow.drift(x) / (precise(slow.sigma) * slow.diffusion(x))
        yield exactly(mpmath.log(high / low) / (2 * step)), Value(slope, 1e-14 * (1 + abs(slope)))

    def blocks(self, found: Formula | None, page: Page) -> Iterator[Block]:
        x, z, sigma = (sympy.Symbol(page.names[name]) for name in ("x", "z", "sigma"))
        a, b = (sympy.Function(page.own(name)) for name in "ab")
        density = sympy.Symbol(page.own("C_0")) * sympy.exp(2 / sigma * sympy.Integral(a(z) / b(z), (z, 0, x))) / b(x)
        yield page.text("The stationary density of ${x}$ is, with a constant $C_0$,", detail=True)
        yield Display(page.notation(self.symbol), density, "density")

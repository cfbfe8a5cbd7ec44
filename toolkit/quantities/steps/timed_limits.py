"""The steps of the two limits of a model with clocks."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import ClassVar

import mpmath

from orbitq.blocks import Block, Code, Inline, Math
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.steps.cases import Line
from orbitq.derive.supplementary.cycle import Cycle
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.value import Value
from orbitq.quantities import by_path
from orbitq.quantities.page import Page
from orbitq.quantities.sections import Section
from orbitq.quantities.steps.lines import Lines, of_step
from orbitq.quantities.trials import Bench, Trial, exactly

_X = mpmath.mpf(13) / 17
_DIGITS, _LEVEL = 120, mpmath.mpf(2) ** 83
_STEPS = (mpmath.mpf(2) ** -25, mpmath.mpf(2) ** -30)
_MOMENTS = {"m_C": "E C", "m_JJ": "E J^2", "m_JC": "E J*C", "m_CC": "E C^2"}
_CYCLE = (
    "The phase then regenerates whenever @ starts@. Let $C$ be the length of the cycle from one such start to the "
    "next, and $J$ the sum of the orbit's jumps in it."
)
_TRANSFORM = "Following each timer from its start to its end gives $Psi({z}, {s}) = E {z}^J*exp(-{s}*C)$ as"


def _cycle_blocks(opening: str, cycle: Cycle, lines: list[Line], page: Page) -> Iterator[Block]:
    base, chain = cycle.regenerations[-1], cycle.setting.timed.chain
    where: list[Inline] = [Math(chain.describe(base.phase))] if chain.variables else []
    template = _CYCLE.replace("starts@", "starts with @" if where else "starts")
    yield page.text(f"{opening} {template}", Code(base.stack[-1] or ""), *where)
    for line in of_step(lines, "cycle"):
        if page.chain(line.equation.rhs) is not None:
            yield page.text(_TRANSFORM)
            yield from page.display("Psi({z}, {s})", line.equation.rhs)


def _named_moments(page: Page) -> dict[str, Formula]:
    """Those to which the diffusion's formula gives names, by what they stand for."""
    chain = page.chain(page.in_parts(by_path("slow_retrial.diffusion")).get(())) or ()
    names = {name.name.rstrip("_"): name for name, _ in chain}
    return {meaning: names[name] for name, meaning in _MOMENTS.items() if name in names}


def _of_the_cycle(transform: Callable[[Real, Real], Real], drift: Real) -> list[Value]:
    """`E C`, `E J / E C` and `E (J - drift * C)^2 / E C`, by differences at two steps, whose gap is the error.

    They keep to `|z| <= 1`, since a law with a long tail has no transform beyond.
    """

    def moments(step: Real) -> list[Real]:
        length = (1 - transform(mpmath.mpf(1), step**2)) / step**2
        change = (1 - transform(mpmath.exp(-(step**2)), step**4)) / step**2
        square = 2 * (1 - mpmath.re(transform(mpmath.expj(step), 1j * drift * step + step**5))) / step**2
        return [length, change / length, square / length]

    with mpmath.workdps(_DIGITS):
        return [Value(fine, abs(fine - coarse)) for coarse, fine in zip(*map(moments, _STEPS), strict=True)]


def _claimed(line: Line) -> Formula:
    """What the line says of the function on its left."""
    return line.equation.rhs / line.equation.lhs.as_coeff_Mul()[0]


def _transform(bench: Bench, line: Line, at: dict[str, Real], level: dict[str, Value], z: Real, s: Real) -> Real:
    """With a `level` of the orbit, the heavy-load parameter is at its critical value."""
    return bench.value(_claimed(line), at | {"z": z, "s": s}, at_critical=bool(level), named=level).value


def _rough(value: Real, scale: Real) -> Value:
    return Value(value, abs(scale) * 1e-12)


class TimedSlowSteps(Lines):
    section = Section.SLOW_RETRIAL

    def comparisons(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        drift, diffusion = bench.generic.slow.drift(_X), bench.generic.slow.diffusion(_X)
        length, change = (bench.value(_claimed(of_step(found, k)[0]), {"x": _X}).value for k in ("length", "change"))
        yield exactly(change / length), _rough(drift, diffusion)
        for line in of_step(found, "cycle"):
            transform = partial(_transform, bench, line, {"x": _X}, {})
            true = _rough(length, length), _rough(drift, diffusion), _rough(diffusion, diffusion)
            yield from zip(_of_the_cycle(transform, drift), true, strict=True)

    def blocks(self, found: Iterable[Line], page: Page) -> Iterator[Block]:
        assert isinstance(page.stages, TimedStages)
        lines = list(found)
        opening = (
            "The method is the asymptotic diffusion analysis of [moiseev], and it is formal. As ${sigma} -> 0$ the "
            "phase is fast beside ${x}$, so hold ${x}$ still."
        )
        yield from _cycle_blocks(opening, page.stages.slow_limit().cycle, lines, page)
        means = {"E C": of_step(lines, "length")[0].equation.rhs, "E J": of_step(lines, "change")[0].equation.rhs}
        means |= _named_moments(page)
        if all(page.chain(formula) is not None for formula in means.values()):
            yield page.text("The moments of a cycle are")
            yield from page.displays({page.notation(left): formula for left, formula in means.items()})
        yield page.text(
            "Cycles are independent, so over many of them the orbit changes like a Brownian motion with the drift "
            "$a({x}) = E J/E C$ and the diffusion $b({x}) = E (J - a({x})*C)^2/E C$. The law $R$ has the shares of "
            "$E C$ that are spent in the phases."
        )


class TimedHeavySteps(Lines):
    """`HeavySteps` shows and checks the coefficients, as for a Markov model."""

    section = Section.HEAVY_LOAD
    sentences: ClassVar = {
        "a_0": "Cycles are independent, so a large orbit changes like a Brownian motion. Expand in $1/{i}$, with the "
        "drift $E J/E C = a_0 + a_1/{i} + ...$, and with $b_0$ the limit of $E J^2/E C$. This gives",
        "a_1": "whose root is the critical value of ${t}$, and there",
        "density": "With ${y} = (1 - {rho})*{i}$, the stationary density $p({y})$ of that diffusion solves, to first "
        "order in $1 - {rho}$,",
    }

    def comparisons(self, found: list[Line], bench: Bench) -> Iterator[Trial]:
        """The cycle at a huge level and at the critical value must have no drift, and the diffusion `b_0`."""
        orbit, b_0 = bench.stages.model.orbit, bench.value(of_step(found, "b_0")[0].equation.rhs, at_critical=True)
        for line in of_step(found, "cycle"):
            transform = partial(_transform, bench, line, {}, {orbit: exactly(_LEVEL)})
            _, drift, diffusion = _of_the_cycle(transform, 0)
            yield Value(drift.value + b_0.value, drift.error), _rough(b_0.value, b_0.value)
            yield diffusion, _rough(b_0.value, b_0.value)

    def opening(self, found: Iterable[Line], page: Page) -> Iterator[Block]:
        """What comes before the coefficients."""
        assert isinstance(page.stages, TimedStages)
        limit, chain = page.stages.heavy_limit(), page.stages.timed.chain
        opening = "The limit is that of [nazarov] and [fedorova], and the expansion is formal."
        if shifts := {phase: offset for phase, offset in sorted(limit.large.offsets.items()) if offset}:
            yield page.text(
                opening + " At a large orbit retrials are fast. So let ${i}$ now count the orbit plus an offset that "
                f"the fast moves leave unchanged. It is {', '.join(['@ at @'] * len(shifts))}, and otherwise 0.",
                *(Math(part) for phase, offset in shifts.items() for part in (str(offset), chain.describe(phase))),
            )
        start = "Hold ${i}$ still." if shifts else f"{opening} Hold a large orbit ${{i}}$ still."
        yield from _cycle_blocks(start, limit.cycle, list(found), page)

"""The parts of a fluid limit: the drift vector, the diffusion matrix, the fixed point and the Gaussian covariance.

Slow retrials with several counters and large systems have the same parts. `limits.py` gives them their paths.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations_with_replacement, product
from typing import Any, ClassVar

import mpmath
import sympy

from orbitq.blocks import Block, Display, Math, hint
from orbitq.codegen.function import Function
from orbitq.codegen.plans.plan import Plan
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.counters.results import FluidLimit, Square, Vector
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.stages import Stages
from orbitq.language.errors import NotApplicableError, Reason
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import substitute
from orbitq.language.model import Model
from orbitq.language.parameters import resolve
from orbitq.language.scaling import scaling_of
from orbitq.numerics.references.fluid.limit import Equilibrium
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.counter_functions import fluid_function
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Arguments, Found, Index, Quantity, Request, present
from orbitq.quantities.trials import Bench, Trial, evaluate, exactly

_SPREAD = (0.83, 1.21, 0.37, 2.9)
"""The drift is tried at the fixed point times these, each variable with another, so as to reach other regions."""


def settled(truth: Reference, limit: str) -> Equilibrium:
    stable = [point for point in truth.fluid(limit).equilibria if point.stable is not False]
    if len(stable) != 1:
        truth.decline(f"the drift has {len(stable) or 'no'} stable fixed points at these values")
    return stable[0]


def on_one_scale(trials: Iterable[Trial]) -> Iterator[Trial]:
    """The entries of a vector or a matrix. One that is zero is judged by the size of the largest."""
    pairs = list(trials)
    scale = max((abs(true.value) for _, true in pairs), default=0) or 1
    for pair in pairs:
        shift = scale if abs(pair[1].value) <= 10 * pair[1].error else 0
        claimed, true = (side._replace(value=side.value + shift) for side in pair)
        yield claimed, true


class OfTheLimit(Quantity):
    """It is listed where its limit applies."""

    def is_listed(self, stages: Stages, request: Request) -> bool:
        with suppress(NotApplicableError):
            return bool(stages.fluid(self.limit))
        return False


class FluidPart(OfTheLimit):
    """The attribute of `FluidLimit` that the path ends in. An entry's index is `("i1",)` or `("i1.i2",)`."""

    order: ClassVar[int]
    """1 for a vector, and 2 for a matrix."""

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]

    def derive(self, stages: Stages, request: Request) -> Found:
        limit = stages.fluid(self.limit)
        return self.by_name(limit.counters, present(getattr(limit, self.name), limit.reasons, self.name))

    def by_name(self, counters: Sequence[str], found: Vector | Square) -> dict[str, Formula]:
        if self.order == 1:
            return dict(zip(counters, found, strict=True))
        return {f"{a}.{b}": found[j][k] for (j, a), (k, b) in product(enumerate(counters), repeat=2)}

    def entries(self, found: Mapping[str, Formula]) -> Mapping[Index, Formula]:
        return {(name,): formula for name, formula in found.items()}

    def index(self, model: Model, text: str) -> Index | None:
        """By names, or by positions among the scaled variables."""
        if not text.startswith("."):
            return None
        counters = self.counters(model)
        known = {str(k): name for k, name in enumerate(counters)} | {name: name for name in counters}
        parts = re.split(r"\.|, ?", text[1:])
        return (".".join(map(known.__getitem__, parts)),) if len(parts) == self.order and {*parts} <= {*known} else None

    def counters(self, model: Model) -> tuple[str, ...]:
        """The variables that this limit scales."""
        if self.limit == "slow_retrial" and len(model.open_ended) < 2:
            cause = f"{self.path} needs several open-ended variables"
            raise NotApplicableError(model.source, cause, "Use slow_retrial.drift and its like.")
        return scaling_of(model, resolve(model, {}), self.limit).variables

    def arguments(self, model: Model) -> tuple[str, ...]:
        """What an entry depends on beside the parameters."""
        return ()

    def entry(self, truth: Reference, at: Arguments, values: Any) -> Value:
        variables = truth.fluid(self.limit).scaling.variables
        for name in at["index"][0].split("."):
            if name not in variables:
                truth.decline(f"{name} is not scaled in this limit", f"Use one of: {', '.join(variables)}.")
            values = values[variables.index(name)]
        return Value(*values)

    def in_parts(self, stages: Stages, request: Request) -> Mapping[Index, Formula]:
        """They hold in one regime only, or in the scaled variables, so they are no part of `compact`."""
        return {}

    def json(self, found: Mapping[str, Formula], page: Page) -> Mapping[str, Any]:
        size, written = len(page.stages.fluid(self.limit).counters), page.written(list(found.values()))
        return {self.path: written if self.order == 1 else [written[k : k + size] for k in range(0, size**2, size)]}

    def shown(self, found: Mapping[str, Formula], page: Page, *, in_loads: bool = False) -> Iterator[Block]:
        """Of a matrix, the upper half. What is long is left to the JSON."""
        counters = page.stages.fluid(self.limit).counters
        groups = combinations_with_replacement(counters, self.order)
        formulas = {page.own("_".join([self.symbol, *group])): found[".".join(group)] for group in groups}
        for left, formula in formulas.items() if in_loads else ():
            with suppress(NotApplicableError):
                formulas[left] = parts_of(page.stages).in_the_load(formula)
        if short := {left: formula for left, formula in formulas.items() if page.is_brief(formula)}:
            yield from page.displays(short)
        if long := [left for left in formulas if left not in short]:
            yield page.text("The formula is too long to print for @.", Math(", ".join(long)))
            yield hint("`--json` has it.")

    def absent(self, reason: Reason, page: Page) -> Iterator[Block]:
        yield page.text(f"${self.symbol}$: @.", reason)

    def functions(self, plan: Plan) -> Iterator[Function]:
        yield from fluid_function(plan, self.limit, self.name, self.function)


class _Field(FluidPart):
    """A function of the scaled variables."""

    def arguments(self, model: Model) -> tuple[str, ...]:
        return tuple(f"x_{name}" for name in self.counters(model))

    def reference(self, truth: Reference, at: Arguments) -> Value:
        fluid = truth.fluid(self.limit)
        x = [at[f"x_{name}"] for name in fluid.scaling.variables]
        return self.entry(truth, at, getattr(fluid, self.name)(x))

    def _points(self, limit: FluidLimit, truth: Reference) -> Iterator[list[Real]]:
        """Around each fixed point. A bounded variable stops at its top, where the motion may slide."""
        fluid = truth.fluid(self.limit)
        centres = [[x.value for x in point.x] for point in fluid.equilibria[:2]]
        size = precise(fluid.scaling.size(truth.parameters))
        ends = (truth.model.ranges[name].high for name in limit.counters)
        tops = [mpmath.inf if end is None else precise(substitute(end, truth.parameters.values)) / size for end in ends]
        for centre in centres or [[mpmath.mpf(0.6)] * len(tops)]:
            for shift in range(len(_SPREAD)):
                moved = [(x if x > 1e-9 else 0.3) * _SPREAD[(k + shift) % len(_SPREAD)] for k, x in enumerate(centre)]
                yield [min(x, top) for x, top in zip(moved, tops, strict=True)]

    def trials(self, found: Mapping[str, Formula], bench: Bench) -> Iterator[Trial]:
        """A point that the queue cannot reach, or at which the fast process is unstable, is passed over."""
        limit, truth = bench.stages.fluid(self.limit), bench.generic
        for x in self._points(limit, truth):
            named = {symbol.name: exactly(value) for symbol, value in zip(limit.variables, x, strict=True)}
            if bench.value(limit.domain, named=named).value != 1:
                continue
            with suppress(NotApplicableError):
                true = self.by_name(limit.counters, getattr(truth.fluid(self.limit), self.name)(x))
                yield from on_one_scale((bench.value(f, named=named), true[name]) for name, f in found.items())

    def blocks(self, found: Mapping[str, Formula] | None, page: Page) -> Iterator[Block]:
        limit = page.stages.fluid(self.limit)
        yield page.text(self.definition)
        for piece in limit.pieces:
            if (own := getattr(piece, self.name)) is None:
                continue
            if piece.kink:
                yield page.text(
                    "Where @, the motion slides along the kink @, and", Math(piece.condition), Math(piece.kink)
                )
            elif len(limit.pieces) > 1:
                yield (
                    page.text("Off the kinks,")
                    if piece.condition == sympy.true
                    else page.text("Where @,", Math(piece.condition))
                )
            yield from self.shown(self.by_name(limit.counters, own), page)

    def absent(self, reason: Reason, page: Page) -> Iterator[Block]:
        pieces = page.stages.fluid(self.limit).pieces
        yield from self.blocks(None, page) if any(getattr(piece, self.name) for piece in pieces) else ()
        yield from super().absent(reason, page)


class Drift(_Field):
    order, symbol, suffix = 1, "a", ".NAME"
    definition = "The drift $a$ is the mean over the fast process of the sum of each rate times its jump $k$."

    def blocks(self, found: Mapping[str, Formula] | None, page: Page) -> Iterator[Block]:
        yield from super().blocks(found, page)
        limit = page.stages.fluid(self.limit)
        if limit.domain != sympy.true:
            yield page.text("This holds where @.", Math(limit.domain), remark=True)

    def absent(self, reason: Reason, page: Page) -> Iterator[Block]:
        """With the averages left open."""
        limit = page.stages.fluid(self.limit)
        if limit.flows and not limit.pieces:
            yield page.text(self.definition)
            yield from (
                Display(page.own(f"a_{name}"), flow) for name, flow in zip(limit.counters, limit.flows, strict=True)
            )
            yield hint("`orbitq fluid` finds these means, and the fixed points, as numbers.")
        yield from super().absent(reason, page)


class Diffusion(_Field):
    order, symbol, suffix = 2, "b", ".NAME.NAME"
    definition = (
        "Let the potential $h$ solve Poisson's equation for that sum. The diffusion $b$ is the mean of the sum of "
        "each rate times the outer square of $k$ plus the change in $h$."
    )


class _AtRest(FluidPart):
    """A formula for the regime in which the given values lie."""

    def values(self, point: Equilibrium) -> Any:
        raise NotImplementedError

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return self.entry(truth, at, self._known(truth))

    def _known(self, truth: Reference) -> Any:
        if (values := self.values(point := settled(truth, self.limit))) is None:
            truth.decline(f"the fixed point sits on the kink {point.kink}, where the law is not Gaussian")
        return values

    def trials(self, found: Mapping[str, Formula], bench: Bench) -> Iterator[Trial]:
        """At generic values if they are in that regime, and else at the given ones."""
        limit = bench.stages.fluid(self.limit)
        for truth in (bench.generic, bench.given):
            with suppress(*[NotApplicableError] * (truth is bench.generic)):
                kappas = dict(zip(map(str, limit.kappas), settled(truth, self.limit).x, strict=True))
                if truth is bench.given or evaluate(limit.condition, truth, {}, {}, named=kappas).value == 1:
                    true = self.by_name(limit.counters, self._known(truth))
                    claimed = (evaluate(formula, truth, {}, {}, named=kappas) for formula in found.values())
                    yield from on_one_scale(zip(claimed, map(true.__getitem__, found), strict=True))
                    return


class FixedPoint(_AtRest):
    order, symbol, suffix = 1, "kappa", ".NAME"

    def values(self, point: Equilibrium) -> Any:
        return point.x

    def blocks(self, found: Mapping[str, Formula], page: Page) -> Iterator[Block]:
        yield page.text("The fixed point $kappa$, at which the drift vanishes, is")
        yield from self.shown(found, page, in_loads=True)
        if (condition := page.stages.fluid(self.limit).condition) != sympy.true and page.is_brief(condition):
            yield page.text("This is the regime of the given values. It needs @.", Math(condition), remark=True)


class Covariance(_AtRest):
    order, symbol, suffix = 2, "V", ".NAME.NAME"

    def values(self, point: Equilibrium) -> Any:
        return point.covariance

    def blocks(self, found: Mapping[str, Formula], page: Page) -> Iterator[Block]:
        size = page.stages.fluid(self.limit).size
        kappa, matrix = (sympy.Symbol(page.own(name)) for name in ("kappa", "V"))
        yield page.text(
            "The variables are nearly Gaussian, with the mean @ and the covariance @. With $J$ the Jacobian of the "
            "drift at $kappa$, the matrix $V$ solves $J*V + V*J' + b(kappa) = 0$:",
            Math(size * kappa),
            Math(size * matrix),
        )
        yield from self.shown(found, page, in_loads=True)

"""The orbit's characteristic function in heavy load, beyond the gamma limit."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import mpmath
import sympy

from orbitq.blocks import Block, Display, hint
from orbitq.codegen.function import Call, Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.results import HeavyTerms, SecondOrder
from orbitq.derive.second_order import second_order
from orbitq.derive.stages import Stages
from orbitq.language.errors import TOO_LARGE, Reason
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.heavy_load import TERM_DIGITS, HeavyReference
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.heavy_load.gamma import NO_VALUES
from orbitq.quantities.page import Page, with_reasons
from orbitq.quantities.quantity import Arguments, Found, Index, Quantity, Request
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial

_V = mpmath.mpc(0, 0.375)
_WITH_V = "with ${v} = {j}*{u}/((1 - {rho})*rate)$,"


def _second_order(heavy: HeavyReference, w: Real, gap: Real) -> tuple[Real, Real]:
    """The gamma law's characteristic function at `u = w * gap`, and the share that the second term adds."""
    _, shape, rate = heavy.gamma()
    v = mpmath.j * w / rate
    return (1 - v) ** -shape, gap * heavy.terms(1, v)[1]


def _order_trials(order: Formula, terms: int, bench: Bench) -> Iterator[Trial]:
    """The error's order is the lesser of the number of terms and the shape."""
    shape, parts = bench.generic.heavy.gamma().shape, order.args if isinstance(order, sympy.Min) else [order]
    claimed = sorted(bench.value(part, {"shape": shape}, at_critical=True) for part in parts)
    return zip(claimed, (Value.to(TERM_DIGITS, value) for value in sorted([terms, shape])), strict=False)


class SecondOrderFunction(Quantity):
    path, rank, section = "heavy_load.second_order", 66, Section.HEAVY_LOAD
    meaning = "The orbit's characteristic function to second order in 1 - rho. In a claim, w is u / (1 - rho)."
    variables, at_critical, function = ("w", "rho"), True, "second_order_cf"

    def derive(self, stages: Stages, request: Request) -> Found:
        correction = stages.correction()
        return second_order(stages.model, stages.heavy_load, correction)

    def formula(self, stages: Stages, index: Index) -> Formula:
        found = self.found(stages, self.request(index))
        return found.characteristic_function.xreplace({found.u: (1 - found.rho) * fresh_symbol(stages.model, "w")})

    def reference(self, truth: Reference, at: Arguments) -> Value:
        first, share = _second_order(truth.heavy, at["w"], 1 - at["rho"])
        return Value(first * (1 + share), abs(first) * (1 + abs(share)) / 10**TERM_DIGITS)

    def trials(self, found: SecondOrder, bench: Bench) -> Iterator[Trial]:
        at = {"w": _V.imag * bench.generic.heavy.gamma().rate, "rho": mpmath.mpf(5) / 7}
        true = self.reference(bench.generic, at)
        at |= {"u": at["w"] * (1 - at["rho"]), "v": _V}
        for formula in (found.characteristic_function, found.short):
            yield bench.value(formula, at, at_critical=True), true
        yield from _order_trials(found.order, 2, bench)

    def json(self, found: SecondOrder, page: Page) -> Mapping[str, Any]:
        return {self.path: page.written(found._asdict())}

    def blocks(self, found: SecondOrder, page: Page) -> Iterator[Block]:
        limit = page.stages.heavy_load.values
        is_short_of_it = limit is not None and limit.shape < 2
        shape, v = page.stages.heavy_load.shape, found.v
        short = found.short.xreplace(
            {(1 - v) ** -shape: (1 - v) ** -sympy.Symbol(page.own("shape"))} if shape.args else {}
        )
        if page.chain(short) is not None:
            yield page.text(f"{'With its next term' if is_short_of_it else 'To second order'}, {_WITH_V}")
            yield from page.display("E exp({j}*{u}*{i})", short)
            if limit and is_short_of_it:
                sentence = (
                    "The second order does not hold below shape 2: here the error can be of order @ in $1 - {rho}$."
                )
                yield page.text(sentence, f"{limit.shape:.4g}", remark=True)

    def functions(self, plan: Plan) -> Iterator[Function]:
        if "correction" in plan.closed:
            doc = "The orbit's characteristic function, to second order in 1 - rho."
            call = Call("_HEAVY_LOAD.second_order(_CORRECTION, ", "second_order(")
            formula = (
                "(1 - v)^-shape*(1 - (1 - rho)*(c1*log(1 - v) + c2*v/(1 - v) + c3*v)), with v = j*u/((1 - rho)*rate)"
            )
            yield Function(self.function, doc, self.validate, call, "u", formula, gives="complex")

    def validate(self, probe: Probe) -> Iterator[Comparison]:
        """Relative to the size of the terms. A large shape magnifies the rounding of the power by its root."""
        yield from probe.refuses_if_overloaded(self.function, 0.1)
        if probe.gamma_law and not probe.edge:
            shape, scale, gap = probe.gamma_law
            for u in (float(scale * step / mpmath.sqrt(shape)) for step in (0.1, 1, 3)):
                first, share = _second_order(probe.heavy, u / gap, gap)
                size = (1 + abs(share) + gap * shape) * mpmath.sqrt(max(shape, 1))
                got = probe.call(self.function, u)
                if not mpmath.isnan(
                    got
                ):  # its formula is 0/0 where two rates under a max coincide, and it then refuses
                    yield probe.compare(self.function, got, first * (1 + share), size, f", at {u:g}")


class Terms(Quantity):
    path, rank, section = "heavy_load.heavy_terms", 70, Section.HIGHER_ORDERS
    meaning = "The terms h_k of the characteristic function in powers of 1 - rho."
    methods: ClassVar = {MarkovStages: lambda stages, request: stages.heavy_terms(request.order)}

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return request.order > 0

    def trials(self, found: HeavyTerms, bench: Bench) -> Iterator[Trial]:
        """The numbers have twelve digits, and their terms may cancel."""
        if found.terms:
            true = bench.generic.heavy.terms(len(found.terms) - 1, _V)
            for term, value in zip(found.terms, true, strict=True):
                yield bench.value(term, {"v": _V}, at_critical=True), Value(value, (1 + abs(value)) / 10**TERM_DIGITS)
        if found.values:
            true = bench.given.heavy.terms(len(found.values) - 1, _V)
            for term, value in zip(found.values, true, strict=True):
                parts = [numeric(part, {found.v.name: _V}, {}) for part in sympy.Add.make_args(term)]
                yield Value(mpmath.fsum(parts), 1e-11 * mpmath.fsum(parts, absolute=True)), Value(value, 1e-14)
        yield from _order_trials(found.order, len(found.terms or found.values or ()), bench)

    def json(self, found: HeavyTerms, page: Page) -> Mapping[str, Any]:
        return {self.path: with_reasons(page.written(found._asdict()), {"terms": TOO_LARGE, "values": NO_VALUES})}

    def absent(self, reason: Reason, page: Page) -> Iterator[Block]:
        yield page.text("No further terms: @.", reason)

    def blocks(self, found: HeavyTerms, page: Page) -> Iterator[Block]:
        yield page.text(f"To higher orders, {_WITH_V}")
        yield from page.display("E exp({j}*{u}*{i})", None, definition="(1 - {v})^-shape * sum (1 - {rho})^k*h_k")
        terms, limit = found.terms or found.values or [], page.stages.heavy_load.values
        for k, term in enumerate(terms):
            if found.terms and page.fits(term, 4):
                yield from page.display(f"h_{k}", term)
            elif found.values and k < len(found.values):
                yield Display(page.own(f"h_{k}"), found.values[k], "at these values,")
            else:
                yield from (page.text(f"$h_{k}$ is too long to print."), hint("`--json` has it."))
        here = f", here {min(len(terms), limit.shape):.4g}" if limit else ""
        yield page.text(f"The error's order in $1 - {{rho}}$ is the lesser of {len(terms)} and the shape{here}.")

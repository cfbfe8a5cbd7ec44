"""The tail of the orbit's law, at any stable load."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from orbitq.blocks import Block
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.attempts import transforms
from orbitq.derive.attempts.stages import ServiceStages
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.results import Tail
from orbitq.derive.stages import Stages
from orbitq.derive.tail import refined_base
from orbitq.language.errors import Reason
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page, with_reasons
from orbitq.quantities.quantity import Arguments, Index, Quantity, Request
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial, exactly

_PARTS = ("base", "shape", "constant")


class OrbitTail(Quantity):
    path, suffix, pattern, rank = "heavy_load.tail", ".base, .shape, .constant", r"\.(base|shape|constant)", 71
    meaning = "z, s and C in P(i) ~ C i^(s - 1) z^-i."
    section = Section.HIGHER_ORDERS
    methods: ClassVar = {
        MarkovStages: lambda stages, _: stages.tail(),
        ServiceStages: lambda stages, _: transforms.tail(stages.queue),
    }

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return request.order > 0

    def entries(self, found: Tail) -> Mapping[Index, Formula | None]:
        return {("base",): found.base, ("shape",): found.shape, ("constant",): found.constant}

    def in_parts(self, stages: Stages, request: Request) -> Mapping[Index, Formula]:
        """In a chain z is the variable of the generating function, so what holds the base as z is left out."""
        z, sheet = self.found(stages, request).z, parts_of(stages).sheet
        return {key: own for key, own in super().in_parts(stages, request).items() if z not in sheet.inputs(own)}

    def has_result(self, found: Tail) -> bool:
        return found.equation is not None or found.values is not None

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return truth.tail[_PARTS.index(at["index"][0])]

    def trials(self, found: Tail, bench: Bench) -> Iterator[Trial]:
        if found.values:
            yield from zip(map(exactly, found.values), bench.given.tail[:2], strict=True)
        if found.equation is None:
            return
        if not bench.stages.has_tail(bench.generic.parameters):
            raise bench.stages.declined("near these values the queue is unstable, or has a tail of another kind")
        base, shape, constant = bench.generic.tail
        yield bench.root(found.equation.lhs, found.z.name, base.value), base
        if found.base is not None:
            yield bench.value(found.base), base
        yield bench.value(found.shape, {"z": base}), shape
        if found.constant_value is not None:
            yield exactly(found.constant_value), bench.given.tail[2]
        if found.constant is not None:
            root = refined_base(found, base.value, lambda formula, z: bench.value(formula, {"z": z}).value)
            yield bench.value(found.constant, {"z": root}), constant

    def json(self, found: Tail, page: Page) -> Mapping[str, Any]:
        entries = {key: page.written(getattr(found, key)) for key in ("z", "equation", *_PARTS)}
        entries["values"] = None
        if found.values:
            why = found.reasons.get("constant") or found.reasons.get("constant_value", "")
            values = dict(zip(_PARTS, (*found.values, found.constant_value), strict=True))
            entries["values"] = with_reasons(values, {"constant": why})
        return {self.path: with_reasons(entries, found.reasons) | {"rare_phases": found.rare_phases}}

    def absent(self, reason: Reason, page: Page) -> Iterator[Block]:
        yield page.text("No formula for the tail: @.", reason)

    def blocks(self, found: Tail, page: Page) -> Iterator[Block]:
        if not self.has_result(found):
            yield from self.absent(Reason(found.reasons["values"]), page)
            return
        yield page.text("The tail is $P({i}) ~ C*{i}^(s_0 - 1)*z_0^-{i}$.")
        at_base = {found.z: Symbol(page.own("z_0"))}
        if page.fits(found.base):
            yield from page.display("z_0", found.base)
        elif found.equation is not None and page.chain(equation := found.equation.xreplace(at_base)) is not None:
            yield page.text("Here $z_0$ is the least root above 1 of")
            yield from page.display("", equation)
        if page.fits(found.shape):
            yield from page.display("s_0", found.shape.xreplace(at_base))
        if found.constant is not None:
            yield from page.display("C", page.exact(found.constant.xreplace(at_base)))
        if found.rare_phases:
            phases = "; ".join(found.rare_phases[:4]) + "; ..." * (len(found.rare_phases) > 4)
            yield page.text("This holds where the rare phases (@) have shorter tails.", phases, remark=True)
        if found.values:
            numbers = [f"{value:.10g}" for value in (*found.values, found.constant_value) if value is not None]
            template = ", ".join(("$z_0$ is @", "$s_0$ is @", "$C$ is @")[: len(numbers)])
            yield page.text(f"At these values {template}.", *numbers, remark=True)
        else:
            yield page.text("No values: @.", found.reasons["values"], remark=True)

"""The stability condition."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import ClassVar

import sympy

from orbitq.blocks import Block, Math
from orbitq.codegen.function import Function
from orbitq.codegen.plans.plan import Plan
from orbitq.derive.algebra.kinds import Condition, Formula
from orbitq.derive.stages import Stages
from orbitq.language.errors import NoClosedFormError, Reason
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Node
from orbitq.numerics.references.reference import Reference
from orbitq.quantities.counter_functions import IS_STABLE, stability_function
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Quantity
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial, evaluate, exactly

_SEARCHED = 1000
"""The threshold is sought within this factor of a parameter's value."""


def _is_on_threshold(condition: Condition, truth: Reference) -> bool:
    """There rounding would decide the condition, and the shape of the gamma limit decides stability."""
    sides = ([_value(side, truth) for side in part.args] for part in condition.atoms(sympy.Rel))
    return any(not abs(left - right) > 1e-25 * abs(right) for left, right in sides)


def _value(formula: Formula, truth: Reference, values: Mapping[str, Real] | None = None) -> Real:
    named = {name: exactly(value) for name, value in (values or {}).items()}
    return evaluate(formula, truth, {}, {}, named=named).value


class Stability(Quantity):
    path, rank, section = "stability", 20, Section.STABILITY
    meaning = "The condition under which there is a stationary law."
    methods: ClassVar = {Stages: lambda stages, _: stages.stability()}
    function = IS_STABLE

    def functions(self, plan: Plan) -> Iterator[Function]:
        yield from stability_function(plan) if plan.has_counters else ()

    def trials(self, found: Condition, bench: Bench) -> Iterator[Trial]:
        """At the given values, at generic ones, and just on each side of the claimed threshold."""
        references = [bench.generic]
        if bench.stages.covers(bench.stages.parameters) and not _is_on_threshold(found, bench.given):
            references.append(bench.given)
        used = sorted({symbol.name for symbol in found.free_symbols}.intersection(bench.stages.free))
        if used:
            preferred = bench.stages.model.limits.get("heavy_load", "")
            for changes in self._sides(found, bench, preferred if preferred in used else used[0]):
                if reference := bench.reference_at(bench.variation._replace(changes=changes)):
                    references.append(reference)
        for truth in references:
            yield exactly(_value(found, truth)), exactly(int(truth.is_stable()))

    def _sides(self, condition: Condition, bench: Bench, name: str) -> Iterator[dict[str, Node]]:
        def changes(value: float) -> dict[str, Node]:
            return {**bench.variation.changes, name: Fraction(f"{value:.12g}")}

        def holds(value: float) -> bool:
            values = bench.stages.at(changes(value)).values
            return bool(_value(condition, bench.generic, {other: precise(node) for other, node in values.items()}) == 1)

        start = float(bench.generic.parameters.number(name))
        for end in (start * _SEARCHED, start / _SEARCHED):
            near, far = start, end
            if holds(end) == holds(start):
                yield changes(end)
                continue
            for _ in range(24):
                middle = near * (far / near) ** 0.5
                near, far = (middle, far) if holds(middle) == holds(start) else (near, middle)
            yield from (changes(near * near / far), changes(far * far / near))

    def absent(self, reason: Reason, page: Page) -> Iterator[Block]:
        if issubclass(reason.kind, NoClosedFormError):
            yield page.text("No condition was derived: @.", reason)

    def blocks(self, found: Condition, page: Page) -> Iterator[Block]:
        if found in (sympy.true, sympy.false):
            yield page.text("The queue is stable." if found else "The queue is unstable.")
        elif all(part.lhs == 0 and part.rel_op == "<" for part in sympy.And.make_args(found)) and _is_plain(
            found, page
        ):
            yield page.text("The queue is stable at any load, as long as @.", Math(found))
        elif page.chain(found) is not None:
            yield page.text("The queue has a stationary law if this holds, and none if the reverse does:", detail=True)
            yield from page.display("", found)
        else:
            yield page.text("The queue is stable if the drift at a large orbit, $a_0$, is negative.")


def _is_plain(condition: Condition, page: Page) -> bool:
    """Whether it asks only for rates that are not zero."""
    sides = (part.rhs for part in sympy.And.make_args(condition))
    return all(side.is_Symbol or side in page.stages.domain.constraints for side in sides)

"""`Quantity`: one thing that a user can ask for, with all that orbitq does with it."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from orbitq.blocks import Block
from orbitq.codegen.function import Function
from orbitq.language.errors import MomentError, NoClosedFormError, NotApplicableError, Reason
from orbitq.language.errors import present as present
from orbitq.language.expressions.evaluate import Real, to_mpf
from orbitq.language.model import Model
from orbitq.numerics.references.value import Value
from orbitq.numerics.solvers.solution import Solution
from orbitq.quantities.request import Index as Index
from orbitq.quantities.request import Request as Request
from orbitq.quantities.sections import Section

if TYPE_CHECKING:
    from orbitq.codegen.plans.plan import Plan
    from orbitq.codegen.validation.probe import Comparison, Probe
    from orbitq.derive.algebra.kinds import Formula
    from orbitq.derive.stages import Stages
    from orbitq.derive.supplementary.stages import TimedStages
    from orbitq.derive.terms.term import Term
    from orbitq.numerics.references.reference import Reference
    from orbitq.quantities.page import Page
    from orbitq.quantities.trials import Bench, Trial

Found: TypeAlias = Any
"""What a quantity's `derive` gives: a formula, a list of them, or one of the classes in `derive.results`."""

Arguments: TypeAlias = Mapping[str, Any]
"""A value for each of a quantity's `variables`, and its `index`."""

SPANS = {"x": (20, 400), "z": (10, 95), "u": (10, 250), "w": (10, 250), "rho": (60, 99)}
"""The range in which each variable is tried, in 101sts."""


class Quantity:
    """The defaults suit a single formula. A quantity with more structure overrides the methods that it must."""

    path: ClassVar[str]
    """Its place in JSON, and its name in claims and under `checked`."""
    aliases: ClassVar[tuple[str, ...]] = ()
    meaning: ClassVar[str]
    variables: ClassVar[tuple[str, ...]] = ()
    """What it depends on beside the parameters: keys of `SPANS`, "phase" or "orbit"."""
    rank: ClassVar[float]
    """Quantities are listed by this number."""

    @property
    def paths(self) -> tuple[str, ...]:
        return self.path, *self.aliases

    # How each family derives it

    methods: ClassVar[Mapping[type["Stages"], Callable[[Any, Request], Found]]] = {}
    """By the class of the family's stages. A quantity with no method is known as a number only."""

    def is_listed(self, stages: "Stages", request: Request) -> bool:
        """Whether `derive` should give it, or else a reason."""
        return self.section is not None

    def derive(self, stages: "Stages", request: Request) -> Found:
        """Raises `NotApplicableError`, of the kind that says why."""
        for kind in type(stages).__mro__:
            if kind in self.methods:
                return self.methods[kind](stages, request)
        raise stages.declined()

    def found(self, stages: "Stages", request: Request) -> Found:
        return stages.once((self, request), partial(self.derive, stages, request))

    def entries(self, found: Found) -> "Mapping[Index, Formula | None]":
        return {(): found}

    def has_result(self, found: Found) -> bool:
        """False if it holds nothing but reasons."""
        return True

    # Its independent reference

    measure: ClassVar[str] = ""
    """The quantity in the language of measures, with `{i}` for the orbit, if it can be written so."""
    at_critical: ClassVar[bool] = False
    """Whether its formula may hold the heavy-load parameter, which then stands at its critical value."""
    limit: ClassVar[str] = ""
    """The check of convergence whose failure would refute it too."""

    def reference(self, truth: "Reference", at: Arguments) -> Value:
        """The true value. It must not touch the derivation."""
        return truth.measure(self.measure_in(truth.model))

    def measure_in(self, model: Model) -> str:
        return self.measure.format(i=model.orbit)

    @property
    def has_value(self) -> bool:
        """Whether `reference` gives one, so that a claim can be about it."""
        return bool(self.measure) or type(self).reference is not Quantity.reference

    def trials(self, found: Found, bench: "Bench") -> "Iterable[Trial]":
        """Pairs of a derived value and the true one, for the self-check. With none, it is unchecked."""
        axes = {name: [to_mpf(Fraction(end + 7, 109)) for end in SPANS[name]] for name in self.variables}
        for values in product(*axes.values()) if self.has_value else ():
            at = dict(zip(axes, values, strict=True))
            for index, formula in self.entries(found).items():
                if formula is not None:
                    claimed = bench.value(formula, at, at_critical=self.at_critical)
                    yield claimed, self.reference(bench.generic, {**at, "index": index})

    def trial_names(self, found: Found) -> list[str]:
        """What each trial is about, in their order, where the path does not say."""
        return []

    # How a claim names it

    suffix: ClassVar[str] = ""
    """What follows the path in a claim, as the manual writes it, such as `[k]`."""
    pattern: ClassVar[str] = ""
    """The same as a regular expression, whose groups are the index. Brackets are read as a dot."""
    rests_on: ClassVar[tuple[str, ...]] = ()
    """The derived results that its value is computed from. The auditor checks those first."""

    def index(self, model: Model, text: str) -> Index | None:
        """The entry that this text after the path names; None if it names none."""
        match = re.fullmatch(self.pattern, text)
        return (
            None if match is None else tuple(int(part) if part and part.isdigit() else part for part in match.groups())
        )

    def request(self, index: Index) -> Request:
        """The least that gives this entry."""
        return Request(moments=2)

    def variables_at(self, index: Index) -> tuple[str, ...]:
        return self.variables

    def formula(self, stages: "Stages", index: Index) -> "Formula | None":
        """The derived formula that a claim is set against."""
        return self.entries(self.found(stages, self.request(index))).get(index)

    # How it is shown

    section: ClassVar[Section | None] = None
    symbol: ClassVar[str] = ""
    """In plain notation. Like the next two, it may use the names of `Page` in braces."""
    caption: ClassVar[str] = ""
    definition: ClassVar[str] = ""
    """What is shown where there is no short formula."""

    replaces: ClassVar[tuple[str, ...]] = ()
    """The paths of the quantities that need not be shown beside it."""
    is_step: ClassVar[bool] = False
    """Whether it is part of the way to the results of its section, and so stands before their theorem."""
    is_example: ClassVar[bool] = False
    """Whether it is numbers at the given values, which stand after the theorem."""

    def in_parts(self, stages: "Stages", request: Request) -> "Mapping[Index, Formula]":
        """Its entries in the names of the model's sheet of definitions."""
        from sympy import Expr

        from orbitq.derive.parts.compact import parts_of

        parts, written = parts_of(stages), {}
        for index, formula in self.entries(self.found(stages, request)).items():
            with suppress(NoClosedFormError):
                if isinstance(formula, Expr):
                    written[index] = (
                        parts.in_the_load(formula) if self.section is Section.EXACT else parts.short(formula)
                    )
        return written

    def json(self, found: Found, page: "Page") -> Mapping[str, Any]:
        """Values by their paths."""
        return dict.fromkeys(self.paths, page.written(found))

    def blocks(self, found: Found, page: "Page") -> Iterable[Block]:
        return page.display(self.symbol, page.in_parts(self).get((), found), self.caption, self.definition)

    def absent(self, reason: Reason, page: "Page") -> Iterable[Block]:
        """What is shown if it has no formula. Where a method just does not apply, its section says so."""
        is_defined = self.definition and page.stages.has_generator
        if issubclass(reason.kind, NoClosedFormError) and (is_defined or () in page.in_parts(self)):
            return self.blocks(None, page)
        if self.symbol and issubclass(reason.kind, MomentError | NoClosedFormError):
            return [page.text(f"${self.symbol}$: @.", reason)]
        return ()

    def solved(self, solution: Solution) -> Real | None:
        """Its value in an exact solution, if `solve` is to show it."""
        return None

    # How it is emitted

    function: ClassVar[str] = ""
    """The name of its function in generated modules."""

    def functions(self, plan: "Plan") -> Iterator[Function]:
        """By default: as a measure where the orbit is finite, and else if it has a short exact formula."""
        from orbitq.codegen.plans.exact import exact_formula, forms_of, is_elementary
        from orbitq.codegen.plans.finite import measure_function
        from orbitq.quantities.counter_functions import exact_function

        name, stages = self.function, plan.stages
        if name and self.measure and plan.has_counters:
            derived, truth = partial(self.found, stages, Request(moments=2)), partial(self.reference, at={})
            yield from exact_function(plan, name, self.meaning, derived, truth)
        if plan.finite and name in plan.finite.measures and name not in plan.finite.own.values():
            yield measure_function(plan, name, self.meaning, self.validate)
        if name and plan.timing and plan.timing.stability is not None:
            with suppress(NotApplicableError):
                parts = plan.timing.exact(self.term(plan.timing.chainer.stages), in_z=bool(self.variables))
                yield Function(name, self.meaning, self.validate, None, "".join(self.variables), chains={name: parts})
        if not name or plan.margins is None:
            return
        formula = in_parts = None
        with suppress(NotApplicableError):
            formula = self.found(stages, Request())
            in_parts = (
                self.in_parts(stages, Request()).get(()) if is_elementary(formula, stages, plan.longest) else None
            )
        if is_elementary(formula, stages, plan.longest):
            checked = exact_formula(plan, forms_of(formula, in_parts, stages, plan.renamed), in_z=bool(self.variables))
            yield Function(name, self.meaning, self.validate, None, "".join(self.variables), formulas={name: checked})

    def term(self, stages: "TimedStages") -> "Term":
        """Its formula for general times. An override need not write one that stands alone, which may be too long."""
        formula = self.found(stages, Request())
        return stages.terms[formula] if formula in stages.terms else stages.algebra(formula)

    def validate(self, probe: "Probe") -> "Iterable[Comparison]":
        return probe.check(self.function, partial(self.reference, probe.reference, {}))

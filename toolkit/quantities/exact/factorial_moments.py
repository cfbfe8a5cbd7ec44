"""The orbit's factorial moments, and for M/G/1 those that it has jointly with the attempts."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar

from orbitq.blocks import Block
from orbitq.codegen.function import Function
from orbitq.codegen.plans.exact import exact_formula
from orbitq.codegen.plans.plan import Plan, moment_name
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.attempts.stages import SingleServerStages
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.results import Moments
from orbitq.derive.stages import Stages
from orbitq.language.errors import NotApplicableError
from orbitq.numerics.references.reference import DIGITS, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Arguments, Index, Quantity, Request
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial


class _Factorial(Quantity):
    section, function = Section.EXACT, "factorial_moment"
    orders: ClassVar[int]
    """How many its function takes."""

    def request(self, index: Index) -> Request:
        return Request(moments=max(sum(index), 2))

    def _json(self, moments: Moments, written: Any) -> dict[str, Any]:
        name = self.path.removeprefix("moments.")
        return {self.path: written} | ({f"{self.path}_reason": why} if (why := moments.reasons.get(name)) else {})

    def functions(self, plan: Plan) -> Iterator[Function]:
        orders = {index: moment_name(index) for index in (plan.timing or plan).factorial if len(index) == self.orders}
        function = Function(self.function, self.meaning, partial(self._validate, list(orders)), orders=orders)
        if orders and plan.timing:
            yield function._replace(chains={name: plan.timing.factorial[index] for index, name in orders.items()})
        elif orders:
            yield function._replace(
                formulas={name: exact_formula(plan, plan.factorial[index]) for index, name in orders.items()}
            )

    def _validate(self, indices: list[Index], probe: Probe) -> Iterator[Comparison]:
        for index in indices:
            yield from probe.check(self.function, partial(self.reference, probe.reference, {"index": index}), *index)


class Factorial(_Factorial):
    path, suffix, pattern, rank = "moments.factorial", "[n]", r"\.(\d|1\d|20)", 34
    meaning = "The factorial moment of order n of the orbit."
    orders = 1
    methods: ClassVar = {Stages: lambda stages, request: stages.moments(request.moments)}

    def entries(self, found: Moments) -> Mapping[Index, Formula | None]:
        return {(n,): formula for n, formula in enumerate(found.factorial or ())}

    def has_result(self, found: Moments) -> bool:
        return found.factorial is not None

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return truth.factorial_moment(*at["index"])

    def json(self, found: Moments, page: Page) -> Mapping[str, Any]:
        return self._json(found, page.written(found.factorial)) | {"moments.unknowns": page.written(found.unknowns)}

    def blocks(self, found: Moments, page: Page) -> Iterator[Block]:
        """They are shown where the variance and the skewness need them."""
        yield from ()

    def in_parts(self, stages: Stages, request: Request) -> Mapping[Index, Formula]:
        written: dict[Index, Formula] = {}
        with suppress(NotApplicableError):
            for n in range(1, request.moments + 1):
                written[n,] = parts_of(stages).moment(n, request.moments)
        return written


class JointFactorial(_Factorial):
    path, suffix, pattern, rank = "moments.joint_factorial", "[m,n]", r"\.(\d), ?(\d)", 36
    meaning = "The factorial moment of order m in M and n in the orbit."
    orders = 2
    methods: ClassVar = {SingleServerStages: lambda stages, request: stages.moments(request.moments)}

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return stages.counts_attempts

    def entries(self, found: Moments) -> Mapping[Index, Formula | None]:
        return found.joint_factorial or {}

    def reference(self, truth: Reference, at: Arguments) -> Value:
        m, n = at["index"]
        attempts = truth.attempts(m + n)
        attempts.require(2 * m + n + 1)
        return Value.to(DIGITS, attempts.factorial_moment(m, n))

    def trials(self, found: Moments, bench: Bench) -> Iterator[Trial]:
        yield from super().trials(found, bench)
        for index, short in found.short.items():
            if short is not None:
                used = {phi.name: n for n, phi in enumerate(found.phi, 1) if short.has(phi)}
                orbit = {name: bench.generic.factorial_moment(n) for name, n in used.items()}
                yield bench.value(short, orbit), self.reference(bench.generic, {"index": index})

    def json(self, found: Moments, page: Page) -> Mapping[str, Any]:
        return self._json(found, {f"{m},{n}": page.written(f) for (m, n), f in self.entries(found).items()})

    def blocks(self, found: Moments, page: Page) -> Iterator[Block]:
        for index, left in (((1, 1), "E M*{i}"), ((2, 0), "E M*(M - 1)")):
            if index in (written := page.in_parts(self)):
                yield from page.display(left, written[index])

    def in_parts(self, stages: Stages, request: Request) -> Mapping[Index, Formula]:
        """In the orbit's own factorial moments."""
        found, parts, written = self.found(stages, request), parts_of(stages), dict[Index, Formula]()
        for index, short in found.short.items():
            with suppress(NotApplicableError):
                used = {phi: n for n, phi in enumerate(found.phi, 1) if short is not None and short.has(phi)}
                names = {phi: parts.moment(n, request.moments) for phi, n in used.items()}
                written[index] = parts.short(short and short.xreplace(names))
        return written

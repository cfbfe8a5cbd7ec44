"""In heavy load, the gamma limit of the sum of the counters, and each one's share of it."""

from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Any

from orbitq.blocks import Block, Math
from orbitq.codegen.function import Function
from orbitq.codegen.plans.plan import Plan
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.counters.stages import CounterStages
from orbitq.derive.stages import Stages
from orbitq.language.errors import Reason
from orbitq.language.model import Model
from orbitq.numerics.references.counters import collapse_of
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.counter_functions import heavy_function, share_functions
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Arguments, Found, Index, Quantity, Request, present
from orbitq.quantities.sections import Section


class _OfTheSum(Quantity):
    section, limit, at_critical = Section.HEAVY_LOAD, "heavy_load", True

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return isinstance(stages, CounterStages)

    def derive(self, stages: Stages, request: Request) -> Found:
        heavy, name = stages.heavy_load, self.path.removeprefix("heavy_load.")
        return present(getattr(heavy, name), {name: heavy.reasons.get("shape", stages.lacks)})

    def absent(self, reason: Reason, page: Page) -> Iterator[Block]:
        """The shape says why."""
        yield from ()


class TotalRate(_OfTheSum):
    path, rank, symbol = "heavy_load.total_rate", 63.3, "rate_total"
    meaning = "With several counters, the rate of the gamma limit of (1 - rho) times their sum."
    function = "gamma_total_rate"

    def reference(self, truth: Reference, at: Arguments) -> Value:
        heavy = collapse_of(truth)
        return Value(heavy.total_rate, heavy.error * heavy.total_rate)

    def blocks(self, found: Formula, page: Page) -> Iterator[Block]:
        total = Math(" + ".join(page.model.open_ended))
        yield page.text("The sum @, times $1 - {rho}$, tends to the gamma law of this shape and the rate", total)
        yield from super().blocks(found, page)

    def functions(self, plan: Plan) -> Iterator[Function]:
        yield from heavy_function(plan, self.function, self.meaning, attrgetter("total_rate"))


class Shares(_OfTheSum):
    path, suffix, rank = "heavy_load.shares", ".NAME", 63.6
    meaning = "The share of that sum that a counter holds in the limit."
    function = "share_NAME"

    def entries(self, found: dict[str, Formula]) -> Mapping[Index, Formula]:
        return {(name,): share for name, share in found.items()}

    def index(self, model: Model, text: str) -> Index | None:
        return (text[1:],) if text[1:] in model.open_ended else None

    def reference(self, truth: Reference, at: Arguments) -> Value:
        heavy = collapse_of(truth)
        share = heavy.shares[at["index"][0]]
        return Value(share, heavy.error if share else 0)

    def json(self, found: dict[str, Formula], page: Page) -> Mapping[str, Any]:
        conditions = page.stages.heavy_load.assumptions
        return {self.path: page.written(found), "heavy_load.assumptions": page.written(conditions)}

    def blocks(self, found: dict[str, Formula], page: Page) -> Iterator[Block]:
        yield page.text("The counters collapse onto a line, on which each holds a fixed share of the sum:")
        written = page.in_parts(self)
        yield from page.displays({page.own(f"share_{name}"): written.get((name,), own) for name, own in found.items()})
        if conditions := page.stages.heavy_load.assumptions:
            template = " and ".join("@" * len(conditions))
            yield page.text(f"This is the edge of stability that is met as long as {template}.", *map(Math, conditions))

    def functions(self, plan: Plan) -> Iterator[Function]:
        return share_functions(plan)

"""What a generated module will hold, whatever the kind of model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeGuard

import sympy

from orbitq.codegen.function import Function
from orbitq.codegen.plans.checked import Checked, Request, Requirement, Written
from orbitq.codegen.plans.in_parts import InParts
from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.signature import Condition, Signature
from orbitq.codegen.plans.timing import Timing
from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.algebra.tidy import length
from orbitq.derive.stages import Stages
from orbitq.language.chains.moves import Phase

LONGEST_FORMULA = 400
UNSTABLE = "the queue is unstable"
_RATE_DECADES = 70
"""Products of rates within this many of 1 stay in the range of doubles."""


class RateTable(NamedTuple):
    """Rows of integers. The last two of each are the place of a formula in `rates`, and a multiple of it."""

    rates: list[Formula]
    rows: list[tuple[int, ...]]

    @classmethod
    def of(cls, rows: Iterable[Sequence[Any]]) -> "RateTable":
        """The last entry of each row is a formula."""
        rates: dict[Formula, int] = {}
        cells = []
        for *numbers, formula in rows:
            times = abs(formula.as_coeff_Mul(rational=True)[0].p)
            times = times if 0 < times < 2**31 else 1
            cells.append((*numbers, rates.setdefault(formula / times, len(rates)), times))
        return cls(list(rates), cells)

    @property
    def size(self) -> int:
        """The number of phases, where the rows are moves."""
        return 1 + max(row[0] for row in self.rows)

    @property
    def reach(self) -> int:
        return max(abs(row[0] - row[1]) for row in self.rows)


class FiniteLaw(NamedTuple):
    """`measures` has the formula of each function in the `averages`, and `texts` has it as a measure.

    `own` names the functions of the model's own measures. `servers` are those of a loss system.
    """

    levels: list[int]
    averages: list[Symbol]
    measures: dict[str, Formula]
    texts: dict[str, str]
    own: dict[str, str]
    servers: int | None


@dataclass(frozen=True)
class Plan:
    """`closed` has the formulas that the limits and the `tables` of moves need, by the names of their functions.

    The heavy-load limit needs the conditions in `branch`.
    Exact formulas hold where each of `margins` is positive; with no margins, none is written. They are taken from
    `stages`, `renamed`, unless longer than `longest`. `factorial` has the factorial moments by their orders.
    `variables` are the symbols of the limits' x and of z. The quantities supply the public `functions`.
    With general times, `timing` has the laws and all the formulas.
    """

    title: str
    signature: Signature
    stages: Stages
    samples: Samples
    functions: tuple[Function, ...] = ()
    limits: dict[str, str] = field(default_factory=dict)
    slow: bool = False
    heavy: bool = False
    raises_load: bool = True
    variables: tuple[Symbol, ...] = ()
    phases: tuple[Phase, ...] = ()
    phase_variables: tuple[str, ...] = ()
    closed: dict[str, Checked] = field(default_factory=dict)
    tables: dict[str, RateTable] = field(default_factory=dict)
    branch: list[Condition] = field(default_factory=list)
    margins: list[Formula] | None = None
    renamed: Point = field(default_factory=dict)
    longest: float = LONGEST_FORMULA
    factorial: dict[tuple[int, ...], tuple[Written, ...]] = field(default_factory=dict)
    measures: dict[str, Formula] = field(default_factory=dict)
    finite: FiniteLaw | None = None
    timing: Timing | None = None
    notes: tuple[str, ...] = ()
    long_forms: dict[tuple[Formula, ...], tuple[str, Checked]] = field(default_factory=dict)
    """The long closed forms so far, with their names, by their formula and its conditions."""
    is_whole: bool = False
    """Whether it is for `generate`, and not just for the approximate laws."""
    has_counters: bool = False
    """Whether the model has several counters, so that every function is a closed form under a condition."""

    def request(self, *values: Formula, along: Symbol | None = None, **more: Any) -> Request:
        """For formulas in the parameters, and in x or z if that is `along`."""
        samples, is_x = self.samples, along is not None and along != self.variables[-1]
        if along is not None:
            unit = sympy.Symbol(self.limits.get("heavy_load", self.signature.arguments[0]))
            samples = samples.along(along, 0.01, 100, unit) if is_x else samples.along(along, 0.05, 1)
        return Request(Written(values), self.signature, samples, leading=() if along is None else (along,), **more)

    def of_rates(self, rates: Sequence[Formula], along: Symbol | None = None) -> Checked:
        return self.request(*rates, along=along, room=_RATE_DECADES).checked()

    @property
    def load(self) -> str:
        """The argument that a sweep is likeliest to vary."""
        name = self.limits.get("heavy_load", "")
        return name if name in self.signature.arguments else self.signature.arguments[0]

    @property
    def stability(self) -> list[Requirement]:
        return [Requirement(Condition(margin, strict=True), UNSTABLE) for margin in self.margins or ()]

    @property
    def four_moments(self) -> list[str]:
        """The names of the orbit's first four factorial moments, if it has them all."""
        own = [orders for orders in (self.timing or self).factorial if not any(orders[:-1])]
        return list(map(moment_name, own)) if len(own) == 4 else []

    @cached_property
    def formulas(self) -> dict[str, Checked]:
        """Those of the public functions first, in their order. It is read only once the plan is complete."""
        own = {name: formula for function in self.functions for name, formula in function.formulas.items()}
        return own | self.closed

    @cached_property
    def chains(self) -> dict[str, InParts]:
        """The same for general times."""
        own = {name: parts for function in self.functions for name, parts in function.chains.items()}
        return own | (self.timing.limits if self.timing else {})

    def unread(self, name: str) -> list[str]:
        """The arguments whose defaults this formula can do without. Its doubtful points may go to a table's rates."""
        if not self.signature.sound:
            return []
        used = [name, *(f"{table}_rates" for table in self.tables)]
        return self.signature.unread(
            one for key in used if key in self.formulas for one in self.formulas[key].expressions
        )


def moment_name(orders: tuple[int, ...]) -> str:
    return "factorial_moment_" + "_".join(map(str, orders))


def is_short(formula: Formula | None, longest: float = LONGEST_FORMULA) -> TypeGuard[Formula]:
    return formula is not None and length(formula) <= longest

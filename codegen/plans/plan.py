"""What a generated module will hold, whatever the kind of model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeGuard

from orbitq.codegen.function import Function
from orbitq.codegen.plans.horner import Horner
from orbitq.codegen.plans.signature import Condition, Signature
from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.algebra.tidy import length
from orbitq.derive.stages import Stages
from orbitq.language.chains.moves import Phase

LONGEST_FORMULA = 400


class RateTable(NamedTuple):
    """Rows of integers, and the distinct formulas that their last column indexes."""

    rates: list[Formula]
    cells: list[tuple[int, ...]]

    @classmethod
    def of(cls, rows: Iterable[Sequence[Any]]) -> "RateTable":
        """The last entry of each row is a formula."""
        listed = list(rows)
        rates = {rate: k for k, rate in enumerate(dict.fromkeys(row[-1] for row in listed))}
        return cls(list(rates), [(*row[:-1], rates[row[-1]]) for row in listed])

    @property
    def rows(self) -> list[str]:
        """As lines of Python."""
        return [", ".join(map(str, self.cells[k : k + 4])) for k in range(0, len(self.cells), 4)]


class FiniteLaw(NamedTuple):
    """`rewards` has the rows (average, state, value), and `measures` the formula of each function in the averages.

    `own` names the function of each of the model's own measures. `bound` is a loss system's servers and load.
    """

    levels: list[int]
    rewards: RateTable
    averages: dict[Symbol, str]
    measures: dict[str, Formula]
    own: dict[str, str]
    bound: tuple[int, Formula] | None


@dataclass(frozen=True)
class Plan:
    """`closed` maps a quantity of the limits to its formula; the others come from `tables` of moves.

    The heavy-load limit needs the conditions in `branch`.
    Exact formulas hold where each of `margins` is positive; with no margins, none is written. They are taken from
    `stages`, `renamed`, unless longer than `longest`. Those in `factorial` may use the `parts`.
    `variables` are the symbols that code calls x. The quantities supply the public `functions`.
    """

    title: str
    signature: Signature
    stages: Stages
    functions: tuple[Function, ...] = ()
    limits: dict[str, str] = field(default_factory=dict)
    slow: bool = False
    heavy: bool = False
    raises_load: bool = True
    variables: tuple[Symbol, ...] = ()
    phases: tuple[Phase, ...] = ()
    phase_variables: tuple[str, ...] = ()
    closed: dict[str, Formula] = field(default_factory=dict)
    tables: dict[str, RateTable] = field(default_factory=dict)
    switches: list[Formula] = field(default_factory=list)
    branch: list[Condition] = field(default_factory=list)
    margins: list[Formula] | None = None
    renamed: Point = field(default_factory=dict)
    longest: float = LONGEST_FORMULA
    factorial: dict[tuple[int, ...], Formula] = field(default_factory=dict)
    parts: Point = field(default_factory=dict)
    finite: FiniteLaw | None = None
    horner: Horner | None = None
    notes: tuple[str, ...] = ()


def is_short(formula: Formula | None, longest: float = LONGEST_FORMULA) -> TypeGuard[Formula]:
    return formula is not None and length(formula) <= longest

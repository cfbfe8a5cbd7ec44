"""What an audit finds."""

from dataclasses import dataclass, field
from typing import Literal, TypedDict

import mpmath

from orbitq.language.display import Typeset
from orbitq.language.kinds import Scalar

Word = Literal["proved", "confirmed", "refuted", "undecided"]


class Counterexample(TypedDict):
    at: dict[str, Scalar]
    claimed: str
    actual: str


class Cell(Counterexample):
    line: int
    column: str
    verdict: Word


@dataclass(frozen=True)
class Verdict:
    """`understood` is the claim as it was read. A claim that could not be read is undecided, and has an `error`.

    A refutation has a `counterexample` with the point `at` and the values `claimed` and `actual`, and
    where they are known the `correct` answer, the `difference` from it, and a small edit that would `mend` it.
    `scope` says what was varied, over what range, and what was held.
    """

    verdict: Word
    detail: str
    name: str = ""
    understood: str | None = None
    counterexample: Counterexample | None = None
    correct: str | None = None
    difference: str | None = None
    mend: str | None = None
    notes: tuple[str, ...] = ()
    cells: list[Cell] = field(default_factory=list)
    error: str | None = None
    scope: str | None = None


@dataclass(frozen=True)
class Audit(Typeset):
    claims: list[Verdict]

    def count(self, verdict: Word) -> int:
        return sum(claim.verdict == verdict for claim in self.claims)


def digits(value: Scalar, count: int = 12) -> str:
    return str(value) if isinstance(value, bool | str) else str(mpmath.nstr(mpmath.mpmathify(value), count))


def counterexample(at: dict[str, Scalar], claimed: Scalar, actual: Scalar) -> Counterexample:
    """The two values are given with enough digits to differ."""
    count = next((n for n in (12, 25, 50) if digits(claimed, n) != digits(actual, n)), 100)
    point = {name: str(value) for name, value in at.items()}
    return Counterexample(at=point, claimed=digits(claimed, count), actual=digits(actual, count))

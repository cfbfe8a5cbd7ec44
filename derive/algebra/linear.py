"""Sparse Gaussian elimination over rational functions, or over terms."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Generic, TypeAlias, TypeVar

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Symbol
from orbitq.derive.terms.term import Term

Row: TypeAlias = dict[Hashable, Ratio]
"""The linear form `sum of row[unknown] * unknown`. The key `ONE` holds its constant term."""
ONE = "one"
C = TypeVar("C", Ratio, Term)
"""The kind of a form's coefficients."""


def _nonzero(row: dict[Hashable, C]) -> dict[Hashable, C]:
    return {key: value for key, value in row.items() if value}


def combined(terms: Iterable[tuple[C, dict[Hashable, C]]]) -> dict[Hashable, C]:
    """The sum of each factor times its form."""
    return _nonzero(gather((key, factor * value) for factor, form in terms for key, value in form.items()))


def root_of(line: Ratio, symbol: Symbol) -> Ratio:
    """Where a polynomial of degree one in `symbol` is zero."""
    parts = line.coefficients(symbol)
    return -parts[0] / parts[1]


def _pivots(rows: list[dict[Hashable, C]], unknowns: list[Hashable]) -> Iterator[tuple[int, int, int, int]]:
    """The sizes of a row and of its entry for an unknown, then the positions of the two."""
    for k, row in enumerate(rows):
        yield from ((len(row), len(row[key]), k, n) for n, key in enumerate(unknowns) if key in row)


class Echelon(Generic[C]):
    """The equations `row = 0`, solved for as many of `unknowns` as they fix, the earliest first."""

    def __init__(self, rows: Iterable[dict[Hashable, C]], unknowns: Iterable[Iterable[Hashable]]) -> None:
        """Within each group of `unknowns` the order is free, and is chosen to keep the rows short."""
        left = list(map(_nonzero, rows))
        self.solved: dict[Hashable, dict[Hashable, C]] = {}
        for group in map(list, unknowns):
            while choices := list(_pivots(left, group)):
                *_, k, n = min(choices)
                row, key = left.pop(k), group.pop(n)
                pivot = -row.pop(key)
                self.solved[key] = {other: value / pivot for other, value in row.items()}
                left = [self._without(row, key) for row in left]
        self.contradictory = any(row.keys() == {ONE} for row in left)

    def _without(self, row: dict[Hashable, C], key: Hashable) -> dict[Hashable, C]:
        if key not in row:
            return row
        rest = {other: value for other, value in row.items() if other != key}
        return _nonzero(gather(((other, value * row[key]) for other, value in self.solved[key].items()), rest))

    def reduce(self, row: dict[Hashable, C]) -> dict[Hashable, C]:
        """A linear form, in the unknowns that were not solved for."""
        for key in self.solved:
            row = self._without(row, key)
        return row

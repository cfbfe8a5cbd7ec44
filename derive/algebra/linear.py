"""Sparse Gaussian elimination over rational functions."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

from orbitq.derive.algebra.field import Ratio

Row: TypeAlias = dict[Hashable, Ratio]
"""The linear form `sum of row[unknown] * unknown`. The key `ONE` holds its constant term."""
ONE = "one"


def combined(row: Row, other: Row, factor: Ratio) -> Row:
    """`row + factor * other`."""
    result = dict(row)
    for key, value in other.items():
        result[key] = result[key] + value * factor if key in result else value * factor
    return {key: value for key, value in result.items() if value}


class Echelon:
    """The equations `row = 0`, solved for as many of `unknowns` as they fix, the earliest first."""

    def __init__(self, rows: Iterable[Row], unknowns: Sequence[Iterable[Hashable]]) -> None:
        """Within each group of `unknowns` the order is free, and is chosen to keep the rows short."""
        left = [kept for row in rows if (kept := {key: value for key, value in row.items() if value})]
        self.solved: dict[Hashable, Row] = {}
        for group in map(list, unknowns):
            while choices := [
                (len(row), len(row[key]), k, n)
                for k, row in enumerate(left)
                for n, key in enumerate(group)
                if key in row
            ]:
                *_, k, n = min(choices)
                row, key = left.pop(k), group.pop(n)
                pivot = -row.pop(key)
                self.solved[key] = {other: value / pivot for other, value in row.items()}
                left = [self._without(row, key) for row in left]

    def _without(self, row: Row, key: Hashable) -> Row:
        if key not in row:
            return row
        return combined({other: v for other, v in row.items() if other != key}, self.solved[key], row[key])

    def reduce(self, row: Row) -> Row:
        """A linear form, in the unknowns that were not solved for."""
        for key in self.solved:
            row = self._without(row, key)
        return row

"""State reduction of a finite chain in mpmath, at the working precision."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from typing import Any

import mpmath


class Reduction:
    """An irreducible chain whose states are removed from the last down to state 0, without subtraction."""

    def __init__(self, size: int, edges: Iterable[tuple[int, int, Any]], numbers: Any = mpmath) -> None:
        """`numbers` has the `mpf`, `fdot` and `fsum` of the rates' type."""
        self.numbers = numbers
        rows: list[list[tuple[int, Any]]] = [[] for _ in range(size)]
        for source, target, rate in edges:
            rows[source].append((target, rate))
        self.pivots: list[Any] = [1] * size
        self.exits: list[list[tuple[int, Any]]] = [[] for _ in range(size)]
        self.entries: list[list[tuple[int, Any]]] = [[] for _ in range(size)]
        for state in reversed(range(size)):
            self._remove(state, rows[state])

    def _remove(self, state: int, row: list[tuple[int, Any]]) -> None:
        products: dict[int, list[tuple[Any, Any]]] = defaultdict(list)
        later: list[int] = []
        rate = self.numbers.mpf(1)
        while True:
            for target, share in row:
                if target > state and target not in products:
                    heappush(later, -target)
                products[target].append((rate, share))
            if not later:
                break
            through = -heappop(later)
            rate, row = self.numbers.fdot(products.pop(through)), self.exits[through]
            self.entries[through].append((state, rate))
        exits = [(target, self.numbers.fdot(pairs)) for target, pairs in products.items() if target < state]
        if state:
            self.pivots[state] = total = self.numbers.fsum(rate for _, rate in exits)
            self.exits[state] = [(target, rate / total) for target, rate in exits]

    def law(self) -> list[Any]:
        """The solution of `p Q = 0`, `p e = 1`."""
        weights = [self.numbers.mpf(1)]
        for entries, pivot in zip(self.entries[1:], self.pivots[1:], strict=True):
            weights.append(self.numbers.fdot((weights[source], rate) for source, rate in entries) / pivot)
        total = self.numbers.fsum(weights)
        return [weight / total for weight in weights]

    def deviation(self, right: Sequence[Any], law: Sequence[Any]) -> list[Any]:
        """The solution of `g Q = right`, `g e = 0`. Accurate when state 0 is among the likeliest."""
        right = list(right)
        for state in reversed(range(1, len(right))):
            for target, share in self.exits[state]:
                right[target] += right[state] * share
        g = [self.numbers.mpf(0)]
        for state in range(1, len(right)):
            inflow = self.numbers.fdot((g[source], rate) for source, rate in self.entries[state])
            g.append((inflow - right[state]) / self.pivots[state])
        total = self.numbers.fsum(g)
        return [value - total * probability for value, probability in zip(g, law, strict=True)]

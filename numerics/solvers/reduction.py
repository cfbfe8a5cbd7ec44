"""State reduction of a finite chain in mpmath or FLINT, at the working precision."""

from collections.abc import Iterable, Sequence
from heapq import heappop, heappush

import mpmath

from orbitq.language.kinds import Scalar


class Reduction:
    """An irreducible chain whose states are removed from the last down to state 0, without subtraction."""

    def __init__(self, size: int, edges: Iterable[tuple[int, int, Scalar]], one: Scalar = mpmath.mp.one) -> None:
        """`one` is in the arithmetic to work in."""
        self.one = one
        rows: list[list[tuple[int, Scalar]]] = [[] for _ in range(size)]
        for source, target, rate in edges:
            rows[source].append((target, rate))
        self.pivots: list[Scalar] = [1] * size
        self.exits: list[list[tuple[int, Scalar]]] = [[] for _ in range(size)]
        self.entries: list[list[tuple[int, Scalar]]] = [[] for _ in range(size)]
        for state in reversed(range(size)):
            self._remove(state, rows[state])

    def _remove(self, state: int, row: list[tuple[int, Scalar]]) -> None:
        rates: dict[int, Scalar] = {}
        later: list[int] = []
        rate = self.one
        while True:
            for target, share in row:
                if target in rates:
                    rates[target] += rate * share
                elif target != state:
                    rates[target] = rate * share
                    if target > state:
                        heappush(later, -target)
            if not later:
                break
            through = -heappop(later)
            rate, row = rates.pop(through), self.exits[through]
            self.entries[through].append((state, rate))
        if state:
            self.pivots[state] = total = sum(rates.values())
            self.exits[state] = [(target, rate / total) for target, rate in rates.items()]

    def law(self) -> list[Scalar]:
        """The solution of `p Q = 0`, `p e = 1`."""
        weights = [self.one]
        for entries, pivot in zip(self.entries[1:], self.pivots[1:], strict=True):
            weights.append(sum([weights[source] * rate for source, rate in entries]) / pivot)
        total = sum(weights)
        return [weight / total for weight in weights]

    def deviation(self, right: Sequence[Scalar], law: Sequence[Scalar]) -> list[Scalar]:
        """The solution of `g Q = right`, `g e = 0`. Accurate when state 0 is among the likeliest."""
        right = list(right)
        for state in reversed(range(1, len(right))):
            for target, share in self.exits[state]:
                right[target] += right[state] * share
        g = [mpmath.mpf(0)]
        for state in range(1, len(right)):
            inflow = mpmath.fdot((g[source], rate) for source, rate in self.entries[state])
            g.append((inflow - right[state]) / self.pivots[state])
        total = mpmath.fsum(g)
        return [value - total * probability for value, probability in zip(g, law, strict=True)]

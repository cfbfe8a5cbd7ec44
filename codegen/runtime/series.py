"""The orbit's first four cumulants as series in sigma, at given values.

Let m[n, j] be the coefficient of sigma^j in the vector E[(x - kappa)^n; phase]. The balance equations give

    sum over a, b, c of C(n, b) m[n + a - b, j - b - c] M(a, b, c) = 0,

where M(a, b, c) sums jump^b times the coefficient of (x - kappa)^a sigma^c in the generator. So each m[n, j] takes one
solve with the generator at kappa, which leaves a multiple of the phase law open. The equation for [n, j + 1], summed
over the phases, fixes it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orbitq.codegen.runtime.elimination import Moves, Removal, log_weights, removals, stationary, total_of
from orbitq.codegen.runtime.numbers import Floats, Number

ORDERS = 6
"""Four terms of the fourth cumulant reach this power of sigma."""
WIDTH = 2 * ORDERS + 1


def left_solution(removed: list[Removal], source: Sequence[Number]) -> list[Number]:
    """The g with `g Q + source = 0` that is 0 at the root."""
    own = list(source)
    for phase, _, _, exits in removed:
        for target, share in exits.items():
            own[target] = own[target] + own[phase] * share
    found = [own[0] * 0] * len(own)
    for phase, total, entries, _ in reversed(removed):
        found[phase] = sum([found[other] * rate for other, rate in entries.items()], own[phase]) / total
    return found


class Expansion:
    """A row is a term of a move's rate: from, to, the jump, a, c, a coefficient and a multiple of it."""

    def __init__(self, rows: Sequence[tuple[int, int, int, int, int, int, int]]) -> None:
        self.rows, self.weights = rows, cache(self._weights)

    @cached_property
    def limit(self) -> Moves:
        return Moves([(s, t, jump, jump, k, times) for s, t, jump, a, c, k, times in self.rows if a == c == 0])

    @cached_property
    def entries(self) -> tuple[list[tuple[int, int, int]], NDArray[np.intp]]:
        """The kinds (a, c, jump), and the generator's entries: a kind's place at a phase, to, coefficient, multiple."""
        kinds: dict[tuple[int, int, int], int] = {}
        entries = []
        for source, target, jump, a, c, k, times in self.rows:
            for kind, to, multiple in (((a, c, jump), target, times), ((a, c, 0), source, -times)):
                entries.append((kinds.setdefault(kind, len(kinds)) * self.limit.size + source, to, k, multiple))
        return list(kinds), np.array(entries).T

    def _weights(self, n: int, j: int, is_summed: bool, dtype: Any) -> tuple[NDArray[np.intp], NDArray[Any]]:
        """The moments in the equation for [n, j], and their weights for each kind. The term in Q is left out."""
        kinds = self.entries[0]
        weights: dict[int, list[int]] = {0: [0] * len(kinds)}
        for k, (a, c, jump) in enumerate(kinds):
            for b in range(is_summed or a == c == 0, min(n, j - c) + 1):
                if n + a - b <= 2 * (j - b - c) and jump**b:
                    own = weights.setdefault((j - b - c) * WIDTH + n + a - b, [0] * len(kinds))
                    own[k] = math.comb(n, b) * jump**b
        return np.array(list(weights)), np.array(list(weights.values()), dtype).T

    def solver(self, values: NDArray[Any]) -> tuple[NDArray[Any], Callable[[NDArray[Any]], NDArray[Any]]]:
        """The phase law, and the function that gives the g with `g Q + source = 0` and `g e = 0`."""
        moves, rates = self.limit, values.tolist()
        root = int(log_weights(moves, [float(rate) for rate in rates]).argmax())
        removed = removals(moves, moves.each_rate(rates), root)
        law = np.array(stationary(removed, rates[0] * 0 + 1))

        def solve(source: NDArray[Any]) -> NDArray[Any]:
            found = np.array(left_solution(removed, list(source)))
            return found - np.multiply.outer(law, found.sum(axis=0))  # type: ignore[no-any-return]

        return law, solve

    def inverted(self, values: Floats) -> tuple[Floats, Floats]:
        """In doubles: the phase law, and the `solver`'s function as a matrix."""
        law, solve = self.solver(values)
        return law, solve(np.eye(len(law)))

    def moments_in_doubles(self, values: Floats, law: Floats, inverse: Floats) -> list[list[Number]]:
        return self.moments(values, law, inverse.dot)

    def moments(
        self, values: NDArray[Any], law: NDArray[Any], solve: Callable[[Any], NDArray[Any]]
    ) -> list[list[Number]]:
        """`moments[j][n]` is m[n, j] summed over the phases. `values` are the coefficients at kappa."""
        kinds, (places, targets, picks, multiples) = self.entries
        rates, size = values[picks] * multiples.astype(values.dtype), len(law)
        leaving = np.zeros(len(kinds) * size, values.dtype)
        np.add.at(leaving, places, rates)
        m = np.zeros(((ORDERS + 1) * WIDTH, size), values.dtype) + law * 0

        def combined(n: int, j: int, is_summed: bool) -> NDArray[Any]:
            used, weights = self.weights(n, j, is_summed, values.dtype)
            return weights.dot(m.take(used, axis=0)).ravel()  # type: ignore[no-any-return]

        def deviation(n: int, j: int) -> NDArray[Any]:
            source = np.zeros(size, values.dtype)
            np.add.at(source, targets, combined(n, j, False).take(places) * rates)
            return solve(source)

        # The law's derivative in x, and the drift's, are what m[2, 1] = R alone would give.
        m[WIDTH + 2] = law
        m[WIDTH + 1] = law_slope = deviation(1, 1)
        slope = combined(2, 2, True).dot(leaving) / 2
        m[WIDTH + 1 :], m[0] = law * 0, law
        for j in range(1, ORDERS + 1):
            for n in range(2 * j, max(2 * j - 9, 0), -1):
                m[j * WIDTH + n - 1] = deviation(n - 1, j)
                multiple = -combined(n, j + 1, True).dot(leaving) / (slope * n)
                m[j * WIDTH + n] += multiple * law
                m[j * WIDTH + n - 1] += multiple * law_slope
        return m.sum(axis=1).reshape(-1, WIDTH).tolist()  # type: ignore[no-any-return]


def cumulant_terms(moments: list[list[Number]], kappa: Number, sigma: Number) -> list[list[Number]]:
    """Four terms of each of the first four cumulants of the orbit."""
    found: dict[tuple[int, int], Number] = {(1, 0): kappa}
    for r in range(1, 5):
        for j in range(max(r - 1, 1), 5 + r // 2):
            lower = [
                found[k, own] * moments[j - own][r - k] * math.comb(r - 1, k - 1)
                for k in range(1, r)
                for own in range(max(k - 1, 1), j)
                if r - k <= 2 * (j - own)
            ]
            found[r, j] = moments[j][r] - total_of(lower)
    return [[found[r, r - 1 + k] * sigma ** (k - 1) for k in range(4)] for r in range(1, 5)]

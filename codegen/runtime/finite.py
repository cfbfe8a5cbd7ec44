"""The exact law and the measures of a chain with a finite orbit."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from orbitq.codegen.runtime.closed import Closed, each_point
from orbitq.codegen.runtime.numbers import Columns, Floats, Number, exp, in_decimals, some
from orbitq.codegen.runtime.process import LAW_ROW, Process


class FiniteChain:
    """`levels` has the orbit in each state. A row of `rewards` is an average, a state, a value and a multiple."""

    def __init__(
        self, process: Process, levels: Sequence[int], rewards: Sequence[tuple[int, int, int, int]], values: Closed
    ) -> None:
        self.process, self.levels, self.values = process, np.array(levels), values
        self.rewards: dict[int, list[tuple[int, int, int]]] = {}
        for average, state, k, times in rewards:
            self.rewards.setdefault(average, []).append((state, k, times))

    def pmf(self, levels: Floats, *point: float) -> Floats:
        law = self.process.in_doubles(point, 1, spread=False)[LAW_ROW:, 0]
        if np.isnan(law[0]):
            law = np.array(self.process.exactly(*point).law, float)
        mass: Floats = np.append(np.bincount(self.levels, law), 0.0)
        return mass.take(np.minimum(levels, len(mass) - 1).astype(int))

    def _average(self, average: int, law: Number, values: Number) -> Number:
        terms = (law[state] * (values[k] * times) for state, k, times in self.rewards.get(average, ()))
        return sum(terms, law[0] * 0)

    def measure(self, formula: Closed, used: Sequence[int]) -> Callable[[Columns, int], Floats]:
        """`formula` takes the averages that are `used`, and then the parameters."""

        def exact(*point: Number) -> tuple[Number, ...]:
            law, values = self.process.exactly(*point).law, self.values.exactly(*point)
            return formula.exactly(*(self._average(average, law, values) for average in used), *point)

        def in_doubles(columns: Columns, found: Floats) -> None:
            size = found.shape[1]
            law, values = (
                self.process.in_doubles(columns, size, spread=False)[LAW_ROW:],
                np.empty((self.values.count, size)),
            )
            self.values.in_doubles(columns, values)
            values[~(values >= 0)] = np.nan  # terms of both signs could cancel
            if size == 1:
                law, values = law[:, 0], values[:, 0]
            formula.in_doubles([*(self._average(average, law, values) for average in used), *columns], found)

        def compute(columns: Columns, size: int) -> Floats:
            self.process.rates.domain.check(*columns)
            found = np.empty((1, size))
            for start in range(0, size, self.process.block):
                piece = slice(start, start + self.process.block)
                in_doubles(some(columns, piece), found[:, piece])
            doubt = np.flatnonzero(np.isnan(found[0]))
            if len(doubt):
                found[:, doubt] = each_point(partial(in_decimals, exact), some(columns, doubt), len(doubt))
            return found[0]  # type: ignore[no-any-return]

        return compute


def loss_of(odds: Sequence[Number]) -> Number:
    """The blocking probability of GI/M/N/0. With r_j = E exp(-j mu A), `odds[j - 1]` is (1 - r_j) / r_j.

    The binomial moments of the number that an arrival finds busy balance as
    `B_j = r_j (B_j + B_(j-1) - C(N, j-1) B_N)`. Solved from j = N down to `B_0 = 1`, this gives
    Palm's formula for `B_N`, and Erlang's for Poisson arrivals.
    """
    servers, ratio, choices = len(odds), 1, 1
    for j in range(servers, 0, -1):
        choices = choices * j // (servers - j + 1)
        ratio = ratio * odds[j - 1] + choices
    return 1 / ratio


def loss_bound(offered: Closed, servers: int, is_regular: bool) -> Callable[[Columns, int], Floats]:
    """For arrivals at regular intervals, or else for Poisson ones."""

    def exact(*point: Number) -> list[Number]:
        ratios = [j / offered.exactly(*point)[0] for j in range(1, servers + 1)]
        return [loss_of([exp(ratio) - 1 for ratio in ratios] if is_regular else ratios)]

    def compute(columns: Columns, size: int) -> Floats:
        load, found = offered.first(columns, size), np.full(size, math.nan)
        if servers <= 500:
            with np.errstate(all="ignore"):
                ratios = [j / load for j in range(1, servers + 1)]
                found = loss_of([np.expm1(ratio) for ratio in ratios] if is_regular else ratios)
        doubt = np.flatnonzero(~(found > 1e-200))
        if len(doubt):
            found[doubt] = each_point(partial(in_decimals, exact), some(columns, doubt), len(doubt))[0]
        return found

    return compute

"""The matrix A(z) of the phases in which a timer advances, with its pauses cut out, in numbers at a large orbit."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TypeAlias

import mpmath

from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.clocked import Aged, Clocked
from orbitq.numerics.references.flows import State

Weights: TypeAlias = dict[Aged, Real]
_DIGITS, _APART = 120, "1e-18"
"""Eigenvalues that coincide are set apart by about this much."""


class Pauses:
    """The orbit is held at `level`, and a jump by k has the weight `z^k`. `transform` takes a clock and an argument."""

    def __init__(self, clocked: Clocked, level: int, z: Real, transform: Callable[[str, Real], Real]) -> None:
        self._clocked, self._level, self._z, self._transform = clocked, level, z, transform

    def row(self, phase: State) -> dict[State, Real]:
        """The row of A, by phase."""
        state = self._clocked.at_level(phase, self._level)
        (clock,) = self._clocked.advancing(state)
        with mpmath.workdps(_DIGITS):
            found = self._row(clock, Aged(state, frozenset([clock])))
        return {self._clocked.phase(aged.state): rate for aged, rate in found.items() if clock in aged.timers}

    def _jumps(self, source: Aged, *, ends: bool) -> Iterator[tuple[Aged, Real, float]]:
        """Each target with its weight, and its plain rate."""
        for (state, timers), rate, ended in self._clocked.jumps(source):
            if bool(ended) == ends:
                held = self._clocked.at_level(self._clocked.phase(state), self._level)
                yield Aged(held, timers), rate * self._z ** (state[self._clocked.axis] - self._level), rate

    def _row(self, clock: str, source: Aged) -> Weights:
        row: Weights = defaultdict(int)
        for target, weight, rate in self._jumps(source, ends=False):
            row[source] -= rate
            for end, share in self._resumed(clock, target).items():
                row[end] += weight * share
        return row

    def _resumed(self, clock: str, start: Aged) -> Weights:
        """Where the process is when the clock's timer next advances, or is dropped."""

        def is_paused(aged: Aged) -> bool:
            return clock in aged.timers and clock not in self._clocked.advancing(aged.state)

        if not is_paused(start):
            return {start: mpmath.mpf(1)}
        inside, rows, step = _closure(start, self._step, is_paused)
        return _spread((mpmath.eye(len(inside)) - step) ** -1, rows, is_paused)

    def _step(self, source: Aged) -> Weights:
        """One exponential move, or the whole of the timer that starts here."""
        if not (advancing := self._clocked.advancing(source.state)):
            jumps = list(self._jumps(source, ends=False))
            return _summed((target, weight / sum(rate for *_, rate in jumps)) for target, weight, _ in jumps)
        (clock,) = advancing

        def lasts(aged: Aged) -> bool:
            return clock in aged.timers

        inside, rows, matrix = _closure(self._clocked.begun(source), lambda aged: self._row(clock, aged), lasts)
        matrix -= mpmath.diag([k * mpmath.mpf(_APART) for k in range(1, len(inside) + 1)])
        values, vectors = mpmath.eig(-matrix)
        ended = vectors * mpmath.diag([self._transform(clock, value) for value in values]) * vectors**-1
        ends = [_summed((to, weight) for to, weight, _ in self._jumps(aged, ends=True)) for aged in inside]
        dropped = _spread((ended - mpmath.eye(len(inside))) * matrix**-1, rows, lasts)
        return _summed(iter([*_spread(ended, ends, lasts).items(), *dropped.items()]))


def _summed(pairs: Iterator[tuple[Aged, Real]]) -> Weights:
    found: Weights = defaultdict(int)
    for aged, weight in pairs:
        found[aged] += weight
    return found


def _closure(
    start: Aged, row_of: Callable[[Aged], Weights], stays: Callable[[Aged], bool]
) -> tuple[list[Aged], list[Weights], mpmath.matrix]:
    """The states that are reached while `stays` holds, their rows, and the matrix among them."""
    inside, rows = [start], []
    for aged in inside:
        rows.append(row_of(aged))
        inside += [other for other in rows[-1] if stays(other) and other not in inside]
    return inside, rows, mpmath.matrix([[row.get(aged, 0) for aged in inside] for row in rows])


def _spread(shares: mpmath.matrix, rows: list[Weights], stays: Callable[[Aged], bool]) -> Weights:
    """The first row of `shares`, times the parts of the rows that lead outside."""
    return _summed((to, shares[0, k] * own) for k, row in enumerate(rows) for to, own in row.items() if not stays(to))

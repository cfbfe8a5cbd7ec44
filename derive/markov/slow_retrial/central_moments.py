"""The slow-retrial limit to any order: the moments of x - kappa, phase by phase, as series in sigma.

Let `m[n, j]` be the coefficient of `sigma^j` in the vector `E[(x - kappa)^n; phase]`, which is zero
for n > 2 j. Summing the balance equations against `(x - kappa)^n` gives

    sum over a, b, c of C(n, b) m[n + a - b, j - b - c] M(a, b, c) = 0,

where M(a, b, c) sums `k^b` times the coefficient of `(x - kappa)^a sigma^c` in M_k, and M(0, 0, 0) is
Q(kappa). Every other term has a lower weight 2 j - n. So each m[n, j] takes one solve with Q(kappa),
which leaves a multiple of R open; the equation for [n, j + 1], summed over the phases, fixes it.
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import comb

from orbitq.derive.algebra.elimination import Arc, PhaseProcess, Vector, gather
from orbitq.derive.algebra.kinds import Number
from orbitq.language.errors import DegenerateError
from orbitq.language.expressions.tree import Node

Coefficient = Callable[[Node, int, int], Number]
"""`coefficient(rate, a, c)` is that of `(x - kappa)^a sigma^c` in an arc's rate, or None for zero."""


class CentralMoments:
    """`recurrent` are the phases that last in the limit. The arithmetic is that of `coefficient`."""

    def __init__(self, arcs: Sequence[Arc], recurrent: set[int], coefficient: Coefficient) -> None:
        self.arcs, self.coefficient = arcs, cache(coefficient)
        self.matrix, self.vector, self.deviation = cache(self._matrix), cache(self._vector), cache(self._deviation)
        rank = {arc.source: 0 if arc.source in recurrent else 1 for arc in arcs}
        limit = [arc._replace(rate=rate) for arc in arcs if (rate := self.coefficient(arc.rate, 0, 0)) is not None]
        self.process = PhaseProcess(limit, rank)
        self.zero = self.process.one * 0
        self.law = {phase: weight / self.process.normaliser for phase, weight in self.process.weights.items()}
        law_slope = self._solve(self._times(self.law, 1, 0, 0))
        self.slope = self._sum(self._times(law_slope, 0, 1, 0)) + self._sum(self._times(self.law, 1, 1, 0))
        if self.slope == 0:
            raise DegenerateError(cause="the drift has no slope, so the orbit does not settle near a fixed point")

    def _matrix(self, a: int, b: int, c: int) -> dict[tuple[int, int], Number]:
        entries = []
        for source, target, jump, rate in self.arcs:
            counts = jump != 0 if b else source != target
            if counts and (value := self.coefficient(rate, a, c)) is not None:
                entries.append(((source, target), value * jump**b))
                if b == 0:
                    entries.append(((source, source), -value))
        return gather(entries)

    def _times(self, vector: Vector, a: int, b: int, c: int, factor: int = 1) -> Vector:
        matrix = self.matrix(a, b, c)
        return gather((q, vector[p] * value * factor) for (p, q), value in matrix.items() if p in vector)

    def _sum(self, vector: Vector) -> Number:
        return sum(vector.values(), self.zero)

    def _solve(self, source: Vector) -> Vector:
        """The g with `g Q + source = 0` and `g e = 0`."""
        g = self.process.solve({phase: -value for phase, value in source.items()})
        mass = self._sum(g)
        return gather(((phase, -mass * share) for phase, share in self.law.items()), g)

    def _terms(self, n: int, j: int, first: int, vector: Callable[[int, int], Vector]) -> Vector:
        """The equation for [n, j] with b from `first` on, and without its term in Q(kappa)."""
        found: Vector = {}
        for b in range(first, min(n, j) + 1):
            for c in range(j - b + 1):
                for a in range(1 if b == c == 0 else 0, 2 * (j - b - c) - n + b + 1):
                    if self.matrix(a, b, c):
                        gather(self._times(vector(n + a - b, j - b - c), a, b, c, comb(n, b)).items(), found)
        return found

    def _deviation(self, n: int, j: int) -> Vector:
        return self._solve(self._terms(n, j, 0, self.vector))

    def _vector(self, n: int, j: int) -> Vector:
        """`m[n, j]`."""
        if n > 2 * j or j == 0:
            return {} if n else self.law
        if n == 0:
            return self.deviation(0, j)

        def without_multiple(other: int, order: int) -> Vector:
            if (other, order) == (n - 1, j):  # its own multiple of R has no drift, since a(kappa) = 0
                return self._solve(self._terms(other, order, 0, without_multiple))
            return self.deviation(n, j) if (other, order) == (n, j) else self.vector(other, order)

        multiple = -self._sum(self._terms(n, j + 1, 1, without_multiple)) / (self.slope * n)
        return gather(((phase, multiple * share) for phase, share in self.law.items()), dict(self.deviation(n, j)))

    def cumulant(self, r: int, j: int) -> Number:
        """The coefficient of `sigma^j` in the r-th cumulant of x - kappa."""
        products = (
            self.cumulant(k, own) * self._sum(self.vector(r - k, j - own)) * comb(r - 1, k - 1)
            for k in range(1, r)
            for own in range(max(k - 1, 1), j)
        )
        return self._sum(self.vector(r, j)) - sum(products, self.zero)

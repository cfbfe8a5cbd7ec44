"""The phase law, drift and diffusion of a phase process, by removing phases one at a time.

The rates may be rational functions, series or balls: anything with `+ - * /`.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from heapq import heapify, heappop, heappush
from operator import add
from typing import NamedTuple, TypeAlias, TypeVar

from orbitq.derive.algebra.kinds import Number
from orbitq.derive.algebra.series import Exponent
from orbitq.language.errors import OverBudgetError

MAX_STEPS = 400_000
Key = TypeVar("Key")
Vector: TypeAlias = dict[int, Number]
"""A value for each phase. Zeros may be left out."""


class Arc(NamedTuple):
    """An entry of the matrix M_jump."""

    source: int
    target: int
    jump: int
    rate: Number


class _Removal(NamedTuple):
    phase: int
    pivot: Number
    entries: Vector
    exits: Vector


def total(terms: Iterable[Number]) -> Number:
    """The sum of one or more terms, in any arithmetic."""
    return reduce(add, terms)


def gather(pairs: Iterable[tuple[Key, Number]], sums: dict[Key, Number] | None = None) -> dict[Key, Number]:
    """Add up the values of each key, in `sums` if that is given."""
    sums = {} if sums is None else sums
    for key, value in pairs:
        sums[key] = sums[key] + value if key in sums else value
    return sums


class PhaseProcess:
    """An irreducible process with generator `Q = sum M_k`. Phases of higher `rank` are removed first."""

    def __init__(self, arcs: Sequence[Arc], rank: Mapping[int, Exponent] | None = None) -> None:
        self.arcs = arcs
        self.phases = sorted({arc.source for arc in arcs})
        self.rank = rank or dict.fromkeys(self.phases, 0)
        self.rates = gather(((arc.source, arc.target), arc.rate) for arc in arcs if arc.source != arc.target)
        self.one = arcs[0].rate / arcs[0].rate
        self.steps = 0

    def kept(self, value: Number, phase: int | None = None) -> Number:
        """A value that will be used again: an entry of a solution, if `phase` is given. A subclass may name it."""
        return value

    @cached_property
    def _removals(self) -> list[_Removal]:
        """Remove next the phase that makes the fewest new arcs, and reroute the moves into it."""
        out: dict[int, Vector] = {phase: {} for phase in self.phases}
        into: dict[int, set[int]] = {phase: set() for phase in self.phases}
        for (source, target), rate in self.rates.items():
            out[source][target] = rate
            into[target].add(source)

        def urgency(phase: int) -> tuple[Exponent, int, int]:
            return -self.rank[phase], len(out[phase]) * len(into[phase]), -phase

        queue = list(map(urgency, self.phases))
        heapify(queue)
        removals = []
        while len(out) > 1:
            key = heappop(queue)
            phase = -key[2]
            if phase not in out or key != urgency(phase):
                continue
            self.steps += key[1]
            if self.steps > MAX_STEPS:
                raise OverBudgetError
            pivot = self.kept(total(out[phase].values()))
            exits = {target: rate / pivot for target, rate in out.pop(phase).items()}
            entries = {source: out[source].pop(phase) for source in sorted(into.pop(phase))}
            for target, share in exits.items():
                into[target].discard(phase)
                for source in entries.keys() - {target}:
                    row, flow = out[source], entries[source] * share
                    row[target] = self.kept(row[target] + flow if target in row else flow)
                    into[target].add(source)
            for neighbour in entries.keys() | exits.keys():
                heappush(queue, urgency(neighbour))
            removals.append(_Removal(phase, pivot, entries, exits))
        return removals

    @cached_property
    def weights(self) -> Vector:
        """A solution of `W Q = 0`. Transient phases, which must rank highest, are left out."""
        (last,) = set(self.phases) - {removal.phase for removal in self._removals}
        return self._back_substituted({last: self.one}, {})

    def _back_substituted(self, g: Vector, right: Vector) -> Vector:
        """Put the phases back, the last removed first, each by its own equation of `g Q = right`."""
        for phase, pivot, entries, _ in reversed(self._removals):
            terms = [g[source] * rate for source, rate in entries.items() if source in g]
            if phase in right:
                terms.append(-right[phase])
            if terms:
                g[phase] = self.kept(total(terms) / pivot, phase)
        return g

    @cached_property
    def normaliser(self) -> Number:
        """`W e`, so that the phase law is `R = W / (W e)`."""
        return total(self.weights.values())

    def solve(self, right: Mapping[int, Number]) -> Vector:
        """The solution of `g Q = right` that is zero at the last phase, whose own equation is left out."""
        pending = dict(right)
        for phase, _, _, exits in self._removals:
            if phase in pending:
                pending[phase] = self.kept(pending[phase])
                gather(((target, pending[phase] * share) for target, share in exits.items()), pending)
        return self._back_substituted({}, pending)

    def jump_rates(self, power: int) -> Vector:
        """The vector `(sum k^power M_k) e`, without its zeros."""
        return gather((arc.source, arc.rate * arc.jump**power) for arc in self.arcs if arc.jump)

    def _weighted(self, vector: Mapping[int, Number]) -> Number:
        return total(self.weights[phase] * value for phase, value in vector.items() if phase in self.weights)

    @cached_property
    def drift(self) -> Number:
        """`a = R (sum k M_k) e`."""
        return self._weighted(self.jump_rates(1)) / self.normaliser

    @cached_property
    def diffusion(self) -> Number:
        """`b = R (sum k^2 M_k) e + 2 g D e`, where `D = sum k M_k`, `g Q = a R - R D` and `g e = 0`.

        Since `R (D e - a e) = 0`, any solution g will do in `g (D e - a e)`, and removing a phase
        from both sides of that product splits off one term of it. The part of each side that is
        a multiple of `a` is carried apart, which keeps the intermediate formulas small.
        """
        flows = gather((a.target, self.weights[a.source] * a.rate * a.jump) for a in self.arcs if a.jump)
        rows = flows, dict(self.weights)
        columns = self.jump_rates(1), dict.fromkeys(self.phases, self.one)
        by_power_of_a: list[list[Number]] = [[self._weighted(self.jump_rates(2))], [], []]
        for phase, pivot, entries, exits in self._removals:
            left = {n: row.pop(phase) for n, row in enumerate(rows) if phase in row}
            right = {n: column.pop(phase) / pivot for n, column in enumerate(columns) if phase in column}
            for n, value in left.items():
                gather(((target, value * share) for target, share in exits.items()), rows[n])
            for m, value in right.items():
                gather(((source, rate * value) for source, rate in entries.items()), columns[m])
                for n in left:
                    by_power_of_a[m + n].append(left[n] * value * 2)
        factors = self.one, -self.drift, self.drift**2
        parts = zip(by_power_of_a, factors, strict=True)
        return total(total(terms) * factor for terms, factor in parts if terms) / self.normaliser

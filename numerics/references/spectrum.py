"""The points at which a large orbit's limits read a clock's transform.

While a timer advances, the phase moves by a matrix A, in which pauses take no time and a dropped timer is lost mass.
The timer ends with the flow `transform(-A)`, which depends on the transform near the eigenvalues of -A only.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import cache
from typing import TypeAlias

import mpmath

from orbitq.language.chains.chain import Chain
from orbitq.language.errors import DegenerateError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.model import Model
from orbitq.numerics.references.expansion import is_of_clock, stage_variable

Rows: TypeAlias = dict[int, dict[int, Real]]


def moves_under_way(model: Model, key: str, chain: Chain, values: Mapping[str, Real]) -> Rows:
    """The matrix A, from an expansion in which the clock has several stages: stage 1 marks a timer that has begun."""
    position, rate_of = chain.variables.index(stage_variable(model, key)), cache(lambda rate: precise(rate, values))
    rows: Rows = {phase: defaultdict(int) for phase in chain.far_phases if chain.phases[phase][position] == 1}
    advancing = set()
    for move in (move for move in chain.far_moves if move.source in rows):
        if is_of_clock(model, key, move.transition):
            advancing.add(move.source)
        elif move.target != move.source:
            rows[move.source][move.source] -= rate_of(move.rate)
            if move.target in rows:
                rows[move.source][move.target] += rate_of(move.rate)
    for paused in sorted(rows.keys() - advancing, reverse=True):
        exits = rows.pop(paused)
        if not (leaving := -exits.pop(paused, 0)):
            raise DegenerateError
        for row in (row for row in rows.values() if paused in row):
            share = row.pop(paused) / leaving
            for target, rate in exits.items():
                row[target] += share * rate
    return rows


def spectrum(rows: Rows, rounded: Callable[[Real], Real]) -> Counter[Real]:
    """The eigenvalues of -A, each with the most times that it is met along a path, which bounds its Jordan blocks."""
    reached = {phase: _reached(rows, phase) for phase in rows}
    classes = {phase: tuple(sorted(p for p in reached[phase] if phase in reached[p])) for phase in rows}

    @cache
    def eigenvalues(block: tuple[tuple[Real, ...], ...]) -> Counter[Real]:
        found = block[0] if len(block) == 1 else mpmath.eig(mpmath.matrix(block), right=False)
        return Counter(map(rounded, found))

    @cache
    def onward(members: tuple[int, ...]) -> Counter[Real]:
        later = Counter[Real]()
        for other in {classes[target] for phase in members for target in rows[phase]} - {members}:
            later |= onward(other)
        return later + eigenvalues(tuple(tuple(-rows[a].get(b, 0) for b in members) for a in members))

    points = Counter[Real]()
    for members in set(classes.values()):
        points |= onward(members)
    return points


def _reached(rows: Rows, start: int) -> set[int]:
    found, waiting = {start}, [start]
    for phase in waiting:
        waiting += rows[phase].keys() - found
        found.update(rows[phase])
    return found

"""The balance equations in the partial generating functions `G_p(z) = sum_i z^i P(i, p)`."""

from collections.abc import Iterator
from math import factorial
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.field import Field
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.linear import Row
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.exact.balance import banded_moves
from orbitq.language.errors import NoClosedFormError
from orbitq.language.expressions.bands import Band

_MOST_LEVELS = 12
_HIGHEST_POWER = 6


class Derivative(NamedTuple):
    """The unknown `G_phase` differentiated `order` times."""

    phase: int
    order: int


class Boundary(NamedTuple):
    """The unknown `P(level, phase)`, which a guard on the orbit leaves behind."""

    phase: int
    level: int
    boundary: bool = True


class Term(NamedTuple):
    """`factor * z^power * unknown`, in the equation of `phase`. Each equation's terms sum to zero."""

    phase: int
    unknown: Derivative | Boundary
    power: int
    factor: Formula


def transformed_equations(symbolic: SymbolicChain) -> list[Term]:
    terms = []
    for move, rate in banded_moves(symbolic):
        if move.source == move.target and not move.jump:
            continue
        band = Band(move.first, move.last, rate)
        if len(_listed(band)) > _MOST_LEVELS:
            raise symbolic.declined(f"a guard on the orbit leaves more than {_MOST_LEVELS} unknown probabilities")
        if move.last is None and not rate.is_polynomial(symbolic.orbit):
            raise symbolic.declined("a rate is not a polynomial in the orbit")
        for unknown, power, factor in flow(symbolic.orbit, move.source, band):
            terms.append(Term(move.source, unknown, power, -factor))
            terms.append(Term(move.target, unknown, power + move.jump, factor))
    return terms


def bounded_phases(symbolic: SymbolicChain) -> Iterator[Term]:
    """Further equations, numbered after the phases: a phase that is left at a few levels only has no others."""
    count = len(symbolic.chain.phases)
    for phase in range(count):
        ends = [m.last for m in symbolic.chain.moves if m.source == phase and (m.jump or m.target != phase)]
        if ends and None not in ends and (last := max(end or 0 for end in ends)) < _MOST_LEVELS:
            yield Term(count + phase, Derivative(phase, 0), 0, -sympy.S.One)
            yield from (Term(count + phase, Boundary(phase, level), level, sympy.S.One) for level in range(last + 1))


def mean_over(field: Field, i: Symbol, phase: int, band: Band[Formula]) -> Row:
    """The sum of `value(i) P(i, phase)` over a band. Here `Derivative` is a Taylor coefficient at z = 1."""
    if len(_listed(band)) > _MOST_LEVELS:
        raise NoClosedFormError(cause=f"it needs the probabilities of more than {_MOST_LEVELS} levels")
    if band.last is None and not (band.value.is_polynomial(i) and sympy.degree(band.value, i) <= _HIGHEST_POWER):
        raise NoClosedFormError(
            cause=f"it averages what is no polynomial in the orbit, of degree {_HIGHEST_POWER} at most"
        )
    form: Row = {}
    for unknown, _, factor in flow(i, phase, band):
        if factor.has(sympy.zoo, sympy.nan):
            raise NoClosedFormError(cause="it is undefined in some states")
        form[unknown] = field(factor) * (factorial(unknown.order) if isinstance(unknown, Derivative) else 1)
    return form


def _listed(band: Band[Formula]) -> range:
    """The levels that are taken one by one: those of the band, or those below a band that has no end."""
    return range(band.first) if band.last is None else range(band.first, band.last + 1)


def flow(i: Symbol, phase: int, band: Band[Formula]) -> Iterator[tuple[Derivative | Boundary, int, Formula]]:
    """`sum of rate(i) z^i P(i, phase)` over a band. A falling power of i is `z^n` times the n-th derivative."""
    _, last, rate = band

    def at(level: int) -> Formula:
        return rate.xreplace({i: sympy.Integer(level)})

    if last is None:
        for order in range(sympy.degree(rate, i) + 1 if rate.has(i) else 1):
            differences = ((-1) ** (order - k) * sympy.binomial(order, k) * at(k) for k in range(order + 1))
            if (factor := sympy.expand(sympy.Add(*differences) / sympy.factorial(order))) != 0:
                yield Derivative(phase, order), order, factor
    for level in _listed(band):
        if at(level) != 0:
            yield Boundary(phase, level), level, -at(level) if last is None else at(level)

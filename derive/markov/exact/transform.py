"""The balance equations in the partial generating functions `G_p(z) = sum_i z^i P(i, p)`."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.exact.balance import banded_moves
from orbitq.language.chains.chain import Move

_MOST_LEVELS = 12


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
        for unknown, power, factor in _flow(symbolic, move, rate):
            terms.append(Term(move.source, unknown, power, -factor))
            terms.append(Term(move.target, unknown, power + move.jump, factor))
    return terms


def _flow(symbolic: SymbolicChain, move: Move, rate: Formula) -> Iterator[tuple[Derivative | Boundary, int, Formula]]:
    """`sum of rate(i) z^i P(i, phase)` over a band. A falling power of i is `z^n` times the n-th derivative."""
    i, phase, last = symbolic.orbit, move.source, move.last

    def at(level: int) -> Formula:
        return rate.xreplace({i: sympy.Integer(level)})

    listed = range(move.first) if last is None else range(move.first, last + 1)
    if len(listed) > _MOST_LEVELS:
        raise symbolic.declined(f"a guard on the orbit leaves more than {_MOST_LEVELS} unknown probabilities")
    if last is None:
        if not rate.is_polynomial(i):
            raise symbolic.declined("a rate is not a polynomial in the orbit")
        for order in range(sympy.degree(rate, i) + 1 if rate.has(i) else 1):
            differences = ((-1) ** (order - k) * sympy.binomial(order, k) * at(k) for k in range(order + 1))
            if (factor := sympy.expand(sympy.Add(*differences) / sympy.factorial(order))) != 0:
                yield Derivative(phase, order), order, factor
    for level in listed:
        if at(level) != 0:
            yield Boundary(phase, level), level, -at(level) if last is None else at(level)

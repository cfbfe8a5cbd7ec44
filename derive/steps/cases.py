"""A `Case` is a phase, or a region of phases that share one equation. A `Line` is one equation of a derivation."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import sympy

from orbitq.derive.algebra.convert import Holds
from orbitq.derive.algebra.elimination import Arc, gather
from orbitq.derive.algebra.kinds import Condition, Equation, Formula, Symbols
from orbitq.derive.algebra.tidy import length
from orbitq.language.chains.moves import Phase

Index: TypeAlias = tuple[Formula, ...]
"""A phase, whose entries may be formulas in the phase's variables and the sizes."""


class Flow(NamedTuple):
    """A move between two phases, whose rate is taken at the orbit before the move."""

    source: Index
    target: Index
    jump: int
    rate: Formula


class Case(NamedTuple):
    phase: Index
    where: Condition
    out: list[Flow]
    into: list[Flow]
    free: Symbols = ()
    """The variables that range over the region."""


class Line(NamedTuple):
    """An equation of the step `step`. With a `phase`, it is that phase's own, `where` this condition holds."""

    step: str
    equation: Equation
    where: Condition = sympy.true
    phase: Index | None = None


class sum_over(sympy.Function):  # type: ignore[misc]
    """`sum_over(term, condition)` adds the term over the phases that meet the condition."""


def cases_of(arcs: Sequence[Arc], phases: Sequence[Phase]) -> list[Case]:
    """One for each phase that the arcs leave."""
    indices = [tuple(map(sympy.Integer, phase)) for phase in phases]
    cases = {p: Case(indices[p], sympy.true, [], []) for p in sorted({arc.source for arc in arcs})}
    for source, target, jump, rate in arcs:
        flow = Flow(indices[source], indices[target], jump, rate)
        cases[source].out.append(flow)
        cases[target].into.append(flow)
    return list(cases.values())


def summed(terms: Iterable[Formula]) -> Formula:
    """In whichever form is shortest, as `lambda` is for `q * lambda + (1 - q) * lambda`."""
    total = sympy.Add(*terms)
    expanded = sympy.expand_mul(total)
    return min(sympy.factor_terms(total), total, sympy.factor_terms(expanded), expanded, key=length)


def linear(terms: Iterable[tuple[Formula, Formula]]) -> Formula:
    """The sum of unknowns times coefficients, with one term for each unknown."""
    shared = gather((unknown, [coefficient]) for unknown, coefficient in terms)
    return sympy.Add(*(_signed(summed(coefficients), unknown) for unknown, coefficients in shared.items()))


def _signed(coefficient: Formula, unknown: Formula) -> Formula:
    """A minus comes out of each bracket that has no positive term."""
    factors = list(sympy.Mul.make_args(coefficient))
    for k, factor in enumerate(factors):
        if factor.is_Add and all(term.could_extract_minus_sign() for term in factor.args):
            factors[k], unknown = -factor, -unknown
    return sympy.Mul(unknown, *factors)


def over_cases(cases: Sequence[Case], weight: Callable[[Case], Formula], unknown: Callable[..., Formula]) -> Formula:
    """The sum over all phases of a weight times an unknown."""
    shared: dict[Formula, list[Formula]] = {}
    for case in cases:
        if not case.free:
            gather([(weight(case), [unknown(*case.phase) * Holds(case.where)])], shared)
        else:
            outside, inside = weight(case).as_independent(*case.free, as_Add=False)
            gather([(outside, [sum_over(inside * unknown(*case.phase), case.where)])], shared)
    return sympy.Add(*(_signed(factor, sympy.Add(*terms)) for factor, terms in shared.items()))


def equal(left: Formula, right: Formula) -> Equation:
    return sympy.Eq(left, right, evaluate=False)

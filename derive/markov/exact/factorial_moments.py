"""Exact factorial moments of the orbit, from the balance equations expanded at z = 1.

The coefficients of `(z - 1)^n` give linear equations in the Taylor coefficients of the partial
generating functions. Those of higher order are eliminated first. Where the equations close, nothing
is left over; otherwise a moment comes out in the fewest phase probabilities.
"""

from collections.abc import Hashable
from math import factorial, perm

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import WORK, Field, Ratio
from orbitq.derive.algebra.kinds import Symbol
from orbitq.derive.algebra.linear import ONE, Echelon, Row
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.exact.transform import Boundary, Derivative, Term, transformed_equations
from orbitq.derive.results import Moments
from orbitq.language.chains.chain import Chain
from orbitq.language.errors import DegenerateError, NoClosedFormError, OverBudgetError, Reason

MOST_PHASES = 60


def factorial_moments(symbolic: SymbolicChain, order: int, budget: int = WORK // 5) -> Moments:
    symbolic.require_unbounded()
    chain = symbolic.chain
    if len(chain.phases) > MOST_PHASES:
        raise OverBudgetError
    terms = transformed_equations(symbolic)
    named = unknown_probabilities(symbolic, terms)
    symbols: dict[Hashable, Symbol] = dict(named.items())
    field = Field([term.factor for term in terms], budget)
    tidy = Tidy(field, symbolic.domain)
    rows: list[Row] = []
    formulas, reasons = [sympy.S.One], dict[str, str]()
    try:
        for n in range(1, max(order, 2) + 1):
            rows.append(_moment(terms, field, len(chain.phases), n, symbols))
            formulas.append(sympy.Add(*(tidy(value, symbols.get(key, 1)) for key, value in rows[-1].items())))
    except (DegenerateError, NoClosedFormError) as error:
        reasons = dict.fromkeys(("orbit_mean", "orbit_variance", "factorial"), Reason.of(error))
    formulas += [None] * (max(order, 2) + 1 - len(formulas))
    _, mean, second = formulas[:3]
    variance = None if second is None else second + mean - mean**2
    if second is not None and all(row.keys() <= {ONE} for row in rows[:2]) and length(variance) < 2000:
        field.renew()
        m1, m2 = (row.get(ONE, field.zero) for row in rows[:2])
        variance = tidy(m2 + m1 - m1**2)
    used = set().union(*(formula.free_symbols for formula in formulas if formula is not None))
    unknowns = {symbol: _event(chain, key) for key, symbol in named.items() if symbol in used}
    return Moments(mean, variance, formulas[: order + 1], unknowns=unknowns, reasons=reasons)


def unknown_probabilities(symbolic: SymbolicChain, terms: list[Term]) -> dict[Derivative | Boundary, Symbol]:
    """A symbol for the probability of each phase, and of each single state that the terms hold."""
    phases = symbolic.chain.phases
    labels: dict[Derivative | Boundary, str] = {
        Derivative(p, 0): f"P_{_joined(phase)}" for p, phase in enumerate(phases)
    }
    for key in sorted({term.unknown for term in terms if isinstance(term.unknown, Boundary)}):
        labels[key] = f"P{key.level}_{_joined(phases[key.phase])}"
    return {key: fresh_symbol(symbolic.model, label) for key, label in labels.items()}


def _event(chain: Chain, key: Derivative | Boundary) -> str:
    """The probability of a phase or a state, as a measure."""
    description = chain.describe(key.phase, key.level if isinstance(key, Boundary) else None)
    return f"P({description.replace(', ', ' and ').replace('=', '==')})"


def _joined(phase: tuple[int, ...]) -> str:
    return "_".join(str(value).replace("-", "m") for value in phase)


def _moment(terms: list[Term], field: Field, phases: int, n: int, allowed: dict[Hashable, Symbol]) -> Row:
    """More equations are added until no unknown of positive order is left in the moment."""
    for top in range(n + 1, n + 4):
        echelon = solved_at_one(terms, field, phases, top)
        found = echelon.reduce({Derivative(p, n): field.integer(factorial(n)) for p in range(phases)})
        if found.keys() <= {ONE, *allowed}:
            return found
    raise NoClosedFormError(cause="the equations for the moments do not close")


def solved_at_one(terms: list[Term], field: Field, phases: int, top: int) -> Echelon[Ratio]:
    """The normalisation and the equations of `(z - 1)^n` up to `top`, each unknown in those of lower order."""
    field.renew()
    rows: list[Row] = [{ONE: -field.one, **{Derivative(p, 0): field.one for p in range(phases)}}]
    rows += [row for n in range(top + 1) for row in equations_at_one(terms, field, n)]
    highest = max(key.order for row in rows for key in row if isinstance(key, Derivative))
    groups: list[list[Hashable]] = [[Derivative(p, k) for p in range(phases)] for k in range(highest, -1, -1)]
    boundary = sorted({term.unknown for term in terms if isinstance(term.unknown, Boundary)})
    field.renew()
    echelon = Echelon(rows, [*groups[:-1], boundary, groups[-1]])
    if echelon.contradictory:
        raise DegenerateError(cause="no law with finite moments solves the balance equations")
    return echelon


def equations_at_one(terms: list[Term], field: Field, n: int) -> list[Row]:
    """The coefficient of `(z - 1)^n` in each phase's equation. `Derivative(p, k)` is G_p's k-th Taylor coefficient."""
    rows: dict[int, Row] = {}
    for phase, unknown, power, factor in terms:
        row = rows.setdefault(phase, {})
        if isinstance(unknown, Boundary):
            gather([(unknown, field(factor) * int(sympy.binomial(power, n)))], row)
            continue
        for k in range(n + 1):
            ways = int(sympy.binomial(power, n - k)) * perm(k + unknown.order, unknown.order)
            gather([(Derivative(unknown.phase, k + unknown.order), field(factor) * ways)], row)
    return list(rows.values())

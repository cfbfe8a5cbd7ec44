"""The stationary balance equations, and their form in partial characteristic functions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.convert import indicator
from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.kinds import Condition, Equation, Formula, Symbol
from orbitq.derive.algebra.tidy import length
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.language.chains.chain import Move
from orbitq.language.chains.moves import Phase
from orbitq.language.model import Model

P, H = sympy.Function("P"), sympy.Function("H")
_LISTED_LEVELS = 4


class Flow(NamedTuple):
    """A move between phases that shifts the open-ended variables by `jumps`, where `condition` holds."""

    source: Phase
    target: Phase
    jumps: tuple[int, ...]
    rate: Formula
    condition: Condition


@dataclass(frozen=True)
class Layout:
    """How a phase and the values of the `levels` make up a state, in the model's order of variables."""

    model: Model
    levels: tuple[str, ...]

    def state(self, phase: Phase, levels: Sequence[Formula]) -> list[Formula]:
        by_name, rest = dict(zip(self.levels, levels, strict=True)), iter(phase)
        return [by_name[name] if name in by_name else next(rest) for name in self.model.ranges]

    def balance(self, phases: Sequence[Phase], flows: Sequence[Flow]) -> dict[Phase, Equation]:
        """Outflow = inflow, for each phase. P is zero at every state that is not reached."""
        here = [sympy.Symbol(name) for name in self.levels]
        outflow: dict[Phase, list[Formula]] = {phase: [] for phase in phases}
        inflow: dict[Phase, list[Formula]] = {phase: [] for phase in phases}
        for source, target, jumps, rate, condition in flows:
            if source != target or any(jumps):
                before = {level: level - jump for level, jump in zip(here, jumps, strict=True)}
                outflow[source].append(rate * indicator(condition))
                arriving = rate.xreplace(before) * indicator(condition.xreplace(before))
                inflow[target].append(arriving * P(*self.state(source, list(before.values()))))
        leaving = {phase: _sum(outflow[phase]) * P(*self.state(phase, here)) for phase in phases}
        return {phase: sympy.Eq(leaving[phase], _collected(inflow[phase]), evaluate=False) for phase in phases}


def _sum(terms: Sequence[Formula]) -> Formula:
    """Expanded if that is shorter, as for `q * lambda + (1 - q) * lambda`."""
    total = sympy.Add(*terms)
    return min(total, sympy.expand_mul(total), key=length) if 1 < len(terms) < 20 else total


def _collected(terms: Sequence[Formula]) -> Formula:
    """A sum with one term for each unknown."""
    split = (term.as_independent(P, H, as_Add=False) for term in terms)
    by_unknown = gather((unknown, [factor]) for factor, unknown in split)
    return sympy.Add(*(_sum(factors) * unknown for unknown, factors in by_unknown.items()))


def banded_moves(symbolic: SymbolicChain) -> Iterator[tuple[Move, Formula]]:
    """Each move with its rate. A band is widened over a level where the rate is zero anyway."""
    chain = symbolic.chain
    for move in chain.moves:
        rate = symbolic.roles.bind(symbolic.roles.rate(move.rate))
        first, last = move.first, move.last
        if is_zero_at(rate, symbolic.orbit, first - 1):
            first -= 1
        if last is not None and is_zero_at(rate, symbolic.orbit, last + 1):
            last += 1
        if last is not None and chain.top is not None and last >= chain.top:
            last = None
        yield move._replace(first=0 if first <= chain.start[0] else first, last=last), rate


def is_zero_at(rate: Formula, i: Symbol, level: int) -> bool:
    """Outside its band a rate may be undefined. Its inner parts go first, as SymPy refuses a max of such a part."""
    at = {i: sympy.Integer(level)}
    parts = (part.xreplace(at) for part in sympy.postorder_traversal(rate) if part.is_Pow or part.func is sympy.log)
    return not any(part.has(sympy.zoo, sympy.nan, sympy.I) for part in parts) and rate.xreplace(at) == 0


def band_of(move: Move, i: Symbol) -> Condition:
    above = i >= move.first if move.first else sympy.true
    below = sympy.true if move.last is None else i <= move.last
    return sympy.Eq(i, move.first) if move.first == move.last else above & below


def balance_equations(symbolic: SymbolicChain) -> dict[Phase, Equation]:
    i, phases = symbolic.orbit, symbolic.chain.phases
    flows = []
    for move, rate in banded_moves(symbolic):
        flows.append(Flow(phases[move.source], phases[move.target], (move.jump,), rate, band_of(move, i)))
    return Layout(symbolic.model, (i.name,)).balance(phases, flows)


def characteristic_equations(symbolic: SymbolicChain) -> dict[Phase, Equation]:
    """The balance equations summed against exp(j u i), with `H(u) = sum_i exp(j u i) P(i)` for each phase.

    A factor i becomes `-j d/du`. A rate that is no polynomial leaves its sum written out.
    """
    phases, u = symbolic.chain.phases, fresh_symbol(symbolic.model, "u")
    terms: dict[Phase, list[Formula]] = {phase: [] for phase in phases}
    for move, rate in banded_moves(symbolic):
        for term in _transform(symbolic, move, rate, u):
            terms[phases[move.source]].append(-term)
            terms[phases[move.target]].append(sympy.exp(sympy.I * u * move.jump) * term)
    return {phase: sympy.Eq(_collected(terms[phase]), 0, evaluate=False) for phase in phases}


def _transform(symbolic: SymbolicChain, move: Move, rate: Formula, u: Symbol) -> list[Formula]:
    """The terms of `sum rate(i) exp(j u i) P(i)` over the move's band."""
    i, phase = symbolic.orbit, symbolic.chain.phases[move.source]
    layout = Layout(symbolic.model, (i.name,))
    term = rate * sympy.exp(sympy.I * u * i) * P(*layout.state(phase, [i]))

    def over(first: int, last: int | None) -> list[Formula]:
        if last is None or last - first >= _LISTED_LEVELS:
            return [sympy.Sum(term, (i, first, sympy.oo if last is None else last))]
        return [term.xreplace({i: sympy.Integer(level)}) for level in range(first, last + 1)]

    top = symbolic.chain.top
    if not rate.is_polynomial(i) or (move.last is not None and (top is None or 2 * move.last < top)):
        return over(move.first, move.last)
    outside = over(0, move.first - 1) + ([] if move.last is None else over(move.last + 1, top))
    transform = H(*layout.state(phase, [u]))
    whole = [rate * transform]
    if rate.has(i):
        powers = sympy.Poly(rate, i, domain="EX").terms()
        whole = [sympy.factor_terms(factor) * (-sympy.I) ** n * transform.diff(u, n) for (n,), factor in powers]
    return whole + [-part for part in outside]

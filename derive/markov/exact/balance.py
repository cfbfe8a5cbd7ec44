"""The stationary balance equations, and their form in partial characteristic functions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from orbitq.derive.algebra.convert import indicator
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
    rate: Any
    condition: Any


@dataclass(frozen=True)
class Layout:
    """How a phase and the values of the `levels` make up a state, in the model's order of variables."""

    model: Model
    levels: tuple[str, ...]

    def state(self, phase: Phase, levels: Sequence[Any]) -> list[Any]:
        by_name, rest = dict(zip(self.levels, levels, strict=True)), iter(phase)
        return [by_name[name] if name in by_name else next(rest) for name in self.model.ranges]

    def balance(self, phases: Sequence[Phase], flows: Sequence[Flow]) -> dict[Phase, Any]:
        """Outflow = inflow, for each phase. P is zero at every state that is not reached."""
        here = [sympy.Symbol(name) for name in self.levels]
        outflow: dict[Phase, list[Any]] = {phase: [] for phase in phases}
        inflow: dict[Phase, list[Any]] = {phase: [] for phase in phases}
        for source, target, jumps, rate, condition in flows:
            if source != target or any(jumps):
                before = {level: level - jump for level, jump in zip(here, jumps, strict=True)}
                outflow[source].append(rate * indicator(condition))
                arriving = rate.xreplace(before) * indicator(condition.xreplace(before))
                inflow[target].append(arriving * P(*self.state(source, list(before.values()))))
        return {
            phase: sympy.Eq(
                _sum(outflow[phase]) * P(*self.state(phase, here)),
                _collected(inflow[phase]),
                evaluate=False,
            )
            for phase in phases
        }


def _sum(terms: Sequence[Any]) -> Any:
    """Expanded if that is shorter, as for `q * lambda + (1 - q) * lambda`."""
    total = sympy.Add(*terms)
    return min(total, sympy.expand_mul(total), key=length) if 1 < len(terms) < 20 else total


def _collected(terms: Sequence[Any]) -> Any:
    """A sum with one term for each unknown."""
    by_unknown: dict[Any, list[Any]] = {}
    for term in terms:
        factor, unknown = term.as_independent(P, H, as_Add=False)
        by_unknown.setdefault(unknown, []).append(factor)
    return sympy.Add(*(_sum(factors) * unknown for unknown, factors in by_unknown.items()))


def banded_moves(symbolic: SymbolicChain) -> Iterator[tuple[Move, Any]]:
    """Each move with its rate. A band is widened over a level where the rate is zero anyway."""
    chain = symbolic.chain
    for move in chain.moves:
        rate = symbolic.roles.bind(symbolic.roles.rate(move.rate))
        first, last = move.first, move.last
        if rate.xreplace({symbolic.orbit: sympy.Integer(first - 1)}) == 0:
            first -= 1
        if last is not None and rate.xreplace({symbolic.orbit: sympy.Integer(last + 1)}) == 0:
            last += 1
        if last is not None and chain.top is not None and last >= chain.top:
            last = None
        yield move._replace(first=0 if first <= chain.start[0] else first, last=last), rate


def balance_equations(symbolic: SymbolicChain) -> dict[Phase, Any]:
    i, phases = symbolic.orbit, symbolic.chain.phases
    flows = []
    for move, rate in banded_moves(symbolic):
        ends = ([i >= move.first] if move.first else []) + ([] if move.last is None else [i <= move.last])
        condition = sympy.Eq(i, move.first) if move.first == move.last else sympy.And(*ends)
        flows.append(Flow(phases[move.source], phases[move.target], (move.jump,), rate, condition))
    return Layout(symbolic.model, (i.name,)).balance(phases, flows)


def characteristic_equations(symbolic: SymbolicChain) -> dict[Phase, Any]:
    """The balance equations summed against exp(j u i), with `H(u) = sum_i exp(j u i) P(i)` for each phase.

    A factor i becomes `-j d/du`. A rate that is no polynomial leaves its sum written out.
    """
    phases, u = symbolic.chain.phases, fresh_symbol(symbolic.model, "u")
    terms: dict[Phase, list[Any]] = {phase: [] for phase in phases}
    for move, rate in banded_moves(symbolic):
        for term in _transform(symbolic, move, rate, u):
            terms[phases[move.source]].append(-term)
            terms[phases[move.target]].append(sympy.exp(sympy.I * u * move.jump) * term)
    return {phase: sympy.Eq(_collected(terms[phase]), 0, evaluate=False) for phase in phases}


def _transform(symbolic: SymbolicChain, move: Move, rate: Any, u: Any) -> list[Any]:
    """The terms of `sum rate(i) exp(j u i) P(i)` over the move's band."""
    i, phase = symbolic.orbit, symbolic.chain.phases[move.source]
    layout = Layout(symbolic.model, (i.name,))
    term = rate * sympy.exp(sympy.I * u * i) * P(*layout.state(phase, [i]))

    def over(first: int, last: int | None) -> list[Any]:
        if last is None or last - first >= _LISTED_LEVELS:
            return [sympy.Sum(term, (i, first, sympy.oo if last is None else last))]
        return [term.xreplace({i: sympy.Integer(level)}) for level in range(first, last + 1)]

    top = symbolic.chain.top
    if not rate.is_polynomial(i) or (move.last is not None and (top is None or 2 * move.last < top)):
        return over(move.first, move.last)
    outside = over(0, move.first - 1) + ([] if move.last is None else over(move.last + 1, top))
    transform = H(*layout.state(phase, [u]))
    whole = (
        [
            sympy.factor_terms(factor) * (-sympy.I) ** n * (sympy.Derivative(transform, (u, n)) if n else transform)
            for (n,), factor in sympy.Poly(rate, i, domain="EX").terms()
        ]
        if rate.has(i)
        else [rate * transform]
    )
    return whole + [-part for part in outside]

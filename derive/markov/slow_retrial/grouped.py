"""The drift as each phase's own drift, times the probability of the phases that share it."""

import sympy

from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import length
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.results import SlowRetrial
from orbitq.language.chains.moves import Phase
from orbitq.language.model import Model


def grouped_drift(
    model: Model, slow: SlowRetrial, longest: int, most_phases: int
) -> tuple[Formula, dict[Symbol, list[Phase]]] | None:
    """The formula, and the phases whose probability each of its new symbols is. None if it would not be short."""
    local: dict[int, Formula] = {}
    for jump, matrix in (slow.jump_matrices or {}).items():
        for (row, _), rate in matrix.todok().items():
            local[row] = local.get(row, 0) + jump * rate
    groups: dict[Formula, list[Phase]] = {}
    for row in sorted(local):
        groups.setdefault(sympy.factor_terms(sympy.expand(local[row])), []).append(slow.phases[row])
    groups.pop(sympy.S.Zero, None)
    drifts = sorted(groups, key=lambda drift: (drift.has(slow.x), len(groups[drift])))
    named = drifts[:-1] if sum(map(len, groups.values())) == len(slow.phases) else drifts
    if (
        not 1 < len(drifts) <= 5
        or max(map(length, drifts)) > longest
        or any(len(groups[d]) > most_phases for d in named)
    ):
        return None
    names = [fresh_symbol(model, f"r{k + 1}" if len(named) > 1 else "r") for k in range(len(named))]
    shares = zip(drifts, [*names, 1 - sympy.Add(*names)], strict=False)
    terms = [sympy.Mul(*sympy.Mul.make_args(drift), share, evaluate=False) for drift, share in shares]
    return sympy.Add(*terms, evaluate=False), {name: groups[drift] for name, drift in zip(names, named, strict=True)}

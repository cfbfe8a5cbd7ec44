"""Plan the module of a model with a finite orbit: its exact law and measures, by elimination."""

from collections.abc import Mapping
from contextlib import suppress

import sympy

from orbitq.codegen.plans.plan import FiniteLaw, Plan, RateTable
from orbitq.codegen.plans.signature import chain_signature, identifiers
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.stages import MarkovStages
from orbitq.language.chains.chain import truncate
from orbitq.language.chains.graph import closed_classes
from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.expressions.tree import Node, names, substitute
from orbitq.language.measures import averages_of, in_averages
from orbitq.language.model import Model
from orbitq.language.queue.loss_system import loss_system

MAX_STATES = 3_000
_TAKEN = """
    orbit_pmf orbit_mean orbit_variance erlang_bound deterministic_palm_bound
    abs all bool cache dict enumerate float int len list localcontext max min object range reversed set sorted str sum
    tuple zip
"""
"""Names that a measure's function may not have: functions of the module, and what its code calls."""


def plan_finite(stages: MarkovStages, more: Mapping[str, str]) -> Plan:
    """`more` has the measure of each further function. The model's own measures keep their names."""
    symbolic, roles, own = stages.symbolic, stages.roles, _function_names(stages.model)
    more = {name: measure for name, measure in more.items() if name not in own.values()}
    functions = own | {f"#{name}": name for name in more}
    chain, model = symbolic.chain, stages.model.with_measures({f"#{name}": text for name, text in more.items()})
    assert chain.top is not None
    width, graph = len(chain.phases), truncate(chain, chain.top)
    nodes = closed_classes((chain.top + 1) * width, graph.sources, graph.targets, graph.states)[0].tolist()
    if not 1 < len(nodes) <= MAX_STATES:
        cause = f"the chain has {len(nodes):,} states, and a generated module takes 2 to {MAX_STATES:,}"
        raise LimitError(model.source, cause, "Use `orbitq solve`.")
    index = {divmod(node, width): k for k, node in enumerate(nodes)}

    def formula(node: Node, level: int = 0, phase: int = 0) -> Formula:
        state = {model.orbit: level, **dict(zip(chain.variables, chain.phases[phase], strict=True))}
        return roles.bind(roles.rate(substitute(node, state)))

    flows = [
        (
            move.transition,
            index[level, move.source],
            index[level + move.jump, move.target],
            formula(move.rate, level),
        )
        for move in chain.moves
        for level in move.levels(chain.top).tolist()
        if (level, move.source) in index
    ]
    averages = averages_of(model)
    rewards = []
    for k, average in enumerate(averages):
        if average.op == "rate":
            rewards += [(k, source, rate) for name, source, _, rate in flows if name == average.args[0]]
        else:
            rewards += [(k, state, formula(average.args[0], *pair)) for pair, state in index.items()]

    measures = {functions[name]: formula(node) for name, node in in_averages(model).items()}
    bound = None
    with suppress(NotApplicableError):
        system = loss_system(model, chain.parameters.values)
        bound = system.servers, formula(system.load)
    labels = {sympy.Symbol(label): f"x[{k}]" for k, label in enumerate(averages.values())}
    levels, nonzero = [level for level, _ in index], RateTable.of(row for row in rewards if row[-1] != 0)
    read = names(*model.measures.values()) & model.defaults.keys()
    dormant = [*stages.dormant(far=True), *stages.dormant(far=False)]
    signature = chain_signature(
        symbolic, dormant, {symbol.name for name in read for symbol in formula(name).free_symbols}
    )
    moves = RateTable.of((source, target, 0, 0, rate) for _, source, target, rate in flows)
    finite = FiniteLaw(levels, nonzero, labels, measures, own, bound)
    return Plan(model.name, signature, stages, tables={"finite": moves}, finite=finite)


def _function_names(model: Model) -> dict[str, str]:
    words = {name: "".join(c if f"a{c}".isidentifier() else "_" for c in name) for name in model.measures}
    words = {
        name: word if word.isidentifier() and word[0].islower() else f"measure_{word}" for name, word in words.items()
    }
    safe = identifiers(dict.fromkeys(words.values()), reserved=_TAKEN.split())
    functions: dict[str, str] = {}
    for name, word in words.items():
        functions[name] = safe[word] + (f"_{len(functions)}" if safe[word] in functions.values() else "")
    return functions

"""Plan the module of a model with a finite orbit: its exact law and measures, by elimination."""

from contextlib import suppress
from typing import Any, NamedTuple

import sympy

from orbitq.codegen.plans.plan import Plan, Table, table
from orbitq.codegen.plans.signature import chain_signature
from orbitq.codegen.targets.python import identifiers
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.language.chains.chain import truncate
from orbitq.language.chains.graph import closed_classes
from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.expressions.tree import Node, names, substitute
from orbitq.language.measures import averages_of, in_averages
from orbitq.language.queue.loss_system import loss_system

MAX_STATES = 3_000
_TAKEN = ("orbit_pmf", "orbit_mean", "orbit_variance", "erlang_bound", "deterministic_palm_bound")
_BUILT_IN = (
    "abs",
    "all",
    "dict",
    "float",
    "int",
    "len",
    "list",
    "max",
    "min",
    "range",
    "set",
    "sorted",
    "sum",
)
_ALSO_USED = ("bool", "cache", "enumerate", "localcontext", "object", "reversed", "str", "tuple", "zip")


class Finite(NamedTuple):
    """`rewards` has the rows (average, state, value). `functions` names each measure's function."""

    levels: list[int]
    rewards: Table
    averages: dict[Any, str]
    measures: dict[str, Any]
    functions: dict[str, str]
    bound: tuple[int, Any] | None


def plan_finite(symbolic: SymbolicChain) -> Plan:
    chain, model, roles = symbolic.chain, symbolic.model, symbolic.roles
    assert chain.top is not None
    width, graph = len(chain.phases), truncate(chain, chain.top)
    nodes = closed_classes((chain.top + 1) * width, graph.sources, graph.targets, graph.states)[0].tolist()
    if not 1 < len(nodes) <= MAX_STATES:
        cause = f"the chain has {len(nodes):,} states, and a generated module takes 2 to {MAX_STATES:,}"
        raise LimitError(model.source, cause, "Use `orbitq solve`.")
    index = {divmod(node, width): k for k, node in enumerate(nodes)}

    def formula(node: Node, level: int = 0, phase: int = 0) -> Any:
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

    measures = {name: formula(node) for name, node in in_averages(model).items()}
    words = {name: "".join(c if f"a{c}".isidentifier() else "_" for c in name) for name in model.measures}
    words = {
        name: word if word.isidentifier() and word[0].islower() else f"measure_{word}" for name, word in words.items()
    }
    safe = identifiers(dict.fromkeys(words.values()), reserved=_TAKEN + _BUILT_IN + _ALSO_USED)
    functions: dict[str, str] = {}
    for name, word in words.items():
        functions[name] = safe[word] + (f"_{len(functions)}" if safe[word] in functions.values() else "")

    bound = None
    with suppress(NotApplicableError):
        system = loss_system(model, chain.parameters.values)
        bound = system.servers, formula(system.load)
    finite = Finite(
        [level for level, _ in index],
        table(row for row in rewards if row[-1] != 0),
        {sympy.Symbol(label): f"x[{k}]" for k, label in enumerate(averages.values())},
        measures,
        functions,
        bound,
    )
    in_measures = {
        s.name for node in names(*model.measures.values()) & model.defaults.keys() for s in formula(node).free_symbols
    }
    moves = table((source, target, 0, 0, rate) for _, source, target, rate in flows)
    return Plan(model.name, chain_signature(symbolic, (), in_measures), tables={"finite": moves}, finite=finite)

"""Plan the module of a model with a finite orbit: its exact law and measures, by elimination."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from math import isqrt

import sympy

from orbitq.codegen.function import Call, Function, Validation, object_name
from orbitq.codegen.plans.plan import FiniteLaw, Plan, RateTable
from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.signature import chain_signature, function_names, measure_keys
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.stages import MarkovStages
from orbitq.language.chains.chain import truncate
from orbitq.language.chains.graph import closed_classes
from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.expressions.tree import Node, names, substitute
from orbitq.language.measures import averages_of, in_averages
from orbitq.language.queue.loss_system import loss_system

MAX_STATES = 3_000


def plan_finite(stages: MarkovStages, more: Mapping[str, str]) -> Plan:
    """`more` has the measure of each further function. The model's own measures keep their names."""
    symbolic, roles, own = stages.symbolic, stages.roles, function_names(stages.model.measures)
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

    labels = {sympy.Symbol(label): sympy.Dummy(f"E{k + 1}") for k, label in enumerate(averages.values())}
    measures = {functions[name]: formula(node).xreplace(labels) for name, node in in_averages(model).items()}
    read = names(*model.measures.values()) & model.defaults.keys()
    dormant = [*stages.dormant(far=True), *stages.dormant(far=False)]
    also = {symbol.name for name in read for symbol in formula(name).free_symbols}
    signature = chain_signature(symbolic, dormant, also)
    plan = Plan(model.name, signature, stages, Samples.of(signature))
    plan.tables["finite"] = RateTable.of((source, target, 0, 0, rate) for _, source, target, rate in flows)
    plan.tables["reward"] = RateTable.of([row for row in rewards if row[-1] != 0] or [(0, 0, sympy.S.Zero)])
    plan.closed.update({f"{name}_rates": plan.of_rates(table.rates) for name, table in plan.tables.items()})
    servers = None
    with suppress(NotApplicableError):
        system = loss_system(model, chain.parameters.values)
        servers, plan.closed["offered"] = system.servers, plan.request(formula(system.load)).checked()
    texts = {functions[name]: model.document["measures"][name] for name in model.measures}
    levels = [level for level, _ in index]
    return replace(plan, finite=FiniteLaw(levels, list(labels.values()), measures, texts, own, servers))


def measure_function(plan: Plan, name: str, doc: str, validate: Validation) -> Function:
    """The function of that name among the finite law's measures."""
    assert plan.finite
    formula, key = plan.finite.measures[name], measure_keys(plan.finite.measures)[name]
    used = {k: average for k, average in enumerate(plan.finite.averages) if formula.has(average)}
    errors = dict.fromkeys(used.values(), 6 + isqrt(len(plan.finite.levels)))
    checked = replace(plan.request(formula, inexact=errors), leading=tuple(used.values())).checked()
    call = f"_pointwise(_CHAIN.measure({object_name(key)}, {list(used)}), "
    c_call = f"chain_measure(&{key.upper()}, {len(used)}, (const int[]){{{', '.join(map(str, used or [0]))}}}, "
    return Function(name, doc, validate, Call(call, c_call), formulas={key: checked}, formula=plan.finite.texts[name])

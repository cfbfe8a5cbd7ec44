"""Plan a module that holds closed forms only: that of several counters, or of a large system alone."""

from contextlib import suppress

import sympy

from orbitq.codegen.function import Call, Function, object_name
from orbitq.codegen.plans.checked import Written
from orbitq.codegen.plans.conditional import Provisos, conditional
from orbitq.codegen.plans.exact import is_elementary
from orbitq.codegen.plans.in_loads import in_loads
from orbitq.codegen.plans.plan import UNSTABLE, Plan, is_short
from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.signature import Condition, Signature, conditions_of, defaults_of, distinct, requirements_of
from orbitq.codegen.validation.formulas import Truth, validation
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.stages import Stages
from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.tree import Node, names

LONGEST = 4_000
"""These formulas have no named parts, and nothing else could give their values."""


def _signature(stages: Stages) -> Signature:
    """No rate may be zero, since that can change which counters grow, and with that every formula."""
    model, roles, domain = stages.model, stages.roles, stages.domain

    def read_by(*nodes: Node) -> set[str]:
        formulas = (roles.bind(roles.rate(name)) for name in names(*nodes) & model.defaults.keys())
        return {symbol.name for formula in formulas for symbol in formula.free_symbols}

    in_rates = read_by(*(transition.rate for transition in model.transitions.values()))
    arguments = [name for name in stages.free if name in in_rates | read_by(*model.measures.values())]
    if not arguments:
        remedy = "Make a rate a parameter, and leave it unset. Or use `orbitq solve`."
        raise NotApplicableError(model.source, "no parameter is left for the functions to take", remedy)
    unsigned = [name for name in arguments if sympy.Symbol(name) not in domain.signed]
    found = [Condition(sympy.Symbol(name), strict=name in in_rates) for name in unsigned]
    relations = [*(roles.bind(one) > 0 for one in domain.constraints), *requirements_of(model, roles)]
    found += conditions_of(relations, stages.free)
    defaults = defaults_of(stages.parameters, roles, stages.free)
    return Signature(stages.free, arguments, defaults, distinct(found), stages.fixed)


def plan_closed_forms(stages: Stages, *, has_counters: bool) -> Plan:
    signature, model = _signature(stages), stages.model
    raises_load, notes = True, ["No rate may be 0, and no probability 0 or 1: set such a value when generating."]
    with suppress(NotApplicableError):
        if has_counters and (heavy := stages.heavy_load).critical is not None:
            raises_load, t = bool(heavy.raises_load), heavy.parameter
            notes.append(f"Heavy load: rho = {f'{t} / critical' if raises_load else f'critical / {t}'} -> 1.")
    return Plan(
        model.name,
        signature,
        stages,
        Samples.of(signature),
        limits=model.limits,
        raises_load=raises_load,
        longest=LONGEST,
        has_counters=has_counters,
        notes=tuple(notes),
    )


def in_arguments(plan: Plan, formula: Formula, kept: tuple[sympy.Symbol, ...] = ()) -> Formula:
    """With the fixed parameters put in, but for those that are `kept`."""
    fixed = {sympy.Symbol(name): value for name, value in plan.stages.fixed.items()}
    put = {symbol: value for symbol, value in fixed.items() if symbol not in kept}
    return plan.stages.roles.bind(sympy.sympify(formula).xreplace(put))


def can_evaluate(plan: Plan, formulas: "list[Formula]", leading: tuple[sympy.Symbol, ...] = ()) -> bool:
    known = {*map(sympy.Symbol, plan.signature.arguments), *leading}
    return all(is_elementary(one, plan.stages, LONGEST) and one.free_symbols <= known for one in formulas)


def closed_function(
    plan: Plan, name: str, doc: str, formula: Formula | None, provisos: Provisos, truth: Truth, key: str = ""
) -> list[Function]:
    """The function of one formula in the parameters, if a module can evaluate it. `key` names its closed form.

    A long formula is written once, though a counter's variance is also that of the orbit.
    """
    if formula is None:
        return []
    formula, provisos = in_arguments(plan, formula), {words: in_arguments(plan, c) for words, c in provisos.items()}
    if not can_evaluate(plan, [formula, *provisos.values()]) or sympy.false in provisos.values():
        return []
    validate = validation(name, formula, sympy.And(*provisos.values()), truth)
    if (formula, *provisos.values()) in plan.long_forms:
        key, checked = plan.long_forms[formula, *provisos.values()]
        call = Call(f"{object_name(key)}.at(", f"closed_value(&{key.upper()}, ")
        return [
            Function(name, doc, validate, call, formula="a closed form among the formulas", formulas={key: checked})
        ]
    forms = list(in_loads(formula, provisos.get(UNSTABLE, sympy.true), plan.stages.domain))
    checked = conditional(plan, [formula], provisos, forms=forms + [Written((formula,))] * is_short(formula))
    if not is_short(formula):
        plan.long_forms[formula, *provisos.values()] = key or name, checked
    return [Function(name, doc, validate, formulas={key or name: checked})]

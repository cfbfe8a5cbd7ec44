"""What the quantities give to the module of a model with several counters, or of a large system.

Each gives no function where it has no formula, or none that a module can evaluate.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import mpmath
import sympy

from orbitq.codegen.function import Call, Function
from orbitq.codegen.plans.conditional import conditional, indicator
from orbitq.codegen.plans.counters import can_evaluate, closed_function, in_arguments
from orbitq.codegen.plans.fluid import FluidFunctions
from orbitq.codegen.plans.plan import UNSTABLE, Plan
from orbitq.codegen.plans.signature import function_names, measure_keys
from orbitq.codegen.validation.formulas import Truth, validation
from orbitq.derive.algebra.kinds import Condition, Formula
from orbitq.derive.algebra.printing import show
from orbitq.language.errors import NotApplicableError
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value

IS_STABLE = "is_stable"
_BY_COUNTER = ("mean", "variance", "share")
_OTHER_EDGE = "at these values heavy load has no gamma limit, or another one than this module's"


def _assumed(plan: Plan) -> dict[str, Condition]:
    return {"the values are outside the assumptions of this formula": sympy.And(*plan.stages.assumptions)}


def exact_function(
    plan: Plan, name: str, doc: str, formula: Callable[[], Formula | None], truth: Truth, key: str = ""
) -> list[Function]:
    """A result of the stationary law. It needs the condition of stability, to know where to refuse."""
    with suppress(NotApplicableError):
        provisos = {**_assumed(plan), UNSTABLE: plan.stages.stability()}
        return closed_function(plan, name, doc, formula(), provisos, truth, key)
    return []


def stability_function(plan: Plan) -> list[Function]:
    """The condition does not decide its own threshold, so the function refuses there."""
    try:
        condition = in_arguments(plan, plan.stages.stability())
    except NotApplicableError:
        return []
    fails = ~condition.xreplace({part: part.gts >= part.lts for part in condition.atoms(sympy.Lt, sympy.Gt)})
    provisos = {words: in_arguments(plan, assumed) for words, assumed in _assumed(plan).items()}
    provisos["the values are just on the threshold of stability"] = condition | fails
    if not can_evaluate(plan, [condition, *provisos.values()]):
        return []

    def truth(reference: Reference) -> Value:
        return Value(mpmath.mpf(reference.is_stable()), 0)

    validate = validation(IS_STABLE, indicator(condition), sympy.And(*provisos.values()), truth)
    call, formulas = Call("_verdict(_IS_STABLE, ", "closed_value(&IS_STABLE, "), {}
    formulas[IS_STABLE] = conditional(plan, [indicator(condition)], provisos)
    shown = show(condition).replace("**", "^")
    doc = "Whether there is a stationary law."
    return [Function(IS_STABLE, doc, validate, call, "", shown, formulas, is_condition=True)]


def _names_by_counter(plan: Plan, kind: str) -> dict[str, tuple[str, str]]:
    """The name of each counter's function, and of its closed form."""
    counters = plan.stages.model.open_ended
    functions = function_names(f"{kind}_{counter}" for counter in counters)
    return {one: (functions[f"{kind}_{one}"], f"counter_{kind}{k}") for k, one in enumerate(counters, 1)}


def _moment(counter: str, kind: str, reference: Reference) -> Value:
    solution = reference.solution(None)
    value = mpmath.mpf(getattr(solution.counters[counter], kind))
    return Value(value, solution.error_estimate * max(1, value))


def moment_functions(plan: Plan, formulas: Mapping[str, Formula | None]) -> Iterator[Function]:
    """`formulas` has keys such as "i1.mean"."""
    for kind in ("mean", "variance"):
        for counter, (name, key) in _names_by_counter(plan, kind).items():
            formula, truth = partial(formulas.get, f"{counter}.{kind}"), partial(_moment, counter, kind)
            yield from exact_function(plan, name, f"The {kind} of {counter}.", formula, truth, key)


def measure_functions(plan: Plan, formulas: Mapping[str, Formula | None], taken: list[str]) -> Iterator[Function]:
    taken = [*taken, *(name for kind in _BY_COUNTER for name, _ in _names_by_counter(plan, kind).values())]
    names, keys = function_names(formulas, taken), measure_keys(formulas)
    for name in formulas:
        truth = partial(lambda name, reference: reference.measure(None, name), name)
        doc = f"The model's measure {name!r}."
        yield from exact_function(plan, names[name], doc, partial(formulas.get, name), truth, keys[name])


def heavy_function(plan: Plan, name: str, doc: str, part: Callable[[Any], Any], key: str = "") -> list[Function]:
    """`part` reads the same attribute of the derived limit and of its reference."""
    if not plan.has_counters:
        return []
    heavy = plan.stages.heavy_load
    if heavy.critical is None or heavy.shares is None or heavy.parameter is None:
        return []
    at_edge = {sympy.Symbol(heavy.parameter): heavy.critical}
    signs = [heavy.critical, heavy.total_rate, *(share for share in heavy.shares.values() if share != 0)]
    # The rates must stay positive up to the critical value.
    signs += [own for own in plan.stages.domain.constraints if own.has(*at_edge)]
    conditions = [*heavy.assumptions, *(sign.xreplace(at_edge) > 0 for sign in signs if not sign.is_number)]
    provisos = {**_assumed(plan), _OTHER_EDGE: sympy.And(*conditions)}

    def truth(reference: Reference) -> Value:
        limit: Any = reference.heavy
        return Value(part(limit), limit.error * abs(part(limit)))

    return closed_function(plan, name, doc, part(heavy), provisos, truth, key or f"heavy_{name}")


def share_functions(plan: Plan) -> Iterator[Function]:
    for counter, (name, key) in _names_by_counter(plan, "share").items() if plan.has_counters else ():
        doc = f"The share of {counter} in the sum of the counters, in heavy load."
        yield from heavy_function(plan, name, doc, partial(lambda one, limit: limit.shares[one], counter), key)


def fluid_function(plan: Plan, limit: str, part: str, name: str) -> list[Function]:
    """`part` is an attribute of `FluidLimit`. One orbit under slow retrials has functions of its own."""
    is_due = plan.has_counters if limit == "slow_retrial" else plan.is_whole and plan.stages.model.large_system
    with suppress(NotApplicableError):
        if is_due:
            functions = FluidFunctions(plan, limit, plan.stages.fluid(limit))
            return (functions.of_state if part in ("drift", "diffusion") else functions.settled)(name, part)
    return []

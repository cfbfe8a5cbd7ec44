"""Plan the module of M/G/1. Its formulas take the service moments, which a named law supplies."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from math import inf

import sympy

from orbitq.codegen.plans.checked import Written
from orbitq.codegen.plans.exact import is_elementary
from orbitq.codegen.plans.limits import gamma_formulas, slow_formulas
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.signature import (
    Condition,
    Signature,
    conditions_of,
    defaults_of,
    distinct,
    requirements_of,
    with_slack,
)
from orbitq.derive.algebra.kinds import Formula, Point
from orbitq.derive.attempts.service import GeneralQueue
from orbitq.derive.attempts.stages import ServiceStages
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.measures import measure_formulas
from orbitq.language.errors import MomentError, NotApplicableError
from orbitq.language.expressions.tree import names, substitute
from orbitq.language.model import Model
from orbitq.language.parameters import resolve

ORDER = 4


def plan_single_server(queue: GeneralQueue, *, limits_only: bool = False) -> Plan:
    moments = []
    with suppress(MomentError):
        for k in range(1, 2 * ORDER + 2):
            moments.append(queue.roles.bind(queue.moment(k)))
    if len(moments) < 2:
        cause = "every formula is infinite, as the second moment of the service time is"
        raise NotApplicableError(queue.model.source, cause, "Use a law with a finite variance.")
    signature = _signature(queue, moments)

    plain = Model(parameters={"lambda": 1, "sigma": 1, "beta1": 0.5, "beta2": 1}, queue={"service": {"law": "general"}})
    general = ServiceStages(GeneralQueue(plain, resolve(plain, {f"beta{len(moments) + 1}": "inf"})))
    slow, heavy, x = general.slow_retrial, general.heavy_load, sympy.Dummy("x")
    own = {sympy.Symbol(a): sympy.Symbol(b) for a, b in zip(plain.defaults, signature.arguments, strict=False)}
    own[slow.x] = x
    note = "A moment that is not given is that of the gamma law with beta1 and beta2."
    plan = Plan(
        title=queue.model.name,
        signature=signature,
        stages=general,
        samples=Samples.of(signature),
        limits={"slow_retrial": queue.retrial.name, "heavy_load": queue.arrival.name},
        slow=True,
        heavy=heavy.shape is not None,
        variables=(x, sympy.Dummy("z")),
        phases=slow.phases,
        phase_variables=("busy",),
        renamed=own,
        longest=inf,
        notes=(note if queue.queue.moments else f"{signature.arguments[2]} and so on are the service time's moments.",),
    )
    plan.closed.update(slow_formulas(plan, slow, general.domain, own))
    if plan.heavy:
        plan.closed.update(
            gamma_formulas(plan, [f.xreplace(own) for f in (heavy.critical, heavy.shape, heavy.rate)], ())
        )
    with suppress(MomentError):
        plan.closed["correction"] = plan.request(*(term.xreplace(own) for term in general.correction())).checked()
    if limits_only:
        return plan
    stability = general.stability()
    margins = [(stability.gts - stability.lts).xreplace(own)]
    return replace(plan, margins=margins, factorial=_factorial(general, own), measures=_measures(queue, general))


def _factorial(general: ServiceStages, own: Point) -> dict[tuple[int, ...], tuple[Written, ...]]:
    """The joint moments are written in the orbit's own."""
    found = general.moments(ORDER)
    phi = {symbol: sympy.Dummy(symbol.name) for symbol in found.phi}
    pairs = zip(phi.values(), (found.factorial or [])[1:], strict=True)
    orbit = {name: formula.xreplace(own) for name, formula in pairs if formula is not None}
    written = {(0, n): Written((formula,)) for n, formula in enumerate(orbit.values(), 1)}
    written |= {k: Written((f.xreplace(own | phi),), orbit) for k, f in found.short.items() if f is not None}
    return {orders: (one,) for orders, one in written.items()}


def _measures(queue: GeneralQueue, general: ServiceStages) -> dict[str, Formula]:
    """Those that mean the same in the plain model: they name no parameter but the two rates."""
    model, plain = queue.model, general.model
    rates = {queue.arrival.name: "lambda", queue.retrial.name: "sigma"}
    if list(model.ranges) != list(plain.ranges):
        return {}
    kept = {
        name: substitute(node, rates)
        for name, node in model.measures.items()
        if names(node) & model.defaults.keys() <= rates.keys()
    }
    borrowed = copy(plain)
    borrowed.measures = kept
    found = measure_formulas(borrowed, general.roles, general.averages).formulas
    return {name: formula for name, formula in found.items() if is_elementary(formula, general, inf)}


def _signature(queue: GeneralQueue, moments: list[Formula]) -> Signature:
    model, roles = queue.model, queue.roles
    rates = [queue.arrival.name, queue.retrial.name]
    spare = queue.queue.moments[len(moments) :]
    keywords = [name for name in queue.free if name not in spare]
    defaults = defaults_of(queue.parameters, roles, {*keywords, *rates, *queue.queue.moments[: len(moments)]})
    labels = queue.queue.moments[: len(moments)]
    if not labels:
        labels = [fresh_symbol(model, f"moment{k + 1}").name for k in range(len(moments))]
        defaults |= dict(zip(labels, moments, strict=True))
    positive = [Condition(sympy.Symbol(name), strict=name in rates or name in keywords) for name in rates + labels]
    relations = requirements_of(model, roles)
    if queue.law.moments_below is not None:
        relations.append(roles.bind(roles.rate(queue.law.moments_below)) > len(moments))
    conditions = conditions_of((with_slack(relation, sympy.Symbol(labels[1])) for relation in relations), defaults)
    return Signature(
        keywords, rates + labels, defaults, distinct([*positive, *conditions]), roles.formulas(), labels[2:]
    )

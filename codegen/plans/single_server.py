"""Plan the module of M/G/1. Its formulas take the service moments, which a named law supplies."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy

from orbitq.codegen.plans.horner import horner_form
from orbitq.codegen.plans.markov import in_powers_of
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.signature import Condition, Signature, conditions_of, defaults_of, distinct, requirements_of
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.supplementary import limits
from orbitq.derive.supplementary.moments import moment_formulas
from orbitq.derive.supplementary.service import GeneralQueue
from orbitq.derive.supplementary.taylor import QUANTITIES
from orbitq.language.errors import MomentError, NotApplicableError
from orbitq.language.model import Model
from orbitq.language.parameters import resolve

ORDER = 4


def moment_names(plan: Plan) -> list[str]:
    return plan.signature.arguments[2:]


def plan_general(queue: GeneralQueue, *, limits_only: bool = False) -> Plan:
    moments = []
    with suppress(MomentError):
        for k in range(1, 2 * ORDER + 2):
            moments.append(queue.roles.bind(queue.moment(k)))
    if len(moments) < 2:
        cause = "every formula is infinite, as the second moment of the service time is"
        raise NotApplicableError(queue.model.source, cause, "Use a law with a finite variance.")
    signature = _signature(queue, moments)

    plain = Model(parameters={"lambda": 1, "sigma": 1, "beta1": 0.5, "beta2": 1}, queue={"service": {"law": "general"}})
    twin = GeneralQueue(plain, resolve(plain, {f"beta{len(moments) + 1}": "inf"}))
    slow, heavy = limits.slow_retrial(twin), limits.heavy_load(twin)
    x = sympy.Dummy("x")
    own = {sympy.Symbol(a): sympy.Symbol(b) for a, b in zip(plain.defaults, signature.arguments, strict=False)} | {
        slow.x: x
    }
    closed = {name: in_powers_of(slow.x, getattr(slow, name), twin.domain) for name in ("drift", "diffusion")}
    closed["weights"] = sympy.Tuple(*(slow.weights or {}).values())
    closed |= {"fixed_point": slow.fixed_point, "gamma": sympy.Tuple(heavy.critical, heavy.shape, heavy.rate)}
    with suppress(MomentError):
        closed["correction"] = sympy.Tuple(*limits.correction(twin))

    def renamed(formulas: dict[Any, Any]) -> dict[Any, Any]:
        return {key: formula.xreplace(own) for key, formula in formulas.items() if formula is not None}

    plan = Plan(
        title=queue.model.name,
        signature=signature,
        limits={"slow_retrial": queue.retrial.name, "heavy_load": queue.arrival.name},
        slow=True,
        heavy=True,
        variables=(x,),
        phases=slow.phases,
        phase_variables=("busy",),
        closed=renamed(closed),
        notes=("A moment that is not given is that of the gamma law with beta1 and beta2.",)
        * bool(queue.queue.moments),
    )
    if limits_only:
        return plan
    found = moment_formulas(twin, ORDER)
    phi = [sympy.Dummy(symbol.name) for symbol in found.phi]
    own |= dict(zip(found.phi, phi, strict=True))
    orbit = dict(zip(phi, (found.factorial or [])[1:], strict=True))
    stability = limits.stability(twin)
    return replace(
        plan,
        horner=horner_form([plan.closed[name] for name in ("drift", "diffusion")], x),
        exact=renamed({name: getattr(found, name) for name in QUANTITIES}),
        margins=[(stability.gts - stability.lts).xreplace(own)],
        parts=renamed(orbit),
        factorial={(0, n + 1): part for n, part in enumerate(renamed(orbit))} | renamed(found.short),
    )


def _signature(queue: GeneralQueue, moments: list[Any]) -> Signature:
    model, roles = queue.model, queue.roles
    rates = [queue.arrival.name, queue.retrial.name]
    spare = queue.queue.moments[len(moments) :]
    keywords = [name for name in queue.free if name not in spare]
    defaults = defaults_of(queue.parameters, roles, {*keywords, *rates, *queue.queue.moments[: len(moments)]})
    labels = queue.queue.moments[: len(moments)]
    if not labels:
        labels = [fresh_symbol(model, f"moment{k + 1}").name for k in range(len(moments))]
        defaults |= dict(zip(labels, moments, strict=True))
    positive = [Condition(sympy.Symbol(name), strict=True) for name in rates + labels]
    relations = requirements_of(model, roles)
    if queue.law.name == "pareto":
        relations.append(roles.bind(roles.rate(queue.law["shape"])) > len(moments))
    # Floats of a deterministic time may put beta2 a rounding below beta1^2.
    slack = {sympy.Symbol(labels[1]): sympy.Symbol(labels[1]) * (1 + sympy.Rational(1, 10**14))}
    conditions = conditions_of((relation.xreplace(slack) for relation in relations), defaults)
    return Signature(keywords, rates + labels, defaults, distinct([*positive, *conditions]), roles.formulas())

"""Plan the module of M/G/1. Its formulas take the service moments, which a named law supplies."""

from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

import sympy

from orbitq.codegen.plans.horner import horner_form
from orbitq.codegen.plans.markov import in_powers_of
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.signature import Condition, Signature, conditions_of, defaults_of, distinct, requirements_of
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.supplementary.service import GeneralQueue
from orbitq.derive.supplementary.stages import ServiceStages
from orbitq.language.errors import MomentError, NotApplicableError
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
    closed = {name: in_powers_of(slow.x, getattr(slow, name), general.queue.domain) for name in ("drift", "diffusion")}
    closed["weights"] = sympy.Tuple(*(slow.weights or {}).values())
    closed["fixed_point"] = slow.fixed_point
    if heavy.shape is not None:
        closed["gamma"] = sympy.Tuple(heavy.critical, heavy.shape, heavy.rate)
    with suppress(MomentError):
        closed["correction"] = sympy.Tuple(*general.correction())

    def renamed(formulas: dict[Any, Formula]) -> dict[Any, Formula]:
        return {key: formula.xreplace(own) for key, formula in formulas.items() if formula is not None}

    note = "A moment that is not given is that of the gamma law with beta1 and beta2."
    plan = Plan(
        title=queue.model.name,
        signature=signature,
        stages=general,
        limits={"slow_retrial": queue.retrial.name, "heavy_load": queue.arrival.name},
        slow=True,
        heavy="gamma" in closed,
        variables=(x,),
        phases=slow.phases,
        phase_variables=("busy",),
        closed=renamed(closed),
        renamed=own,
        longest=inf,
        notes=(note,) if queue.queue.moments else (),
    )
    if limits_only:
        return plan
    found, stability = general.moments(ORDER), general.stability()
    phi = [sympy.Dummy(symbol.name) for symbol in found.phi]
    own |= dict(zip(found.phi, phi, strict=True))
    orbit = renamed(dict(zip(phi, (found.factorial or [])[1:], strict=True)))
    return replace(
        plan,
        horner=horner_form([plan.closed[name] for name in ("drift", "diffusion")], x),
        margins=[(stability.gts - stability.lts).xreplace(own)],
        parts=orbit,
        factorial={(0, n): part for n, part in enumerate(orbit, 1)} | renamed(found.short),
    )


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
    positive = [Condition(sympy.Symbol(name), strict=True) for name in rates + (labels if queue.queue.moments else [])]
    relations = requirements_of(model, roles)
    if queue.law.moments_below is not None:
        relations.append(roles.bind(roles.rate(queue.law.moments_below)) > len(moments))
    # Floats of a deterministic time may put beta2 a rounding below beta1^2.
    slack = {sympy.Symbol(labels[1]): sympy.Symbol(labels[1]) * (1 + sympy.Rational(1, 10**14))}
    conditions = conditions_of((relation.xreplace(slack) for relation in relations), defaults)
    return Signature(keywords, rates + labels, defaults, distinct([*positive, *conditions]), roles.formulas())

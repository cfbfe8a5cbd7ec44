"""Validate the module of a Markov model, with an open-ended orbit or a finite one."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import mpmath

from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.limits import LimitProbe
from orbitq.codegen.validation.points import parameter_points
from orbitq.codegen.validation.probe import Comparison
from orbitq.derive.markov.chain import point_of
from orbitq.derive.markov.stages import Engine
from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import DegenerateError, OrbitqError
from orbitq.language.expressions.evaluate import precise
from orbitq.language.expressions.tree import Node, exact, substitute
from orbitq.language.queue.loss_system import loss_system
from orbitq.numerics.references.limits import DIGITS
from orbitq.numerics.references.loss_system import loss_system_blocking
from orbitq.numerics.solvers.chain import orbit_moments, solve_chain
from orbitq.numerics.solvers.solution import Solution

_MOST_STATES = 2_500


def validate_chain(engine: Engine, plan: Plan, module: Any) -> Iterator[Comparison]:
    symbolic = engine.symbolic
    for label, point in parameter_points(plan, symbolic, module):
        given: dict[str, Node] = {name: exact(Fraction(value)) for name, value in point.items()}
        parameters = symbolic.at(given)
        # A set value of a limit's parameter reaches the module as the nearest float.
        rounded = {n: exact(Fraction(float(parameters.number(n)))) for n in plan.signature.arguments if n not in point}
        parameters = replace(parameters, values={**parameters.values, **rounded})
        if not plan.signature.allows(point_of(parameters)):
            continue
        keywords = {plan.signature.names[name]: value for name, value in point.items()}
        probe = LimitProbe(plan, module, label, keywords, engine, given, parameters.values)
        if label == "the defaults":
            yield from replace(probe, keywords={}).arguments({n: precise(v) for n, v in parameters.values.items()})
        with suppress(DegenerateError):
            yield from probe.limits()
        if plan.finite or plan.exact or "generating_function" in plan.closed:
            with suppress(OrbitqError):  # the chain is unstable or unsound at this point
                if solution := affordable_solution(build_chain(symbolic.model, parameters)):
                    yield from _finite(probe, solution) if plan.finite else _exact(probe, solution)


def affordable_solution(chain: Chain) -> Solution | None:
    """The exact law in mpmath, unless the orbit is too long for that to be quick."""
    if chain.top is None:
        mean, variance = orbit_moments(chain, 20 * _MOST_STATES)
        if (mean + 60 * variance / max(mean, 1e-300)) * len(chain.phases) > _MOST_STATES:
            return None
    return solve_chain(chain, DIGITS)


def _exact(probe: LimitProbe, solution: Solution) -> Iterator[Comparison]:
    pmf = solution.orbit.pmf
    for name in probe.plan.exact:
        yield probe.check(name, getattr(solution.orbit, name.removeprefix("orbit_")))
    for (n,) in probe.plan.factorial:
        yield probe.check("factorial_moment", mpmath.fsum(mpmath.ff(i, n) * mass for i, mass in enumerate(pmf)), n)
    for z in (0.0, 0.3, 0.999, 1.0) if "generating_function" in probe.plan.closed else ():
        yield probe.check("generating_function", mpmath.polyval(pmf[::-1].tolist(), z), z, scale=1)


def _finite(probe: LimitProbe, solution: Solution) -> Iterator[Comparison]:
    finite, orbit = probe.plan.finite, solution.orbit
    for level in sorted({0, len(orbit.pmf) // 2, len(orbit.pmf) - 1}):
        yield probe.check("orbit_pmf", orbit.pmf[level], level)
    yield probe.check("orbit_mean", orbit.mean)
    yield probe.check("orbit_variance", orbit.variance)
    for name, value in solution.measures.items():
        if not mpmath.isnan(value):
            # A measure that is a difference may be zero, and then the reference has only its rounding.
            yield probe.check(finite.functions[name], value, scale=value if abs(value) > 1e-40 else 1e-40)
    if finite.bound and finite.bound[0] <= 100:
        system = loss_system(probe.engine.symbolic.model, probe.values)
        with mpmath.workdps(DIGITS + 30 * system.servers):
            load, counts = precise(substitute(system.load, probe.values)), range(system.servers + 1)
            yield probe.check("erlang_bound", loss_system_blocking([load / (load + j) for j in counts]))
            if load > 1e-3:
                yield probe.check(
                    "deterministic_palm_bound", loss_system_blocking([mpmath.exp(-j / load) for j in counts])
                )

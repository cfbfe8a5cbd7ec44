"""Validate the module of M/G/1.

Its formulas see the service law only through its moments. So they are handed the moments of
mixtures of exponentials, whose queues are Markov chains; a named law's moments are checked apart.
"""

import random
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from math import factorial
from typing import Any

import mpmath
import numpy as np

from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.single_server import moment_names
from orbitq.codegen.validation.chains import affordable_solution
from orbitq.codegen.validation.limits import LimitProbe
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.stages import Engine
from orbitq.derive.supplementary.service import GeneralQueue
from orbitq.language.errors import OrbitqError
from orbitq.language.expressions.evaluate import precise
from orbitq.language.model import Model
from orbitq.language.parameters import resolve
from orbitq.numerics.durations import Duration
from orbitq.numerics.references.loss_system import AttemptsReference

# Weights and means are dyadic, so that the moments are exact floats. Each row: load, retrial rate, mixture.
_EQUAL, _TWO = {Fraction(1): Fraction(1)}, {Fraction(2): Fraction(1, 4), Fraction(1, 2): Fraction(3, 4)}
_FOUR = {Fraction(2) ** -k: Fraction(weight, 16) for k, weight in enumerate((3, 5, 7, 1))}
_POINTS = {
    "the defaults": (0.3, 0.7, _FOUR),
    "rho = 0.9": (0.9, 0.3, _TWO),
    "rho near 0": (1e-6, 2.3, _TWO),
    "rho near 1": (1 - 1e-8, 0.6, _FOUR),
    "equal rates": (0.5, 1.0, _EQUAL),
    "random point 1": (0.37, 1.9, _TWO),
    "slow retrials": (0.21, 0.013, _FOUR),
}


def validate_general(queue: GeneralQueue, plan: Plan, module: Any) -> Iterator[Comparison]:
    yield from _moments(queue, plan, module)
    own = module._parameters
    try:
        for label, (load, retrial, mixture) in _POINTS.items():
            count = len(moment_names(plan))
            moments = [factorial(k) * sum(q * mean**k for mean, q in mixture.items()) for k in range(1, count + 1)]
            arguments = load / float(moments[0]), retrial, *map(float, moments)
            module._parameters = lambda *_, arguments=arguments: tuple(map(np.asarray, arguments))
            law = {
                "law": "hyperexponential",
                "probabilities": [*mixture.values()],
                "rates": [1 / m for m in mixture],
            }
            model = Model(queue={"arrivals": Fraction(arguments[0]), "retrial": Fraction(retrial), "service": law})
            engine = Engine(SymbolicChain.of(model, resolve(model)))
            probe = LimitProbe(plan, module, label, {}, engine, {}, engine.symbolic.actual.parameters.values)
            yield from probe.limits()
            if plan.exact:
                with suppress(OrbitqError):  # the orbit is too long
                    yield from _attempts(probe)
    finally:
        module._parameters = own


def _moments(queue: GeneralQueue, plan: Plan, module: Any) -> Iterator[Comparison]:
    """At the defaults and at a nearby point, against quadrature."""
    generator, keywords = random.Random(0), plan.signature.keywords
    nearby = {
        n: float(queue.parameters.number(n)) * generator.uniform(0.9, 1)
        for n in keywords
        if n not in queue.queue.moments
    }
    for label, changes in (("the defaults", {}), ("random point", nearby)):
        with suppress(OrbitqError, ValueError):  # the nearby point may be outside the domain
            given = {name: queue.parameters.definitions[name] for name in queue.parameters.given}
            model = queue.model.with_defaults(given)
            values = resolve(model, {name: Fraction(value) for name, value in changes.items()}).values
            expected = {name: precise(value) for name, value in values.items()}
            if not queue.queue.moments:
                service = Duration(queue.law, values)
                expected |= {name: service.moment(k + 1) for k, name in enumerate(moment_names(plan))}
            given_as = {plan.signature.names[name]: value for name, value in changes.items()}
            yield from list(Probe(plan, module, label, given_as).arguments(expected))


def _attempts(probe: LimitProbe) -> Iterator[Comparison]:
    chain = probe.engine.symbolic.actual
    if not (solution := affordable_solution(chain)):
        return
    reference = AttemptsReference(chain, solution, 4)
    f = {order: reference.factorial_moment(*order) for order in {*probe.plan.factorial, (1, 0), (2, 0), (1, 1)}}
    yield from (probe.check("factorial_moment", f[order], *order) for order in probe.plan.factorial)
    expected = {
        "orbit_mean": solution.orbit.mean,
        "orbit_variance": solution.orbit.variance,
        "attempts_mean": f[1, 0],
        "attempts_variance": f[2, 0] + f[1, 0] - f[1, 0] ** 2,
        "covariance": f[1, 1] - f[1, 0] * solution.orbit.mean,
    }
    with mpmath.workdps(150):
        expected["autocovariance_integral"] = reference.autocovariance_integral()
    yield from (probe.check(name, expected[name]) for name in probe.plan.exact)

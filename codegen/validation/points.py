"""The parameter values at which a generated module is validated. They are the same in every run."""

import random
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from math import factorial
from typing import NamedTuple, TypeAlias

import sympy

from orbitq.codegen.targets.build import Built
from orbitq.derive.algebra.dimensions import dimensions
from orbitq.derive.attempts.service import GeneralQueue
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.language.kinds import TomlTable

Values: TypeAlias = dict[str, float]

DEFAULTS, HIGH_LOAD = "the defaults", "rho = 0.9"
_MANY_PHASES = 1_000


class ValidationPoint(NamedTuple):
    """See `Probe` for `central` and `edge`. `laws` stand in for those with these symbols."""

    label: str
    values: Values
    central: bool = False
    edge: bool = False
    laws: Mapping[str, TomlTable] = {}


def loader(built: Built, laws: Mapping[str, TomlTable] | None = None) -> Callable[[Values, float], Values]:
    plan = built.plan
    parameter = plan.limits.get("heavy_load") or plan.stages.model.limits.get("heavy_load", "")

    def loaded(point: Values, rho: float) -> Values:
        """The point at load rho; without a critical value, with the parameter scaled by rho."""
        if parameter not in point:
            return point
        try:
            critical = float(built.module.critical(**built.keywords(point, laws or {})))
        except (AttributeError, ValueError):
            return {**point, parameter: point[parameter] * rho}
        return {**point, parameter: critical * rho if plan.raises_load else critical / rho}

    return loaded


def chain_points(symbolic: SymbolicChain, built: Built) -> Iterator[ValidationPoint]:
    plan, signature, loaded = built.plan, built.plan.signature, loader(built)
    keys = [name for name in signature.arguments if name in signature.keywords]
    base = {name: float(symbolic.chain.parameters.number(name)) for name in keys}
    groups = [[symbol.name for symbol in group] for group in symbolic.domain.simplices]
    rates = [name for name in keys if not any(name in group for group in groups)]
    defaults = {name: float(symbolic.actual.parameters.number(name)) for name in keys}
    yield ValidationPoint(DEFAULTS, defaults, central=True, edge=symbolic.chain is not symbolic.actual)
    if not keys:
        return
    yield ValidationPoint(HIGH_LOAD, loaded(base, 0.9), central=True)
    yield ValidationPoint("rho near 1", loaded(base, 1 - 1e-8))
    if len(plan.phases) > _MANY_PHASES:
        return
    yield ValidationPoint("rho near 0", loaded(base, 1e-6), central=True)
    yield ValidationPoint("rho = 1.25", loaded(base, 1.25))
    yield ValidationPoint("equal rates", loaded(base | dict.fromkeys(rates, 1.0), 0.7), edge=True)
    for edge, strict in signature.conditions:
        if not strict and edge.is_Symbol and edge.name in keys:
            yield ValidationPoint(f"{edge} = 0", loaded(base | {edge.name: 0.0}, 0.7), edge=True)
    for group in (group for group in groups if set(group) <= base.keys()):
        yield ValidationPoint(
            f"{group[0]} = 1", loaded(base | dict.fromkeys(group, 0.0) | {group[0]: 1.0}, 0.7), edge=True
        )
    written = {symbolic.roles.bind(symbolic.roles.rate(node)) for node in {move.rate for move in symbolic.chain.moves}}
    if powers := dimensions(written, map(sympy.Symbol, keys)):
        for unit in (1e-9, 1e9):
            yield ValidationPoint(
                f"rates times {unit:g}", {s.name: base[s.name] * unit ** float(n) for s, n in powers.items()}
            )
    generator = random.Random(0)
    for k in range(4):
        point = {n: v * 10 ** generator.uniform(-1.5, 1.5 if n in rates else 0) for n, v in base.items()}
        yield ValidationPoint(f"random point {k + 1}", loaded(point, generator.uniform(0.2, 0.98)))


# The weight of each mean of a mixture of exponentials. They are dyadic, so that its moments are exact floats.
_ONE, _TWO = {Fraction(1): Fraction(1)}, {Fraction(2): Fraction(1, 4), Fraction(1, 2): Fraction(3, 4)}
_FOUR = {Fraction(2) ** -k: Fraction(weight, 16) for k, weight in enumerate((3, 5, 7, 1))}
_SERVER_POINTS = {
    HIGH_LOAD: (0.9, 0.3, _TWO),
    "rho near 0": (1e-6, 2.3, _TWO),
    "rho near 1": (1 - 1e-8, 0.6, _FOUR),
    "rho = 1.25": (1.25, 1.0, _ONE),
    "random point": (0.37, 1.9, _FOUR),
    "slow retrials": (0.21, 0.013, _ONE),
}


def single_server_points(queue: GeneralQueue, built: Built) -> Iterator[ValidationPoint]:
    """A module rounds a named law's moments, which a load near 0 or 1 magnifies. It is tried from 0.001 to 0.99."""
    keywords, moments, loaded = built.plan.signature.keywords, queue.queue.moments, loader(built)
    base, generator = {name: float(queue.parameters.number(name)) for name in keywords}, random.Random(0)
    yield ValidationPoint(DEFAULTS, base, central=True)
    for label, (load, retrial, mixture) in _SERVER_POINTS.items():
        point = base | {name: base[name] * generator.uniform(0.9, 1) for name in base if name not in moments}
        if not built.plan.signature.allows(point):
            point = dict(base)
        if queue.retrial.name in point:
            point[queue.retrial.name] = retrial / float(queue.value(1))
        if moments and queue.parameters.given.isdisjoint(moments):
            listed = [(k, name) for k, name in enumerate(moments, 1) if name in point]
            point |= {name: float(factorial(k) * sum(q * mean**k for mean, q in mixture.items())) for k, name in listed}
        elif load < 1:
            load = min(max(load, 1e-3), 0.99)
        yield ValidationPoint(label, loaded(point, load), central=label in (HIGH_LOAD, "rho near 0"))

"""The parameter values at which a generated module is validated."""

import random
from collections.abc import Iterator
from typing import Any

import sympy

from orbitq.codegen.plans.plan import Plan
from orbitq.derive.algebra.dimensions import dimensions
from orbitq.derive.markov.chain import SymbolicChain

X_VALUES = (0.0, 1e-14, 1e-3, 0.7, 13.0, 1e4, 1e12, 1e100)
"""Multiples of the largest parameter."""
_MANY_PHASES = 1_000


def parameter_points(plan: Plan, symbolic: SymbolicChain, module: Any) -> Iterator[tuple[str, dict[str, float]]]:
    """Ordinary and edge points, each with a label. They are the same in every run."""
    signature = plan.signature
    keys = [name for name in signature.arguments if name in signature.keywords]
    base = {name: float(symbolic.chain.parameters.number(name)) for name in keys}
    groups = [[symbol.name for symbol in group] for group in symbolic.domain.simplices]
    rates = [name for name in keys if not any(name in group for group in groups)]
    parameter = symbolic.model.limits.get("heavy_load", "")

    def loaded(point: dict[str, float], rho: float) -> dict[str, float]:
        """The point at load rho; without a critical value, with the parameter scaled by rho."""
        if parameter not in point:
            return point
        try:
            critical = float(module.critical(**{signature.names[n]: v for n, v in point.items()}))
        except (AttributeError, ValueError):
            return {**point, parameter: point[parameter] * rho}
        return {**point, parameter: critical * rho if plan.raises_load else critical / rho}

    yield "the defaults", {name: float(symbolic.actual.parameters.number(name)) for name in keys}
    if not keys:
        return
    yield "rho = 0.9", loaded(base, 0.9)
    if len(plan.phases) > _MANY_PHASES:
        yield "rho near 1", loaded(base, 1 - 1e-8)
        return
    yield "rho near 0", loaded(base, 1e-6)
    yield "rho near 1", loaded(base, 1 - 1e-8)
    yield "equal rates", loaded(base | dict.fromkeys(rates, 1.0), 0.7)
    for condition in signature.conditions:
        edge = condition.expression
        if not condition.strict and edge.is_Symbol and edge.name in keys:
            yield f"{edge} = 0", loaded(base | {edge.name: 0.0}, 0.7)
    for group in (group for group in groups if set(group) <= base.keys()):
        yield f"{group[0]} = 1", loaded(base | dict.fromkeys(group, 0.0) | {group[0]: 1.0}, 0.7)
    written = {symbolic.roles.bind(symbolic.roles.rate(node)) for node in {move.rate for move in symbolic.chain.moves}}
    if powers := dimensions(written, map(sympy.Symbol, keys)):
        for unit in (1e-9, 1e9):
            yield (
                f"rates times {unit:g}",
                {s.name: base[s.name] * unit ** float(n) for s, n in powers.items()},
            )
    generator = random.Random(0)
    for k in range(4):
        point = {n: v * 10 ** generator.uniform(-1.5, 1.5 if n in rates else 0) for n, v in base.items()}
        yield f"random point {k + 1}", loaded(point, generator.uniform(0.2, 0.98))

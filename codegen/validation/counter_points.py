"""The parameter values at which a module of closed forms alone is validated."""

import random
from collections.abc import Iterator

import sympy

from orbitq.codegen.targets.build import Built
from orbitq.codegen.validation.points import DEFAULTS, HIGH_LOAD, ValidationPoint, loader
from orbitq.derive.algebra.dimensions import dimensions

_RANDOM_POINTS, _CENTRAL = 6, 3


def closed_form_points(built: Built) -> Iterator[ValidationPoint]:
    signature, stages, loaded = built.plan.signature, built.plan.stages, loader(built)
    defaults = {name: float(stages.parameters.number(name)) for name in signature.arguments}
    yield ValidationPoint(DEFAULTS, defaults, central=True)
    shares = {symbol.name for group in stages.domain.simplices for symbol in group}
    base = {name: value or 0.125 for name, value in defaults.items()}
    base |= {name: 0.75 * base[name] for name in shares & base.keys() if not signature.allows(base)}
    yield ValidationPoint(HIGH_LOAD, loaded(base, 0.9))
    yield ValidationPoint("rho = 1.25", loaded(base, 1.25), central=True)
    yield ValidationPoint("rho near 1", loaded(base, 1 - 1e-8))
    yield ValidationPoint("rho near 0", loaded(base, 1e-6))
    yield ValidationPoint("equal rates", loaded(base | dict.fromkeys(base.keys() - shares, 1.0), 0.7))
    rates = {stages.roles.bind(stages.roles.rate(one.rate)) for one in stages.model.transitions.values()}
    if powers := dimensions(rates, map(sympy.Symbol, base)):
        for unit in (1e-9, 1e9):
            scaled = {symbol.name: base[symbol.name] * unit ** float(n) for symbol, n in powers.items()}
            yield ValidationPoint(f"rates times {unit:g}", scaled)
    generator = random.Random(0)
    for k in range(_RANDOM_POINTS):
        reach = 0.3 if k < _CENTRAL else 1.5
        point = {n: v * 10 ** generator.uniform(-reach, 0 if n in shares else reach) for n, v in base.items()}
        yield ValidationPoint(f"random point {k + 1}", loaded(point, generator.uniform(0.2, 0.7)), k < _CENTRAL)

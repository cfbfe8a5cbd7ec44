"""An exact result in the classes' loads and the idle share. Written out in the rates, its terms cancel at any load."""

from collections.abc import Iterator
from contextlib import suppress

import sympy

from orbitq.codegen.plans.checked import Written
from orbitq.codegen.plans.horner import in_powers_of
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.kinds import Condition, Formula, Point
from orbitq.derive.algebra.tidy import length
from orbitq.language.errors import NotApplicableError

_SHORT = 60


def _loads(margin: Formula, domain: Domain) -> Point:
    """The load that each rate brings, if the margin is a positive multiple of 1 less their sum."""
    rates: list[sympy.Symbol] = []
    for symbol in sorted(margin.free_symbols, key=str):
        slope = sympy.factor(-margin.diff(symbol))
        if domain.is_positive(slope) and not slope.has(symbol, *rates):
            rates.append(symbol)
    capacity = margin.xreplace(dict.fromkeys(rates, sympy.S.Zero))
    loads = {rate: sympy.factor(-rate * margin.diff(rate) / capacity) for rate in rates}
    is_split = domain.is_positive(capacity) and sympy.cancel(1 - sum(loads.values()) - margin / capacity) == 0
    return loads if is_split else {}


def in_loads(formula: Formula, stable: Condition, domain: Domain) -> Iterator[Written]:
    """Nothing, unless the formula is long and the queue is stable where a sum of loads is below 1."""
    if length(formula) < _SHORT or not formula.is_rational_function() or stable.func not in (sympy.Lt, sympy.Gt):
        return
    if not (loads := _loads(stable.gts - stable.lts, domain)):
        return
    names = {rate: sympy.Dummy(f"rho{k}") for k, rate in enumerate(loads, 1)}
    idle, rest = sympy.Dummy("idle"), 1 - sympy.Add(*names.values())
    point = domain.point | dict.fromkeys(names.values(), sympy.Rational(1, 2 * len(names)))
    with suppress(NotApplicableError):
        moved = formula.xreplace({rate: names[rate] * rate / load for rate, load in loads.items()})
        value = in_powers_of(idle, moved, Domain(point, domain.signed, (rest, *domain.constraints)))
        parts = {names[rate]: load for rate, load in loads.items()} | {idle: rest}
        yield Written((value.xreplace({rest: idle}),), parts)

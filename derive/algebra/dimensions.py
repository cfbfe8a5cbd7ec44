"""The dimension of each parameter, as a power of 1/time, from the demand that every rate has power 1."""

from collections.abc import Iterable, Mapping

import sympy

from orbitq.derive.algebra.kinds import Formula, Point, Symbol


def power_of(expression: Formula, powers: Mapping[Symbol, Formula], demands: list[Formula]) -> Formula:
    """The dimension of `expression`. What must be zero for it to have one is added to `demands`."""
    if not expression.args:
        return powers.get(expression, sympy.S.Zero)
    if expression.is_Piecewise:
        return sympy.S.Zero
    parts = [power_of(arg, powers, demands) for arg in expression.args]
    if expression.is_Mul:
        return sympy.Add(*parts)
    if expression.is_Pow and expression.exp.is_Rational:
        return parts[0] * expression.exp
    if expression.func in (sympy.Add, sympy.Min, sympy.Max):
        demands += [part - parts[0] for part in parts[1:]]
        return parts[0]
    demands += parts
    return sympy.S.Zero


def dimensions(rates: Iterable[Formula], parameters: Iterable[Symbol]) -> Point | None:
    """One assignment that fits; None if there is none, as when a rate is a plain number."""
    unknown = {parameter: sympy.Dummy() for parameter in parameters}
    demands: list[Formula] = []
    for rate in rates:
        demands.append(power_of(rate, unknown, demands) - 1)
    if not unknown:
        return None
    for solution in sympy.linsolve(list(set(demands)), list(unknown.values())):
        zeros = dict.fromkeys(unknown.values(), sympy.S.Zero)
        return {parameter: power.xreplace(zeros) for parameter, power in zip(unknown, solution, strict=True)}
    return None

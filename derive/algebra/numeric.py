"""The value of any derived formula in mpmath, by walking its tree."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache, partial

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from orbitq.derive.algebra.convert import Holds
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.quadrature import Antiderivative, integral, nested_integral
from orbitq.derive.algebra.special import FUNCTIONS
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.special import PRECISE
from orbitq.language.expressions.tree import COMPARISONS

_OPERATIONS: dict[type, Callable[..., Real]] = {
    sympy.Add: lambda *terms: mpmath.fsum(terms),
    sympy.Mul: lambda *factors: mpmath.fprod(factors),
    sympy.Pow: mpmath.power,
    sympy.exp: mpmath.exp,
    sympy.log: mpmath.log,
    sympy.factorial: mpmath.factorial,
    sympy.Abs: abs,
    sympy.Min: min,
    sympy.Max: max,
    sympy.And: min,
    sympy.Or: max,
    sympy.Not: lambda truth: 1 - truth,
    Holds: lambda truth: truth,
    **{function: PRECISE[name] for name, function in FUNCTIONS.items()},
}
_SWITCHES = (sympy.Piecewise, Holds, AppliedUndef)
"""Where an indicator or a probability is zero, the rate beside it need not be defined."""
_CONSTANTS = {sympy.true: 1, sympy.false: 0, sympy.I: mpmath.j, sympy.E: mpmath.e, sympy.oo: mpmath.inf}


def numeric(
    formula: Formula,
    values: Mapping[str, Real],
    functions: Mapping[str, Callable[..., Real]],
    unit: Real = 1,
    inner: dict[Formula, Antiderivative] | None = None,
) -> Real:
    """A condition is 1 or 0, and what is undefined is NaN. `unit` is the scale of an integral to infinity.

    Within an integral, `inner` has the antiderivatives of the integrands that do not depend on its variable.
    """

    def along(part: Formula, variable: Formula) -> Callable[[Real], Real]:
        return lambda at: numeric(part, {**values, variable.name: at}, functions, unit)

    @cache
    def value(part: Formula) -> Real:
        if part.is_Symbol:
            return values[part.name]
        if not part.args:
            return mpmath.mpmathify(part if part.is_Rational or part.is_Float else _CONSTANTS.get(part, mpmath.nan))
        if part.is_Relational:
            return mpmath.mpf(COMPARISONS[part.rel_op](*map(value, part.args)))
        if part.is_Piecewise:
            return next((value(case) for case, condition in part.args if value(condition)), mpmath.nan)
        if part.is_Mul and any(isinstance(factor, _SWITCHES) and value(factor) == 0 for factor in part.args):
            return mpmath.mpf(0)
        if part.is_Derivative:
            variable = part.variables[0]
            return mpmath.diff(along(part.expr, variable), value(variable), int(part.derivative_count))
        if part.func is sympy.Integral and inner and part.function in inner:
            _, low, high = part.limits[0]
            return inner[part.function](value(high)) - inner[part.function](value(low))
        if part.func is sympy.Integral and part.function.has(sympy.Integral) and not part.has(sympy.oo):
            inputs = frozenset((symbol.name, values[symbol.name]) for symbol in part.free_symbols)
            calls = frozenset((call.name, functions[call.name]) for call in part.atoms(AppliedUndef))
            return _nested(part, inputs, calls)
        if part.func in (sympy.Sum, sympy.Product, sympy.Integral):
            *rest, (variable, low, high) = part.args
            term = along(part.func(*rest) if len(rest) > 1 else rest[0], variable)
            if part.func is sympy.Integral:
                return integral(term, value(low), value(high), unit)
            terms = (term(mpmath.mpf(k)) for k in range(int(value(low)), int(value(high)) + 1))
            return mpmath.fsum(terms) if part.func is sympy.Sum else mpmath.fprod(terms)
        operation = functions[part.func.__name__] if isinstance(part, AppliedUndef) else _OPERATIONS[part.func]
        return operation(*map(value, part.args))

    try:
        return value(formula)
    except ZeroDivisionError:
        return mpmath.nan


@lru_cache(maxsize=32)
def _nested(
    outer: Formula, inputs: frozenset[tuple[str, Real]], calls: frozenset[tuple[str, Callable[..., Real]]]
) -> Real:
    """It is slow, and several results hold the same one."""
    values, functions, (variable, *ends) = dict(inputs), dict(calls), outer.limits[0]

    def at(part: Formula, name: str, point: Real) -> Real:
        return numeric(part, {**values, name: point}, functions, inner=inner)

    parts = (part for part in outer.function.atoms(sympy.Integral) if not part.function.has(variable))
    inner = {part.function: Antiderivative(partial(at, part.function, part.variables[0].name)) for part in parts}
    return nested_integral(partial(at, outer.function, variable.name), *(numeric(end, values, {}) for end in ends))

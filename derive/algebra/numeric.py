"""The value of any derived formula in mpmath, by walking its tree."""

from collections.abc import Callable, Mapping
from functools import cache

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from orbitq.derive.algebra.convert import Holds
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.special import FUNCTIONS
from orbitq.language.errors import LimitError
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
_TOLERANCE = 1e-13
_CONSTANTS = {sympy.true: 1, sympy.false: 0, sympy.I: mpmath.j, sympy.E: mpmath.e, sympy.oo: mpmath.inf}


def numeric(
    formula: Formula, values: Mapping[str, Real], functions: Mapping[str, Callable[..., Real]], unit: Real = 1
) -> Real:
    """A condition is 1 or 0, and what is undefined is NaN. `unit` is the scale of an integral to infinity."""

    def along(inner: Formula, variable: Formula) -> Callable[[Real], Real]:
        return lambda at: numeric(inner, {**values, variable.name: at}, functions, unit)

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
        if part.func in (sympy.Sum, sympy.Product, sympy.Integral):
            *rest, (variable, low, high) = part.args
            term = along(part.func(*rest) if len(rest) > 1 else rest[0], variable)
            if part.func is sympy.Integral:
                return _integral(term, value(low), value(high), unit)
            terms = (term(mpmath.mpf(k)) for k in range(int(value(low)), int(value(high)) + 1))
            return mpmath.fsum(terms) if part.func is sympy.Sum else mpmath.fprod(terms)
        operation = functions[part.func.__name__] if isinstance(part, AppliedUndef) else _OPERATIONS[part.func]
        return operation(*map(value, part.args))

    try:
        return value(formula)
    except ZeroDivisionError:
        return mpmath.nan


def _integral(function: Callable[[Real], Real], low: Real, high: Real, unit: Real) -> Real:
    """Over a finite range the nodes keep clear of the ends, where the integrand may be 0/0 or infinite."""
    if mpmath.isinf(high):
        return unit * mpmath.quad(lambda t: function(low + unit * t), [0, high])
    area, error = _gauss(function, [low, high])
    if error > _TOLERANCE * min(abs(area), 1):
        (left, one), (right, other) = (_from_end(function, end, (low + high) / 2) for end in (low, high))
        area, error = (left - right, one + other) if one + other < error else (area, error)
    if error > _TOLERANCE * max(abs(area), 1):
        raise LimitError("reference", "an integral in the formula converges too slowly", "")
    return area


def _gauss(function: Callable[[Real], Real], points: list[Real]) -> tuple[Real, Real]:
    area, error = mpmath.quad(function, points, method="gauss-legendre", maxdegree=6, error=True)
    return area, error


def _from_end(function: Callable[[Real], Real], end: Real, middle: Real) -> tuple[Real, Real]:
    """An integral and its error, in the logarithm t of the distance to `end`. There a power becomes an exponential."""

    def stretched(t: Real) -> Real:
        step = (middle - end) * mpmath.exp(-t)
        return function(end + step) * step

    depth = mpmath.mp.dps
    area, error = _gauss(stretched, [0, depth / 8, depth])
    before, last = stretched(depth - 1), stretched(depth)
    if not abs(last) < abs(before):
        return area, mpmath.inf
    rest = last and last / mpmath.log(abs(before / last))
    return area + rest, error + abs(rest) * mpmath.exp(-depth)

"""The characteristic function in heavy load, term by term in e = 1 - rho.

The slopes of log P(i) give `P(i) ~ i^(g - 1) exp(-e b i) (1 + c_1 / i + c_2 / i^2 + ...)`, with g, b
and each c_n series in e. The transform of `i^(g - n - 1) exp(-e b i)` is `Gamma(g - n) (e b - j u)^(n - g)`.
"""

from math import factorial

import sympy

from orbitq.derive.algebra.elimination import total
from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.series import Series
from orbitq.derive.markov.heavy_load.slopes import Slopes

V, LOG = sympy.Dummy("v"), sympy.Dummy("log")
"""`j u / (e * rate)` and `log(1 - v)`. The field of the slopes must have them."""


def cf_terms(slopes: Slopes, order: int) -> list[Ratio]:
    """The characteristic function is `(1 - v)^-shape` times the sum of `e^k terms[k]`.

    The list stops early at a whole shape n with `c_n` not zero: the transform then has a pole.
    """
    field = slopes[1, 0].field
    one, v, orders = field.one, field(V), range(order + 1)
    unit = Series(0, [one] + [field.zero] * order)

    def slope(n: int, first: int = 0) -> Series:
        """The slope's term in `1/i^n`, over `e^first`."""
        return Series(0, [slopes.get((first + m, n), field.zero) for m in orders])

    def power_sum(small: Series, weights: list[Ratio]) -> Series:
        result = unit * 0
        for weight in reversed(weights):
            result = unit * weight + small * result
        return result

    shape, rate = slope(1) + one, -slope(0, first=1)
    moved = rate + slopes[1, 0] * v
    ratio = moved / (rate * (1 - v)) - one
    logarithm = power_sum(ratio, [field.zero] + [(-one) ** (n + 1) / n for n in orders[1:]])
    exponent = -(shape * logarithm + (shape - (slopes[0, 1] + 1)) * field(LOG))
    head = power_sum(exponent, [one / factorial(n) for n in orders])

    # c_n, from n c_n = -(sum over k of the slope's term in 1/i^(k + 1)) * c_(n - k); each comes with e^n.
    c, length = [unit], order + 1
    above = below = falling = unit
    for n in orders[1:]:
        parts = [slope(k + 1) * c[n - k] for k in range(1, n + 1)]
        c.append(-total(parts) / n)
        if slopes[0, 1] == n - 1:
            if any(part.terms and part.power + n <= order for part in parts):
                length = n
            break
        falling *= shape - n * one
        weight = c[n] / falling * Series(n, unit.terms)
        above += weight * moved**n
        below += weight * rate**n
    whole = head * above / below
    return [whole.coefficient(k) or field.zero for k in range(length)]


def with_floats(field: Field, term: Ratio) -> Formula:
    """A term whose parameters are numbers, as a sum over powers of `1 - v` and of its logarithm."""
    w = sympy.Dummy()
    expanded = sympy.expand(term.at(V, 1 - field(V)).formula({V: w}))
    parts = []
    for part in sympy.Add.make_args(expanded):
        number, rest = part.as_coeff_Mul()
        factors = sympy.Mul.make_args(sympy.Float(number, 12) * rest)
        parts.append(sympy.Mul(*(factor.xreplace({w: 1 - V}) for factor in factors), evaluate=False))
    return sympy.Add(*parts)

"""The characteristic function in heavy load, term by term in e = 1 - rho.

The slopes of log P(i) give `P(i) ~ i^(g - 1) exp(-e b i) (1 + c_1 / i + c_2 / i^2 + ...)`, with g, b
and each c_n series in e. The transform of `i^(g - n - 1) exp(-e b i)` is `Gamma(g - n) (e b - j u)^(n - g)`.
"""

from typing import Any

import sympy

from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.series import Series
from orbitq.derive.markov.heavy_load.slopes import Slopes

V, LOG = sympy.Dummy("v"), sympy.Dummy("log")
"""`j u / (e * rate)` and `log(1 - v)`. The field of the slopes must have them."""


def cf_terms(slopes: Slopes, order: int) -> list[Ratio]:
    """The characteristic function is `(1 - v)^-shape` times the sum of `e^k terms[k]`.

    The list stops early at a whole shape n with `c_n` not zero: the transform then has a pole.
    """
    field = slopes[1, 0].field
    zero, one, v = field.integer(0), field.integer(1), field(V)

    def series(terms: list[Ratio]) -> Series:
        return Series(0, (terms + [zero] * (order + 1))[: order + 1])

    def constant(value: Ratio) -> Series:
        return series([value])

    def power_sum(small: Series, weights: list[Ratio]) -> Series:
        result = constant(zero)
        for weight in reversed(weights):
            result = constant(weight) + small * result
        return result

    shape = series([slopes[m, 1] + int(m == 0) for m in range(order + 1)])
    rate = series([-slopes[m + 1, 0] for m in range(order + 1)])
    moved = rate - constant(-slopes[1, 0] * v)
    ratio = moved / (rate * constant(one - v)) - constant(one)
    logarithm = power_sum(ratio, [zero] + [one / (n if n % 2 else -n) for n in range(1, order + 1)])
    exponent = -(shape * logarithm + (shape - constant(shape.terms[0])) * constant(field(LOG)))
    head = power_sum(exponent, [one / int(sympy.factorial(n)) for n in range(order + 1)])

    # c_n, from n c_n = -(sum over k of the slope's term in 1/i^(k + 1)) * c_(n - k); each comes with e^n.
    c, above, below, length = [constant(one)], constant(one), constant(one), order + 1
    rising, powers = constant(one), (constant(one), constant(one))
    for n in range(1, order + 1):
        parts = [series([slopes.get((m, k + 1), zero) for m in range(order + 1)]) * c[n - k] for k in range(1, n + 1)]
        c.append(sum(parts[1:], parts[0]) * constant(one / -n))
        if not slopes[0, 1] - (n - 1):
            length = n if any(part.terms and part.power + n <= order for part in parts) else length
            break
        rising = rising * (shape - constant(one * n))
        powers = powers[0] * moved, powers[1] * rate
        weight = c[n] / rising * Series(n, constant(one).terms)
        above, below = above + weight * powers[0], below + weight * powers[1]
    whole = head * above / below
    return [whole.coefficient(k) or zero for k in range(length)]


def with_floats(field: Field, term: Ratio) -> Any:
    """A term whose parameters are numbers, as a sum over powers of `1 - v` and of its logarithm."""
    w = sympy.Dummy()
    turned = term.at(V, field.integer(1) - field(V))
    expanded = sympy.expand(field.expand(turned.top, {V: w}) / field.expand(turned.bottom, {V: w}))
    rounded = (
        sympy.Float(part.as_coeff_Mul()[0], 12) * part.as_coeff_Mul()[1] for part in sympy.Add.make_args(expanded)
    )
    return sympy.Add(
        *(sympy.Mul(*(f.xreplace({w: 1 - V}) for f in sympy.Mul.make_args(p)), evaluate=False) for p in rounded)
    )

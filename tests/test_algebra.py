"""The operators of ratios and series, against SymPy."""

import random

import pytest
import sympy
from helpers import same

from orbitq.derive.algebra.field import Field
from orbitq.derive.algebra.series import Series

x, y = sympy.symbols("x y")


def random_ratio(seed):
    draw = random.Random(seed)
    top, bottom = (sum(draw.choice([-3, -2, -1, 1, 2, 3]) * term for term in (1, x, y, x * y)) for _ in range(2))
    return top / bottom


@pytest.mark.parametrize("seed", range(5))
def test_operators_of_ratios(seed):
    field, expression = Field([x, y]), random_ratio(seed)
    r = field(expression)
    for formula in (lambda r: 1 - r, lambda r: 2 / r, lambda r: r**3, lambda r: r**-2, lambda r: 4 * r**0 - r**1):
        assert same(formula(r).formula(), formula(expression))
    assert same(r.at(x, 7).formula(), expression.subs(x, 7))
    assert (r / -r, r - r, 1 / (1 / -r)) == (-1, field.zero, -r)
    assert r != 1
    with pytest.raises(ZeroDivisionError):
        1 / (r - r)


def test_coefficients_of_a_ratio():
    field = Field([x, y])
    parts = field((3 * x**2 * y + 1) / (y + 2)).coefficients(x)
    assert [parts[k] for k in range(4)] == [field(1 / (y + 2)), 0, field(3 * y / (y + 2)), 0]
    assert field.degree(field.zero.top, x) == 0


@pytest.mark.parametrize("seed", range(3))
def test_operators_of_series(seed):
    field, expression = Field([x, y]), random_ratio(seed)
    series, constant = Series.of(field(expression), x, 3), field(y)
    found = (series**2 + constant) * constant / 3 - field.one
    expected = (((expression**2 + y) * y / 3) - 1).subs(x, 1 / x)
    for k in range(3):
        coefficient = sympy.cancel(expected).diff(x, k).subs(x, 0) / sympy.factorial(k)
        assert same((found.coefficient(k) or field.zero).formula(), coefficient)

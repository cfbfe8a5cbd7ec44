"""A rational function of x as a product of polynomials, each nested by Horner's rule around named coefficients."""

from itertools import zip_longest

import sympy

from orbitq.codegen.plans.checked import Written
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import Field
from orbitq.derive.algebra.kinds import Formula, Point, Polynomial, Symbol
from orbitq.derive.algebra.tidy import Tidy

_SHORT_SUM = 20


class _InPowers(Tidy):
    """A long sum is written in q and 1 - q, for a probability q, though powers of q are shorter: those cancel."""

    def _sum(self, polynomial: Polynomial) -> Formula:
        if len(polynomial) <= _SHORT_SUM:
            return super()._sum(polynomial)
        ways = self._groupings(polynomial)
        return sympy.Add(*(self.polynomial(part, base) for base, part in next(ways).items()))


def in_powers_of(x: Symbol, formula: Formula, domain: Domain) -> Formula:
    """The formula factored, with each factor collected by powers of x."""
    field = Field([formula])
    return _InPowers(field, domain, x)(field(formula))


def _coefficients(formula: Formula, x: Symbol) -> list[Formula]:
    """Those of a polynomial from its lowest power, as they are written."""
    if not formula.has(x):
        return [formula]
    if formula == x:
        return [sympy.S.Zero, sympy.S.One]
    if formula.is_Add:
        columns = zip_longest(*(_coefficients(term, x) for term in formula.args), fillvalue=0)
        return [sympy.Add(*terms) for terms in columns]
    if not formula.is_Mul and not (formula.is_Pow and formula.exp.is_Integer and formula.exp > 0):
        raise sympy.PolynomialError(formula)
    product = [sympy.S.One]
    for factor in formula.args if formula.is_Mul else [formula.base] * int(formula.exp):
        other = _coefficients(factor, x)
        product = [
            sympy.Add(*(c * other[n - k] for k, c in enumerate(product) if 0 <= n - k < len(other)))
            for n in range(len(product) + len(other) - 1)
        ]
    return product


def horner_form(formula: Formula, x: Symbol) -> Written:
    """With scalar parameters, each power of x then costs one product and one sum."""
    parts: Point = {}
    letters = iter("pqrstuvw" * 8)

    def nested(base: Formula) -> Formula:
        try:
            coefficients = _coefficients(base, x)
        except sympy.PolynomialError:
            return base
        if len(coefficients) < 3:
            return base
        letter, value = next(letters), sympy.S.Zero
        for power, coefficient in enumerate(coefficients):
            if coefficient.args:
                coefficients[power] = name = sympy.Dummy(f"{letter}{power}")
                parts[name] = coefficient
        for coefficient in reversed(coefficients):
            value = coefficient + x * value
        return value

    factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(formula)]
    return Written((sympy.Mul(*(nested(base) ** power for base, power in factors)),), parts)


def end_coefficients(formula: Formula, x: Symbol) -> tuple[Formula, Formula]:
    """Formulas that have the signs of a rational function near x = 0 and at a large x."""
    ends = [sympy.S.One, sympy.S.One]
    for base, power in (factor.as_base_exp() for factor in sympy.Mul.make_args(formula)):
        present = [coefficient for coefficient in _coefficients(base, x) if coefficient != 0]
        ends = [end * own ** int(power % 2) for end, own in zip(ends, (present[0], present[-1]), strict=True)]
    return ends[0], ends[1]

"""Write a rational function as a person would: factored, with short sums and positive factors."""

from collections.abc import Iterator
from math import prod

import sympy

from orbitq.derive.algebra.domain import Domain, bernstein
from orbitq.derive.algebra.field import Field, Ratio, factored
from orbitq.derive.algebra.kinds import Formula, Point, Polynomial, Symbol
from orbitq.language.errors import OverBudgetError

MAX_WRITTEN_TERMS = 4_000
_SEARCHED_TERMS = 150
_LONGEST_SUM = 100


def length(expression: Formula) -> int:
    """The number of names and numbers in an expression."""
    return 0 if expression is sympy.S.NegativeOne else max(sum(map(length, expression.args)), 1)


def _minus_signs(expression: Formula) -> int:
    """The subtractions, other than those of probabilities from 1."""
    if not expression.is_Add:
        return sum(map(_minus_signs, expression.args))
    minus = [term.could_extract_minus_sign() for term in expression.args]
    complement = sum(minus) == len(minus) - 1 and sympy.S.One in expression.args
    return (0 if complement else sum(minus)) + sum(map(_minus_signs, expression.args))


class Tidy:
    """Sums are collected by powers of `main`. A generator in `names` is written as that expression."""

    def __init__(self, field: Field, domain: Domain, main: Symbol = None, names: Point | None = None) -> None:
        self.field, self.domain, self.main, self.names = field, domain, main, names or {}
        self.simplices = domain.simplices
        self._sums: dict[str, Formula] = {}

    def __call__(self, ratio: Ratio, times: Formula = 1) -> Formula:
        if max(len(ratio.top), len(ratio.bottom)) > 3 * MAX_WRITTEN_TERMS:
            raise OverBudgetError
        (top, above), (bottom, below) = factored(ratio.top), factored(ratio.bottom)
        factors = above + [(factor, -power) for factor, power in below]
        if sum(len(factor) for factor, _ in factors) > MAX_WRITTEN_TERMS:
            raise OverBudgetError
        return self._product(sympy.Rational(top, bottom), times, factors)

    def polynomial(self, polynomial: Polynomial, times: Formula = 1) -> Formula:
        return self(self.field.lift(polynomial), times)

    def square_root(self, polynomial: Polynomial) -> Formula:
        """The root, with the squares of positive factors taken out of it."""
        number, factors = factored(polynomial)
        outside, inside = self.field.ring.constant(1), self.field.ring.constant(number)
        for factor, power in factors:
            if sign := self.domain.sign(self.field, factor):
                outside *= (factor * sign) ** (power // 2)
            inside *= factor ** (power % 2 if sign else power)
        whole, root = sympy.sqrt(int(inside.content())).as_coeff_Mul()
        return self.polynomial(outside, whole * root * sympy.sqrt(self.polynomial(inside.primitive()[1])))

    def _product(self, number: Formula, times: Formula, factors: list[tuple[Polynomial, int]]) -> Formula:
        """Each factor is turned to be positive at the defaults, and one of open sign takes a minus."""
        signs = [self.domain.sign_at_point(self.field, factor) or 1 for factor, _ in factors]
        number *= prod(sign ** abs(power) for sign, (_, power) in zip(signs, factors, strict=True))
        for k, (factor, power) in enumerate(factors):
            if number < 0 and power % 2 and len(factor) > 1 and self.domain.sign(self.field, factor) is None:
                number, signs[k] = -number, -signs[k]
        parts = [self._sum(factor * sign) ** int(n) for sign, (factor, n) in zip(signs, factors, strict=True)]
        return sympy.Mul(number, times, *parts)

    def _sum(self, polynomial: Polynomial) -> Formula:
        if len(polynomial) > _SEARCHED_TERMS:
            return self._nested(polynomial)
        key = str(polynomial)
        if key not in self._sums:
            forms = [self.field.expand(polynomial, self.names)]
            for grouping in self._groupings(polynomial) if len(polynomial) > 2 else ():
                forms.append(sympy.Add(*(self.polynomial(part, base) for base, part in grouping.items())))
            # A sum that can be written with no cancellation should be.
            self._sums[key] = min(forms, key=lambda form: length(form) + 2 * _minus_signs(form))
        return self._sums[key]

    def _groupings(self, polynomial: Polynomial) -> Iterator[dict[Formula, Polynomial]]:
        if self.field.degree(polynomial, self.main):
            yield self._by_powers(polynomial, self.main)
            return
        for group in self.simplices:
            if any(self.field.degree(polynomial, symbol) for symbol in group):
                yield bernstein(self.field, polynomial, group)
                break
        yield self._by_powers(polynomial, self._commonest(polynomial))

    def _by_powers(self, polynomial: Polynomial, symbol: Symbol) -> dict[Formula, Polynomial]:
        base = self.names.get(symbol, symbol)
        return {base**power: part for power, part in self.field.coefficients(polynomial, symbol).items()}

    def _commonest(self, polynomial: Polynomial) -> Formula:
        """The generator that the most terms have, short of all to the same power."""
        columns = zip(*polynomial.monoms(), strict=True)
        counts = [len(column) - column.count(min(column)) for column in columns]
        return self.field.generators[counts.index(max(counts))]

    def _nested(self, polynomial: Polynomial) -> Formula:
        """A long sum in brackets of moderate length, which parsers can take in."""
        if len(polynomial) <= _LONGEST_SUM:
            return self.field.expand(polynomial, self.names)
        symbol = self.main if self.field.degree(polynomial, self.main) else self._commonest(polynomial)
        parts = self._by_powers(polynomial, symbol)
        return sympy.Add(*(base * self._nested(part) for base, part in parts.items()))

"""Write a rational function as a person would: factored, with short sums and positive factors."""

from collections.abc import Iterator, Mapping
from typing import Any

import sympy

from orbitq.derive.algebra.domain import Domain, bernstein
from orbitq.derive.algebra.field import Field, Ratio, factored
from orbitq.language.errors import OverBudgetError

MAX_WRITTEN_TERMS = 4_000
_SEARCHED_TERMS = 150
_LONGEST_SUM = 100


def length(expression: Any) -> int:
    """The number of names and numbers in an expression."""
    return sum(map(length, expression.args)) or int(expression is not sympy.S.NegativeOne)


def _minus_signs(expression: Any) -> int:
    """The subtractions, other than those of probabilities from 1."""
    if not expression.is_Add:
        return sum(map(_minus_signs, expression.args))
    minus = [term.could_extract_minus_sign() for term in expression.args]
    complement = sum(minus) == len(minus) - 1 and sympy.S.One in expression.args
    return (0 if complement else sum(minus)) + sum(map(_minus_signs, expression.args))


class Tidy:
    """Sums are collected by powers of `main`. A generator in `names` is written as that expression."""

    def __init__(self, field: Field, domain: Domain, main: Any = None, names: Mapping[Any, Any] | None = None) -> None:
        self.field, self.domain, self.main, self.names = field, domain, main, names or {}
        self.simplices = domain.simplices
        self._sums: dict[str, Any] = {}

    def __call__(self, ratio: Ratio, times: Any = 1) -> Any:
        if max(len(ratio.top), len(ratio.bottom)) > 3 * MAX_WRITTEN_TERMS:
            raise OverBudgetError
        above, below = factored(ratio.top), factored(ratio.bottom)
        if sum(len(factor) for factor, _ in above[1] + below[1]) > MAX_WRITTEN_TERMS:
            raise OverBudgetError
        number = sympy.Rational(above[0], below[0])
        return self._product(number, times, above[1] + [(factor, -power) for factor, power in below[1]])

    def polynomial(self, polynomial: Any, times: Any = 1) -> Any:
        return self(self.field.lift(polynomial), times)

    def square_root(self, polynomial: Any) -> Any:
        """The root, with the squares of positive factors taken out of it."""
        number, factors = factored(polynomial)
        outside, inside = self.field.ring.constant(1), self.field.ring.constant(number)
        for factor, power in factors:
            sign = self.domain.sign(self.field, factor)
            outside *= (factor * sign) ** (power // 2) if sign else 1
            inside *= factor ** (power % 2 if sign else power)
        whole, root = sympy.sqrt(int(inside.content())).as_coeff_Mul()
        return self.polynomial(outside, whole * root * sympy.sqrt(self.polynomial(inside.primitive()[1])))

    def _product(self, number: Any, times: Any, factors: list[tuple[Any, int]]) -> Any:
        """Each factor is turned to be positive at the defaults, and one of open sign takes a minus."""
        signs = [self.domain.sign_at_point(self.field, factor) or 1 for factor, _ in factors]
        for sign, (_, power) in zip(signs, factors, strict=True):
            number *= sign ** abs(power)
        for k, (factor, power) in enumerate(factors):
            if number < 0 and power % 2 and len(factor) > 1 and self.domain.sign(self.field, factor) is None:
                number, signs[k] = -number, -signs[k]
        parts = [self._sum(factor * sign) ** int(n) for sign, (factor, n) in zip(signs, factors, strict=True)]
        return sympy.Mul(number, times, *parts)

    def _sum(self, polynomial: Any) -> Any:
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

    def _groupings(self, polynomial: Any) -> Iterator[dict[Any, Any]]:
        if self.field.degree(polynomial, self.main):
            yield self._by_powers(polynomial, self.main)
            return
        for group in self.simplices:
            if any(self.field.degree(polynomial, symbol) for symbol in group):
                yield bernstein(self.field, polynomial, group)
                break
        yield self._by_powers(polynomial, self._commonest(polynomial))

    def _by_powers(self, polynomial: Any, symbol: Any) -> dict[Any, Any]:
        base = self.names.get(symbol, symbol)
        return {base**power: part for power, part in self.field.coefficients(polynomial, symbol).items()}

    def _commonest(self, polynomial: Any) -> Any:
        """The generator that the most terms have, short of all to the same power."""
        columns = zip(*polynomial.monoms(), strict=True)
        counts = [len(column) - column.count(min(column)) for column in columns]
        return self.field.generators[counts.index(max(counts))]

    def _nested(self, polynomial: Any) -> Any:
        """A long sum in brackets of moderate length, which parsers can take in."""
        if len(polynomial) <= _LONGEST_SUM:
            return self.field.expand(polynomial, self.names)
        symbol = self.main if self.field.degree(polynomial, self.main) else self._commonest(polynomial)
        parts = self._by_powers(polynomial, symbol)
        return sympy.Add(*(base * self._nested(part) for base, part in parts.items()))

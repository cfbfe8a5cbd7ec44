"""Rational functions of the parameters on FLINT's polynomials, within a budget of work.

The budget counts terms, not seconds, so that a model gives the same results on every machine.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Union

import sympy
from flint import fmpq_mpoly_ctx, fmpz_mpoly_ctx

from orbitq.language.errors import OverBudgetError

MAX_TERMS = 40_000
WORK = 5_000_000
_COST_OF_A_CALL = 60
_COST_OF_A_GCD = 12


def generators(expression: Any) -> set[Any]:
    """The symbols, and the irrational parts such as exp(-x), that `expression` is a rational function of."""
    if expression.is_Rational:
        return set()
    if expression.is_Add or expression.is_Mul:
        return set().union(*map(generators, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return generators(expression.base)
    return {expression}


def factored(polynomial: Any) -> tuple[int, list[tuple[Any, int]]]:
    """The content and the irreducible factors, with their powers."""
    ring = polynomial.context()
    try:
        content, factors = polynomial.factor()
    except OverflowError:  # python-flint 0.9 cannot sort integer factors that have large coefficients
        content, factors = fmpq_mpoly_ctx.get(ring.names(), "lex").from_dict(polynomial.to_dict()).factor()
        factors = [(ring.from_dict({m: int(c) for m, c in f.to_dict().items()}), power) for f, power in factors]
    return int(content), factors


class Field:
    """The rational functions of whatever `expressions` are built from."""

    def __init__(self, expressions: Iterable[Any], budget: int = WORK) -> None:
        found = set().union(*map(generators, expressions))
        self.generators = sorted(found, key=sympy.default_sort_key) or [sympy.Dummy()]
        self.ring = fmpz_mpoly_ctx.get(("v", len(self.generators)), "lex")
        self.polynomials = dict(zip(self.generators, self.ring.gens(), strict=True))
        self.work = self.budget = budget
        self._known: dict[Any, Ratio] = {}

    def renew(self, times: int = 1) -> None:
        """Start on another formula, with a fresh budget or several."""
        self.work = times * self.budget

    def spend(self, work: int) -> None:
        self.work -= work + _COST_OF_A_CALL
        if self.work < 0:
            raise OverBudgetError

    def product(self, left: Any, right: Any) -> Any:
        self.spend(len(left) * len(right) // 4)
        result = left * right
        if len(result) > MAX_TERMS:
            raise OverBudgetError
        return result

    def cancel(self, left: Any, right: Any) -> tuple[Any, Any, Any]:
        """The greatest common divisor, and each polynomial divided by it."""
        sizes = len(left), len(right)
        self.spend(sum(sizes) * (_COST_OF_A_GCD if min(sizes) > 1 else 1))
        common = left.gcd(right)
        return (common, left, right) if common.is_one() else (common, left / common, right / common)

    def integer(self, value: int) -> "Ratio":
        return self.lift(self.ring.constant(value))

    def lift(self, polynomial: Any) -> "Ratio":
        return Ratio(self, polynomial, self.ring.constant(1))

    def __call__(self, expression: Any) -> "Ratio":
        """A SymPy expression as an element of the field."""
        if expression not in self._known:
            self._known[expression] = self._convert(expression)
        return self._known[expression]

    def _convert(self, expression: Any) -> "Ratio":
        if expression in self.polynomials:
            return self.lift(self.polynomials[expression])
        if expression.is_Rational:
            return Ratio(self, self.ring.constant(expression.p), self.ring.constant(expression.q))
        if generators(expression) == {expression}:  # an irrational part that the field was not built for
            raise OverBudgetError
        result = self.integer(0 if expression.is_Add else 1)
        if expression.is_Pow:
            for _ in range(abs(expression.exp)):
                result = result * self(expression.base)
            return result if expression.exp > 0 else self.integer(1) / result
        for arg in expression.args:
            result = result + self(arg) if expression.is_Add else result * self(arg)
        return result

    def hides(self, symbol: Any) -> bool:
        """Whether `symbol` stands inside an irrational generator."""
        return any(other != symbol and other.has(symbol) for other in self.generators)

    def coefficients(self, polynomial: Any, symbol: Any) -> dict[int, Any]:
        """`polynomial` by powers of `symbol`."""
        if symbol not in self.polynomials:
            return {0: polynomial}
        position = self.generators.index(symbol)
        parts: dict[int, dict[tuple[int, ...], Any]] = {}
        for powers, coefficient in polynomial.terms():
            rest = (*powers[:position], 0, *powers[position + 1 :])
            parts.setdefault(int(powers[position]), {})[rest] = coefficient
        return {power: self.ring.from_dict(parts[power]) for power in sorted(parts)}

    def degree(self, polynomial: Any, symbol: Any) -> int:
        return int(polynomial.degrees()[self.generators.index(symbol)]) if symbol in self.polynomials else 0

    def expand(self, polynomial: Any, names: Mapping[Any, Any] | None = None) -> Any:
        """A polynomial as a SymPy sum of monomials, with `names` in place of generators."""
        bases = [(names or {}).get(generator, generator) for generator in self.generators]
        terms = [
            sympy.Mul(int(factor), *(base ** int(n) for base, n in zip(bases, powers, strict=True) if n))
            for powers, factor in polynomial.terms()
        ]
        return sympy.Add(*terms)


Operand = Union["Ratio", int]


class Ratio:
    """`top / bottom` in lowest terms."""

    __slots__ = ("bottom", "field", "top")

    def __init__(self, field: Field, top: Any, bottom: Any) -> None:
        self.field, self.top, self.bottom = field, top, bottom

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __len__(self) -> int:
        return len(self.top) + len(self.bottom)

    def _operand(self, other: Operand) -> "Ratio":
        return other if isinstance(other, Ratio) else self.field.integer(other)

    def __neg__(self) -> "Ratio":
        return Ratio(self.field, -self.top, self.bottom)

    def __add__(self, operand: Operand) -> "Ratio":
        other, field = self._operand(operand), self.field
        if not self or not other:
            return self or other
        common, mine, theirs = field.cancel(self.bottom, other.bottom)
        top = field.product(self.top, theirs) + field.product(other.top, mine)
        if top.is_zero():
            return field.integer(0)
        _, top, common = field.cancel(top, common)
        return Ratio(field, top, field.product(field.product(mine, theirs), common))

    def __sub__(self, other: Operand) -> "Ratio":
        return self + -other

    def __mul__(self, operand: Operand) -> "Ratio":
        other, field = self._operand(operand), self.field
        if not self or not other:
            return field.integer(0)
        _, top, their_bottom = field.cancel(self.top, other.bottom)
        _, their_top, bottom = field.cancel(other.top, self.bottom)
        return Ratio(field, field.product(top, their_top), field.product(bottom, their_bottom))

    def __truediv__(self, operand: Operand) -> "Ratio":
        other = self._operand(operand)
        if not other:
            raise ZeroDivisionError
        return self * Ratio(self.field, other.bottom, other.top)

    __radd__ = __add__
    __rmul__ = __mul__

    def derivative(self, symbol: Any) -> "Ratio":
        field = self.field
        if symbol not in field.polynomials:
            return field.integer(0)
        position = field.generators.index(symbol)
        top, bottom = (field.lift(part.derivative(position)) for part in (self.top, self.bottom))
        return (top - self * bottom) / field.lift(self.bottom)

    def modulo(self, polynomial: Any, symbol: Any) -> "Ratio":
        """A function of lower degree in `symbol` that is equal to this one at the roots of `polynomial`."""
        field = self.field
        degree = field.degree(polynomial, symbol)
        lead = field.lift(field.coefficients(polynomial, symbol)[degree])

        def remainder(part: Ratio) -> Ratio:
            while (own := field.degree(part.top, symbol)) >= degree:
                top = field.coefficients(part.top, symbol)[own] * field.polynomials[symbol] ** (own - degree)
                part = part - field.lift(field.product(top, polynomial)) / field.lift(part.bottom) / lead
            return part

        return remainder(field.lift(self.top)) / remainder(field.lift(self.bottom))

    def at(self, symbol: Any, value: "Ratio") -> "Ratio":
        """This function with `value` in place of `symbol`."""

        def horner(polynomial: Any) -> Ratio:
            parts, result = self.field.coefficients(polynomial, symbol), self.field.integer(0)
            for power in range(max(parts, default=0), -1, -1):
                result = result * value + (self.field.lift(parts[power]) if power in parts else 0)
            return result

        return horner(self.top) / horner(self.bottom)

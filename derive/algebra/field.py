"""Rational functions of the parameters on FLINT's polynomials, within a budget of work.

The budget counts terms, not seconds, so that a model gives the same results on every machine.
"""

from collections import defaultdict
from collections.abc import Iterable
from math import prod
from typing import TypeAlias

import sympy
from flint import fmpq_mpoly_ctx, fmpz_mpoly_ctx

from orbitq.derive.algebra.kinds import Formula, Number, Point, Polynomial, Symbol
from orbitq.language.errors import OverBudgetError

MAX_TERMS = 40_000
WORK = 5_000_000
_COST_OF_A_CALL = 60
_COST_OF_A_GCD = 12


def generators(expression: Formula) -> set[Formula]:
    """The symbols, and the irrational parts such as exp(-x), that `expression` is a rational function of."""
    if expression.is_Rational:
        return set()
    if expression.is_Add or expression.is_Mul:
        return set().union(*map(generators, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return generators(expression.base)
    return {expression}


def factored(polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
    """The content and the irreducible factors, with their powers."""
    ring = polynomial.context()
    try:
        content, factors = polynomial.factor()
    except OverflowError:  # python-flint 0.9 cannot sort integer factors that have large coefficients
        content, factors = fmpq_mpoly_ctx.get(ring.names(), "lex").from_dict(polynomial.to_dict()).factor()
        factors = [(ring.from_dict({m: int(c) for m, c in f.to_dict().items()}), power) for f, power in factors]
    return int(content), factors


def raised(bases: Iterable[Number], powers: Iterable[int]) -> list[Number]:
    """The factors of a monomial."""
    return [base ** int(n) for base, n in zip(bases, powers, strict=True) if n]


class Field:
    """The rational functions of whatever `expressions` are built from."""

    def __init__(self, expressions: Iterable[Formula], budget: int = WORK) -> None:
        found = set().union(*map(generators, expressions))
        self.generators = sorted(found, key=sympy.default_sort_key) or [sympy.Dummy()]
        self.ring = fmpz_mpoly_ctx.get(("v", len(self.generators)), "lex")
        self.polynomials = dict(zip(self.generators, self.ring.gens(), strict=True))
        self.work = self.budget = budget
        self._known: dict[Formula, Ratio] = {}
        self.zero, self.one = self.integer(0), self.integer(1)

    def renew(self, times: int = 1) -> None:
        """Start on another formula, with a fresh budget or several."""
        self.work = times * self.budget

    def spend(self, work: int) -> None:
        self.work -= work + _COST_OF_A_CALL
        if self.work < 0:
            raise OverBudgetError

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        self.spend(len(left) * len(right) // 4)
        result = left * right
        if len(result) > MAX_TERMS:
            raise OverBudgetError
        return result

    def cancel(self, left: Polynomial, right: Polynomial) -> tuple[Polynomial, Polynomial, Polynomial]:
        """The greatest common divisor, and each polynomial divided by it."""
        sizes = len(left), len(right)
        self.spend(sum(sizes) * (_COST_OF_A_GCD if min(sizes) > 1 else 1))
        common = left.gcd(right)
        return (common, left, right) if common.is_one() else (common, left / common, right / common)

    def integer(self, value: int) -> "Ratio":
        return self.lift(self.ring.constant(value))

    def lift(self, polynomial: Polynomial) -> "Ratio":
        return Ratio(self, polynomial, self.ring.constant(1))

    def __call__(self, expression: Formula) -> "Ratio":
        """A SymPy expression as an element of the field."""
        if expression not in self._known:
            self._known[expression] = self._convert(expression)
        return self._known[expression]

    def _convert(self, expression: Formula) -> "Ratio":
        if expression in self.polynomials:
            return self.lift(self.polynomials[expression])
        if expression.is_Rational:
            return Ratio(self, self.ring.constant(expression.p), self.ring.constant(expression.q))
        if generators(expression) == {expression}:  # an irrational part that the field was not built for
            raise OverBudgetError
        if expression.is_Pow:
            return self(expression.base) ** int(expression.exp)
        parts = map(self, expression.args)
        return sum(parts, self.zero) if expression.is_Add else prod(parts, start=self.one)

    def hides(self, symbol: Symbol) -> bool:
        """Whether `symbol` stands inside an irrational generator."""
        return any(other != symbol and other.has(symbol) for other in self.generators)

    def coefficients(self, polynomial: Polynomial, symbol: Symbol) -> dict[int, Polynomial]:
        """`polynomial` by powers of `symbol`."""
        if symbol not in self.polynomials:
            return {0: polynomial}
        position = self.generators.index(symbol)
        parts: dict[int, dict[tuple[int, ...], int]] = {}
        for powers, coefficient in polynomial.terms():
            rest = (*powers[:position], 0, *powers[position + 1 :])
            parts.setdefault(int(powers[position]), {})[rest] = coefficient
        return {power: self.ring.from_dict(parts[power]) for power in sorted(parts)}

    def degree(self, polynomial: Polynomial, symbol: Symbol) -> int:
        """The highest power of `symbol`, which is 0 in the zero polynomial too."""
        if symbol not in self.polynomials or polynomial.is_zero():
            return 0
        return int(polynomial.degrees()[self.generators.index(symbol)])

    def expand(self, polynomial: Polynomial, names: Point | None = None) -> Formula:
        """A polynomial as a SymPy sum of monomials, with `names` in place of generators."""
        bases = [(names or {}).get(generator, generator) for generator in self.generators]
        return sympy.Add(*(sympy.Mul(int(number), *raised(bases, powers)) for powers, number in polynomial.terms()))


Operand: TypeAlias = "Ratio | int"


class Ratio:
    """`top / bottom` in lowest terms. An integer may stand on either side of an operator."""

    __slots__ = ("bottom", "field", "top")

    def __init__(self, field: Field, top: Polynomial, bottom: Polynomial) -> None:
        self.field, self.top, self.bottom = field, top, bottom

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __len__(self) -> int:
        return len(self.top) + len(self.bottom)

    def __eq__(self, operand: object) -> bool:
        if not isinstance(operand, Ratio | int):
            return NotImplemented
        other = self._operand(operand)
        return (self.top, self.bottom) in ((other.top, other.bottom), (-other.top, -other.bottom))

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
            return field.zero
        _, top, common = field.cancel(top, common)
        return Ratio(field, top, field.product(field.product(mine, theirs), common))

    def __sub__(self, other: Operand) -> "Ratio":
        return self + -other

    def __mul__(self, operand: Operand) -> "Ratio":
        other, field = self._operand(operand), self.field
        if not self or not other:
            return field.zero
        _, top, their_bottom = field.cancel(self.top, other.bottom)
        _, their_top, bottom = field.cancel(other.top, self.bottom)
        return Ratio(field, field.product(top, their_top), field.product(bottom, their_bottom))

    def __truediv__(self, operand: Operand) -> "Ratio":
        other = self._operand(operand)
        if not other:
            raise ZeroDivisionError
        return self * Ratio(self.field, other.bottom, other.top)

    def __rsub__(self, other: int) -> "Ratio":
        return -self + other

    def __rtruediv__(self, other: int) -> "Ratio":
        return self.field.integer(other) / self

    def __pow__(self, power: int) -> "Ratio":
        if power < 0:
            return 1 / self**-power
        return prod((self for _ in range(power - 1)), start=self) if power else self.field.one

    __radd__ = __add__
    __rmul__ = __mul__

    def formula(self, names: Point | None = None) -> Formula:
        """One sum of monomials over another. `Tidy` writes a ratio for people."""
        return self.field.expand(self.top, names) / self.field.expand(self.bottom, names)

    def coefficients(self, symbol: Symbol) -> defaultdict[int, "Ratio"]:
        """By powers of `symbol`, which must not be in the denominator. A power that is absent gives zero."""
        field = self.field
        parts = {power: field.lift(part) for power, part in field.coefficients(self.top, symbol).items()}
        if not self.bottom.is_one():
            parts = {power: part / field.lift(self.bottom) for power, part in parts.items()}
        return defaultdict(lambda: field.zero, parts)

    def monomials(self, symbols: Iterable[Symbol]) -> dict[tuple[int, ...], "Ratio"]:
        """The same by the powers of several symbols, with no zeros."""
        parts: dict[tuple[int, ...], Ratio] = {(): self}
        for symbol in symbols:
            parts = {(*key, k): own for key, part in parts.items() for k, own in part.coefficients(symbol).items()}
        return {powers: part for powers, part in parts.items() if part}

    def derivative(self, symbol: Symbol) -> "Ratio":
        field = self.field
        if symbol not in field.polynomials:
            return field.zero
        position = field.generators.index(symbol)
        top, bottom = (field.lift(part.derivative(position)) for part in (self.top, self.bottom))
        return (top - self * bottom) / field.lift(self.bottom)

    def modulo(self, polynomial: Polynomial, symbol: Symbol) -> "Ratio":
        """A function of lower degree in `symbol` that is equal to this one at the roots of `polynomial`."""
        field = self.field
        degree = field.degree(polynomial, symbol)
        lead = field.lift(polynomial).coefficients(symbol)[degree]

        def remainder(part: Ratio) -> Ratio:
            while (own := field.degree(part.top, symbol)) >= degree:
                top = field.coefficients(part.top, symbol)[own] * field.polynomials[symbol] ** (own - degree)
                part -= field.lift(field.product(top, polynomial)) / field.lift(part.bottom) / lead
            return part

        return remainder(field.lift(self.top)) / remainder(field.lift(self.bottom))

    def at(self, symbol: Symbol, value: Operand) -> "Ratio":
        """This function with `value` in place of `symbol`."""

        def horner(polynomial: Polynomial) -> Ratio:
            parts, result = self.field.lift(polynomial).coefficients(symbol), self.field.zero
            for power in range(max(parts, default=0), -1, -1):
                result = result * value + parts[power]
            return result

        return horner(self.top) / horner(self.bottom)

"""The region of parameter values on which formulas are claimed, and signs that hold all over it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import prod

import sympy
from flint import ctx, fmpz_mpoly_ctx
from sympy.core.function import AppliedUndef

from orbitq.derive.algebra.convert import ball, balls
from orbitq.derive.algebra.field import Field, Ratio, factored, raised
from orbitq.derive.algebra.kinds import Ball, Formula, Point, Polynomial, Symbol


@dataclass(frozen=True)
class Domain:
    """Symbols are positive unless `signed`, and so is each of `constraints`, such as `1 - q`.

    `point` is an exact point inside the region.
    """

    point: Point
    signed: frozenset[Symbol]
    constraints: tuple[Formula, ...]

    @classmethod
    def of(cls, rates: Iterable[Formula], point: Point) -> "Domain":
        """Where each factor of each rate has the sign that it has at `point`."""
        signed = frozenset(symbol for symbol, value in point.items() if value < 0)
        free = cls(dict(point), signed, ())
        factors = {f for rate in rates for f in sympy.Mul.make_args(sympy.factor_terms(rate))}
        bases = {f.base if f.is_Pow and f.exp.is_Rational else f for f in factors}
        found = {base for base in bases if base.free_symbols and base.free_symbols <= point.keys()}
        oriented = {-base if free.value(base) < 0 else base for base in found}
        doubtful = [base for base in oriented if not free.is_positive(base)]
        return cls(dict(point), signed, tuple(sorted(doubtful, key=sympy.default_sort_key)))

    @property
    def simplices(self) -> list[list[Symbol]]:
        """Disjoint groups of probabilities: the `p, q` of each constraint `1 - p - q`."""
        groups: list[list[Symbol]] = []
        for constraint in sorted(self.constraints, key=lambda c: -len(c.free_symbols)):
            group = sorted(constraint.free_symbols, key=str)
            taken = self.signed.union(*groups)
            if constraint == 1 - sympy.Add(*group) and taken.isdisjoint(group):
                groups.append(group)
        return groups

    def value(self, expression: Formula) -> Ball:
        """The value at `point`, as a ball. Other symbols, such as the scaled orbit, count as 1.

        A transform counts as a little less, with the sign that its primes give it.
        """
        if expression not in self._values:
            calls = {
                f: sympy.Rational(8, 9) * (-1) ** f.func.__name__.count("'") for f in expression.atoms(AppliedUndef)
            }
            with ctx.workprec(400):
                point = {symbol: self.point.get(symbol, sympy.S.One) for symbol in expression.free_symbols}
                self._values[expression] = ball(expression.xreplace(calls), balls(point))
        return self._values[expression]

    @cached_property
    def _values(self) -> dict[Formula, Ball]:
        return {}

    def is_positive(self, expression: Formula) -> bool:
        """Whether the expression is plainly positive, from the signs of its symbols alone."""
        plain = {s: sympy.Dummy(real=True, positive=s not in self.signed or None) for s in expression.free_symbols}
        return bool(expression.xreplace(plain).is_positive)

    def sign_at_point(self, field: Field, polynomial: Polynomial) -> int:
        with ctx.workprec(400):
            values = [self.value(generator) for generator in field.generators]
            result = sum(prod(raised(values, powers), start=number) for powers, number in polynomial.terms())
        if result > 0:
            return 1
        return -1 if result < 0 else 0

    def sign(self, field: Field, polynomial: Polynomial) -> int | None:
        """The sign that the polynomial is proved to have all over the region, if any."""
        for constraint in self.constraints:
            if constraint.is_polynomial() and constraint.free_symbols <= field.polynomials.keys():
                top = field(constraint).top.primitive()[1]
                if polynomial.primitive()[1] in (top, -top):
                    return self.sign_at_point(field, polynomial)
        used = [g for g, degree in zip(field.generators, polynomial.degrees(), strict=True) if degree > 0]
        if not all(map(self.is_positive, used)):
            return None
        pieces = [polynomial]
        for group in self.simplices:
            pieces = [part for piece in pieces for part in bernstein(field, piece, group).values()]
        signs = {1 if coefficient > 0 else -1 for piece in pieces for coefficient in piece.coeffs()}
        return signs.pop() if len(signs) == 1 else None

    def split_sign(self, ratio: Ratio) -> tuple[Polynomial, list[Polynomial]]:
        """A polynomial that has the sign of `ratio` in the region, and the positive factors left out.

        The denominator must divide a product of rates and sums of rates, as every one that comes
        from a phase law does: it then has no zero in the region, and one point shows its sign.
        """
        field = ratio.field
        constant, factors = factored(ratio.top)
        deciding = field.ring.constant((1 if constant > 0 else -1) * self.sign_at_point(field, ratio.bottom))
        positive = []
        for factor, power in factors:
            sign = self.sign(field, factor)
            if sign is None:
                deciding *= factor if power % 2 else factor**2
            else:
                deciding *= sign**power
                positive.append(factor * sign)
        return deciding, positive


def bernstein(field: Field, polynomial: Polynomial, group: list[Symbol]) -> dict[Formula, Polynomial]:
    """`polynomial` as a sum of `p^j (1 - p)^k` times polynomials free of p, and likewise for a group."""
    positions = [field.generators.index(s) for s in group if s in field.polynomials]
    degree = max((int(sum(powers[k] for k in positions)) for powers in polynomial.monoms()), default=0)
    if degree == 0:
        return {sympy.S.One: polynomial}
    ring = fmpz_mpoly_ctx.get(("v", len(field.generators) + 1), "lex")
    whole = sum(ring.gen(k) for k in positions) + ring.gens()[-1]
    by_degree: dict[int, dict[tuple[int, ...], int]] = {}
    for powers, coefficient in polynomial.terms():
        by_degree.setdefault(int(sum(powers[k] for k in positions)), {})[*powers, 0] = coefficient
    homogeneous: Polynomial = sum(ring.from_dict(terms) * whole ** (degree - own) for own, terms in by_degree.items())
    parts: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}
    for powers, coefficient in homogeneous.terms():
        rest = tuple(0 if k in positions else power for k, power in enumerate(powers[:-1]))
        parts.setdefault(tuple(int(powers[k]) for k in (*positions, -1)), {})[rest] = coefficient
    bases = [field.generators[k] for k in positions]
    bases.append(1 - sympy.Add(*bases))
    return {sympy.Mul(*raised(bases, powers)): field.ring.from_dict(terms) for powers, terms in parts.items()}

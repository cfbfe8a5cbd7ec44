"""`Jet`: a truncated series in D, or an operator that is such a series in u, D and s, with `D u = u D + s`.

The second kind serves the series in the retrial rate s: there u is the scaled orbit less its fixed point, and D is
s times the derivative by u. The degree of `u^a D^b s^c` is `a + b + 2 c`.
"""

from collections.abc import Iterator, Mapping
from math import comb, factorial, perm
from typing import TypeAlias

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.terms.term import Algebra, Term

Monomial: TypeAlias = tuple[int, int, int]
UNIT = (0, 0, 0)


def degree(monomial: Monomial) -> int:
    a, b, c = monomial
    return a + b + 2 * c


def _product(left: Monomial, right: Monomial) -> Iterator[tuple[Monomial, int]]:
    """By Leibniz's rule."""
    (a, b, c), (d, e, f) = left, right
    for k in range(min(b, d) + 1):
        yield (a + d - k, b + e - k, c + f + k), comb(b, k) * perm(d, k)


class Jet:
    """It is known up to the degree `top`."""

    def __init__(self, algebra: Algebra, top: int, parts: Mapping[Monomial, Term]) -> None:
        self.algebra, self.top = algebra, top
        self.parts = {monomial: term for monomial, term in parts.items() if term and degree(monomial) <= top}

    def constant(self, value: Term | int) -> "Jet":
        return Jet(self.algebra, self.top, {UNIT: self.algebra.operand(value)})

    def exponential(self, k: int) -> "Jet":
        """`exp(k D)`."""
        one = self.algebra.one
        return Jet(self.algebra, self.top, {(0, n, 0): one * k**n / factorial(n) for n in range(self.top + 1)})

    def binomial(self, k: int) -> "Jet":
        """`(1 + D)^k`, for k of either sign."""
        ways = [comb(k, n) if k >= 0 else (-1) ** n * comb(n - k - 1, n) for n in range(self.top + 1)]
        return Jet(self.algebra, self.top, {(0, n, 0): self.algebra.operand(way) for n, way in enumerate(ways)})

    def __getitem__(self, n: int) -> Term:
        """The coefficient of `D^n`."""
        return self.parts.get((0, n, 0), self.algebra.zero)

    def named(self, label: str) -> "Jet":
        for term in self.parts.values():
            term.named(label)
        return self

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(self.algebra, self.top, gather(other.parts.items(), dict(self.parts)))

    def __neg__(self) -> "Jet":
        return self * -1

    def __sub__(self, other: "Jet") -> "Jet":
        return self + -other

    def __mul__(self, other: "Jet | Term | int") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.algebra, self.top, {monomial: term * other for monomial, term in self.parts.items()})
        terms = (
            (monomial, x * y * ways)
            for left, x in self.parts.items()
            for right, y in other.parts.items()
            if degree(left) + degree(right) <= self.top
            for monomial, ways in _product(left, right)
        )
        return Jet(self.algebra, self.top, gather(terms))

    def __truediv__(self, other: "Jet") -> "Jet":
        """The q with `q * other = self`, degree by degree."""
        left, rest, quotient = self, other - self.constant(other[0]), dict[Monomial, Term]()
        for n in range(self.top + 1):
            step = {monomial: term / other[0] for monomial, term in left.parts.items() if degree(monomial) == n}
            quotient |= step
            left -= Jet(self.algebra, self.top, step) * rest
        return Jet(self.algebra, self.top, quotient)

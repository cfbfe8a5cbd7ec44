"""The law of a clock's timer in formulas: its moments, its transform beta(s), and divided differences of that."""

from collections.abc import Callable
from functools import cache
from math import factorial, perm
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.terms.term import Algebra, Term
from orbitq.language.clocks import Clock
from orbitq.language.errors import InfiniteMomentError
from orbitq.language.expressions.tree import Node, substitute
from orbitq.language.kinds import Nested
from orbitq.language.laws import law as laws
from orbitq.language.laws.gamma import General
from orbitq.language.parameters import Parameters

S = sympy.Dummy("s")


def _resolvent(row: Nested, matrix: Nested, k: int, column: Nested) -> Formula:
    inverse = sympy.Matrix(matrix).to_DM().to_field().inv()
    return (sympy.Matrix(row).T * (inverse**k).to_Matrix()).dot(column)


SYMPY = laws.Algebra(sympy.exp, sympy.factor, _resolvent)


def open_transform(clock: Clock, order: int = 0) -> Callable[[Formula], Formula]:
    """`beta`, `beta'`, `beta''` and so on."""
    function: Callable[[Formula], Formula] = sympy.Function(clock.symbol + "'" * order)
    return function


def first_infinite_moment(clock: Clock, parameters: Parameters) -> float:
    """Its order at these values."""
    orders = [float(k) for name in parameters.infinite if (k := clock.moment_order(name))]
    if clock.law.moments_below is not None:
        orders.append(float(sympy.ceiling(to_sympy(substitute(clock.law.moments_below, parameters.values)))))
    return min(orders, default=float("inf"))


def moment_formula(clock: Clock, k: int, formula: Callable[[Node], Formula]) -> Formula:
    """`E S^k`. `formula` writes an expression of the model."""
    if not clock.is_arbitrary:
        return clock.law.over(formula).moment(k, SYMPY)
    fields = list(clock.law.nodes()) if isinstance(clock.law, General) else []
    return formula(fields[k - 1] if k <= len(fields) else clock.moment_name(k))


class Timer:
    degree = 0
    """If set, the transform's Taylor polynomial of this degree stands in for it where eigenvalues are irrational."""

    def __init__(
        self, key: str, clock: Clock, parameters: Parameters, algebra: Algebra, formula: Callable[[Node], Formula]
    ) -> None:
        self.clock, self.algebra, self._formula = clock, algebra, formula
        self.is_open = clock.is_arbitrary or clock.law.long_tail
        self._infinite = first_infinite_moment(clock, parameters)
        if clock.is_arbitrary and not isinstance(clock.law, General):
            self._infinite = float("inf")  # the named law only supplies numbers
        self._missing = algebra(Symbol(f"#infinite {key}"))
        self._key, self._points = key, [algebra.zero]
        self.moment, self._named, self._difference = cache(self._moment), cache(self._derived), cache(self._divided)

    def _moment(self, k: int) -> Term:
        if k >= self._infinite:
            return self.algebra.call(sympy.exp, self._missing * k)  # any value of its own will do
        return self.algebra(moment_formula(self.clock, k, self._formula)).named("m#")

    def require_finite(self, term: Term) -> None:
        if term.holds(self._missing):
            cause = f"it is infinite, as moment {self._infinite:g} of the {self._key} time is infinite"
            raise InfiniteMomentError(cause=cause)

    def _derived(self, order: int) -> Formula:
        if order:
            return self._named(order - 1).diff(S)
        return self.clock.law.over(self._formula).transform(S, SYMPY)

    def transform(self, s: Term, order: int = 0) -> Term:
        """The derivative of this order of `E exp(-s S)`."""
        if not s:
            return self.moment(order) * (-1) ** order if order else self.algebra.one
        if self.is_open:
            return self.algebra.call(open_transform(self.clock, order), s)
        return self.algebra(self._named(order), {S: s}).named("B#")

    def density(self, k: int) -> Term:
        """The k-th derivative of the density at time 0, for a law whose transform stays open."""
        return self.algebra(Symbol(self.clock.density_name(k))) if self.clock.is_arbitrary else self.algebra.zero

    def difference(self, points: list[Term]) -> Term:
        """The divided difference of the transform. Where points coincide, it holds derivatives."""
        places = []
        for point in points:
            if all(point - known for known in self._points):
                self._points.append(point)
            places.append(next(k for k, known in enumerate(self._points) if not point - known))
        return self._difference(tuple(sorted(places)))

    def _divided(self, places: tuple[int, ...]) -> Term:
        first, last = self._points[places[0]], self._points[places[-1]]
        if first is last:
            return self.transform(first, len(places) - 1) / factorial(len(places) - 1)
        return ((self._difference(places[1:]) - self._difference(places[:-1])) / (last - first)).named("c#")


class OpenTransform(NamedTuple):
    """A derivative of a transform that formulas leave open."""

    timer: Timer
    order: int

    def derivative(self, k: int, at: Term) -> Term:
        return self.timer.transform(at, self.order + k)

    def at_infinity(self, k: int) -> Term:
        """By Watson's lemma, `beta(s)` is the sum of `f^(j)(0) / s^(j + 1)`."""
        if k <= self.order:
            return self.timer.algebra.zero
        return self.timer.density(k - self.order - 1) * int((-1) ** self.order * perm(k - 1, self.order))

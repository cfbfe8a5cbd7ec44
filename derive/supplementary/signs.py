"""The sign of a term: the condition under which it is negative, and the root at which it changes."""

import sympy

from orbitq.derive.algebra.field import factored
from orbitq.derive.algebra.kinds import Condition, Formula, Polynomial, Symbol
from orbitq.derive.algebra.roots import closed_root
from orbitq.derive.terms.rational import Expanded
from orbitq.derive.terms.term import Term
from orbitq.derive.terms.writer import Writer
from orbitq.language.errors import NoClosedFormError


class Signed:
    """The term has the sign of `top / bottom`. Factors whose sign is proved are left out, and listed in `positive`."""

    def __init__(self, term: Term, writer: Writer) -> None:
        self.term, self.writer, self.expanded = term, writer, Expanded([term])
        self.field, ratio = self.expanded.field, self.expanded(term)
        self.tidy = writer.factoring.tidy(self.field, self.expanded.atoms)
        self.positive: list[Polynomial] = []
        self.bottom = self._undecided(ratio.bottom)
        self.positive.clear()
        self.top = self._undecided(ratio.top)
        if self.bottom.is_constant():
            self.top, self.bottom = self.top * self.bottom, self.bottom**2

    def _undecided(self, polynomial: Polynomial) -> Polynomial:
        constant, factors = factored(polynomial)
        found = self.field.ring.constant(1 if constant > 0 else -1)
        for factor, power in factors:
            if sign := self.tidy.domain.sign(self.field, factor):
                self.positive.append(factor * sign)
            found *= sign**power if sign else factor**power
        return found

    def _written(self, polynomial: Polynomial) -> Term:
        return self.expanded.term(self.tidy.polynomial(polynomial)) if polynomial else self.term.algebra.zero

    def deciding(self) -> Term:
        """A term with the same roots."""
        return self._written(self.top)

    def _hides(self, symbol: Term) -> bool:
        atoms = self.expanded.atoms.items()
        return any(own is not symbol and own.holds(symbol) and self.field.degree(self.top, g) for g, own in atoms)

    def depends_on(self, symbol: Term) -> bool:
        return self._hides(symbol) or self.field.degree(self.top, symbol.atom) > 0

    def root(self, symbol: Term, *, rising: bool) -> Term | None:
        """None if the sign does not depend on the symbol. Of two roots, it is the one at which the term is `rising`."""
        if not self.depends_on(symbol):
            return None
        if self._hides(symbol):
            raise NoClosedFormError(cause="that equation is not algebraic")
        degree = self.field.degree(self.top, symbol.atom)
        if degree > 2 or (degree == 2 and not self.bottom.is_one()):
            raise NoClosedFormError(cause=f"that equation has degree {degree}")
        return self.expanded.term(closed_root(self.tidy, self.top, symbol.atom, rising=rising)[0])

    def is_negative(self, load: Symbol) -> Condition:
        """With what raises the term on the left, and what lowers it on the right. `load` is kept to one side."""
        whole = self.writer.whole
        if not self.bottom.is_one():
            return sympy.Lt(whole(self._written(self.top) / self._written(self.bottom)), 0, evaluate=False)
        if self.top == -1:
            factors = [whole(self._written(factor)) for factor in self.positive]
            needed = [f for f in factors if f.is_Symbol or f in self.writer.factoring.domain.constraints]
            return sympy.And(*(sympy.Lt(0, factor, evaluate=False) for factor in needed))
        if self.top == 1:
            return sympy.false
        left, right = self._sides(load)
        return sympy.Lt(left, right, evaluate=bool(left.is_number and right.is_number))

    def _sides(self, load: Symbol) -> tuple[Formula, Formula]:
        """Split by whether a monomial holds `load`, if that leaves two positive sides, and else by its sign."""
        left = self.top - self.field.coefficients(self.top, load).get(0, 0)
        if not all(side and self._sign(side) > 0 for side in (left, left - self.top)):
            left = self.field.ring.from_dict({powers: number for powers, number in self.top.terms() if number > 0})
        return self.writer.whole(self._written(left)), self.writer.whole(self._written(left - self.top))

    def _sign(self, polynomial: Polynomial) -> int:
        return self.tidy.domain.sign_at_point(self.field, polynomial)

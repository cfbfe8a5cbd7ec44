"""Terms as rational functions in lowest terms, in which each symbol and each call is a generator."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import sympy

from orbitq.derive.algebra.field import WORK, Field, Ratio, factored
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.terms.term import ARITHMETIC, LEAF, Root, Term, under
from orbitq.language.errors import OverBudgetError

_LARGEST = 3_000


class Expanded:
    """The field of some terms. `atoms` has the term that each generator stands for."""

    def __init__(self, terms: Sequence[Term], extra: Iterable[Symbol] = (), largest: int = _LARGEST) -> None:
        self.algebra, self.largest = terms[0].algebra, largest
        parts = under(terms, lambda part: part.op not in ARITHMETIC)
        ends = {*terms, *(arg for part in parts for arg in part.args)}.difference(parts)
        in_order = sorted(ends, key=lambda end: end.serial)
        self._ends = {end: end.atom if _is_plain(end) else stand_in(end) for end in in_order}
        self.atoms = {atom: end for end, atom in self._ends.items() if atom.is_Symbol}
        self.field = Field([*self.atoms, *extra], WORK // 5)
        self._known: dict[Term, Ratio | None] = {end: self.field(atom) for end, atom in self._ends.items()}

    def __call__(self, term: Term) -> Ratio:
        """Raises `OverBudgetError` if it, or a part of it, is too large."""
        self.field.renew()
        for part in under([term], self._known.__contains__):
            self._known[part] = None
            left, right = (self._known[arg] for arg in part.args)
            if left is not None and right is not None:
                with suppress(OverBudgetError, ZeroDivisionError):
                    ratio = ARITHMETIC[part.op](left, right)
                    self._known[part] = ratio if len(ratio) <= self.largest else None
        if (found := self._known[term]) is None:
            raise OverBudgetError
        return found

    def term(self, formula: Formula) -> Term:
        """A formula in the generators, as a term again."""
        return self.algebra(formula, self.atoms)


def stand_in(term: Term) -> Symbol:
    return Symbol(f"#term{term.serial:08}")


def _is_plain(term: Term) -> bool:
    return term.op is LEAF and bool(term.atom.is_Symbol or term.atom.is_Rational)


def is_irrational(term: Term) -> bool:
    """Whether it holds a root."""
    return any(part.op is sympy.sqrt or isinstance(part.op, Root) for part in under([term]))


def roots_of(coefficients: Sequence[Term]) -> list[Term]:
    """Those of a polynomial, given from its lowest coefficient, each as often as it occurs."""
    variable = Symbol("#root")
    expanded = Expanded(coefficients, [variable])
    field, found = expanded.field, []
    polynomial = sum((expanded(c) * field(variable**k) for k, c in enumerate(coefficients)), field.zero)
    for factor, power in factored(polynomial.top)[1]:
        parts = field.lift(factor).coefficients(variable)
        own = [expanded.term(sympy.factor(parts[k].formula())) for k in range(max(parts) + 1)]
        found += _irreducible_roots(own) * int(power)
    return found


def _irreducible_roots(coefficients: list[Term]) -> list[Term]:
    algebra, degree = coefficients[0].algebra, len(coefficients) - 1
    if degree == 1:
        return [-coefficients[0] / coefficients[1]]
    if degree == 2:
        c, b, a = coefficients
        radical = algebra.call(sympy.sqrt, b * b - 4 * a * c)
        return [(sign * radical - b) / (2 * a) for sign in (-1, 1)]
    return [algebra.call(Root(k), *coefficients) for k in range(degree)]

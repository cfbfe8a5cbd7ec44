"""The linear relations that the transformed equations give at z = 1 and at z = 0.

Their unknowns are the Taylor coefficients of the partial generating functions: `Derivative` at 1, and at 0
`Boundary`, which are the probabilities of single states. Further relations, the links, come from solving the equations.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from math import perm, prod

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import Field, Ratio, generators
from orbitq.derive.algebra.kinds import Formula, Point, Polynomial, Symbol
from orbitq.derive.algebra.linear import ONE, Echelon, Row, root_of
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.exact.factorial_moments import solved_at_one
from orbitq.derive.markov.exact.transform import Boundary, Derivative, Term, bounded_phases, transformed_equations
from orbitq.language.errors import DegenerateError, NotApplicableError, OverBudgetError

_MOST_NUMBERS = 5
_FURTHER = 3
"""How far past the wanted order or level the equations are taken, at most."""


class Relations:
    """The field also holds `constants`, and spare symbols for irrational numbers, whose formulas are in `names`."""

    def __init__(self, symbolic: SymbolicChain, constants: Iterable[Formula], budget: int) -> None:
        symbolic.require_unbounded()
        self.symbolic, self.phases = symbolic, range(len(symbolic.chain.phases))
        self.terms: list[Term] = [*transformed_equations(symbolic), *bounded_phases(symbolic)]
        self.boundary = sorted({term.unknown for term in self.terms if isinstance(term.unknown, Boundary)})
        self.z, self.w = (fresh_symbol(symbolic.model, name) for name in "zw")
        self._spare = [sympy.Dummy(f"number{k}") for k in range(_MOST_NUMBERS)]
        factors = (term.factor for term in self.terms)
        self.field = Field([self.z, self.w, symbolic.orbit, *self._spare, *constants, *factors], budget)
        self.tidy = Tidy(self.field, symbolic.domain, self.z)
        self.names: Point = {}
        self.roots: dict[Symbol, Polynomial] = {}
        """For each number that is algebraic, the polynomial in z of which it is a root."""
        self._solved: dict[Hashable, Echelon[Ratio] | NotApplicableError] = {}

    def name(self, formula: Formula) -> Symbol:
        """The symbol of the field that stands for an irrational number."""
        if formula not in self.names.values():
            if not self._spare:
                raise OverBudgetError
            self.names[self._spare.pop()] = formula
        return next(symbol for symbol, named in self.names.items() if named == formula)

    def number(self, formula: Formula) -> Ratio:
        """Any product as an element of the field."""
        factors = sympy.Mul.make_args(formula)
        rest = [factor for factor in factors if not generators(factor) <= self.field.polynomials.keys()]
        start = self.field(self.name(sympy.Mul(*rest))) if rest else self.field.one
        return prod((self.field(factor) for factor in factors if factor not in rest), start=start)

    def written(self, value: Ratio, main: Symbol = None) -> Formula:
        """Collected in `main`, or else in an irrational number, so that this is written few times."""
        for root in self.roots:
            value = min([value, *self._equal_forms(value, root)], key=len)
        used = (s for s in (main, *self.names) if self.field.degree(value.top * value.bottom, s))
        return Tidy(self.field, self.symbolic.domain, next(used, None), self.names)(value)

    def _equal_forms(self, value: Ratio, root: Symbol) -> Iterator[Ratio]:
        """The root's equation can lower its powers, or remove a parameter in which the equation is linear."""
        field = self.field
        if not field.degree(value.top * value.bottom, root):
            return
        equation = field.lift(self.roots[root]).at(self.z, field(root))
        yield value.modulo(equation.top, root)
        for symbol in field.generators:
            if field.degree(equation.top, symbol) == 1:
                field.renew()
                with suppress(OverBudgetError):
                    yield value.at(symbol, root_of(equation, symbol))
        field.renew()

    def reduce(self, form: Row, links: Sequence[Row] = ()) -> Row:
        """A linear form in as few unknowns as the equations and the links allow."""
        keys = [key for row in (form, *links) for key in row]
        order = max((key.order for key in keys if isinstance(key, Derivative)), default=0)
        level = max((key.level for key in (*keys, *self.boundary) if isinstance(key, Boundary)), default=-1)
        for further in range(1, _FURTHER + 1):
            top, last = order + further, level + further
            layers = [self._once(top, partial(solved_at_one, self.terms, self.field, len(self.phases), top))]
            if level >= 0 and _through(layers, form).keys() - {ONE}:
                layers.append(self._once((top, last), partial(self._layer, self._at_zero(last), layers)))
            if links and _through(layers, form).keys() - {ONE}:
                layers.append(self._once((top, last, "linked"), partial(self._layer, links, layers)))
            found = _through(layers, form)
            is_higher = any(isinstance(key, Derivative) and key.order for key in found)
            if found.keys() <= {ONE} or not (links or is_higher):
                break
        return found

    def lowest(self, form: Row) -> Row:
        """The same form with its probabilities of single states in the fewest, at the lowest levels."""
        if not self.boundary:
            return form
        last = max(key.level for key in self.boundary) + 1
        return self._once(("zero", last), partial(self._layer, self._at_zero(last), [])).reduce(form)

    def _once(self, key: Hashable, solve: Callable[[], Echelon[Ratio]]) -> Echelon[Ratio]:
        """A system that is over the budget is not tried again."""
        if key not in self._solved:
            try:
                self._solved[key] = solve()
            except NotApplicableError as error:
                self._solved[key] = error
            self.field.renew()
        if isinstance(found := self._solved[key], NotApplicableError):
            raise found
        return found

    def _layer(self, rows: Iterable[Row], before: list[Echelon[Ratio]]) -> Echelon[Ratio]:
        """More equations, solved for the unknowns of the highest level or order first."""
        self.field.renew()
        left = [_through(before, row) for row in rows]
        keys = {key for row in left for key in row if isinstance(key, Boundary | Derivative)}
        groups: dict[tuple[bool, int], list[Hashable]] = {}
        for key in sorted(keys):
            groups.setdefault((isinstance(key, Boundary), key[1]), []).append(key)
        echelon = Echelon(left, [groups[rank] for rank in sorted(groups, reverse=True)])
        if echelon.contradictory:
            raise DegenerateError(cause="no law solves the balance equations")
        return echelon

    def _at_zero(self, last: int) -> Iterable[Row]:
        """The coefficients of z^n up to `last`, which are the balance equations of those levels."""
        rows: dict[tuple[int, int], Row] = {}
        for phase, unknown, power, factor in self.terms:
            if isinstance(unknown, Boundary):
                entries = [(power, unknown, 1)] if power <= last else []
            else:
                levels = range(unknown.order, last - power + unknown.order + 1)
                entries = [
                    (i + power - unknown.order, Boundary(unknown.phase, i), perm(i, unknown.order)) for i in levels
                ]
            for n, key, ways in entries:
                gather([(key, self.field(factor) * ways)], rows.setdefault((phase, n), {}))
        yield from rows.values()


def _through(layers: Iterable[Echelon[Ratio]], form: Row) -> Row:
    form = {key: value for key, value in form.items() if value}
    for layer in layers:
        form = layer.reduce(form)
    return form

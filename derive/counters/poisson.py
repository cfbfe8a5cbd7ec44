"""Stationary means from Poisson's equation, `L h = c - F`, where L is the generator.

As `E L h = 0`, a solution h shows that `E F = c`. It is sought among the functions that are polynomials on each coarse
cell, of one degree more than F. If there is one, the equations of the moments *close*.
"""

import random
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cache
from itertools import combinations_with_replacement
from math import prod
from typing import NamedTuple, TypeAlias, cast

import sympy
from flint import nmod_mat

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.linear import ONE, Echelon, Row
from orbitq.derive.counters.cells import Arc, Cell, Cells
from orbitq.language.errors import DegenerateError, NoClosedFormError, OverBudgetError

Function: TypeAlias = dict[Cell, Ratio]
"""A polynomial in the variables that are on a ray, for each cell on which it is not zero."""
Column: TypeAlias = dict[Hashable, Ratio]
"""The same by its coefficients, each under its cell and its powers."""

_PRIME = 2**61 - 1
_MOST_ENTRIES = 3_000_000
_MOST_TESTS, _MOST_UNKNOWNS = 400, 130
_MEAN = "mean"


class Solution(NamedTuple):
    mean: Ratio
    potential: Function
    """h, on the coarse cells."""


class Poisson:
    """Formulas may hold what the rates and `others` do."""

    def __init__(self, cells: Cells, others: Iterable[Formula] = (), field: Field | None = None) -> None:
        self.cells = cells
        self.arcs = [arc for arcs in cells.arcs.values() for arc in arcs]
        counters = {name for cell in cells.fine for name in cells.rays(cells.coarse(cell))}
        self.symbols = {name: sympy.Symbol(name) for name in cells.variables if name in counters}
        self.field = field or Field([*{arc.rate for arc in self.arcs}, *self.symbols.values(), *others])
        generator = random.Random(0)
        self._point = [generator.randrange(2, _PRIME) for _ in self.field.generators]
        self._columns = cache(self._generated)
        self._into = gather((arc.target, [arc]) for arc in self.arcs)
        self._within = gather((cells.coarse(cell), [cell]) for cell in cells.fine)

    # Functions on the cells

    def rate(self, arc: Arc) -> Ratio:
        return self.field(arc.rate)

    def flow(self, weight: Callable[[Arc], Ratio | int]) -> Function:
        """The sum over the moves of the rate times a weight."""
        return gather((arc.source, self.rate(arc) * own) for arc in self.arcs if (own := weight(arc)))

    def _put(self, value: Ratio, points: Mapping[str, int], jumps: Mapping[str, int]) -> Ratio:
        for name, symbol in self.symbols.items():
            if (name in points or jumps.get(name)) and self.field.degree(value.top, symbol):
                value = value.at(symbol, points[name] if name in points else self.field(symbol) + jumps[name])
        return value

    def after(self, potential: Function, arc: Arc) -> Ratio:
        """A function on the coarse cells just after a move, in the state before it."""
        return self._put(potential.get(arc.target, self.field.zero), arc.points, arc.jumps)

    def before(self, potential: Function, cell: Cell) -> Ratio:
        return self._put(potential.get(self.cells.coarse(cell), self.field.zero), self.cells.points(cell), {})

    def change(self, potential: Function, arc: Arc) -> Ratio:
        return self.after(potential, arc) - self.before(potential, arc.source)

    def coefficients(self, function: Mapping[Cell, Ratio]) -> Column:
        column: Column = {}
        for cell, value in function.items():
            for symbol in self.symbols.values():
                if self.field.degree(value.bottom, symbol) or self.field.hides(symbol):
                    raise NoClosedFormError(cause=f"a rate or a measure is not a polynomial in {symbol}")
            column |= {(cell, powers): part for powers, part in value.monomials(self.symbols.values()).items()}
        return column

    # The equation

    def _tests(self, degree: int) -> Iterator[tuple[Cell, tuple[str, ...]]]:
        for own in range(degree + 1):
            for cell in self._within:
                yield from ((cell, factors) for factors in combinations_with_replacement(self.cells.rays(cell), own))

    def _monomial(self, factors: Iterable[str]) -> Ratio:
        return prod((self.field(self.symbols[name]) for name in factors), start=self.field.one)

    def _generated(self, cell: Cell, factors: tuple[str, ...]) -> Column:
        """L of the function that is a monomial on one coarse cell, and zero elsewhere."""
        test = {cell: self._monomial(factors)}
        arcs = {id(arc): arc for fine in self._within[cell] for arc in self.cells.arcs[fine]}
        arcs |= {id(arc): arc for arc in self._into.get(cell, ())}
        return self.coefficients(gather((a.source, self.rate(a) * self.change(test, a)) for a in arcs.values()))

    def constant(self) -> Function:
        """What multiplies the mean in the equation."""
        return dict.fromkeys(self.cells.fine, self.field.one)

    def mean(self, function: Function) -> Ratio:
        return self._eliminated(function).reduce({_MEAN: self.field.one}).get(ONE, self.field.zero)

    def solve(self, function: Function) -> Solution:
        echelon = self._eliminated(function)
        values = {key: echelon.reduce({key: self.field.one}).get(ONE, self.field.zero) for key in echelon.solved}
        mean = values.pop(_MEAN, self.field.zero)
        tests: dict[tuple[Cell, tuple[str, ...]], Ratio] = values  # type: ignore[assignment]
        return Solution(mean, gather((cell, own * self._monomial(factors)) for (cell, factors), own in tests.items()))

    def _eliminated(self, function: Function) -> Echelon[Ratio]:
        """Only the unknowns and the equations that matter are eliminated in symbols. A trial in numbers finds them."""
        wanted = self.coefficients(function)
        terms = cast("Iterable[tuple[Cell, tuple[int, ...]]]", wanted)
        degree = 1 + max((sum(powers) for _, powers in terms), default=0)
        tests = list(self._tests(degree))
        if len(tests) > _MOST_TESTS:
            raise OverBudgetError(cause="the equations of the moments are too many to solve in symbols")
        columns: dict[Hashable, Column] = {test: self._columns(*test) for test in tests}
        columns[_MEAN] = {key: -value for key, value in self.coefficients(self.constant()).items()}
        columns[ONE] = wanted
        used = self._needed(columns)
        if len(used) > _MOST_UNKNOWNS and len(self.field.generators) > len(self.symbols) + 1:
            raise OverBudgetError
        rows: dict[Hashable, Row] = {}
        for unknown in (*used, ONE):
            for key, value in columns[unknown].items():
                rows.setdefault(key, {})[unknown] = value
        shortest = sorted(rows, key=lambda key: len(rows[key]))
        independent = _pivots(self._reduced([rows[key] for key in shortest]))
        return Echelon([rows[shortest[k]] for k in independent], [[k for k in used if k != _MEAN], [_MEAN]])

    def _needed(self, columns: Mapping[Hashable, Column]) -> list[Hashable]:
        """The columns of which the last is a combination. The one before it is that of the mean."""
        keys, reduced = list(columns), self._reduced(list(columns.values()))
        pivots = _pivots(reduced)
        if len(keys) - 2 not in pivots:
            raise DegenerateError(cause="the counters that are averaged out have no stationary law")
        if len(keys) - 1 in pivots:
            raise NoClosedFormError(cause="the equations of the moments do not close")
        return [keys[pivot] for row, pivot in enumerate(pivots) if reduced[row, len(keys) - 1] != 0]

    def _reduced(self, columns: list[Column]) -> nmod_mat:
        """The echelon form of the matrix of these columns, at a random point and modulo a prime."""
        rows = {key: k for k, key in enumerate(dict.fromkeys(key for column in columns for key in column))}
        if len(rows) * len(columns) > _MOST_ENTRIES:
            raise OverBudgetError
        matrix = nmod_mat(len(rows), len(columns), _PRIME)
        for k, column in enumerate(columns):
            for key, value in column.items():
                top, bottom = (int(part(*self._point) % _PRIME) for part in (value.top, value.bottom))
                matrix[rows[key], k] = top * pow(bottom, -1, _PRIME) % _PRIME
        return matrix.rref()[0]


def _pivots(reduced: nmod_mat) -> list[int]:
    found: list[int] = []
    for column in range(reduced.ncols()):
        if len(found) < reduced.nrows() and reduced[len(found), column] != 0:
            found.append(column)
    return found


class Motion:
    """The drift and the diffusion of the frozen variables, averaged over the process."""

    def __init__(self, poisson: Poisson) -> None:
        self.poisson = poisson
        self.solution = cache(self._solution)

    def flow(self, name: str) -> Function:
        return self.poisson.flow(lambda arc: arc.marks[name])

    def _solution(self, name: str) -> Solution:
        return self.poisson.solve(self.flow(name))

    def drift(self, name: str) -> Ratio:
        """`a = E sum(rate k)`."""
        return self.poisson.mean(self.flow(name))

    def step(self, name: str, arc: Arc) -> Ratio:
        """The jump of the variable, and that of its potential."""
        return self.poisson.change(self.solution(name).potential, arc) + arc.marks[name]

    def diffusion(self, first: str, second: str) -> Ratio:
        """`b = E sum(rate (k + dh) (k + dh)')`."""
        return self.poisson.mean(self.poisson.flow(lambda arc: self.step(first, arc) * self.step(second, arc)))

"""Names such as `f1(w)` for the parts of a long formula that hold an index or a variable of integration."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.printing import show
from orbitq.derive.algebra.tidy import length
from orbitq.derive.parts.sheet import fits

_LINE = 180
"""With its left side, a formula of this many characters stays within 200."""
_SHORTEST = 6
"""A shorter part is no longer than its name."""


class Functions:
    """`calls` has the call that stands for each part. `name` gives a new name each time."""

    def __init__(self, indices: Collection[str], name: Callable[[], str]) -> None:
        self.indices, self.name = indices, name
        self.calls: dict[Formula, Formula] = {}

    def short(self, formula: Formula) -> Formula:
        """The longest parts that fit a line go first, until the formula does."""
        if formula.is_Relational or len(show(formula)) <= _LINE:
            return formula
        formula = formula.xreplace(self.calls)
        variables = {symbol for symbol in formula.free_symbols if symbol.name in self.indices}
        variables |= formula.atoms(sympy.Symbol) - formula.free_symbols
        while len(show(formula)) > _LINE and (choices := list(_parts(formula, variables))):
            whole, part, rest = max(choices, key=lambda choice: length(choice.part))
            if part not in self.calls:
                self.calls[part] = sympy.Function(self.name())(*sorted(part.free_symbols & variables, key=str))
            call = self.calls[part]
            formula = formula.xreplace({whole: whole.func(call, *rest) if rest else call})
        return formula


class _Choice(NamedTuple):
    """A sum, a product or a power, with as many of its terms or factors as fit a line, and the others."""

    whole: Formula
    part: Formula
    rest: list[Formula]


def _parts(formula: Formula, variables: set[Symbol]) -> Iterator[_Choice]:
    for whole in sympy.preorder_traversal(formula):
        part, rest = whole, list[Formula]()
        if whole.is_Add or whole.is_Mul:
            taken = sorted(whole.args, key=length)
            while len(taken) > 1 and not fits(part := whole.func(*taken)):
                rest.append(taken.pop())
            part = whole.func(*taken)
        elif not whole.is_Pow:
            continue
        if part.free_symbols & variables and length(part) >= _SHORTEST and fits(part):
            yield _Choice(whole, part, rest)

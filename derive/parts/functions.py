"""Names such as `f1(w)` for the parts of a long formula that hold an index or a variable of integration."""

from collections.abc import Callable, Collection, Iterator

import sympy

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.printing import show
from orbitq.derive.algebra.tidy import length
from orbitq.derive.parts.sheet import LINE, fits

_SHORTEST = 6
"""A shorter part is no longer than its name."""


class Functions:
    """`calls` has the call that stands for each part. `name` gives a new name each time."""

    def __init__(self, indices: Collection[str], name: Callable[[], str]) -> None:
        self.indices, self.name = indices, name
        self.calls: dict[Formula, Formula] = {}

    def short(self, formula: Formula) -> Formula:
        """The longest parts that fit a line go first, until the formula does."""
        if formula.is_Relational or len(show(formula)) <= LINE:
            return formula
        formula = formula.xreplace(self.calls)
        variables = {symbol for symbol in formula.free_symbols if symbol.name in self.indices}
        variables |= formula.atoms(sympy.Symbol) - formula.free_symbols
        while len(show(formula)) > LINE and (choices := [one for one in _parts(formula) if one[1].has(*variables)]):
            whole, part, rest = max(choices, key=lambda choice: length(choice[1]))
            if part not in self.calls:
                self.calls[part] = sympy.Function(self.name())(*sorted(part.free_symbols & variables, key=str))
            call = self.calls[part]
            formula = formula.xreplace({whole: whole.func(call, *rest) if rest else call})
        return formula


def _parts(formula: Formula) -> Iterator[tuple[Formula, Formula, list[Formula]]]:
    """Each sum, product or power, with as many of its terms or factors as fit a line, and the others."""
    for whole in sympy.preorder_traversal(formula):
        part, rest = whole, list[Formula]()
        if whole.is_Add or whole.is_Mul:
            taken = sorted(whole.args, key=length)
            while len(taken) > 1 and not fits(part := whole.func(*taken)):
                rest.append(taken.pop())
            part = whole.func(*taken)
        if (whole.is_Add or whole.is_Mul or whole.is_Pow) and length(part) >= _SHORTEST and fits(part):
            yield whole, part, rest

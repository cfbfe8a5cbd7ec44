"""A formula of several classes as the books print it: in their loads, and split at the retrial rates' poles."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import sympy

from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import WORK, Field, Ratio
from orbitq.derive.algebra.kinds import Condition, Formula, Point, Symbol
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.parts.sheet import Sheet
from orbitq.language.errors import OverBudgetError


def loads_in(stability: Condition) -> dict[Symbol, Formula]:
    """If the condition says that a sum of products is below 1: each product, under a factor that is its own."""
    if (
        not isinstance(stability, sympy.Lt | sympy.Gt)
        or not (gap := stability.lts - stability.gts).is_rational_function()
    ):
        return {}
    terms = sympy.Add.make_args(sympy.expand(sympy.together(gap).as_numer_denom()[0]))
    spare = [term for term in terms if term.could_extract_minus_sign()]
    loads = [-term / spare[0] for term in terms if term not in spare] if len(spare) == 1 else []
    found: Point = {}
    for load in loads:
        others = set().union(*(other.free_symbols for other in loads if other != load))
        own = [symbol for symbol, power in load.as_powers_dict().items() if power == 1 and symbol.is_Symbol]
        found |= dict.fromkeys(sorted(set(own) - others, key=str)[:1], load)
    return dict(sorted(found.items(), key=str)) if len(found) == len(loads) > 1 else {}


class ClassLoads:
    """It defines rho1, rho2, ... and their sum rho on the sheet. `retrial` are the rates at whose poles it splits."""

    def __init__(self, loads: Point, sheet: Sheet, domain: Domain, retrial: Iterable[Symbol]) -> None:
        names = {symbol: sheet.define(f"rho{k}", load) for k, (symbol, load) in enumerate(loads.items(), 1)}
        self.sum = sympy.Add(*names.values())
        self.rho, self.retrial = sheet.define("rho", self.sum), list(retrial)
        self.solved = {symbol: names[symbol] * symbol / load for symbol, load in loads.items()}
        inside = dict.fromkeys(names.values(), sympy.Rational(1, 2 * len(names)))
        self.domain = replace(domain, point=domain.point | inside)

    def __call__(self, formula: Formula) -> Formula:
        with suppress(OverBudgetError):
            field = Field([own := formula.xreplace(self.solved), *self.retrial], WORK // 3)
            value, tidy = field(own), Tidy(field, self.domain)
            forms = [self._term(value, tidy), sympy.Add(*(self._term(part, tidy) for part in self._parts(value)))]
            return min([formula, *forms], key=length)
        return formula

    def _parts(self, value: Ratio) -> list[Ratio]:
        """The principal part at each retrial rate's zero, term by term, and the rest."""
        field, parts = value.field, []
        for sigma in self.retrial:
            while value and (order := min(field.coefficients(value.bottom, sigma))):
                parts.append((value * field(sigma) ** order).at(sigma, 0) / field(sigma) ** order)
                value -= parts[-1]
        return [*parts, value]

    def _term(self, value: Ratio, tidy: Tidy) -> Formula:
        """With rho for the sum, and an arrival rate again where that is shorter."""
        if not value:
            return sympy.S.Zero
        term = tidy(value).xreplace({self.sum: self.rho, 1 - self.sum: 1 - self.rho})
        for symbol, product in self.solved.items():
            term = min(term, term * symbol / product, key=length)
        return term

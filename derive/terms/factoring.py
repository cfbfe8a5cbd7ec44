"""Terms, and lines of a chain, in lowest terms and factored."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy
from sympy.core.function import UndefinedFunction

from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import WORK, Field, Ratio, factored, generators
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.terms.rational import Expanded, stand_in
from orbitq.derive.terms.term import Term
from orbitq.language.errors import OverBudgetError

_UNFACTORED = 5_000


def _monomials(ratio: Ratio) -> int:
    """In those of its factors that are sums."""
    if len(ratio) > _UNFACTORED:
        return len(ratio)
    return sum(len(factor) for side in (ratio.top, ratio.bottom) for factor, _ in factored(side)[1] if len(factor) > 1)


@dataclass(frozen=True)
class Factoring:
    """Factors are turned to be positive at the `typical` value of each term, and sums go by powers of `main`."""

    domain: Domain
    typical: Callable[[Term], float]
    main: Symbol

    def tidy(self, field: Field, atoms: Mapping[Symbol, Term]) -> Tidy:
        """A transform lies between 0 and 1."""
        unknown = {name: term for name, term in atoms.items() if name not in self.domain.point}
        point = {name: sympy.Rational(self.typical(term)) for name, term in unknown.items()}
        calls = [name for name, term in unknown.items() if isinstance(term.op, UndefinedFunction)]
        domain = replace(
            self.domain,
            point=self.domain.point | point,
            signed=self.domain.signed | {name for name, value in point.items() if value < 0},
            constraints=(*self.domain.constraints, *(1 - n for n in calls if "'" not in atoms[n].op.__name__)),
        )
        return Tidy(field, domain, self.main)

    def of_term(self, term: Term, expanded: Expanded, most: int) -> Formula | None:
        """In the generators of `expanded`. None if its factors have over `most` monomials."""
        with suppress(OverBudgetError):
            if _monomials(ratio := expanded(term)) <= most:
                expanded.field.renew()
                return self.tidy(expanded.field, expanded.atoms)(ratio)
        return None

    def of_line(self, line: Formula, terms: Mapping[Formula, Term], most: int) -> Formula | None:
        """In the names and the calls that it holds, each of which stands for one of `terms`."""
        stand_ins = {call: stand_in(terms[call]) for call in generators(line) if call in terms}
        atoms = {name: terms[call] for call, name in stand_ins.items()}
        if len(atoms) < len(stand_ins) or line.has(sympy.Integral):
            return None
        field = Field([plain := line.xreplace(stand_ins)], WORK // 50)
        with suppress(OverBudgetError, ZeroDivisionError):
            if all(one.is_Symbol for one in field.generators) and _monomials(ratio := field(plain)) <= most:
                return self.tidy(field, atoms)(ratio).xreplace({name: call for call, name in stand_ins.items()})
        return None

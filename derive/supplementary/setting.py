"""`Setting`: a model's rates and laws as terms."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cache

from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.supplementary.timers import OpenTransform, Timer
from orbitq.derive.supplementary.values import Values
from orbitq.derive.terms.rational import is_irrational
from orbitq.derive.terms.term import Algebra, Term
from orbitq.language.chains.timed import TimedChain
from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.tree import Node

_HIGHEST_DEGREE = 3


class Setting:
    """The user's settings are put in, but for those of `kept`, which a limit must move first."""

    def __init__(
        self, timed: TimedChain, symbolic: SymbolicChain, algebra: Algebra, values: Values, kept: Collection[str] = ()
    ) -> None:
        self.timed, self.symbolic, self.algebra, self.values, self.kept = timed, symbolic, algebra, values, kept
        self.model = timed.model
        self.roles = replace(symbolic.roles, bound={n: v for n, v in symbolic.roles.bound.items() if n not in kept})
        self.formula, self._polynomial = cache(self._formula), cache(self._polynomial_of)
        self.timers = {
            key: Timer(key, clock, values.parameters, algebra, self.formula) for key, clock in self.model.clocks.items()
        }
        self.orbit = algebra(symbolic.orbit)

    def keeping(self, *names: str) -> "Setting":
        return Setting(self.timed, self.symbolic, self.algebra, self.values, names)

    def plainest(self, of: "Callable[[Setting], Term]") -> Term:
        """What rests on a few moments alone is the same for a polynomial transform, which needs no eigenvalue."""
        term = of(self)
        for degree in range(1, _HIGHEST_DEGREE + 1) if is_irrational(term) else ():
            with suppress(NotApplicableError, ZeroDivisionError):
                if not (plain := of(self._polynomial(degree))) - term:
                    return plain
        return term

    def _polynomial_of(self, degree: int) -> "Setting":
        other = self.keeping(*self.kept)
        for timer in other.timers.values():
            timer.degree = degree
        return other

    def _formula(self, node: Node) -> Formula:
        return self.roles.bind(self.roles.rate(node))

    def bound(self, term: Term) -> Term:
        """With the settings of the kept parameters too."""
        for name in self.kept:
            if name in self.symbolic.roles.bound:
                value = self.algebra(self.symbolic.roles.bind(Symbol(name)))
                term = self.algebra.replaced(term, self.algebra(Symbol(name)), value)
        return term

    def variable(self, name: str) -> Term:
        return self.algebra(fresh_symbol(self.model, name))

    def finite(self, term: Term) -> Term:
        """The term, unless it holds a moment that is infinite."""
        for timer in self.timers.values():
            timer.require_finite(term)
        return term

    def open_function(self, name: str) -> OpenTransform:
        timer = next(one for one in self.timers.values() if one.clock.symbol == name.rstrip("'"))
        return OpenTransform(timer, name.count("'"))

    def is_negative(self, term: Term) -> bool:
        return bool(self.values(term) < -1e-20)

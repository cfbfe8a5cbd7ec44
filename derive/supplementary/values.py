"""Terms as numbers, at given parameters and with each clock's named law."""

from collections.abc import Callable, Mapping
from functools import cache

import mpmath
import sympy
from sympy.core.function import UndefinedFunction

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.supplementary.timers import SYMPY, S, first_infinite_moment
from orbitq.derive.terms.term import LEAF, Root, Term, evaluated
from orbitq.language.clocks import Clock
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.laws.law import Algebra
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters

DIGITS = 200
_NUDGE = "1e-24"
"""Each parameter moves by a different multiple of this, so that a formula that is 0/0 where two are equal has a value."""
_QUADRATURE_DIGITS = 40
_MPMATH = Algebra(mpmath.exp, lambda number: number, lambda *_: None)


class Values:
    """What has no value, such as an infinite moment or an integral, is NaN."""

    def __init__(self, model: Model, parameters: Parameters) -> None:
        self.model, self.parameters = model, parameters
        self._clocks = {clock.symbol: clock for clock in model.clocks.values()}
        self._derivative, self._roots = cache(self._derivative_of), cache(self._roots_of)
        self._symbol = cache(self._symbol_of)
        self._known: dict[Term, Real] = {}

    def __call__(self, term: Term, changes: Mapping[Term, Real] | None = None) -> Real:
        """`changes` gives some symbols other values."""
        with mpmath.workdps(DIGITS):
            try:
                known = self._known if changes is None else dict(changes)
                value = evaluated(term, known, self._of)
            except ZeroDivisionError:
                return mpmath.nan
        return value.real

    def assume(self, values: Mapping[Term, Real]) -> None:
        """Give variables their values, before any term that holds them is asked for."""
        self._known |= {symbol: mpmath.mpmathify(value) for symbol, value in values.items()}

    def along(self, term: Term, symbol: Term) -> Callable[[Real], Real]:
        return lambda value: self(term, {symbol: mpmath.mpf(value)})

    def _of(self, term: Term, args: list[Real]) -> Real:
        if term.op is LEAF:
            return self._symbol(term.atom.name) if term.atom.is_Symbol else numeric(term.atom, {}, {})
        if not all(map(mpmath.isfinite, args)) or term.op is sympy.Integral:
            return mpmath.nan
        if isinstance(term.op, Root):
            return self._roots(*args)[term.op.position]
        if isinstance(term.op, UndefinedFunction):
            name = term.op.__name__
            return self._derivative(self._clocks[name.rstrip("'")].symbol, name.count("'"))(*args)
        symbols = sympy.symbols(f"v:{len(args)}")
        return numeric(term.op(*symbols), dict(zip(map(str, symbols), args, strict=True)), {})

    @staticmethod
    def _roots_of(*coefficients: Real) -> list[Real]:
        return list(mpmath.polyroots(coefficients[::-1], maxsteps=2000, extraprec=2 * DIGITS))

    def _symbol_of(self, name: str) -> Real:
        if name in self.parameters.values and name not in self.parameters.infinite:
            step = mpmath.mpf(_NUDGE) * mpmath.log(2 + list(self.parameters.values).index(name))
            return precise(self.parameters.values[name]) * (1 - step) or step
        for clock in self._clocks.values():
            if (k := clock.moment_order(name)) and k < first_infinite_moment(clock, self.parameters):
                return numeric(self._named(clock).moment(k, SYMPY), {}, {})
            if (k := clock.density_order(name)) is not None:
                found = self._named(clock).density_at_zero(k, SYMPY)
                return mpmath.nan if found is None else numeric(sympy.S(found), {}, {})
        return mpmath.nan

    def _named(self, clock: Clock):  # type: ignore[no-untyped-def]
        return clock.law.at(self.parameters.values).over(to_sympy)

    def _derivative_of(self, symbol: str, order: int) -> Callable[[Real], Real]:
        law = self._named(self._clocks[symbol])
        if not law.long_tail:
            formula = law.transform(S, SYMPY).diff(S, order)
            return lambda s: numeric(formula, {S.name: s}, {})
        numbers = self._clocks[symbol].law.at(self.parameters.values).over(precise)

        @cache
        def by_quadrature(s: Real) -> Real:
            with mpmath.workdps(_QUADRATURE_DIGITS):
                return mpmath.diff(lambda at: numbers.transform(at, _MPMATH), s, order, relative=True)

        return by_quadrature

"""Terms as numbers, at given parameters and with each clock's named law."""

from collections.abc import Callable, Mapping
from functools import cache

import mpmath
import sympy
from sympy.core.function import UndefinedFunction

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.supplementary.timers import SYMPY, first_infinite_moment
from orbitq.derive.terms.term import LEAF, Root, Term, evaluated
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters

DIGITS = 200
_NUDGE = "1e-24"
"""Each parameter moves by a different multiple of this, so that a formula has a value where it is 0/0."""
_QUADRATURE_DIGITS = 70


class Values:
    """What has no value, such as an infinite moment or an integral, is NaN."""

    def __init__(self, model: Model, parameters: Parameters) -> None:
        self.model, self.parameters = model, parameters
        self._clocks = {clock.symbol: clock for clock in model.clocks.values()}
        self._transform, self._roots = cache(self._transform_of), cache(self._roots_of)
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
            return self._transform(term.op.__name__, *args)
        symbols = sympy.symbols(f"v:{len(args)}")
        return numeric(term.op(*symbols), dict(zip(map(str, symbols), args, strict=True)), {})

    @staticmethod
    def _roots_of(*coefficients: Real) -> list[Real]:
        return list(mpmath.polyroots(coefficients[::-1], maxsteps=2000, extraprec=2 * DIGITS))

    def _symbol_of(self, name: str) -> Real:
        if any(first_infinite_moment(c, self.parameters) <= (c.moment_order(name) or 0) for c in self._clocks.values()):
            return mpmath.nan
        if name in self.parameters.values:
            step = mpmath.mpf(_NUDGE) * mpmath.log(2 + list(self.parameters.values).index(name))
            return precise(self.parameters.values[name]) * (1 - step) or step
        for clock in self._clocks.values():
            law = clock.law.at(self.parameters.values).over(to_sympy)
            if k := clock.moment_order(name):
                return numeric(law.moment(k, SYMPY), {}, {})
            if (k := clock.density_order(name)) is not None:
                found = law.density_at_zero(k, SYMPY)
                return mpmath.nan if found is None else numeric(sympy.S(found), {}, {})
        return mpmath.nan

    def _transform_of(self, name: str, s: Real) -> Real:
        order, law = name.count("'"), self._clocks[name.rstrip("'")].law.at(self.parameters.values)
        with mpmath.workdps(_QUADRATURE_DIGITS if law.long_tail else DIGITS):
            return (-1) ** order * law.over(precise).damped_moment(order, s) if s else mpmath.nan

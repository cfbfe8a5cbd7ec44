"""The partial generating functions, where the embedded equations are algebraic or leave one of first order.

That one is `X' = g X + f`, and its solution is `X(1) exp(integral of g from 1 to z)`, plus the same for each `f(w) dw`.
"""

from collections.abc import Hashable
from functools import cached_property

import sympy

from orbitq.derive.algebra.linear import ONE, combined
from orbitq.derive.supplementary.embedded import Low, Slope
from orbitq.derive.supplementary.kernel import Tally, eliminate
from orbitq.derive.supplementary.stationary import Form, Solved, Stationary, Taylor
from orbitq.derive.terms.jets import Jet
from orbitq.derive.terms.term import Term
from orbitq.language.errors import NoClosedFormError


class Generating:
    """`rows` are the embedded equations after elimination. `base` is the phase of the one X that is left, if any is."""

    def __init__(self, stationary: Stationary) -> None:
        self.stationary, embedded = stationary, stationary.embedded
        self.algebra, self.setting = embedded.algebra, embedded.setting
        self.z, self.w, self.v = map(self.setting.variable, "zwv")
        one = Jet(self.algebra, 0, {}).constant(1)
        self.rows = embedded.transformed(one, lambda k: one * self.z**k)
        for phase in embedded.without_slopes(self.rows):
            self.rows[phase][phase].named("N#")
            eliminate(self.rows, phase)
        slopes = [key for key in self.rows if isinstance(key, Slope)]
        if len(slopes) > 1:
            raise NoClosedFormError(cause="the equations in z are a differential system of order two or more")
        self.base = slopes[0].phase if slopes else None
        self.lows = [key for key in self.rows if isinstance(key, Low)]

    def entry(self, source: Hashable, target: Hashable) -> Term:
        return self.rows[source][target][0] if target in self.rows[source] else self.algebra.zero

    def _value(self, key: Hashable) -> Term:
        solved = self.stationary.solved()
        if (found := self.stationary.in_probabilities(solved, solved.reduced({key: self.algebra.one}))) is None:
            raise NoClosedFormError(cause="the flows at the lowest levels are not fixed by any probability")
        return found

    def _over_slope(self, source: Hashable) -> Term:
        assert self.base is not None
        return -self.entry(source, self.base) / self.entry(Slope(self.base, 1), self.base)

    @cached_property
    def growth(self) -> Term:
        """g."""
        return self._over_slope(self.base)

    @cached_property
    def source(self) -> Term:
        """f."""
        return sum((self._value(low) * self._over_slope(low) for low in self.lows), self.algebra.zero)

    def _integral(self, integrand: Term, variable: Term, low: Term, high: Term) -> Term:
        return self.algebra.call(sympy.Integral, integrand, variable, low, high) if integrand else integrand

    def _factor(self, variable: Term, low: Term, high: Term) -> Term:
        """`exp(integral of g)`."""
        exponent = self._integral(self.algebra.replaced(self.growth, self.z, variable), variable, low, high)
        return self.algebra.call(sympy.exp, exponent)

    def _forced(self, source: Term, low: Term, high: Term) -> Term:
        integrand = self.algebra.replaced(source, self.z, self.w) * self._factor(self.v, self.w, high)
        return self._integral(integrand, self.w, low, high)

    @cached_property
    def _solution(self) -> Term:
        assert self.base is not None
        one, at_one = self.algebra.one, self._value(Taylor(self.base, 0))
        return at_one * self._factor(self.w, one, self.z) + self._forced(self.source, one, self.z)

    def of(self, mass: Tally) -> Term:
        """Its generating function."""

        def tally(source: Hashable) -> Term:
            return self.entry(source, mass)

        found = sum((self._value(low) * tally(low) for low in self.lows), self.algebra.zero)
        if self.base is not None:
            by_slope = tally(Slope(self.base, 1))
            found += (tally(self.base) + by_slope * self.growth).named("c#") * self._solution + by_slope * self.source
        return found

    def closed(self, solved: Solved, form: Form) -> Term:
        """A form in the one unknown that stays free. X has no pole at z = 0, and that fixes it."""
        zero, one = self.algebra.zero, self.algebra.one
        if self.base is None:
            raise NoClosedFormError(cause="it needs the roots in the unit disc of an equation that holds a transform")
        terms: list[tuple[Term, Form]] = [(-one, solved.reduced({Taylor(self.base, 0): one}))]
        if (bottom := Low(0, self.base)) in solved.levels and bottom not in self.lows:
            terms.append((self._factor(self.w, zero, one), solved.reduced({bottom: one})))
        sources = combined((self._over_slope(low), solved.reduced({low: one})) for low in self.lows)
        terms += [(self._forced(source, zero, one), {key: one}) for key, source in sources.items()]
        condition = combined(terms)
        free = (condition.keys() | form.keys()) - {ONE}
        if len(free) != 1 or not free <= condition.keys():
            raise NoClosedFormError(cause="it needs probabilities of low levels that the equations leave open")
        (key,) = free
        return form.get(ONE, zero) - form[key] * condition.get(ONE, zero) / condition[key]

"""Stability and heavy load, from the cycle at a large orbit, expanded in 1/i.

The level is counted with the offsets that fast moves leave unchanged, as for a Markov model. Let a cycle have the mean
change `J_0(t) + J_1 / i` and the mean square `V`, in units of the leading power of its length. The queue is stable if
`J_0 < 0`, and at the critical value of t

    shape = 1 + 2 J_1 / V,        rate = 2 |t J_0'(t)| / V.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from math import isfinite, log

import sympy

from orbitq.derive.algebra.kinds import Condition, Formula, Symbol
from orbitq.derive.algebra.roots import positive_roots
from orbitq.derive.algebra.series import PrecisionError
from orbitq.derive.markov.heavy_load.large_orbit import eventually, large_orbit
from orbitq.derive.results import GammaValues, HeavyLoad
from orbitq.derive.supplementary.cycle import Cycle
from orbitq.derive.supplementary.setting import Setting
from orbitq.derive.supplementary.signs import Signed
from orbitq.derive.supplementary.values import Values
from orbitq.derive.terms.expansion import Expansion, coefficient, derivative, expanding
from orbitq.derive.terms.term import Term
from orbitq.derive.terms.writer import Writer
from orbitq.language.chains.chain import Move
from orbitq.language.errors import MomentError, NoClosedFormError, OverBudgetError, Reason


class LargeOrbit:
    def __init__(self, setting: Setting, writer: Writer) -> None:
        self.setting, self.writer, self.algebra, self.symbolic = setting, writer, setting.algebra, setting.symbolic
        self.large = large_orbit(self.symbolic, next(iter(setting.kept), None))
        if not self.large.smooth:
            raise NoClosedFormError(cause="the rates are not rational in the orbit")
        self.cycle = Cycle(setting, self._rate, self.large.offsets)

    def _rate(self, move: Move) -> Term:
        i, rate = self.symbolic.orbit, eventually(self.symbolic, self.setting.formula(move.rate), [])
        return self.algebra(rate.xreplace({i: i - self.large.offsets.get(move.source, 0)}))

    def _expanded(self, least: int, of: Callable[[Expansion], Term]) -> Term:
        return expanding({self.setting.orbit: (-1, [self.algebra.one])}, least, self.setting, of)

    def _term(self, term: Term, beyond: int) -> Term:
        """The coefficient of `i^-beyond`, in units of the leading power of the cycle's length."""

        def of(expansion: Expansion) -> Term:
            if not (length := expansion(self.cycle.length)).terms:
                raise PrecisionError
            if (series := expansion(term)).terms and series.power < length.power + min(beyond, 0):
                raise self.symbolic.declined("there is no gamma limit: the flow of a large orbit grows without bound")
            return coefficient(series, int(length.power) + beyond, self.algebra.zero)

        return self._expanded(1 + max(beyond, 0), of)

    @cached_property
    def change(self) -> Term:
        """`J_0`: the drift's leading coefficient, times a positive factor."""
        if not (found := self._term(self.cycle.change, int(self.large.traffic))):
            cause = "the drift at a large orbit cancels for all values of the parameters"
            raise self.symbolic.declined(cause, "`orbitq solve` decides stability at given values.")
        return found.named("J_0")

    def stability(self) -> Condition:
        with suppress(OverBudgetError):
            return Signed(self.change, self.writer).is_negative()
        return sympy.Lt(self.writer.whole(self.change), 0, evaluate=False)


class HeavyLimit(LargeOrbit):
    """Its setting keeps the heavy-load parameter."""

    def __init__(self, setting: Setting, writer: Writer) -> None:
        super().__init__(setting, writer)
        (self.name,) = setting.kept
        self.t = self.algebra(Symbol(self.name))
        if self.large.traffic != 0:
            trend = "grows without bound, as with impatience" if self.large.traffic < 0 else "dies out"
            raise self.symbolic.declined(f"there is no gamma limit: the flow into or out of a large orbit {trend}")
        self.signed: Signed | None = None
        with suppress(OverBudgetError):
            self.signed = Signed(self.change, writer)
        if not (self.signed.depends_on(self.t) if self.signed else self.change.holds(self.t)):
            cause = f"stability does not depend on {self.name}, so it has no critical value"
            raise self.symbolic.declined(cause, "Name another parameter under [limits].")

    def nearest_root(self, values: Values) -> tuple[float, bool] | None:
        """The critical value nearest to the given one, among those that leave every rate positive; and if J_0 rises."""
        given, change = abs(float(values.parameters.number(self.name))) or 1.0, values.along(self.change, self.t)
        rates = [self.algebra(one) for one in self.symbolic.domain.constraints if one.has(self.t.atom)]
        roots = positive_roots(
            lambda t: float(change(t)) if 1e-17 < t / given < 1e14 else float("nan"), given / 1e2, given * 1e2
        )
        valid = [root for root in roots if all(values.along(rate, self.t)(root[0]) > 0 for rate in rates)]
        return min(valid, key=lambda root: abs(log(root[0] / given)), default=None)

    @cached_property
    def _given(self) -> tuple[float, bool] | None:
        return self.nearest_root(self.setting.values)

    @cached_property
    def rising(self) -> bool:
        """Where the named laws have no critical value, other laws may."""
        if self._given:
            return self._given[1]
        signed = self.signed
        is_linear = signed and signed.bottom.is_one() and signed.field.degree(signed.top, self.t.atom) == 1
        if signed and is_linear:
            slope = signed.field.coefficients(signed.top, self.t.atom)[1]
            if sign := signed.tidy.domain.sign(signed.field, slope):
                return sign > 0
        raise self.symbolic.declined(f"no value of {self.name} is critical while the others keep their values")

    @cached_property
    def critical(self) -> Term:
        if self.signed is None:
            raise OverBudgetError
        try:
            found = self.signed.root(self.t, rising=self.rising)
        except NoClosedFormError as error:
            raise NoClosedFormError(cause=f"it is a root of the critical equation, and {error.cause}") from None
        assert found is not None
        return found.named("critical")

    @cached_property
    def gamma(self) -> tuple[Term, Term]:
        """The shape and the rate, in t."""
        half = (self._term(self.cycle.square, 0) / 2).named("V")
        slope = (self.t * derivative(self.change, self.t, self.setting)).named("c#")
        return 1 + self._term(self.cycle.change, 1).named("J_1") / half, (slope if self.rising else -slope) / half

    def at_critical(self, term: Term) -> Term:
        """Where that value has no closed form, t stands for it."""
        with suppress(NoClosedFormError):
            return self.algebra.replaced(term, self.t, self.critical)
        return term

    def values(self, values: Values) -> GammaValues | None:
        if (root := self._given if values is self.setting.values else self.nearest_root(values)) is None:
            return None
        load = float(values.parameters.number(self.name)) / root[0]
        shape, rate = (float(values.along(term, self.t)(root[0])) for term in self.gamma)
        found = GammaValues(root[0], shape, rate, load if root[1] else 1 / load)
        return found if all(map(isfinite, found)) else None

    def formulas(self, write: Callable[[Term], Formula]) -> HeavyLoad:
        reasons: dict[str, str] = {}
        rising = self.rising

        def attempt(name: str, formula: Callable[[], Formula]) -> Formula:
            try:
                return formula()
            except (NoClosedFormError, MomentError) as error:
                reasons[name] = Reason.of(error)
            return None

        deciding = self.signed.deciding() if self.signed else self.change
        return HeavyLoad(
            parameter=self.name,
            raises_load=rising,
            critical=attempt("critical", lambda: write(self.critical)),
            critical_equation=attempt("critical_equation", lambda: sympy.Eq(write(deciding), 0, evaluate=False)),
            shape=attempt("shape", lambda: 1 + write(self.at_critical(self.gamma[0] - 1))),
            rate=attempt("rate", lambda: write(self.at_critical(self.gamma[1]))),
            values=attempt("values", lambda: self.values(self.setting.values)),
            reasons=reasons,
        )

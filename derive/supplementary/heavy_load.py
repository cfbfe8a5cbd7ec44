"""Stability and heavy load, from the cycle at a large orbit, expanded in 1/i.

The level is counted with the offsets that fast moves leave unchanged, as for a Markov model. Let a cycle have the mean
change `J_0(t) + J_1 / i` and the mean square `V`, in units of the leading power of its length. The queue is stable if
`J_0 < 0`, and at the critical value of t

    shape = 1 + 2 J_1 / V,        rate = 2 |t J_0'(t)| / V.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from math import isfinite, log

import sympy

from orbitq.derive.algebra.kinds import Condition, Formula, Symbol
from orbitq.derive.algebra.roots import positive_roots
from orbitq.derive.algebra.series import PrecisionError
from orbitq.derive.markov.heavy_load.large_orbit import eventually, large_orbit
from orbitq.derive.results import GammaValues, HeavyLoad
from orbitq.derive.stages import or_reason
from orbitq.derive.supplementary.cycle import Cycle
from orbitq.derive.supplementary.setting import Setting
from orbitq.derive.supplementary.signs import Signed
from orbitq.derive.supplementary.values import Values
from orbitq.derive.terms.expansion import Expansion, coefficient, derivative, expanding
from orbitq.derive.terms.rational import Expanded, is_irrational
from orbitq.derive.terms.term import Term
from orbitq.derive.terms.writer import Writer
from orbitq.language.chains.chain import Move
from orbitq.language.errors import MomentError, NoClosedFormError, OverBudgetError


class LargeOrbit:
    def __init__(self, setting: Setting, writer: Writer) -> None:
        self.setting, self.writer, self.algebra, self.symbolic = setting, writer, setting.algebra, setting.symbolic
        self.large = large_orbit(self.symbolic, next(iter(setting.kept), None))
        if not self.large.smooth:
            raise NoClosedFormError(cause="the rates are not rational in the orbit")
        self._cycle = cache(lambda own: Cycle(own, self._rate, self.large.offsets, self.large.rarity))

    def _rate(self, move: Move) -> Term:
        i, rate = self.symbolic.orbit, eventually(self.symbolic, self.setting.formula(move.rate), [])
        return self.algebra(rate.xreplace({i: i - self.large.offsets.get(move.source, 0)}))

    def _coefficient(self, setting: Setting, name: str, beyond: int) -> Term:
        """That of `i^-beyond` in an attribute of the cycle, in units of the leading power of its length."""
        cycle = self._cycle(setting)

        def of(expansion: Expansion) -> Term:
            if not (length := expansion(cycle.length)).terms:
                raise PrecisionError
            if (series := expansion(getattr(cycle, name))).terms and series.power < length.power + min(beyond, 0):
                raise self.symbolic.declined("there is no gamma limit: the flow of a large orbit grows without bound")
            return coefficient(series, int(length.power) + beyond, self.algebra.zero)

        return expanding({setting.orbit: (-1, [self.algebra.one])}, 1 + max(beyond, 0), setting, of)

    @cached_property
    def _is_per_cycle(self) -> bool:
        """Where several phases start cycles, a cycle's length is far more involved than the rates per unit of time."""
        cycle, traffic = self._cycle(self.setting), int(self.large.traffic)
        if traffic or is_irrational(cycle.length):
            return False
        change, length = (self._coefficient(self.setting, name, 0) for name in ("change", "length"))
        with suppress(OverBudgetError):
            expanded = Expanded([change, change / length])
            return len(expanded(change).top) <= len(expanded(change / length).top)
        return True

    def _per_time(self, name: str, power: int, setting: Setting) -> Term:
        """The coefficient of `i^-power` in the drift or the diffusion."""
        term, zero = getattr(self._cycle(setting), name), self.algebra.zero
        moving = {setting.orbit: (-1, [self.algebra.one])}
        return expanding(
            moving, 1 + max(power, 0), setting, lambda expansion: coefficient(expansion(term), power, zero)
        )

    def term(self, name: str, power: int) -> Term:
        """The coefficient of `i^-power` in the cycle's `change` or `square`, or else in the drift or the diffusion."""
        if self._is_per_cycle:
            return self._coefficient(self.setting, name, power)
        self._coefficient(self.setting, name, power)  # it declines a flow that outgrows this term
        return self.setting.plainest(partial(self._per_time, {"change": "drift", "square": "diffusion"}[name], power))

    @property
    def cycle(self) -> Cycle:
        return self._cycle(self.setting)

    @property
    def duration(self) -> Term:
        """The time to which `term` refers."""
        return self._coefficient(self.setting, "length", 0) if self._is_per_cycle else self.algebra.one

    @cached_property
    def change(self) -> Term:
        """`J_0`."""
        if not (found := self.term("change", int(self.large.traffic))):
            cause = "the drift at a large orbit cancels for all values of the parameters"
            raise self.symbolic.declined(cause, "`orbitq solve` decides stability at given values.")
        return found.named("J_0")

    def stability(self) -> Condition:
        load = Symbol(self.setting.model.limits.get("heavy_load", ""))
        with suppress(OverBudgetError):
            return Signed(self.change, self.writer).is_negative(load)
        return sympy.Lt(self.writer.whole(self.change), 0, evaluate=False)


class HeavyLimit(LargeOrbit):
    """Its setting keeps the heavy-load parameter."""

    def __init__(self, setting: Setting, writer: Writer) -> None:
        super().__init__(setting, writer)
        (self.name,) = setting.kept
        self.t = self.algebra(Symbol(self.name))
        for key, timer in setting.timers.items():
            if timer.is_open and any(setting.formula(node).has(self.t.atom) for node in timer.clock.law.nodes()):
                cause = f"{self.name} is in the law of {key!r}, which formulas take as fixed"
                raise self.symbolic.declined(cause, "Name another parameter under [limits].")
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
        return found

    @cached_property
    def gamma(self) -> tuple[Term, Term]:
        """The shape and the rate, in t."""
        slope = (self.t * derivative(self.change, self.t, self.setting)).named("c#")
        half = (self.term("square", 0) / 2).named("V")
        return 1 + self.term("change", 1).named("J_1") / half, (slope if self.rising else -slope) / half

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
        try:
            self.setting.finite(self.cycle.square)
        except MomentError as error:
            why = error.cause.removeprefix("it is infinite, ")
            raise type(error)(cause=f"there is no gamma limit, {why}") from None
        attempt = partial(or_reason, reasons)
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

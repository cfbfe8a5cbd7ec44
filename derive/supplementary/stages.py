"""The stages of a model with general times."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from math import isfinite

import mpmath
import sympy

from orbitq.derive.algebra.cumulants import cumulants_of
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.kinds import Condition, Formula, Symbol
from orbitq.derive.markov import cautions
from orbitq.derive.markov.chain import SymbolicChain, point_of
from orbitq.derive.markov.dormant import as_conditions, dormant_margins
from orbitq.derive.markov.slow_retrial.scaling import Scaling, scale
from orbitq.derive.markov.slow_retrial.series import CUMULANTS
from orbitq.derive.parts.sheet import Sheet
from orbitq.derive.results import Correction, Formulas, HeavyLoad, Moments, SigmaSeries, SlowRetrial
from orbitq.derive.stages import Stages, stage
from orbitq.derive.supplementary import expansions
from orbitq.derive.supplementary.averages import TimedAverages
from orbitq.derive.supplementary.embedded import Embedded
from orbitq.derive.supplementary.generating import Generating
from orbitq.derive.supplementary.heavy_load import HeavyLimit, LargeOrbit
from orbitq.derive.supplementary.kernel import WHOLE, Tally
from orbitq.derive.supplementary.lasting import can_last
from orbitq.derive.supplementary.setting import Setting
from orbitq.derive.supplementary.slow_retrial import SlowLimit
from orbitq.derive.supplementary.stationary import Stationary, Taylor
from orbitq.derive.supplementary.timers import first_infinite_moment
from orbitq.derive.supplementary.values import Values
from orbitq.derive.terms.factoring import Factoring
from orbitq.derive.terms.term import Algebra, Term
from orbitq.derive.terms.writer import Writer
from orbitq.language.chains.explore import build_chain
from orbitq.language.chains.moves import Phase
from orbitq.language.chains.timed import TimedChain
from orbitq.language.clocks import Clock
from orbitq.language.errors import MomentError, NoClosedFormError, NotApplicableError, Reason
from orbitq.language.expressions.tree import names
from orbitq.language.parameters import Parameters

_TYPICAL = {"x": 1, "kappa": 1, "z": 1 / 3, "w": 1 / 3, "v": 1 / 3}
_LISTED_MOMENTS = 13


class TimedStages(Stages):
    lacks = "it needs exponential times"
    has_generator = False

    def __init__(self, given: TimedChain) -> None:
        self.symbolic = symbolic = SymbolicChain.of(given.chain.model, given.parameters, given.chain)
        super().__init__(given.model, given.parameters, symbolic.roles)
        self.timed = given if symbolic.chain is given.chain else TimedChain(given.model, symbolic.chain)
        self.algebra = Algebra()
        self.setting = Setting(self.timed, symbolic, self.algebra, Values(self.model, self.parameters))
        clocks = self.model.clocks.values()
        fields = names(*(node for clock in clocks if not clock.is_arbitrary for node in clock.law.nodes()))
        used = {s.name for name in fields for s in self.setting.formula(name).free_symbols} | symbolic.in_rates
        used |= {name for name in self.free for clock in clocks if clock.is_arbitrary and clock.moment_order(name)}
        self.symbols = tuple(name for name in self.free if name in used)
        self.phase_count, self.model_warnings = len(symbolic.chain.phases), self.timed.chain.warnings
        self.terms: dict[Formula, Term] = {}
        """The term of each formula that was written."""

    # Writing

    @cached_property
    def domain(self) -> Domain:
        """Its point has the moments of the named laws."""
        domain, point = self.symbolic.domain, {}
        for clock in self.model.clocks.values():
            for k in range(1, _LISTED_MOMENTS) if clock.is_arbitrary else ():
                symbol = Symbol(clock.moment_name(k))
                point[symbol] = sympy.Rational(self._typical(self.algebra(symbol)))
        shares = [node for law in self.model.laws for node in law.fields.get("probabilities", ())]
        own = Domain.of(map(self.setting.formula, shares), domain.point).constraints
        means = (one for one in self._finite_means.values() if one.free_symbols and domain.value(one) > 0)
        return replace(domain, point=point | domain.point, constraints=(*domain.constraints, *own, *means))

    @cached_property
    def _typical_values(self) -> Values:
        values = Values(self.model, self.parameters)
        values.assume({self.setting.variable(name): value for name, value in _TYPICAL.items()})
        return values

    def _typical(self, term: Term) -> float:
        value = float(self._typical_values(term))
        return value if 1e-300 < abs(value) < 1e300 else 0.5

    @cached_property
    def writer(self) -> Writer:
        x, w, v = (self.setting.variable(name).atom for name in "xwv")
        return Writer(Factoring(self.domain, self._typical, x), (w, v))

    def write(self, term: Term) -> Formula:
        formula = self.writer.whole(self.setting.finite(term))
        self.terms.setdefault(formula, term)
        return formula

    def on_sheet(self, formula: Formula, sheet: Sheet) -> Formula | None:
        term = self.terms.get(formula)
        return None if term is None else self.writer.on(sheet, term)

    def named_on(self, sheet: Sheet, name: str, term: Term) -> Formula:
        """A name on the sheet, which later formulas use in place of the term."""
        own = sheet.named(name, self.writer.on(sheet, self.setting.finite(term)))
        self.writer.share(sheet, term, own)
        return own

    def _attempted(self, formulas: Mapping[str, Callable[[], Term]]) -> Formulas:
        found = Formulas(dict.fromkeys(formulas), {})
        for name, term in formulas.items():
            try:
                self.algebra.renew()
                found.formulas[name] = self.write(term())
            except NotApplicableError as error:
                found.reasons[name] = Reason.of(error)
        return found

    # Where the formulas hold

    @cached_property
    def _lasting(self) -> dict[str, Clock]:
        """The clocks whose laws may have no mean, and whose timers can run to their end."""
        clocks = self.model.clocks.items()
        return {key: one for key, one in clocks if one.law.moments_below is not None and can_last(self.timed, key)}

    @cached_property
    def _finite_means(self) -> dict[str, Formula]:
        """For each of those that has no symbol, what is positive if its mean is finite."""
        named = {key: clock.law.moments_below for key, clock in self._lasting.items() if not clock.is_arbitrary}
        return {key: self.setting.formula(order or 0) - 1 for key, order in named.items()}

    def _require_finite_means(self) -> None:
        for key, clock in self._lasting.items():
            if first_infinite_moment(clock, self.parameters) <= 1:
                cause = f"at these values the {key} time has no finite mean, so the queue is unstable"
                raise NotApplicableError(self.model.source, cause, "Give its law a shape above 1.")

    def dormant(self, *, far: bool) -> list[Condition]:
        return as_conditions([self.roles.bind(margin) for margin in dormant_margins(self.symbolic, far=far)])

    @cached_property
    def assumptions(self) -> tuple[Condition, ...]:
        free = set(map(Symbol, self.symbols))
        found = [factor > 0 for factor in self.domain.constraints if factor.free_symbols <= free]
        found += [*self.dormant(far=True), *self.dormant(far=False)]
        with suppress(NotApplicableError):
            found += [one for one in self.large_orbit().large.assumptions if one.free_symbols]
        return tuple(dict.fromkeys(found))

    def covers(self, parameters: Parameters) -> bool:
        chain, own = build_chain(self.symbolic.model, parameters), self.symbolic.chain
        is_assumed = all(assumption.xreplace(point_of(parameters)) == sympy.true for assumption in self.assumptions)
        return (
            is_assumed and not self._idle_rates(parameters) and (chain.phases, chain.moves) == (own.phases, own.moves)
        )

    def _idle_rates(self, parameters: Parameters) -> list[str]:
        """The symbols that are zero here, and so keep a rate from growing with the orbit as the formulas assume."""
        rates = {self.setting.formula(move.rate) for move in self.symbolic.chain.moves if move.last is None}
        zeros = {Symbol(name): sympy.S.Zero for name in self.symbols if not parameters.number(name)}
        flat = (r for r in rates if r.has(self.symbolic.orbit) and not r.xreplace(zeros).has(self.symbolic.orbit))
        return sorted({symbol.name for rate in flat for symbol in rate.free_symbols & zeros.keys()})

    def _cautions(self, order: int) -> Iterator[str]:
        if idle := self._idle_rates(self.parameters):
            yield (
                f"at the default of {', '.join(idle)} no rate grows with the orbit, so the formulas do not hold. "
                "Fix that value with --set to derive the special case."
            )
        else:
            yield from cautions.on_the_edge(self.symbolic)
        for key, clock in self.model.clocks.items():
            if (
                clock.is_arbitrary
                and clock.law.long_tail
                and isfinite(k := first_infinite_moment(clock, self.parameters))
            ):
                yield f"at these values moment {k:g} of the {key} time is infinite, and so is whatever needs it."
        yield from cautions.of_regimes(self.slow_retrial.fixed_points)
        if (limit := self.heavy_load.values) is not None:
            with suppress(NotApplicableError):
                if limit.shape > 0:
                    self.correction_terms()  # with no second order, there is nothing to warn of
                yield from cautions.of_the_shape(limit.shape)

    # Exact results

    @stage
    def large_orbit(self) -> LargeOrbit:
        return LargeOrbit(self.setting, self.writer)

    @stage
    def stability(self) -> Condition:
        if any(not margin.free_symbols and margin <= 0 for margin in self._finite_means.values()):
            return sympy.false
        self._require_finite_means()
        drift = self.large_orbit().stability() if self.symbolic.chain.top is None else sympy.true
        return sympy.And(drift, *(sympy.Lt(1, margin + 1) for margin in self._finite_means.values()))

    @stage
    def stationary(self) -> Stationary:
        self._require_finite_means()
        is_never_stable = False
        with suppress(NotApplicableError):
            is_never_stable = self.stability() == sympy.false
        if is_never_stable:
            raise self.declined("the queue is unstable, so it has no stationary law")
        return self._stationary(self.setting)

    @stage
    def _stationary(self, setting: Setting) -> Stationary:
        return Stationary(Embedded(setting), self.unknowns)

    @stage
    def factorial(self, n: int) -> Term:
        self.stationary()
        return (
            self.setting.plainest(lambda own: self._stationary(own).factorial_moment(n)).named("c#")
            if n
            else self.algebra.one
        )

    def cumulant(self, r: int) -> Term:
        return cumulants_of([self.factorial(n) for n in range(r + 1)])[-1]  # type: ignore[no-any-return]

    def _moments(self, order: int) -> Moments:
        self.stationary()
        named = self._attempted({"orbit_mean": lambda: self.cumulant(1), "orbit_variance": lambda: self.cumulant(2)})
        falling = Formulas({str(n): None for n in range(order + 1)}, {})
        for n in range(order + 1):
            if not falling.reasons:  # a higher moment fails for the same cause
                found = self._attempted({str(n): partial(self.factorial, n)})
                falling = Formulas(falling.formulas | found.formulas, found.reasons)
        reasons = named.reasons | ({"factorial": next(iter(falling.reasons.values()))} if falling.reasons else {})
        formulas = [*named.formulas.values(), *falling.formulas.values()]
        used = set().union(*(formula.free_symbols for formula in formulas if formula is not None))
        unknowns = {symbol: meaning for symbol, meaning in self.unknowns.items() if symbol in used}
        return Moments(
            named.formulas["orbit_mean"],
            named.formulas["orbit_variance"],
            list(falling.formulas.values()),
            unknowns=unknowns,
            reasons=reasons,
        )

    def third_cumulant(self, order: int) -> Formula:
        return self.write(self.cumulant(3))

    @stage
    def generating(self) -> Generating:
        self.symbolic.require_unbounded()
        return Generating(self.stationary())

    def generating_function(self) -> Formula:
        return self.write(self.generating().of(WHOLE))

    def partial_generating_functions(self) -> dict[Phase, Formula]:
        return {phase: self.write(self.generating().of(Tally(p))) for p, phase in enumerate(self.symbolic.chain.phases)}

    @stage
    def averages(self) -> TimedAverages:
        return TimedAverages(self.stationary().embedded.setting, self._stationary, self.generating, self.write)

    def _solved_unknown(self, symbol: Symbol) -> Term:
        tally = self.stationary().tally_of[symbol]
        return self.averages().value({Taylor(tally, 0) if tally.level is None else tally: self.algebra.one})

    def solved_unknowns(self, order: int) -> Formulas:
        return self._attempted({s.name: partial(self._solved_unknown, s) for s in self.moments(order).unknowns})

    def without_unknowns(self, term: Term) -> Term:
        """With the formulas of its unknown probabilities put in."""
        for symbol in list(self.unknowns):
            if term.holds(unknown := self.algebra(symbol)):
                term = self.algebra.replaced(term, unknown, self._solved_unknown(symbol))
        return term

    def closed_moments(self, order: int) -> Formulas:
        """The mean and the variance with the formulas of their unknowns put in."""
        wanted = {
            "orbit_mean": lambda: self.without_unknowns(self.cumulant(1)),
            "orbit_variance": lambda: self.without_unknowns(self.cumulant(2)),
        }
        return self._attempted(wanted if self.moments(order).unknowns else {})

    def cumulants_at(self, parameters: Parameters) -> list[Formula]:
        values = Values(self.model, parameters)
        found = [values(self.setting.finite(self.cumulant(r))) for r in range(1, CUMULANTS + 1)]
        if any(map(mpmath.isnan, found)):
            if self.moments(CUMULANTS).unknowns:
                raise NoClosedFormError(cause="the equations of the moments do not close")
            raise MomentError(self.model.source, "no fourth cumulant: a clock's law lacks the moments for it")
        return found

    # Slow retrials

    @cached_property
    def scaling(self) -> Scaling:
        if not any(self.model.orbit in names(move.rate) for move in self.symbolic.chain.moves):
            raise self.declined("no rate is per customer in the orbit, so there is no scaled orbit")
        return scale(self.symbolic)

    @stage
    def slow_limit(self) -> SlowLimit:
        self._require_finite_means()
        return SlowLimit(self.setting, self.scaling, self.writer)

    def _slow_retrial(self) -> SlowRetrial:
        limit = self.slow_limit().formulas(self.write)
        if self._idle_rates(self.parameters):
            return replace(
                limit, fixed_points=None, reasons=limit.reasons | {"fixed_points": "a rate per customer is 0"}
            )
        return limit

    @stage
    def series_terms(self, order: int, count: int) -> dict[int, list[Term]]:
        self.algebra.renew()
        return expansions.cumulant_series(self.slow_limit(), order, count)

    def _series(self, order: int) -> SigmaSeries:
        return expansions.sigma_series(self.slow_limit(), order, self.series_terms, self.write, self.slow_retrial)

    def series_at(
        self, parameters: Parameters, kappa: float, order: int, count: int = CUMULANTS
    ) -> list[list[Formula]]:
        terms, sigma = self.series_terms(order, count), mpmath.mpf(float(parameters.number(self.scaling.sigma)))
        found = expansions.at_values(self.slow_limit(), terms, Values(self.model, parameters), kappa)
        return [[term * sigma ** (k - 1) for k, term in enumerate(own)] for own in found.values()]

    # Heavy load

    @stage
    def heavy_limit(self) -> HeavyLimit:
        self._require_finite_means()
        return HeavyLimit(self.setting.keeping(self.symbolic.limit_parameter("heavy_load")), self.writer)

    def _heavy_load(self) -> HeavyLoad:
        limit = self.heavy_limit().formulas(self.write)
        return replace(limit, values=None) if self._idle_rates(self.parameters) else limit

    @stage
    def correction_terms(self) -> list[Term]:
        return expansions.correction(self.heavy_limit())

    @stage
    def correction(self) -> Correction:
        return Correction(*map(self.write, self.correction_terms()))

    def correction_at(self, parameters: Parameters, critical: float) -> Correction:
        found = list(map(Values(self.model, parameters), self.correction_terms()))
        if any(map(mpmath.isnan, found)):
            raise MomentError(self.model.source, "it needs a third moment that is infinite")
        return Correction(*map(float, found))

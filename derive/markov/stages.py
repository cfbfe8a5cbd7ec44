"""The stages of a Markov model with one orbit."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy

from orbitq.derive.algebra.cumulants import cumulants_of
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import WORK, Ratio
from orbitq.derive.algebra.kinds import Condition, Formula, Point, Symbol
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov import cautions
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol, point_of
from orbitq.derive.markov.dormant import as_conditions, dormant_margins
from orbitq.derive.markov.exact.factorial_moments import factorial_moments
from orbitq.derive.markov.exact.finite import FiniteLaw
from orbitq.derive.markov.exact.generating_function import ClosedLaw
from orbitq.derive.markov.heavy_load.large_orbit import Expansion, large_orbit
from orbitq.derive.markov.heavy_load.limit import at_radical, heavy_load
from orbitq.derive.markov.heavy_load.matrix_form import matrix_form
from orbitq.derive.markov.heavy_load.slopes import Slopes, correction, log_slopes
from orbitq.derive.markov.heavy_load.stability import stability_condition
from orbitq.derive.markov.heavy_load.tail import tail, tail_values
from orbitq.derive.markov.heavy_load.tail_constant import tail_constant
from orbitq.derive.markov.heavy_load.terms import LOG, V, cf_terms, with_floats
from orbitq.derive.markov.slow_retrial.at_values import SlowValues
from orbitq.derive.markov.slow_retrial.limit import NO_ROOT, slow_retrial
from orbitq.derive.markov.slow_retrial.scaling import Scaling, scale
from orbitq.derive.markov.slow_retrial.series import CUMULANTS, AlongTheLimit, NumericSeries, sigma_series
from orbitq.derive.measures import Averages
from orbitq.derive.results import Correction, HeavyLoad, HeavyTerms, MatrixForm, Moments, SigmaSeries, SlowRetrial, Tail
from orbitq.derive.stages import Stages, stage
from orbitq.derive.tail import with_constant
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import NoClosedFormError, NotApplicableError, OverBudgetError, UnstableError
from orbitq.language.parameters import Parameters

_FEW_PHASES = 60


class MarkovStages(Stages):
    lacks = "it is for a [queue] with one server, Poisson arrivals and no other feature"

    def __init__(self, symbolic: SymbolicChain) -> None:
        super().__init__(symbolic.model, symbolic.actual.parameters, symbolic.roles)
        self.symbolic = symbolic
        self.symbols = tuple(name for name in symbolic.free if name in symbolic.in_rates)
        self.phase_count, self.model_warnings = len(symbolic.chain.phases), symbolic.chain.warnings

    @cached_property
    def scaling(self) -> Scaling:
        return scale(self.symbolic)

    @cached_property
    def expansion(self) -> Expansion:
        return Expansion(large_orbit(self.symbolic, keep=self.model.limits.get("heavy_load")))

    def dormant(self, *, far: bool) -> list[Condition]:
        """Under these the rates that are zero stay zero: those at a large orbit and in its limit, or the rest."""
        found = as_conditions([self.roles.bind(margin) for margin in dormant_margins(self.symbolic, far=far)])
        with suppress(NotApplicableError):
            found += self.scaling.assumptions if far and self.symbolic.chain.dormant else ()
        return found

    @cached_property
    def rate_assumptions(self) -> tuple[Condition, ...]:
        """Those that come from the rates alone."""
        free = set(map(sympy.Symbol, self.free))
        found = [factor > 0 for factor in self.domain.constraints if factor.free_symbols <= free]
        found += [*self.dormant(far=True), *self.dormant(far=False)]
        with suppress(NotApplicableError):
            found += self._bound(self.expansion.large.assumptions)
        return tuple(dict.fromkeys(found))

    @cached_property
    def assumptions(self) -> tuple[Condition, ...]:
        return tuple(dict.fromkeys([*self.rate_assumptions, *self._bound(self.heavy_load.assumptions)]))

    def _bound(self, conditions: Sequence[Condition]) -> list[Condition]:
        return [bound for condition in conditions if (bound := self.roles.bind(condition)).free_symbols]

    @property
    def domain(self) -> Domain:
        return self.symbolic.domain

    def covers(self, parameters: Parameters) -> bool:
        chain, own = build_chain(self.model, parameters), self.symbolic.chain
        point = point_of(parameters)
        is_assumed = all(assumption.xreplace(point) == sympy.true for assumption in self.assumptions)
        return is_assumed and (chain.phases, chain.moves) == (own.phases, own.moves)

    def ignored(self, limit: str) -> Iterator[str]:
        slow, heavy = self.slow_retrial, self.heavy_load
        if limit == "slow_retrial" and slow.x is not None:
            yield from cautions.of_dropped(self.symbolic, limit, self.scaling.arcs, (slow.drift, slow.diffusion))
        if limit == "heavy_load" and heavy.raises_load is not None:
            formulas = heavy.critical_equation, heavy.shape, heavy.rate
            yield from cautions.of_dropped(self.symbolic, limit, self.expansion.large.arcs, formulas)

    def _cautions(self, order: int) -> Iterator[str]:
        slow = self.slow_retrial
        yield from cautions.on_the_edge(self.symbolic)
        yield from cautions.of_regimes(slow.fixed_points)
        yield from self.ignored("slow_retrial")
        yield from self.ignored("heavy_load")
        if self.heavy_load.values is not None:
            yield from cautions.of_the_shape(self.heavy_load.values.shape)
        stable = [point.x for point in slow.fixed_points or () if point.stable]
        if order and len(stable) == 1:
            with suppress(NotApplicableError):
                further = max(order, 3) if self.phase_count <= _FEW_PHASES else order
                yield from cautions.of_series(
                    self.series_at(self.parameters, stable[0], further, 2), self.scaling.sigma
                )

    @stage
    def stability(self) -> Condition:
        return stability_condition(self.symbolic, self.expansion) if self.symbolic.chain.top is None else sympy.true

    def _moments(self, order: int) -> Moments:
        self.require_stable_somewhere()
        return factorial_moments(self.symbolic, order)

    @stage
    def closed_law(self) -> ClosedLaw:
        self.require_stable_somewhere()
        return ClosedLaw(self.symbolic, self.stability)

    @stage
    def averages(self) -> Averages:
        top = self.symbolic.chain.top
        return self.closed_law() if top is None else FiniteLaw(self.symbolic, top)

    def generating_function(self) -> Formula:
        return self.closed_law().generating_function(range(self.phase_count))

    def require_stable_somewhere(self) -> None:
        is_never_stable = False
        with suppress(NotApplicableError):
            is_never_stable = self.stability() == sympy.false
        if is_never_stable:
            raise self.declined("the queue is unstable, so it has no stationary law")

    def cumulants_at(self, parameters: Parameters) -> list[Formula]:
        closed, point = self.moments(CUMULANTS), point_of(parameters)
        if closed.unknowns or closed.reasons:
            raise NoClosedFormError(cause="the equations of the moments do not close")
        return [value.evalf(50) for value in cumulants_of([f.xreplace(point) for f in closed.factorial or ()])]

    # Slow retrials

    def _slow_retrial(self) -> SlowRetrial:
        formulas = slow_retrial(self.symbolic, self.scaling)
        try:
            return replace(formulas, fixed_points=SlowValues(self.symbolic, self.scaling, formulas).fixed_points())
        except OverBudgetError:
            why = "the phase process is too large, or degenerate at these values"
            return replace(formulas, reasons={**formulas.reasons, "fixed_points": why})

    def _series(self, order: int) -> SigmaSeries:
        if not self.slow_retrial.has_root:
            raise self.declined(NO_ROOT)
        return sigma_series(self.symbolic, self.scaling, self.slow_retrial, order)

    def series_at(
        self, parameters: Parameters, kappa: float, order: int, count: int = CUMULANTS
    ) -> list[list[Formula]]:
        point = point_of(parameters)
        series = NumericSeries(AlongTheLimit(self.symbolic, self.scaling), point, kappa).cumulants(count, order)
        sigma = point[sympy.Symbol(self.scaling.sigma)]
        return [[term * sigma ** (k - 1) for k, term in enumerate(terms)] for terms in series.values()]

    # Heavy load

    def _heavy_load(self) -> HeavyLoad:
        self.symbolic.limit_parameter("heavy_load")
        return heavy_load(self.symbolic, self.expansion)

    def _gamma_limit(self) -> tuple[Symbol, bool]:
        limit = self.heavy_load
        if limit.raises_load is None or not self.expansion.large.smooth:
            raise self.declined(limit.reasons["shape"])
        return sympy.Symbol(limit.parameter), limit.raises_load

    def matrix_form(self) -> MatrixForm:
        self._gamma_limit()
        return matrix_form(self.symbolic, self.expansion.large)

    def _slopes(self, order: int, budget: int, values: Point | None = None) -> Slopes:
        """With `values` for all the symbols, or else with the critical value put in where it is rational."""
        t, raises_load = self._gamma_limit()
        critical = self.heavy_load.critical
        if values is None and self.heavy_load.shape is None:
            raise OverBudgetError
        exact = {t: critical} if critical is not None and critical.is_rational_function() else {}
        return log_slopes(self.expansion.large, t, raises_load, order, values or exact, budget, (V, LOG))

    def _at(self, point: Point, critical: float) -> Point:
        t, _ = self._gamma_limit()
        return {symbol: sympy.Rational(f"{float(value):.17g}") for symbol, value in {**point, t: critical}.items()}

    def _written(self, terms: Sequence[Ratio]) -> list[Formula]:
        (t, _), critical = self._gamma_limit(), self.heavy_load.critical
        tidy = Tidy(terms[0].field, self.symbolic.domain, LOG)
        tidy.field.renew()
        written = (tidy(term) if term else sympy.S.Zero for term in terms)
        return [term if critical is None else at_radical(term, t, critical) for term in written]

    @stage
    def correction(self) -> Correction:
        return Correction(*self._written(correction(self._slopes(1, WORK // 3))))

    def correction_at(self, parameters: Parameters, critical: float) -> Correction:
        values = self._at(point_of(parameters), critical)
        return self._correction_at(*(pair for pair in values.items() if pair[0].name in self.symbolic.in_rates))

    @stage
    def _correction_at(self, *values: tuple[Symbol, Formula]) -> Correction:
        terms = correction(self._slopes(1, 20 * WORK, dict(values)))
        return Correction(*(float(term.field.expand(term.top) / term.field.expand(term.bottom)) for term in terms))

    def heavy_terms(self, order: int) -> HeavyTerms:
        self._gamma_limit()
        v, limit = fresh_symbol(self.symbolic.model, "v"), self.heavy_load
        named, terms, values = {V: v, LOG: sympy.log(1 - v)}, None, None
        with suppress(OverBudgetError):
            terms = [term.xreplace(named) for term in self._written(cf_terms(self._slopes(order, WORK), order))]
        if limit.values is not None:
            with suppress(OverBudgetError):
                at = self._at(point_of(self.symbolic.chain.parameters), limit.values.critical)
                found = cf_terms(self._slopes(order, 20 * WORK, at), order)
                values = [with_floats(term.field, term).xreplace(named) for term in found]
        if terms is None and values is None:
            raise OverBudgetError
        shape = sympy.Symbol("shape") if limit.shape is None else limit.shape
        return HeavyTerms(v, terms, values, sympy.Min(len(terms or values or ()), shape))

    def tail(self) -> Tail:
        large = self.expansion.large
        self.require_stable_somewhere()
        point = point_of(self.symbolic.actual.parameters)
        if large.traffic == 0 and large.smooth:
            found = tail(self.symbolic, large, point)
            return with_constant(found, lambda: tail_constant(self.closed_law(), found, point), point)
        with suppress(UnstableError):
            tail_values(self.symbolic, large, point)  # it declines a tail that is faster than geometric, and says so
        raise self.declined("it is derived only for rational rates under which the flow of a large orbit levels off")

    def has_tail(self, parameters: Parameters) -> bool:
        return self.tail_at(parameters) is not None

    def tail_at(self, parameters: Parameters) -> tuple[float, float] | None:
        with suppress(NotApplicableError, UnstableError):
            return tail_values(self.symbolic, self.expansion.large, point_of(parameters))
        return None

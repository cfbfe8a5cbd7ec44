"""The driver: a model and its values -> every formula that applies, or the reason why not."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy

from orbitq.derive.algebra.field import WORK, Ratio
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol, point_of
from orbitq.derive.markov.heavy_load.large_orbit import Expansion, large_orbit
from orbitq.derive.markov.heavy_load.limit import at_radical, heavy_load
from orbitq.derive.markov.heavy_load.matrix_form import matrix_form
from orbitq.derive.markov.heavy_load.slopes import Slopes, correction, log_slopes
from orbitq.derive.markov.heavy_load.stability import stability_condition
from orbitq.derive.markov.heavy_load.tail import tail
from orbitq.derive.markov.heavy_load.terms import LOG, V, cf_terms, with_floats
from orbitq.derive.markov.slow_retrial.at_values import SlowValues
from orbitq.derive.markov.slow_retrial.limit import slow_retrial
from orbitq.derive.markov.slow_retrial.scaling import Scaling, scale
from orbitq.derive.results import Correction, HeavyLoad, HeavyTerms, MatrixForm, SlowRetrial, Tail
from orbitq.language.errors import NotApplicableError, OverBudgetError, Reason

SLOW_KEYS = ("phase_law", "drift", "diffusion", "fixed_point", "variance", "density", "fixed_points")
HEAVY_KEYS = ("critical", "shape", "rate")


class Engine:
    """Each stage runs once, when it is first asked for."""

    def __init__(self, symbolic: SymbolicChain) -> None:
        self.symbolic = symbolic

    @cached_property
    def scaling(self) -> Scaling:
        return scale(self.symbolic)

    @cached_property
    def expansion(self) -> Expansion:
        large = large_orbit(self.symbolic, keep=self.symbolic.model.limits.get("heavy_load"))
        return Expansion(large)

    @cached_property
    def stability(self) -> tuple[Any, str | None]:
        """The condition, or else None and the reason."""
        if self.symbolic.chain.top is not None:
            return sympy.true, None
        try:
            return stability_condition(self.symbolic, self.expansion), None
        except NotApplicableError as error:
            return None, Reason.of(error)

    @cached_property
    def slow_retrial(self) -> SlowRetrial:
        try:
            formulas = slow_retrial(self.symbolic, self.scaling)
        except NotApplicableError as error:
            return SlowRetrial(reasons=dict.fromkeys(SLOW_KEYS, Reason.of(error)))
        try:
            return replace(formulas, fixed_points=SlowValues(self.symbolic, self.scaling, formulas).fixed_points())
        except OverBudgetError:
            why = "the phase process is too large, or degenerate at these values"
            return replace(formulas, reasons={**formulas.reasons, "fixed_points": why})

    @cached_property
    def heavy_load(self) -> HeavyLoad:
        try:
            self.symbolic.limit_parameter("heavy_load")
            return heavy_load(self.symbolic, self.expansion)
        except NotApplicableError as error:
            return HeavyLoad(reasons=dict.fromkeys(HEAVY_KEYS, Reason.of(error)))

    def _gamma_limit(self) -> tuple[Any, bool]:
        limit = self.heavy_load
        if limit.raises_load is None or not self.expansion.large.smooth:
            raise self.symbolic.declined(limit.reasons["shape"])
        return sympy.Symbol(limit.parameter), limit.raises_load

    def matrix_form(self) -> MatrixForm:
        self._gamma_limit()
        return matrix_form(self.symbolic, self.expansion.large)

    def _slopes(self, order: int, budget: int, values: dict[Any, Any] | None = None) -> Slopes:
        """With `values` for all the symbols, or else with the critical value put in where it is rational."""
        t, raises_load = self._gamma_limit()
        critical = self.heavy_load.critical
        if values is None and self.heavy_load.shape is None:
            raise OverBudgetError
        exact = {t: critical} if critical is not None and critical.is_rational_function() else {}
        return log_slopes(self.expansion.large, t, raises_load, order, values or exact, budget, (V, LOG))

    def _at(self, point: dict[Any, Any], critical: float) -> dict[Any, Any]:
        t, _ = self._gamma_limit()
        return {symbol: sympy.Rational(f"{float(value):.17g}") for symbol, value in {**point, t: critical}.items()}

    def _written(self, terms: Sequence[Ratio]) -> list[Any]:
        tidy, (t, _), critical = (
            Tidy(terms[0].field, self.symbolic.domain, LOG),
            self._gamma_limit(),
            self.heavy_load.critical,
        )
        tidy.field.renew()
        written = (tidy(term) if term else sympy.S.Zero for term in terms)
        return [term if critical is None else at_radical(term, t, critical) for term in written]

    @cached_property
    def correction(self) -> Correction:
        return Correction(*self._written(correction(self._slopes(1, WORK // 3))))

    def correction_at(self, point: dict[Any, Any], critical: float) -> Correction:
        """The same as numbers, whatever the size of the formula."""
        terms = correction(self._slopes(1, 20 * WORK, self._at(point, critical)))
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
        if large.traffic != 0 or not large.smooth:
            raise self.symbolic.declined("the tail is geometric only where the flow of a large orbit levels off")
        return tail(self.symbolic, large, point_of(self.symbolic.actual.parameters))

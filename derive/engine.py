"""The driver: a model and its values -> every formula that applies, or the reason why not."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy

from orbitq.derive.algebra.field import WORK, OverBudgetError
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.at_values import SlowValues
from orbitq.derive.general.service import MomentError
from orbitq.derive.heavy_load import at_radical, heavy_load
from orbitq.derive.heavy_series import correction, log_slopes
from orbitq.derive.large_orbit import Expansion, large_orbit
from orbitq.derive.matrix_form import matrix_form
from orbitq.derive.model.errors import NotApplicableError
from orbitq.derive.results import TOO_LARGE, Correction, HeavyLoad, MatrixForm, SlowRetrial
from orbitq.derive.scaling import Scaling, scale
from orbitq.derive.slow_retrial import slow_retrial
from orbitq.derive.stability import stability_condition
from orbitq.derive.symbolic import SymbolicChain

SLOW_KEYS = ("phase_law", "drift", "diffusion", "fixed_point", "variance", "density", "fixed_points")
HEAVY_KEYS = ("critical", "shape", "rate")


DECLINED = (NotApplicableError, OverBudgetError, MomentError)
"""What a stage raises when it has no formula to give."""


def reason(error: Exception) -> str:
    return (
        error.reason.removesuffix(".") if isinstance(error, NotApplicableError) else str(error) or TOO_LARGE
    )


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
        except DECLINED as error:
            return None, reason(error)

    @cached_property
    def slow_retrial(self) -> SlowRetrial:
        try:
            formulas = slow_retrial(self.symbolic, self.scaling)
        except DECLINED as error:
            return SlowRetrial(reasons=dict.fromkeys(SLOW_KEYS, reason(error)))
        try:
            return replace(
                formulas, fixed_points=SlowValues(self.symbolic, self.scaling, formulas).fixed_points()
            )
        except OverBudgetError:
            why = "the phase process is too large, or degenerate at these values"
            return replace(formulas, reasons={**formulas.reasons, "fixed_points": why})

    @cached_property
    def heavy_load(self) -> HeavyLoad:
        try:
            self.symbolic.limit_parameter("heavy_load")
            return heavy_load(self.symbolic, self.expansion)
        except DECLINED as error:
            return HeavyLoad(reasons=dict.fromkeys(HEAVY_KEYS, reason(error)))

    def _gamma_limit(self) -> tuple[Any, bool]:
        limit = self.heavy_load
        if limit.raises_load is None or not self.expansion.large.smooth:
            raise self.symbolic.declined(limit.reasons["shape"])
        return sympy.Symbol(limit.parameter), limit.raises_load

    def matrix_form(self) -> MatrixForm:
        self._gamma_limit()
        return matrix_form(self.symbolic, self.expansion.large)

    @cached_property
    def correction(self) -> Correction:
        t, raises_load = self._gamma_limit()
        critical = self.heavy_load.critical
        if self.heavy_load.shape is None:
            raise OverBudgetError
        exact = {t: critical} if critical is not None and critical.is_rational_function() else {}
        terms = correction(log_slopes(self.expansion.large, t, raises_load, 1, exact, WORK // 3))
        tidy = Tidy(terms.log.field, self.symbolic.domain)
        tidy.field.renew()
        written = (tidy(term) if term else sympy.S.Zero for term in terms)
        return Correction(*(term if critical is None else at_radical(term, t, critical) for term in written))

    def correction_at(self, point: dict[Any, Any], critical: float) -> Correction:
        """The same as numbers, whatever the size of the formula."""
        t, raises_load = self._gamma_limit()
        values = {symbol: sympy.Rational(float(value)) for symbol, value in {**point, t: critical}.items()}
        terms = correction(log_slopes(self.expansion.large, t, raises_load, 1, values, 20 * WORK))
        return Correction(
            *(float(term.field.expand(term.top) / term.field.expand(term.bottom)) for term in terms)
        )

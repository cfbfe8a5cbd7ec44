"""The driver: a model and its values -> every formula that applies, or the reason why not."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy

from orbitq.derive.algebra.field import OverBudgetError
from orbitq.derive.at_values import SlowValues
from orbitq.derive.heavy_load import heavy_load
from orbitq.derive.large_orbit import Expansion, large_orbit
from orbitq.derive.model.errors import NotApplicableError
from orbitq.derive.results import TOO_LARGE, HeavyLoad, SlowRetrial
from orbitq.derive.scaling import Scaling, scale
from orbitq.derive.slow_retrial import slow_retrial
from orbitq.derive.stability import stability_condition
from orbitq.derive.symbolic import SymbolicChain

SLOW_KEYS = ("phase_law", "drift", "diffusion", "fixed_point", "variance", "density", "fixed_points")
HEAVY_KEYS = ("critical", "shape", "rate")


def reason(error: NotApplicableError | OverBudgetError) -> str:
    return error.reason.removesuffix(".") if isinstance(error, NotApplicableError) else TOO_LARGE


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
        except (NotApplicableError, OverBudgetError) as error:
            return None, reason(error)

    @cached_property
    def slow_retrial(self) -> SlowRetrial:
        try:
            formulas = slow_retrial(self.symbolic, self.scaling)
        except (NotApplicableError, OverBudgetError) as error:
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
        except (NotApplicableError, OverBudgetError) as error:
            return HeavyLoad(reasons=dict.fromkeys(HEAVY_KEYS, reason(error)))

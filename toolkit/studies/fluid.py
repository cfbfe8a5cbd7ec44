"""The fluid path of a model toward either limit, from a start for each scaled variable."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from orbitq.language.errors import ModelError, suggest
from orbitq.language.expressions.spelling import spelled
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.approximations.fluid import checked_times
from orbitq.numerics.approximations.sliding import sliding_path
from orbitq.numerics.references.fluid.limit import FluidReference
from orbitq.numerics.solvers.kernel import Floats
from orbitq.quantities.approximations.evaluator import Approximations, has_several_counters

Start: TypeAlias = float | Sequence[float] | Mapping[str, float]
"""The scaled orbit, or each scaled variable in order, or some of them by name. The rest start at 0."""

_LIMITS = ("slow_retrial", "large_system")


class Fluid:
    """By default the limit is the large system, if the model names one."""

    def __init__(self, model: Model, parameters: Parameters, limit: str | None) -> None:
        self.model, self.parameters = model, parameters
        self.limit = ("large_system" if model.large_system else "slow_retrial") if limit is None else limit
        if self.limit not in _LIMITS:
            raise ModelError("limit", f"unknown limit {limit!r}", suggest(str(limit), _LIMITS))
        self.has_columns = self.limit == "large_system" or has_several_counters(model)
        """Otherwise the path is that of a single orbit, from its derived drift."""

    @cached_property
    def reference(self) -> FluidReference:
        return FluidReference(self.model, self.parameters, self.limit)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.reference.scaling.variables if self.has_columns else (self.model.orbit,)

    def _named(self, start: Start) -> Mapping[str, object]:
        if isinstance(start, Mapping):
            return {spelled(str(name), self.variables) or str(name): value for name, value in start.items()}
        values = np.ravel(np.asarray(start, object)).tolist()
        if np.ndim(np.asarray(start, object)) == 0:
            return {self.model.orbit: values[0]} if values[0] != 0 else {}
        if len(values) != len(self.variables):
            remedy = f"Give one for each of: {', '.join(self.variables)}."
            raise ModelError("start", f"{len(values)} numbers do not match the scaled variables", remedy)
        return dict(zip(self.variables, values, strict=True))

    def _start(self, start: Start) -> Floats:
        named = self._named(start)
        if unknown := min(named.keys() - set(self.variables), default=None):
            raise ModelError("start", f"{unknown!r} is not a scaled variable", suggest(unknown, self.variables))
        try:
            return np.array([named.get(name, 0) for name in self.variables], float)
        except (TypeError, ValueError):
            raise ModelError("start", "a value is not a number", "Give numbers such as 0.5.") from None

    def path(self, times: ArrayLike, start: Start) -> Floats:
        x = self._start(start)
        if not self.has_columns:
            return Approximations(self.model, self.parameters).fluid_path(times, float(x[0]))
        at, field = checked_times(times, x), self.reference.field
        if not any(process.region.holds(x) for process in field.processes):
            remedy = f"Give each variable over the size, which is {float(field.huge.given_size):g}."
            raise ModelError("start", "it is outside the ranges of the scaled variables", remedy)
        return sliding_path(field, at, x)

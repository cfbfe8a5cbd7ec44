"""A generated module at one point of its parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import mpmath
import numpy as np

from orbitq.codegen.plans.plan import Plan

TOLERANCE = 1e-12
_SMALLEST_FLOAT = 1e-290


class Comparison(NamedTuple):
    """`error` is relative to the quantity's scale; it is infinite where the module gave no value."""

    quantity: str
    where: str
    error: float


@dataclass(frozen=True)
class Probe:
    plan: Plan
    module: Any
    label: str
    keywords: Mapping[str, Any]

    def call(self, function: str, *args: Any) -> Any:
        """The module's value, or NaN where it refuses."""
        try:
            return getattr(self.module, function)(*args, **self.keywords)
        except ValueError:
            return np.nan

    def compare(self, quantity: str, got: Any, expected: Any, scale: Any = None, at: str = "") -> Comparison:
        size = max(abs(expected if scale is None else scale), _SMALLEST_FLOAT)
        error = float(abs(mpmath.mpmathify(complex(got)) - expected) / size)
        return Comparison(quantity, self.label + at, error if error >= 0 else inf)

    def check(self, function: str, expected: Any, *args: Any, scale: Any = None) -> Comparison:
        at = f", at {', '.join(map(str, args))}" if args else ""
        return self.compare(function, self.call(function, *args), expected, scale, at)

    def arguments(self, expected: Mapping[str, Any]) -> Iterator[Comparison]:
        """What the formulas are handed: this checks the defaults, and a named law's moments."""
        signature = self.plan.signature
        function = next(getattr(self.module, n) for n in ("drift", "critical", "orbit_mean") if hasattr(self.module, n))
        given = self.module._parameters(*{**(function.__kwdefaults__ or {}), **self.keywords}.values())
        for name, value in zip(signature.arguments, given, strict=True):
            yield self.compare("parameters", value, expected[name], at=f", {name}")

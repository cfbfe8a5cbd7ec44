"""A generated module at one point of its parameters, beside the reference there."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, NamedTuple, Protocol

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from orbitq.language.errors import DegenerateError, LimitError, NotApplicableError, UnknownMomentError, UnstableError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.numerics.references.heavy_load import HeavyReference
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.slow_retrial import Root
from orbitq.numerics.references.value import Value

TOLERANCE = 1e-12
_SMALLEST_FLOAT = 1e-290

_X_VALUES = (0.0, 1e-14, 1e-3, 0.7, 13.0, 1e4, 1e12, 1e100)


class Comparison(NamedTuple):
    """`error` is relative to the quantity's scale. It is infinite where only one side has a value."""

    function: str
    where: str
    error: float
    is_refusal: bool = False


class Module(Protocol):
    def function(self, name: str) -> Callable[..., Any]: ...


@dataclass(frozen=True)
class Probe:
    """Costly comparisons are made only at a `central` point. On an `edge` of the domain, a limit may be refused."""

    module: Module
    label: str
    keywords: Mapping[str, ArrayLike]
    reference: Reference
    central: bool
    edge: bool
    on_branch: bool = True
    """Whether the assumptions of the heavy-load limit hold."""

    def call(self, function: str, *args: ArrayLike) -> Any:
        """The value through the public entry point, or NaN where it refuses."""
        try:
            return self.module.function(function)(*args, **self.keywords)
        except ValueError:
            return np.nan

    def compare(
        self, function: str, got: complex, expected: Real, scale: Real | None = None, at: str = ""
    ) -> Comparison:
        size = max(abs(expected if scale is None else scale), _SMALLEST_FLOAT)
        error = float(abs(mpmath.mpmathify(complex(got)) - expected) / size)
        return Comparison(function, self.label + at, error if error >= 0 else inf, bool(np.isnan(got)))

    def refuses(self, function: str, *args: ArrayLike) -> Iterator[Comparison]:
        """Where the quantity does not exist, the function must give no value."""
        if not np.isnan(self.call(function, *args)).all():
            yield Comparison(function, f"{self.label}, where there is no such value", inf)

    def is_excused(self, x: float, got: ArrayLike) -> bool:
        """With a parameter at its edge and no orbit, the phases need not communicate, so a refusal is in order."""
        return self.edge and not x and bool(np.isnan(got).all())

    def check(
        self, function: str, truth: Callable[[], Value], *args: ArrayLike, least: Real = _SMALLEST_FLOAT
    ) -> Iterator[Comparison]:
        """The scale is the value, or `least`. A reference too rough to confirm the value can still contradict it."""
        try:
            expected, error, _ = truth()
        except (LimitError, DegenerateError, UnknownMomentError):
            return
        except (UnstableError, NotApplicableError):
            yield from self.refuses(function, *args)
            return
        if mpmath.isfinite(expected):
            at = f", at {', '.join(map(str, args))}" if args else ""
            scale = max(abs(expected), least, _SMALLEST_FLOAT)
            found = self.compare(function, self.call(function, *args), expected, scale, at)
            if error <= 1e-14 * scale or found.error > TOLERANCE + 10 * error / scale:
                yield found

    def check_law(self, function: str, levels: Sequence[int], mass: Callable[[int], Real]) -> Iterator[Comparison]:
        for level, got in zip(levels, np.broadcast_to(self.call(function, levels), len(levels)), strict=True):
            yield self.compare(function, got, mass(level), 1, f", i = {level}")

    @cached_property
    def unit(self) -> float:
        """The largest parameter of the rates."""
        return max(abs(float(precise(value))) for value in self.reference.rate_parameters())

    @property
    def xs(self) -> list[float]:
        return [self.unit * multiple for multiple in _X_VALUES]

    @cached_property
    def roots(self) -> list[Root]:
        """Those of the reference's drift. The module's own only add points at which to look for a change of sign."""
        claimed = self.call("fixed_points")
        near = [x * (1 + step) for x, _ in claimed for step in (-1e-7, 1e-7)] if isinstance(claimed, list) else []
        return self.reference.slow.roots_among([*self.xs[1:-2], *(x for x in near if 0 < x < inf)])

    @cached_property
    def stable_roots(self) -> list[Root] | None:
        """None if a large orbit does not drift down."""
        return (
            [root for root in self.roots if root.variance > 0] if self.reference.slow.drift(self.xs[-1]) < 0 else None
        )

    @cached_property
    def heavy(self) -> HeavyReference:
        """The module's critical value only shortens the search for the reference's."""
        own, near = self.reference.heavy, self.call("critical")
        if (self.edge or not self.on_branch) and np.isnan(near):
            raise DegenerateError
        own.start = float(near) if 0 < near < inf else own.start
        return own

    @cached_property
    def _gamma_law(self) -> tuple[Real, Real, Real] | None:
        try:
            (_, shape, rate), gap = self.heavy.gamma(), 1 - self.heavy.load
        except NotApplicableError:
            return None
        return shape, rate * gap, gap

    @property
    def gamma_law(self) -> tuple[Real, Real, Real] | None:
        """The shape and rate of the orbit's gamma law, and 1 - rho; None unless floats can hold that law."""
        law = self._gamma_law
        # A shape of exactly 0 comes from the reference as its rounding.
        return law if law and 1e-100 < law[0] < 1e5 and law[2] > 1e-14 else None

    def refuses_if_overloaded(self, function: str, *args: ArrayLike) -> Iterator[Comparison]:
        if self._gamma_law and self._gamma_law[2] < -1e-14:
            yield from self.refuses(function, *args)

"""Compare a generated module with the mpmath references, which share no formula with it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise
from math import fsum, inf
from typing import Any, NamedTuple

import mpmath
import numpy as np

from orbitq.codegen.module import Plan
from orbitq.codegen.points import X_VALUES, in_domain, parameter_points
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.model.evaluate import precise, to_fraction
from orbitq.derive.model.expression import exact
from orbitq.numerics.reference import DIGITS, DegenerateError, SlowReference, gamma_cdf, gamma_reference

TOLERANCE = 1e-12
_LAW_POINTS = ("the defaults", "rho = 0.9", "rho near 0")
_LONGEST_LAW = 300_000
_SMALLEST_FLOAT = 1e-290


class Comparison(NamedTuple):
    """`error` is relative to the quantity's scale; it is infinite where the module gave no value."""

    quantity: str
    where: str
    error: float


def validate(plan: Plan, module: Any) -> list[Comparison]:
    comparisons: list[Comparison] = []
    with mpmath.workdps(DIGITS):
        for label, point in parameter_points(plan, module):
            check = _Point(plan, module, label, point)
            if in_domain(plan, {name: to_sympy(value) for name, value in check.values.items()}):
                with suppress(DegenerateError):
                    comparisons += check.comparisons()
    return comparisons


class _Point:
    def __init__(self, plan: Plan, module: Any, label: str, point: dict[str, float]) -> None:
        self.plan, self.module, self.label = plan, module, label
        self.symbolic = plan.engine.symbolic
        self.keywords = {plan.signature.names[name]: value for name, value in point.items()}
        self.given = {name: exact(Fraction(value)) for name, value in point.items()}
        self.values = self.symbolic.at(self.given).values
        # A set value of a limit's parameter reaches the module as the nearest float.
        for name in plan.signature.limits - point.keys():
            self.values[name] = exact(Fraction(float(precise(self.values[name]))))

    def call(self, function: str, *args: Any) -> Any:
        """The module's value, or NaN where it refuses."""
        try:
            return getattr(self.module, function)(*args, **self.keywords)
        except ValueError:
            return np.nan

    def compare(self, quantity: str, got: Any, expected: Any, scale: Any = None, at: str = "") -> Comparison:
        size = max(abs(expected if scale is None else scale), _SMALLEST_FLOAT)
        error = float(abs(float(got) - expected) / size)
        return Comparison(quantity, self.label + at, error if error >= 0 else inf)

    def comparisons(self) -> Iterator[Comparison]:
        if self.label == "the defaults":
            function = self.module.drift if self.plan.slow else self.module.critical
            given = self.module._parameters(*(function.__kwdefaults__ or {}).values())
            for name, value in zip(self.plan.signature.arguments, given, strict=True):
                yield self.compare("defaults", value, precise(self.values[name]), at=f", {name}")
        if self.plan.slow:
            yield from self.slow()
        if self.plan.heavy:
            yield from self.heavy()

    def slow(self) -> Iterator[Comparison]:
        scaling = self.plan.engine.scaling
        reference = SlowReference(self.symbolic.chain, self.values, scaling.sigma, scaling.small)
        unit = max(abs(float(precise(self.values[name]))) for name in self.plan.signature.arguments)
        xs = [unit * multiple for multiple in X_VALUES]
        floor = unit * mpmath.mpf(10) ** -200  # what is zero in the limit is this small in the reference
        for x in xs:
            drift, diffusion, traffic = reference.at(x)
            scale = min(traffic, abs(drift) + diffusion)
            if abs(drift) < 1e300 and diffusion < 1e300:
                yield self.compare("drift", self.call("drift", x), drift, scale + floor, f", x = {x:g}")
                got = self.call("diffusion", x)
                yield self.compare("diffusion", got, diffusion, diffusion + floor, f", x = {x:g}")
        yield from self.fixed_points(reference, xs)

    def fixed_points(self, reference: SlowReference, xs: list[float]) -> Iterator[Comparison]:
        sigma = precise(self.values[reference.sigma])
        roots = self.call("fixed_points")
        roots = roots if isinstance(roots, list) else []
        for low, high in pairwise(xs[1:-2]):
            crossings = sum(low < x <= high for x, _ in roots)
            if crossings % 2 != ((reference.at(low)[0] > 0) != (reference.at(high)[0] > 0)):
                yield Comparison("fixed_points", f"{self.label}, between x = {low:g} and {high:g}", inf)
        found = [reference.gaussian(x) for x, _ in roots]
        for (x, stable), (kappa, variance) in zip(roots, found, strict=True):
            yield self.compare("fixed_points", x if stable == (variance > 0) else inf, kappa)
        attracting = [pair for pair in found if pair[1] > 0]
        settles = reference.at(xs[-1])[0] < 0
        if len(attracting) == 1 and settles:
            kappa, variance = attracting[0]
            yield self.compare("fixed_point", self.call("fixed_point"), kappa)
            yield self.compare("gaussian_variance", self.call("gaussian_variance"), variance)
            if kappa / sigma < 1e6:
                yield from self.gaussian_law(kappa / sigma, mpmath.sqrt(variance / sigma))
        elif not np.isnan(self.call("fixed_point")):
            yield Comparison("fixed_point", f"{self.label}, where there is none", inf)
        top = int(max((k / sigma + 12 * mpmath.sqrt(v / sigma) for k, v in attracting), default=0))
        starts = reference.at(0.0)[1] > 1e-190 * xs[3]
        if settles and starts and self.label in _LAW_POINTS and top < _LONGEST_LAW:
            yield from self.diffusion_law(reference, 2 * top + 200)

    def law(self, function: str, levels: list[int], mass: Callable[[int], Any]) -> Iterator[Comparison]:
        got = np.broadcast_to(self.call(function, levels), len(levels))
        for level, value in zip(levels, got, strict=True):
            yield self.compare(function, value, mass(level), 1, f", i = {level}")

    def gaussian_law(self, mean: Any, deviation: Any) -> Iterator[Comparison]:
        def above(level: Any) -> Any:
            return mpmath.ncdf((mean - level + 0.5) / deviation)

        yield from self.law(
            "gaussian_pmf", _around(mean, deviation), lambda i: (above(i) - above(i + 1)) / above(0)
        )

    def diffusion_law(self, reference: SlowReference, top: int) -> Iterator[Comparison]:
        """The total, and the ratios between the law's quantiles: together they fix it."""
        pmf = np.broadcast_to(self.call("diffusion_pmf", np.arange(top)), top)
        while pmf[-1] > 1e-20 and top < 30 * _LONGEST_LAW:
            top *= 4
            pmf = np.broadcast_to(self.call("diffusion_pmf", np.arange(top)), top)
        yield self.compare("diffusion_pmf", fsum(pmf), 1, at=", the total")
        quantiles = np.searchsorted(np.cumsum(pmf), [0.02, 0.5, 0.98]).clip(max=top - 2).tolist()
        for pair in pairwise(sorted({*quantiles, quantiles[-1] + 1})):
            known, other = sorted(pair, key=lambda level: -pmf[level])
            if pmf[other] > 1e-18:
                expected = float(pmf[known]) * reference.diffusion_ratio(known, other)
                yield self.compare("diffusion_pmf", pmf[other], expected, 1, f", i = {other}")

    def heavy(self) -> Iterator[Comparison]:
        name, limit = self.symbolic.model.limits["heavy_load"], self.plan.engine.heavy_load
        got = self.call("critical")
        if np.isnan(got):
            if self.label == "the defaults" and limit.values is not None:
                yield Comparison("critical", self.label, inf)
            return

        def at(t: Any) -> dict[str, Any]:
            moved = self.symbolic.at({**self.given, name: to_fraction(t)})
            return {key: precise(value) for key, value in moved.values.items()}

        critical, shape, rate = gamma_reference(self.symbolic.chain, at, float(got))
        yield self.compare("critical", got, critical)
        yield self.compare("gamma_shape", self.call("gamma_shape"), shape, max(abs(shape), 1))
        yield self.compare("gamma_rate", self.call("gamma_rate"), rate)
        value = precise(self.values[name])
        rate *= 1 - (value / critical if limit.raises_load else critical / value)
        if rate > 1e-14 and 0 < shape < 1e5:

            def mass(level: int) -> Any:
                return gamma_cdf(shape, rate * (level + 1)) - gamma_cdf(shape, rate * level)

            yield from self.law("gamma_pmf", _around(shape / rate, mpmath.sqrt(shape) / rate), mass)


def _around(mean: Any, deviation: Any) -> list[int]:
    return sorted({0, 1, *(max(int(mean + k * deviation), 0) for k in (-2, 0, 1, 4))})

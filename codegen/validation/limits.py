"""Validate the slow-retrial and heavy-load functions against a Markov chain."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import fsum, inf
from typing import Any

import mpmath
import numpy as np
from scipy.special import gammaincinv

from orbitq.codegen.validation.points import X_VALUES
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.derive.markov.stages import Engine
from orbitq.language.expressions.evaluate import precise, to_fraction
from orbitq.language.expressions.tree import Node
from orbitq.numerics.references.limits import SlowReference, correction_reference, gamma_cdf, gamma_reference, root_near

LAW_POINTS = ("the defaults", "rho = 0.9", "rho near 0")
_CORRECTION_POINTS = ("rho = 0.9", "random point 1")
_LONGEST_LAW = 300_000


@dataclass(frozen=True)
class LimitProbe(Probe):
    """`engine` has the chain, and `values` its parameters, of which the module was `given` some."""

    engine: Engine
    given: dict[str, Node]
    values: dict[str, Node]

    def limits(self) -> Iterator[Comparison]:
        if self.plan.slow:
            yield from self.slow()
        if self.plan.heavy:
            yield from self.heavy()

    def slow(self) -> Iterator[Comparison]:
        scaling = self.engine.scaling
        reference = SlowReference(self.engine.symbolic.chain, self.values, scaling.sigma, scaling.small)
        unit = max(
            abs(float(precise(self.values[name]))) for name in self.engine.symbolic.in_rates if name in self.values
        )
        xs = [unit * multiple for multiple in X_VALUES]
        floor = unit * mpmath.mpf(10) ** -200  # what is zero in the limit is this small in the reference
        for x in xs:
            drift, diffusion, traffic = reference.at(x)
            scale = min(traffic, abs(drift) + diffusion)
            if abs(drift) < 1e300 and diffusion < 1e300:
                for a, b in self.coefficients(x):
                    yield self.compare("drift", a, drift, scale + floor, f", x = {x:g}")
                    yield self.compare("diffusion", b, diffusion, diffusion + floor, f", x = {x:g}")
            got = np.broadcast_to(self.call("phase_law", x), len(self.plan.phases))
            expected = self.phase_law(reference.phase_law(x))
            gap = max(abs(float(a) - b) for a, b in zip(got, expected, strict=True))
            yield self.compare("phase_law", inf if np.isnan(got).any() else 0, gap, 1, f", x = {x:g}")
        yield from self.fixed_points(reference, xs)

    def coefficients(self, x: float) -> Iterator[Any]:
        """a(x) and b(x) by each route through the module. Arrays of parameters take another than scalars."""
        yield self.call("drift", x), self.call("diffusion", x)
        yield np.broadcast_to(self.call("drift_and_diffusion", x), 2)
        if self.plan.horner and self.keywords:
            arrays = replace(self, keywords={name: np.array([value]) for name, value in self.keywords.items()})
            yield [np.ravel(arrays.call(name, x))[0] for name in ("drift", "diffusion")]

    def phase_law(self, law: dict[int, Any]) -> list[Any]:
        """The chain's law on the module's phases. Those of M/G/1 are the number in service."""
        phases = self.engine.symbolic.chain.phases
        same = len(phases[0]) == len(self.plan.phase_variables)
        total: dict[tuple[int, ...], Any] = defaultdict(int)
        for k, probability in law.items():
            total[phases[k] if same else (sum(phases[k]),)] += probability
        return [total[own] for own in self.plan.phases]

    def fixed_points(self, reference: SlowReference, xs: list[float]) -> Iterator[Comparison]:
        sigma = precise(self.values[reference.sigma])
        roots = self.call("fixed_points")
        roots = roots if isinstance(roots, list) else []
        for low, high in pairwise(xs[1:-2]):
            crossings = sum(low < x <= high for x, _ in roots)
            if crossings % 2 != ((reference.drift(low) > 0) != (reference.drift(high) > 0)):
                yield Comparison("fixed_points", f"{self.label}, between x = {low:g} and {high:g}", inf)
        found = [reference.gaussian(x) for x, _ in roots]
        for (x, stable), (kappa, variance) in zip(roots, found, strict=True):
            yield self.compare("fixed_points", x if stable == (variance > 0) else inf, kappa)
        attracting = [pair for pair in found if pair[1] > 0]
        settles = reference.drift(xs[-1]) < 0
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
        if settles and starts and self.label in LAW_POINTS and top < _LONGEST_LAW:
            yield from self.diffusion_law(reference, 2 * top + 200)

    def law(self, function: str, levels: list[int], mass: Callable[[int], Any]) -> Iterator[Comparison]:
        got = np.broadcast_to(self.call(function, levels), len(levels))
        for level, value in zip(levels, got, strict=True):
            yield self.compare(function, value, mass(level), 1, f", i = {level}")

    def gaussian_law(self, mean: Any, deviation: Any) -> Iterator[Comparison]:
        def above(level: Any) -> Any:
            return mpmath.ncdf((mean - level + 0.5) / deviation)

        yield from self.law("gaussian_pmf", _around(mean, deviation), lambda i: (above(i) - above(i + 1)) / above(0))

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
        name, limit = self.engine.symbolic.model.limits["heavy_load"], self.engine.heavy_load
        got = self.call("critical")
        if np.isnan(got):
            if self.label == "the defaults" and limit.values is not None:
                yield Comparison("critical", self.label, inf)
            return

        def at(t: Any) -> dict[str, Any]:
            moved = self.engine.symbolic.at({**self.given, name: to_fraction(t)})
            return {key: precise(value) for key, value in moved.values.items()}

        critical, shape, rate = gamma_reference(self.engine.symbolic.chain, at, float(got))
        yield self.compare("critical", got, critical)
        yield self.compare("gamma_shape", self.call("gamma_shape"), shape, max(abs(shape), 1))
        yield self.compare("gamma_rate", self.call("gamma_rate"), rate)
        value = precise(self.values[name])
        gap = 1 - (value / critical if limit.raises_load else critical / value)
        if gap < 1e-14 or not 0 < shape < 1e5:
            return
        scale = rate * gap
        levels = _around(shape / scale, mpmath.sqrt(shape) / scale)
        guess = mpmath.mpf(float(gammaincinv(float(shape), float(gap**2))))
        shift = root_near(lambda t: gamma_cdf(shape, t) - gap**2, guess, 30) if gap < 0.99 and guess > 0 else None
        for law, weight, left in (
            ("gamma", 0, 0),
            ("hypergamma", gap, 0),
            ("shifted_hypergamma", gap, shift),
        ):

            def below(level: int, weight: Any = weight, left: Any = left) -> Any:
                t = scale * level + left
                lighter = gamma_cdf(shape - 1, t) if shape > 1 + 1e-30 else 1
                return (gamma_cdf(shape, t) + weight * lighter) / (1 + weight) if level else 0

            if left is not None:
                yield from self.law(f"{law}_pmf", levels, partial(_step, below))
        if "correction" in self.plan.closed and self.label in _CORRECTION_POINTS:
            power = 1 if limit.raises_load else -1
            log, pole, drag = correction_reference(
                self.engine.symbolic.chain, lambda e: at(critical * (1 - e) ** power)
            )
            for u in (float(scale * step / mpmath.sqrt(shape)) for step in (0.1, 1, 3)):
                v = 1j * u / scale
                terms = [gap * log * mpmath.log(1 - v), gap * pole * v / (1 - v), gap * drag * v]
                size = (1 + mpmath.fsum(terms, absolute=True)) * mpmath.sqrt(max(shape, 1))
                yield self.check("second_order_cf", (1 - v) ** -shape * (1 - mpmath.fsum(terms)), u, scale=size)


def _step(cdf: Callable[[int], Any], level: int) -> Any:
    return cdf(level + 1) - cdf(level)


def _around(mean: Any, deviation: Any) -> list[int]:
    return sorted({0, 1, *(max(int(mean + k * deviation), 0) for k in (-2, 0, 1, 4))})

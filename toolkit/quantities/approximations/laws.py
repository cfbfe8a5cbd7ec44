"""The approximate laws that generated modules hold."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from math import fsum
from typing import ClassVar

import mpmath
import numpy as np

from orbitq.codegen.function import Call, Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.language.expressions.evaluate import precise
from orbitq.numerics.references.laws import gamma_quantile, gaussian_mass, levels_around, mixture_mass
from orbitq.quantities.quantity import Quantity

_LONGEST_LAW = 300_000


class Gaussian(Quantity):
    path, rank, function = "approximations.gaussian", 80, "gaussian_pmf"
    meaning = "The Gaussian law's mass within 1/2 of i, given that it is above -1/2."

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.slow:
            sigma = plan.signature.arguments.index(plan.limits["slow_retrial"])
            call = Call(f"_gaussian_law(_ROOTS, {sigma}, ", "gaussian_law(")
            formula = "(F(i + 1/2) - F(i - 1/2))/(1 - F(-1/2)), with F normal of mean kappa/sigma and variance v/sigma"
            yield Function(self.function, self.meaning, self.validate, call, "i", formula)

    def validate(self, probe: Probe) -> Iterator[Comparison]:
        if not probe.stable_roots or len(probe.stable_roots) > 1:
            yield from probe.refuses(self.function, 0)
            return
        mean, variance = (value / precise(probe.reference.slow.sigma) for value in probe.stable_roots[0])
        if mean < 1e6:
            deviation = mpmath.sqrt(variance)
            yield from probe.check_law(
                self.function, levels_around(mean, deviation), partial(gaussian_mass, mean, deviation)
            )


class Diffusion(Quantity):
    path, rank, function = "approximations.diffusion", 81, "diffusion_pmf"
    meaning = "The diffusion's stationary density at x = sigma * i, normalised over i = 0, 1, ..."

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.slow:
            call = Call("_by_parameters(_DIFFUSION_LAW, _DOMAIN, ", "diffusion_law(")
            formula = "C*exp(2*integral(a/b, 0, x)/sigma)/b(x)"
            yield Function(self.function, self.meaning, self.validate, call, "i", formula)

    def validate(self, probe: Probe) -> Iterator[Comparison]:
        """The total, and the ratios between the law's quantiles: together they fix it."""
        slow, name = probe.reference.slow, self.function
        if probe.stable_roots is None:
            yield from probe.refuses(name, 0)
            return
        sigma = precise(slow.sigma)
        top = 200 + 2 * int(max((k / sigma + 12 * mpmath.sqrt(v / sigma) for k, v in probe.stable_roots), default=0))
        if not probe.central or top > 2 * _LONGEST_LAW or not slow.diffusion(0.0) > 1e-190 * probe.unit:
            return
        while (pmf := np.broadcast_to(probe.call(name, np.arange(top)), top))[-1] > 1e-20 and top < 30 * _LONGEST_LAW:
            top *= 4
        yield probe.compare(name, fsum(pmf), 1, at=", the total")
        quantiles = np.searchsorted(np.cumsum(pmf), [0.02, 0.5, 0.98]).clip(max=top - 2).tolist()
        for pair in pairwise(sorted({*quantiles, quantiles[-1] + 1})):
            known, other = sorted(pair, key=lambda level: -pmf[level])
            if pmf[other] > 1e-18:
                expected = float(pmf[known]) * slow.diffusion_ratio(known, other)
                yield probe.compare(name, pmf[other], expected, 1, f", i = {other}")


class _GammaLaw(Quantity):
    is_mixed: ClassVar[bool] = False
    is_shifted: ClassVar[bool] = False

    def functions(self, plan: Plan) -> Iterator[Function]:
        if plan.heavy:
            options = self.is_mixed, self.is_shifted
            call = Call("_HEAVY_LOAD.pmf({}, {}, ".format(*options), "gamma_law({:d}, {:d}, ".format(*options))
            formula = "F(c*(i + 1){0}) - F(c*i{0}), with c = (1 - rho)*rate".format(" + shift" * self.is_shifted)
            formula += (
                " and F = (G(shape) + (1 - rho)*G(shape - 1))/(2 - rho)" if self.is_mixed else " and F = G(shape)"
            )
            formula += ", where G is the gamma distribution function of rate 1"
            yield Function(self.function, self.meaning, self.validate, call, "i", formula)

    def validate(self, probe: Probe) -> Iterator[Comparison]:
        if not probe.gamma_law:
            yield from probe.refuses_if_overloaded(self.function, 0)
            return
        shape, rate, gap = probe.gamma_law
        shift = gamma_quantile(shape, gap**2) if self.is_shifted and gap < 0.99 else 0
        if shift or not self.is_shifted:
            mass = partial(mixture_mass, shape, rate, gap if self.is_mixed else 0, shift)
            yield from probe.check_law(self.function, levels_around(shape / rate, mpmath.sqrt(shape) / rate), mass)


class Gamma(_GammaLaw):
    path, rank, function = "approximations.gamma", 82, "gamma_pmf"
    meaning = "The gamma law's mass between i and i + 1."


class Hypergamma(_GammaLaw):
    path, rank, function, is_mixed = "approximations.hypergamma", 83, "hypergamma_pmf", True
    meaning = "The same for the gamma law mixed, as 1 : 1 - rho, with the law whose shape is one less."


class ShiftedHypergamma(_GammaLaw):
    path, rank, function = "approximations.shifted_hypergamma", 84, "shifted_hypergamma_pmf"
    meaning = "The same for that mixture moved left by the (1 - rho)^2 quantile of the gamma law."
    is_mixed = is_shifted = True

"""The Gaussian and gamma laws of a large system, or of several counters. They rest on the numerical limits."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from math import ceil, floor, sqrt

import numpy as np

from orbitq.families import Family
from orbitq.language.chains.moves import integer_ranges
from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.expressions.parser import Scope, parse
from orbitq.language.expressions.tree import COMPARISONS, calls, names, substitute
from orbitq.language.scaling import unscaled_counts
from orbitq.numerics.approximations.discrete import MAX_LEVELS, DiscreteLaw
from orbitq.numerics.references.fluid.limit import Equilibrium
from orbitq.numerics.references.reference import Effort, Reference

LIMIT_OF = {"gaussian": "slow_retrial", "large_system": "large_system"}
_DEVIATIONS = 9


class LimitLaws:
    def __init__(self, family: Family) -> None:
        self.family, self.model, self.parameters = family, family.model, family.parameters

    @cached_property
    def truth(self) -> Reference:
        return self.family.reference(Effort())

    def law(self, name: str, of: str | None) -> DiscreteLaw:
        weights, constant = self._sum(of or self.model.orbit)
        with suppress(NotApplicableError):  # stability may be undecided
            self.family.require_stable()
        law = self._gamma(weights) if name == "gamma" else self._gaussian(LIMIT_OF[name], weights)
        return DiscreteLaw(law.probabilities, law.first + constant)

    def _sum(self, of: str) -> tuple[dict[str, int], int]:
        """The whole multiples of variables that a count adds up, and its constant."""
        node = substitute(parse(of, "--of", Scope([*self.model.ranges, *self.model.defaults])), self.parameters.values)
        origin = dict.fromkeys(sorted(names(node)), 0)
        probe = {name: 5 + 2 * k for k, name in enumerate(origin)}
        values = [substitute(node, {**origin, **state}) for state in ({}, probe, *({name: 1} for name in origin))]
        whole = [value for value in values if isinstance(value, int)]
        if origin and len(whole) == len(values) and not any(calls(node, "min", "max", *COMPARISONS)):
            constant, probed, *units = whole
            weights = {name: unit - constant for name, unit in zip(origin, units, strict=True) if unit != constant}
            if weights and probed == constant + sum(weight * probe[name] for name, weight in weights.items()):
                return weights, constant
        self.truth.decline(f"{of!r} is not a sum of the variables", "Name a variable.")

    def _gamma(self, weights: dict[str, int]) -> DiscreteLaw:
        from scipy.stats import gamma

        heavy = self.truth.heavy
        shares: dict[str, float] = heavy.shares  # type: ignore[attr-defined]
        if not (share := sum(weight * shares.get(name, 0) for name, weight in weights.items())) > 0:
            self.truth.decline(f"{' + '.join(weights)} does not grow in heavy load")
        if heavy.load >= 1:
            self.truth.decline(f"the load is {float(heavy.load):.6g}, and the gamma law needs one below 1")
        rate = heavy.total_rate / share * (1 - heavy.load)  # type: ignore[attr-defined]
        law = gamma(float(heavy.shape), scale=1 / float(rate))
        return DiscreteLaw.from_pmf(lambda levels: law.sf(levels) - law.sf(levels + 1), self.model.source)

    def _fixed_point(self, limit: str) -> Equilibrium:
        found = self.truth.fluid(limit).equilibria
        stable = [point for point in found if point.stable]
        if not stable and (kink := next((point.kink for point in found if point.stable is None), None)):
            self.truth.decline(f"the fixed point is on the kink {kink}, where the limit is not Gaussian")
        if len(stable) != 1:
            self.truth.decline(f"the drift has {len(stable) or 'no'} stable fixed points at these values")
        return stable[0]

    def _gaussian(self, limit: str, weights: dict[str, int]) -> DiscreteLaw:
        """The mass within 1/2 of each count, given that it is within 1/2 of the count's range."""
        from scipy.special import ndtr

        scaling = self.truth.fluid(limit).scaling
        if unscaled := weights.keys() - set(scaling.variables):
            remedy = f"Ask with --of for one of: {', '.join(scaling.variables)}."
            self.truth.decline(f"{min(unscaled)} stays of order one in this limit", remedy)
        point, size = self._fixed_point(limit), float(scaling.size(self.parameters))
        along = np.array([weights.get(name, 0) for name in scaling.variables])
        mean, variance = size * along @ point.centre, size * along @ point.spread @ along
        deviation = sqrt(max(variance, 1e-12))
        ranges = integer_ranges(self.model, self.parameters)
        ends = [
            sorted(weight * (np.inf if end is None else end) for end in ranges[name])
            for name, weight in weights.items()
        ]
        lowest, highest = np.sum(ends, axis=0)
        first = floor(max(mean - _DEVIATIONS * deviation, lowest))
        last = ceil(min(mean + _DEVIATIONS * deviation, highest))
        if last - first > MAX_LEVELS:
            raise LimitError(self.model.source, f"the law has more than {MAX_LEVELS:,} levels", "Use a smaller size.")
        mass = np.diff(ndtr((np.arange(first, last + 2) - 0.5 - mean) / deviation))
        return DiscreteLaw(mass / mass.sum(), first)

    def cautions(self, name: str) -> Iterator[str]:
        """Where a fixed point is on a kink, or within two standard deviations of one."""
        if name not in LIMIT_OF:
            return
        with suppress(NotApplicableError, LimitError):
            fluid = self.truth.fluid(LIMIT_OF[name])
            yield from unscaled_counts(self.truth.model, self.truth.parameters, fluid.scaling)
            subject = f"the {LIMIT_OF[name].replace('_', '-')} fixed point"
            for point in (point for point in fluid.equilibria if point.stable is not False):
                if point.kink and point.stable:
                    yield f"{subject} is on the kink {point.kink}, and the Gaussian law has no spread across it."
                elif point.kink:
                    yield f"{subject} is on the kink {point.kink}, where the limit is not Gaussian."
                near = fluid.kinks_near(point.centre, point.spread) if point.stable else {}
                for kink, distance in near.items():
                    if distance <= 2:
                        where = f"{distance:.2g} standard deviations from the kink {kink}"
                        yield f"{subject} is {where}, so the Gaussian law may be far off."

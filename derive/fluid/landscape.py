"""Where the fixed points lie at the given values, and which of them sit on a kink or near one."""

from collections.abc import Iterator
from functools import cached_property
from math import sqrt

import numpy as np
import sympy

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.counters.results import Equilibrium
from orbitq.derive.counters.setting import value_at
from orbitq.derive.fluid.equilibria import TIE, Rest, branches, rests, spread
from orbitq.derive.fluid.regions import Regions
from orbitq.derive.fluid.scaled import Scaled
from orbitq.language.errors import DegenerateError, NoClosedFormError

_NEAR = 2
"""A kink within this many standard deviations spoils the Gaussian law."""


class Landscape:
    """`scaled` is in numbers. `lost` are the kinks along which the drift could not be averaged."""

    def __init__(self, scaled: Scaled) -> None:
        self.scaled, self._regions = scaled, Regions(scaled)
        self.lost = [surface.scaled for surface in self._regions.lost]
        merged: dict[tuple[str, ...], Rest] = {}
        for rest in self._every_rest():
            twin = merged.get(key := tuple(f"{float(x):.12g}" for x in rest.at.values()), rest)
            merged[key] = twin._replace(ties=[*twin.ties, *rest.ties], stable=twin.stable and rest.stable)
        self.rests = sorted(merged.values(), key=lambda rest: (not rest.stable, list(map(float, rest.at.values()))))
        self.stable = [rest for rest in self.rests if rest.stable]
        if self.lost and not self.stable:
            kink = self.named(self.lost[0])
            raise NoClosedFormError(cause=f"no fixed point lies off the kink {kink}, where the equations do not close")

    def _every_rest(self) -> Iterator[Rest]:
        """Where several branches meet in one, it comes several times."""
        for region in (*self._regions.open, *self._regions.sliding):
            try:
                yield from (rest for branch in branches(region) for rest in rests(branch))
            except NoClosedFormError:
                if region.surface is None:
                    raise
                self.lost.append(region.surface.scaled)

    @cached_property
    def only(self) -> Rest:
        if len(self.stable) != 1:
            cause = f"the drift has {len(self.stable) or 'no'} stable fixed points at the given values"
            raise DegenerateError(cause=cause)
        return self.stable[0]

    def named(self, margin: Formula) -> str:
        """Where it is zero, in the model's own names."""
        surfaces = (surface for region in self._regions.open for surface in region.sides)
        alike = (own for own in (*surfaces, *self.scaled.ends) if sympy.expand(own.scaled**2 - margin**2) == 0)
        own = next(alike, None)
        return self.scaled.equation(margin if own is None else own)

    def equilibrium(self, rest: Rest) -> Equilibrium:
        surface, covariance = rest.branch.region.surface, rest.covariance
        kinks = [*rest.ties, *([] if surface is None else [surface.scaled])]
        matrix = None
        if covariance is not None and not rest.ties and np.isfinite(covariance).all():
            matrix = tuple(map(tuple, covariance.tolist()))
        stable = None if rest.ties and not rest.stable else rest.stable
        return Equilibrium(tuple(map(float, rest.at.values())), stable, matrix, self.named(kinks[0]) if kinks else None)

    def cautions(self) -> Iterator[str]:
        if len(self.stable) > 1:
            yield f"the drift has {len(self.stable)} stable fixed points, and no one Gaussian law describes the queue."
        for kink in self.lost:
            yield f"there may be another fixed point on the kink {self.named(kink)}, where no formula was found."
        for rest in self.stable:
            if rest.ties:
                yield f"the fixed point sits on the kink {self.named(rest.ties[0])}, so the law is not Gaussian."
            for kink in () if rest.ties else sorted(set(map(self.named, self._near(rest)))):
                yield (
                    f"the kink {kink} is within {_NEAR} standard deviations of the fixed point, "
                    "so the Gaussian law is rough at these values."
                )

    def _near(self, rest: Rest) -> Iterator[Formula]:
        branch, size = rest.branch, value_at(self.scaled.size, self.scaled.given)
        for edge in (*branch.kinks, *branch.region.margins, *(end.scaled for end in self.scaled.ends)):
            variance = 0 if rest.covariance is None else spread(edge, branch.x, rest.at, rest.covariance)
            if TIE < value_at(edge, rest.at) < _NEAR * sqrt(max(variance, 0) / size) and edge not in branch.x:
                yield edge

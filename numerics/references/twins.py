"""A Markov twin of a model with clocks, which has the same limits near given values.

A law that is not of phase type is replaced by a series of stages whose transform agrees with the law's, derivatives
included, on the clock's spectrum. Its rates may be negative. That does no harm, as the limits need linear algebra only.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import accumulate, combinations
from typing import NamedTuple, TypeAlias

import mpmath
from flint import arb, arb_mat, ctx

from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import DegenerateError, InfiniteMomentError, LimitError
from orbitq.language.expressions.evaluate import Real, to_fraction
from orbitq.language.expressions.tree import Node, names
from orbitq.language.laws import Law
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.references.collocation import solve_left
from orbitq.numerics.references.expansion import Stages, expanded, stages_of
from orbitq.numerics.references.spectrum import moves_under_way, spectrum
from orbitq.numerics.references.transforms import Transform, transform_of

Points: TypeAlias = frozenset[tuple[Real, int]]
"""Each with the number of Taylor coefficients that are to agree there."""

_ROUGH, _FINE = 100, 340
"""The bits to which points are rounded, so that close values share a twin. Twins that differ must agree far better."""
_HUGE = 1e20
_MOST_STAGES = 60
_MOST_KEPT = 12
"""A law of phase type with more stages than this is replaced too."""


class Twin(NamedTuple):
    """`values` has the rates of the stages too. It reads moments of the times, and those below `order` are finite."""

    chain: Chain
    values: dict[str, Real]
    order: Real


def kept_stages(laws: Mapping[str, Law]) -> dict[str, Stages]:
    found = {key: stages_of(law) for key, law in laws.items()}
    return {key: stages for key, stages in found.items() if stages and len(stages.end) <= _MOST_KEPT}


class Twins:
    """`moving` are the parameters whose values change on the way to the limit."""

    def __init__(self, model: Model, parameters: Parameters, laws: Mapping[str, Law], moving: Collection[str]) -> None:
        self.model, self.parameters, self.kept = model, parameters, kept_stages(laws)
        self.laws = {key: law for key, law in laws.items() if key not in self.kept}
        self.moving = sorted(names(*(node for law in self.laws.values() for node in law.nodes())) & set(moving))
        self.chain, self.transforms = cache(self._chain), lru_cache(maxsize=4)(self._transforms)
        self.fitted = lru_cache(maxsize=64)(_fitted)

    def _transforms(self, *moved: Node) -> dict[str, Transform]:
        values = self.parameters.values | dict(zip(self.moving, moved, strict=True))
        return {key: transform_of(law.at(values)) for key, law in self.laws.items()}

    def has_infinite(self, order: int) -> bool:
        transforms = self.transforms(*(self.parameters.values[name] for name in self.moving))
        return any(transform.moments_below <= order for transform in transforms.values())

    def _chain(self, *sizes: int) -> Chain:
        stages = {key: _series(key, size) for key, size in zip(self.laws, sizes, strict=True)}
        rates = {str(rate): 1 for own in stages.values() for rate in (*own.onward.values(), *own.end)}
        parameters = replace(self.parameters, values={**self.parameters.values, **rates})
        return build_chain(expanded(self.model, self.kept | stages), parameters)

    def _twin(self, values: Mapping[str, Real], rates: Mapping[str, list[tuple[Real, Real]]], order: Real) -> Twin:
        named = {
            f"#{key} {way} {k}": rate
            for key, stages in rates.items()
            for k, pair in enumerate(stages)
            for way, rate in zip(("on", "end"), pair, strict=True)
        }
        return Twin(self.chain(*map(len, rates.values())), {**values, **named}, order)

    def near(self, values: Mapping[str, Real], order: int = 2) -> Twin:
        """`values` has the orbit too. A quantity that reads moments up to `order` is the same in the twin.

        A clock's spectrum depends on the clocks that run while it is paused, so the twin is refined until it settles.
        """
        transforms = self.transforms(*(to_fraction(values[name]) for name in self.moving))
        units = {key: _unit(transform) for key, transform in transforms.items()}
        twin = self._twin(values, {key: [(unit, unit)] * 2 for key, unit in units.items()}, mpmath.inf)
        before: dict[str, Counter[Real]] = {}
        for _ in range(len(self.laws) + 2):
            rows = {key: moves_under_way(self.model, key, twin.chain, twin.values) for key in self.laws}
            fastest = [abs(row.get(phase, 0)) / units[key] for key in rows for phase, row in rows[key].items()]
            bits = _FINE if self.moving or max(fastest, default=0) > _HUGE else _ROUGH
            points = {key: spectrum(rows[key], partial(_rounded, units[key], bits)) for key in rows}
            if points == before:
                return twin
            rates = {key: self.fitted(transforms[key], _conditions(points[key], order), bits) for key in rows}
            finite = min((transforms[key].moments_below for key in rows if 0 in points[key]), default=mpmath.inf)
            if finite <= 1:
                raise InfiniteMomentError(self.model.source, "a time has no mean")
            twin, before = self._twin(values, rates, finite), points
        raise DegenerateError


def _series(key: str, size: int) -> Stages:
    onward: dict[tuple[int, int], Node] = {(k, k + 1): f"#{key} on {k}" for k in range(size - 1)}
    return Stages(onward, [f"#{key} end {k}" for k in range(size)])


def _unit(transform: Transform) -> Real:
    """A rate of the law's own size."""
    mean = transform.moment(1) if transform.moments_below > 1 else mpmath.mpf(1)
    with mpmath.workprec(20):
        return 1 / mean


def _rounded(unit: Real, bits: int, point: Real) -> Real:
    least = mpmath.ldexp(unit + abs(point), -bits)
    with mpmath.workprec(bits):
        real, imaginary = (+part if abs(part) > least else 0 for part in (mpmath.re(point), mpmath.im(point)))
        return mpmath.mpc(real, imaginary) if imaginary else mpmath.mpf(real)


def _conditions(points: Counter[Real], order: int) -> Points:
    """One more than is needed makes up for the rounding. At 0 the transform is always 1."""
    counts = {point: (order + 1) * times + 1 for point, times in points.items() if mpmath.im(point) >= 0}
    return frozenset(({mpmath.mpf(0): 1 if points else 2} | counts).items())


def _fitted(transform: Transform, points: Points, bits: int) -> list[tuple[Real, Real]]:
    """For each stage, the rates of going on and of ending. Their sum is a rate near one of the points."""
    unit = _unit(transform)
    counts = {s: n if s else max(2 if len(points) == 1 else 1, _finite(transform, n)) for s, n in points}
    every = [s for s, count in counts.items() for _ in range(count * (2 if mpmath.im(s) else 1))]
    if len(every) > _MOST_STAGES:
        raise LimitError(transform.law.place, "the phases that change while this time runs are too many to check", "")
    with mpmath.workprec(2 * bits):
        gaps = [abs(a - b) / (unit + abs(a)) for a, b in combinations({*counts, *map(mpmath.conj, counts)}, 2)]
    precision = 2 * bits + 80 + len(every) * (4 + int(max([0, *(-mpmath.log(gap, 2) for gap in gaps)])))
    with mpmath.workprec(precision), ctx.workprec(2 * precision):
        speeds = sorted(((unit + abs(s)) * 137 / 101 for s in every), reverse=True)
        columns, right = list[list[Real]](), list[Real]()
        for s, count in counts.items():
            scale = unit + abs(s)
            known = [transform.derivative(k, s) * scale**k / mpmath.factorial(k) for k in range(count)]
            basis = _basis(speeds, s, scale, count)
            for part in (mpmath.re, mpmath.im) if mpmath.im(s) else (mpmath.re,):
                columns += [[part(series[k]) for series in basis] for k in range(count)]
                right += [part(value) if mpmath.isfinite(value) else -1 for value in known]
        weights = solve_left(arb_mat([list(map(arb, column)) for column in columns]).transpose(), right)
        left = [*accumulate(reversed(weights), initial=0)][::-1]
        return [(speed * left[k + 1] / left[k], speed * weights[k] / left[k]) for k, speed in enumerate(speeds)]


def _finite(transform: Transform, count: int) -> int:
    return sum(k < transform.moments_below for k in range(count))


def _basis(speeds: list[Real], s: Real, scale: Real, count: int) -> list[list[Real]]:
    """For each k, the Taylor coefficients in h of the transform of the first k + 1 stages at `s + scale h`."""
    found = [[mpmath.mpf(k == 0) for k in range(count)]]
    for speed in speeds:
        series = [mpmath.mpf(0)]
        for term in found[-1]:
            series.append((speed * term - scale * series[-1]) / (speed + s))
        found.append(series[1:])
    return found[1:]

"""The fast process at frozen x, and the motion of the scaled variables that it averages to.

With Q its generator and f the mean jump k in each of its states, `Q h = a - f` gives the drift a and the corrector h.
The diffusion is the mean of `rate (k + dh) (k + dh)'`, and a change of the rates moves a by the mean of
`d(rate) (k + dh)`. Open-ended counters and sliding gaps are cut off where next to nothing crosses.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from math import prod
from typing import TypeAlias

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from orbitq.language.chains.graph import Indices, closed_classes, reachable
from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.expressions.evaluate import as_written, rational
from orbitq.language.expressions.tree import substitute
from orbitq.language.kinds import Array
from orbitq.numerics.references.fluid.regions import Region
from orbitq.numerics.references.fluid.surfaces import gap_name, side_name
from orbitq.numerics.solvers.kernel import Floats

MOST_STATES = 70_000
_MOST_PHASES = 500_000
_FIRST_CUT, _MOST_DENSE = 8, 140
_LEAK = 1e-14
_VANISHING = 1e-30
_FAR, _BESIDE, _STEP = 1e20, 1e-20, 1e-45
_LONGEST_JUMP = 1e6

Cuts: TypeAlias = tuple[int, ...]
"""How far each axis of the fast process reaches below its origin, and then how far each reaches above."""


def _solver(count: int, entries: Floats, places: tuple[Indices, Indices]) -> Callable[[Floats, str], Floats]:
    """It solves with the matrix ("N") or its transpose ("T"). A small one is quicker to factorise in full."""
    if count > _MOST_DENSE:
        return splu(csc_matrix((entries, places), (count, count))).solve  # type: ignore[no-any-return]
    matrix = np.bincount(places[0] * count + places[1], entries, count * count).reshape(count, count)
    factors, pivots, is_singular = dgetrf(matrix)
    if is_singular:
        raise RuntimeError
    return lambda right, side: dgetrs(factors, pivots, right, trans=side == "T")[0]


class _Box:
    """The moves among the fast states within some cuts. One that would cross a cut ends on it."""

    def __init__(self, process: "FastProcess", cuts: Cuts) -> None:
        huge, region, axes = process.huge, process.region, len(process.origin)
        self.cuts, below, above = cuts, np.array(cuts[:axes], int), np.array(cuts[axes:], int)
        shape = below + above + 1
        self.count = prod(shape.tolist())
        strides = np.array([prod(shape[k + 1 :].tolist()) for k in range(axes)], int)
        self.offsets = np.arange(self.count)[:, None] // strides % shape - below
        self.start, self.states = int(below @ strides), (self.offsets + process.origin).astype(float)
        shifts = self.states[:, len(huge.fast) :] @ (region.normals @ region.across).T
        self.shifts = shifts.round(9)
        self.known = dict(zip(huge.fast, self.states.T, strict=False))
        sides = np.where(region.lies_on, self.shifts, _FAR * np.where(region.signs, region.signs, 1))
        self.known |= {side_name(k): column for k, column in enumerate(sides.T)}
        known = process.values | self.known | {gap_name(k): column for k, column in enumerate(sides.T)}
        zeros, self.enabled, moves = np.zeros(self.count), list[Indices](), []
        for rule in huge.rules:
            self.enabled.append(np.flatnonzero(as_written(rule.when, known) + zeros > 0))
            columns = [as_written(node, known) + zeros for node in (*rule.jumps, *rule.targets)]
            moves.append(np.nan_to_num(np.column_stack(columns)[self.enabled[-1]]).round())
        self.sources = np.concatenate(self.enabled)
        self.jumps, fast = np.hsplit(np.vstack(moves), [len(huge.scaled)])
        gaps = self.states[self.sources, len(huge.fast) :] + self.jumps @ region.normals[region.sliding].T
        wanted = np.hstack([fast, gaps]) - process.origin
        self.lengths = abs(np.hstack([self.jumps, wanted - self.offsets[self.sources]])).max(axis=1)
        self.crosses = np.hstack([wanted < -below, wanted > above]) & process.is_open
        self.targets = (wanted.clip(-below, above).astype(int) + below) @ strides
        self.classes = lru_cache(maxsize=8)(self._classes)

    def _classes(self, pattern: bytes) -> list[Indices]:
        is_on = np.frombuffer(pattern, bool)
        edges = self.count, self.sources[is_on], self.targets[is_on]
        return closed_classes(*edges, reachable(*edges, self.start))


class FastProcess:
    """The unscaled variables and the sliding gaps, in one region."""

    def __init__(self, region: Region) -> None:
        self.region, self.huge = region, region.huge
        self.values: dict[str, Array] = {name: as_written(value, {}) for name, value in self.huge.values.items()}
        ends = [
            [None if end is None else int(rational(substitute(end, self.huge.values)) or 0) for end in bounds]
            for bounds in map(self.huge.model.ranges.__getitem__, self.huge.fast)
        ]
        gaps = len(region.sliding)
        self.origin = np.array([low for low, _ in ends] + [0] * gaps, int)
        spans = [None if high is None else high - (low or 0) for low, high in ends]
        widths = [0] * len(ends) + [None] * gaps + spans + [None] * gaps
        self.is_open = np.array([width is None for width in widths], bool)
        self._cuts = tuple(_FIRST_CUT if width is None else width for width in widths)
        self._phases = prod(span + 1 for span in spans if span is not None)
        if self._phases > _MOST_PHASES:
            raise LimitError(self.huge.model.source, "the bounded variables have too many states to average", "")
        self._box = lru_cache(maxsize=12)(lambda cuts: _Box(self, cuts))
        counts = [abs(value) for value in self.huge.parameters.values.values() if isinstance(value, int)]
        self.few_states = min(max(600, 6 * max(counts, default=0)), MOST_STATES)
        """Enough for a search, which can bear a cut that is too near."""

    def declined(self, cause: str) -> NotApplicableError:
        return NotApplicableError(self.huge.model.source, cause, "")

    def rough(self, x: Floats, most: int, size: float = 0, values: Mapping[str, Array] | None = None) -> "Average":
        """With the cuts as far as they need to be, or as `most` states allow. `size` and `values` replace the huge."""
        cuts = self._cuts
        while True:
            found = Average(self, self._box(cuts), x, size or float(self.huge.size), values or self.values)
            if found.is_settled:
                self._cuts = found.least_cuts()
                return found
            growth = np.where(found.leaks > _LEAK, 2, 1)
            cuts = tuple((growth * cuts).tolist())
            if found.box.count * growth.prod() > max(most, 64 * self._phases):
                return found

    def at(self, x: Floats, size: float = 0, values: Mapping[str, Array] | None = None) -> "Average":
        return self.rough(x, MOST_STATES, size, values).checked()

    def wider(self, found: "Average") -> "Average":
        """The same with other cuts and other rounding errors."""
        cuts = np.where(self.is_open, np.array(found.box.cuts, int) * 5 // 4, found.box.cuts)
        return Average(self, self._box(tuple(cuts.tolist())), found.x * (1 + 4e-16), found.size, found.values, -1)


class Average:
    def __init__(
        self, process: FastProcess, box: _Box, x: Floats, size: float, values: Mapping[str, Array], anchor: int = 0
    ) -> None:
        """The corrector is zero in the state `anchor`."""
        self.process, self.box, self.x, self.size, self.values = process, box, x, size, values
        rates = self._rates(x, values)
        is_on = (rates > _VANISHING) | np.isnan(rates)
        classes = box.classes(is_on.tobytes())
        if len(classes) != 1:
            raise process.declined("the fast variables have several stationary laws here")
        self.states = classes[0]
        count, index = len(self.states), np.full(box.count, -1)
        index[self.states] = np.arange(count)
        own = rates[index[box.sources] >= 0]
        self.is_sound = not own.min(initial=0) < -1e-9 * own.max(initial=1e-6)
        # A move that leaves the fast state alone may have a negative rate, which continues the drift past a border.
        self._kept = (index[box.sources] >= 0) & (is_on | ((box.sources == box.targets) & (rates < -_VANISHING)))
        self.rates, self.jumps = rates[self._kept], box.jumps[self._kept]
        self.sources, self.targets = index[box.sources[self._kept]], index[box.targets[self._kept]]
        if box.lengths[self._kept].max(initial=0) > _LONGEST_JUMP:
            raise process.declined("a jump grows with the size, so there is no fluid limit")
        if not np.isfinite(self.rates).all():
            raise process.declined("a rate is undefined here")
        self._anchor = anchor % count
        self._factorise()
        self.flows = self.law[self.sources] * self.rates
        self.drift, corrector = self._poisson(self.rates[:, None] * self.jumps)
        self.steps = self.jumps + corrector[self.targets] - corrector[self.sources]
        self.leaks = abs(self.flows) @ box.crosses[self._kept] / (abs(self.flows).sum() or 1)
        self.is_settled = bool((self.leaks <= _LEAK).all())

    def _rates(self, x: Array, values: Mapping[str, Array]) -> Array:
        region, box, huge = self.process.region, self.box, self.process.huge
        gaps = region.gaps(x)
        overshoot = gaps.real * (region.touches(x.real) & (region.signs * gaps.real < 0))
        gaps = self.size * np.where(region.lies_on, 0, gaps - overshoot + _BESIDE * region.signs)
        known = {**values, **box.known} | {gap_name(k): gap + box.shifts[:, k] for k, gap in enumerate(gaps)}
        zeros = np.zeros(box.count)
        rates = [(as_written(rule.rate, known) + zeros)[own] for rule, own in zip(huge.rules, box.enabled, strict=True)]
        return np.concatenate(rates) / self.size**huge.scaling.speed

    def _factorise(self) -> None:
        """Q, with each row over its outflow, and with the anchor's column given to the unknown drift."""
        count, moves = len(self.states), self.sources != self.targets
        sources, targets, rates = self.sources[moves], self.targets[moves], self.rates[moves]
        self._outflows = np.bincount(sources, rates, count) if count > 1 else np.ones(1)
        every = np.arange(count)
        rows, columns = np.concatenate([sources, every]), np.concatenate([targets, every])
        entries = np.concatenate([rates / self._outflows[sources], -np.ones(count)]) * (columns != self._anchor)
        places = np.concatenate([rows, every]), np.concatenate([columns, np.full(count, self._anchor)])
        try:
            self._solve = _solver(count, np.concatenate([entries, -1 / self._outflows]), places)
        except RuntimeError:
            raise self.process.declined("the fast variables have no single stationary law here") from None
        self.law = self._solve(-1.0 * (every == self._anchor), "T") / self._outflows

    def _poisson(self, terms: Floats) -> tuple[Floats, Floats]:
        """The mean of a reward that has these terms for each move, and its corrector."""
        rewards = np.column_stack([np.bincount(self.sources, column, len(self.states)) for column in terms.T])
        corrector = self._solve(-rewards / self._outflows[:, None], "N")
        mean = corrector[self._anchor].copy()
        corrector[self._anchor] = 0
        return mean, corrector

    def checked(self) -> "Average":
        if not self.is_settled:
            huge, region = self.process.huge, self.process.region
            axes = [*huge.fast, *(f"the gap to {huge.describe(k)}" for k in region.sliding)]
            name, at = axes[int(self.leaks.argmax()) % len(axes)], ", ".join(f"{value:.6g}" for value in self.x)
            raise self.process.declined(f"at x = {at}, {name} has no stationary law, or one too wide to average")
        if not self.is_sound:
            raise self.process.declined("a rate is negative here")
        return self

    @property
    def cuts_a_counter(self) -> bool:
        return bool((self.leaks.reshape(2, -1)[:, : len(self.process.huge.fast)] > _LEAK).any())

    def least_cuts(self) -> Cuts:
        """The cuts, halved where that would lose nothing."""
        offsets, cuts = self.box.offsets[self.states], np.array(self.box.cuts, int)
        beyond = abs(self.law) @ (np.hstack([-offsets, offsets]) >= cuts // 2)
        is_spare = self.process.is_open & (beyond < _LEAK / 10) & (cuts > _FIRST_CUT)
        return tuple(np.where(is_spare, cuts // 2, cuts).tolist())

    @property
    def traffic(self) -> Floats:
        """Each variable's inflow plus its outflow: the scale of the drift."""
        return np.asarray(abs(self.flows) @ abs(self.jumps))

    @property
    def diffusion(self) -> Floats:
        return np.asarray((self.flows * self.steps.T) @ self.steps)

    def lag(self) -> Floats:
        """The term of order 1/size that the corrector adds to the drift, by changing along with x."""
        lag, tangents = np.zeros(len(self.x)), self.process.region.tangents
        for tangent in tangents.T:
            lag += (self.flows * (self.jumps @ tangent)) @ self.response(tangent)[1][self.targets]
        return lag / self.size

    def response(self, direction: Floats, changes: Mapping[str, float] | None = None) -> tuple[Floats, Floats]:
        """The derivatives of the drift and of the corrector, as x and the values move. A complex step gives them."""
        values = {**self.values, **{name: self.values[name] + 1j * _STEP * by for name, by in (changes or {}).items()}}
        slopes = self._rates(self.x + 1j * _STEP * direction, values).imag[self._kept] / _STEP
        return self._poisson(slopes[:, None] * self.steps)

    @cached_property
    def jacobian(self) -> Floats:
        """In the coordinates of the region's tangents."""
        tangents = self.process.region.tangents
        columns = [self.response(tangent)[0] for tangent in tangents.T]
        return tangents.T @ np.reshape(columns, tangents.T.shape).T

"""The fixed points of the drift: all of them as numbers, and one as a formula, with its Gaussian covariance.

With J the Jacobian of the drift and b the diffusion there, the covariance solves `J V + V J' + b = 0`.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import mpmath
import numpy as np
import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.algebra.linear import ONE, Echelon, Row
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.counters.results import Square
from orbitq.derive.counters.roots import DIGITS, numeric_roots
from orbitq.derive.counters.setting import Setting, value_at
from orbitq.derive.fluid.regions import Region
from orbitq.language.errors import DegenerateError, NotApplicableError
from orbitq.language.kinds import Array

TIE = 1e-25
"""A margin below this is zero. Roots have twice as many digits."""


class Branch:
    """A region, with each min and max in its rates decided by `choices`. Its drift is smooth."""

    def __init__(self, region: Region, choices: Sequence[tuple[Formula, Formula]] = ()) -> None:
        self.region, self.choices = region, choices
        self.x = list(region.scaled.x.values())
        self.free = [x for x in self.x if x not in region.pinned]

    def smooth(self, formula: Formula) -> Formula:
        for switch, winner in self.choices:
            formula = formula.xreplace({switch: winner})
        return formula

    @property
    def kinks(self) -> list[Formula]:
        """By how much each winner leads."""
        leads = (
            (arg - winner) * (1 if switch.func is sympy.Min else -1)
            for switch, winner in self.choices
            for arg in switch.args
            if arg != winner
        )
        return list(map(self.smooth, leads))

    @cached_property
    def equations(self) -> list[Formula]:
        return [self.smooth(a) for x, a in zip(self.x, self.region.drift, strict=True) if x in self.free]

    @cached_property
    def jacobian(self) -> sympy.Matrix:
        return sympy.Matrix(len(self.free), len(self.free), lambda j, k: self.equations[j].diff(self.free[k]))

    @cached_property
    def diffusion(self) -> sympy.Matrix:
        kept = [self.x.index(x) for x in self.free]
        return sympy.Matrix(self.region.diffusion).extract(kept, kept).applyfunc(self.smooth)

    @cached_property
    def embedding(self) -> sympy.Matrix:
        """How all variables move with the free ones."""
        return sympy.Matrix(
            len(self.x), len(self.free), lambda j, k: self.x[j].xreplace(self.region.pinned).diff(self.free[k])
        )

    def whole(self, root: Point) -> Point:
        return {x: x.xreplace(self.region.pinned).xreplace(root) for x in self.x}

    @property
    def margins(self) -> list[Formula]:
        """What is not negative where this branch holds."""
        region = self.region
        bounds = (bound.xreplace(region.pinned) for bound in region.scaled.bounds)
        return [*self.kinks, *map(self.smooth, (*region.margins, *region.pulls.values(), *bounds))]


def branches(region: Region, choices: Sequence[tuple[Formula, Formula]] = ()) -> Iterator[Branch]:
    branch = Branch(region, choices)
    rates = (branch.smooth(arc.rate) for arcs in region.cells.arcs.values() for arc in arcs)
    switches = {switch for rate in rates for switch in rate.atoms(sympy.Min, sympy.Max) if switch.has(*branch.x)}
    if not switches:
        yield branch
        return
    innermost = min(switches, key=lambda switch: (sympy.count_ops(switch), sympy.default_sort_key(switch)))
    for winner in innermost.args:
        yield from branches(region, [*choices, (innermost, winner)])


class Rest(NamedTuple):
    """A root of a branch's drift, in numbers. `ties` are the kinks and the surfaces that pass through it."""

    branch: Branch
    at: Point
    stable: bool
    covariance: Array | None
    ties: list[Formula]


def rests(branch: Branch) -> Iterator[Rest]:
    """The branch is in numbers."""
    from scipy.linalg import solve_continuous_lyapunov

    region = branch.region
    for root in numeric_roots(branch.equations, branch.free, _scale(branch)):
        with mpmath.workdps(DIGITS):
            at = branch.whole({x: sympy.Float(value, DIGITS) for x, value in zip(branch.free, root, strict=True)})
        if not all(value_at(margin, at) >= -TIE for margin in branch.margins):
            continue
        jacobian, covariance = _numbers(branch.jacobian, at), None
        stable = bool((np.linalg.eigvals(jacobian).real < 0).all())
        try:
            embedding, diffusion = _numbers(branch.embedding, at), _numbers(branch.diffusion, at)
            inner = solve_continuous_lyapunov(jacobian, -diffusion) if branch.free else jacobian
            covariance = embedding @ inner @ embedding.T if stable else None
        except NotApplicableError:
            pass
        edges = [*branch.kinks, *region.margins]
        ties = [
            edge for edge in edges if abs(value_at(edge, at)) <= TIE and not _is_still(edge, branch.x, at, covariance)
        ]
        if any(value_at(branch.smooth(pull), at) <= TIE for pull in region.pulls.values()):
            if region.surface is None:
                continue
            ties.append(region.surface.scaled)
        yield Rest(branch, at, stable, covariance, ties)


def _scale(branch: Branch) -> float:
    """The typical size of x: that of the rates under slow retrials, and 1 in a large system."""
    scaled = branch.region.scaled
    if scaled.scaling.powers[scaled.scaling.parameter] > 0:
        return 1
    rates = {arc.rate for arcs in branch.region.cells.arcs.values() for arc in arcs if arc.rate.is_number}
    return float(np.median([float(rate) for rate in rates] or [1]))


def _numbers(matrix: sympy.Matrix, at: Point) -> Array:
    return np.array([value_at(entry, at) for entry in matrix], float).reshape(matrix.shape)


def spread(edge: Formula, x: Sequence[Symbol], at: Point, covariance: Array) -> float:
    """The variance of a function of x."""
    slope = np.array([value_at(edge.diff(one), at) for one in x])
    return float(slope @ covariance @ slope)


def _is_still(edge: Formula, x: Sequence[Symbol], at: Point, covariance: Array | None) -> bool:
    """Whether nothing moves across it, as with an orbit that stays empty."""
    return covariance is not None and spread(edge, x, at, covariance) <= 1e-13 * abs(covariance).max()


def covariance(branch: Branch, root: Point, setting: Setting) -> Square:
    """At a root in symbols."""
    size = len(branch.free)
    jacobian, diffusion = (matrix.xreplace(root) for matrix in (branch.jacobian, branch.diffusion))
    field = Field([*jacobian, *diffusion])
    pairs = list(combinations_with_replacement(range(size), 2))
    rows: list[Row] = []
    for j, k in pairs:
        terms: list[tuple[Hashable, Ratio]] = [
            (tuple(sorted((m, b))), field(jacobian[a, m])) for a, b in ((j, k), (k, j)) for m in range(size)
        ]
        rows.append(gather([*terms, (ONE, field(diffusion[j, k]))]))
    echelon, tidy = Echelon(rows, [pairs]), Tidy(field, setting.domain)
    if len(echelon.solved) < len(pairs):
        raise DegenerateError(cause="the drift is flat in some direction")
    inner = {pair: echelon.reduce({pair: field.one}).get(ONE, field.zero) for pair in pairs}

    def entry(j: int, k: int) -> Formula:
        weights = (
            (branch.embedding[j, a] * branch.embedding[k, b], (min(a, b), max(a, b)))
            for a in range(size)
            for b in range(size)
        )
        value = sum((field(weight) * inner[pair] for weight, pair in weights), field.zero)
        return tidy(value) if value else sympy.S.Zero

    upper = {pair: entry(*pair) for pair in combinations_with_replacement(range(len(branch.x)), 2)}
    return tuple(tuple(upper[min(j, k), max(j, k)] for k in range(len(branch.x))) for j in range(len(branch.x)))

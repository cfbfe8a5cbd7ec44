"""Test points for a limit whose formulas hold in one regime, or on one piece of the scaled variables."""

import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import product
from statistics import geometric_mean

import sympy

from orbitq.auditing.case import Case, Values, rates_at, rounded
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.kinds import Condition, Formula, Point
from orbitq.derive.counters.results import FluidLimit
from orbitq.derive.markov.chain import fresh_symbol, point_of
from orbitq.language.errors import NotApplicableError, OrbitqError
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.tree import substitute
from orbitq.language.scaling import scaling_of
from orbitq.numerics.references.reference import Reference

_SPREADS = (0.3, *[1] * 8, *[3] * 12, *[6] * 8)
"""The draws lie within these powers of two of the given values."""
_PLACES, _FAR_PLACES = 12, 4


class Regime:
    """What is derived of a limit at a case's values. `condition` is None where the derivation cannot say."""

    def __init__(self, case: Case, limit: str, is_field: bool) -> None:
        self.case, self.is_field = case, is_field
        self.fluid: FluidLimit | None = None
        self.condition: Condition | None = None
        with suppress(NotApplicableError):
            if limit == "heavy_load":
                heavy = case.stages.heavy_load
                self.condition = None if heavy.shape is None else sympy.And(*heavy.assumptions)
            else:
                self.fluid = case.stages.fluid(limit)
                own = self.fluid.domain if is_field else self.fluid.condition
                self.condition = None if is_field and not self.fluid.pieces else own
        self.condition = None if self.condition is None else case.tie(self.condition)
        self.pieces = self.fluid.pieces if self.fluid and is_field else ()

    def holds(self, condition: Condition | None, at: Point) -> bool | None:
        """None if it has no truth value there."""
        with suppress(TypeError):  # a root that is not real
            if condition is not None and (found := self.case.tie(condition).xreplace(at)) in (True, False):
                return bool(found)
        return None

    def contains(self, point: Reference, at: Point) -> bool | None:
        if self.case.side(point.parameters) != self.case.side(self.case.parameters):
            return False
        return self.holds(self.condition, at)

    def just_outside(self, case: Case, start: Values) -> Iterator[Values]:
        """Values a little past each edge that one parameter meets, on its way from a point inside."""

        def is_inside(values: Values) -> bool:
            with suppress(OrbitqError):
                return self.holds(self.condition, point_of(case.resolved(values))) is not False
            return True

        for name, reach in product((name for name in case.free if name not in case.kept), (1 / 64, 64)):
            near, far = float(start[name]), float(start[name]) * reach
            if is_inside(start | {name: Fraction(far)}):
                continue
            for _ in range(30):
                middle = near * (far / near) ** 0.5
                near, far = (middle, far) if is_inside(start | {name: Fraction(middle)}) else (near, middle)
            yield from (start | {name: rounded(far * reach**step, 9)} for step in (1e-3, 1e-5))

    def kink(self, at: Point) -> str | None:
        """The kink along which the motion slides here."""
        return next((piece.kink for piece in self.pieces if piece.kink and self.holds(piece.condition, at)), None)

    def label(self, point: Reference, at: Point) -> tuple[object, ...]:
        """Points in different regimes, or on different pieces, differ in this."""
        side = self.case.side(point.parameters)
        if not self.is_field:
            parts = () if self.condition is None else sympy.And.make_args(self.condition)
            return side, *(self.holds(part, at) for part in parts)
        bends = sympy.Tuple(*(piece.drift for piece in self.pieces)).atoms(sympy.Min, sympy.Max)
        chosen = [
            self.holds(sympy.Eq(bend, arg, evaluate=False), at) for bend in sympy.ordered(bends) for arg in bend.args
        ]
        return side, *(self.holds(piece.condition, at) for piece in self.pieces), *chosen

    @property
    def edges(self) -> list[tuple[Formula, Formula]]:
        """For each kink, a scaled variable and its value there."""
        parts = (part for piece in self.pieces if piece.kink for part in sympy.And.make_args(piece.condition))
        return [(part.lhs, self.case.tie(part.rhs)) for part in parts if isinstance(part, sympy.Eq)]


def candidates(case: Case) -> Iterator[Values]:
    """The given values, and then seeded draws ever further from them. They need not be valid."""
    generator, given = random.Random(1), case.values(case.parameters)

    def near(name: str, spread: float) -> Fraction:
        value = (given[name] or Fraction(1, 5)) * 2 ** generator.uniform(-spread, spread)
        return Fraction(max(1, round(value))) if name in case.kept else rounded(value)

    yield given | {name: near(name, 1) for name in case.dormant}
    for spread in _SPREADS if case.free else ():
        yield given | {name: near(name, spread) for name in case.free}
        yield given | {name: near(name, spread if generator.random() < 0.4 else 0.1) for name in case.free}


def far_candidates(case: Case) -> Iterator[Values]:
    """With one parameter at a time far from its given value."""
    given = next(candidates(case))
    for power, name, way in product((1, 3, 6, 12, 24), case.free, (1, -1)):
        value = given[name] * Fraction(2) ** (way * power)
        yield given | {name: Fraction(max(1, round(value))) if name in case.kept else value}


def exact_point(point: Reference, arguments: Mapping[str, Fraction]) -> Point:
    own = {fresh_symbol(point.model, name): to_sympy(value) for name, value in arguments.items()}
    return point_of(point.parameters) | own


def places(point: Reference, limit: str, regime: Regime, seed: int) -> Iterator[Values]:
    """Values of the scaled variables inside their ranges, and on each kink."""
    generator, scaling = random.Random(seed), scaling_of(point.model, point.parameters, limit)
    unit = 1 if limit == "large_system" else geometric_mean(rates_at(point))

    def drawn(name: str, spread: int) -> Fraction:
        if (end := point.model.ranges[name].high) is None:
            return rounded(unit * 2 ** generator.uniform(-spread, spread), 4)
        top = Fraction(rational(substitute(end, point.parameters.values)) or 0) / scaling.size(point.parameters)
        return rounded(top * generator.uniform(0.02, 0.98), 4)

    letters = {fresh_symbol(point.model, f"x_{name}"): f"x_{name}" for name in scaling.variables}
    for turn in range(_PLACES):
        yield (x := {f"x_{name}": drawn(name, 3 if turn < _PLACES - _FAR_PLACES else 14) for name in scaling.variables})
        for symbol, edge in regime.edges if turn % 2 else ():
            if symbol in letters and (value := edge.xreplace(exact_point(point, x))).is_Rational and value >= 0:
                yield x | {letters[symbol]: Fraction(value.p, value.q)}

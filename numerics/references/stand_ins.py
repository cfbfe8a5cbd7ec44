"""Laws to test with, in place of those that formulas leave arbitrary."""

from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import TypeAlias

import mpmath

from orbitq.language.clocks import Clock
from orbitq.language.expressions.evaluate import rational, to_fraction
from orbitq.language.expressions.tree import Node, substitute
from orbitq.language.laws import Law
from orbitq.language.laws.bounded import Deterministic, Uniform
from orbitq.language.laws.gamma import Gamma, General
from orbitq.language.laws.phases import PhaseType
from orbitq.language.model import Model
from orbitq.numerics.references.transforms import transform_of

Near: TypeAlias = Callable[[float], Fraction]
"""It draws a number around another, within a factor of 2."""
Shape: TypeAlias = Callable[[Fraction, Near, str], Law]
"""It draws a law of a given mean, for a place in the model."""


def _short(value: Fraction) -> Fraction:
    return Fraction(f"{float(value):.4g}")


def _coxian(first: Fraction, chance: Fraction, second: Fraction, place: str) -> Law:
    """A stage of rate `first`, and with this `chance` another of rate `second`."""
    return PhaseType({"probabilities": [1, 0], "generator": [[-first, chance * first], [0, -second]]}, place)


def two_stages(mean: Fraction, near: Near, place: str) -> Law:
    """It varies more than an exponential time, and its density at 0 is positive."""
    share, chance = _short(near(0.37)), _short(near(0.41))
    return _coxian(1 / (share * mean), chance, chance / ((1 - share) * mean), place)


def constant(mean: Fraction, near: Near, place: str) -> Law:
    return Deterministic({"time": mean}, place)


def even(mean: Fraction, near: Near, place: str) -> Law:
    reach = _short(near(0.43)) * mean
    return Uniform({"low": mean - reach, "high": mean + reach}, place)


def even_from_zero(mean: Fraction, near: Near, place: str) -> Law:
    return Uniform({"low": 0, "high": 2 * mean}, place)


def scattered(mean: Fraction, near: Near, place: str) -> Law:
    """A gamma law of a shape below 1."""
    shape = _short(near(0.47))
    return Gamma({"shape": shape, "rate": shape / mean}, place)


def declared_moments(model: Model, clock: Clock) -> dict[int, Node]:
    """Those of a `general` law: its two fields, and any parameters that are named as further moments."""
    if not isinstance(clock.law, General):
        return {}
    further = {clock.moment_order(name) or 0: name for name in model.defaults}
    return {1: clock.law["mean"], 2: clock.law["second_moment"]} | {k: n for k, n in further.items() if k > 2}


def stand_ins(
    model: Model, values: Mapping[str, Node], free: Collection[str], near: Near, shapes: Mapping[str, Shape]
) -> tuple[dict[str, Law], dict[str, Node]]:
    """A law for each clock whose symbol has a shape, and the values of the `free` parameters that are its moments."""
    by_symbol: dict[str, Law] = {}
    changes: dict[str, Node] = {}
    for clock in model.clocks.values():
        if clock.symbol in shapes and clock.symbol not in by_symbol:
            moments = declared_moments(model, clock)
            known = {k: substitute(node, {**values, **changes}) for k, node in moments.items()}
            held = [k for k in moments if k < 3 and (moments[k] not in free or moments[k] in changes)]
            size = Fraction(rational(known[1]) or 1) if moments else near(_mean(clock.law.at(values)))
            if 2 in held:
                law = _with_moments(size, Fraction(rational(known[2]) or 1), near, clock.law.place)
            else:
                law = shapes[clock.symbol](size, near, clock.law.place)
            moments = {k: node for k, node in moments.items() if k not in held}
            by_symbol[clock.symbol] = law
            changes |= {str(node): _moment(law, k) for k, node in moments.items() if node in free}
    return {key: by_symbol[clock.symbol] for key, clock in model.clocks.items() if clock.symbol in by_symbol}, changes


def _mean(law: Law) -> float:
    mean = transform_of(law).moment(1)
    return float(mean) if mean < mpmath.inf else 1


def _with_moments(mean: Fraction, square: Fraction, near: Near, place: str) -> Law:
    """Two stages where they can have these moments, and else the gamma law."""
    first = _short(near(0.37) * mean)
    second = (square / 2 - first * mean) / (mean - first)
    if second <= mean - first:
        return General({"mean": mean, "second_moment": square}, place).at({})
    return _coxian(1 / first, (mean - first) / second, 1 / second, place)


def _moment(law: Law, k: int) -> Fraction:
    with mpmath.workdps(200):
        moment = Fraction(to_fraction(transform_of(law).moment(k)))
    plain = moment.limit_denominator(10**90)
    return plain if abs(plain / moment - 1) < 1e-190 else moment

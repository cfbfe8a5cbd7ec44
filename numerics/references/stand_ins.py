"""Laws to test with, in place of those that formulas leave arbitrary."""

from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from math import isqrt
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

_MOST_STAGES = 8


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
                variance = Fraction(rational(known[2]) or 1) - size**2
                law = _with_moments(size, variance, shapes[clock.symbol], near, clock.law.place)
            else:
                law = shapes[clock.symbol](size, near, clock.law.place)
            moments = {k: node for k, node in moments.items() if k not in held}
            by_symbol[clock.symbol] = law
            changes |= {str(node): _moment(law, k) for k, node in moments.items() if node in free}
    return {key: by_symbol[clock.symbol] for key, clock in model.clocks.items() if clock.symbol in by_symbol}, changes


def _mean(law: Law) -> float:
    mean = transform_of(law).moment(1)
    return float(mean) if mean < mpmath.inf else 1


def varying(variation: Fraction, like: Law | None = None) -> Shape:
    """Laws whose variance is this multiple of their squared mean. They take the mean of `like`, if that is given."""

    def shape(mean: Fraction, near: Near, place: str) -> Law:
        mean = mean if like is None else _moment(like, 1)
        return _with_moments(mean, variation * mean**2, two_stages, near, place)

    return shape


def _with_moments(mean: Fraction, variance: Fraction, shape: Shape, near: Near, place: str) -> Law:
    """Of the laws that can have these moments, the kind that is most like `shape`."""
    if variance <= 0 or shape is scattered:
        return General({"mean": mean, "second_moment": mean**2 + variance}, place).at({})
    is_narrow = 3 * variance <= mean**2
    if mean**2 > _MOST_STAGES * variance or (is_narrow and shape is not two_stages):
        reach = mean * Fraction(isqrt(int(3 * variance / mean**2 * 10**160)), 10**80)
        return Uniform({"low": mean - reach, "high": mean + reach}, place)
    return _in_stages(mean, variance, _short(near(0.37 if shape is two_stages else 0.11)), place)


def _in_stages(mean: Fraction, variance: Fraction, share: Fraction, place: str) -> Law:
    """Equal stages, as many as leave the rest more variable than an exponential time, and then a Coxian pair.

    The first of the pair takes this `share` of the rest.
    """
    count = int(mean**2 / variance)
    rest = mean / (count + 1)
    first, square = share * rest, variance - (count - 1) * rest**2
    second = (square / 2 - first * rest) / (rest - first)
    rates = [*[1 / rest] * count, 1 / first, 1 / second]
    onward = [*rates[:count], (rest - first) / (second * first)]
    generator = [[Fraction(0)] * len(rates) for _ in rates]
    for k, rate in enumerate(rates):
        generator[k][k] = -rate
    for k, rate in enumerate(onward):
        generator[k][k + 1] = rate
    return PhaseType({"probabilities": [1, *[0] * len(onward)], "generator": generator}, place)


def _moment(law: Law, k: int) -> Fraction:
    with mpmath.workdps(200):
        moment = Fraction(to_fraction(transform_of(law).moment(k)))
    plain = moment.limit_denominator(10**90)
    return plain if abs(plain / moment - 1) < 1e-190 else moment

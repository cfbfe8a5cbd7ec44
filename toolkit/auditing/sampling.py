"""The values of a quantity's own variables at which a claim is tried, and a derived formula's value there."""

import random
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from statistics import geometric_mean
from typing import NamedTuple

from orbitq.auditing.case import rates_at, rounded
from orbitq.auditing.context import Context
from orbitq.auditing.setting import Sample
from orbitq.auditing.subject import Subject
from orbitq.derive.algebra.kinds import Formula
from orbitq.language.errors import OrbitqError
from orbitq.language.expressions.evaluate import Real, to_mpf
from orbitq.language.expressions.tree import Node, substitute
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.quantity import SPANS
from orbitq.quantities.trials import evaluate
from orbitq.studies.switches import HIGHEST_LEVEL, thresholds

_LEVELS = (0, 1, 2, 3, 7)
_DECADES_OF_X = (0, -2, 2, -5, 5, 9)
_NEAR_THE_ENDS = {"z": (Fraction(1, 97), Fraction(996, 997)), "u": (Fraction(1, 97), Fraction(3))}


class Test(NamedTuple):
    sample: Sample
    truth: Value


def samples(
    context: Context, quantity: Subject, point: Reference, seed: int, wide: Node | None = None
) -> Iterator[Sample]:
    """With `wide`, a claim, the variables range widely, and past its thresholds and the model's."""
    generator, (_, pinned) = random.Random(seed), context.split(context.at)
    drawn = {name: Fraction(generator.randint(*SPANS[name]), 101) for name in quantity.variables if name in SPANS}
    if "x" in drawn:  # it is a rate
        drawn["x"] *= rounded(geometric_mean(rates_at(point)), 1)
    draws = [drawn]
    if wide is not None:
        draws += [drawn | {"x": drawn["x"] * Fraction(10) ** k} for k in _DECADES_OF_X[1:] if "x" in drawn]
        draws += [drawn | {name: end} for name, ends in _NEAR_THE_ENDS.items() if name in drawn for end in ends]
    for arguments in draws[:1] if drawn.keys() <= pinned.keys() else draws:
        if "phase" in quantity.variables and "phase" not in pinned:
            yield from (Sample(point, arguments | pinned | {"phase": phase}) for phase in point.phases())
        elif "orbit" in quantity.variables and "orbit" not in pinned:
            levels = _LEVELS if wide is None else _levels(context, wide, point)
            yield from (Sample(point, arguments | pinned | {"orbit": level}) for level in levels)
        else:
            yield Sample(point, arguments | pinned)


def _levels(context: Context, claim: Node, point: Reference) -> list[int]:
    """The first few, and some around each at which the model or the claim changes."""
    notation, top = context.notation, HIGHEST_LEVEL
    own = [substitute(switch, notation.symbols) for switch in notation.switches(claim)]
    edges = {*thresholds(context.model, point.parameters.values, own)}
    with suppress(OrbitqError):
        edges |= {point.chain.horizon, point.chain.top or 0}
        top = top if point.chain.top is None else min(top, point.chain.top)
    around = {edge + step for edge in sorted(edges)[-8:] for step in (-1, 0, 1, 3)}
    return sorted(level for level in {*_LEVELS, 19, *around} if 0 <= level <= top)


def evaluated(formula: Formula, sample: Sample) -> Real:
    """A derived formula's value at a sample."""
    formula = formula[sample.arguments["phase"]] if isinstance(formula, dict) else formula
    return evaluate(formula, sample.point, {k: to_mpf(v) for k, v in sample.arguments.items() if k in SPANS}, {}).value


def is_sound(derived: Formula, test: Test) -> bool:
    """Whether the independent reference bears out a derived formula."""
    gap = abs(evaluated(derived, test.sample) - test.truth.value)
    return bool(gap <= 10 * test.truth.error + 1e-12 * abs(test.truth.value))

"""Validate a function whose reference has fewer digits than the tolerance.

The function must match its formula, worked out to 200 digits, to the tolerance. It must also match the independent
reference within that one's error. Only a point with a sharp reference can count for it, and any point against it.
"""

from collections.abc import Callable, Iterator, Sequence
from math import inf
from typing import Any, TypeAlias

import mpmath
import numpy as np
import sympy

from orbitq.codegen.function import Validation
from orbitq.codegen.validation.probe import TOLERANCE, Comparison, Probe
from orbitq.derive.algebra.kinds import Condition, Formula, Point
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.chain import point_of
from orbitq.language.errors import LimitError, NotApplicableError, UnstableError
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value

Truth: TypeAlias = Callable[[Reference], Value]

SHARP = 1e-5
"""The relative error up to which a reference can confirm a formula."""
_LEAST, _DIGITS = 1e-290, 200


def holds(condition: Condition, point: Point) -> bool:
    try:
        return condition.xreplace(point) in (True, sympy.true)
    except TypeError:  # a side is undefined
        return False


def exact_values(formulas: Sequence[Formula], point: Point) -> list[Real] | None:
    """None if one is undefined, or too large for a float."""

    def at(digits: int) -> list[Real]:
        with mpmath.workdps(digits):
            values = {symbol.name: numeric(value, {}, {}) for symbol, value in point.items()}
            return [numeric(formula, values, {}) for formula in formulas]

    numbers = at(_DIGITS)
    if not all(isinstance(one, mpmath.mpf) and abs(one) < 1e300 for one in numbers):
        return None
    if all(abs(one) > 1e-100 for one in numbers):
        return numbers
    # What is left of terms that cancel exactly shrinks as digits are added.
    return [
        mpmath.mpf(0) if abs(finer) < abs(one) / 2 else one for one, finer in zip(numbers, at(2 * _DIGITS), strict=True)
    ]


def judged(
    probe: Probe,
    function: str,
    got: Any,
    exact: Sequence[Real] | None,
    truth: Callable[[], Sequence[Value]] | None,
    least: Real = _LEAST,
    at: str = "",
) -> Iterator[Comparison]:
    """`exact` is None where the function must refuse. Errors are relative to each value, or to `least`."""
    if exact is None:
        if not np.isnan(got).all():
            yield Comparison(function, f"{probe.label}{at}, where its formula does not hold", inf)
        return
    values = np.ravel(got) if np.size(got) == len(exact) else np.full(len(exact), np.nan)
    pairs = zip(values, exact, strict=True)
    found = [probe.compare(function, value, own, max(abs(own), least), at) for value, own in pairs]
    worst = max(found, key=lambda comparison: comparison.error)
    if worst.error > TOLERANCE:
        yield worst
        return
    try:
        expected = truth() if truth else ()
    except UnstableError:
        yield Comparison(function, f"{probe.label}{at}, where there is no such value", inf)
        return
    except (LimitError, NotApplicableError):
        return
    scale = max([least, *(abs(value) for value in exact)])
    for value, (true, error, _) in zip(values, expected, strict=bool(expected)):
        if not abs(value - true) <= 10 * error + TOLERANCE * scale:
            yield probe.compare(function, value, true, scale, at)
            return
    # A value that is exactly zero has no digits to compare.
    if expected and max(one.error for one in expected) <= SHARP * (scale if any(exact) else 1):
        yield worst


def validation(function: str, formula: Formula, condition: Condition, truth: Truth) -> Validation:
    """For one formula in the parameters. The references are costly, so they are asked at the central points."""

    def validate(probe: Probe) -> Iterator[Comparison]:
        point = point_of(probe.reference.parameters)
        exact = exact_values([formula], point) if holds(condition, point) else None
        expected = (lambda: [truth(probe.reference)]) if probe.central else None
        return judged(probe, function, probe.call(function), exact, expected)

    return validate

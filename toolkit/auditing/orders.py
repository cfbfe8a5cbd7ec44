"""Whether a remainder has a given order, from its values as the small parameter is halved again and again.

Divide the remainder by the claimed power. The order holds if what is left stays bounded, so that its steps die
away. A missing logarithm leaves steps of one size, and a power that is too low leaves steps that grow. Richardson's
extrapolation removes the whole powers from the steps, and so shows a small wrong term under a large right one.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import mpmath

from orbitq.auditing.verdict import Word
from orbitq.language.expressions.evaluate import Real

_LEVEL = 0.002
"""Steps whose ratio is this near to 1 are of one size."""


class Remainder(NamedTuple):
    small: Real
    value: Real
    error: Real


class Finding(NamedTuple):
    """`lacks` is by how much the order falls short, in a refutation. It is 0 for a logarithm."""

    word: Word
    lacks: float = 0


def order_of(remainders: Sequence[Remainder], order: float) -> Finding:
    if len(remainders) < 5 or not all(mpmath.isfinite(one.value) for one in remainders):
        return Finding("undecided")
    scaled = [(one.value / one.small**order, one.error / one.small**order) for one in remainders]
    steps = [(b - a, before + after) for (a, before), (b, after) in pairwise(scaled)]
    clear = _clear(steps)
    row, findings, lingers = steps, [], False
    for k in range(1, len(steps) - 1):
        findings.append(_growth([value for value, _ in _clear(row)]))
        lingers = lingers or _lingers([value for value, _ in _clear(row)])
        row = [
            ((2**k * b - a) / (2**k - 1), (2**k * after + before) / (2**k - 1))
            for (a, before), (b, after) in pairwise(row)
        ]
    if found := next(filter(None, findings), None):
        return found
    if lingers:
        return Finding("undecided")
    sizes = [abs(value) for value, _ in clear]
    if len(sizes) >= 4:
        dies = max(sizes[-2:]) <= 0.8 * max(sizes[-4:-2]) and sizes[-1] < max(sizes[-3:-1])
        before, last = (b / a if a else 1 for a, b in pairwise(sizes[-3:]))
        dies_slowly = last < 0.97 and -(1 - last) / 5 < last - before < (1 - last) / 50
        return Finding("confirmed" if dies or dies_slowly else "undecided")
    # The steps are lost in the errors: early on, after dying away, or only because the errors outgrew them.
    is_hidden = len(sizes) >= 2 and sizes[-1] > 0.9 * sizes[-2]
    return Finding(
        "undecided" if is_hidden or any(abs(value) > 30 * error for value, error in steps[-2:]) else "confirmed"
    )


def _clear(steps: Sequence[tuple[Real, Real]]) -> Sequence[tuple[Real, Real]]:
    """Up to the last that stands well above its error."""
    return steps[: max((k + 1 for k, (value, error) in enumerate(steps) if abs(value) > 3000 * error), default=0)]


def _lingers(steps: Sequence[Real]) -> bool:
    """Whether steps that shrink are heading for a size other than 0, by Aitken's rule, which needs no whole power."""
    triples = list(zip(steps, steps[1:], steps[2:], strict=False))[-2:]
    limits = [c - (c - b) ** 2 / (c - 2 * b + a) for a, b, c in triples if c - 2 * b + a]
    return len(limits) == 2 and abs(limits[1]) > abs(steps[-1]) / 50 and abs(limits[0] / limits[1] - 1) < 0.15


def _growth(steps: Sequence[Real]) -> Finding | None:
    """A refutation, if the last steps have settled to a ratio of 1 or more."""
    if len(steps) < 3 or not all(steps[-3:]):
        return None
    before, last = (b / a for a, b in pairwise(steps[-3:]))
    if last.real < 1 - _LEVEL or abs(last - before) > _LEVEL + abs(last - 1) / 20:
        return None
    lacks = float(mpmath.log(abs(last), 2))
    return Finding("refuted", lacks if lacks > 0.01 else 0)

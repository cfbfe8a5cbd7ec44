"""The self-check: each derived result against its reference."""

from collections.abc import Iterable, Sequence

import mpmath

from orbitq.language.errors import OrbitqError
from orbitq.numerics.references.convergence import Check
from orbitq.quantities.quantity import Found, Quantity
from orbitq.quantities.trials import Bench, Trial

_DIGITS = 40
_TOLERANCE = 1e-9
_DECISIVE = 1e-4
"""A reference with a larger relative error cannot confirm a result."""
_NO_VALUE = "the reference has no value here"


def check(quantity: Quantity, found: Found, bench: Bench) -> Check:
    """A mismatch counts even if the reference gives out on a later part."""
    trials: list[Trial] = []
    obstacle = ""
    with mpmath.workdps(_DIGITS):
        try:
            for trial in quantity.trials(found, bench):
                trials.append(trial)
        except OrbitqError as error:
            obstacle = error.cause
        except ArithmeticError:
            obstacle = _NO_VALUE
        return _judged(quantity.path, trials, obstacle, quantity.trial_names(found))


def _judged(name: str, trials: Iterable[Trial], obstacle: str, subjects: Sequence[str] = ()) -> Check:
    gaps = []
    for k, (claimed, true) in enumerate(trials):
        error, size = 10 * (claimed.error + true.error), abs(true.value)
        gap = abs(claimed.value - true.value)
        if mpmath.isnan(true.value):
            obstacle = _NO_VALUE
        elif not gap <= error + _TOLERANCE * size:
            shown = (mpmath.nstr(side.value, 12) for side in (claimed, true))
            detail = "{} gives {} where the reference gives {}".format(subjects[k] if subjects else "it", *shown)
            return Check(name, "disagrees", detail, float(gap / (size or 1)))
        elif error > max(_DECISIVE * size, 1e-12):
            obstacle = "the reference is too rough here"
        gaps.append(float(gap / size) if size > error else 0.0)
    if obstacle:
        return Check(name, "inconclusive", obstacle)
    if not gaps:
        return Check(name, "unchecked", "it has no reference")
    return Check(name, "agrees", f"to {max(*gaps, 1e-30):.0e}" + f" at {len(gaps)} values" * (len(gaps) > 1), max(gaps))

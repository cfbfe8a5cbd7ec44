"""Follow the exact solver's mean and variance toward a limit, and see whether they tend to what is claimed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypeAlias

import numpy as np

from orbitq.language.errors import OrbitqError, UnstableError

Outcome: TypeAlias = Literal["agrees", "disagrees", "inconclusive", "unchecked"]
Pair: TypeAlias = tuple[float, float]

_AGREEMENT = 1e-3
_HALVINGS = 9


@dataclass(frozen=True)
class Check:
    """One comparison with an independent solution. `error` is the relative gap, where one was measured."""

    name: str
    verdict: Outcome
    detail: str
    error: float | None = None


def converge(
    name: str,
    small: str,
    start: float,
    moments: Callable[[Fraction], Pair],
    claims: Sequence[Pair],
    power: float = 2,
    onset: float = 0,
) -> Check:
    """Halve the small parameter, and extrapolate the last three solutions to zero.

    The error is taken to have a first power and a `power`.
    The formulas disagree only if the extrapolation has settled on something else, with a mean orbit past the `onset`.
    """
    steps = [Fraction(f"{start:.2g}") / 2**k for k in range(_HALVINGS)]
    weights = np.linalg.solve(np.array([[1, 1, 1], [4, 2, 1], [4**power, 2**power, 1]]), [1, 0, 0])
    solved: list[Pair] = []
    limits, gap, obstacle = [], float("inf"), "the approach to the limit is too slow to tell"
    for step in steps:
        try:
            solved.append(moments(step))
        except UnstableError:
            return Check(name, "disagrees", f"the solver finds the queue unstable at {small} = {float(step):.2g}")
        except OrbitqError as error:
            obstacle = f"the exact solver stopped at {small} = {float(step):.2g}: {error.cause}"
            break
        if len(solved) < 3:
            continue
        limits.append(weights @ np.array(solved[-3:], float))
        gap, claim = min((float(np.max(abs(limits[-1] / claim - 1))), claim) for claim in claims)
        path = f"as {small} shrinks from {float(steps[0]):.2g} to {float(step):.2g}"
        if gap < _AGREEMENT:
            return Check(name, "agrees", f"to {gap:.0e} in mean and variance, {path}", gap)
        if len(limits) > 1 and np.max(abs(limits[-1] - limits[-2]) / abs(np.array(claim))) < gap / 30:
            detail = (
                f"{path}, the scaled mean and variance tend to {limits[-1][0]:.5g} and {limits[-1][1]:.5g}, "
                f"but the formulas give {claim[0]:.5g} and {claim[1]:.5g}"
            )
            if solved[-1][0] > onset * step:
                return Check(name, "disagrees", detail, gap)
            obstacle = f"the limit sets in only at an orbit of about {onset:.0e}, and is far off before that"
    if limits:
        return Check(name, "inconclusive", f"the gap is still {gap:.0e}; {obstacle}", gap)
    return Check(name, "inconclusive", obstacle)

"""The result of the exact solver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from orbitq.language.display import Plotted
from orbitq.language.kinds import Nested, Scalar


@dataclass(frozen=True)
class OrbitLaw(Plotted):
    """The law of the number in the orbit. `pmf[i]` is P(i), as far as the mass is not negligible."""

    mean: Scalar
    variance: Scalar
    pmf: Nested = field(repr=False)
    _further: Callable[[], Mapping[str, Scalar]] = field(default=dict, repr=False, compare=False)

    def __getattr__(self, name: str) -> Scalar:
        """The orbit's other quantities, such as `skewness`."""
        if not name.startswith("_") and name in (further := self._further()):
            return further[name]
        raise AttributeError(f"the orbit's law has no attribute {name!r}")


@dataclass(frozen=True)
class Solution(Plotted):
    """A stationary law, in floats, or in mpmath numbers if `digits` is set.

    `phases` maps the values of `variables` to their probability, and `joint[i, k]` is the
    probability of level i with the k-th of them. A measure that is undefined is NaN.

    Each probability and the mean are within `error_estimate` of the truth; the variance and each
    measure v are within `error_estimate * max(1, |v|)`.
    """

    orbit: OrbitLaw
    measures: dict[str, Scalar]
    error_estimate: Scalar
    variables: tuple[str, ...]
    phases: dict[tuple[int, ...], Scalar] = field(repr=False)
    joint: Nested = field(repr=False)
    parameters: dict[str, Scalar]
    digits: int | None
    warnings: tuple[str, ...]
    moments: dict[str, Scalar] | None = field(default=None, repr=False)
    _central_moment: Callable[[int], Scalar] | None = field(default=None, repr=False, compare=False)
    """For a law whose tail may be too long to list."""


def central_moment(solution: Solution, order: int) -> Scalar:
    """Of the orbit. It is infinite, or NaN, if the service time's moments make it so, or leave it open."""
    if solution._central_moment:
        return solution._central_moment(order)
    pmf = solution.orbit.pmf
    return pmf.dot((np.arange(len(pmf)) - solution.orbit.mean) ** order)

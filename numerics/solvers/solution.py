"""The result of the exact solver."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from orbitq.language.display import Plotted


@dataclass(frozen=True)
class OrbitLaw(Plotted):
    """The law of the number in the orbit. `pmf[i]` is P(i), as far as the mass is not negligible."""

    mean: Any
    variance: Any
    pmf: NDArray[Any] = field(repr=False)


@dataclass(frozen=True)
class Solution(Plotted):
    """A stationary law, in floats, or in mpmath numbers if `digits` is set.

    `phases` maps the values of `variables` to their probability, and `joint[i, k]` is the
    probability of level i with the k-th of them. A measure that is undefined is NaN.

    Each probability and the mean are within `error_estimate` of the truth; the variance and each
    measure v are within `error_estimate * max(1, |v|)`.
    """

    orbit: OrbitLaw
    measures: dict[str, Any]
    error_estimate: Any
    variables: tuple[str, ...]
    phases: dict[tuple[int, ...], Any] = field(repr=False)
    joint: NDArray[Any] = field(repr=False)
    parameters: dict[str, Any]
    digits: int | None
    warnings: tuple[str, ...]
    moments: dict[str, Any] | None = field(default=None, repr=False)

"""The result of the exact solver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import ceil, isnan, prod
from typing import NamedTuple

import numpy as np

from orbitq.language.display import Plotted
from orbitq.language.kinds import Nested, Scalar
from orbitq.language.model import Model


class PowerTail(NamedTuple):
    """`P(i > k) ~ constant * k^-exponent` as k grows. The orbit's moments from the order `exponent` on are infinite."""

    exponent: float
    constant: float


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


class StateLaw(NamedTuple):
    """The joint law of all the `variables`: row k of `values` is a state, and has `probabilities[k]`."""

    variables: tuple[str, ...]
    values: Nested
    probabilities: Nested


@dataclass(frozen=True)
class Solution(Plotted):
    """A stationary law, in floats, or in mpmath numbers if `digits` is set.

    `phases` maps the values of `variables` to their probability, and `joint[i, k]` is the
    probability of level i with the k-th of them. A measure that is undefined is NaN.

    `counters` has the law of each open-ended variable. Where there are several, `variables` are the bounded
    ones, and `states` is the joint law of all.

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
    power_tail: PowerTail | None = field(default=None, repr=False)
    _central_moment: Callable[[int], Scalar] | None = field(default=None, repr=False, compare=False)
    """For a law whose tail may be too long to list."""
    counters: dict[str, OrbitLaw] = field(default_factory=dict, repr=False)
    states: StateLaw | None = field(default=None, repr=False)


def central_moment(solution: Solution, order: int) -> Scalar:
    """Of the orbit. It is infinite, or NaN, if the service time's moments make it so, or leave it open."""
    if solution._central_moment:
        return solution._central_moment(order)
    pmf = solution.orbit.pmf
    deviations = np.arange(len(pmf)) - solution.orbit.mean
    return pmf.dot(prod([deviations] * order))  # a power costs as much as 25 products


def tail_warnings(model: Model, solution: Solution) -> list[str]:
    """Which moments of the orbit are infinite, or could not be found."""
    if (tail := solution.power_tail) is not None:
        first = max(ceil(tail.exponent - 1e-9), 1)
        named = {1: "Its mean, its variance and all higher moments", 2: "Its variance and all higher moments"}
        law = f"P({model.orbit} > k) ~ {tail.constant:.6g} k^-{tail.exponent:.6g}"
        infinite = named.get(first, f"Its moments from the order {first} on")
        return [f"{model.source}: the orbit has a power tail, {law}. {infinite} are infinite."]
    if isnan(solution.orbit.variance):
        unknown = "mean and variance do" if isnan(solution.orbit.mean) else "variance does"
        return [f"{model.source}: the orbit's tail is long, and its {unknown} not settle as the cutoff rises."]
    return []

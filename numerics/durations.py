"""A law of a duration at given values: its moments, its samples, and the Poisson events within it."""

from collections.abc import Mapping
from itertools import islice, pairwise

import mpmath
import numpy as np

from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Node
from orbitq.language.kinds import Nested
from orbitq.language.laws.bounded import Deterministic, Uniform
from orbitq.language.laws.law import Algebra, Law
from orbitq.numerics.solvers.arithmetic import Numbers
from orbitq.numerics.solvers.kernel import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


def _resolvent(row: Nested, matrix: Nested, k: int, column: Nested) -> Real:
    return mpmath.fdot(mpmath.matrix(row).T * mpmath.matrix(matrix) ** -k, column)


_MPMATH = Algebra(mpmath.exp, lambda number: number, _resolvent)


PEAK = np.array([*range(-14, 15), *range(16, 80, 4)])
"""Where to cut an integral over a narrow law, in deviations of log S. A Pareto law falls slowly on the right."""


def mean_in_doubles(mean: Real, place: str) -> float:
    """One that is finite must not overflow, for it would pass for infinite."""
    if not 1e-150 < mean < 1e150 and mean != mpmath.inf:
        cause = f"the mean of this time is {mpmath.nstr(mean, 3)}, outside the solver's range of 1e-150 to 1e150"
        raise LimitError(place, cause, "Use a less extreme law, or another unit of time.")
    return float(mean)


def _resolved(law: Law) -> Law:
    """A uniform law whose ends round to one number is a constant time."""
    is_point = isinstance(law, Uniform) and law["low"] == law["high"]
    return Deterministic({"time": law["high"]}, law.place) if is_point else law


class Duration:
    """`exact` is the law in mpmath, at the precision of the moment, and `double` is the law in floats."""

    def __init__(self, law: Law, values: Mapping[str, Node]) -> None:
        self.exact = _resolved(law.at(values).over(precise))
        self.double = _resolved(self.exact.over(np.float64))
        self.moments_below: Real = self.exact.moments_below or mpmath.inf
        self.double.check_ends()

    def moment(self, k: int) -> Real:
        """`E S^k` by quadrature of the density, or by matrix powers: never by the law's formula."""
        return self.exact.integrated_moment(k) if k < self.moments_below else mpmath.inf

    @property
    def mean(self) -> Real:
        return self.exact.moment(1, _MPMATH) if self.moments_below > 1 else mpmath.inf

    def transform(self, s: Real, order: int = 0) -> Real:
        """`E exp(-s S)` or its derivative of this order, at a real or complex s whose real part is not negative."""
        if s:
            return (-1) ** order * self.exact.damped_moment(order, mpmath.mpmathify(s))
        if order >= self.moments_below:
            return (-1) ** order * mpmath.inf
        return (-1) ** order * self.exact.moment(order, _MPMATH) if order else mpmath.mpf(1)

    def density_at_zero(self, k: int) -> Real:
        """The k-th derivative of the density at time 0; `inf` if it is unbounded there."""
        value = self.exact.density_at_zero(k, _MPMATH)
        return mpmath.inf if value is None else mpmath.mpf(value)

    def quadrature(self, rate: float, events: int, fastest: float = 0) -> tuple[Floats, Floats]:
        """Nodes and weights for integrals against `1 - B(t)` of Poisson probabilities of mean `rate * t`.

        Panels are graded toward 0, resolve the law itself, and are even in `sqrt(rate * t)` up to `events`.
        They serve every rate from `rate` to `fastest`.
        """
        mean = mean_in_doubles(self.mean, self.exact.place)
        end = (np.sqrt(events) + 12) ** 2 / rate
        edges = [0.0, *self.double.kinks(), *(mean * np.geomspace(1e-16, 1, 30))]
        edges += list(mean * 1.25 ** np.arange(np.log(end / mean + 1) * 4.5 + 1))
        edges += list(np.arange(0, np.sqrt(rate * end) + 1, 1.0) ** 2 / rate)
        if fastest > rate:
            edges += list(np.geomspace(0.1 / fastest, end, int(np.log(10 * fastest * end) * np.sqrt(events) / 4) + 2))
        if (spread := self.double.spread()) is not None:
            edges += list(mean * np.exp(min(spread, 1) * (PEAK if self.exact.long_tail else np.arange(-12, 13))))
        panels = np.array(list(pairwise(np.unique(edges))))
        panels = panels[self.double.survival(panels[:, 0] + 1e-300) > (1e-15 if fastest else 1e-300)]
        half = (panels[:, 1:] - panels[:, :1]) / 2
        nodes = (panels[:, :1] + half * (1 + _NODES)).ravel()
        return nodes, (half * _WEIGHTS).ravel() * self.double.survival(nodes)

    def event_tails(self, rate: Real, count: int, *, exact: bool) -> Numbers:
        """`P(A > k)` for k below `count`, where A counts Poisson events in the duration. Zeros at the end are cut."""
        if exact and self.exact.long_tail:
            cause = f"the {self.exact.name} law has too long a tail for a solution in mpmath"
            remedy = "Leave out --digits; `orbitq derive` gives exact moments."
            raise NotApplicableError(self.exact.place, cause, remedy)
        if exact or self.exact.quick_tails:
            tails = []
            for tail in islice(self.exact.event_tails(rate), count):
                tails.append(tail)
                if tail < tails[0] * mpmath.eps**3:
                    break
            return np.array(tails, object if exact else float)
        from scipy.stats import poisson

        nodes, weights = self.quadrature(float(rate), count)
        means, found = float(rate) * nodes, np.zeros(count)
        for start in range(0, count, 256):
            events = np.arange(start, min(start + 256, count))
            near = slice(*np.searchsorted(means, [max(np.sqrt(start) - 20, 0) ** 2, (np.sqrt(events[-1]) + 12) ** 2]))
            found[events] = poisson.pmf(events[:, None], means[near]) @ weights[near] * float(rate)
            if found[events[-1]] < 1e-100:
                break
        return np.trim_zeros(found, "b")

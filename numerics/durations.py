"""Named laws of a duration at given values: sampling, survival, and the Poisson events within one."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
from numpy.typing import NDArray

from orbitq.language.errors import ModelError, NotApplicableError
from orbitq.language.expressions.evaluate import precise
from orbitq.language.expressions.tree import Node
from orbitq.language.laws import FIELDS, PHASE_TYPES, Law, mapped

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


class Duration:
    """`exact` holds the law's fields in mpmath, at the precision of the moment, and `fields` as floats.

    Exponential and Erlang laws are held as gamma laws, and a hyperexponential one as a phase-type law.
    """

    def __init__(self, law: Law, values: Mapping[str, Node]) -> None:
        law, self.place = law.at(values), law.place
        if law.name in ("exponential", "erlang"):
            law = Law("gamma", {"shape": law.fields.get("stages", 1), "rate": law["rate"]}, law.place)
        elif law.name in PHASE_TYPES:
            law = Law("phase_type", dict(zip(FIELDS["phase_type"], law.phase_type(), strict=True)), law.place)
        self.name = law.name
        self.exact = [mapped(precise, law[field], depth) for field, depth in FIELDS[law.name].items()]
        self.fields: list[Any] = [np.array(field, float)[()] for field in self.exact]
        if (
            self.name == "phase_type"
            and np.linalg.eigvals(self.fields[1]).real.max() > -1e-14 * abs(self.fields[1]).max()
        ):
            raise ModelError(law.place, "some phases never lead to the end", "Give one of them a negative row sum.")

    def moment(self, k: int) -> Any:
        """`E S^k` in mpmath, by quadrature of the density; by the matrix inverse for a phase-type law."""
        if self.name == "deterministic":
            return self.exact[0] ** k
        a, b = self.exact
        if self.name == "phase_type":
            return mpmath.factorial(k) * mpmath.fsum(mpmath.matrix(a).T * (-mpmath.matrix(b)) ** -k)
        if self.name == "uniform":
            return mpmath.quad(lambda t: t**k, [a, b]) / (b - a)
        if self.name == "pareto":
            return mpmath.inf if k >= a else a * b**k * mpmath.quad(lambda s: mpmath.exp(-s), [0, mpmath.inf]) / (a - k)
        if self.name == "lognormal":
            return mpmath.quad(lambda s: mpmath.exp(k * s) * mpmath.npdf(s, a, b), _around(a + k * b * b, b))
        density = lambda t: mpmath.exp((a + k - 1) * mpmath.log(t) - t - mpmath.loggamma(a))  # noqa: E731
        points = [0, *(t for t in _around(a + k, mpmath.sqrt(a + k)) if t > 0)]
        return mpmath.quad(density, points) / b**k

    @property
    def mean(self) -> Any:
        """In mpmath."""
        if self.name in ("deterministic", "phase_type"):
            return self.moment(1)
        a, b = self.exact
        means = {"gamma": a / b, "uniform": (a + b) / 2, "lognormal": mpmath.exp(a + b * b / 2)}
        return means.get(self.name) or (a * b / (a - 1) if a > 1 else mpmath.inf)

    def transform(self, s: Any) -> Any:
        """`E exp(-s S)` in mpmath, for s > 0."""
        if self.name == "deterministic":
            return mpmath.exp(-s * self.exact[0])
        a, b = self.exact
        transforms: dict[str, Callable[[], Any]] = {
            "gamma": lambda: (b / (b + s)) ** a,
            "uniform": lambda: (mpmath.exp(-s * a) - mpmath.exp(-s * b)) / (s * (b - a)),
            "pareto": lambda: a * mpmath.expint(a + 1, s * b),
            "lognormal": lambda: mpmath.quad(
                lambda t: mpmath.exp(-s * mpmath.exp(t)) * mpmath.npdf(t, a, b), _around(a, b)[1:-1]
            ),
            "phase_type": lambda: (
                1 - s * mpmath.fsum(mpmath.matrix(a).T * (s * mpmath.eye(len(a)) - mpmath.matrix(b)) ** -1)
            ),
        }
        return transforms[self.name]()

    def sample(self, random: np.random.Generator, size: int) -> NDArray[np.float64]:
        if self.name == "deterministic":
            return np.full(size, self.fields[0])
        a, b = self.fields
        draws: dict[str, Callable[[], Any]] = {
            "gamma": lambda: random.gamma(a, 1 / b, size),
            "uniform": lambda: random.uniform(a, b, size),
            "lognormal": lambda: random.lognormal(a, b, size),
            "pareto": lambda: b * (1 + random.pareto(a, size)),
            "phase_type": lambda: _sample_phases(a, b, random, size),
        }
        return np.asarray(draws[self.name]())

    def survival(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        from scipy.linalg import expm
        from scipy.special import gammaincc, ndtr

        if self.name == "deterministic":
            return np.asarray(times < self.fields[0], float)
        a, b = self.fields
        tails: dict[str, Callable[[], Any]] = {
            "gamma": lambda: gammaincc(a, b * times),
            "uniform": lambda: ((b - times) / (b - a)).clip(0, 1),
            "lognormal": lambda: ndtr((a - np.log(times)) / b),
            "pareto": lambda: np.minimum(b / times, 1) ** a,
            "phase_type": lambda: (a @ expm(times[:, None, None] * b)).sum(axis=1),
        }
        return np.asarray(tails[self.name]())

    def quadrature(
        self, rate: float, events: int, fastest: float = 0
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Nodes and weights for integrals against `1 - B(t)` of Poisson probabilities of mean `rate * t`.

        Panels are graded toward 0, resolve the law itself, and are even in `sqrt(rate * t)` up to `events`.
        They serve every rate from `rate` to `fastest`.
        """
        mean = float(self.mean)
        end = (np.sqrt(events) + 12) ** 2 / rate
        edges = [
            0.0,
            *(mean * np.geomspace(1e-16, 1, 30)),
            *(mean * 1.25 ** np.arange(np.log(end / mean + 1) * 4.5 + 1)),
        ]
        edges += list(np.arange(0, np.sqrt(rate * end) + 1, 1.0) ** 2 / rate)
        if fastest > rate:
            edges += list(np.geomspace(0.1 / fastest, end, int(np.log(10 * fastest * end) * np.sqrt(events) / 4) + 2))
        if self.name in ("deterministic", "uniform", "pareto"):
            edges += self.fields[-1:] if self.name == "pareto" else self.fields
        elif self.name != "phase_type":
            a, b = self.fields
            spread = b if self.name == "lognormal" else a**-0.5
            edges += list(mean * np.exp(min(spread, 1) * np.arange(-12, 13)))
        panels = np.array(list(pairwise(np.unique(edges))))
        panels = panels[self.survival(panels[:, 0] + 1e-300) > (1e-15 if fastest else 1e-300)]
        half = (panels[:, 1:] - panels[:, :1]) / 2
        nodes = (panels[:, :1] + half * (1 + _NODES)).ravel()
        return nodes, (half * _WEIGHTS).ravel() * self.survival(nodes)

    def event_tails(self, rate: Any, count: int, *, exact: bool) -> NDArray[Any]:
        """`P(A > k)` for k below `count`, where A counts Poisson events in the duration. Zeros at the end are cut."""
        if exact or self.name == "phase_type":
            tails = []
            for tail in self._exact_tails(rate):
                tails.append(tail)
                if len(tails) == count or tail < tails[0] * mpmath.eps**3:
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

    def _exact_tails(self, rate: Any) -> Any:
        if self.name in ("lognormal", "pareto"):
            cause = f"the {self.name} law has too long a tail for a solution in mpmath"
            raise NotApplicableError(self.place, cause, "Leave out --digits; `orbitq derive` gives exact moments.")

        def above(k: int, time: Any) -> Any:
            return mpmath.gammainc(k + 1, 0, rate * time, regularized=True)

        if self.name == "phase_type":
            row, step = (
                mpmath.matrix(self.exact[0]).T,
                (mpmath.eye(len(self.exact[0])) - mpmath.matrix(self.exact[1]) / rate) ** -1,
            )
        for k in range(10**9):
            a, b = self.exact[0], self.exact[-1]
            if self.name == "phase_type":
                row = row * step
                yield mpmath.fsum(row)
            elif self.name == "deterministic":
                yield above(k, a)
            elif self.name == "gamma":
                yield mpmath.betainc(k + 1, a, 0, rate / (rate + b), regularized=True)
            else:
                low, high = (t * above(k, t) - (k + 1) / rate * above(k + 1, t) for t in (a, b))
                yield (high - low) / (b - a)


def _around(centre: Any, width: Any) -> list[Any]:
    return [-mpmath.inf, *(centre + step * width for step in (-10, -3, 0, 3, 10)), mpmath.inf]


def _sample_phases(start: Any, generator: Any, random: np.random.Generator, size: int) -> NDArray[np.float64]:
    leaving = -generator.diagonal()
    onward = np.cumsum((generator + np.diag(leaving)) / leaving[:, None], axis=1)
    times, alive = np.zeros(size), np.arange(size)
    phases = random.choice(len(start), size, p=start / start.sum())
    while len(alive):
        times[alive] += random.exponential(1 / leaving[phases])
        phases = (random.random((len(alive), 1)) >= onward[phases]).sum(axis=1)
        alive, phases = alive[phases < len(start)], phases[phases < len(start)]
    return times

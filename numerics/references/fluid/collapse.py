"""The heavy-load limit of several counters, from their averaged drift far out.

The counters that grow lie near a ray `W * shares`, on which the drift a vanishes at the critical value. The left null
vector w of its Jacobian gives their sum W as `w . v`. That has the drift `d / W - c (1 - rho)` and the diffusion B, so
`(1 - rho) W` tends to the gamma law of shape `1 + 2 d / B` and rate `2 c / B`. The term d has three parts: the drift at
a finite W, the change of the corrector, and the drift's curvature over the spread around the ray.
"""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.linalg import null_space, solve_continuous_lyapunov

from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.evaluate import Real, precise, rational
from orbitq.language.expressions.tree import names, subtract
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.language.scaling import Scaling
from orbitq.numerics.references.fluid.averaging import MOST_STATES, Average, FastProcess
from orbitq.numerics.references.fluid.field import Field
from orbitq.numerics.references.heavy_load import Gamma
from orbitq.numerics.references.value import Approach
from orbitq.numerics.solvers.kernel import Floats

_MOST_STEPS = 25
_ROUGHEST = 1e-3
_FACTORS = (1, 2, 4, 8)


class _Limit(NamedTuple):
    critical: float
    shape: float
    total_rate: float
    shares: dict[str, float]
    raises_load: bool
    error: float


class _Ray:
    """The search in one region, for a point x whose sum is 1 and a value t of the parameter."""

    def __init__(self, process: FastProcess, approach: Approach) -> None:
        self.process, self.approach, self.tangents = process, approach, process.region.tangents
        self.sideways = self.tangents @ null_space(self.tangents.sum(axis=0, keepdims=True))

    def at(self, x: Floats, t: float, size: float, most: int) -> Average:
        values = {name: float(rational(value) or 0) for name, value in self.approach.follow(Fraction(t)).items()}
        return self.process.rough(x, most, size, values)

    def pull(self, found: Average, t: float) -> Floats:
        """The drift's derivative in log t."""
        step = Fraction(1, 10**30)
        here, beside = (self.approach.follow(Fraction(t) * factor) for factor in (1, 1 + step))
        changes = {name: float((rational(subtract(beside[name], here[name])) or 0) / step) for name in here}
        return found.response(0 * found.x, changes)[0]

    def balanced(self, x: Floats, t: float, size: float, most: int) -> tuple[Floats, float]:
        """Newton's method for no drift. Far from the root, a step that ends where a rate is negative is halved."""
        found = self.at(x, t, size, most)
        for _ in range(_MOST_STEPS):
            slopes = [*(found.response(side)[0] for side in self.sideways.T), self.pull(found, t)]
            step = -np.linalg.solve(self.tangents.T @ np.column_stack(slopes), self.tangents.T @ found.drift)
            if not abs(step).max() < 1e6:
                break
            move = self.sideways @ step[:-1]
            if abs(step).max() < 1e-9:
                return x + move, t * np.exp(step[-1])
            share = min(1, 0.7 / (abs(step[-1]) or 1), 0.8 * self.process.region.reach(x, move))
            if share < 1e-7:
                break
            for part in share / 2 ** np.arange(4):
                with suppress(NotApplicableError):
                    if (trial := self.at(x + part * move, t * np.exp(part * step[-1]), size, most)).is_sound:
                        x, t, found = trial.x, t * np.exp(part * step[-1]), trial
                        break
            else:
                break
        raise self.process.declined("no value is critical")

    def _terms(self, x: Floats, t: float, size: float) -> Floats:
        """At one size: t, c, B, the part of d that is not in the drift, and the shares."""
        found, tangents = self.at(x, t, size, MOST_STATES).checked(), self.tangents
        slopes = tangents @ found.jacobian @ tangents.T @ self.sideways
        weights = tangents @ np.linalg.solve(np.column_stack([slopes, x]).T @ tangents, np.eye(len(tangents.T))[-1])
        extra = size * weights @ found.lag()
        if self.sideways.size:
            across = self.sideways.T @ (np.eye(len(x)) - np.outer(x, np.ones(len(x))))
            if np.linalg.eigvals(across @ slopes).real.max() > -1e-5 * found.traffic.max():
                raise self.process.declined("the counters do not collapse onto a line")
            spread = solve_continuous_lyapunov(across @ slopes, -across @ found.diffusion @ across.T)
            step = 5e-5 * x.min()
            for side, column in zip(self.sideways.T, (self.sideways @ spread).T, strict=True):
                ahead, behind = (self.at(x + by * side, t, size, MOST_STATES) for by in (step, -step))
                extra += weights @ (ahead.response(column)[0] - behind.response(column)[0]) / (4 * step)
        return np.array([t, weights @ self.pull(found, t), weights @ found.diffusion @ weights, extra, *x])

    def limit(self, x: Floats, t: float, size: float) -> _Limit:
        """Extrapolated in 1/size. The drift's own term of that order shows in how t moves with the size."""
        rows = []
        for factor in _FACTORS:
            self.at(x, t, size * factor, MOST_STATES).checked()
            x, t = self.balanced(x, t, size * factor, MOST_STATES)
            rows.append(self._terms(x, t, size * factor))
        estimates = []
        for first in (0, 1):
            powers = np.vander(1 / np.array(_FACTORS[first:]), increasing=True)
            (critical, pull, diffusion, extra, *shares), (slope, *_), *_ = np.linalg.solve(powers, rows[first:])
            shape = 1 + 2 * (extra - pull * size * slope / critical) / diffusion
            estimates.append(np.array([critical, shape, 2 * abs(pull) / diffusion, *shares]))
        rounding = 1e-13 * size * self.at(x, t, size, MOST_STATES).traffic.sum() / diffusion
        with np.errstate(all="ignore"):
            error = float(2 * abs(estimates[1] / estimates[0] - 1).max() + abs(rounding) + 1e-8)
        if not (error < _ROUGHEST and min(shares) > 1e-7):
            raise self.process.declined("there is no gamma limit at these values")
        critical, shape, rate, *shares = estimates[0].tolist()
        return _Limit(critical, shape, rate, dict(zip(self.process.huge.scaled, shares, strict=True)), pull > 0, error)


class CollapseReference:
    """`(1 - rho)` times the counters' sum has the `shape` and the `total_rate`. `error` is relative, for all."""

    def __init__(self, model: Model, parameters: Parameters, approach: Approach) -> None:
        self.model, self.parameters, self.approach = model, parameters, approach
        self.given = parameters.number(approach.name)
        used = names(*(transition.rate for transition in model.transitions.values())) & parameters.values.keys()
        sizes = [abs(float(parameters.number(name))) for name in used if parameters.number(name)] or [1.0]
        self._size = 5e2 * min(max(sizes) / min(sizes), 1e4)
        """A level at which retrials outrun every other move."""

    def _limits(self, growing: tuple[str, ...]) -> Iterator[_Limit]:
        field = Field(self.model, self.parameters, Scaling(self.approach.name, growing, {}, 0))
        for process in (process for process in field.processes if process.region.tangents.size):
            ray, centre = _Ray(process, self.approach), process.region.centre
            assert centre is not None
            for start in (1, 0.25, 4):
                try:
                    x, t = ray.balanced(
                        centre / centre.sum(), start * float(self.given), self._size, process.few_states
                    )
                except (NotApplicableError, np.linalg.LinAlgError):
                    continue
                with suppress(NotApplicableError, np.linalg.LinAlgError):
                    yield ray.limit(x, t, self._size)
                break

    @cached_property
    def _limit(self) -> _Limit:
        """The most counters that can grow together, at the nearest critical value."""
        counters = self.model.open_ended
        for count in range(len(counters) if self.given > 0 else 0, 0, -1):
            found = [limit for growing in combinations(counters, count) for limit in self._limits(growing)]
            if found:
                return min(found, key=lambda limit: abs(np.log(limit.critical / self.given)))
        cause = f"no value of {self.approach.name} was found at which the counters have a gamma limit"
        raise NotApplicableError(self.model.source, cause, "")

    @property
    def critical(self) -> Real:
        return mpmath.mpf(self._limit.critical)

    @property
    def raises_load(self) -> bool:
        return bool(self._limit.raises_load)

    def at_load(self, load: Real) -> Real:
        """The parameter's value at which rho is `load`."""
        return self.critical * (load if self.raises_load else 1 / load)

    @property
    def load(self) -> Real:
        ratio = precise(self.given) / self.critical
        return ratio if self.raises_load else 1 / ratio

    @property
    def shape(self) -> Real:
        return mpmath.mpf(self._limit.shape)

    @property
    def total_rate(self) -> Real:
        return mpmath.mpf(self._limit.total_rate)

    @property
    def shares(self) -> dict[str, Real]:
        return {name: mpmath.mpf(self._limit.shares.get(name, 0)) for name in self.model.open_ended}

    @property
    def error(self) -> Real:
        return mpmath.mpf(self._limit.error)

    def rate_of(self, counter: str) -> Real:
        if not self.shares[counter]:
            raise NotApplicableError(self.model.source, f"{counter} stays of order one in heavy load", "")
        return self.total_rate / self.shares[counter]

    @property
    def rate(self) -> Real:
        """That of the orbit."""
        return self.rate_of(self.model.orbit)

    def gamma(self) -> Gamma:
        return Gamma(self.critical, self.shape, self.rate)

"""Factorial moments of M/G/1, from the supplementary-variable equation expanded at y = z = 1.

A function of (y, z) is a dict of its Taylor coefficients up to a total degree. The equation's
operator raises the weight `2 * degree in y + degree in z`, so `F` is a polynomial in the elapsed
time, and integrating it against the service law leaves only moments. The arithmetic may be that
of rational functions or of balls.
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import factorial
from typing import Any

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.supplementary.equation import GROWTH, SPEED, Y, Z, leaves, starts

Taylor = dict[tuple[int, int], Any]
Path = list[Taylor]
"""The derivatives of F in the elapsed time, at time 0."""


@cache
def _at_one(expression: Any) -> list[tuple[tuple[int, int], Any]]:
    shifted = expression.xreplace({Y: Y + 1, Z: Z + 1})
    return [(powers, factor) for powers, factor in sympy.Poly(shifted, Y, Z).terms() if factor != 0]


class TaylorSolution:
    """`moment(k)` is `E S^k`, and `convert` takes an expression in the two rates to the same arithmetic."""

    def __init__(self, convert: Callable[[Any], Any], moment: Callable[[int], Any]) -> None:
        self.convert, self.moment = cache(convert), cache(moment)
        self.one, self.zero = convert(sympy.S.One), convert(sympy.S.Zero)
        self.idle = cache(self._idle)
        self.path = cache(self._path)

    def apply(self, plain: Any, sloped: Any, f: Taylor, degree: int) -> Taylor:
        """`plain * f + sloped * df/dz`."""
        slope = {(m, n - 1): value * n for (m, n), value in f.items() if n}
        return gather(
            ((m + a, n + b), value * self.convert(factor))
            for coefficient, operand in ((plain, f), (sloped, slope))
            for (a, b), factor in _at_one(coefficient)
            for (m, n), value in operand.items()
            if m + a + n + b <= degree
        )

    def flow(self, kind: Callable[[Any, Any], Any], idle: Taylor, degree: int) -> Taylor:
        """`starts` or `leaves` of a function of z."""
        return self.apply(kind(1, 0), kind(0, 1), idle, degree)

    def evolve(self, started: Taylor, degree: int, source: Sequence[Taylor] = (), *, count: bool = True) -> Path:
        """Solve `dF/dt = growth F + speed dF/dz + source` from `F = y * started`; at y = 1 unless `count`."""
        at_y = {} if count else {Y: sympy.S.One}
        path = [self.apply(Y.xreplace(at_y), sympy.S.Zero, started, degree)]
        while path[-1] or len(path) <= len(source):
            step = self.apply(GROWTH.xreplace(at_y), SPEED.xreplace(at_y), path[-1], degree)
            extra = source[len(path) - 1] if len(path) <= len(source) else {}
            path.append(gather(((k, v) for k, v in extra.items() if sum(k) <= degree and (count or not k[0])), step))
        return path

    def integral(self, path: Path, key: tuple[int, int], *, busy: bool) -> Any:
        """One coefficient of F, integrated against `1 - B(t)` if `busy`, else against `dB(t)`."""
        terms = (f[key] * self.moment(k + busy) / factorial(k + busy) for k, f in enumerate(path) if key in f)
        return sum(terms, self.zero)

    def solve_idle(self, first: Any, degree: int, source: Sequence[Taylor] = (), loss: Taylor | None = None) -> Taylor:
        """G0 up to `degree` from its value `first` at 1, where `leaves(G0) + loss` is the flow out of service."""

        def defect(idle: Taylor, n: int, forced: bool) -> Any:
            # The derivative of order n + 1 enters both sides alike, so it may be left out.
            path = self.evolve(self.flow(starts, idle, n), n, source if forced else (), count=False)
            out = self.flow(leaves, idle, n).get((0, n), self.zero)
            return self.integral(path, (0, n), busy=False) - out - ((loss or {}).get((0, n), 0) if forced else 0)

        idle = {(0, 0): first}
        for n in range(1, degree + 1):
            idle[0, n] = -defect(idle, n, True) / defect({(0, n): self.one}, n, False)
        return idle

    def normalised(self, degree: int, mass: Any, source: Sequence[Taylor] = (), loss: Taylor | None = None) -> Taylor:
        """The solution whose idle and busy parts have the total `mass`."""

        def whole(first: Any, *forcing: Any) -> Any:
            started = self.flow(starts, self.solve_idle(first, 1, *forcing), 0)
            return first + self.integral(self.evolve(started, 0, *forcing[:1]), (0, 0), busy=True)

        return self.solve_idle((mass - whole(self.zero, source, loss)) / whole(self.one), degree, source, loss)

    def _idle(self, degree: int) -> Taylor:
        return self.normalised(degree, self.one)

    def started(self, degree: int) -> Taylor:
        return self.flow(starts, self.idle(degree + 1), degree)

    def _path(self, degree: int) -> Path:
        return self.evolve(self.started(degree), degree)

    def factorial_moment(self, m: int, n: int) -> Any:
        """`E[M (M - 1) ... (M - m + 1) i (i - 1) ... (i - n + 1)]`, idle states included."""
        idle = self.zero if m else self.idle(n + 1)[0, n]
        return (idle + self.integral(self.path(m + n), (m, n), busy=True)) * (factorial(m) * factorial(n))

    def autocovariance_integral(self) -> Any:
        """`V`, the integral of `Cov(M(0), M(t))` over t > 0.

        The law started in proportion to `M - E M` and integrated over time solves the stationary
        equations with that as a source, and has total mass zero. V is its mean of M.
        """
        mean = self.factorial_moment(1, 0)
        source = []
        for f in self.path(3):
            counted = {(m - 1, n): value * m for (m, n), value in f.items() if m}
            centred = ((key, -value * mean) for key, value in f.items() if sum(key) <= 2)
            source.append(gather(centred, self.apply(Y, sympy.S.Zero, counted, 2)))
        loss = {key: value * mean for key, value in self.idle(3).items()}
        idle = self.normalised(2, self.zero, source, loss)
        return self.integral(self.evolve(self.flow(starts, idle, 1), 1, source), (1, 0), busy=True)

    def quantity(self, name: str) -> Any:
        f = self.factorial_moment
        formulas = {
            "orbit_mean": lambda: f(0, 1),
            "orbit_variance": lambda: f(0, 2) + f(0, 1) - f(0, 1) * f(0, 1),
            "attempts_mean": lambda: f(1, 0),
            "attempts_variance": lambda: f(2, 0) + f(1, 0) - f(1, 0) * f(1, 0),
            "covariance": lambda: f(1, 1) - f(1, 0) * f(0, 1),
            "autocovariance_integral": self.autocovariance_integral,
        }
        return formulas[name]()


QUANTITIES = (
    "orbit_mean",
    "orbit_variance",
    "attempts_mean",
    "attempts_variance",
    "covariance",
    "autocovariance_integral",
)

"""Factorial moments of M/G/1, from the supplementary-variable equation expanded at y = z = 1.

A function of (y, z) is a dict of its Taylor coefficients up to a total degree. The equation's
operator raises the weight `2 * degree in y + degree in z`, so `F` is a polynomial in the elapsed
time, and integrating it against the service law leaves only moments. The arithmetic may be that
of rational functions or of balls.
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import factorial

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.kinds import Formula, Number
from orbitq.derive.attempts.equation import GROWTH, SPEED, Y, Z, leaves, starts

Taylor = dict[tuple[int, int], Number]
Path = list[Taylor]
"""The derivatives of F in the elapsed time, at time 0."""

_FROM_MOMENTS: dict[str, Callable[[Callable[[int, int], Number]], Number]] = {
    "orbit_mean": lambda f: f(0, 1),
    "orbit_variance": lambda f: f(0, 2) + f(0, 1) - f(0, 1) ** 2,
    "attempts_mean": lambda f: f(1, 0),
    "attempts_variance": lambda f: f(2, 0) + f(1, 0) - f(1, 0) ** 2,
    "covariance": lambda f: f(1, 1) - f(1, 0) * f(0, 1),
}
QUANTITIES = (*_FROM_MOMENTS, "autocovariance_integral")


@cache
def _at_one(expression: Formula) -> list[tuple[tuple[int, int], Formula]]:
    shifted = expression.xreplace({Y: Y + 1, Z: Z + 1})
    return [(powers, factor) for powers, factor in sympy.Poly(shifted, Y, Z).terms() if factor != 0]


class TaylorSolution:
    """`moment(k)` is `E S^k`, and `convert` takes an expression in the two rates to the same arithmetic."""

    def __init__(self, convert: Callable[[Formula], Number], moment: Callable[[int], Number]) -> None:
        self.convert, self.moment = cache(convert), cache(moment)
        self.one, self.zero = convert(sympy.S.One), convert(sympy.S.Zero)
        self.idle: Callable[[int], Taylor] = cache(lambda degree: self.normalised(degree, self.one, (), {}))
        self.path: Callable[[int], Path] = cache(lambda degree: self.evolve(self.started(degree), degree))

    def apply(self, plain: Formula, sloped: Formula, f: Taylor, degree: int) -> Taylor:
        """`plain * f + sloped * df/dz`."""
        slope = {(m, n - 1): value * n for (m, n), value in f.items() if n}
        return gather(
            ((m + a, n + b), value * self.convert(factor))
            for coefficient, operand in ((plain, f), (sloped, slope))
            for (a, b), factor in _at_one(coefficient)
            for (m, n), value in operand.items()
            if m + a + n + b <= degree
        )

    def flow(self, kind: Callable[[Formula, Formula], Formula], idle: Taylor, degree: int) -> Taylor:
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

    def integral(self, path: Path, key: tuple[int, int], *, busy: bool) -> Number:
        """One coefficient of F, integrated against `1 - B(t)` if `busy`, else against `dB(t)`."""
        terms = (f[key] * self.moment(k) / factorial(k) for k, f in enumerate(path, 1 if busy else 0) if key in f)
        return sum(terms, self.zero)

    def solve_idle(self, first: Number, degree: int, source: Sequence[Taylor], loss: Taylor) -> Taylor:
        """G0 up to `degree` from its value `first` at 1, where `leaves(G0) + loss` is the flow out of service."""

        def defect(idle: Taylor, n: int, source: Sequence[Taylor] = ()) -> Number:
            # The derivative of order n + 1 enters both sides alike, so it may be left out.
            path = self.evolve(self.flow(starts, idle, n), n, source, count=False)
            return self.integral(path, (0, n), busy=False) - self.flow(leaves, idle, n).get((0, n), self.zero)

        idle = {(0, 0): first}
        for n in range(1, degree + 1):
            idle[0, n] = (loss.get((0, n), 0) - defect(idle, n, source)) / defect({(0, n): self.one}, n)
        return idle

    def normalised(self, degree: int, mass: Number, source: Sequence[Taylor], loss: Taylor) -> Taylor:
        """The solution whose idle and busy parts have the total `mass`."""

        def whole(first: Number, source: Sequence[Taylor], loss: Taylor) -> Number:
            started = self.flow(starts, self.solve_idle(first, 1, source, loss), 0)
            return first + self.integral(self.evolve(started, 0, source), (0, 0), busy=True)

        first = (mass - whole(self.zero, source, loss)) / whole(self.one, (), {})
        return self.solve_idle(first, degree, source, loss)

    def started(self, degree: int) -> Taylor:
        return self.flow(starts, self.idle(degree + 1), degree)

    def factorial_moment(self, m: int, n: int) -> Number:
        """`E[M (M - 1) ... (M - m + 1) i (i - 1) ... (i - n + 1)]`, idle states included."""
        idle = self.zero if m else self.idle(n + 1)[0, n]
        return (idle + self.integral(self.path(m + n), (m, n), busy=True)) * (factorial(m) * factorial(n))

    def autocovariance_integral(self) -> Number:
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

    def quantity(self, name: str) -> Number:
        if name == "autocovariance_integral":
            return self.autocovariance_integral()
        return _FROM_MOMENTS[name](self.factorial_moment)

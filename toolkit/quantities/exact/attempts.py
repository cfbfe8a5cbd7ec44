"""In M/G/1, the number M of attempts since the last departure: its moments, and its transforms with the orbit."""

from collections.abc import Callable, Iterator
from math import factorial
from typing import ClassVar

import mpmath

from orbitq.blocks import Block, Display
from orbitq.derive.algebra.kinds import Equation, Formula
from orbitq.derive.markov.chain import function_name
from orbitq.derive.stages import Stages
from orbitq.language.expressions.evaluate import Real
from orbitq.numerics.references.attempts import AttemptsReference
from orbitq.numerics.references.reference import DIGITS, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Arguments, Found, Quantity, Request, present
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial


class _Moment(Quantity):
    """`true` gives it from the reference. It feels the first `needs` moments of the service time."""

    section = Section.EXACT
    needs: ClassVar[int]
    true: ClassVar[Callable[[AttemptsReference], Real]]

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return stages.counts_attempts

    def derive(self, stages: Stages, request: Request) -> Found:
        if not stages.counts_attempts:
            raise stages.declined()
        moments = stages.moments(request.moments)
        return present(getattr(moments, self.function), moments.reasons, self.function)

    def reference(self, truth: Reference, at: Arguments) -> Value:
        attempts = truth.attempts(2)
        attempts.require(self.needs)
        return Value.to(DIGITS, type(self).true(attempts))


class AttemptsMean(_Moment):
    path, function, symbol, rank = "moments.attempts_mean", "attempts_mean", "E M", 35.1
    meaning = "The mean of M, the number of attempts since the last departure."
    needs, true = 3, lambda M: M.factorial_moment(1, 0)


class AttemptsVariance(_Moment):
    path, function, symbol, rank = "moments.attempts_variance", "attempts_variance", "Var M", 35.2
    meaning = "The variance of M."
    needs, true = 5, lambda M: M.factorial_moment(2, 0) + M.factorial_moment(1, 0) - M.factorial_moment(1, 0) ** 2


class Covariance(_Moment):
    path, function, symbol, rank = "moments.covariance", "covariance", "Cov(M, {i})", 35.3
    meaning = "The covariance of M and the number in the orbit."
    needs, true = 4, lambda M: M.factorial_moment(1, 1) - M.factorial_moment(1, 0) * M.factorial_moment(0, 1)


class AutocovarianceIntegral(_Moment):
    path, function, symbol, rank = "moments.autocovariance_integral", "autocovariance_integral", "V", 35.4
    meaning = "V, the integral of M's autocovariance over positive lags."
    needs, true = 6, AttemptsReference.autocovariance_integral


class _Transform(Quantity):
    """A transform holds the service time's law B, for which the reference's own stands in."""

    section = Section.EXACT

    def derive(self, stages: Stages, request: Request) -> Found:
        name = self.path.removeprefix("attempts.")
        found = getattr(stages.attempts(), name)
        return present(found, (stages.heavy_load if name == "heavy_load" else stages.slow_retrial).reasons, "variance")

    def _third_term(
        self, found: Formula, bench: Bench, at: dict[str, Real], true: AttemptsReference, a: Real, b: Real
    ) -> Trial:
        """Near 1, `E (1 + a)^M (1 + b)^i` is a series in the factorial moments. Compare what its third term adds."""
        f = true.factorial_moment

        def term(order: int) -> Real:
            pairs = ((m, order - m) for m in range(order + 1))
            return mpmath.fsum(a**m * b**n * f(m, n) / (factorial(m) * factorial(n)) for m, n in pairs)

        model = bench.stages.model
        functions = {
            function_name(model, "B"): true.distribution,
            model.clocks["service"].symbol if model.clocks else "beta": true.transform,
            function_name(model, "G"): lambda z: mpmath.fsum(f(0, n) * (z - 1) ** n / factorial(n) for n in range(5)),
        }
        claimed = bench.value(found, at, functions, unit=max(true.mixture)).value - term(0) - term(1) - term(2)
        return Value(claimed / term(3), abs(_ROUNDING / term(3))), Value(mpmath.mpf(1), abs(term(4) / term(3)))


_SMALL = mpmath.mpf(2) ** -30
_DIGITS, _ROUNDING = 55, 1e-38


class SupplementaryEquation(_Transform):
    path, rank, section = "attempts.equation", 12, Section.EQUATIONS
    meaning = "The supplementary-variable equation of M/G/1."

    def trials(self, found: Equation, bench: Bench) -> Iterator[Trial]:
        """From a single level, F is a power of z. One that grows as `exp(t)` leaves the true growth less 1."""
        at = {"y": mpmath.mpf(3) / 7, "z": mpmath.mpf(5) / 9, "t": mpmath.mpf(0)}
        for level in (0, 3):
            start = {
                function_name(bench.stages.model, "F"): lambda y, z, t, level=level: (
                    (z / at["z"]) ** level * mpmath.exp(t)
                )
            }
            growth = bench.generic.attempts(2).growth(at["y"], at["z"], level)
            yield bench.value(found.rhs - found.lhs, at, start), Value.to(DIGITS, growth - 1)

    def blocks(self, found: Equation, page: Page) -> Iterator[Block]:
        yield page.text(
            "Let $M$ count the attempts since the last departure, and $t$ the elapsed service time, of law $B$."
        )
        yield page.text("The busy states have the transform $(1 - B(t))*F({y}, {z}, t)$ in ${y}^M*{z}^{i}$, where")
        yield Display("", found)


class JointGeneratingFunction(_Transform):
    path, rank, symbol = "attempts.generating_function", 37.1, "E {y}^M*{z}^{i}"
    meaning = "E y^M z^i, in the orbit's own generating function G."

    def trials(self, found: Formula, bench: Bench) -> Iterator[Trial]:
        with mpmath.workdps(_DIGITS):
            true = bench.generic.attempts(4)
            a, b = (
                -share * _SMALL / (1 + true.factorial_moment(*index)) for share, index in ((2, (1, 0)), (3, (0, 1)))
            )
            trial = self._third_term(found, bench, {"y": 1 + a, "z": 1 + b}, true, a, b)
        yield trial


class JointHeavyLoad(_Transform):
    path, rank, symbol = "attempts.heavy_load", 37.2, "lim E exp(-(1 - {rho})*({r}*M + {s}*{i}))"
    meaning = "The limit of E exp(-(1 - rho) (r M + s i)) as the load rises to 1."

    def trials(self, found: Formula, bench: Bench) -> Iterator[Trial]:
        with mpmath.workdps(3 * _DIGITS):
            gap = mpmath.mpf(10) ** -_DIGITS
            true = bench.generic.attempts(4, load=1 - gap)
        with mpmath.workdps(_DIGITS):
            r, s = (
                share * _SMALL / (gap * true.factorial_moment(*index)) for share, index in ((2, (1, 0)), (3, (0, 1)))
            )
            trial = self._third_term(found, bench, {"r": r, "s": s}, true, -gap * r, -gap * s)
        yield trial


class AttemptsSlowRetrial(_Transform):
    path, rank, symbol = "attempts.slow_retrial", 37.3, "lim E {y}^M"
    meaning = "The limit of E y^M as the retrial rate falls to 0."

    def trials(self, found: Formula, bench: Bench) -> Iterator[Trial]:
        with mpmath.workdps(_DIGITS):
            true = bench.generic.attempts(4, shrink=mpmath.mpf(10) ** -_DIGITS)
            trial = self._third_term(found, bench, {"y": 1 - _SMALL}, true, -_SMALL, mpmath.mpf(0))
        yield trial

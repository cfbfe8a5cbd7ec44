"""The moments of M/G/1, as formulas and as numbers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import comb, factorial

import mpmath
import sympy
from flint import ctx

from orbitq.derive.algebra.convert import ball
from orbitq.derive.algebra.cumulants import cumulants_of, raw_moments
from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Ball, Formula, Number, Point, Symbols
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.attempts.equation import LAMBDA, SIGMA, orbit_solution
from orbitq.derive.attempts.service import GeneralQueue
from orbitq.derive.attempts.taylor import QUANTITIES, Taylor, TaylorSolution
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.results import Moments
from orbitq.language.errors import InfiniteMomentError, MomentError, OverBudgetError, Reason
from orbitq.language.expressions.evaluate import Real
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters

_LONGEST_MOMENT = 12


class RationalSolution:
    """The solution in rational functions. A long moment of a named law is one symbol until the end."""

    def __init__(self, queue: GeneralQueue, count: int, extra: Symbols = (), *, bind: bool = True) -> None:
        put_in: Callable[[Formula], Formula] = queue.roles.bind if bind else lambda expression: expression
        self.rates = {LAMBDA: put_in(queue.arrival), SIGMA: put_in(queue.retrial)}
        moments, names = [], {}
        with suppress(MomentError):
            for k in range(count + 1):
                moments.append(put_in(queue.moment(k)))
        if length(moments[min(2, len(moments) - 1)]) > _LONGEST_MOMENT and moments[1].free_symbols:
            names = {sympy.Dummy(f"beta{k}", positive=True): moment for k, moment in enumerate(moments) if k}
            moments[1:] = names
        self.field = Field([*self.rates.values(), *moments, *extra])
        point = queue.point | {name: moment.xreplace(queue.point) for name, moment in names.items()}
        self.tidy = Tidy(self.field, replace(queue.domain, point=point), names=names)
        self.moment: Callable[[int], Ratio] = lambda k: self.field(moments[k] if k < len(moments) else queue.moment(k))
        self.solution = TaylorSolution(lambda e: self.field(e.xreplace(self.rates)), self.moment)

    def cumulants(self, count: int) -> list[Ratio]:
        """Those of the orbit, from the first on."""
        return cumulants_of([self.solution.factorial_moment(0, n) for n in range(count + 1)])


class _InOrbitMoments(TaylorSolution):
    """The flow into service is a multiple of the orbit's generating function, so its moments may stand for it."""

    phi: list[Ratio]

    def started(self, degree: int) -> Taylor:
        rate = self.convert(orbit_solution()[2])
        return {(0, n): rate * self.phi[n] / factorial(n) for n in range(degree + 1)}


def orders(order: int) -> list[tuple[int, int]]:
    return [(m, total - m) for total in range(order + 1) for m in range(total + 1)]


def _moments(solution: TaylorSolution, order: int, attempt: Callable[..., Number], reasons: dict[str, str]) -> Moments:
    """`attempt(name, formula, *args)` gives each entry, or else notes why not in `reasons`."""
    named = {name: attempt(name, solution.quantity, name) for name in QUANTITIES}
    joint = {}
    for m, n in orders(order):
        joint[m, n] = attempt("joint_factorial" if m else "factorial", solution.factorial_moment, m, n)
    return Moments(**named, factorial=[joint[0, n] for n in range(order + 1)], joint_factorial=joint, reasons=reasons)


def moment_formulas(queue: GeneralQueue, order: int) -> Moments:
    phi = tuple(fresh_symbol(queue.model, f"phi{n}") for n in range(1, max(order, 2) + 1))
    work = RationalSolution(queue, max(2 * order + 1, 7), phi)
    brief = _InOrbitMoments(work.solution.convert, work.moment)
    brief.phi = [work.field.one, *map(work.field, phi)]
    reasons: dict[str, str] = {}

    def attempt(name: str, formula: Callable[..., Ratio], *args: object) -> Formula:
        work.field.renew()
        try:
            return work.tidy(formula(*args))
        except (MomentError, OverBudgetError) as error:
            reasons.setdefault(name, Reason.of(error))
            return None

    full = _moments(work.solution, order, attempt, reasons)
    short = {key: attempt("short", brief.factorial_moment, *key) for key in orders(max(order, 2)) if key[0]}
    return replace(full, phi=phi, short=short)


def moment_values(queue: GeneralQueue, order: int, digits: int, changes: Point | None = None) -> Moments:
    """The same in mpmath numbers. One that is infinite is `inf`, and one that is unknown is NaN."""
    reasons: dict[str, str] = {}
    point = queue.point | (changes or {})
    with ctx.workdps(2 * digits + 100 + 10 * order), mpmath.workdps(digits + 20):
        rates = {LAMBDA: ball(point[queue.arrival], {}), SIGMA: ball(point[queue.retrial], {})}
        solution = TaylorSolution(lambda e: ball(e, rates), lambda k: ball(queue.value(k), {}))

        def attempt(name: str, formula: Callable[..., Ball], *args: object) -> Real:
            try:
                return mpmath.mpf(tuple(map(int, formula(*args).mid().man_exp())))
            except MomentError as error:
                reasons.setdefault(name, Reason.of(error))
                return mpmath.inf if isinstance(error, InfiniteMomentError) else mpmath.nan

        return _moments(solution, order, attempt, reasons)


def central_moment(model: Model, parameters: Parameters, digits: int, order: int) -> Real:
    """Of the orbit, as a number."""
    falling = moment_values(GeneralQueue(model, parameters), order, digits + 30).factorial or []
    if not mpmath.isfinite(falling[-1]):
        return falling[-1]
    with mpmath.workdps(digits + 50):
        return mpmath.fsum(
            comb(order, k) * raw * (-falling[1]) ** (order - k) for k, raw in enumerate(raw_moments(falling))
        )

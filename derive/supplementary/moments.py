"""The moments of M/G/1, as formulas and as numbers."""

from collections.abc import Callable
from contextlib import suppress
from math import comb, factorial
from typing import Any

import mpmath
import sympy
from flint import ctx
from sympy.functions.combinatorial.numbers import stirling

from orbitq.derive.algebra.convert import ball
from orbitq.derive.algebra.field import Field
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.results import Moments
from orbitq.derive.supplementary.equation import LAMBDA, SIGMA, orbit_solution
from orbitq.derive.supplementary.service import GeneralQueue
from orbitq.derive.supplementary.taylor import QUANTITIES, Taylor, TaylorSolution
from orbitq.language.errors import InfiniteMomentError, MomentError, OverBudgetError, Reason

_LONGEST_MOMENT = 12


def orders(order: int) -> list[tuple[int, int]]:
    return [(m, total - m) for total in range(order + 1) for m in range(total + 1)]


def cumulants_of(falling: list[Any]) -> list[Any]:
    """The cumulants from the first on, given the factorial moments from order 0."""
    raw = [sum(falling[k] * int(stirling(n, k)) for k in range(n + 1)) for n in range(len(falling))]
    found: list[Any] = []
    for n in range(1, len(raw)):
        found.append(raw[n] - sum(found[k - 1] * raw[n - k] * comb(n - 1, k - 1) for k in range(1, n)))
    return found


class Formulas:
    """The solution in rational functions. A long moment of a named law is one symbol until the end."""

    def __init__(self, queue: GeneralQueue, count: int, extra: tuple[Any, ...] = (), *, bind: bool = True) -> None:
        self.queue = queue
        put_in: Callable[[Any], Any] = queue.roles.bind if bind else lambda expression: expression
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
        domain = type(queue.domain)(point, queue.domain.signed, queue.domain.constraints)
        self.tidy = Tidy(self.field, domain, names=names)
        self.moment: Callable[[int], Any] = lambda k: self.field(moments[k] if k < len(moments) else queue.moment(k))
        self.solution = TaylorSolution(lambda e: self.field(e.xreplace(self.rates)), self.moment)


class _InOrbitMoments(TaylorSolution):
    """The flow into service is a multiple of the orbit's generating function, so its moments may stand for it."""

    phi: list[Any]

    def started(self, degree: int) -> Taylor:
        rate = self.convert(orbit_solution()[2])
        return {(0, n): rate * self.phi[n] / factorial(n) for n in range(degree + 1)}


def moment_formulas(queue: GeneralQueue, order: int) -> Moments:
    phi = tuple(fresh_symbol(queue.model, f"phi{n}") for n in range(1, max(order, 2) + 1))
    work = Formulas(queue, max(2 * order + 1, 7), phi)
    full, brief = work.solution, _InOrbitMoments(work.solution.convert, work.moment)
    brief.phi = [work.field.integer(1), *map(work.field, phi)]
    reasons: dict[str, str] = {}

    def attempt(name: str, formula: Callable[..., Any], *args: Any) -> Any:
        work.field.renew()
        try:
            return work.tidy(formula(*args))
        except (MomentError, OverBudgetError) as error:
            reasons.setdefault(name, Reason.of(error))
            return None

    named = {name: attempt(name, full.quantity, name) for name in QUANTITIES}
    joint = {
        key: attempt("joint_factorial" if key[0] else "factorial", full.factorial_moment, *key) for key in orders(order)
    }
    short = {key: attempt("short", brief.factorial_moment, *key) for key in orders(max(order, 2)) if key[0]}
    return Moments(
        **named,
        factorial=[joint[0, n] for n in range(order + 1)],
        joint_factorial=joint,
        phi=phi,
        short=short,
        reasons=reasons,
    )


def moment_values(queue: GeneralQueue, order: int, digits: int, changes: dict[Any, Any] | None = None) -> Moments:
    """The same in mpmath numbers. One that is infinite is `inf`, and one that is unknown is NaN."""
    reasons: dict[str, str] = {}
    point = queue.point | (changes or {})
    with ctx.workdps(2 * digits + 100 + 10 * order), mpmath.workdps(digits + 20):
        rates = {LAMBDA: ball(point[queue.arrival], {}), SIGMA: ball(point[queue.retrial], {})}
        solution = TaylorSolution(lambda e: ball(e, rates), lambda k: ball(queue.value(k), {}))

        def attempt(name: str, formula: Callable[..., Any], *args: Any) -> Any:
            try:
                return mpmath.mpf(tuple(map(int, formula(*args).mid().man_exp())))
            except MomentError as error:
                reasons.setdefault(name, Reason.of(error))
                return mpmath.inf if isinstance(error, InfiniteMomentError) else mpmath.nan

        named = {name: attempt(name, solution.quantity, name) for name in QUANTITIES}
        joint = {
            k: attempt("joint_factorial" if k[0] else "factorial", solution.factorial_moment, *k) for k in orders(order)
        }
    return Moments(**named, factorial=[joint[0, n] for n in range(order + 1)], joint_factorial=joint, reasons=reasons)

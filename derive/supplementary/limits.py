"""The stability of M/G/1, and the limits of its orbit."""

from functools import reduce
from math import factorial
from operator import mul
from typing import Any

import sympy

from orbitq.derive.algebra.field import Ratio
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.results import Correction, FixedPoint, GammaValues, HeavyLoad, SigmaSeries, SlowRetrial
from orbitq.derive.supplementary.equation import LAMBDA, SIGMA
from orbitq.derive.supplementary.moments import Formulas, cumulants_of
from orbitq.derive.supplementary.service import GeneralQueue
from orbitq.language.errors import MomentError, OverBudgetError, Reason


def load(queue: GeneralQueue) -> Any:
    """rho at the given values."""
    return queue.point[queue.arrival] * queue.value(1)


def stability(queue: GeneralQueue) -> Any:
    """The idle server's probability must be positive."""
    work = Formulas(queue, 1)
    idle = work.solution.idle(0)[0, 0]
    busy = work.tidy(-idle + 1)
    return sympy.Lt(busy, 1, evaluate=not busy.free_symbols)


def slow_retrial(queue: GeneralQueue) -> SlowRetrial:
    """With the orbit held at x / sigma, an idle time and a service make a renewal cycle.

    If the cycle has length C and changes the orbit by J, then `a = E J / E C` and `b = E (J - a C)^2 / E C`.
    """
    x, kappa, z = (fresh_symbol(queue.model, name) for name in ("x", "kappa", "z"))
    work = Formulas(queue, 2, (x,))
    field, first, second = work.field, work.moment(1), work.moment(2)
    rate, scaled = field(work.rates[LAMBDA]), field(x)
    idle = field.integer(1) / (rate + scaled)
    from_orbit, cycle = scaled * idle, idle + first
    drift = (rate * first - from_orbit) / cycle
    idle_variance = from_orbit * rate * idle + drift * idle * drift * idle
    busy_variance = rate * first + (rate - drift) * (rate - drift) * (second - first * first)
    diffusion = (idle_variance + busy_variance) / cycle
    parts = field.coefficients(drift.top, x)
    root = -field.lift(parts[0]) / field.lift(parts[1]) if 1 in parts else None
    work.tidy.main = x
    a, b = work.tidy(drift), work.tidy(diffusion)
    fixed_point: Any = None if root is None else work.tidy(root)
    variance = None if root is None else work.tidy((diffusion / (drift.derivative(x) * -2)).at(x, root))
    exponent = 2 / work.rates[SIGMA] * sympy.Integral((a / b).xreplace({x: z}), (z, 0, x))
    weights: dict[tuple[int, ...], Any] = {(0,): sympy.S.One, (1,): work.tidy(first / idle)}
    return SlowRetrial(
        x=x,
        kappa=kappa,
        shrinking=(queue.retrial.name,),
        phases=tuple(weights),
        weights=weights,
        phase_law={(0,): work.tidy(idle / cycle), (1,): work.tidy(first / cycle)},
        drift=a,
        diffusion=b,
        fixed_point=fixed_point,
        variance=variance,
        density=sympy.exp(exponent) / b,
        fixed_points=(FixedPoint(float(fixed_point.xreplace(queue.point)), True),) if load(queue) < 1 else (),
        reasons={"operator_form": "the service time is not of phase type"}
        | ({} if root else dict.fromkeys(("fixed_point", "variance"), "the drift has no root")),
    )


class _Cumulants:
    """`scaled(n)` is `(1 - rho)^n` times the orbit's n-th cumulant, as a function of the arrival rate."""

    def __init__(self, queue: GeneralQueue, count: int) -> None:
        self.work = Formulas(queue, count + 1, bind=False)
        self.queue, self.field = queue, self.work.field
        self.critical = self.field.integer(1) / self.work.moment(1)
        gap = -self.field(queue.arrival) / self.critical + 1
        plain = cumulants_of([self.work.solution.factorial_moment(0, n) for n in range(count + 1)])
        self.scaled: list[Any] = [
            None,
            *(reduce(mul, [gap] * (n + 1), value) for n, value in enumerate(plain)),
        ]

    def term(self, n: int, order: int) -> Ratio:
        """The coefficient of `(1 - rho)^order` in `scaled[n]`."""
        value: Ratio = self.scaled[n]
        for k in range(order):
            value = value.derivative(self.queue.arrival) * -self.critical / (k + 1)
        return value.at(self.queue.arrival, self.critical)

    def write(self, ratio: Ratio) -> Any:
        return self.queue.roles.bind(self.work.tidy(ratio)) if ratio else sympy.S.Zero


def heavy_load(queue: GeneralQueue) -> HeavyLoad:
    """The gamma law with the limits of the scaled mean and variance."""
    cumulants = _Cumulants(queue, 2)
    rate = cumulants.term(1, 0) / cumulants.term(2, 0)
    critical, shape = (
        cumulants.write(cumulants.critical),
        1 + cumulants.write(cumulants.term(1, 0) * rate - 1),
    )
    numbers = [float(formula.xreplace(queue.point)) for formula in (critical, shape, cumulants.write(rate))]
    return HeavyLoad(
        parameter=queue.arrival.name,
        raises_load=True,
        critical=critical,
        critical_equation=sympy.Eq(queue.arrival - critical, 0, evaluate=False),
        shape=shape,
        rate=cumulants.write(rate),
        values=GammaValues(numbers[0], numbers[1], numbers[2], float(load(queue))),
    )


def correction(queue: GeneralQueue) -> Correction:
    """From the first-order terms of three cumulants.

    By the form of `Correction`, that of the n-th is `(log - n * pole - shift * (n == 1)) (n - 1)! / rate^n`.
    """
    cumulants = _Cumulants(queue, 3)
    rate = cumulants.term(1, 0) / cumulants.term(2, 0)
    terms, power = [], rate
    for n in (1, 2, 3):
        terms.append(cumulants.term(n, 1) * power / factorial(n - 1))
        power = power * rate
    pole = terms[1] - terms[2]
    log = terms[1] + pole * 2
    return Correction(*map(cumulants.write, (log, pole, log - pole - terms[0])))


def sigma_series(queue: GeneralQueue, order: int, count: int) -> SigmaSeries:
    """Every cumulant is exactly a multiple of 1 / sigma plus a constant, so the series end after two terms."""
    work = Formulas(queue, count + 1, bind=False)
    sigma, zero = queue.retrial, work.field.integer(0)
    result = SigmaSeries({r: [None] * (order + 1) for r in range(1, count + 1)}, dict.fromkeys(queue.model.measures))
    result.reasons.update({f"measures.{name}": "the service time is not of phase type" for name in result.measures})
    try:
        for r, terms in result.cumulants.items():
            value = cumulants_of([work.solution.factorial_moment(0, n) for n in range(r + 1)])[-1] * work.field(sigma)
            for k in range(order + 1):
                term, value = value.at(sigma, zero), value.derivative(sigma) / (k + 1)
                terms[k] = queue.roles.bind(work.tidy(term)) if term else sympy.S.Zero
            if load(queue) < 1 and (queue.has_law or r < queue.given):
                result.cumulant_values[r] = [sympy.N(term.xreplace(queue.point), 25) for term in terms]
    except (MomentError, OverBudgetError) as error:
        result.reasons["cumulants"] = Reason.of(error)
    return result

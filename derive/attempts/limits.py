"""The stability of M/G/1, and the limits of its orbit."""

from math import factorial

import sympy

from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Condition, Formula
from orbitq.derive.attempts.equation import LAMBDA, SIGMA
from orbitq.derive.attempts.moments import RationalSolution
from orbitq.derive.attempts.service import GeneralQueue
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.results import Correction, FixedPoint, GammaValues, HeavyLoad, SigmaSeries, SlowRetrial
from orbitq.language.errors import MomentError, OverBudgetError, Reason


def load(queue: GeneralQueue) -> Formula:
    """rho at the given values."""
    return queue.point[queue.arrival] * queue.value(1)


def stability(queue: GeneralQueue) -> Condition:
    """The idle server's probability must be positive."""
    work = RationalSolution(queue, 1)
    idle = work.solution.idle(0)[0, 0]
    busy = work.tidy(1 - idle)
    return sympy.Lt(busy, 1, evaluate=not busy.free_symbols)


def slow_retrial(queue: GeneralQueue) -> SlowRetrial:
    """With the orbit held at x / sigma, an idle time and a service make a renewal cycle.

    If the cycle has length C and changes the orbit by J, then `a = E J / E C` and `b = E (J - a C)^2 / E C`.
    """
    x, kappa, z = (fresh_symbol(queue.model, name) for name in ("x", "kappa", "z"))
    work = RationalSolution(queue, 2, (x,))
    field, first, second = work.field, work.moment(1), work.moment(2)
    rate, scaled = field(work.rates[LAMBDA]), field(x)
    idle = 1 / (rate + scaled)
    from_orbit, cycle = scaled * idle, idle + first
    drift = (rate * first - from_orbit) / cycle
    idle_variance = from_orbit * rate * idle + (drift * idle) ** 2
    busy_variance = rate * first + (rate - drift) ** 2 * (second - first**2)
    diffusion = (idle_variance + busy_variance) / cycle
    parts = field.lift(drift.top).coefficients(x)
    root = -parts[0] / parts[1] if parts[1] else None
    work.tidy.main = x
    a, b = work.tidy(drift), work.tidy(diffusion)
    fixed_point: Formula = None if root is None else work.tidy(root)
    variance = None if root is None else work.tidy((diffusion / (-2 * drift.derivative(x))).at(x, root))
    exponent = 2 / work.rates[SIGMA] * sympy.Integral((a / b).xreplace({x: z}), (z, 0, x))
    weights: dict[tuple[int, ...], Formula] = {(0,): sympy.S.One, (1,): work.tidy(first / idle)}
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
        fixed_points=(FixedPoint(float(fixed_point.xreplace(queue.point)), True),) if 0 < load(queue) < 1 else (),
        reasons={"operator_form": "the service time is not of phase type"}
        | ({} if root else dict.fromkeys(("fixed_point", "variance"), "the drift has no root")),
    )


class _Cumulants:
    """`scaled[n]` is `(1 - rho)^n` times the orbit's n-th cumulant, as a function of the arrival rate."""

    def __init__(self, queue: GeneralQueue, count: int) -> None:
        self.work = RationalSolution(queue, count + 1, bind=False)
        self.queue = queue
        self.critical = 1 / self.work.moment(1)
        gap = 1 - self.work.field(queue.arrival) / self.critical
        self.scaled = {n: gap**n * value for n, value in enumerate(self.work.cumulants(count), 1)}
        self.rate = self.term(1, 0) / self.term(2, 0)

    def term(self, n: int, order: int) -> Ratio:
        """The coefficient of `(1 - rho)^order` in `scaled[n]`."""
        value = self.scaled[n]
        for k in range(order):
            value = value.derivative(self.queue.arrival) * -self.critical / (k + 1)
        return value.at(self.queue.arrival, self.critical)

    def write(self, ratio: Ratio) -> Formula:
        return self.queue.roles.bind(self.work.tidy(ratio))


def heavy_load(queue: GeneralQueue) -> HeavyLoad:
    """The gamma law with the limits of the scaled mean and variance."""
    cumulants = _Cumulants(queue, 2)
    critical, rate = cumulants.write(cumulants.critical), cumulants.write(cumulants.rate)
    shape = 1 + cumulants.write(cumulants.term(1, 0) * cumulants.rate - 1)
    numbers = [float(formula.xreplace(queue.point)) for formula in (critical, shape, rate, load(queue))]
    return HeavyLoad(
        parameter=queue.arrival.name,
        raises_load=True,
        critical=critical,
        critical_equation=sympy.Eq(queue.arrival - critical, 0, evaluate=False),
        shape=shape,
        rate=rate,
        values=GammaValues(*numbers),
    )


def correction(queue: GeneralQueue) -> Correction:
    """From the first-order terms of three cumulants.

    By the form of `Correction`, that of the n-th is `(log - n * pole - shift * (n == 1)) (n - 1)! / rate^n`.
    """
    cumulants = _Cumulants(queue, 3)
    first, second, third = (cumulants.term(n, 1) * cumulants.rate**n / factorial(n - 1) for n in (1, 2, 3))
    pole = second - third
    log = second + 2 * pole
    return Correction(*map(cumulants.write, (log, pole, log - pole - first)))


def sigma_series(queue: GeneralQueue, order: int, count: int) -> SigmaSeries:
    """Every cumulant is exactly a multiple of 1 / sigma plus a constant, so the series end after two terms."""
    work = RationalSolution(queue, count + 1, bind=False)
    sigma = queue.retrial
    result = SigmaSeries({r: [None] * (order + 1) for r in range(1, count + 1)}, dict.fromkeys(queue.model.measures))
    result.reasons.update({f"measures.{name}": "the service time is not of phase type" for name in result.measures})
    try:
        for r, terms in result.cumulants.items():
            value = work.cumulants(r)[-1] * work.field(sigma)
            for k in range(order + 1):
                term, value = value.at(sigma, 0), value.derivative(sigma) / (k + 1)
                terms[k] = queue.roles.bind(work.tidy(term))
            if load(queue) < 1 and (queue.has_law or r < queue.given):
                result.cumulant_values[r] = [sympy.N(term.xreplace(queue.point), 25) for term in terms]
    except (MomentError, OverBudgetError) as error:
        result.reasons["cumulants"] = Reason.of(error)
    return result

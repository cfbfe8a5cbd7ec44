"""The generating functions and the limit theorems of M/G/1."""

from math import factorial
from typing import Any

import sympy

from orbitq.derive.algebra.field import Ratio
from orbitq.derive.general.equation import (
    GROWTH,
    LAMBDA,
    SIGMA,
    SPEED,
    T,
    W,
    Y,
    Z,
    characteristics,
    orbit_solution,
)
from orbitq.derive.general.moments import Formulas
from orbitq.derive.general.service import GeneralQueue, transform
from orbitq.derive.results import Attempts, Correction, FixedPoint, GammaValues, HeavyLoad, SlowRetrial
from orbitq.derive.symbolic import fresh_symbol

B, G = sympy.Function("B"), sympy.Function("G")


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
    fixed_point = None if root is None else work.tidy(root)
    variance = None if root is None else work.tidy((diffusion / (drift.derivative(x) * -2)).at(x, root))
    exponent = 2 / work.rates[SIGMA] * sympy.Integral((a / b).xreplace({x: z}), (z, 0, x))
    weights = {(0,): sympy.S.One, (1,): work.tidy(first / idle)}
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
        raw = [
            sum(
                self.work.solution.factorial_moment(0, k)
                * int(sympy.functions.combinatorial.numbers.stirling(n, k))
                for k in range(n + 1)
            )
            for n in range(count + 1)
        ]
        gap = -self.field(queue.arrival) / self.critical + 1
        cumulants: list[Any] = [None]
        self.scaled: list[Any] = [None]
        power = self.field.integer(1)
        for n in range(1, count + 1):
            known = sum(cumulants[k] * raw[n - k] * int(sympy.binomial(n - 1, k - 1)) for k in range(1, n))
            cumulants.append(raw[n] - known)
            power = power * gap
            self.scaled.append(cumulants[n] * power)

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


def _variables(queue: GeneralQueue) -> dict[Any, Any]:
    own = {dummy: fresh_symbol(queue.model, dummy.name) for dummy in (Y, Z, T)}
    return own | {LAMBDA: queue.arrival, SIGMA: queue.retrial}


def _turned(product: Any) -> Any:
    """A product with its factors z - 1 and W - 1 written as 1 - z and 1 - W, which are positive."""
    a, b = sympy.Dummy(), sympy.Dummy()
    return product.xreplace({Z - 1: -a, W - 1: -b}).xreplace({a: 1 - Z, b: 1 - W})


def generating_function(queue: GeneralQueue) -> Any:
    """`E z^i`. Where the service time's transform has no elementary form, it is the function `beta`."""
    ratio, whole, _ = orbit_solution()
    variables, w = _variables(queue), fresh_symbol(queue.model, "w")
    ratio, whole, argument = map(_turned, (ratio, whole, sympy.factor(-GROWTH.xreplace({Y: 1}))))
    known = None if queue.queue.moments else transform(queue.law, argument, queue.roles.rate)
    seen = {W: sympy.Function("beta")(argument) if known is None else known}
    integral = sympy.Integral(ratio.xreplace(seen).xreplace({Z: w}), (w, 1, Z))
    work = Formulas(queue, 1, bind=False)
    idle = work.tidy(work.solution.idle(0)[0, 0])
    return queue.roles.bind((idle * whole.xreplace(seen) * sympy.exp(integral)).xreplace(variables))


def attempts(queue: GeneralQueue, slow: SlowRetrial, heavy: HeavyLoad) -> Attempts:
    """Both limits are taken in the joint generating function, with the orbit's own limits put in."""
    variables = _variables(queue)
    shrink, exponent = characteristics()
    start_rate = orbit_solution()[2]
    function = sympy.Function("F")(Y, Z, T)
    equation = sympy.Eq(function.diff(T), GROWTH * function + SPEED * function.diff(Z), evaluate=False)

    def over_service(integrand: Any) -> Any:
        return sympy.Integral(integrand * (1 - B(T)), (T, 0, sympy.oo))

    def slope(expression: Any, small: Any) -> Any:
        return sympy.factor(sympy.limit(expression / small, small, 0))

    idle = (1 / _turned(orbit_solution()[1])).xreplace({W: sympy.Function("beta")(LAMBDA * (1 - Z))}) * G(Z)
    joint = idle + start_rate * Y * over_service(G(Z * shrink) * sympy.exp(exponent))
    log_shrink = sympy.expand_log(sympy.log(shrink), force=True)

    in_heavy_load = in_slow_retrials = None
    if heavy.shape is not None:
        r, s, e = fresh_symbol(queue.model, "r"), fresh_symbol(queue.model, "s"), sympy.Dummy(positive=True)
        scaled = {Y: sympy.exp(-e * r), Z: sympy.exp(-e * s)}
        argument = s - slope(log_shrink.xreplace(scaled), e)
        weight = sympy.exp(sympy.limit(exponent.xreplace({Z: 1}), Y, 1))
        in_heavy_load = start_rate.xreplace({LAMBDA: heavy.critical}) * over_service(
            weight * (1 + argument / heavy.rate) ** -heavy.shape
        )
    if slow.fixed_point is not None:
        total = slow.fixed_point * slope(log_shrink, SIGMA) + sympy.limit(exponent.xreplace({Z: 1}), SIGMA, 0)
        busy = start_rate * queue.moment(1)
        in_slow_retrials = (
            1 - busy + start_rate * Y * over_service(sympy.exp(sympy.factor(total.xreplace(variables))))
        )
    parts = (equation, joint, in_heavy_load, in_slow_retrials)
    return Attempts(*(None if part is None else queue.roles.bind(part.xreplace(variables)) for part in parts))

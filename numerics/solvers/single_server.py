"""The exact law of M/G/1 with retrials, for any service law, by balancing the flow across each level.

Let s_j be the rate at which services start with j in the orbit, and A the arrivals in one service.
The orbit falls from i only by a retrial, and rises to i only during a service, so

    i sigma P(i, idle) = sum over j < i of s_j P(A >= i - j) = lambda P(i - 1, busy),
    s_j = lambda P(j, idle) + (j + 1) sigma P(j + 1, idle).

This takes the generating function's coefficients one by one, with no subtraction.
Under a power tail, `P(i > k) ~ E(lambda S - k)^+ / (1 - rho)`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf

import mpmath
import numpy as np

from orbitq.language.chains.chain import Chain
from orbitq.language.errors import LimitError, ModelError, UnstableError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.kinds import Scalar
from orbitq.language.laws import Law
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.durations import Duration
from orbitq.numerics.solvers.arithmetic import Arithmetic, Double, Numbers, Precise, working_digits
from orbitq.numerics.solvers.chain import GUARD_DIGITS, check_digits, summary, tolerance_for
from orbitq.numerics.solvers.cutoff import Truncated, first_cutoff, needed_cutoff
from orbitq.numerics.solvers.drift import DriftProfile
from orbitq.numerics.solvers.measures import rewards
from orbitq.numerics.solvers.solution import PowerTail, Solution, tail_warnings
from orbitq.numerics.solvers.tails import STEEP, Tails
from orbitq.numerics.solvers.twin import exponential_twin

_LONG_TAIL_LEVELS = 60_000
_MOST_WORK = 4e9
_EXPONENTIAL = 1e12
"""The power that an exponential seems to have at the farthest level, at the least."""


def _rates(model: Model, parameters: Parameters) -> list[Real]:
    assert model.queue and model.queue.arrival_rate and model.queue.retrial_rate
    return [precise(parameters.values[name]) for name in (model.queue.arrival_rate, model.queue.retrial_rate)]


def stable_service(model: Model, parameters: Parameters, law: Law | None = None) -> Duration:
    """The service law, or `law` in its place, if the queue is stable."""
    service = Duration(law or model.clocks["service"].law, parameters.values)
    rate, retrial = _rates(model, parameters)
    if min(rate, retrial) < 0:
        raise ModelError(model.place("parameters"), "the arrival or the retrial rate is negative", "Change it.")
    if (load := rate * service.mean) > 1 - 100 * mpmath.eps or (rate and not retrial):
        needs = f"a positive retrial rate and {model.limits['heavy_load']} * (mean service time) < 1"
        cause = f"the queue is unstable. Stability needs {needs}, but that load is {mpmath.nstr(load, 10)}"
        raise UnstableError(model.source, cause, "Lower the load.")
    return service


class _ServiceTails(Tails):
    """The orbit's tail is one power heavier than that of the service time, or else falls like `z^-i`.

    Here z is the root above 1 of `E exp(lambda (z - 1) S) = z`.
    """

    def __init__(self, twin: Chain, service: Duration, rate: Real) -> None:
        power = min(float(service.moments_below), STEEP) if service.exact.long_tail else None
        super().__init__(DriftProfile(Double(twin)), power)
        self.service, self.rate = service, rate

    def least_power(self, phase: int) -> float:
        """The idle phase, which is the first, is rarer by a factor of the orbit."""
        return super().least_power(phase) + (phase == 0)

    def greatest_power(self, joint: Numbers, phase: int, decay: float) -> float:
        if self.power is None:
            return super().greatest_power(joint, phase, decay)
        return self.least_power(phase) if self.power < STEEP else _EXPONENTIAL

    def comparison(self, level: int, phases: frozenset[int]) -> Callable[[Real], bool]:
        def falls_faster(z: Real) -> bool:
            growth = self.rate * (z - 1)
            return bool(growth < self.service.exact.decay() and self.service.transform(-growth) < z)

        return falls_faster


def solve_single_server(
    model: Model, parameters: Parameters, digits: int | None = None, law: Law | None = None
) -> Solution:
    """`law` stands in for that of the model's service clock."""
    check_digits(digits)
    with working_digits((digits or 16) + GUARD_DIGITS):
        service = stable_service(model, parameters, law)
        rate, retrial = _rates(model, parameters)
        chain = exponential_twin(model, parameters, service=service)
        averaged = rewards(chain)
        arithmetic = Double(chain) if digits is None else Precise(chain)
        if not rate:
            return summary(chain, Truncated(arithmetic.zeros(1)[None] + 1, arithmetic), averaged, digits, {})
        beyond = _ServiceTails(chain, service, rate)
        infinite = [average for average, reward in averaged.items() if beyond.diverges(reward)]
        finite = [reward for average, reward in averaged.items() if average not in infinite]
        top = first_cutoff(beyond.profile, finite)
        while True:
            tails = service.event_tails(rate, top + 1, exact=digits is not None)
            if top > arithmetic.max_states / 5 or top * len(tails) > _MOST_WORK / (1 if digits is None else 100):
                raise LimitError(model.source, f"the law needs more than {top:,} levels", "Use a lower load.")
            solved = Truncated(_levels(rate, retrial, tails, top, arithmetic), arithmetic)
            needed = needed_cutoff(beyond, solved, finite, tolerance_for(digits))
            if needed <= top or (service.exact.long_tail and top >= _LONG_TAIL_LEVELS):
                break
            top = min(needed, _LONG_TAIL_LEVELS) if service.exact.long_tail else needed
        rests = {average: beyond.limit(solved.joint, averaged[average]) for average in infinite}
        if needed > top:
            rests = {average: beyond.remainder(solved.joint, reward) for average, reward in averaged.items()} | rests
        solution = summary(chain, solved, averaged, digits, rests)
    if (shape := float(service.moments_below)) < inf:
        least, load = float(rate) * service.double.kinks()[0], float(rate * service.mean)
        constant = mpmath.mpf(least) ** shape / ((shape - 1) * (1 - load))
        solution = replace(solution, power_tail=PowerTail(round(shape - 1, 12), float(constant)))
    too_long = f"{model.source}: the orbit's tail is too long to list in full; see the error estimate."
    warnings = [too_long] if needed > top else []
    return replace(solution, warnings=(*solution.warnings, *warnings, *tail_warnings(model, solution)))


def short_law(model: Model, parameters: Parameters, top: int) -> Numbers | None:
    """The orbit's law to about three decimals, if these levels hold it."""
    rate, retrial = _rates(model, parameters)
    if not rate:
        return None
    service = stable_service(model, parameters)
    arithmetic = Double(exponential_twin(model, parameters, service=service))
    pmf = _levels(rate, retrial, service.event_tails(rate, top + 1, exact=False), top, arithmetic).sum(axis=1)
    return pmf if pmf[top // 2 :].sum() < 1e-3 else None


def _levels(rate: Scalar, retrial: Scalar, tails: Numbers, top: int, arithmetic: Arithmetic) -> Numbers:
    """`tails[k]` is P(A > k)."""
    rate, retrial, tails = arithmetic.own(rate), arithmetic.own(retrial), arithmetic.own(tails)
    idle, starts = arithmetic.zeros(top + 2), arithmetic.zeros(top + 1)
    backward = tails[:0:-1].copy()
    # `np.dot` would start threads for each long sum, and they stall on a busy machine.
    dot = partial(np.einsum, "i,i") if backward.dtype == float else np.dot
    idle[0] = arithmetic.own(1)
    for i in range(top + 1):
        reach = min(i, len(backward))
        earlier = dot(starts[i - reach : i], backward[len(backward) - reach :])
        falling = (rate * idle[i] * tails[0] + earlier) / (1 - tails[0])
        idle[i + 1], starts[i] = falling / ((i + 1) * retrial), rate * idle[i] + falling
        if falling > 1e200:
            idle, starts = idle / falling, starts / falling
    joint = np.column_stack([idle[:-1], idle[1:] * np.arange(1, top + 2) * (retrial / rate)])
    return np.asarray(joint / joint.sum())

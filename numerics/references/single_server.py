"""References for M/G/1, from a Markov twin whose service time has the same first moments.

The twin's service is a mixture of exponentials. No true mixture has the moments of, say, a constant time, so its
weights may be negative. That does no harm: every limit and moment is a rational function of the weights, and is
found by linear algebra alone. The orbit's law, which needs a true service law, comes from the level-by-level solver.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property
from itertools import pairwise
from math import factorial, inf

import mpmath
from flint import fmpq, fmpq_mat

from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import InfiniteMomentError, LimitError, UnstableError
from orbitq.language.expressions.evaluate import Real, precise, rational, to_fraction, to_mpf
from orbitq.language.expressions.tree import Node
from orbitq.language.laws import Law
from orbitq.language.laws.gamma import Gamma
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve
from orbitq.numerics.durations import Duration
from orbitq.numerics.references.attempts import AttemptsReference, digits_needed
from orbitq.numerics.references.reference import DIGITS, ChainReference, Effort, Reference
from orbitq.numerics.references.transforms import Transform, transform_of
from orbitq.numerics.references.value import Approach, Value
from orbitq.numerics.solvers.single_server import solve_single_server
from orbitq.numerics.solvers.solution import Solution

_FOR_LIMITS = 5
"""The fourth cumulant of the orbit feels this many moments."""
_ANY_SHAPE = Fraction(7, 3)


@cache
def _mixture(size: int) -> Chain:
    law = {"law": "hyperexponential", "probabilities": [Fraction(1, size)] * size, "rates": [1] * size}
    twin = Model(queue={"arrivals": 1, "retrial": 1, "service": law})
    return build_chain(twin, resolve(twin))


class ServiceReference(Reference):
    """With no `law`, a service time that is known by its moments has the gamma law."""

    def __init__(self, model: Model, parameters: Parameters, effort: Effort, law: Law | None = None) -> None:
        super().__init__(model, parameters, effort, {"service": law} if law and model.clocks else {})
        assert model.queue and model.queue.arrival_rate and model.queue.retrial_rate
        self.queue, self.law = model.queue, law
        if law and model.clocks and not model.queue.moments and self.laws_in_force["service"] is not law:
            self.law = None
        self.rates = {"lambda": model.queue.arrival_rate, "sigma": model.queue.retrial_rate}
        self.moment, self.twin, self._attempts = cache(self._moment), cache(self._twin), cache(self._attempts_at)

    @cached_property
    def _solved_law(self) -> Law:
        """A long tail is slow to solve. Where any case will do, a gamma law of the same mean takes its place."""
        law = self.law or self.queue.laws["service"]
        if not (self.any_case and law.long_tail) or self.model.clocks["service"].is_arbitrary:
            return law
        return Gamma({"shape": _ANY_SHAPE, "rate": _ANY_SHAPE / (self.moment(1) or 1)}, law.place)

    def _moment(self, k: int) -> Fraction | None:
        """`E S^k`; None if it is infinite."""
        if not self.parameters.infinite.isdisjoint(self.queue.moments[:k]):
            return None
        if k <= len(self.queue.moments):
            return Fraction(rational(self.parameters.values[self.queue.moments[k - 1]]) or 0)
        with mpmath.workdps(2 * DIGITS + 15):
            moment = transform_of((self.law or self.queue.laws["service"]).at(self.parameters.values)).moment(k)
            return Fraction(to_fraction(moment)) if mpmath.isfinite(moment) else None

    def mixture(self, count: int) -> dict[Fraction, Fraction]:
        """The weight of each mean, so that up to `count` moments are right."""
        scaled = [Fraction(1)]
        while len(scaled) <= count and (moment := self.moment(len(scaled))) is not None:
            scaled.append(moment / factorial(len(scaled)))
        if len(scaled) < 2:
            raise InfiniteMomentError(self.model.source, "the service time has no mean")
        means = [scaled[1] * Fraction(3 * k + 2, 7) for k in range(len(scaled))]
        powers = fmpq_mat([[fmpq(*mean.as_integer_ratio()) ** k for mean in means] for k in range(len(scaled))])
        weights = powers.solve(fmpq_mat([[fmpq(*value.as_integer_ratio())] for value in scaled])).entries()
        return {mean: Fraction(int(weight.p), int(weight.q)) for mean, weight in zip(means, weights, strict=True)}

    def _twin(self, count: int) -> Chain:
        mixture = self.mixture(count)
        values: dict[str, Node] = {own: self.parameters.values[name] for own, name in self.rates.items()}
        for k, (mean, weight) in enumerate(mixture.items(), 1):
            values |= {f"mu{k}": 1 / mean, f"q{k}" if len(mixture) > 2 or k > 1 else "q": weight}
        chain = _mixture(len(mixture))
        return replace(chain, parameters=replace(chain.parameters, values=values))

    @cached_property
    def chain(self) -> Chain:
        return self.twin(_FOR_LIMITS)

    def approach(self, limit: str) -> Approach:
        name = "sigma" if limit == "slow_retrial" else "lambda"
        return Approach(name, lambda t: {**self.chain.parameters.values, name: t})

    def arguments(self, wanted: Sequence[str]) -> dict[str, Real]:
        """Those that are no parameters are the moments, which follow the two rates."""
        values = self.parameters.values
        return {
            name: precise(values[name] if name in values else self.moment(k) or 0) for k, name in enumerate(wanted, -1)
        }

    def value_of(self, name: str) -> Real:
        """A moment past those that the model lists."""
        order = name.removeprefix(self.model.clocks["service"].symbol if self.model.clocks else "beta")
        if not order.isdigit():
            return super().value_of(name)
        return mpmath.inf if (moment := self.moment(int(order))) is None else precise(moment)

    def _transform(self, key: str) -> Transform:
        return transform_of(self._solved_law.at(self.parameters.values))

    def rate_parameters(self) -> list[Node]:
        return [*(self.parameters.values[name] for name in self.rates.values()), 1 / (self.moment(1) or Fraction(1))]

    def is_stable(self) -> bool:
        rate, retrial = (self.parameters.number(name) for name in self.rates.values())
        return (mean := self.moment(1)) is not None and retrial > 0 and rate * mean < 1 - Fraction(1, 10**DIGITS)

    def phases(self) -> Sequence[Phase]:
        return (0,), (1,)

    def phase_law(self, x: Real) -> dict[Phase, Real]:
        idle = self.slow.frozen(x).law[0]
        return {(0,): idle, (1,): 1 - idle}

    @cached_property
    def _gamma_moments(self) -> list[bool]:
        """For each moment that the model lists, whether it follows from the one before as in a gamma law."""
        first, second, *_ = moments = [self.moment(k + 1) or Fraction(-1) for k in range(len(self.queue.moments))]
        return [
            True,
            *(b == a * (k * second / first - (k - 1) * first) for k, (a, b) in enumerate(pairwise(moments), 1)),
        ]

    @property
    def _is_law_open(self) -> bool:
        return bool(self.queue.moments) and self.law is None and not self.any_case and not all(self._gamma_moments)

    def _require_law(self) -> None:
        """Moments beyond the second that differ from the gamma law's leave the orbit's law open."""
        if self._is_law_open:
            self.decline("the law is not known from moments alone")

    @property
    def _known_moments(self) -> float:
        """Where the law is open, those that are still the gamma law's beyond the last given one are mere defaults."""
        if not self._is_law_open:
            return inf
        named = enumerate(zip(self.queue.moments, self._gamma_moments, strict=True), 1)
        own = [k for k, (name, is_default) in named if name in self.parameters.given or not is_default]
        return max(self.queue.given_moments, *own)

    def _tail_barrier(self) -> float:
        decay = Duration(self._solved_law, self.parameters.values).exact.decay()
        return float(1 + decay / precise(self.parameters.values[self.rates["lambda"]]))

    def measure(self, text: str | None, name: str = "#") -> Value:
        if text or self.model.document["measures"][name] != self.queue.standard_measures.get(name):
            self._require_law()
        return super().measure(text, name)

    def average(self, term: Callable[[int], Real], precisely: bool = True) -> Value:
        self._require_law()
        return super().average(term, precisely)

    def _solve(self, model: Model, digits: int | None) -> Solution:
        if self.effort.states and self.factorial_moment(1).value > self.effort.states / 1000:
            raise LimitError(model.source, "the orbit is too long for the reference", "")
        return solve_single_server(model, self.parameters, digits, self._solved_law if model.clocks else None)

    def _attempts_at(self, order: int, load: Real | None, shrink: Real) -> AttemptsReference:
        twin, mean = self.twin(2 * order + 1), self.moment(1) or Fraction(1)
        rate, retrial = (Fraction(self.parameters.number(name)) for name in self.rates.values())
        rho = rate * mean if load is None else Fraction(to_fraction(load))
        ratios = map(to_mpf, (rho, 1 - rho, retrial * mean))
        with mpmath.workdps(digits_needed(order, shrink, *ratios)):
            values = {name: precise(value) for name, value in twin.parameters.values.items()}
            values["sigma"] *= shrink
            values["lambda"] = values["lambda"] if load is None else precise(rho / mean)
            mixture = {precise(mean): precise(weight) for mean, weight in self.mixture(2 * order + 1).items()}
            return AttemptsReference(twin, values, mixture, order, self._known_moments)

    def attempts(self, order: int, load: Real | None = None, shrink: Real = 1) -> AttemptsReference:
        if load is None and not self.is_stable():
            raise UnstableError(self.model.source, "the queue is unstable", "Lower the load.")
        return self._attempts(max(order, 4), load, shrink)

    def factorial_moment(self, n: int) -> Value:
        self.attempts(n).require(n + 1)
        return Value.to(DIGITS, self.attempts(n).factorial_moment(0, n))

    def functions(self) -> Mapping[str, Callable[..., Real]]:
        rate = self.parameters.values[self.rates["lambda"]]

        def transform(s: Real) -> Real:
            return self.transform("service").derivative(0, s)

        def in_z(z: Real) -> Real:
            return transform(precise(rate) * (1 - z))

        return {"beta": transform, "W": in_z, "W_": in_z, **super().functions()}


class PhaseTypeReference(ChainReference):
    """M/G/1 with a service time of phase type is a chain itself. Only its attempts need the twin."""

    @cached_property
    def _server(self) -> ServiceReference:
        return ServiceReference(self.model, self.parameters, self.effort)

    def attempts(self, order: int, load: Real | None = None, shrink: Real = 1) -> AttemptsReference:
        return self._server.attempts(order, load, shrink)

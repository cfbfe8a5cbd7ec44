"""An M/G/1 model as symbols: its two rates, and the moments and transform of its service time."""

from functools import cached_property
from typing import Any

import sympy

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.markov.chain import assign_roles, point_of
from orbitq.language.errors import InfiniteMomentError, ModelError, MomentError
from orbitq.language.laws import FIELDS, PHASE_TYPES, Law, mapped
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, sizing_parameters


def is_general(model: Model, parameters: Parameters) -> bool:
    return model.queue is not None and model.queue.is_mg1(parameters.values)


class GeneralQueue:
    def __init__(self, model: Model, parameters: Parameters) -> None:
        assert model.queue and model.queue.arrival_rate and model.queue.retrial_rate
        self.model, self.parameters, self.queue = model, parameters, model.queue
        self.law = model.queue.laws["service"]
        self.arrival, self.retrial = (sympy.Symbol(model.queue.arrival_rate), sympy.Symbol(model.queue.retrial_rate))
        self.roles = assign_roles(model, parameters, sizing_parameters(model))
        self.point = point_of(parameters)
        self._moments: dict[int, Any] = {}
        self._numbers: dict[int, Any] = {}
        explicit = [k for k, name in enumerate(self.queue.moments, 1) if name in parameters.given]
        self.given = max([self.queue.given_moments, *explicit])
        """How many moments of a general law come from the user. The rest follow the gamma law."""
        self._check_moments()

    @cached_property
    def free(self) -> list[str]:
        taken = self.roles.formulas()
        return [name for name in self.model.defaults if name not in taken]

    @cached_property
    def domain(self) -> Domain:
        shares = [self.roles.rate(node) for node in self.law.fields.get("probabilities", ())]
        return Domain.of(shares, self.point)

    @cached_property
    def has_law(self) -> bool:
        """Whether the whole law is known: it is named, or its given moments are those of a gamma law."""
        if not self.queue.moments:
            return True
        return not self.parameters.infinite and all(
            sympy.Eq(self.point[sympy.Symbol(name)], self._from_law(k)) == sympy.true
            for k, name in enumerate(self.queue.moments[: self.given], 1)
        )

    def _check_moments(self) -> None:
        listed = self.queue.moments[: self.given]
        finite = listed[: next((k for k, name in enumerate(listed) if name in self.parameters.infinite), None)]
        for low, middle, high in zip(finite, finite[1:], finite[2:], strict=False):
            a, b, c = (self.parameters.number(name) for name in (low, middle, high))
            if b * b > a * c * (1 + 1e-9):
                cause = f"no service time has these moments: {middle}^2 is above {low} * {high}"
                raise ModelError(self.model.place("parameters"), cause, f"Check {low}, {middle} and {high}.")

    def _from_law(self, k: int) -> Any:
        return _moment(self.law.at(self.parameters.values), k, to_sympy)

    def _require_finite(self, k: int) -> None:
        limits = [self.queue.moments.index(name) + 1 for name in self.parameters.infinite]
        if self.law.name == "pareto":
            limits.append(sympy.ceiling(to_sympy(self.law.at(self.parameters.values)["shape"])))
        if limits and k >= min(limits):
            raise InfiniteMomentError(cause=f"it is infinite, as moment {min(limits)} of the service time is infinite")

    def moment(self, k: int) -> Any:
        """`E S^k` as a formula, before the user's settings are put in."""
        self._require_finite(k)
        if k not in self._moments:
            general = k and self.queue.moments
            self._moments[k] = sympy.Symbol(f"beta{k}") if general else _moment(self.law, k, self.roles.rate)
        return self._moments[k]

    def value(self, k: int) -> Any:
        """`E S^k` as an exact number."""
        self._require_finite(k)
        if k not in self._numbers:
            if not self.has_law and k > self.given:
                raise MomentError(cause=f"it needs beta{k}, which is not given")
            self._numbers[k] = self._from_law(k) if self.has_law else self.moment(k).xreplace(self.point)
        return self._numbers[k]


def _fields(law: Law, convert: Any) -> list[Any]:
    return [mapped(convert, law[field], depth) for field, depth in FIELDS[law.name].items()]


def _moment(law: Law, k: int, convert: Any) -> Any:
    if k == 0:
        return sympy.S.One
    match law.name, _fields(law, convert):
        case "deterministic", [time]:
            return time**k
        case "exponential", [rate]:
            return sympy.factorial(k) / rate**k
        case "erlang" | "gamma", [shape, rate]:
            return sympy.Mul(*(shape + j for j in range(k))) / rate**k
        case "hyperexponential", [shares, rates]:
            return sympy.factorial(k) * sympy.Add(*(q / rate**k for q, rate in zip(shares, rates, strict=True)))
        case "uniform", [low, high]:
            return sympy.Add(*(low**j * high ** (k - j) for j in range(k + 1))) / (k + 1)
        case "lognormal", [mean, deviation]:
            return sympy.exp(k * mean + k * k * deviation**2 / 2)
        case "pareto", [shape, scale]:
            return shape * scale**k / (shape - k)
    start, generator = map(sympy.Matrix, _fields(law, convert))
    waits = (-generator).to_DM().to_field().inv()
    return sympy.factorial(k) * sympy.factor(sum(start.T * (waits**k).to_Matrix()))


def transform(law: Law, s: Any, convert: Any) -> Any:
    """`E exp(-s S)`; None where it has no elementary form."""
    match law.name, _fields(law, convert):
        case "deterministic", [time]:
            return sympy.exp(-s * time)
        case "erlang" | "gamma", [shape, rate]:
            return (rate / (rate + s)) ** shape
        case "uniform", [low, high]:
            return (sympy.exp(-s * low) - sympy.exp(-s * high)) / (s * (high - low))
    if law.name not in PHASE_TYPES:
        return None
    start, generator = (sympy.Matrix(mapped(convert, part, n + 1)) for n, part in enumerate(law.phase_type()))
    ends = -generator * sympy.ones(generator.rows, 1)
    return sympy.factor((start.T * (s * sympy.eye(generator.rows) - generator).LUsolve(ends))[0])

"""An M/G/1 model as symbols: its two rates, and the moments and transform of its service time."""

from functools import cached_property
from itertools import takewhile

import sympy

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import assign_roles, point_of
from orbitq.derive.supplementary.timers import SYMPY
from orbitq.language.errors import InfiniteMomentError, ModelError, MomentError, NotApplicableError
from orbitq.language.expressions.tree import substitute
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, sizing_parameters


class GeneralQueue:
    def __init__(self, model: Model, parameters: Parameters) -> None:
        assert model.queue
        self.model, self.parameters, self.queue = model, parameters, model.queue
        self.law = model.queue.laws["service"]
        self.roles = assign_roles(model, parameters, sizing_parameters(model))
        self.point = point_of(parameters)
        self._moments: dict[int, Formula] = {0: sympy.S.One}
        self._numbers: dict[int, Formula] = {0: sympy.S.One}
        explicit = [k for k, name in enumerate(self.queue.moments, 1) if name in parameters.given]
        self.given = max([self.queue.given_moments, *explicit])
        """How many moments of a general law come from the user. The rest follow the gamma law."""
        clock = model.clocks.get("service")
        self.symbol, self.is_arbitrary = (clock.symbol, clock.is_arbitrary) if clock else ("beta", False)
        self._check_moments()

    @property
    def arrival(self) -> Formula:
        return sympy.Symbol(self.queue.arrival_rate)

    @property
    def retrial(self) -> Formula:
        return sympy.Symbol(self.queue.retrial_rate)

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
        given = (self.point[sympy.Symbol(name)] for name in self.queue.moments[: self.given])
        agree = (sympy.Eq(moment, self._from_law(k)) == sympy.true for k, moment in enumerate(given, 1))
        return not self.parameters.infinite and all(agree)

    def require_law(self) -> None:
        if not self.has_law:
            cause = "this needs the whole service law, and the moments given are not those of a gamma law"
            raise NotApplicableError(
                self.model.source, cause, "Name a law under [queue], or give beta1 and beta2 only."
            )

    def _check_moments(self) -> None:
        finite = list(takewhile(lambda name: name not in self.parameters.infinite, self.queue.moments[: self.given]))
        for low, middle, high in zip(finite, finite[1:], finite[2:], strict=False):
            a, b, c = (self.parameters.number(name) for name in (low, middle, high))
            if b * b > a * c * (1 + 1e-9):
                cause = f"no service time has these moments: {middle}^2 is above {low} * {high}"
                raise ModelError(self.model.place("parameters"), cause, f"Check {low}, {middle} and {high}.")

    def _from_law(self, k: int) -> Formula:
        return self.law.at(self.parameters.values).over(to_sympy).moment(k, SYMPY)

    def _require_finite(self, k: int) -> None:
        limits = [self.queue.moments.index(name) + 1 for name in self.parameters.infinite]
        if self.law.moments_below is not None:
            limits.append(sympy.ceiling(to_sympy(substitute(self.law.moments_below, self.parameters.values))))
        if limits and k >= min(limits):
            raise InfiniteMomentError(cause=f"it is infinite, as moment {min(limits)} of the service time is infinite")

    def moment(self, k: int) -> Formula:
        """`E S^k` as a formula, before the user's settings are put in."""
        if self.queue.moments or not self.is_arbitrary:
            self._require_finite(k)
        if k not in self._moments:
            named = None if self.is_arbitrary else self.law.over(self.roles.rate).moment(k, SYMPY)
            self._moments[k] = sympy.Symbol(f"{self.symbol}{k}") if named is None else named
        return self._moments[k]

    def transform(self, s: Formula) -> Formula | None:
        """`E exp(-s S)`; None where it has no elementary form."""
        return None if self.law.long_tail or self.is_arbitrary else self.law.over(self.roles.rate).transform(s, SYMPY)

    def value(self, k: int) -> Formula:
        """`E S^k` as an exact number."""
        self._require_finite(k)
        if k not in self._numbers:
            if not self.has_law and k > self.given:
                raise MomentError(cause=f"it needs beta{k}, which is not given")
            self._numbers[k] = self._from_law(k) if self.has_law else self.moment(k).xreplace(self.point)
        return self._numbers[k]

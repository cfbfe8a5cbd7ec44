"""A model with general times: its chains of formulas, joined to the laws that a caller gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from orbitq.codegen.runtime.balls import Ball
from orbitq.codegen.runtime.chains import ACCURACY, DOUBLES, Chain, Chained, Found, Taped
from orbitq.codegen.runtime.closed import ByOrder, Domain
from orbitq.codegen.runtime.crossings import SearchedRoots, searched_limit
from orbitq.codegen.runtime.density import DiffusionLaw
from orbitq.codegen.runtime.described import Description
from orbitq.codegen.runtime.durations import Duration
from orbitq.codegen.runtime.heavy import HeavyLoad
from orbitq.codegen.runtime.motion import Motion
from orbitq.codegen.runtime.numbers import Number, require, unsigned
from orbitq.codegen.runtime.refined import MomentLaw

SIGN_ACCURACY = 0.9


class TimedModel:
    """`laws` has what makes each clock's own law, by its symbol. A formula takes the parameters, the laws and 1.

    `sigma` and `load` are the places of the limits' parameters, and `orders` names the factorial moments.
    The parameters at the places `in_laws` are never moved off a 0/0, as a law need not be continuous in them.
    Chains with the model's own laws are `kept` from call to call.
    """

    def __init__(
        self,
        chains: Mapping[str, Chain],
        laws: Mapping[str, Callable[..., Duration]],
        orders: Sequence[tuple[tuple[int, ...], str]],
        in_laws: Sequence[int] = (),
        taped: Taped | None = None,
        sigma: int = 0,
        load: int = 0,
        load_name: str = "",
        raises_load: bool = True,
    ) -> None:
        self.chains, self.laws, self.orders, self.in_laws, self.taped = chains, laws, orders, in_laws, taped
        self.sigma, self.load, self.load_name, self.raises_load = sigma, load, load_name, raises_load
        self.kept: dict[tuple[str, float], Chained] = {}


def check_argument(name: str, first: Number = 0.0, *_: Number) -> None:
    if name:
        unsigned(name, first)
        require(name != "z" or first <= 1, "z must be from 0 to 1")


class Evaluators:
    """Those of one call. Its `point` has the parameters, and then the numbers in the laws that were `given`."""

    domain = Domain(())

    def __init__(
        self, model: TimedModel, parameters: Sequence[Number], given: Mapping[str, Description | None]
    ) -> None:
        self.model, self.size = model, len(parameters)
        self.given = {symbol: own for symbol in model.laws if (own := given.get(symbol))}
        self.point = (*parameters, *(number for own in self.given.values() for number in own.numbers))

    def _laws(self, one: Ball, point: Sequence[Ball]) -> list[Duration]:
        numbers, laws = iter(point[self.size :]), []
        for symbol, default in self.model.laws.items():
            law = self.given[symbol].make(one, numbers) if symbol in self.given else default(*point[: self.size], one)
            law.symbol = symbol
            laws.append(law)
        return laws

    def chained(self, name: str, accuracy: float = ACCURACY) -> Chained:
        if self.given:
            return self._chained(name, accuracy)
        if (name, accuracy) not in self.model.kept:  # it must not hold on to this call's arrays
            self.model.kept[name, accuracy] = Evaluators(self.model, [1.0] * self.size, {})._chained(name, accuracy)
        return self.model.kept[name, accuracy]

    def _chained(self, name: str, accuracy: float) -> Chained:
        chain = self.model.chains[name]
        leading = chain.leading

        def formula(one: Ball, *balls: Ball) -> Found:
            return chain.formula(*balls[: leading + self.size], *self._laws(one, balls[leading:]), one)

        domain = Domain((), lambda *columns: check_argument(chain.along, *columns))
        movable = [k for k in range(leading + self.size) if k - leading not in self.model.in_laws]
        found = Chained(chain, formula, domain, movable, accuracy)
        found.taped, found.cautions = self.model.taped, lambda point: self._cautions(point[leading:])
        return found

    def _cautions(self, point: Sequence[Number]) -> str:
        return "".join(law.caution() for law in self._laws(DOUBLES.one, list(map(DOUBLES.exact, point))))

    @property
    def by_order(self) -> ByOrder:
        return ByOrder((orders, self.chained(name)) for orders, name in self.model.orders)

    def _rates(self, *point: float) -> list[float]:
        """The parameters and one over each mean time. The drift's roots are sought around them."""
        rates = [*point[: self.size], 1.0]
        for law in self._laws(DOUBLES.one, list(map(DOUBLES.exact, point))):
            with suppress(ArithmeticError, ValueError):
                rates += [1 / mean for mean in [law.moment(1).value] if 1e-100 < mean < 1e100]
        return rates

    @cached_property
    def motion(self) -> Motion:
        return Motion(None, self.chained("drift"), self.chained("diffusion"), self.chained("phase_law"), reader=None)

    @cached_property
    def roots(self) -> SearchedRoots:
        kappa = self.chained("fixed_point") if "fixed_point" in self.model.chains else None
        change = self.chained("change", SIGN_ACCURACY)
        return SearchedRoots(self.motion, change, kappa, self.chained("gaussian_variance"), self._rates)

    @property
    def diffusion_law(self) -> DiffusionLaw:
        return DiffusionLaw(self.roots, self.model.sigma)

    @cached_property
    def heavy_load(self) -> HeavyLoad:
        model, t = self.model, self.model.load_name
        parts: list[Any] = list(map(self.chained, ("gamma_shape", "gamma_rate", "gap")))
        if "critical" in model.chains:
            parts.insert(0, self.chained("critical"))
        else:
            search = self.chained("far_change", SIGN_ACCURACY), self.chained("allowed"), model.load, model.raises_load
            parts = searched_limit(parts, *search, f"no value of {t} is critical at these values")
        side = "below" if model.raises_load else "above"
        return HeavyLoad(self.domain, f"the queue is unstable: {t} is not {side} its critical value", parts)

    @property
    def refined_law(self) -> MomentLaw:
        return MomentLaw([self.chained(name) for orders, name in self.model.orders if not any(orders[:-1])])

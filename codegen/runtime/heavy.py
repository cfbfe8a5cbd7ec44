"""The gamma limit under heavy load: from its closed forms, or else from the phase process at a huge orbit."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from orbitq.codegen.runtime.closed import Closed, Domain, each_point
from orbitq.codegen.runtime.gamma import corrected_cf, mixture_mass
from orbitq.codegen.runtime.laws import on_integers
from orbitq.codegen.runtime.numbers import Columns, Floats, Number, finite, in_decimals, pointwise, require
from orbitq.codegen.runtime.process import Process
from orbitq.codegen.runtime.roots import bracketed_root


class FarOrbit:
    """At a level x far out, the drift is a0(t) + a1 / x and the diffusion b0, where t is the parameter at `place`.

    The critical value is the root of a0. There, shape = 1 + 2 a1 / b0 and rate = 2 |t a0'| / b0.
    """

    def __init__(self, process: Process, place: int, raises_load: bool, refusal: str) -> None:
        self.process, self.place, self.sign, self.refusal = process, place, 1 if raises_load else -1, refusal
        self.limit = lru_cache(maxsize=64)(self._limit)

    def _limit(self, *point: float) -> tuple[float, float, float, float]:
        """The critical value, the shape, the rate and 1 - rho."""

        def far(x: Number, t: Number, spread: bool = False) -> tuple[Number, Number, Number]:
            found = self.process.exactly(x, *point[: self.place], t, *point[self.place + 1 :], spread=spread)
            return found.traffic, found.drift, found.diffusion

        def excess(t: float) -> float:
            try:
                return self.sign * float(far(1e80, t)[1])
            except ValueError:  # a rate is negative
                return float("nan")

        def at_critical(x: Number, t: Number, own: Number) -> tuple[Number, ...]:
            traffic, a0, b0 = far(x * x, t, spread=True)
            nearer, drift, _ = far(x, t)
            is_settled = abs(traffic - nearer) + abs(drift - a0) < traffic / 10**16
            require(is_settled, "there is no gamma limit at these values")
            slope = (far(x * x, t + t / x)[1] - a0) * x
            root = t - t * a0 / slope  # one of Newton's steps gives a small gap its digits
            gap = 1 - (own / root) ** self.sign
            return t, 1 + 2 * x * (drift - a0) / b0, 2 * abs(slope) / b0, gap

        near = float(point[self.place])
        above = excess(near) > 0
        factor = 0.5 if above else 2.0
        for _ in range(300):
            value = excess(near * factor)
            if np.isnan(value):
                factor **= 0.5
            elif (value > 0) == above:
                near *= factor
            else:
                critical = bracketed_root(excess, *sorted((near, near * factor)))
                return tuple(map(float, in_decimals(at_critical, 1e40, critical, point[self.place])))  # type: ignore[return-value]
        raise ValueError(self.refusal)


class HeavyLoad:
    """`closed` has the critical value, the shape, the rate and 1 - rho, or is empty.

    `branch` refuses values at which the limit was not derived. Where one of the `switches` is zero a fast move stops,
    and the closed forms need not hold.
    """

    def __init__(
        self,
        domain: Domain,
        unstable: str,
        closed: Sequence[Closed] = (),
        far: FarOrbit | None = None,
        branch: Closed | None = None,
        switches: Closed | None = None,
    ) -> None:
        self.domain, self.unstable, self.closed, self.far = domain, unstable, closed, far
        self.branch, self.switches = branch, switches
        for position, one in enumerate(closed if switches else ()):
            one.otherwise = partial(each_point, partial(self._at_one, position))

    def is_switched(self, *point: float) -> bool:
        return bool(self.switches and not all(self.switches.exactly(*point)))

    def _at_one(self, position: int, *point: float) -> tuple[Number, ...]:
        if self.closed and not self.is_switched(*point):
            return self.closed[position].exactly(*point)
        assert self.far
        if self.branch:
            self.branch.exactly(*point)
        return (self.far.limit(*point)[position],)

    def part(self, position: int) -> Callable[[Columns, int], Floats]:
        def eliminated(columns: Columns, size: int) -> Floats:
            self.domain.check(*columns)
            return each_point(partial(self._at_one, position), columns, size).reshape(size)

        return self.closed[position].first if self.closed else eliminated

    def _law(self, parameters: Sequence[ArrayLike]) -> list[Floats]:
        """The shape, the rate and 1 - rho."""
        law = [
            self.closed[k].at(*parameters) if self.closed else pointwise(self.part(k), *parameters) for k in (1, 2, 3)
        ]
        require(law[2] > 0, self.unstable)
        require(law[0] > 0, "the shape is not positive: the orbit stays small up to the critical value")
        return law

    def pmf(self, lighter: bool, shifted: bool, i: ArrayLike, *parameters: ArrayLike) -> Floats:
        shape, rate, gap = self._law(parameters)
        return on_integers(lambda levels: mixture_mass(levels, shape, rate, gap, lighter, shifted), i)

    def second_order(self, correction: Closed, u: ArrayLike, *parameters: ArrayLike) -> Number:
        terms = pointwise(correction.rows, *parameters)
        return np.asarray(corrected_cf(finite("u", u), *self._law(parameters), *terms))[()]

"""The limits of a model with clocks: those of the Markov references, each taken on the twin for its values."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import mpmath

from orbitq.language.chains.chain import Chain
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import InfiniteMomentError, LimitError
from orbitq.language.expressions.evaluate import Real, to_fraction
from orbitq.numerics.references.heavy_load import Gamma, HeavyReference
from orbitq.numerics.references.series import SeriesReference
from orbitq.numerics.references.slow_retrial import Local, Root, SlowReference, recurrent
from orbitq.numerics.references.twins import Twin, Twins
from orbitq.numerics.references.value import FAR, Approach

_MOST_NODES = 450


def _require_finite(twin: Twin, order: int) -> Twin:
    if order >= twin.order:
        raise InfiniteMomentError(twin.chain.model.source, f"it needs moment {order} of a time, which is infinite")
    return twin


def _held(twin: Twin, approach: Approach) -> Approach:
    """The approach in which the twin's own rates stay as they are."""
    rates = {name: to_fraction(value) for name, value in twin.values.items() if name.startswith("#")}
    return Approach(approach.name, lambda t: approach.follow(t) | rates)


class TwinSlow(SlowReference):
    """`chain` has the model's own phases."""

    def __init__(self, chain: Chain, approach: Approach, twins: Twins) -> None:
        super().__init__(chain, approach)
        self.twins = twins

    def _local(self, values: dict[str, Real]) -> Local:
        chain, values, _ = self.twins.near(values)
        return *recurrent(chain, values), values

    def _twin(self, x: Real, order: int = 2) -> Twin:
        with mpmath.workdps(self._digits(x)):
            return self.twins.near(self._values(x), order)

    def phase_law(self, x: Real) -> dict[Phase, Real]:
        phases, law = self._twin(x).chain.phases, defaultdict[Phase, Real](int)
        with mpmath.workdps(self._digits(x)):
            for phase, share in self.frozen(x).law.items():
                law[phases[phase][: len(self.chain.variables)]] += share
        return dict(law)

    def diffusion(self, x: Real) -> Real:
        if self.twins.has_infinite(2):
            _require_finite(self._twin(x), 2)
        return super().diffusion(x)

    def _root(self, kappa: Real) -> Root:
        try:
            return super()._root(kappa)
        except InfiniteMomentError:
            return Root(kappa, mpmath.inf if self.drift(kappa * (1 + mpmath.mpf(1e-20))) < 0 else -mpmath.inf)

    def series(self, root: Root, order: int, cumulants: int) -> SeriesReference:
        if self.twins.moving:
            raise LimitError(self.chain.model.source, f"a law changes with {self.approach.name}", "")
        twin = _require_finite(self._twin(root.kappa, order + cumulants), order + cumulants)
        if self.twins.laws and len(twin.chain.far_phases) * (2 * (order + cumulants) + 1) > _MOST_NODES:
            raise LimitError(self.chain.model.source, "the laws need too many stages for the reference", "")
        chain = replace(twin.chain, parameters=self.chain.parameters)
        return SeriesReference(SlowReference(chain, _held(twin, self.approach)), root, order, cumulants)


class TwinHeavy(HeavyReference):
    def __init__(self, chain: Chain, approach: Approach, twins: Twins) -> None:
        super().__init__(chain, approach)
        self.twins = twins

    def _local(self, values: dict[str, Real]) -> Local:
        chain, values, _ = self.twins.near(values)
        return *recurrent(chain, values), values

    def _twin(self, order: int, decades: int = FAR) -> Twin:
        with mpmath.workdps(5 * FAR):
            values = self._far(self.critical, mpmath.mpf(10) ** decades)
            return _require_finite(self.twins.near(values, order), order)

    def _gamma(self, decades: int = FAR) -> Gamma:
        self._twin(2)
        return super()._gamma(decades)

    def terms(self, order: int, v: Real) -> list[Real]:
        """One twin must serve all the way to the limit."""
        twin, further = (self._twin(order + 2, decades) for decades in (FAR, 2 * FAR))
        approach = _held(twin, self.approach)
        if self.twins.moving or approach.follow(Fraction(1)) != _held(further, self.approach).follow(Fraction(1)):
            raise LimitError(self.chain.model.source, "the laws are read at points that move with the load", "")
        chain = replace(twin.chain, parameters=self.chain.parameters)
        return HeavyReference(chain, approach, float(self.critical) * 0.999).terms(order, v)

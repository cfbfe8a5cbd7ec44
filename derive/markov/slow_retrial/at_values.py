"""The slow-retrial results as numbers: from the closed forms, or else from the operator form."""

from collections.abc import Callable

from flint import arb, ctx

from orbitq.derive.algebra.convert import ball, balls
from orbitq.derive.algebra.elimination import PhaseProcess
from orbitq.derive.algebra.kinds import Ball, Formula, Symbol
from orbitq.derive.algebra.roots import positive_roots
from orbitq.derive.markov.chain import SymbolicChain, point_of
from orbitq.derive.markov.slow_retrial.scaling import Scaling
from orbitq.derive.results import FixedPoint, SlowRetrial
from orbitq.language.chains.graph import closed_classes
from orbitq.language.errors import OverBudgetError

_MAX_STEPS = 6_000_000
_PRECISIONS = (256, 2048, 16384)


class SlowValues:
    """Ball arithmetic shows when a value has lost its digits; the precision is then raised."""

    def __init__(self, symbolic: SymbolicChain, scaling: Scaling, formulas: SlowRetrial) -> None:
        self.scaling, self.formulas = scaling, formulas
        self.point = point_of(symbolic.actual.parameters)
        self.rates = {arc.rate: arc.rate.xreplace(self.point) for arc in scaling.arcs}
        self.size = len(symbolic.chain.phases)
        self.steps = 0

    def _process(self, x: Ball) -> PhaseProcess:
        """The closed class of the moves whose rates are not zero at these values."""
        rates = {rate: ball(value, {self.scaling.x: x}) for rate, value in self.rates.items()}
        arcs = [arc._replace(rate=rates[arc.rate]) for arc in self.scaling.arcs if not rates[arc.rate].is_zero()]
        sources, targets = [arc.source for arc in arcs], [arc.target for arc in arcs]
        classes = closed_classes(self.size, sources, targets, sources)
        inside = set(classes[0].tolist() if len(classes) == 1 else ())
        arcs = [arc for arc in arcs if arc.source in inside]
        if self.steps > _MAX_STEPS or not any(arc.jump for arc in arcs):
            raise OverBudgetError
        return PhaseProcess(arcs)

    def _ball(self, name: str, x: Ball) -> Ball:
        formula = getattr(self.formulas, name)
        if formula is not None:
            value = self._formula(formula, {self.scaling.x: x})
            if value.is_finite():
                return value
        process = self._process(x)
        value = getattr(process, name)
        self.steps += process.steps + 5 * len(process.arcs)
        return value

    def _formula(self, formula: Formula, values: dict[Symbol, Ball]) -> Ball:
        return ball(formula, balls(self.point) | values)

    def fixed_points(self) -> tuple[FixedPoint, ...]:
        """Every positive root of the drift, and whether it attracts."""
        sizes = [abs(float(value)) for value in self.point.values() if value != 0]
        low, high = min(sizes) / 1e3, max(sizes) * 1e4
        roots = positive_roots(lambda x: _accurate(self._ball, "drift", arb(x)), low, high)
        return tuple(FixedPoint(x, not rising) for x, rising in roots)

    def gaussian(self, kappa: float) -> tuple[float, float]:
        """The fixed point and the variance that the formulas give, near the root `kappa` of the drift."""
        formulas = self.formulas
        if formulas.fixed_point is not None:
            kappa = _accurate(self._formula, formulas.fixed_point, {}) or kappa
        variance = 0.0
        if formulas.variance is not None:
            variance = _accurate(self._formula, formulas.variance, {formulas.kappa: arb(kappa)})
        return kappa, variance or _accurate(self._variance, arb(kappa))

    def _variance(self, x: Ball) -> Ball:
        """`b(x) / (-2 a'(x))`, by a central difference."""
        step = x / 2**40
        return self._ball("diffusion", x) * step / (self._ball("drift", x - step) - self._ball("drift", x + step))


def _accurate(compute: Callable[..., Ball], *args: object) -> float:
    """The value to double precision; 0 if it cannot be told from zero, or is undefined."""
    for bits in _PRECISIONS:
        with ctx.workprec(bits):
            value = compute(*args)
        if value.is_finite() and value.rel_accuracy_bits() > 53:
            return float(value)
    return 0.0

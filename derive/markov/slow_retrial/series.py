"""The orbit's cumulants and the model's measures as series in sigma, in formulas and in numbers."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import product
from math import factorial, prod

import mpmath
import sympy
from flint import arb, ctx

from orbitq.derive.algebra.convert import ball, balls
from orbitq.derive.algebra.elimination import Arc
from orbitq.derive.algebra.field import Field
from orbitq.derive.algebra.kinds import Ball, Formula, Number, Point
from orbitq.derive.algebra.series import PrecisionError, Series
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import SymbolicChain, point_of
from orbitq.derive.markov.slow_retrial.central_moments import CentralMoments
from orbitq.derive.markov.slow_retrial.scaling import Scaling
from orbitq.derive.results import Laurent, SigmaSeries, SlowRetrial
from orbitq.language.chains.graph import reachable
from orbitq.language.errors import TOO_LARGE, NotApplicableError, OverBudgetError, Reason
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.tree import COMPARISONS, Apply, Node, calls, names, substitute
from orbitq.language.measures import averages_of, in_averages

CUMULANTS = 4
_S = sympy.Dummy("s", positive=True)
_FEWEST_BITS, _MOST_BITS = 800, 100_000
_NO_SERIES = "an expression of the orbit has no series in the retrial rate"


class AlongTheLimit:
    """Expressions along the limit: sigma is `_S`, the orbit is `x / _S`, and small rates keep their ratios."""

    def __init__(self, symbolic: SymbolicChain, scaling: Scaling) -> None:
        self.symbolic, self.x, chain = symbolic, scaling.x, symbolic.chain
        sigma = sympy.Symbol(scaling.sigma)
        self.along = {sympy.Symbol(name): sympy.Symbol(name) * _S / sigma for name in scaling.small}
        self.along[symbolic.orbit] = self.x / _S
        self.recurrent = {arc.source for arc in scaling.arcs}
        sources, targets = [m.source for m in chain.far_moves], [m.target for m in chain.far_moves]
        self.phases = set(reachable(len(chain.phases), sources, targets, min(self.recurrent)).tolist())
        self.arcs = [Arc(m.source, m.target, m.jump, m.rate) for m in chain.far_moves if m.source in self.phases]
        self.regular, self.derivative = cache(self._regular), cache(self._derivative)

    def _regular(self, node: Node) -> tuple[int, Formula]:
        """p and f of `node = f(x, s) / s^p`, where f is smooth at s = 0."""
        moved = self.symbolic.roles.bind(self.symbolic.roles.rate(node).xreplace(self.along))
        if moved.has(sympy.Min, sympy.Max, sympy.Piecewise) and moved.has(_S, self.x):
            raise self.symbolic.declined("a min, a max or a comparison reads the orbit")
        for power in range(8):
            smooth = sympy.cancel(moved * _S**power) if moved.has(_S) else moved
            if not smooth.xreplace({_S: sympy.S.Zero}).has(sympy.zoo, sympy.nan, sympy.oo):
                return power, smooth
        raise self.symbolic.declined(_NO_SERIES)

    def _derivative(self, node: Node, a: int, c: int) -> Formula:
        value = self.regular(node)[1].diff(_S, c).xreplace({_S: sympy.S.Zero}).diff(self.x, a)
        if value.has(sympy.zoo, sympy.nan, sympy.oo):
            raise self.symbolic.declined(_NO_SERIES)
        return value / (factorial(a) * factorial(c))

    def rewards(self, average: Apply) -> list[tuple[int, Node]]:
        chain, (inner,) = self.symbolic.chain, average.args
        if average.op == "rate":
            return [(m.source, m.rate) for m in chain.moves if m.transition == inner and m.last is None]
        states = ((k, dict(zip(chain.variables, chain.phases[k], strict=True))) for k in sorted(self.phases))
        found = [(k, substitute(inner, {**self.symbolic.roles.sizing, **state})) for k, state in states]
        if any(names(test) for _, node in found for test in calls(node, *COMPARISONS)):
            raise self.symbolic.declined("it compares the orbit or a parameter with a threshold")
        return [(k, node) for k, node in found if node != 0]


class SeriesTerms:
    """`convert` takes a formula in x and the parameters to the arithmetic, at x = kappa."""

    def __init__(self, limit: AlongTheLimit, convert: Callable[[Formula], Number]) -> None:
        self.limit, self.convert = limit, convert
        self.moments = CentralMoments(limit.arcs, limit.recurrent, self._coefficient)

    def _coefficient(self, node: Node, a: int, c: int) -> Number:
        formula = self.limit.derivative(node, a, c)
        value = None if formula == 0 else self.convert(formula)
        return None if isinstance(value, arb) and value.is_zero() else value

    def cumulant(self, r: int, k: int) -> Number:
        """The coefficient of `sigma^(k - 1)` in the orbit's r-th cumulant."""
        return self.convert(self.limit.x) if (r, k) == (1, 0) else self.moments.cumulant(r, r - 1 + k)

    def _reward(self, phase: int, node: Node, j: int) -> Number:
        """The coefficient of `sigma^j` in `E[f; phase]`, where f is the regular part of `node`."""
        found = self.moments.zero
        for c in range(j + 1):
            for a in range(2 * (j - c) + 1):
                value = self.moments.coefficient(node, a, c)
                if value is not None and phase in self.moments.vector(a, j - c):
                    found += value * self.moments.vector(a, j - c)[phase]
        return found

    def _expected(self, average: Apply, length: int) -> Series:
        found = Series(length, [])
        for phase, node in self.limit.rewards(average):
            found += Series(-self.limit.regular(node)[0], [self._reward(phase, node, j) for j in range(length)])
        return found

    def _evaluate(self, node: Node, averages: dict[str, Apply], length: int) -> Series:
        if isinstance(node, str) and node in averages:
            return self._expected(averages[node], length)
        if not isinstance(node, Apply) or not names(node) & averages.keys():
            terms = (self.moments.coefficient(node, 0, c) for c in range(length + 1))
            return Series(-self.limit.regular(node)[0], [self.moments.zero if t is None else t for t in terms])
        if node.op in ("+", "*"):
            first, *rest = (self._evaluate(arg, averages, length) for arg in node.args)
            return sum(rest, first) if node.op == "+" else prod(rest, start=first)
        if node.op == "^" and isinstance(power := node.args[1], int):
            base = self._evaluate(node.args[0], averages, length) ** abs(power)
            return base if power > 0 else self._evaluate(1, averages, length) / base
        raise self.limit.symbolic.declined("it is not a rational function of its averages")

    def measure(self, name: str, order: int) -> Laurent:
        """`order + 1` terms from the first that is not zero. Further terms are carried if the first cancel."""
        model = self.limit.symbolic.model
        averages = {label: average for average, label in averages_of(model).items()}
        series = None
        for length in range(order + 1, order + 4):
            with suppress(PrecisionError):
                series = self._evaluate(in_averages(model)[name], averages, length)
                if len(series.terms) > order:
                    break
        if series is None:
            raise self.limit.symbolic.declined("it divides by an average that vanishes in this limit")
        if not series.terms:
            return Laurent(int(series.power) - order - 1, [self.moments.zero] * (order + 1))
        return Laurent(int(series.power), series.terms[: order + 1])


class NumericSeries:
    """The series at given values, in balls around the stable root next to `kappa`. Many phases widen them."""

    def __init__(self, limit: AlongTheLimit, point: Point, kappa: float) -> None:
        self.limit, self.point, self.kappa = limit, point, kappa
        self._terms, self._bits = cache(self._terms_to), _FEWEST_BITS

    def _terms_to(self, bits: int) -> SeriesTerms:
        values = balls(self.point)

        def at(x: Ball) -> SeriesTerms:
            return SeriesTerms(self.limit, lambda formula: ball(formula, {**values, self.limit.x: x}))

        def drift(x: Real) -> Real:
            return mpmath.mpf(at(arb(x)).moments.process.drift.mid())

        # The secant method's error is below its last step to the power 10/7.
        with mpmath.workprec(bits):
            start, step = (self.kappa, self.kappa * (1 + 2.0**-50)), mpmath.ldexp(min(self.kappa, 1), -bits * 7 // 16)
            root = mpmath.findroot(drift, start, tol=step, verify=False)
        return at(arb(root) * arb(1, arb(2) ** (-bits * 5 // 8)))

    def _settled(self, terms: Callable[[SeriesTerms], list[Ball]]) -> list[Formula]:
        """With more bits until each term is known to 25 digits, or is known to be next to zero."""
        while self._bits <= _MOST_BITS:
            with ctx.workprec(self._bits):
                found = terms(self._terms(self._bits))
                if all(one.rel_accuracy_bits() > 90 or abs(one) < arb(2) ** (-self._bits // 4) for one in found):
                    return list(map(_number, found))
            self._bits *= 3
        raise OverBudgetError

    def cumulants(self, count: int, order: int) -> dict[int, list[Formula]]:
        flat = self._settled(lambda own: [own.cumulant(r + 1, k) for r in range(count) for k in range(order + 1)])
        return {r + 1: flat[r * (order + 1) : (r + 1) * (order + 1)] for r in range(count)}

    def measure(self, name: str, order: int) -> Laurent:
        terms = self._settled(lambda own: own.measure(name, order).terms)
        with ctx.workprec(self._bits):
            return Laurent(self._terms(self._bits).measure(name, order).power, terms)


def _number(value: Ball) -> Formula:
    return sympy.S.Zero if value.contains(0) else sympy.Float(value.mid().str(30, radius=False), 25)


def sigma_series(symbolic: SymbolicChain, scaling: Scaling, slow: SlowRetrial, order: int) -> SigmaSeries:
    limit, model = AlongTheLimit(symbolic, scaling), symbolic.model
    result = SigmaSeries({r: [None] * (order + 1) for r in range(1, CUMULANTS + 1)}, dict.fromkeys(model.measures))
    stable = [point.x for point in slow.fixed_points or () if point.stable]
    if len(stable) == 1:
        numbers = NumericSeries(limit, point_of(symbolic.actual.parameters), stable[0])
        result.cumulant_values.update(numbers.cumulants(CUMULANTS, order))
        for name in model.measures:
            with suppress(NotApplicableError):
                result.measure_values[name] = numbers.measure(name, order)
    else:
        result.reasons["values"] = "the drift does not have exactly one stable positive root at these values"
    _add_formulas(result, limit, slow, order)
    if not set(symbolic.free) & symbolic.in_rates - {scaling.sigma} and len(scaling.small) == 1:
        # Nothing is symbolic, so a number is the formula, and a better one than any in kappa.
        for r, values in result.cumulant_values.items():
            pairs = zip(result.cumulants[r], values, strict=True)
            result.cumulants[r] = [value if f is None or f.has(slow.kappa) else f for f, value in pairs]
    return result


def _add_formulas(result: SigmaSeries, limit: AlongTheLimit, slow: SlowRetrial, order: int) -> None:
    symbolic = limit.symbolic
    rational = slow.fixed_point is not None and slow.fixed_point.is_rational_function()
    kappa = slow.fixed_point if rational else slow.kappa
    nodes = {arc.rate for arc in limit.arcs}
    for average in averages_of(symbolic.model):
        with suppress(NotApplicableError):
            nodes |= {node for _, node in limit.rewards(average) if limit.regular(node)}
    seen = [limit.derivative(node, a, c) for node in nodes for a in range(3) for c in range(2)]
    field = Field([kappa, *symbolic.domain.point, *(formula.xreplace({limit.x: kappa}) for formula in seen)])
    tidy = Tidy(field, symbolic.domain, slow.kappa)
    result.cumulants[1][0] = (slow.mean_series or [kappa])[0]
    exact = None
    try:
        exact = SeriesTerms(limit, lambda formula: field(formula.xreplace({limit.x: kappa})))
        # The cheapest first, so that what fits the budget is kept.
        for r, k in sorted(product(result.cumulants, range(order + 1)), key=lambda p: (p[0] > 2, sum(p))):
            if (r, k) != (1, 0):
                result.cumulants[r][k] = tidy(exact.cumulant(r, k))
    except OverBudgetError:
        result.reasons["cumulants"] = TOO_LARGE
    field.renew()
    for name in result.measures:
        try:
            if exact is None:
                raise OverBudgetError
            power, terms = exact.measure(name, order)
            result.measures[name] = Laurent(power, list(map(tidy, terms)))
        except NotApplicableError as error:
            result.reasons[f"measures.{name}"] = Reason.of(error)

"""Heavy load with several counters, where those that grow collapse onto a line.

On that line their drifts vanish at the critical value of the parameter t. Their workload `V = w i` has the drift
`c(t) + B / V` and the diffusion `s = w b w'`, so that `(1 - rho) V` tends to a gamma law with

    shape = 1 + 2 B / s,        rate = 2 |t c'(t)| / s.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from math import log

import sympy

from orbitq.derive.algebra.field import Field, Ratio, factored
from orbitq.derive.algebra.kinds import Condition, Formula, Point, Symbol
from orbitq.derive.algebra.roots import closed_root
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.counters.cells import Arc, Cell
from orbitq.derive.counters.far import conserved
from orbitq.derive.counters.poisson import Poisson
from orbitq.derive.counters.roots import DIGITS, Elimination, numeric_roots
from orbitq.derive.counters.setting import as_ratio, leading, value_at
from orbitq.derive.counters.stability import Stability
from orbitq.derive.markov.heavy_load.limit import at_radical, root_conditions
from orbitq.derive.results import GammaValues, HeavyLoad
from orbitq.language.errors import NoClosedFormError, NotApplicableError, Reason

_STEP = sympy.Rational(1, 10**7)
_FORMULAS = ("shape", "rate", "total_rate", "shares")


def heavy_load(stability: Stability) -> HeavyLoad:
    """The limit at the edge of stability that is nearest to the given value of the parameter."""
    setting, name = stability.setting, stability.load
    source = setting.model.source
    if name is None:
        raise NotApplicableError(source, "no parameter is named for this limit", "Set heavy_load under [limits].")
    if name in setting.roles.sizing:
        raise NotApplicableError(source, f"{name} also decides which moves exist", "Use it in rates only.")
    try:
        condition = stability.finding.condition
    except NoClosedFormError:
        raise NotApplicableError(source, "it needs the condition of stability as a formula", "") from None
    if not condition.has(t := Symbol(name)):
        cause = f"stability does not depend on {t}, so it has no critical value"
        raise NotApplicableError(source, cause, "Name another parameter under [limits].")
    rest = stability.lasting
    groups = [group for size in range(len(rest), 0, -1) for group in combinations(rest, size)]
    edges = [edge for group in groups for edge in _edges(stability, group, t) if edge.is_reached]
    if not edges:
        cause = f"as {t} nears the edge of stability the counters are not found to collapse onto a line"
        raise NotApplicableError(source, cause, "")
    given = abs(float(setting.point[t]))
    return min(edges, key=lambda edge: abs(log(float(edge.point[t]) / given))).limit()


def _edges(stability: Stability, large: tuple[str, ...], t: Symbol) -> Iterator["_Edge"]:
    """Each value of t at which the workload of these counters has no drift."""
    with suppress(NotApplicableError):
        powers, drifts = zip(*map(stability.far(*large).drift, large), strict=True)
        if any(powers) or (found := conserved(dict(zip(large, drifts, strict=True)))) is None:
            return
        ratio = as_ratio(found[1])
        others = {symbol: value for symbol, value in stability.setting.point.items() if symbol != t}
        for factor, _ in factored(ratio.top)[1] if not ratio.field.hides(t) else ():
            equation = ratio.field.expand(factor)
            scale = abs(float(stability.setting.point[t]))
            for (root,) in numeric_roots([equation.xreplace(others)], [t], scale) if equation.has(t) else ():
                if root > 0:
                    point = others | {t: sympy.Float(root, DIGITS)}
                    yield _Edge(stability, dict(zip(large, drifts, strict=True)), *found, equation, t, point)


class _Edge:
    """At `point`, t solves `equation`, and the workload with these `weights` has no `drift`."""

    def __init__(
        self,
        stability: Stability,
        drifts: dict[str, Formula],
        weights: dict[str, Formula],
        drift: Formula,
        equation: Formula,
        t: Symbol,
        point: Point,
    ) -> None:
        self.stability, self.drifts, self.weights, self.drift = stability, drifts, weights, drift
        self.equation, self.t, self.point = equation, t, point
        self.large, self.symbols = tuple(drifts), tuple(map(Symbol, drifts))
        self.domain = stability.setting.domain

    def _is_stable(self, factor: Formula) -> bool:
        point = self.point | {self.t: self.point[self.t] * factor}
        return bool(self.stability.finding.condition.xreplace(point) == sympy.true)

    @cached_property
    def _balance(self) -> list[Formula]:
        """The equations of the shares."""
        return [*list(self.drifts.values())[1:], sympy.Add(*self.symbols) - 1]

    @cached_property
    def _line(self) -> Point:
        """The shares as numbers. There are none unless one line lies inside."""
        roots = numeric_roots([equation.xreplace(self.point) for equation in self._balance], self.symbols, 0.3)
        inside = [root for root in roots if min(root) > 0]
        return dict(zip(self.symbols, inside[0], strict=True)) if len(inside) == 1 else {}

    @cached_property
    def _others(self) -> list[Formula]:
        """The drift of each other counter when it is large too, but far smaller."""
        found, rest = [], self.stability.lasting
        for name in (name for name in rest if name not in self.large):
            try:
                drift = self.stability.far(*(n for n in rest if n in (*self.large, name))).drift(name)[1]
            except NotApplicableError:
                drift = self.stability.far(*rest).drift(name)[1]
            found.append(leading(drift, self.symbols)[1].formula() if drift.has(*self.symbols) else drift)
        return found

    @property
    def is_reached(self) -> bool:
        """Whether stability ends here, while the other counters stay small."""
        if self._is_stable(1 - _STEP) == self._is_stable(1 + _STEP) or not self._line:
            return False
        at = dict.fromkeys(map(Symbol, self.stability.counters), 1) | self.point | self._line
        rates = self.domain.constraints
        with suppress(NotApplicableError):
            return all(value_at(f, at) < -1e-12 for f in (*self._others, *(-rate for rate in rates)))
        return False

    def _moments(self) -> tuple[Formula, Formula]:
        """`B / V` and s, at a point of the line."""
        far = self.stability.far(*self.large)
        if far.limit and not min(far.limit.orders.values()):
            with suppress(NoClosedFormError):
                return self._moments_by(far.limit, far.limit.orders)
        return self._moments_by(far.motion.poisson, None)

    def _moments_by(self, poisson: Poisson, orders: Mapping[Cell, int] | None) -> tuple[Formula, Formula]:
        """B is the mean of what the workload and its potential h drift by, beyond c. As the counters move, so does h.

        With `orders` the equations are those of the limit, where a cell of order k takes a time of the order `T^-k`.
        """
        field = poisson.field
        field.renew(2)

        def jump(arc: Arc) -> Ratio:
            return sum((field(weight) * arc.marks[name] for name, weight in self.weights.items()), field.zero)

        def term(value: Ratio, power: int) -> Formula:
            own, factor = leading(value.formula(), self.symbols)
            if value and own > power:
                raise NoClosedFormError(cause="the workload's drift and diffusion do not level off")
            return factor.formula() if own == power else sympy.S.Zero

        potential = poisson.solve(poisson.flow(jump)).potential
        slopes = {s.name: {cell: h.derivative(s) for cell, h in potential.items()} for s in self.symbols}
        beyond = dict.fromkeys(poisson.cells.fine, -field(self.drift))
        for arc in poisson.arcs:
            carried = sum(poisson.after(slope, arc) * arc.marks[name] for name, slope in slopes.items())
            beyond[arc.source] += field(arc.rate) * (jump(arc) + poisson.change(potential, arc) + carried)
        diffusion = term(poisson.mean(poisson.flow(lambda arc: (jump(arc) + poisson.change(potential, arc)) ** 2)), 0)
        if orders is None:
            return term(poisson.mean(beyond), -1), diffusion
        return poisson.mean(
            {cell: field(term(own, orders[cell] - 1)) for cell, own in beyond.items()}
        ).formula(), diffusion

    def limit(self) -> HeavyLoad:
        t, rising = self.t, self._is_stable(1 - _STEP)
        field = Field([self.equation])
        tidy, polynomial = Tidy(field, self.domain, t), field(self.equation).top
        critical, reasons = None, dict[str, str]()
        if (degree := field.degree(polynomial, t)) <= 2:
            critical = closed_root(tidy, polynomial, t, rising=value_at(self.equation.diff(t), self.point) > 0)[0]
        else:
            reasons["critical"] = Reason.of(NoClosedFormError(cause=f"it is a root of an equation of degree {degree}"))
        equation = sympy.Eq(tidy.polynomial(polynomial), 0, evaluate=False)
        found = HeavyLoad(t.name, rising, critical, equation, reasons=reasons)
        try:
            return self._with_gamma(found)
        except NotApplicableError as error:
            return replace(found, reasons=reasons | dict.fromkeys(_FORMULAS, Reason.of(error)))

    def _written(self, formula: Formula, critical: Formula) -> Formula:
        is_rational = critical is not None and critical.is_rational_function()
        ratio = as_ratio(formula.xreplace({self.t: critical}) if is_rational else formula)
        field = Field([whole := ratio.formula(), self.equation])
        ratio = (
            field(whole)
            if is_rational
            else min(field(whole), field(whole).modulo(field(self.equation).top, self.t), key=len)
        )
        written = Tidy(field, self.domain)(ratio) if ratio else sympy.S.Zero
        return written if critical is None else at_radical(written, self.t, critical)

    def _with_gamma(self, found: HeavyLoad) -> HeavyLoad:
        t, model = self.t, self.stability.setting.model
        solver = Elimination(self._balance, self._line, self.point)
        line = solver.formulas(Tidy(solver.field, self.domain))
        term, diffusion = (formula.xreplace(line) for formula in self._moments())
        length = sympy.Add(*(weight * line[Symbol(name)] for name, weight in self.weights.items()))
        shape = 1 + self._written(2 * term * length / diffusion, found.critical)
        total = (2 if found.raises_load else -2) * t * self.drift.diff(t) * length / diffusion
        shares = {
            name: self._written(line.get(Symbol(name), sympy.S.Zero), found.critical) for name in model.open_ended
        }
        found = replace(found, shape=shape, total_rate=self._written(total, found.critical), shares=shares)
        found = replace(found, assumptions=tuple(self._conditions(line, found.critical)))
        ratio = float(self.stability.setting.parameters.number(t.name) / self.point[t])
        numbers = float(self.point[t]), value_at(shape, self.point), value_at(found.total_rate, self.point)
        values = GammaValues(*numbers, ratio if found.raises_load else 1 / ratio)
        found = replace(found, total_values=values)
        if shares[model.orbit] == 0:
            cause = f"{model.orbit} stays of order one, while {', '.join(self.large)} grows"
            return replace(found, reasons=found.reasons | dict.fromkeys(("rate", "values"), cause))
        rate = self._written(total / line[Symbol(model.orbit)], found.critical)
        return replace(found, rate=rate, values=values._replace(rate=value_at(rate, self.point)))

    def _conditions(self, line: Point, critical: Formula) -> Iterator[Condition]:
        """Under which this is the edge that is met: the critical value is this root, and no other counter grows."""
        ones, field = dict.fromkeys(map(Symbol, self.stability.counters), sympy.S.One), Field([self.equation, self.t])
        conditions = root_conditions(self.domain, field, field(self.equation).top, self.t)
        for drift in (own.xreplace(ones | line) for own in self._others):
            is_rational = critical is not None and critical.is_rational_function()
            own = self.stability.negative(self._written(drift, critical) if is_rational else drift)
            conditions += [
                part.xreplace({} if critical is None else {self.t: critical}) for part in sympy.And.make_args(own)
            ]
        yield from dict.fromkeys(p for p in conditions if p != sympy.true and not (p.lhs == 0 and p.rhs.is_Symbol))

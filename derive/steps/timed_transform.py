"""The supplementary-variable equations, summed against `z^i`.

The equation of a large orbit is summed over all levels, and a factor `i (i - 1) ...` of a rate becomes a derivative
in z. Each low level then adds what its own equation has more than that one.
"""

from collections.abc import Iterator

import sympy

from orbitq.derive.algebra.kinds import Equation, Formula
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.steps.cases import Line, equal, linear, summed
from orbitq.derive.steps.supplementary import STEPS, Rates, Row, SupplementaryEquations
from orbitq.derive.steps.timed_states import Term
from orbitq.language.errors import NoClosedFormError

_MOST_LEVELS = 12


class Transformed:
    def __init__(self, equations: SupplementaryEquations) -> None:
        self.equations, self.i, self.z = equations, equations.i, fresh_symbol(equations.model, "z")

    def lines(self) -> Iterator[Line]:
        equations = self.equations
        if equations.chain.horizon > _MOST_LEVELS:
            raise NoClosedFormError(cause=f"a guard on the orbit leaves more than {_MOST_LEVELS} levels")
        if any(row.kind in equations.states.far and row not in equations.far for row in equations.by_level):
            raise NoClosedFormError(cause="the orbit decides which timer advances")
        for row in sorted(equations.far, key=lambda row: (STEPS.index(row.step), row.kind)):
            yield Line("timed transform", self._equation(row))

    def _equation(self, row: Row) -> Equation:
        equations, rates = self.equations, dict(self.equations.far[row])
        times, extra = equations.times_of(row), list(self._at_low_levels(row, rates))
        own = rates.pop(row.outflow, sympy.S.Zero)
        inflow = [pair for term, rate in rates.items() for pair in self._summed(term, rate, times)]
        outflow = list(self._summed(row.outflow, own, times)) if own else []
        function = equations.density(row.kind, self.z, times, "G")
        if row.is_boundary:
            return equal(function, linear(inflow + extra))
        if row.advancing is None:
            return equal(linear(outflow), linear(inflow + extra))
        terms = [*inflow, *((unknown, -rate) for unknown, rate in outflow), *extra]
        leaving = self._split(-sympy.Add(*(rate for unknown, rate in terms if unknown == function)))
        others = linear((unknown, rate) for unknown, rate in terms if unknown != function)
        decay = sympy.Mul(-1, leaving + equations.hazard(row.advancing, times), function)
        return equal(sympy.Derivative(function, times[row.advancing]), others + decay)

    def _split(self, rate: Formula) -> Formula:
        """Its value at z = 1, and a multiple of `1 - z`."""
        at_one = rate.xreplace({self.z: sympy.S.One})
        return summed([at_one]) + sympy.Mul(
            1 - self.z, *sympy.Mul.make_args(sympy.factor((rate - at_one) / (1 - self.z)))
        )

    def _summed(self, term: Term, rate: Formula, times: dict[str, Formula]) -> Iterator[tuple[Formula, Formula]]:
        """By Newton's forward differences."""
        if not rate.is_polynomial(self.i):
            raise NoClosedFormError(cause="a rate is not a polynomial in the orbit")
        for n in range(sympy.degree(rate, self.i) + 1 if rate.has(self.i) else 1):
            if (factor := summed([rate.xreplace({self.i: sympy.S.Zero}) / sympy.factorial(n)])) != 0:
                yield self.equations.entering(term, self.z, times, "G", n), factor * self.z ** (term.jump + n)
            rate = sympy.expand(rate.xreplace({self.i: self.i + 1}) - rate)

    def _at_low_levels(self, row: Row, far: Rates) -> Iterator[tuple[Formula, Formula]]:
        equations, times = self.equations, self.equations.times_of(row)
        for level in range(min([0, *(term.jump for term in far)]), equations.states.last + 1):
            own, summed_up = equations.by_level[row].get(level, {}), equations.live(far, level)
            for term in dict.fromkeys([*own, *summed_up]):
                if own.get(term) != summed_up.get(term):
                    source = sympy.Integer(level - term.jump)
                    gap = own[term] - summed_up.get(term, 0) if term in own else summed_up[term]
                    sign = 1 if (term in own) != (term == row.outflow) else -1
                    yield sign * equations.entering(term, source, times), gap.xreplace({self.i: source}) * self.z**level

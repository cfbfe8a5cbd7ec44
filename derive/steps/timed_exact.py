"""The steps from the supplementary-variable equations to the exact results.

They are the engine's own embedded equations, in the functions and the probabilities that those equations define.
"""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from math import perm

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import function_name
from orbitq.derive.markov.exact.balance import Layout
from orbitq.derive.parts.alphabet import vector
from orbitq.derive.steps.cases import Line, equal
from orbitq.derive.steps.equations import MOST_LISTED
from orbitq.derive.steps.supplementary import equations_of
from orbitq.derive.steps.timed_states import Kind
from orbitq.derive.steps.timed_transform import Transformed
from orbitq.derive.supplementary.embedded import Low, Slope
from orbitq.derive.supplementary.graph import State
from orbitq.derive.supplementary.kernel import Flows, Tally, View, eliminate, kernel
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.derive.terms.jets import Jet
from orbitq.derive.terms.term import Term
from orbitq.language.errors import NotApplicableError

A = vector("A")


def timed_exact_lines(stages: TimedStages) -> Iterator[Line]:
    """Where the engine finds no closed form, they stop at the transformed equations."""
    stages.symbolic.require_unbounded()
    if stages.phase_count > 2 * MOST_LISTED:
        raise stages.declined(f"there are more than {2 * MOST_LISTED} phases")
    yield from Transformed(equations_of(stages)).lines()
    stages.algebra.renew()
    with suppress(NotApplicableError):
        steps = _Regenerations(stages)
        for step in (steps.matrices, steps.flows, steps.masses, steps.reduced):
            yield from list(step())


class _Regenerations:
    def __init__(self, stages: TimedStages) -> None:
        self.stages, self.embedded, self.equations = stages, stages.stationary().embedded, equations_of(stages)
        self.phases, self.z = stages.timed.chain.phases, stages.setting.variable("z")
        self.one = Jet(stages.algebra, 0, {}).constant(1)
        self.rows = self.embedded.transformed(self.one, self._power)
        for low in [key for key in self.rows if isinstance(key, Low)]:
            self._count_in(low)

    def _power(self, k: int) -> Jet:
        return self.one * self.z**k

    def _count_in(self, low: Low) -> None:
        """The engine leaves a low state out of its function. Here that is the sum over all levels."""
        timed = self.stages.timed
        if timed.advancing(low.phase, low.level) == timed.advancing(low.phase, None):
            for source, flows in list(self.rows.items()):
                if (order := _order(source, low.phase)) is not None:
                    share = self._power(low.level - order) * -perm(low.level, order)
                    gather(((target, flow * share) for target, flow in flows.items()), self.rows[low])

    def _unknown(self, source: Hashable) -> Formula:
        phase, level = getattr(source, "phase", source), getattr(source, "level", None)
        assert isinstance(phase, int)
        clock = self.stages.timed.advancing(phase, level)
        kind, times = Kind(phase, (clock,) if clock else ()), {clock or "": sympy.S.Zero}
        if level is not None:
            return self.equations.density(kind, sympy.Integer(level), times)
        return self.equations.density(kind, self.z.atom, times, "G").diff(self.z.atom, _order(source, phase))

    def _sum(self, coefficients: dict[Hashable, Term]) -> Formula:
        """Each coefficient can be told from its unknown again, and so be written in named parts."""
        total = sympy.S.Zero
        for source, term in coefficients.items():
            if term:
                unknown = self._unknown(source)
                total += (part := self.stages.write(term) * unknown)
                self.stages.terms.setdefault(part / unknown, term)
        return total

    def _into(self, target: Hashable) -> dict[Hashable, Term]:
        return {source: flows[target][0] for source, flows in self.rows.items() if target in flows}

    def matrices(self) -> Iterator[Line]:
        view = View(self.embedded.graph, self.one, lambda step: self._power(step.jump) * step.rate)
        kernel(self.stages.setting, view, [state for state in self.embedded.far if state.starts] or self.embedded.far)
        rows: dict[int, dict[State, Jet]] = {state.phase: row for state, row in view.running.items()}
        for phase, row in sorted(rows.items()):
            for target, rate in sorted(gather((state.phase, rate) for state, rate in row.items()).items()):
                entry, sign = A(*self.phases[phase], *self.phases[target]), -1 if target == phase else 1
                if rate:
                    yield Line("matrix", equal(sign * entry, self.stages.write(rate[0] * sign)))

    def flows(self) -> Iterator[Line]:
        for phase in sorted(state.phase for state in self.embedded.far):
            into = self._into(phase)
            own = {source: -into.pop(source) for source in list(into) if getattr(source, "phase", source) == phase}
            yield Line("flows", equal(self._sum(own), self._sum(into)))

    def masses(self) -> Iterator[Line]:
        layout = Layout(self.stages.model, (self.stages.model.orbit,))
        for p, phase in enumerate(self.phases):
            G = sympy.Function(function_name(self.stages.model, "G"))
            whole, parts = G(*layout.state(phase, [self.z.atom])), self._sum(self._into(Tally(p)))
            if whole != parts:
                yield Line("masses", equal(whole, parts))

    def reduced(self) -> Iterator[Line]:
        """There is no line if the equations are one already, or are a differential system of a higher order."""
        rows: dict[Hashable, Flows] = self.rows
        slopes, plain = [key for key in rows if isinstance(key, Slope)], self.embedded.without_slopes(rows)
        if len(slopes) > 1 or len(self.embedded.far) < 2:
            return
        last: Hashable = slopes[0] if slopes else plain.pop()
        for phase in plain:
            eliminate(rows, phase)
        into = self._into(getattr(last, "phase", last))
        pivot = -into.pop(last)
        right = self._sum({source: term / pivot for source, term in into.items()})
        yield Line("differential" if slopes else "quotient", equal(self._unknown(last), right))


def _order(source: Hashable, phase: int) -> int | None:
    """Which derivative of this phase's function it is, if any."""
    if isinstance(source, Slope):
        return source.order if source.phase == phase else None
    return 0 if source == phase else None

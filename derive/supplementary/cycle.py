"""The phase process with the orbit held still, as a cycle from one regeneration to the same again.

A cycle has the length C and changes the orbit by J. The root s of `E exp(t J - s C) = 1` is `a t + b t^2 / 2 + ...`, so

    a = E J / E C,        b = E (J - a C)^2 / E C.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from math import factorial

from orbitq.derive.algebra.series import Exponent
from orbitq.derive.supplementary.graph import Graph, State, Step
from orbitq.derive.supplementary.kernel import WHOLE, Flows, Tally, View, kernel, reduce_to_last, starts_last
from orbitq.derive.supplementary.setting import Setting
from orbitq.derive.terms.jets import Jet
from orbitq.derive.terms.term import Term
from orbitq.language.chains.chain import Move


class Cycle:
    """`rate` is that of a move at a large orbit. The level is counted as the orbit plus the `offsets` of the phase.

    A phase has a probability of order `i^-rarity`. A cycle is from one start of a timer to the next, in a likely phase.
    """

    def __init__(
        self,
        setting: Setting,
        rate: Callable[[Move], Term],
        offsets: Mapping[int, int] | None = None,
        rarity: Mapping[int, Exponent] | None = None,
    ) -> None:
        self.setting, self.algebra, self.offsets = setting, setting.algebra, offsets or {}
        self.graph = Graph(setting.timed, self.algebra, lambda move, _: rate(move))
        chain = setting.timed.chain
        high = chain.horizon + max(abs(move.jump) for move in chain.moves)
        far = dict.fromkeys(State(p, None, stack) for p, level, stack in setting.timed.states if level > high)
        self.states = self._lasting(self.graph.reached(far))
        self.regenerations = starts_last(state for state in self.states if state.regenerates)
        self.regenerations.sort(key=lambda state: (state.starts, -(rarity or {}).get(state.phase, 0)))
        if self.offsets:
            steps = self.graph.steps
            self.graph.steps = lambda state: [self._shifted(state, step) for step in steps(state)]

    def _lasting(self, states: list[State]) -> list[State]:
        """The one closed class."""
        following = {state: set(self.graph.reached([state])) for state in states}
        common = set(states).intersection(*following.values())
        if not any(state.regenerates for state in common):
            raise self.setting.symbolic.declined("in the limit the phases do not communicate, or a timer never ends")
        return [state for state in states if state in common]

    def _shifted(self, state: State, step: Step) -> Step:
        return step._replace(jump=step.jump + self.offsets.get(step.target.phase, 0) - self.offsets.get(state.phase, 0))

    def flows(self, one: Jet, weight: Callable[[Step], Jet], drain: Jet | None = None) -> tuple[Jet, Flows]:
        """The transform of a cycle less 1, and the tallies of a cycle."""
        sources = self.regenerations
        rows = kernel(self.setting, View(self.graph, one, weight, drain), sources)
        (base,) = reduce_to_last(rows, sources)
        return rows[base].pop(base, one * 0), rows[base]

    @cached_property
    def _plain(self) -> tuple[Jet, Flows]:
        """To second order. The jet's D stands for t, and its u for s."""
        one = Jet(self.algebra, 2, {}).constant(1)
        drain = Jet(self.algebra, 2, {(1, 0, 0): self.algebra.one})
        return self.flows(one, lambda step: one.exponential(step.jump) * step.rate, drain)

    def moment(self, j: int, c: int) -> Term:
        """`E J^j C^c`."""
        part = self._plain[0].parts.get((c, j, 0), self.algebra.zero)
        return self.setting.finite(part * ((-1) ** c * factorial(j) * factorial(c)))

    @cached_property
    def times(self) -> dict[int, Term]:
        """The mean time that a cycle spends in each phase."""
        tallies, phases = self._plain[1], range(len(self.setting.timed.chain.phases))
        return {phase: tallies[Tally(phase)][0] for phase in phases if Tally(phase) in tallies}

    @cached_property
    def length(self) -> Term:
        """`E C`."""
        return self.setting.finite(self._plain[1][WHOLE][0])

    @property
    def change(self) -> Term:
        """`E J`."""
        return self.moment(1, 0)

    @property
    def square(self) -> Term:
        """`E J^2`."""
        return self.moment(2, 0)

    @cached_property
    def drift(self) -> Term:
        return self.change / self.length

    @cached_property
    def diffusion(self) -> Term:
        mixed, squared = self.moment(1, 1), self.moment(0, 2)
        return (self.square - mixed * self.drift * 2 + squared * self.drift**2) / self.length

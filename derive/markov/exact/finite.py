"""The stationary law of a small finite chain, by elimination in its balance equations."""

from collections import defaultdict

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import WORK, Field, Ratio
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.linear import Echelon, Row, combined
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.exact.balance import banded_moves
from orbitq.derive.markov.exact.rewards import rewards
from orbitq.derive.markov.exact.transform import Boundary
from orbitq.derive.measures import constants_in_measures
from orbitq.language.chains.chain import truncate
from orbitq.language.errors import DegenerateError, NoClosedFormError, OverBudgetError
from orbitq.language.expressions.bands import Band
from orbitq.language.expressions.tree import Apply

_MOST_STATES = 100
_MOST_TERMS = 200


class FiniteLaw:
    def __init__(self, symbolic: SymbolicChain, top: int) -> None:
        chain, self.symbolic = symbolic.chain, symbolic
        width = len(chain.phases)
        nodes = truncate(chain, top).states.tolist() if max(top, width) < _MOST_STATES else []
        if not 0 < len(nodes) <= _MOST_STATES:
            raise NoClosedFormError(
                cause=f"the chain has more than {_MOST_STATES} states", remedy="Use `orbitq solve`."
            )
        self.states = [Boundary(node % width, node // width) for node in sorted(nodes)]
        flows = [
            (state, Boundary(move.target, state.level + move.jump), value)
            for move, rate in banded_moves(symbolic)
            for state, value in self._on(move.source, Band(move.first, move.last, rate))
        ]
        constants = constants_in_measures(symbolic.model, symbolic.roles)
        self.field = Field([*constants, *(rate for *_, rate in flows)], WORK // 5)
        rows: dict[Boundary, Row] = defaultdict(dict)
        for source, target, rate in flows:
            gather([(source, -self.field(rate))], rows[source])
            gather([(source, self.field(rate))], rows[target])
        self._echelon = Echelon(rows.values(), [self.states])
        self._total = self._echelon.reduce(dict.fromkeys(self.states, self.field.one))
        if len(self._total) != 1:
            raise DegenerateError(cause="the chain has several closed classes")

    def _on(self, phase: int, band: Band[Formula]) -> list[tuple[Boundary, Formula]]:
        """The states of a band, each with the band's value there."""
        own = (s for s in self.states if s.phase == phase and s.level >= band.first)
        inside = (state for state in own if band.last is None or state.level <= band.last)
        values = [(state, band.value.xreplace({self.symbolic.orbit: sympy.Integer(state.level)})) for state in inside]
        if any(value.has(sympy.zoo, sympy.nan) for _, value in values):
            raise NoClosedFormError(cause="it is undefined in some states")
        return values

    def average(self, average: Apply) -> Row:
        values = (pair for reward in rewards(self.symbolic, average) for pair in self._on(*reward))
        return combined((self.field(value), {state: self.field.one}) for state, value in values)

    def value(self, form: Row) -> Ratio:
        """All probabilities are multiples of one, and they sum to 1."""
        ((state, total),) = self._total.items()
        found = self._echelon.reduce(form)
        return found.pop(state, self.field.zero) / total + sum(found.values(), self.field.zero)

    def written(self, value: Ratio) -> Formula:
        if len(value) > _MOST_TERMS:
            raise OverBudgetError
        return Tidy(self.field, self.symbolic.domain)(value)

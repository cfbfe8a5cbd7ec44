"""Solve a model at one point after another, each with what still holds of the last one's work."""

from contextlib import suppress
from math import inf, isnan

from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import ChainBuilder
from orbitq.language.errors import LimitError
from orbitq.language.expressions.tree import names
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.solvers.chain import ChainSolver, Start, fresh_start, solve_from, tolerance_for
from orbitq.numerics.solvers.cutoff import Truncated, with_square
from orbitq.numerics.solvers.measures import rewards
from orbitq.numerics.solvers.solution import Solution

_GUARD = 1.25
"""A cutoff over the last level that counts: the top fifth must weigh nothing."""
_TOLERANCE = float(tolerance_for(None))
_MARGIN, _MOST_GROWTH = 1.01, 1.5


class NeighbourSolver(ChainSolver):
    """Every point passes the tests that it would pass alone: of its rates' signs, its stability and its cutoff."""

    def __init__(self) -> None:
        self._build = ChainBuilder()
        self._last: Start | None = None
        self._lengths: list[int] = []
        """How many levels counted at the last two points."""

    def chain(self, model: Model, parameters: Parameters) -> Chain:
        return self._build(model, parameters)

    def solve(self, chain: Chain, digits: int | None = None) -> Solution:
        if digits is not None:  # nearly all the time goes to the long floats
            return super().solve(chain, digits)
        start = self._last = self._start(chain)
        solution, solved = self._solve(start)
        if chain.top is None and solved.joint.dtype == float:
            self._lengths = [*self._lengths[-1:], _length(solved, start)]
        return solution

    def _start(self, chain: Chain) -> Start:
        last = self._last
        if not last or last.double.chain.moves is not chain.moves or last.double.chain.model is not chain.model:
            self._lengths = []
            return fresh_start(chain)
        before = last.double.chain.parameters.values
        changed = {name for name, value in chain.parameters.values.items() if value != before[name]}
        read = names(*(average for average in last.averaged if average.op == "E"))
        return Start(last.double.moved_to(chain, changed), rewards(chain) if read & changed else last.averaged)

    def _solve(self, start: Start) -> tuple[Solution, Truncated]:
        """A guess that is too high may meet a limit, or a level with no value, that the point alone does not."""
        if self._lengths:
            growth = min(self._lengths[-1] / self._lengths[0], _MOST_GROWTH)
            with suppress(LimitError):
                solution, solved = solve_from(start, None, int(_GUARD * (_MARGIN * growth * self._lengths[-1] + 4)))
                if not any(map(isnan, solution.measures.values())):
                    return solution, solved
        return solve_from(start, None)


def _length(solved: Truncated, start: Start) -> int:
    """The number of levels that count towards the variance or some measure."""
    length = 1
    for reward in with_square(start.double.chain, start.averaged.values()):
        beyond = solved.by_level(reward)[1][::-1].cumsum()
        if beyond[-1] < inf:
            length = max(length, len(beyond) - int(beyond.searchsorted(_TOLERANCE * beyond[-1], "right")))
    return length

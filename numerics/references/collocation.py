"""A chain seen at a few levels only, with polynomials standing in for all that lies between and beyond them.

Close to a limit the law varies so slowly that this is exact to any number of digits. The rates are only evaluated,
never expanded, so nothing here resembles a derivation. Node `k * phases + p` is the k-th level with the p-th phase.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import accumulate
from math import factorial
from operator import mul

import mpmath
from flint import arb, arb_mat, ctx

from orbitq.language.chains.chain import Move
from orbitq.language.errors import DegenerateError, LimitError
from orbitq.language.expressions.evaluate import Real, precise

_MOST_NODES = 700


class Nodes:
    """`count` levels from `first`, `spacing` apart. `values` has the parameters."""

    def __init__(
        self, phases: Sequence[int], orbit: str, values: Mapping[str, Real], first: Real, spacing: Real, count: int
    ) -> None:
        self.phases, self.spacing, self.steps = list(phases), spacing, range(count)
        self.size = count * len(phases)
        if self.size > _MOST_NODES:
            raise LimitError("reference", f"{len(phases):,} phases are too many for the reference", "")
        self.levels = [first + spacing * k for k in self.steps]
        self.along = cache(lambda node: [precise(node, {**values, orbit: level}) for level in self.levels])
        self.weights = cache(self._weights)

    def _weights(self, position: Real) -> list[Real]:
        """Lagrange's: a polynomial's value at `position`, in steps from the first level, from those at the levels."""
        gaps, last = [position - j for j in self.steps], len(self.steps) - 1
        before, after = (list(accumulate(own, mul, initial=mpmath.mpf(1))) for own in (gaps, reversed(gaps)))
        return [
            before[k] * after[last - k] / ((-1) ** (last - k) * factorial(k) * factorial(last - k)) for k in self.steps
        ]

    def index(self, step: int, phase: int) -> int:
        return step * len(self.phases) + self.phases.index(phase)

    def flows(self, moves: Iterable[Move], spread: Callable[[int, int], Sequence[Real]]) -> arb_mat:
        """The rates between nodes. A jump k from the s-th level is shared among the levels by `spread(s, k)`."""
        matrix = arb_mat(self.size, self.size)
        shares = cache(lambda step, jump: [(k, arb(share)) for k, share in enumerate(spread(step, jump)) if share])
        for move in moves:
            for step, rate in enumerate(map(arb, self.along(move.rate))):
                for other, share in shares(step, move.jump):
                    matrix[self.index(step, move.source), self.index(other, move.target)] += rate * share
        return matrix

    def landing(self, step: int, jump: int) -> list[Real]:
        """The spread under which every polynomial of the level keeps its mean."""
        return self.weights(step + jump / self.spacing)

    def generator(self, moves: Sequence[Move], spread: Callable[[int, int], Sequence[Real]]) -> arb_mat:
        staying = [move._replace(target=move.source, jump=0) for move in moves]
        return self.flows(moves, spread) - self.flows(staying, spread)


def solve_left(matrix: arb_mat, right: Sequence[Real]) -> list[Real]:
    """The row w with `w matrix = right`."""
    try:
        solution = matrix.transpose().solve(arb_mat([[arb(value)] for value in right]), algorithm="approx")
    except ZeroDivisionError:
        raise DegenerateError from None
    return [mpmath.mpf(entry.mid()) for entry in solution.entries()]


def with_total(generator: arb_mat, right: Sequence[Real], total: Real) -> list[Real]:
    """The row w with `w generator = right` that sums to `total`. Its last equation follows from the others."""
    matrix, last = arb_mat(generator), generator.ncols() - 1
    for row in range(last + 1):
        matrix[row, last] = 1
    return solve_left(matrix, [*right[:-1], total])


def law_at_nodes(nodes: Nodes, moves: Sequence[Move]) -> list[Real]:
    """Signed masses under which every polynomial of a degree below the number of levels is in balance."""
    with ctx.workprec(mpmath.mp.prec):
        return with_total(nodes.generator(moves, nodes.landing), [0] * nodes.size, 1)


def profile(nodes: Nodes, moves: Sequence[Move]) -> list[Real]:
    """P(i) up to a factor, at neighbouring levels far out: each phase is in balance, and no net flow passes a level."""

    def arriving(step: int, jump: int) -> list[Real]:
        return [nodes.weights(other - jump)[step] for other in nodes.steps]

    @cache
    def crossing(step: int, jump: int) -> list[Real]:
        starts, sign = (range(1 - jump, 1), 1) if jump > 0 else (range(1, 1 - jump), -1)
        return [sign * mpmath.fsum(nodes.weights(other + start)[step] for start in starts) for other in nodes.steps]

    with ctx.workprec(mpmath.mp.prec):
        matrix, width = nodes.generator(moves, arriving), len(nodes.phases)
        across = nodes.flows([move._replace(target=nodes.phases[-1]) for move in moves if move.jump], crossing)
        for row in range(nodes.size):
            for column in range(width - 1, nodes.size - 1, width):
                matrix[row, column] = across[row, column]
        masses = with_total(matrix, [0] * nodes.size, 1)
    return [mpmath.fsum(masses[step * width : (step + 1) * width]) for step in nodes.steps]

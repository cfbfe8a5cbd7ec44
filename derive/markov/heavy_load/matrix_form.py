"""The gamma limit in matrix form, on the phases that last at a large orbit.

The other phases are left at once, so they are removed with their jumps kept in a factor `z^k`.
That leaves a matrix `K(z) + K1(z) / i + ...`. With `Q = K(1)`, `D = K'(1)`, `S = K''(1) + K'(1)`,
and `Q1`, `D1` likewise from K1:

    r Q = 0, r e = 1,     a_0 = r D e,
    v Q = -r D,           b_0 = r S e + 2 v D e,
    w Q = -r Q1,          a_1 = r D1 e + w D e        (where a_0 = 0).

For MMPP/M/N, Q is the modulating generator and `D = Lambda - N mu I`: this is Fedorova's (2022) theorem.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import sympy

from orbitq.derive.algebra.elimination import Arc, Vector, gather
from orbitq.derive.algebra.field import Field
from orbitq.derive.algebra.kinds import Matrix, Number
from orbitq.derive.algebra.series import Exponent, PrecisionError, Series
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.heavy_load.large_orbit import LargeOrbit
from orbitq.derive.results import MatrixForm
from orbitq.language.errors import OverBudgetError

_MOST_PHASES = 40
Rows = dict[int, Vector]


def tilted_rows(arcs: Sequence[Arc], tilt: Callable[[int], Number]) -> Rows:
    """The generator with each move's rate multiplied by `tilt(jump)`."""
    rows: Rows = {}
    for source, target, jump, rate in arcs:
        gather([(target, rate * tilt(jump) if jump else rate), (source, -rate)], rows.setdefault(source, {}))
    return rows


def censored(rows: Rows, kept: Collection[int], rank: Mapping[int, Exponent]) -> tuple[Rows, list[Number]]:
    """Remove the other phases, the highest in `rank` first. Also gives the pivots, which should be positive."""
    stays = []
    for phase in sorted(rows.keys() - set(kept), key=lambda phase: -rank[phase]):
        out = rows.pop(phase)
        stays.append(-out.pop(phase))
        for row in rows.values():
            if phase in row:
                visits = row.pop(phase) / stays[-1]
                gather(((target, visits * rate) for target, rate in out.items()), row)
    return rows, stays


def matrix_form(symbolic: SymbolicChain, large: LargeOrbit) -> MatrixForm:
    lasting = sorted(phase for phase, rarity in large.rarity.items() if rarity == 0)
    if len(lasting) > _MOST_PHASES:
        raise OverBudgetError
    z = sympy.Dummy("z")
    field = Field([z, large.level, *(arc.rate for arc in large.arcs)])
    arcs = [arc._replace(rate=Series.of(field(arc.rate), large.level, 3)) for arc in large.arcs]
    if any(arc.source in lasting and arc.rate.power < 0 for arc in arcs):
        raise symbolic.declined("fast moves do not die out at a large orbit, as with collisions")
    try:
        rows, _ = censored(tilted_rows(arcs, lambda k: Series.of(field(z**k), large.level, 3)), lasting, large.rarity)
        cells = {(a, lasting.index(q)): value for a, p in enumerate(lasting) for q, value in rows[p].items()}
        terms = [{key: value.coefficient(n) for key, value in cells.items()} for n in (0, 1)]
    except PrecisionError:
        raise OverBudgetError from None

    tidy = Tidy(field, symbolic.domain)

    def matrix(term: int, moment: int) -> Matrix:
        entries = {key: value for key, value in terms[term].items() if value}
        for _ in range(moment):
            entries = {key: value.derivative(z) * field(z) for key, value in entries.items()}
        written = {key: tidy(at_one) for key, value in entries.items() if (at_one := value.at(z, 1))}
        return sympy.ImmutableSparseMatrix(len(lasting), len(lasting), written)

    orders = {"Q": (0, 0), "D": (0, 1), "S": (0, 2), "Q1": (1, 0), "D1": (1, 1)}
    phases = tuple(symbolic.chain.phases[phase] for phase in lasting)
    return MatrixForm(phases, {name: matrix(*order) for name, order in orders.items()})

"""A workload that retrials conserve: `V = sum of w_j i_j + h(phase)`, with positive weights.

A phase that is left the faster the larger the counters are takes a vanishing share of the time. If V has one drift c
in all other cells that reach to infinity, the queue is stable when c < 0, and unstable when c > 0.
"""

from collections.abc import Hashable

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.linear import ONE, Echelon, Row
from orbitq.derive.counters.cells import Arc, Cell, Cells
from orbitq.derive.counters.far import is_acyclic
from orbitq.derive.counters.poisson import Poisson
from orbitq.derive.counters.setting import Setting, sign_of

_DRIFT = "#drift"


def workload_drift(setting: Setting, keep: str | None) -> Formula | None:
    """c, or None if there is no such workload."""
    cells, counters = Cells(setting.process(keep=keep)), setting.model.open_ended
    poisson = Poisson(cells)
    field = poisson.field

    def phase(cell: Cell) -> Cell:
        return tuple(span for name, span in zip(cells.variables, cell, strict=True) if name not in counters)

    def change(arc: Arc) -> dict[Hashable, int]:
        """Of V, in its unknowns. The first weight is 1."""
        points = cells.points(arc.source)
        jumps = [(name, arc.jumps[name] if name in arc.jumps else arc.points[name] - points[name]) for name in counters]
        pairs: list[tuple[Hashable, int]] = [(ONE if name == counters[0] else name, jump) for name, jump in jumps]
        return gather([*pairs, (phase(arc.target), 1), (phase(arc.source), -1)])

    if any(cells.rays(arc.source).keys() & arc.points.keys() for arc in poisson.arcs):
        return None
    rows: dict[Hashable, Row] = {}
    quick: list[tuple[Cell, Cell]] = []
    for cell in (cell for cell in cells.fine if cells.rays(cell)):
        exits: set[str] = set()
        for arc in cells.arcs[cell]:
            for key, factor in poisson.coefficients({cell: poisson.rate(arc)}).items():
                gather(((unknown, factor * k) for unknown, k in change(arc).items() if k), rows.setdefault(key, {}))
            growing = {name for name in cells.rays(cell) if arc.rate.has(poisson.symbols[name])}
            if growing and phase(arc.target) != phase(cell):
                exits |= growing if len(growing) == 1 or arc.rate.is_Add else set()
                quick.append((phase(cell), phase(arc.target)))
        steady = cell, (0,) * len(poisson.symbols)
        if exits == cells.rays(cell).keys():
            rows.pop(steady, None)
        else:
            rows.setdefault(steady, {})[_DRIFT] = -field.one
    phases = list(dict.fromkeys(map(phase, cells.fine)))
    echelon: Echelon[Ratio] = Echelon([*rows.values(), {phases[0]: field.one}], [phases, counters[1:], [_DRIFT]])
    *weights, drift = (echelon.reduce({unknown: field.one}) for unknown in (*counters[1:], _DRIFT))
    if echelon.contradictory or not is_acyclic(quick) or any(form.keys() != {ONE} for form in (*weights, drift)):
        return None
    return drift[ONE].formula() if all(sign_of(form[ONE], setting.domain) == 1 for form in weights) else None

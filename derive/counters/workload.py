"""A workload that retrials conserve: `V = sum of w_j i_j + h(phase)`, with positive weights.

A phase that is left the faster the larger the counters are takes a vanishing share of the time. If V has one drift c
in all other cells that reach to infinity, the queue is stable when c < 0, and unstable when c > 0.
"""

from collections.abc import Collection, Hashable

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.linear import ONE, Echelon, Row
from orbitq.derive.counters.cells import Arc, Cell, Cells, Process, Rule
from orbitq.derive.counters.far import is_acyclic
from orbitq.derive.counters.forms import collected, linear
from orbitq.derive.counters.poisson import Poisson
from orbitq.derive.counters.setting import Setting, sign_of
from orbitq.language.expressions.tree import COMPARISONS, apply, calls, replace, subtract

_DRIFT = "#drift"


def _with_free_sides(process: Process, counters: Collection[str]) -> Process:
    """The sign in a guard that compares two counters becomes a variable that changes at will. V must not mind."""
    for name, rule in list(process.rules.items()):
        for switch in calls(rule.when, *COMPARISONS):
            form = linear(difference := subtract(*switch.args)) or {}
            if len({factor > 0 for counter, factor in form.items() if counter in counters}) > 1:
                sign = 1 if form[min(form.keys() & set(counters))] > 0 else -1
                side = f"#{collected(apply('*', sign, difference))}"
                when = replace(process.rules[name].when, switch, apply(switch.op, apply("*", sign, side), 0))
                process.rules[name] = rule._replace(when=when)
                process.ranges[side], process.start[side] = (-1, 1), 0
                process.rules |= {f"{side}{k}": Rule(1, 1, {side: k}, {}) for k in (-1, 0, 1)}
    return process


def workload_drift(setting: Setting, keep: str | None) -> Formula | None:
    """c, or None if there is no such workload."""
    counters = setting.model.open_ended
    cells = Cells(_with_free_sides(setting.process(keep=keep), counters))
    poisson = Poisson(cells)
    field, bounded = poisson.field, setting.ranges.keys() - set(counters)

    def phase(cell: Cell) -> Cell:
        return tuple(span for name, span in zip(cells.variables, cell, strict=True) if name in bounded)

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

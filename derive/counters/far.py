"""The drift of the counters that are large, averaged over the phase and the other counters: an induced chain's."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from functools import cache, cached_property
from graphlib import CycleError, TopologicalSorter
from math import prod

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.linear import ONE, Echelon, Row
from orbitq.derive.counters.cells import Arc, Cell, Cells
from orbitq.derive.counters.poisson import Function, Motion, Poisson
from orbitq.derive.counters.setting import Setting, leading
from orbitq.language.errors import NoClosedFormError


def is_acyclic(edges: Iterable[tuple[Hashable, Hashable]]) -> bool:
    try:
        TopologicalSorter(gather((source, [target]) for source, target in edges)).prepare()
    except CycleError:
        return False
    return True


class Limit(Poisson):
    """Poisson's equation as the large counters grow. In each cell only the rates of the order `orders[cell]` remain."""

    def __init__(self, far: "Far", orders: Mapping[Cell, int]) -> None:
        super().__init__(far.cells, [*far.symbols, *(factor for _, factor in far.rates.values())])
        self._rates, self.orders = far.rates, orders

    def rate(self, arc: Arc) -> Ratio:
        power, factor = self._rates[arc.rate]
        return self.field(factor) if power == self.orders[arc.source] else self.field.zero

    def constant(self) -> Function:
        least = min(self.orders.values())
        return {cell: self.field.one for cell, order in self.orders.items() if order == least}


class Far:
    """The counters `large` are T times their symbols, and T grows."""

    def __init__(self, setting: Setting, large: tuple[str, ...], keep: str | None) -> None:
        self.large, self.cells = large, Cells(setting.process(large, keep))
        self.symbols = tuple(map(Symbol, large))
        self.drift = cache(self._drift)

    @cached_property
    def motion(self) -> Motion:
        """At a finite T."""
        return Motion(Poisson(self.cells, self.symbols))

    @cached_property
    def rates(self) -> dict[Formula, tuple[int, Formula]]:
        found = {arc.rate: leading(arc.rate, self.symbols) for arcs in self.cells.arcs.values() for arc in arcs}
        return {rate: (power, factor.formula()) for rate, (power, factor) in found.items()}

    @cached_property
    def fast(self) -> list[Arc]:
        """The moves whose rates grow with T, and which change something."""
        arcs = (arc for arcs in self.cells.arcs.values() for arc in arcs if self.rates[arc.rate][0] > 0)
        return [a for a in arcs if self.cells.coarse(a.source) != a.target or any({**a.marks, **a.jumps}.values())]

    @cached_property
    def limit(self) -> Limit | None:
        """If the fast moves soon end, the cells that have them take no time. If not, they alone make the drift."""
        orders = dict.fromkeys(self.cells.fine, 0)
        for arc in self.fast:
            orders[arc.source] = max(orders[arc.source], self.rates[arc.rate][0])
        if is_acyclic((self.cells.coarse(arc.source), arc.target) for arc in self.fast):
            return Limit(self, orders)
        has_rays = any(map(self.cells.rays, self.cells.fine))
        return None if has_rays else Limit(self, dict.fromkeys(orders, max(orders.values())))

    def _drift(self, name: str) -> tuple[int, Formula]:
        """Its power of T, and the factor of that. The equations in the limit are the smaller, and close more often."""
        with suppress(NoClosedFormError):
            if self.limit:
                self.limit.field.renew()
                if drift := Motion(self.limit).drift(name):
                    return min(self.limit.orders.values()), drift.formula()
        self.motion.poisson.field.renew()
        power, factor = leading(self.motion.drift(name).formula(), self.symbols)
        return power, factor.formula()


def conserved(drifts: Mapping[str, Formula]) -> tuple[dict[str, Formula], Formula] | None:
    """The weights w, the first being 1, for which `w a` is the same in every direction; and that drift."""
    field = Field(drifts.values())
    terms: dict[Hashable, Ratio] = {name: field(drift) for name, drift in drifts.items()} | {"#": -field.one}
    below = prod(
        (field.lift(bottom) for bottom in {str(t.bottom): t.bottom for t in terms.values()}.values()), start=field.one
    )
    first, *others = terms
    rows: dict[Hashable, Row] = {}
    for name, term in terms.items():
        for powers, factor in (term * below).monomials(map(Symbol, drifts)).items():
            rows.setdefault(powers, {})[ONE if name == first else name] = factor
    echelon = Echelon(rows.values(), [others])
    if echelon.contradictory or len(echelon.solved) < len(others):
        return None
    found = {name: echelon.reduce({name: field.one}).get(ONE, field.zero).formula() for name in others}
    return {name: found.get(name, sympy.S.One) for name in drifts}, found["#"]

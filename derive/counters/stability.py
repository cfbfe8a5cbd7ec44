"""The stability condition of a model with several counters.

A counter *drains* if its drift falls without bound, as with impatience or infinitely many servers. Those that do must
form a stable network. The rest are judged by a conserved workload, or, if they are at most two, by their induced
chains (Fayolle, Malyshev and Menshikov 1995): with the drifts `a` when both are large, and `f_j` when only counter j
is, some `a_j` must be negative, and `f_1 < 0` wherever `a_2 < 0`, and `f_2 < 0` wherever `a_1 < 0`.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.kinds import Condition, Formula, Symbol
from orbitq.derive.counters.cells import Cells
from orbitq.derive.counters.far import Far, conserved, is_acyclic
from orbitq.derive.counters.induced import induced_drift
from orbitq.derive.counters.setting import Setting, as_ratio, leading, sign_of
from orbitq.derive.counters.workload import workload_drift
from orbitq.language.errors import NoClosedFormError, OverBudgetError
from orbitq.language.expressions.tree import COMPARISONS, calls, names


class Finding(NamedTuple):
    """The condition holds the heavy-load parameter even if that is set. `by_faces` is whether it rests on the f_j."""

    condition: Condition
    by_faces: bool = False


def _undecided(cause: str) -> NoClosedFormError:
    remedy = "`orbitq solve` tries to decide it at given values."
    return NoClosedFormError(cause=f"stability is undecided in general, as {cause}", remedy=remedy)


class Stability:
    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.load = setting.model.limits.get("heavy_load")
        self.far = cache(lambda *large: Far(setting, large, self.load))

    @cached_property
    def counters(self) -> tuple[str, ...]:
        """Those that can be large. Guards bound the others, as they do the orbit of finitely many sources."""
        return tuple(name for name in self.setting.model.open_ended if self._can_grow(name))

    def _can_grow(self, name: str) -> bool:
        with suppress(NoClosedFormError):
            cells = Cells(self.setting.process([name], self.load), whole=True)
            return any(arc.marks[name] > 0 for arcs in cells.arcs.values() for arc in arcs)
        return True

    def sign(self, formula: Formula) -> int | None:
        return sign_of(as_ratio(formula), self.setting.domain) if formula.is_rational_function() else None

    def negative(self, formula: Formula) -> Condition:
        if formula == 0:
            raise _undecided("a drift cancels for all values of the parameters")
        return self.setting.negative(formula)

    @cached_property
    def finding(self) -> Finding:
        with suppress(NoClosedFormError):
            if (drift := workload_drift(self.setting, self.load)) is not None:
                return Finding(self.negative(drift))
        try:
            own = self._of_the_rest(self.lasting)
            return own._replace(condition=sympy.And(*self._network(), own.condition))
        except NoClosedFormError as error:
            is_plain = isinstance(error, OverBudgetError) or "undecided" in error.cause
            raise error if is_plain else _undecided(error.cause) from None

    # The counters that drain

    @cached_property
    def _drains(self) -> dict[str, Formula]:
        """The leading part of the drift of each, when all counters are large."""
        drifts = {name: self.far(*self.counters).drift(name) for name in self.counters}
        return {name: a for name, (power, a) in drifts.items() if power > 0 and leading(a, [Symbol(name)])[0] > 0}

    @property
    def lasting(self) -> tuple[str, ...]:
        return tuple(name for name in self.counters if name not in self._drains)

    def _network(self) -> Iterator[Condition]:
        """If no customer comes back, each must drain by itself. Else the drift must be linear, and -A an M-matrix."""
        drains, symbols = self._drains, {name: Symbol(name) for name in self.counters}
        if drains and self._is_switched():
            raise _undecided("one counter switches the rate at which another empties")
        fed = {name: as_ratio(drift).at(symbols[name], 0).formula() for name, drift in drains.items()}
        feeds = [(other, name) for name in drains for other in self.counters if fed[name].has(symbols[other])]
        if is_acyclic(feeds):
            for name, drift in drains.items():
                own = leading(drift, [symbols[name]])[1].formula()
                if own.has(*symbols.values()) and self.sign(own) != -1:
                    raise _undecided(f"whether {name} drains depends on the other counters")
                yield self.negative(own.xreplace(dict.fromkeys(symbols.values(), sympy.S.One)))
            return
        matrix = -sympy.Matrix(list(drains.values())).jacobian([symbols[name] for name in drains])
        matrix = matrix.applyfunc(lambda entry: as_ratio(entry).formula())
        across = (matrix[j, k] for j in range(len(drains)) for k in range(len(drains)) if j != k)
        if matrix.has(*symbols.values()) or self._is_modulated() or not all(self.sign(e) in (0, -1) for e in across):
            raise _undecided("the counters feed one another at rates that are not plainly linear")
        yield from (self.negative(-matrix[:k, :k].det(method="berkowitz")) for k in range(1, len(drains) + 1))

    def _is_switched(self) -> bool:
        """Whether a move that drains a counter has a guard or a cap in another."""
        counters, far = set(self.counters), self.far(*self.counters)
        for name in {arc.name for arc in far.fast if arc.source == arc.target}:
            when, rate, _ = self.setting.model.transitions[name]
            read = names(when, *calls(rate, *COMPARISONS, "min", "max")) & counters
            if read and len(read | (names(rate) & counters)) > 1:
                return True
        return False

    def _is_modulated(self) -> bool:
        """Whether the phase changes the flows that grow with the counters, in a way that can matter.

        It cannot if they only move or remove customers, who then leave in the end if the mean flows let them.
        """
        far = self.far(*self.counters)
        if all(arc.source == arc.target and sum(arc.marks.values()) <= 0 for arc in far.fast):
            return False

        def flow(cell: object, name: str) -> Formula:
            return sympy.Add(*(arc.rate * arc.marks[name] for arc in far.fast if arc.source == cell))

        first, *others = far.cells.fine
        gaps = (flow(cell, name) - flow(first, name) for cell in others for name in self._drains)
        return any(leading(gap, far.symbols)[0] > 0 for gap in gaps)

    # The others

    def _level(self, name: str, large: Iterable[str]) -> Formula:
        power, drift = self.far(*large).drift(name)
        if power:
            raise _undecided(f"the drift of {name} {'grows' if power > 0 else 'dies out'} as it becomes large")
        return drift

    def face(self, name: str) -> Formula:
        """The drift of a counter that alone is large, if the others then have a stationary law."""
        try:
            return self._level(name, [name])
        except NoClosedFormError:
            if len(self.counters) > 2 or self.far(name).fast:
                raise
        return induced_drift(self.setting, name)

    def _of_the_rest(self, rest: tuple[str, ...]) -> Finding:
        if len(rest) < 2:
            return Finding(self.negative(self.face(*rest)), True) if rest else Finding(sympy.true)
        inner = {name: self._level(name, rest) for name in rest}
        if any(drift.has(*map(Symbol, rest)) for drift in inner.values()):
            return Finding(self._inward(inner))
        if len(rest) > 2:
            raise _undecided(f"no workload of {', '.join(rest)} is conserved")
        return Finding(self._by_faces(inner), True)

    def _inward(self, inner: dict[str, Formula]) -> Condition:
        """Where each counter rises while it is much the smallest, the motion stays inside, and a workload decides."""
        if found := conserved(inner):
            weights, drift = found
            with suppress(ZeroDivisionError):
                at_faces = [as_ratio(own).at(Symbol(name), 0).formula() for name, own in inner.items()]
                if all(self.sign(one) == 1 for one in (*weights.values(), *at_faces)):
                    return self.negative(drift)
        raise _undecided("the drift of large counters turns with their ratio, and conserves no workload")

    def _by_faces(self, inner: dict[str, Formula]) -> Condition:
        """With `f_1 = a_1 + t_1 a_2` and `f_2 = a_2 + t_2 a_1`, the signs of t show which inequalities are idle."""
        (one, a1), (two, a2) = inner.items()
        pairs = [(name, own, other) for name, own, other in ((one, a1, a2), (two, a2, a1)) if self.sign(other) != 1]
        faces = [self.face(name) for name, _, _ in pairs]
        slopes = [(f - own) / other for f, (_, own, other) in zip(faces, pairs, strict=True) if other != 0]
        falls = [self.negative(f) for f in faces]
        if len(pairs) < 2:
            is_idle = bool(slopes) and self.sign(slopes[0]) == 1
            return sympy.And(*falls, is_idle or self.negative(pairs[0][2])) if pairs else sympy.false
        if len(slopes) == 2 and all(self.sign(t) in (0, 1) for t in (*slopes, 1 - slopes[0] * slopes[1])):
            return sympy.And(*falls)
        settles = [self.negative(other) for _, _, other in pairs]
        return sympy.And(sympy.Or(*settles), *(sympy.Or(~s, f) for s, f in zip(settles, falls, strict=True)))

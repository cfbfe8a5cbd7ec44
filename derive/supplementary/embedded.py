"""The equations of the flows at regenerations, where the orbit's level does not matter while a timer runs.

Let X_p(z) be the generating function of the flow that starts a timer in the phase p, or of the mass of p if it has no
timer. A few *low* states behave otherwise than those far from the bottom. They are left out of X, and have unknowns u
of their own. With N the net flows of `kernel`, the balance at regenerations is

    sum of z^n X_p^(n)(z) N_pn(z) + sum of u z^level N_u(z) = 0,

where a derivative comes from a rate per customer. The tallies of the same sum are the partial generating functions.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.supplementary.graph import Graph, State, Step
from orbitq.derive.supplementary.kernel import Flows, View, kernel, starts_last, step_flows
from orbitq.derive.supplementary.setting import Setting
from orbitq.derive.terms.jets import Jet
from orbitq.derive.terms.term import Term
from orbitq.language.chains.chain import Move
from orbitq.language.errors import NoClosedFormError

_MOST_LEVELS = 12
_MOST_FINITE_STATES = 60


@dataclass(frozen=True, order=True)
class Low:
    """The flow, or the mass, of one state at which the process regenerates."""

    level: int
    phase: int


@dataclass(frozen=True, order=True)
class Slope:
    """The derivative of X of this order, from the first on. X itself goes by the number of its phase."""

    phase: int
    order: int


class Embedded:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.algebra, self.chain = setting, setting.algebra, setting.timed.chain
        self.is_finite = self.chain.top is not None
        if self.is_finite and len(setting.timed.states) > _MOST_FINITE_STATES:
            raise NoClosedFormError(cause=f"there are more than {_MOST_FINITE_STATES} states")
        if not self.is_finite and self.chain.horizon > _MOST_LEVELS:
            raise NoClosedFormError(cause=f"a guard on the orbit leaves more than {_MOST_LEVELS} unknown probabilities")
        self.graph = Graph(setting.timed, self.algebra, self._rate)
        self._highest = max(level for _, level, _ in setting.timed.states)
        self.states = self.states_up_to(self._highest)
        self._unlike = set(self.states) if self.is_finite else self._unlike_the_far()
        regenerating = [state for state in self.states if state.regenerates]
        self.low = [state for state in regenerating if state in self._unlike]
        self.far = starts_last({state.far for state in regenerating if state not in self._unlike})
        self.polynomial = cache(self._falling_powers)

    def _rate(self, move: Move, level: int | None) -> Term:
        rate = self.setting.formula(move.rate)
        return self.algebra(rate if level is None else rate.xreplace({self.setting.symbolic.orbit: sympy.S(level)}))

    def states_up_to(self, top: int) -> list[State]:
        """Those that are reached, perhaps by way of higher levels."""
        level, phase = self.chain.start
        highest = top + (0 if self.is_finite else self._highest)
        found = self.graph.reached([self.graph.entered((), phase, level)], lambda state: (state.level or 0) <= highest)
        return [state for state in found if (state.level or 0) <= top]

    def _at(self, rate: Term, level: int) -> Term:
        return self.algebra.replaced(rate, self.setting.orbit, self.algebra.operand(level))

    def _differs(self, state: State) -> bool:
        """Whether its own steps are other than those of its phase far from the bottom."""
        timed, level = self.setting.timed, state.level or 0
        if timed.advancing(state.phase, level) != timed.advancing(state.phase, None):
            return True
        own = (((step.target.far, step.jump, step.ends), step.rate) for step in self.graph.steps(state))
        try:
            far = [
                ((step.target, step.jump, step.ends), -self._at(step.rate, level))
                for step in self.graph.steps(state.far)
            ]
        except ZeroDivisionError:
            return True
        return any(gather(far, gather(own)).values())

    def _inside(self, state: State) -> list[tuple[State, int]]:
        """The states that follow before the next regeneration, with the jumps to them."""
        if state.starts:
            return [(state.running, 0)]
        return [(step.target, step.jump) for step in self.graph.steps(state) if not step.target.regenerates]

    def _unlike_the_far(self) -> set[State]:
        """The states from which the way to the next regeneration can feel the bottom."""
        for state in (state.far for state in self.states if state.stack and (state.level or 0) >= self.chain.horizon):
            if any(step.rate.holds(self.setting.orbit) for step in self.graph.steps(state)):
                raise NoClosedFormError(
                    cause="a rate reads the orbit while a clock runs, which gives partial differential equations"
                )
        unlike = {state for state in self.states if self._differs(state)}
        while more := {s for s in self.states if s not in unlike and any(t in unlike for t, _ in self._inside(s))}:
            unlike |= more
        if any((state.level or 0) > (self.chain.horizon + self._highest) // 2 for state in unlike):
            raise NoClosedFormError(
                cause="the orbit can empty while one timer runs, which leaves an unknown function of time"
            )
        return unlike

    @cached_property
    def fall(self) -> int:
        """The most by which the orbit can fall before the next regeneration."""
        falls = dict.fromkeys(self.states, 0)
        while not self.is_finite:
            before = dict(falls)
            for state in reversed(self.states):
                direct = [-step.jump for step in self.graph.steps(state)]
                falls[state] = max(0, *direct, *(falls.get(t, 0) - jump for t, jump in self._inside(state)))
            if falls == before:
                break
        return max(falls.values())

    def _falling_powers(self, rate: Term) -> list[Term]:
        """The rate as a sum of `i (i - 1) ... (i - n + 1)`, by Newton's forward differences."""
        found, rest, power, orbit = [], rate, self.algebra.one, self.setting.orbit
        for n in range(4):
            try:
                found.append(self._at(rest, n) / factorial(n))
            except ZeroDivisionError:
                break
            if not (rest := rest - found[-1] * power):
                return found
            power *= orbit - n
        raise NoClosedFormError(cause="a rate is not a polynomial in the orbit")

    def transformed(self, one: Jet, power: Callable[[int], Jet]) -> dict[Hashable, Flows]:
        """The net flows into each phase from each X, `Slope` and `Low`, with their powers of z. `power(k)` is `z^k`."""

        def place(state: State) -> State:
            return state if state.regenerates or state in self._unlike else state.far

        def in_order(n: int) -> View:
            def weight(step: Step) -> Jet:
                parts = self.polynomial(step.rate)
                return power(step.jump) * (parts[n] if n < len(parts) else 0)

            return View(self.graph, one, weight, place=place)

        rows = kernel(self.setting, in_order(0), [*self.far, *self.low])
        found: dict[Hashable, Flows] = {state.phase: _by_phase(rows[state], one) for state in self.far}
        for state in self.low:
            found[Low(state.level or 0, state.phase)] = _by_phase(rows[state], power(state.level or 0))
        for state, n in self._slopes():
            found[Slope(state.phase, n)] = _by_phase(step_flows(in_order(n), state, self.graph.steps(state)), power(n))
        return found

    def _slopes(self) -> Iterator[tuple[State, int]]:
        for state in self.far:
            orders = [len(self.polynomial(step.rate)) for step in self.graph.steps(state)]
            yield from ((state, n) for n in range(1, max(orders, default=0)))

    def without_slopes(self, rows: dict[Hashable, Flows]) -> list[int]:
        """The phases whose X has no derivative in the equations, in the order in which to eliminate them."""
        return [state.phase for state in self.far if Slope(state.phase, 1) not in rows]

    def by_level(self, top: int) -> dict[Hashable, Flows]:
        """The net flows into each `Low`, and tallies by level, from all that reach the levels up to `top`."""
        one, highest = Jet(self.algebra, 0, {}).constant(1), top + self.fall
        sources = [state for state in self.states_up_to(highest) if state.regenerates]

        def place(state: State) -> State | None:
            return state if (state.level or 0) <= highest else None

        view = View(self.graph, one, lambda step: one * step.rate, place=place, by_level=True)
        rows = kernel(self.setting, view, sources)
        return {_low(state): {_low(key): flow for key, flow in rows[state].items()} for state in sources}


def _low(key: Hashable) -> Hashable:
    return Low(key.level or 0, key.phase) if isinstance(key, State) else key


def _by_phase(flows: Flows, factor: Jet) -> Flows:
    return gather((key.phase if isinstance(key, State) else key, flow * factor) for key, flow in flows.items())

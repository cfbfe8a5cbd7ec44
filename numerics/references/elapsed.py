"""The net flow into each state of a model with clocks, weighted by the elapsed times, from the transitions as written.

A state holds the timers that have begun. Its density is any product of exponentials in their elapsed times, and so is
each hazard rate. For the test function f, which is `exp(-sum of weight * elapsed time)` on one state and 0 on the
others, the net flow is the integral of the density times `L f`, with L the generator. Each state's
supplementary-variable equation and boundary condition, weighted by f, must add up to exactly this.
"""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.tree import Node
from orbitq.language.kinds import Array
from orbitq.language.model import Model
from orbitq.numerics.references.flows import State

_NEGLIGIBLE = 1e-13


class Aged(NamedTuple):
    state: State
    timers: frozenset[str]


class Exponential(NamedTuple):
    """`height * exp(-sum of decay * elapsed time)`, with a decay for each of some clocks."""

    height: float
    decays: dict[str, float]


class _Jump(NamedTuple):
    """`ended` is the clock whose end sets it off; `rate` is then a probability."""

    target: State
    rate: float
    ended: str | None
    restarted: list[str]


class ElapsedFlows:
    """The densities lie on the states that are reached with the orbit at most `top`.

    `traffic` is the sum of the sizes of the terms of `net`.
    """

    def __init__(self, model: Model, values: Mapping[str, Node], top: int) -> None:
        self.model, self._random = model, random.Random(0)
        self._known = {name: vectorised(value, {}) for name, value in values.items()}
        self._axis, self._top = list(model.ranges).index(model.orbit), top
        self._by_level = cache(self._at_all_levels)
        self.weights = {clock: self._draw() for clock in model.clocks}
        self.hazards = {clock: Exponential(self._draw(), {clock: self._draw()}) for clock in model.clocks}
        self.densities: dict[Aged, Exponential] = {}
        self.net: dict[Aged, float] = defaultdict(float)
        self.traffic: dict[Aged, float] = defaultdict(float)
        found = [self._entered(tuple(int(vectorised(low, self._known)) for low, _ in model.ranges.values()), set())]
        for source in found:
            if source not in self.densities and source.state[self._axis] <= top:
                self.densities[source] = Exponential(self._draw(), {c: self._draw() for c in sorted(source.timers)})
                found += self._add_flows(source)

    @property
    def mass(self) -> float:
        return sum(height / prod(decays.values()) for height, decays in self.densities.values())

    def _draw(self) -> float:
        return self._random.uniform(0.5, 1)

    def _at_all_levels(self, node: Node, phase: State, top: int) -> Array:
        levels = np.arange(top + 1.0)
        state = [*map(float, phase[: self._axis]), levels, *map(float, phase[self._axis :])]
        return vectorised(node, self._known | dict(zip(self.model.ranges, state, strict=True))) + 0 * levels

    def _value(self, node: Node, state: State) -> float:
        level, phase = state[self._axis], state[: self._axis] + state[self._axis + 1 :]
        return float(self._by_level(node, phase, max(self._top, level))[level])

    def _held(self, state: State) -> set[str]:
        return {key for key, clock in self.model.clocks.items() if self._value(clock.running, state)}

    def _advancing(self, state: State) -> set[str]:
        return {key for key in self._held(state) if not self._value(self.model.clocks[key].paused, state)}

    def _entered(self, state: State, kept: set[str]) -> Aged:
        return Aged(state, frozenset(kept | self._advancing(state)))

    def _jumps(self, state: State) -> Iterator[_Jump]:
        clocks, left = self.model.clocks, dict.fromkeys(self._advancing(state), 1.0)
        for name, (when, rate, then) in self.model.transitions.items():
            ended = next((key for key, clock in clocks.items() if name in clock.transitions), None)
            if (ended is None or ended in left) and self._value(when, state) and self._value(rate, state) > 0:
                target = tuple(
                    round(self._value(then.get(variable, variable), state)) for variable in self.model.ranges
                )
                restarted = [key for key, clock in clocks.items() if name in clock.restarts]
                yield _Jump(target, self._value(rate, state), ended, restarted)
                if ended:
                    left[ended] -= self._value(rate, state)
        yield from (_Jump(state, chance, clock, []) for clock, chance in left.items() if abs(chance) > _NEGLIGIBLE)

    def _add_flows(self, source: Aged) -> list[Aged]:
        """The terms of L f that this state's density bears. Gives the states that it leads to."""
        (height, decays), targets = self.densities[source], []

        def add(state: Aged, rate: float, weighted: set[str] | frozenset[str], ended: str | None = None) -> None:
            hazard = self.hazards[ended] if ended else Exponential(1, {})
            total = (decays[c] + self.weights[c] * (c in weighted) + hazard.decays.get(c, 0) for c in source.timers)
            flow = rate * height * hazard.height / prod(total)
            self.net[state] += flow
            self.traffic[state] += abs(flow)

        for clock in self._advancing(source.state):
            add(source, -self.weights[clock], source.timers)
        for target, rate, ended, restarted in self._jumps(source.state):
            kept = (self._held(target) & source.timers) - {ended, *restarted}
            targets.append(self._entered(target, kept))
            add(source, -rate, source.timers, ended)
            add(targets[-1], rate, kept, ended)
        return targets

"""The net flow into each state of a model with clocks, weighted by the elapsed times, from the transitions as written.

A state holds the timers that have begun. Its density is any product of exponentials in their elapsed times, and so is
each hazard rate. For the test function f, which is `exp(-sum of weight * elapsed time)` on one state and 0 on the
others, the net flow is the integral of the density times `L f`, with L the generator. Each state's
supplementary-variable equation and boundary condition, weighted by f, must add up to exactly this.
"""

import random
from collections import defaultdict
from math import prod
from typing import NamedTuple

from orbitq.numerics.references.clocked import Aged, Clocked


class Exponential(NamedTuple):
    """`height * exp(-sum of decay * elapsed time)`, with a decay for each of some clocks."""

    height: float
    decays: dict[str, float]


class ElapsedFlows:
    """The densities lie on the states that are reached with the orbit at most `clocked.top`.

    `traffic` is the sum of the sizes of the terms of `net`.
    """

    def __init__(self, clocked: Clocked) -> None:
        self._clocked, self._random = clocked, random.Random(0)
        self.weights = {clock: self._draw() for clock in clocked.model.clocks}
        self.hazards = {clock: Exponential(self._draw(), {clock: self._draw()}) for clock in clocked.model.clocks}
        self.densities: dict[Aged, Exponential] = {}
        self.net: dict[Aged, float] = defaultdict(float)
        self.traffic: dict[Aged, float] = defaultdict(float)
        found = [clocked.begun(Aged(clocked.start, frozenset()))]
        for source in found:
            if source not in self.densities and source.state[clocked.axis] <= clocked.top:
                self.densities[source] = Exponential(self._draw(), {c: self._draw() for c in sorted(source.timers)})
                found += self._add_flows(source)

    @property
    def mass(self) -> float:
        return sum(height / prod(decays.values()) for height, decays in self.densities.values())

    def _draw(self) -> float:
        return self._random.uniform(0.5, 1)

    def _add_flows(self, source: Aged) -> list[Aged]:
        """The terms of L f that this state's density bears. Gives the states that it leads to."""
        (height, decays), targets = self.densities[source], []

        def add(state: Aged, rate: float, weighted: frozenset[str], ended: str | None = None) -> None:
            hazard = self.hazards[ended] if ended else Exponential(1, {})
            total = (decays[c] + self.weights[c] * (c in weighted) + hazard.decays.get(c, 0) for c in source.timers)
            flow = rate * height * hazard.height / prod(total)
            self.net[state] += flow
            self.traffic[state] += abs(flow)

        for clock in self._clocked.advancing(source.state):
            add(source, -self.weights[clock], source.timers)
        for target, rate, ended in self._clocked.jumps(source):
            targets.append(self._clocked.begun(target))
            add(source, -rate, source.timers, ended)
            add(targets[-1], rate, target.timers, ended)
        return targets

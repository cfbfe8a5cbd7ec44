"""The supplementary-variable equations against their reference, under densities that are exponential in the times."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import perm, prod
from typing import NamedTuple

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.parts.alphabet import indexed_by_clocks
from orbitq.derive.steps.cases import Line
from orbitq.language.chains.chain import Chain
from orbitq.numerics.references.clocked import Aged, Clocked
from orbitq.numerics.references.elapsed import ElapsedFlows
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.trials import Trial, exactly

_ROUNDING, _Z = 1e-13, 0.8125


class _Wave(NamedTuple):
    """`height * exp(-sum of decay * time)`."""

    height: float
    decays: Counter[Symbol]


class WeakForm:
    """`chain` only says which levels are worth trying: those near a threshold."""

    def __init__(self, truth: Reference, chain: Chain) -> None:
        self.model, self._values, self._chain = truth.model, truth.values(), chain
        self._reach = 2 * max([1, *(abs(move.jump) for move in chain.moves)]) + 1
        self._top = (chain.horizon if chain.top is None else chain.top) + 2 * self._reach
        self._clocked = Clocked(self.model, truth.parameters.values, self._top)
        self._flows, self._axis = ElapsedFlows(self._clocked), self._clocked.axis
        self._z = fresh_symbol(self.model, "z")
        self._values[self._z.name] = _Z
        self._hazards = {indexed_by_clocks("h", self.model, [clock]): clock for clock in self.model.clocks}
        in_order = ([clock for clock in self.model.clocks if clock in aged.timers] for aged in self._flows.net)
        self._timers = {indexed_by_clocks("", self.model, own): own for own in set(map(tuple, in_order))}
        self._timers |= {"": (), "_": (), "_0": ()}

    def trials(self, lines: Sequence[Line]) -> Iterator[Trial]:
        """Each state's equations, weighted by the test function, must add up to its net flow."""
        flows, levels, claimed = self._flows, self._levels(lines), defaultdict[Aged, float](float)
        for line in lines:
            if line.step == "normalisation":
                total = sum(wave.height for wave in self._waves(line.equation.lhs, 0))
                yield exactly(total / flows.mass), Value(mpmath.mpf(float(line.equation.rhs)), _ROUNDING)
                continue
            for level in levels:
                if numeric(line.where, self._values | {self.model.orbit: level}, {}):
                    for aged, net in self._weighted(line, level):
                        claimed[aged] += net
        for aged in dict.fromkeys([*flows.net, *claimed]):
            if aged.state[self._axis] in levels:
                yield _trial(claimed[aged], flows.net.get(aged, 0), flows.traffic.get(aged, 0))

    def transformed(self, lines: Sequence[Line]) -> Iterator[Trial]:
        """The same summed against `z^i`, for each kind of state that recurs at a large orbit. It stands at level 0."""
        flows, (claimed, net, traffic) = self._flows, (defaultdict[Aged, float](float) for _ in range(3))
        for line in lines:
            for kind, part in self._weighted(line, 0):
                claimed[kind] += part
        for aged in flows.net:
            level, kind = aged.state[self._axis], self._moved(aged, 0)
            net[kind] += flows.net[aged] * _Z**level
            traffic[kind] += flows.traffic[aged] * _Z**level
            claimed.update({kind: claimed[kind]} if level >= self._top else {})
        yield from (_trial(claimed[kind], net[kind], traffic[kind]) for kind in claimed)

    def _moved(self, aged: Aged, level: int) -> Aged:
        return aged._replace(state=self._clocked.at_level(self._clocked.phase(aged.state), level))

    def _levels(self, lines: Sequence[Line]) -> set[int]:
        edges = {edge for move in self._chain.moves for edge in (move.first, move.last or 0)}
        edges |= {int(edge) for line in lines for edge in line.where.atoms(sympy.Integer)}
        near = {edge + step for edge in edges for step in range(-self._reach, self._reach + 1)}
        return near & set(range(self._chain.start[0], self._top + 1))

    def _weighted(self, line: Line, level: int) -> Iterator[tuple[Aged, float]]:
        """The right side less the left, for the state whose density is on the left, if that is at this level."""
        for call in line.equation.lhs.atoms(AppliedUndef):
            aged, times = self._read(call, level)
            if aged.state[self._axis] == level:
                weights = {time: self._flows.weights[clock] for clock, time in times.items() if time != 0}
                for side, sign in ((line.equation.rhs, 1), (line.equation.lhs, -1)):
                    for height, decays in self._waves(side, level):
                        total = (decays[time] + weights.get(time, 0) for time in {*decays, *weights})
                        yield aged, sign * height / prod(total)

    def _read(self, call: Formula, level: int) -> tuple[Aged, Mapping[str, Formula]]:
        """The state of a density, and its elapsed times by their clocks."""
        count, timers = len(self.model.ranges), self._timers.get(call.name[1:])
        state = tuple(
            int(entry.xreplace({Symbol(self.model.orbit): level, self._z: level})) for entry in call.args[:count]
        )
        if timers is None:
            return Aged(state, frozenset([call.name])), {}
        return Aged(state, frozenset(timers)), dict(zip(timers, call.args[count:], strict=True))

    def _waves(self, formula: Formula, level: int) -> list[_Wave]:
        if not formula.has(AppliedUndef):
            return [_Wave(float(numeric(formula, self._values | {self.model.orbit: level}, {})), Counter())]
        if isinstance(formula, AppliedUndef):
            return self._in_z(formula, 0) if formula.has(self._z) else self._call(formula, level)
        if formula.is_Derivative and formula.variables[0] == self._z:
            return self._in_z(formula.expr, int(formula.derivative_count))
        if isinstance(formula, sympy.Sum):
            _, low, high = formula.limits[0]
            return [wave for k in range(low, min(high, self._top) + 1) for wave in self._waves(formula.function, k)]
        if formula.is_Derivative:
            return [_Wave(-own[formula.variables[0]] * h, own) for h, own in self._waves(formula.expr, level)]
        if isinstance(formula, sympy.Integral):
            times = [time for time, *ends in formula.limits if ends == [0, sympy.oo]]
            return [
                _Wave(h / prod(own.pop(time) for time in times), own) for h, own in self._waves(formula.function, level)
            ]
        parts = [self._waves(part, level) for part in formula.args]
        if formula.is_Add:
            return [wave for part in parts for wave in part]
        return [_Wave(prod(w.height for w in own), sum((w.decays for w in own), Counter())) for own in product(*parts)]

    def _in_z(self, call: Formula, order: int) -> list[_Wave]:
        weights = {level: perm(level, order) * _Z ** (level - order) for level in range(self._top + 1)}
        return [_Wave(h * weight, own) for level, weight in weights.items() for h, own in self._call(call, level)]

    def _call(self, call: Formula, level: int) -> list[_Wave]:
        if call.name in self._hazards:
            clock = self._hazards[call.name]
            found, times = self._flows.hazards.get(clock), {clock: call.args[0]}
        else:
            aged, own = self._read(call, level)
            found, times = self._flows.densities.get(aged), dict(own)
        if found is None:
            return []
        decays = {time: found.decays[clock] for clock, time in times.items() if time != 0}
        return [_Wave(found.height, Counter(decays))]


def _trial(claimed: float, true: float, size: float) -> Trial:
    return exactly(claimed / (size or 1)), Value(mpmath.mpf(true / (size or 1)), _ROUNDING)

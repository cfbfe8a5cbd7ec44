"""The phase law R, the vector g, the drift and the diffusion, with the elimination's own steps as their parts."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy

from orbitq.derive.algebra.elimination import Arc, PhaseProcess, Vector, gather
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import length
from orbitq.derive.parts.sheet import Sheet, fits, subscript
from orbitq.derive.results import SlowRetrial
from orbitq.language.errors import OverBudgetError

_MOST_ARCS = 400
_SHORT = 14
"""A closed form of this length needs no parts."""


class NamedProcess(PhaseProcess):
    """Its rates are formulas. The solution that is being found is called `letter`, and `labels` name the phases."""

    def __init__(self, arcs: Sequence[Arc], sheet: Sheet, labels: Mapping[int, str], letter: str = "W") -> None:
        super().__init__(arcs)
        self.sheet, self.labels, self.letter = sheet, labels, letter
        self.rates = {pair: min(rate, sympy.factor(rate), key=length) for pair, rate in self.rates.items()}

    def kept(self, value: Formula, phase: int | None = None) -> Formula:
        if phase is None:
            return self.sheet.named("c#", value, 9)
        return self.sheet.named(f"{self.letter}_{self.labels[phase]}", value)

    def law(self, letter: str, weights: Vector | None = None) -> Vector:
        weights = weights or self.weights
        whole = self.sheet.named("Z", sympy.Add(*weights.values()))
        return {p: self.sheet.define(f"{letter}_{self.labels[p]}", weights[p] / whole) for p in sorted(weights)}

    def solution(self, letter: str, right: Vector) -> Vector:
        self.letter = letter
        return self.solve({phase: value for phase, value in right.items() if value != 0})


def dot(vector: Vector, coefficients: Vector) -> Formula:
    """With one term for each distinct coefficient."""
    shared = gather((sympy.factor_terms(sympy.expand(c)), [vector[p]]) for p, c in coefficients.items() if p in vector)
    return sympy.Add(*(coefficient * sympy.Add(*terms) for coefficient, terms in shared.items()))


class SlowParts:
    """With g any solution of `g Q = a R - R D`, the diffusion is `R (sum k^2 M_k) e + 2 g (D e - a e)`."""

    def __init__(self, sheet: Sheet, slow: SlowRetrial, arcs: Sequence[Arc]) -> None:
        if len(arcs) > _MOST_ARCS:
            raise OverBudgetError
        self.sheet, self.slow = sheet, slow
        self.process = NamedProcess(arcs, sheet, dict(enumerate(map(subscript, slow.phases))))
        self.zeros_of_g: list[str] = []
        """The phases at which the diffusion takes g to be 0."""

    @cached_property
    def phase_law(self) -> Vector:
        """From the product form or other short weights, where there are such."""
        slow = self.slow
        if slow.weights is None or max(map(length, [*slow.weights.values(), *slow.names.values()])) > 2 * _SHORT:
            return self.process.law("R")
        ratios = {name: self.sheet.define(name.name, formula) for name, formula in slow.names.items()}
        weights = {}
        for p in self.process.phases:
            weight = slow.weights[slow.phases[p]].xreplace(ratios)
            weights[p] = self.sheet.named(f"W_{self.process.labels[p]}", weight, 6)
        return self.process.law("R", weights)

    def _mean_of(self, rates: Vector) -> Formula:
        """`R` times a vector. The phases that share an entry have one probability, and the commonest has the rest."""
        groups = gather((sympy.factor_terms(sympy.expand(rates.get(p, 0))), [p]) for p in self.process.phases)
        *named, (last, rest) = sorted(groups.items(), key=lambda pair: (pair[0] == 0, len(pair[1])))
        shares = [self.sheet.named("r#", sympy.Add(*map(self.phase_law.get, phases))) for _, phases in named]
        remaining = self.phase_law[rest[0]] if len(rest) == 1 else 1 - sympy.Add(*shares)
        return sympy.Add(last * remaining, *(rate * share for (rate, _), share in zip(named, shares, strict=True)))

    @cached_property
    def drift(self) -> Symbol:
        closed = self.slow.drift
        is_short = closed is not None and length(closed) <= _SHORT
        return self.sheet.define("a", closed if is_short else self._mean_of(self.process.jump_rates(1)))

    @cached_property
    def diffusion(self) -> Symbol:
        closed, process = self.slow.diffusion, self.process
        if closed is not None and length(closed) <= 2 * _SHORT and fits(closed):
            return self.sheet.define("b", closed)
        law, a = self.phase_law, self.drift
        flows = gather((arc.target, [(arc.source, arc.jump * arc.rate)]) for arc in process.arcs if arc.jump)
        g = process.solution("g", {p: a * law[p] - dot(law, gather(flows.get(p, ()))) for p in process.phases})
        self.zeros_of_g = [process.labels[p] for p in sorted(process.phases) if g.get(p, 0) == 0]
        jumps = process.jump_rates(1)
        spread = dot(g, {phase: jumps.get(phase, 0) - a for phase in process.phases})
        return self.sheet.define("b", self._mean_of(process.jump_rates(2)) + 2 * spread)

    def variance(self) -> Formula:
        """`b / (-2 a')` at kappa: each part is taken there, and differentiated by the chain rule."""
        x, sheet = self.slow.x, self.sheet
        there, slopes = {x: self.slow.kappa}, {x: sympy.S.One}
        of_drift = {name for name, _ in sheet.needed(self.drift)}
        for name, formula in sheet.needed(self.drift, self.diffusion):
            moving = sorted(formula.free_symbols & there.keys(), key=str)
            if moving and name in of_drift:
                slope = sympy.Add(*(formula.diff(part).xreplace(there) * slopes[part] for part in moving))
                slopes[name] = sheet.named(f"d{name}", slope)
            if moving:
                there[name] = sheet.define(f"{name}_kappa", formula.xreplace(there))
        return there.get(self.diffusion, self.diffusion) / (-2 * slopes[self.drift])

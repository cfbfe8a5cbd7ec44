"""The balance equations, and their form in partial characteristic functions."""

import random
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any, ClassVar

import mpmath
import sympy

from orbitq.blocks import Block, Display, hint
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.counters import balance as counters
from orbitq.derive.counters.stages import CounterStages
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.markov.exact import balance
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.results import Equations
from orbitq.derive.stages import Stages
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import NoClosedFormError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.model import Model
from orbitq.numerics.references.flows import State
from orbitq.numerics.references.value import Value
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Found, Quantity, Request
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial, exactly

_MOST_PHASES = 500
_TRIED_STATES = 6
"""In each phase, beside the lowest and those at which the orbit meets a threshold."""


def _phase_of(model: Model, state: State) -> Phase:
    pairs = zip(model.ranges, state, strict=True)
    return tuple(value for name, value in pairs if name not in (model.orbit, *model.open_ended))


class _Equations(Quantity):
    section = Section.EQUATIONS

    def derive(self, stages: Stages, request: Request) -> Found:
        if stages.phase_count > _MOST_PHASES and not request.equations:
            raise NoClosedFormError(cause=f"there are more than {_MOST_PHASES} phases; the Python interface has them")
        return super().derive(stages, request)

    def trials(self, found: Equations, bench: Bench) -> Iterator[Trial]:
        return self.trials_of(found, None, bench)

    def trials_of(self, found: Equations, phases: Collection[Phase] | None, bench: Bench) -> Iterator[Trial]:
        """At these phases, or at all."""
        raise NotImplementedError

    def json(self, found: Equations, page: Page) -> Mapping[str, Any]:
        return {self.path: page.written(list(found.values()))}


class BalanceEquations(_Equations):
    path, rank = "balance_equations", 10
    meaning = "For each phase, outflow = inflow, in the stationary probability P."
    definition = "There is one for each of @ phases."
    methods: ClassVar = {
        MarkovStages: lambda stages, _: balance.balance_equations(stages.symbolic),
        CounterStages: lambda stages, _: counters.balance_equations(stages.model, stages.parameters, stages.roles),
    }

    def trials_of(self, found: Equations, phases: Collection[Phase] | None, bench: Bench) -> Iterator[Trial]:
        """Under any masses, inflow less outflow must be the net flow."""
        model, values, flows = bench.generic.model, bench.generic.values(), bench.generic.flows
        by_phase = defaultdict(list)
        for state in flows.masses:
            if phases is None or _phase_of(model, state) in phases:
                by_phase[_phase_of(model, state)].append(state)
        functions = {"P": lambda *state: flows.masses.get(tuple(map(int, state)), 0)}
        for phase, states in by_phase.items():
            equation = found.get(phase, sympy.Eq(0, 0, evaluate=False))
            if not equation.has(sympy.Piecewise) and len(states) > 3 + _TRIED_STATES:
                states = states[:3] + random.Random(0).sample(states[3:], _TRIED_STATES)
            for state in states:
                here = values | dict(zip(model.ranges, map(mpmath.mpf, state), strict=True))
                net = numeric(equation.rhs - equation.lhs, here, functions)
                size = flows.traffic[state] or 1
                yield exactly(net / size), Value(flows.net[state] / size, 1e-13)

    def blocks(self, found: Equations | None, page: Page) -> Iterator[Block]:
        is_partial = page.stages.phase_count > page.listed
        if is_partial:
            yield page.text(self.definition, f"{page.stages.phase_count:,}")
            yield hint("`orbitq derive --equations` prints them.")
        if found:
            opening = "$P({state})$ is the stationary probability; a comparison counts as 1 where it is true."
            yield page.text(opening + (" These are the first equations." if is_partial else ""), detail=is_partial)
            shown = list(found.values())[: int(page.listed)] if is_partial else found.values()
            yield from (Display("", equation, detail=is_partial) for equation in shown)


class CharacteristicEquations(_Equations):
    path, rank = "characteristic_equations", 11
    meaning = "The same in the partial characteristic functions H."
    methods: ClassVar = {MarkovStages: lambda stages, _: balance.characteristic_equations(stages.symbolic)}

    def trials_of(self, found: Equations, phases: Collection[Phase] | None, bench: Bench) -> Iterator[Trial]:
        """Under any masses, each must be the transform of the net flow."""
        model, flows, u = bench.generic.model, bench.generic.flows, mpmath.mpf(7) / 11
        axis = list(model.ranges).index(model.orbit)
        levels: dict[Phase, dict[int, State]] = defaultdict(dict)
        for state in flows.net:
            levels[_phase_of(model, state)][state[axis]] = state

        def transform(weights: Mapping[State, float], phase: Phase, at: Real) -> Real:
            return mpmath.fsum(weights.get(state, 0) * mpmath.expj(at * i) for i, state in levels[phase].items())

        functions = {
            "P": lambda *state: flows.masses.get(tuple(map(int, state)), 0),
            "H": lambda *args: transform(flows.masses, tuple(map(int, args[:axis] + args[axis + 1 :])), args[axis]),
        }
        values = bench.generic.values() | {fresh_symbol(model, "u").name: u}
        highest = {sympy.oo: sympy.Integer(max(state[axis] for state in flows.masses))}
        for phase in [phase for phase in levels if phases is None or phase in phases]:
            size = transform(flows.traffic, phase, 0).real or 1
            claimed = numeric(found[phase].lhs.xreplace(highest), values, functions) if phase in found else 0
            yield exactly(claimed / size), Value(transform(flows.net, phase, u) / size, 1e-13)

    def blocks(self, found: Equations, page: Page) -> Iterator[Block]:
        if page.stages.phase_count <= page.listed:
            yield page.text("With $H({transformed})$ the sum over ${i}$ of $exp({j}*{u}*{i})*P({state})$, these become")
            yield from (Display("", equation) for equation in found.values())

"""The regions of a model that has a size: the interior and each boundary, in the phase's variables and the sizes.

The flows come from the model's own text. Which guards hold together, and which neighbours exist, is read from the
phases at several sizes, one of them past every threshold.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import combinations
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.convert import Holds, to_condition, to_sympy
from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.kinds import Condition, Formula, Symbol
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.any_size.stages import AnySizeStages
from orbitq.derive.markov.any_size.sums import eventually
from orbitq.derive.markov.any_size.thresholds import thresholds
from orbitq.derive.markov.slow_retrial.scaling import Scaling, limit_of
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.stages import Stages
from orbitq.derive.steps.cases import Case, Flow, Index
from orbitq.language.chains.explore import build_chain
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import NotApplicableError, OrbitqError
from orbitq.language.expressions.tree import Node, names, substitute
from orbitq.language.parameters import resolve

_MOST_CASES = 12
_MOST_PHASES = 400
_HIGHEST_THRESHOLD = 25


class _Step(NamedTuple):
    """A transition from the phases `source`, in which the variables that have no size are numbers."""

    source: Index
    target: Index
    jump: int
    condition: Condition
    rate: Formula


class _Sample(NamedTuple):
    """A phase at some sizes, with all the phases that there are at those."""

    phase: Phase
    sizes: tuple[int, ...]
    phases: frozenset[Phase]


class Regions:
    def __init__(self, stages: MarkovStages) -> None:
        self.stages, self.model = stages, stages.model
        self.symbolic = symbolic = stages.symbolic
        self.variables = tuple(map(sympy.Symbol, symbolic.chain.variables))
        spans = {v: names(*(end for end in self.model.ranges[v.name] if end is not None)) for v in self.variables}
        self.free = tuple(v for v in self.variables if spans[v])
        self.sizes = sorted(set().union(*spans.values()))
        if not self.sizes:
            raise symbolic.declined("no parameter sizes the phases")
        self.holds = cache(self._holds)

    @cached_property
    def samples(self) -> list[_Sample]:
        parameters = self.symbolic.chain.parameters
        past = max([2, *(n for size in self.sizes for n in thresholds(self.model, parameters, size))])
        if past > _HIGHEST_THRESHOLD:
            raise self.symbolic.declined("a threshold lies too far out")
        vectors = [[n] * len(self.sizes) for n in (1, 2)] + [[past + 2 + k for k in range(len(self.sizes))]]
        chains = [self.symbolic.chain] if len(self.symbolic.chain.phases) <= _MOST_PHASES else []
        for vector in vectors:
            model = self.model.with_defaults(parameters.values | dict(zip(self.sizes, vector, strict=True)))
            try:
                chains.append(build_chain(model, replace(resolve(model), given=parameters.given)))
            except OrbitqError:
                if vector is vectors[-1]:
                    raise self.symbolic.declined("the model is not sound at other sizes") from None
        if len(chains[-1].phases) > 5 * _MOST_PHASES:
            raise self.symbolic.declined("there are too many phases")
        sized = [(tuple(int(chain.parameters.number(size)) for size in self.sizes), chain.phases) for chain in chains]
        return [_Sample(phase, sizes, every) for sizes, own in sized for every in [frozenset(own)] for phase in own]

    def _holds(self, formula: Formula, phase: Phase, sizes: tuple[int, ...]) -> float:
        """The value at a phase, with 1 for any other name."""
        values = dict.fromkeys(map(str, formula.free_symbols), 1.0137)
        values |= dict(zip([*map(str, self.variables), *self.sizes], (*phase, *sizes), strict=True))
        return float(numeric(formula, values, {}))

    def _formula(self, node: Node, values: dict[str, Node]) -> Node:
        roles = self.symbolic.roles
        fixed = {name: value for name, value in roles.sizing.items() if name not in self.sizes}
        return substitute(node, {**fixed, **roles.opened, **values})

    @cached_property
    def steps(self) -> list[_Step]:
        found, i = [], self.symbolic.orbit
        for source in dict.fromkeys(self._index(sample.phase) for sample in self.samples):
            own: dict[str, Node] = {v.name: int(n) for v, n in zip(self.variables, source, strict=True) if n != v}
            for when, rate, then in self.model.transitions.values():
                condition, speed = to_condition(self._formula(when, own)), to_sympy(self._formula(rate, own))
                if condition == sympy.false or speed == 0:
                    continue
                *target, level = (to_sympy(self._formula(then.get(v.name, v.name), own)) for v in (*self.variables, i))
                changes = [new - old for new, old in zip((*target, level), (*source, i), strict=True)]
                if not all(change.is_Integer for change in changes):
                    raise self.symbolic.declined("a move does not change the phase by a fixed step")
                if any(changes):
                    found.append(_Step(source, tuple(target), int(changes[-1]), condition, speed))
        return found

    def _index(self, phase: Phase) -> Index:
        return tuple(v if v in self.free else sympy.Integer(n) for v, n in zip(self.variables, phase, strict=True))

    def _atoms(self, condition: Condition) -> list[Condition]:
        """The comparisons that the phase alone decides."""
        return sorted((atom for atom in condition.atoms(sympy.Rel) if not atom.has(self.symbolic.orbit)), key=str)

    @cached_property
    def cases(self) -> list[Case]:
        """Their rates are in the orbit, and hold no setting of the user's."""
        found = []
        for index, samples in gather((self._index(sample.phase), [sample]) for sample in self.samples).items():
            own = [step for step in self.steps if step.source == index]
            atoms = list(dict.fromkeys(atom for step in own for atom in self._atoms(step.condition)))
            groups = gather((tuple(self.holds(atom, *one[:2]) for atom in atoms), [one]) for one in samples)
            for group in sorted(groups.values(), key=lambda group: (-len(group), group[0].phase)):
                found.append(self._case(index, self._described(group, samples, atoms), group))
        if len(found) > _MOST_CASES:
            raise self.symbolic.declined("the phases fall into too many regions")
        return found

    def _described(self, group: list[_Sample], samples: list[_Sample], atoms: list[Condition]) -> Condition:
        """The fewest comparisons that pick out the group. Equations are preferred."""
        ties = [sympy.Eq(atom.lhs, atom.rhs + step) for step in (0, -1, 1) for atom in atoms]
        true = [c for c in (*ties, *atoms, *(~a for a in atoms)) if all(self.holds(c, *one[:2]) for one in group)]
        others = [one for one in samples if one not in group]
        for chosen in (chosen for count in range(4) for chosen in combinations(dict.fromkeys(true), count)):
            if not any(all(self.holds(c, *one[:2]) for c in chosen) for one in others):
                return sympy.And(*chosen)
        return sympy.And(*true)

    def _case(self, index: Index, where: Condition, group: list[_Sample]) -> Case:
        out = [self._flow(step, {}, group) for step in self.steps if step.source == index]
        into = []
        for step in self.steps:
            if all(
                new == own for v, new, own in zip(self.variables, step.target, index, strict=True) if v not in self.free
            ):
                back = {v: 2 * v - new for v, new in zip(self.variables, step.target, strict=True) if v in self.free}
                into.append(self._flow(step, back, group))
        ties = [c for c in sympy.And.make_args(where) if isinstance(c, sympy.Eq) and c.lhs in self.free]
        known = {tie.lhs: tie.rhs for tie in ties if not tie.rhs.has(*self.free)}
        free = tuple(v for v in self.free if v not in known)
        if free:
            known, free = {}, self.free

        def at(flows: Sequence[Flow | None]) -> list[Flow]:
            return [
                Flow(_put(f.source, known), _put(f.target, known), f.jump, f.rate.xreplace(known))
                for f in flows
                if f is not None
            ]

        return Case(_put(index, known), where.xreplace(known), at(out), at(into), free)

    def _flow(self, step: _Step, back: dict[Symbol, Formula], group: list[_Sample]) -> Flow | None:
        """A step out of the phases that lie `back` from the group's. None if it is never made."""
        source, rate, condition = _put(step.source, back), step.rate.xreplace(back), step.condition.xreplace(back)
        makers = [
            one
            for one in group
            if tuple(round(self.holds(entry, *one[:2])) for entry in source) in one.phases
            and self.holds(_vanishing(rate, {*self.variables, *map(sympy.Symbol, self.sizes)}), *one[:2])
        ]
        truths = {atom: {self.holds(atom, *one[:2]) for one in makers} for atom in self._atoms(condition)}
        decided = {atom: sympy.sympify(bool(own.pop())) for atom, own in truths.items() if len(own) == 1}
        condition = condition.xreplace(decided)
        return (
            Flow(source, _put(step.target, back), step.jump, rate * Holds(condition))
            if makers and condition != sympy.false
            else None
        )

    def with_rates(self, change: Callable[[Formula], Formula]) -> list[Case]:
        def changed(flows: list[Flow]) -> list[Flow]:
            return [flow._replace(rate=rate) for flow in flows if (rate := change(flow.rate)) != 0]

        return [case._replace(out=changed(case.out), into=changed(case.into)) for case in self.cases]

    def far(self, rate: Formula) -> Formula:
        """With its guards read at a large orbit."""
        i = self.symbolic.orbit
        return rate.replace(lambda part: part.is_Relational and part.has(i), partial(eventually, self.symbolic))

    def frozen(self, scaling: Scaling) -> list[Case]:
        """With the rates at their slow-retrial limits, in x."""
        symbolic, i, small = self.symbolic, self.symbolic.orbit, set(map(sympy.Symbol, scaling.small))

        def limit(rate: Formula) -> Formula:
            if (
                found := limit_of(self.far(rate).xreplace({i: scaling.x / sympy.Symbol(scaling.sigma)}), small)
            ) is None:
                raise symbolic.declined("a rate has no limit that holds in every phase")
            return symbolic.roles.bind(found)

        return self.with_rates(limit)


def regions_of(stages: Stages) -> Regions | None:
    """None unless the model has a size, and fewer regions than phases or a size that is kept."""
    own = stages.one_size if isinstance(stages, AnySizeStages) else stages

    def found() -> Regions | None:
        with suppress(NotApplicableError):
            if isinstance(own, MarkovStages) and (
                len((regions := Regions(own)).cases) < own.phase_count or own is not stages
            ):
                return regions
        return None

    return stages.once(Regions, found)


def _put(index: Index, values: dict[Symbol, Formula]) -> Index:
    return tuple(entry.xreplace(values) for entry in index)


def _vanishing(rate: Formula, counts: set[Symbol]) -> Formula:
    """The factors of a rate that hold counts alone. Only their zeros are zeros at all values of the parameters."""
    return sympy.Mul(*(factor for factor in sympy.Mul.make_args(rate) if factor.free_symbols <= counts))

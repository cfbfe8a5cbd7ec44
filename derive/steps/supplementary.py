"""The supplementary-variable equations, in the elapsed times of the timers that have begun.

While a timer of hazard rate h advances, the density P of a kind of state solves

    dP/dt = inflow that keeps the timer - (outflow rate + h(t)) P,      P at t = 0  =  inflow that starts it.

Where none advances, outflow equals inflow. A timer that an event ends or drops is integrated out.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple, TypeAlias

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.kinds import Condition, Equation, Formula, Symbol
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol, function_name
from orbitq.derive.markov.exact.balance import Layout, is_zero_at
from orbitq.derive.parts.alphabet import indexed_by_clocks
from orbitq.derive.steps.cases import Line, equal, linear, summed
from orbitq.derive.steps.timed_states import Event, Kind, Term, TimedStates
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.chains.timed import TimedChain
from orbitq.language.model import Model

STEPS = ("no timer", "density", "boundary")
Rates: TypeAlias = dict[Term, Formula]
"""The terms of an equation, with the rate of each at the orbit before its event. One of them is the outflow."""


class Row(NamedTuple):
    """Which equation: that of a kind of state in which `advancing` runs, or its boundary condition."""

    kind: Kind
    advancing: str | None
    is_boundary: bool = False

    @property
    def step(self) -> str:
        return STEPS[bool(self.kind.timers) + self.is_boundary]

    @property
    def outflow(self) -> Term:
        return Term(self.kind, 0, self.kind.timers)


class Run(NamedTuple):
    """The levels `low` to `high` share these rates."""

    row: Row
    low: int
    high: int | None
    rates: Rates


def elapsed_times(model: Model, count: int) -> list[Symbol]:
    names = ["t", "tau", *(f"tau{k}" for k in range(2, count))]
    return [fresh_symbol(model, name) for name in names[:count]]


def equations_of(stages: TimedStages) -> "SupplementaryEquations":
    return stages.once(SupplementaryEquations, lambda: SupplementaryEquations(stages.timed, stages.symbolic))


class SupplementaryEquations:
    """`by_level` has the terms of each equation at each level, and `far` those at a large orbit."""

    def __init__(self, timed: TimedChain, symbolic: SymbolicChain) -> None:
        self.model, self.chain, self.i = timed.model, timed.chain, symbolic.orbit
        self.states, self._layout = TimedStates(timed, symbolic), Layout(timed.model, (timed.model.orbit,))
        self._summed = cache(summed)
        self._with_timers = {kind.phase for kind, _ in self.states.states if kind.timers}
        self.by_level = self._rates(sorted(self.states.states), levels_apart=True)
        far = self._rates([(kind, self.states.last) for kind in sorted(self.states.far)], levels_apart=False)
        self.far = {row: own[0] for row, own in far.items()}

    def lines(self) -> Iterator[Line]:
        for run in self.runs():
            yield Line(run.row.step, self._equation(run), self._where(run))
        yield Line("normalisation", equal(self._total(), 1))

    # Which levels share an equation

    def runs(self) -> list[Run]:
        runs = [run for row, own in self.by_level.items() for run in self._runs(row, own, self.far.get(row))]
        return sorted(runs, key=lambda run: (STEPS.index(run.row.step), run.row.kind, run.low))

    def _rates(self, sources: Iterable[tuple[Kind, int]], *, levels_apart: bool) -> dict[Row, dict[int, Rates]]:
        """The terms of each equation at each level, or at all far levels at once, under the level 0."""
        found: dict[Row, dict[int, list[tuple[Term, list[Formula]]]]] = defaultdict(lambda: defaultdict(list))
        for kind, level in sources:
            row, events = Row(kind, self.states.advancing(kind, level)), self.states.events(kind, level)
            found[row][level * levels_apart].append((row.outflow, [e.rate for e in events if not e.term.ended]))
            if row.advancing:
                found[row._replace(is_boundary=True)].setdefault(level * levels_apart, [])
            for event in events:
                found[_entered(event)][(level + event.term.jump) * levels_apart].append((event.term, [event.rate]))
        return {
            row: {
                level: {term: self._summed(tuple(rates)) for term, rates in gather(terms).items()}
                for level, terms in own.items()
            }
            for row, own in found.items()
        }

    def _runs(self, row: Row, by_level: dict[int, Rates], far: Rates | None) -> Iterator[Run]:
        """The equation of a large orbit goes down as far as it holds. Of the rest, the fullest goes first."""
        left = set(range(self.chain.start[0], self.states.last + 1))

        def stretch(rates: Rates, start: int, step: int) -> list[int]:
            levels = []
            while start in left and self._holds(row, rates, start, by_level.get(start)):
                levels.append(start)
                start += step
            left.difference_update(levels)
            return [level for level in levels if level in by_level]

        if far is not None:
            yield Run(row, min(stretch(far, self.states.last, -1), default=self.states.last + 1), None, far)
        for level in sorted(left & by_level.keys(), key=lambda level: -len(by_level[level])):
            if level in left:
                levels = stretch(by_level[level], level, 1) + stretch(by_level[level], level - 1, -1)
                yield Run(row, min(levels), max(levels), by_level[level])

    def _holds(self, row: Row, rates: Rates, level: int, actual: Rates | None) -> bool:
        """At a state that does not exist, it holds if it reads 0 = 0."""
        if actual is None and (row.kind, level) in self.states.states:
            return False
        live, true = self.live(rates, level), actual or {}
        differing = (term for term in {*live, *true} if live.get(term) != true.get(term))
        gaps = ((term, summed([live.get(term, 0), -true.get(term, 0)])) for term in differing)
        return all(is_zero_at(gap, self.i, level - term.jump) for term, gap in gaps)

    def live(self, rates: Rates, level: int) -> Rates:
        return {term: rate for term, rate in rates.items() if (term.source, level - term.jump) in self.states.states}

    def _where(self, run: Run) -> Condition:
        """The equation of a single level has that level in place of the orbit."""
        if run.low == run.high:
            return sympy.true
        above = self.i >= run.low if run.low > self.chain.start[0] else sympy.true
        return above if run.high in (None, self.chain.top) else above & (self.i <= run.high)

    # How an equation is written

    def density(self, kind: Kind, level: Formula, times: dict[str, Formula], letter: str = "P") -> Formula:
        """The bare letter is for a whole phase. So a state with no timer has the index 0, if its phase can have any."""
        state = self._layout.state(self.chain.phases[kind.phase], [level])
        name = indexed_by_clocks(letter, self.model, kind.timers)
        name += "_0" * (not kind.timers and kind.phase in self._with_timers)
        return sympy.Function(function_name(self.model, name))(*state, *map(times.get, kind.timers))

    def times_of(self, row: Row) -> dict[str, Formula]:
        """The elapsed time of each timer. At the boundary, that of the one that advances is 0."""
        lasting = [clock for clock in row.kind.timers if not (row.is_boundary and clock == row.advancing)]
        times = dict(zip(lasting, elapsed_times(self.model, len(lasting)), strict=True))
        return {clock: times.get(clock, sympy.S.Zero) for clock in row.kind.timers}

    def hazard(self, clock: str | None, times: dict[str, Formula]) -> Formula:
        return sympy.Function(indexed_by_clocks("h", self.model, [clock]))(times[clock]) if clock else sympy.S.Zero

    def _equation(self, run: Run) -> Equation:
        (kind, advancing, is_boundary), is_single = run.row, run.low == run.high
        level = sympy.Integer(run.low) if is_single else self.i
        times = self.times_of(run.row)
        rates = {
            term: rate.xreplace({self.i: level - term.jump})
            for term, rate in (self.live(run.rates, run.low) if is_single else run.rates).items()
        }
        outflow = rates.pop(run.row.outflow, 0)
        inflow = linear((self.entering(term, level - term.jump, times), rate) for term, rate in rates.items())
        density = self.density(kind, level, times)
        if is_boundary:
            return equal(density, inflow)
        if advancing is None:
            return equal(outflow * density, inflow)
        leaving = sympy.Mul(-1, outflow + self.hazard(advancing, times), density)
        return equal(sympy.Derivative(density, times[advancing]), inflow + leaving)

    def entering(
        self, term: Term, level: Formula, times: dict[str, Formula], letter: str = "P", order: int = 0
    ) -> Formula:
        """The source's density at a level, or a derivative of its transform there, over the timers that are lost."""
        lost = [clock for clock in term.source.timers if clock not in term.kept]
        spare = elapsed_times(self.model, len(term.source.timers))[len(term.kept) :]
        before = times | dict(zip(lost, spare, strict=True))
        density = self.density(term.source, level, before, letter)
        density = sympy.Derivative(density, (level, order)) if order else density
        return _integrated(density * (self.hazard(term.ended, before) or 1), spare)

    def _total(self) -> Formula:
        """A kind of state that has one level stands outside the sum over the orbit."""
        levels = gather((kind, [level]) for kind, level in sorted(self.states.states))

        def mass(kinds: Iterable[Kind], level: Formula) -> Formula:
            by_count: dict[int, Formula] = defaultdict(int)
            for kind in kinds:
                times = elapsed_times(self.model, len(kind.timers))
                by_count[len(times)] += self.density(kind, level, dict(zip(kind.timers, times, strict=True)))
            return sympy.Add(*(_integrated(own, elapsed_times(self.model, count)) for count, own in by_count.items()))

        single = {kind: own[0] for kind, own in levels.items() if len(own) == 1 and kind not in self.states.far}
        ends = self.chain.start[0], sympy.oo if self.chain.top is None else self.chain.top
        rest = mass([kind for kind in levels if kind not in single], self.i)
        return sympy.Add(
            *(mass([kind], level) for kind, level in single.items()), rest and sympy.Sum(rest, (self.i, *ends))
        )


def _entered(event: Event) -> Row:
    return Row(event.target, event.advancing, event.term.kept != event.target.timers)


def _integrated(formula: Formula, times: list[Symbol]) -> Formula:
    return sympy.Integral(formula, *((time, 0, sympy.oo) for time in times)) if times else formula

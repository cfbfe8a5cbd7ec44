"""Judge a claimed stability condition."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import cycle, islice, pairwise, product
from typing import TypeGuard

import mpmath
import sympy

from orbitq.auditing.case import Case, Values, rounded
from orbitq.auditing.context import Context
from orbitq.auditing.diagnosis import dimension_notes, readable
from orbitq.auditing.exploring import edge, labelled, zeros
from orbitq.auditing.generality import across_the_claim, across_the_laws, claim_switches, judge_generally, where_correct
from orbitq.auditing.laws import TURNS, NoFormulaError, as_positive_symbols, in_one_form
from orbitq.auditing.mends import find_mend
from orbitq.auditing.regimes import candidates
from orbitq.auditing.sampling import evaluated
from orbitq.auditing.scope import Coverage
from orbitq.auditing.setting import Sample
from orbitq.auditing.several import judged_stable
from orbitq.auditing.verdict import Verdict, counterexample
from orbitq.derive.algebra.field import Field, factored
from orbitq.derive.algebra.kinds import Condition
from orbitq.derive.markov.chain import point_of
from orbitq.language.errors import ModelError, OrbitqError, OverBudgetError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.tree import COMPARISONS, CONNECTIVES, Apply, Node, calls, operands, subtract
from orbitq.numerics.references.reference import Reference
from orbitq.studies.landmarks import between
from orbitq.studies.switches import Side

_LOADS = ("2", "0.999999999999", "1.000000000001")
_FACTORS = tuple(map(Fraction, ("1e-6", "0.01", "0.2", "0.5", "1", "2", "5", "100", "1e6")))
_FEW_FACTORS = Fraction(1, 100), Fraction(100)
_BESIDE = Fraction(1, 10**13)
_MOST_PARAMETERS = 12
_MODERATE_FACTORS, _CLEARLY_BESIDE = tuple(map(Fraction, ("0.02", "0.3", "1", "3", "50"))), Fraction(1, 10**4)
"""For several counters, whose stability is judged in doubles."""
_DRAWS, _FINE_EDGES = 8, 24
_LATER_EDGES = 3
_CHECKED = 20
_MOST_MENDS = 6
"""How many edits that fit the points so far are put to the whole test."""
_CONDITIONS = (*COMPARISONS, *CONNECTIVES)

Trial = tuple[Sample, bool]


class StabilityJudge:
    """The condition is set against the solver along each parameter, and on both sides of wherever it changes."""

    def __init__(self, context: Context, mended: Node | None = None) -> None:
        """A `mended` condition is judged in place of the claim's, and is not mended in its turn."""
        context.claim.allow(("quantity", "formula", "latex"))
        self.context, self.node = context, context.claim.formula(context.notation).node if mended is None else mended
        self.is_mended, self.failures = mended is not None, list[Trial]()
        if self.node not in (0, 1) and not (isinstance(self.node, Apply) and self.node.op in _CONDITIONS):
            raise ModelError(context.claim.place, "stability is a condition", 'Write it as in "lambda < mu".')
        self.is_direct = not context.needs_reference(context.notation.uses(self.node))
        self.count = 0

    def verdict(self) -> Verdict:
        found = judge_generally(self.context, self.node, self, lambda: "no valid point was found at which to test it")
        return replace(found, detail=found.detail.replace("#", str(self.count))) if self.count else found

    def holds(self, case: Case) -> bool | None:
        return self._fits(self.node, self._trials(case, 1)) if case.family.is_solved else None

    def _fits(self, node: Node, trials: list[Trial]) -> bool:
        return all(self.context.numeric(node, sample) == stable for sample, stable in trials)

    def judge(self, case: Case) -> Verdict | None:
        if not case.family.is_solved:
            raise case.family.declined()
        context, node = self.context, self.node
        if not (trials := self._trials(case, 1 if self.count or case.has_several else 2, every_law=True)):
            return None
        self.count += len(trials)
        ties = [trial for trial in trials if self._is_tie(case, trial)]
        trials = [trial for trial in trials if trial not in ties]
        if any(stable for _, stable in ties):
            context.coverage.remarks.append("equality is left out, as the queue can be stable on the boundary itself")
        wrong, judge = next((trial for trial in trials if not self._fits(node, [trial])), None), "the exact solver"
        if case.has_several and wrong and self._is_disputed(case, wrong):
            return Verdict("undecided", "the solver and the derived condition disagree. Please report this")
        if case.has_several and not wrong and (found := self._against_the_derived(case, trials)):
            wrong, judge = found, "the derived condition, which the solver bears out,"
        if wrong:
            self.failures.append(wrong)
            if self.is_mended:
                return Verdict("refuted", "")
            sample, stable = wrong
            words = ("unstable", "stable") if stable else ("stable", "unstable")
            if case.side(sample.point.parameters) != case.side(case.parameters):
                case = case.about(case.values(sample.point.parameters))
            derived = self._derived(case, [wrong, *trials])
            if derived is not None and evaluated(case.tie(derived), sample) != stable:
                derived = None
            correct = None if derived is None else readable(case.tie(derived))
            return Verdict(
                "refuted",
                f"{judge} decides otherwise",
                counterexample=counterexample(context.shown(sample), *words),
                correct=correct and where_correct(context, case, correct),
                mend=self._mend([wrong, *trials]),
                notes=tuple(dimension_notes(context, case, subtract(*node.args), None) if _is_inequality(node) else ()),
            )
        if _is_equivalent(context, case, node, self._derived(case, trials)):
            return Verdict("proved", "it is equivalent to the derived condition, and the exact solver agrees")
        return Verdict("confirmed", "it agrees with the exact solver at # points")

    def _is_disputed(self, case: Case, trial: Trial) -> bool:
        sample, stable = trial
        if (derived := case.derived("stability")) is None or not _is_meant(case, case.side(case.parameters), sample):
            return False
        return bool(evaluated(case.tie(sympy.sympify(derived, strict=True)), sample) != stable)

    def _against_the_derived(self, case: Case, trials: list[Trial]) -> Trial | None:
        """A point that is too near the boundary for the solver, or one of many more than it could judge."""
        if not self.is_direct or (derived := self._derived(case, trials)) is None:
            return None
        if _is_equivalent(self.context, case, self.node, derived):
            return None
        for values in self._many(case, trials[0][0].point):
            with suppress(OrbitqError):
                sample = Sample(case.point(values), {})
                trial = sample, bool(evaluated(case.tie(derived), sample))
                if self._fits(self.node, [trial]) or mpmath.isnan(self.context.numeric(self.node, sample)):
                    continue
                if _is_meant(case, case.side(case.parameters), sample) and not self._is_tie(case, trial):
                    return trial
        return None

    def _many(self, case: Case, start: Reference) -> Iterator[Values]:
        drawn = list(candidates(case))
        yield from drawn

        def beside_edges() -> Iterator[Values]:
            for values, name in zip(drawn, cycle(case.single(start)), strict=False):
                with suppress(OrbitqError):
                    rungs = [values[name] * factor for factor in _MODERATE_FACTORS]
                    edges = self._at_edges(case, case.point(values), name, rungs, _BESIDE)
                    yield from (values | {name: value} for value in edges)

        yield from islice(beside_edges(), 3 * _FINE_EDGES)

    def _is_tie(self, case: Case, trial: Trial) -> bool:
        """Whether a strict claim fails with equality, on the derived boundary. Terms of lower order decide there."""
        if self._fits(self.node, [trial]):
            return False
        sample, context = trial[0], self.context
        with suppress(OrbitqError):
            own = calls(self.node, *COMPARISONS)
            tied = {one.op for one in own if _are_equal(*(context.numeric(side, sample) for side in one.args))}
            if tied and tied <= {"<", ">"} and (derived := case.derived("stability")) is not None:
                parts = case.tie(sympy.sympify(derived, strict=True)).atoms(sympy.Rel)
                return any(_are_equal(*(evaluated(side, sample) for side in part.args)) for part in parts)
        return False

    def _mend(self, trials: list[Trial]) -> str | None:
        """An edit must pass the same test as a claim. A point that fails one is tried first on the next."""
        tested = 0

        def holds(edited: Node) -> bool:
            nonlocal tested
            if tested == _MOST_MENDS or not self._fits(edited, trials):
                return False
            tested += 1
            context = copy(self.context)
            context.coverage = Coverage()
            judge = StabilityJudge(context, edited)
            verdict = judge.verdict().verdict
            trials[:0] = judge.failures
            return verdict in ("proved", "confirmed")

        return find_mend(self.node, self.context.notation, holds)

    def _derived(self, case: Case, trials: list[Trial]) -> Condition | None:
        """The derived condition, if the solver bears it out wherever it is meant to hold."""
        if (correct := case.derived("stability")) is None:
            return None
        own = case.side(trials[0][0].point.parameters)
        for sample, stable in trials[: None if case.has_several else _CHECKED]:
            if _is_meant(case, own, sample) and evaluated(case.tie(correct), sample) != stable:
                return None
        return correct

    def _trials(self, case: Case, starts: int, every_law: bool = False) -> list[Trial]:
        """A claim that reads the load is slow to evaluate, so it has fewer. One with no value at a point skips it."""
        trials = list[Trial]()
        thorough = starts if self.is_direct else 1
        points = case.points[: TURNS if every_law and case.arbitrary else thorough] or [case.point({})]
        if every_law:
            points = [*points, *across_the_laws(self.context, self.node, case, Sample(points[0], {}))]
        for turn, start in enumerate(points):
            self.context.numeric(self.node, Sample(start, {}))
            is_first = not self.count and not trials
            for changes in self._changes(case, start, is_first) if turn < thorough else self._few_changes(case, start):
                with suppress(OrbitqError):
                    sample = Sample(case.moved(start, changes) if changes else start, {})
                    if mpmath.isnan(self.context.numeric(self.node, sample)) and 0 in changes.values():
                        continue
                    trials.append((sample, judged_stable(sample.point)))
                    self.context.cover(sample, case.load)
        return trials

    def _changes(self, case: Case, start: Reference, is_first: bool) -> Iterator[Values]:
        """The solver is slow next to the boundary, so only the first point meets it along every parameter."""
        yield {}
        if case.has_several:
            yield from islice(candidates(case), 3, 3 + 5 * _DRAWS, 5)
        else:
            yield from self._around_the_critical(case, start)
        factors = _MODERATE_FACTORS if case.has_several else _FACTORS if self.is_direct else _FEW_FACTORS
        values, own = case.values(start.parameters), claim_switches(self.context, self.node, case, start)
        ladders = {
            name: sorted({*(values[name] * factor for factor in factors), *between(zeros(case, values, name, own))})
            for name in [*case.single(start), *case.loose][:_MOST_PARAMETERS]
        }
        for name, rungs in ladders.items():
            yield from ({name: rung} for rung in rungs if rung != start.parameters.number(name))
        edges = ({name: value} for name, rungs in ladders.items() for value in self._at_edges(case, start, name, rungs))
        yield from islice(edges, None if is_first else _LATER_EDGES)
        if self.is_direct or len(self.context.notation.switches(self.node)) > 1:  # the loads cross a single one
            for point in across_the_claim(self.context, self.node, case, Sample(start, {})):
                yield case.values(point.parameters)
        for ends in self._ends(case, values):
            yield ends
            for name in (name for name in ladders if name not in ends):
                yield from (ends | {name: values[name] * factor} for factor in _FEW_FACTORS)

    def _around_the_critical(self, case: Case, start: Reference) -> Iterator[Values]:
        with suppress(OrbitqError):
            for load in () if self.is_direct else _LOADS:
                yield case.values(case.loaded(start, Fraction(load), 15).parameters)
            critical = case.tie(case.stages.heavy_load.critical or sympy.nan).xreplace(point_of(start.parameters))
            yield from [{case.heavy: Fraction(critical.p, critical.q)}] if critical.is_Rational else []

    def _few_changes(self, case: Case, start: Reference) -> Iterator[Values]:
        """For a further set of laws: far along each parameter, and next to the boundary."""
        yield {}
        with suppress(OrbitqError):
            for load in () if self.is_direct else _LOADS:
                yield case.values(case.loaded(start, Fraction(load), 15).parameters)
        values, names = case.values(start.parameters), case.single(start)[:_MOST_PARAMETERS]
        ladders = {name: [values[name] * factor for factor in _FEW_FACTORS] for name in names}
        yield from ({name: rung} for name, rungs in ladders.items() for rung in rungs)
        edges = ({name: value} for name, rungs in ladders.items() for value in self._at_edges(case, start, name, rungs))
        yield from islice(edges, _LATER_EDGES)

    def _ends(self, case: Case, values: Values) -> Iterator[Values]:
        """The defaults that are 0. A mend must hold too where any other rate vanishes, as at a probability of 1."""
        if case.dormant:
            yield dict.fromkeys(case.dormant, Fraction(0))
        rates = [transition.rate for transition in case.model.transitions.values()]
        for name in case.free[:_MOST_PARAMETERS] if self.is_mended else ():
            yield from ({name: zero} for zero in zeros(case, values, name, rates))

    def _at_edges(
        self, case: Case, start: Reference, name: str, rungs: list[Fraction], beside: Fraction | None = None
    ) -> Iterator[Fraction]:
        """Just beside each value at which the claim changes, and at it if it is a plain fraction."""
        beside = beside or (_CLEARLY_BESIDE if case.has_several else _BESIDE)

        def claimed(values: Values) -> bool:
            point = self.context.point_for(set(), case, values, start.laws)
            return bool(self.context.numeric(self.node, Sample(point, {})) == 1)

        if not self.is_direct or case.load:
            return
        along = partial(labelled, claimed, case.values(start.parameters), name)
        for low, high in pairwise(rungs):
            if {along(low), along(high)} == {True, False}:
                ratio = edge(along, low, high, 1e-27)[0] / low
                plain = ratio.limit_denominator(10**10)
                yield from (low * rounded(ratio * (1 + way * beside), 16) for way in (-1, 1))
                yield from [low * plain] if abs(plain / ratio - 1) < 1e-26 else []


def _is_meant(case: Case, side: Side, sample: Sample) -> bool:
    """Whether a condition that was derived on this side of the model's switches is meant to hold at a sample."""
    parameters = sample.point.parameters
    is_assumed = case.side(parameters) == side and all(evaluated(case.tie(a), sample) for a in case.stages.assumptions)
    return is_assumed and all(map(parameters.number, case.dormant))


def _are_equal(left: Real, right: Real) -> bool:
    """Two zeros do not count."""
    return bool(abs(left - right) < 1e-40 * abs(left))


def _is_inequality(node: Node) -> TypeGuard[Apply]:
    return isinstance(node, Apply) and node.op in ("<", ">", "<=", ">=")


def _is_equivalent(context: Context, case: Case, node: Node, correct: object) -> bool:
    """Whether the two margins have a ratio that is proved to be positive, or the same holds part by part."""
    for op, kind in (("and", sympy.And), ("or", sympy.Or)):
        if isinstance(correct, kind):
            pairs = product(enumerate(own := operands(node, op)), correct.args)
            matches = [(k, part) for (k, one), part in pairs if _is_equivalent(context, case, one, part)]
            return len({k for k, _ in matches}) == len(own) and {part for _, part in matches} == set(correct.args)
    if not isinstance(node, Apply) or node.op not in ("<", ">") or not getattr(correct, "is_Relational", False):
        return False
    with suppress(NoFormulaError, OverBudgetError, ZeroDivisionError):
        derived = case.tie(sympy.sympify(correct, strict=True))
        claimed = context.exact(subtract(*(node.args if node.op == ">" else node.args[::-1])), case)
        if derived.is_Relational:
            claimed, margin = as_positive_symbols(claimed, in_one_form(derived.gts - derived.lts))
            field = Field([claimed, margin])
            ratio = field(claimed) / field(margin)
            signs = [case.domain.sign(field, f) for part in (ratio.top, ratio.bottom) for f, _ in factored(part)[1]]
            return bool(ratio) and None not in signs and case.domain.value(claimed / margin) > 0
    return False

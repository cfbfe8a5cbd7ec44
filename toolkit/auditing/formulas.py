"""Judge a formula for a quantity: an identity with the derived one, or else a test at generic points."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import TypeAlias

import mpmath
import sympy

from orbitq.auditing.case import QUICK, Case, point_at
from orbitq.auditing.context import Context
from orbitq.auditing.diagnosis import difference_notes, dimension_notes, missing_part, readable
from orbitq.auditing.exploring import far_points, light_and_heavy
from orbitq.auditing.generality import across_the_claim, across_the_laws, judge_generally, where_correct
from orbitq.auditing.laws import NoFormulaError
from orbitq.auditing.mends import find_mend
from orbitq.auditing.sampling import Test, evaluated, is_sound, samples
from orbitq.auditing.verdict import Verdict, counterexample
from orbitq.derive.algebra.field import generators
from orbitq.derive.algebra.identity import is_zero, simplest
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.language.errors import LimitError, NotApplicableError, OrbitqError, Reason, UnstableError
from orbitq.language.expressions.evaluate import Real, to_fraction
from orbitq.language.expressions.tree import Node
from orbitq.language.parameters import resolve
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.quantity import SPANS

_REPORT = "the exact reference does not. Please report this"

Pair: TypeAlias = tuple[Formula, Formula]


class FormulaJudge:
    def __init__(self, context: Context) -> None:
        context.claim.allow(("quantity", "formula", "latex", "value"))
        self.context, self.quantity = context, context.quantity()
        self.node = context.claim.formula(
            context.notation, "value" if "value" in context.claim.entries else "formula"
        ).node
        self.used, self.is_too_large = context.notation.uses(self.node), False
        self.obstacle = "the quantity has no value at any of the generic points that were tried"

    def verdict(self) -> Verdict:
        return judge_generally(self.context, self.node, self, lambda: self.obstacle)

    def holds(self, case: Case) -> bool | None:
        if not case.family.is_solved:
            return None
        tests = list(self._tests(case, [case.moved(case.points[0], {}, QUICK)]))
        return not any(self._differs(case, test) for test in tests) if tests else None

    def _pairs(self, case: Case, derived: Formula, node: Node) -> list[Pair]:
        """The claim and the derived formula, exactly: one pair for each phase."""
        context, (_, pinned) = self.context, self.context.split(self.context.at)
        fixed = {fresh_symbol(context.model, k): sympy.sympify(v, strict=True) for k, v in pinned.items() if k in SPANS}
        free = {
            name: sympy.Symbol(name) for name, letter in context.letters.items() if letter in self.quantity.variables
        }
        by_phase = derived if isinstance(derived, dict) else {(): derived}
        pairs = []
        for phase, formula in by_phase.items():
            if not phase or pinned.get("phase", phase) == phase:
                claimed = context.exact(
                    node, case, free | dict(zip(context.phase_variables, map(sympy.Integer, phase), strict=False))
                )
                pairs.append((case.at_load(claimed.xreplace(fixed)), case.at_load(formula.xreplace(fixed))))
        return pairs

    def _tests(self, case: Case, points: Iterable[Reference], wide: bool = False) -> Iterator[Test]:
        """With `wide`, the quantity's variables range widely at the first point."""
        for seed, point in enumerate(points):
            try:
                if self._at_critical(case):
                    values = case.values(point.parameters) | {case.heavy: to_fraction(point.heavy.critical)}
                    point = point_at(case.model, resolve(case.model.with_defaults(values), case.pinned), point.laws)
                claim = self.node if wide and not seed else None
                for sample in samples(self.context, self.quantity, point, seed, claim):
                    yield Test(sample, self.context.value(self.quantity, sample))
            except (NotApplicableError, LimitError, UnstableError) as error:
                self.obstacle, self.is_too_large = Reason.of(error), isinstance(error, LimitError)

    def _across(self, case: Case, node: Node) -> Iterator[Reference]:
        """Stable points beyond the claim's own switches."""
        start = next(samples(self.context, self.quantity, case.points[0], 0))
        beyond = across_the_claim(self.context, node, case, start), across_the_laws(self.context, node, case, start)
        for point in chain(*beyond):
            with suppress(OrbitqError):
                point = case.moved(point, {}, QUICK)
                kept = [n for n in case.single(point) if point.parameters.values[n] == start.point.parameters.values[n]]
                yield from filter(None, [case.steadied(point, kept)])

    def _unsolved(self, case: Case, derived: Formula | None, point: Reference) -> Test | None:
        """Where the orbit is too long to solve, a derived formula that holds everywhere takes the solver's place."""
        sample = next(samples(self.context, self.quantity, point, 0))
        with suppress(OrbitqError):
            assumed = all(evaluated(case.tie(one), sample) for one in case.stages.assumptions)
            if derived is not None and assumed and not case.switches:
                return Test(sample, Value.to(30, evaluated(derived, sample)))
        self.context.coverage.remarks.append("a point beyond one of the claim's thresholds could not be solved")
        return None

    def _at_critical(self, case: Case) -> bool:
        """Where the critical value is not rational, a formula of that limit may be written in the parameter itself."""
        if not self.quantity.quantity.at_critical or not (case.load or case.heavy in case.free):
            return False
        critical = case.stages.heavy_load.critical
        return critical is None or not all(part.is_Symbol for part in generators(critical))

    def _agrees(self, node: Node, test: Test) -> bool:
        """A quick test, which does not allow for terms that cancel."""
        self.context.slack = mpmath.mpf(0)
        claimed = self.context.numeric(node, test.sample)
        margin = 10 * test.truth.error + (10 * self.context.slack + 1e-45) * abs(test.truth.value)
        return bool(abs(claimed - test.truth.value) <= margin)

    def _is_mend(self, case: Case, edited: Node, tests: list[Test]) -> bool:
        """It must hold beyond its own switches too."""
        if not all(self._agrees(edited, test) for test in tests):
            return False
        return all(self._agrees(edited, test) for test in self._tests(case, self._across(case, edited)))

    def _differs(self, case: Case, test: Test) -> bool:
        """Whether the two are further apart than their errors allow."""
        truth = test.truth
        try:
            differs = truth.simulated or not self._agrees(self.node, test)
            if differs:
                claimed = self.context.claimed(self.node, test.sample)
                margin = (truth.error + claimed.error) * (1 if truth.simulated else 100) + 1e-150
                differs = not abs(claimed.value - truth.value) <= margin
        except (NotApplicableError, LimitError):
            if test.sample.point.effort is not QUICK:
                raise
            return False  # the claim has no value so far out
        self.context.cover(test.sample, case.load)
        return differs

    def _derived(self, case: Case) -> tuple[Formula | None, list[Pair], bool]:
        """The derived formula, the claim beside it, and whether the two are identical."""
        derived, pairs = self.quantity.formula(case), []
        with suppress(NoFormulaError):
            pairs = [] if derived is None else self._pairs(case, derived, self.node)
        return derived, pairs, bool(pairs) and all(is_zero(claimed - true, case.domain) for claimed, true in pairs)

    def judge(self, case: Case) -> Verdict | None:
        """No verdict rests on a derived formula that the independent reference has not borne out."""
        derived, pairs, is_identity = self._derived(case)
        may_bend = self.context.notation.may_bend(self.node) or bool(case.switches)
        is_plain = is_identity and not may_bend
        near = case.points[: 1 if is_plain and not case.arbitrary else None if case.family.is_solved else 2]
        tests: list[Test] = []
        for test in self._tests(case, near, wide=not is_plain and case.family.is_solved):
            if self._differs(case, test):
                return self._contradicted(case, test)
            tests.append(test)
        if not tests:
            tests = list(islice(self._tests(case, case.points[len(near) :]), 1))
            if tests and self._differs(case, tests[0]):
                return self._contradicted(case, tests[0])
        if not tests:
            if is_identity and case.points:
                self.obstacle = f"it equals the derived formula, which has no independent reference: {self.obstacle}"
            return Verdict("undecided", self.obstacle) if case.points and self.is_too_large else None
        if not is_identity and derived is not None and not all(is_sound(derived, test) for test in tests):
            derived, pairs = None, []
        for point in self._across(case, self.node):
            solved = list(self._tests(case, [point]))
            for test in solved or filter(None, [self._unsolved(case, derived, point)]):
                if self._differs(case, test):
                    return self._contradicted(case, test, by_algebra=not solved)
        loaded = [] if self.quantity.quantity.at_critical else light_and_heavy(case)
        for test in self._tests(case, chain(loaded, () if is_plain else far_points(case))):
            if self._differs(case, test):
                return self._contradicted(case, test)
        if is_identity and all(test.truth.simulated for test in tests):
            return Verdict("undecided", "it is identical to the derived formula, which only a simulation could check")
        if is_identity:
            return Verdict("proved", "it is identical to the derived formula, and agrees with the exact reference")
        for claimed, formula in pairs:
            if self._differ_as_rational_functions(case, claimed - formula):
                with mpmath.workdps(400):
                    test = Test(tests[0].sample, Value(evaluated(formula, tests[0].sample), 0))
                    value = evaluated(claimed, test.sample)
                    return self._refutation(case, derived, pairs, test, value, by_algebra=True)
        if any(test.truth.simulated for test in tests):
            return Verdict("undecided", "it is within the error of a simulation, which cannot confirm a formula")
        errors = [
            test.truth.error / abs(test.truth.value) for test in tests if abs(test.truth.value) > test.truth.error
        ]
        where = (
            f"{len({test.sample.point for test in tests})} generic points"
            if case.free or case.arbitrary
            else "these values"
        )
        digits = int(-mpmath.log10(10 * max([1e-50, *(errors or [test.truth.error for test in tests])])))
        return Verdict("confirmed", f"it agrees with the exact reference at {where}, to {digits} digits")

    def _contradicted(self, case: Case, test: Test, by_algebra: bool = False) -> Verdict:
        """Where the derived formula fails too, the point is outside its region, so it is derived again there."""
        derived, pairs, is_identity = self._derived(case)
        if derived is not None and not is_sound(derived, test):
            case = case.about(case.values(test.sample.point.parameters))
            derived, pairs, is_identity = self._derived(case)
        if is_identity:
            return Verdict("undecided", f"it equals the derived formula, but {_REPORT}")
        if derived is not None and not is_sound(derived, test):
            derived, pairs = None, []
        claimed = self.context.claimed(self.node, test.sample).value
        return self._refutation(case, derived, pairs, test, claimed, by_algebra)

    def _differ_as_rational_functions(self, case: Case, difference: Formula) -> bool:
        """Two such functions can be closer than any reference can tell."""
        variables = {name for name, letter in self.context.letters.items() if not letter.startswith("kappa")}
        is_rational = all(part.is_Symbol and part.name in {*case.free, *variables} for part in generators(difference))
        return is_rational and not self._at_critical(case) and is_zero(difference, case.domain) is False

    def _refutation(
        self,
        case: Case,
        derived: Formula | None,
        pairs: list[Pair],
        test: Test,
        claimed: Real,
        by_algebra: bool = False,
    ) -> Verdict:
        context, node, mend = self.context, self.node, None
        source = "the derived formula" if by_algebra else "the exact reference"
        if test.truth.simulated:
            source = f"a simulation by more than its error, which is {float(test.truth.error):.2g}"
        if not by_algebra and not test.truth.simulated:
            tests = [test, *self._tests(case, case.points[:3])]
            mend = find_mend(node, context.notation, lambda edited: self._is_mend(case, edited, tests))
        wrong = next(((a, b) for a, b in pairs if not is_zero(a - b, case.domain)), None)
        correct = difference = None
        notes = dimension_notes(context, case, node, wrong[1] if wrong else None)
        if wrong:
            gap = simplest(wrong[0] - wrong[1], case.domain)
            correct, difference = readable(wrong[1]), readable(gap)
            notes += [] if case.loose else difference_notes(gap, case.domain)
            if mend is None and len(pairs) == 1 and not case.loose:
                mend = missing_part(node, lambda edited: self._pairs(case, derived, edited)[0], case.domain)
        elif derived is not None and not isinstance(derived, dict):
            correct = readable(derived)
        if mend and case.switches:
            mend = f"on this side of the model's thresholds, {mend}"
        if correct:
            correct = where_correct(context, case, correct)
        seen = None
        if case.model.queue and case.model.queue.moments and pairs:
            seen = {symbol.name for pair in pairs for side in pair for symbol in side.free_symbols} | self.used
        example = counterexample(context.shown(test.sample, seen), claimed, test.truth.value)
        return Verdict(
            "refuted",
            f"it differs from {source}",
            counterexample=example,
            correct=correct,
            difference=difference,
            mend=mend,
            notes=tuple(notes),
        )

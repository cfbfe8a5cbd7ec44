"""Judge a formula for a quantity: an identity with the derived one, or else a test at generic points."""

import random
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import mpmath
import sympy

from orbitq.auditing.case import POINTS, Case, scope
from orbitq.auditing.context import Context, NoFormulaError, Sample
from orbitq.auditing.diagnosis import difference_notes, dimension_notes, missing_part, readable
from orbitq.auditing.mends import find_mend
from orbitq.auditing.subject import Subject
from orbitq.auditing.verdict import Verdict, counterexample
from orbitq.derive.algebra.field import generators
from orbitq.derive.algebra.identity import is_zero, simplest
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.language.errors import NotApplicableError, Reason
from orbitq.language.expressions.evaluate import Real, to_fraction, to_mpf
from orbitq.language.expressions.tree import Node
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.quantity import SPANS
from orbitq.quantities.trials import evaluate

_REPORT = "the exact reference does not. Please report this"

Pair: TypeAlias = tuple[Formula, Formula]


class Test(NamedTuple):
    sample: Sample
    truth: Value


def samples(context: Context, case: Case, quantity: Subject, point: Reference, seed: int) -> Iterator[Sample]:
    generator, (_, pinned) = random.Random(seed), context.split(context.at)
    drawn = {name: Fraction(generator.randint(*SPANS[name]), 101) for name in quantity.variables if name in SPANS}
    if "x" in drawn and seed >= POINTS:
        drawn["x"] *= Fraction(50) ** (seed % 3 - 1)
    if "phase" in quantity.variables and "phase" not in pinned:
        yield from (Sample(point, drawn | pinned | {"phase": phase}) for phase in point.phases())
    elif "orbit" in quantity.variables and "orbit" not in pinned:
        yield from (Sample(point, drawn | {"orbit": level}) for level in (0, 1, 2, 3, 7))
    else:
        yield Sample(point, drawn | pinned)


def evaluated(formula: Formula, sample: Sample) -> Real:
    """A derived formula's value at a sample."""
    formula = formula[sample.arguments["phase"]] if isinstance(formula, dict) else formula
    return evaluate(formula, sample.point, {k: to_mpf(v) for k, v in sample.arguments.items() if k in SPANS}, {}).value


def is_sound(derived: Formula, test: Test) -> bool:
    """Whether the independent reference bears out a derived formula."""
    gap = abs(evaluated(derived, test.sample) - test.truth.value)
    return bool(gap <= 10 * test.truth.error + 1e-12 * abs(test.truth.value))


class FormulaJudge:
    def __init__(self, context: Context) -> None:
        context.claim.allow(("quantity", "formula", "latex", "value"))
        self.context, self.quantity = context, context.quantity()
        self.node = context.claim.formula(
            context.notation, "value" if "value" in context.claim.entries else "formula"
        ).node
        self.used = context.notation.uses(self.node)
        self.obstacle = "the quantity has no value at any of the generic points that were tried"

    def verdict(self) -> Verdict:
        cases = list(self.context.cases(self.used))
        verdicts = []
        for case in cases:
            verdicts.append(self._judge(case))
            if verdicts[-1].verdict in ("refuted", "undecided"):
                break
        last = verdicts[-1]
        if last.verdict == "refuted" and len(verdicts) > 1:
            return replace(last, notes=(*last.notes, f"It holds in a special case{scope(cases[: len(verdicts) - 1])}."))
        if last.verdict in ("refuted", "undecided"):
            return last
        weakest = next((verdict for verdict in verdicts if verdict.verdict == "confirmed"), last)
        return Verdict(weakest.verdict, weakest.detail + scope(cases))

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
                pairs.append((claimed.xreplace(fixed), formula.xreplace(fixed)))
        return pairs

    def _tests(self, case: Case, points: list[Reference]) -> Iterator[Test]:
        for seed, point in enumerate(points):
            try:
                if self._at_critical(case):
                    point = case.moved(point, {case.model.limits["heavy_load"]: to_fraction(point.heavy.critical)})
                for sample in samples(self.context, case, self.quantity, point, seed):
                    yield Test(sample, self.context.value(self.quantity, sample))
            except NotApplicableError as error:
                self.obstacle = Reason.of(error)

    def _at_critical(self, case: Case) -> bool:
        """Where the critical value is not rational, a formula of that limit may be written in the parameter itself."""
        if not self.quantity.quantity.at_critical or case.model.limits.get("heavy_load") not in case.free:
            return False
        critical = case.stages.heavy_load.critical
        return critical is None or not all(part.is_Symbol for part in generators(critical))

    def _agrees(self, node: Node, test: Test) -> bool:
        self.context.slack = mpmath.mpf(0)
        claimed = self.context.numeric(node, test.sample)
        margin = 10 * test.truth.error + (1e4 * self.context.slack + 1e-45) * max(abs(test.truth.value), 1e-10)
        return bool(abs(claimed - test.truth.value) <= (test.truth.error if test.truth.simulated else margin))

    def _judge(self, case: Case) -> Verdict:
        """No verdict rests on a derived formula that the independent reference has not borne out."""
        context, node, derived = self.context, self.node, self.quantity.formula(case)
        pairs = []
        with suppress(NoFormulaError):
            pairs = [] if derived is None else self._pairs(case, derived, node)
        is_identity = bool(pairs) and all(is_zero(claimed - formula, case.domain) for claimed, formula in pairs)
        far = case.far_points if not is_identity and context.notation.may_bend(node) else []
        tests: list[Test] = []
        for test in self._tests(case, case.points + far):
            if tests and test.sample.point is not tests[0].sample.point:
                if is_identity:
                    break
            elif derived is not None and not is_sound(derived, test):
                if is_identity:
                    return Verdict("undecided", f"it equals the derived formula, but {_REPORT}")
                derived, pairs = None, []
            tests.append(test)
            if not self._agrees(node, test):
                if is_identity:
                    return Verdict("undecided", f"it equals the derived formula, but {_REPORT}")
                return self._refutation(case, derived, pairs, test, context.numeric(node, test.sample))
        if not tests:
            doubt = "it equals the derived formula, which has no independent reference: " if is_identity else ""
            return Verdict("undecided", doubt + self.obstacle)
        if is_identity:
            return Verdict("proved", "it is identical to the derived formula, and agrees with the exact reference")
        for claimed, formula in pairs:
            if self._differ_as_rational_functions(case, claimed - formula):
                with mpmath.workdps(400):
                    test = Test(tests[0].sample, Value(evaluated(formula, tests[0].sample), 0))
                    return self._refutation(
                        case, derived, pairs, test, evaluated(claimed, test.sample), by_algebra=True
                    )
        if any(test.truth.simulated for test in tests):
            return Verdict("undecided", "it is within the error of a simulation, which cannot confirm a formula")
        worst = max(test.truth.error / max(abs(test.truth.value), 1e-10) for test in tests)
        where = f"{len({test.sample.point for test in tests})} generic points" if case.free else "these values"
        digits = int(-mpmath.log10(10 * max(worst, 1e-50)))
        return Verdict("confirmed", f"it agrees with the exact reference at {where}, to {digits} digits")

    def _differ_as_rational_functions(self, case: Case, difference: Formula) -> bool:
        """Two such functions can be closer than any reference can tell."""
        variables = {name for name, letter in self.context.letters.items() if letter != "kappa"}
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
        if not by_algebra and not test.truth.simulated:
            tests = [test, *self._tests(case, case.points[:3])]
            mend = find_mend(node, context.notation, lambda edited: all(self._agrees(edited, one) for one in tests))
        wrong = next(((a, b) for a, b in pairs if not is_zero(a - b, case.domain)), None)
        correct = difference = None
        notes = dimension_notes(context, case, node, wrong[1] if wrong else None)
        if wrong:
            gap = simplest(wrong[0] - wrong[1], case.domain)
            correct, difference = readable(wrong[1]), readable(gap)
            notes += difference_notes(gap, case.domain)
            if mend is None and len(pairs) == 1:
                mend = missing_part(node, lambda edited: self._pairs(case, derived, edited)[0], case.domain)
        elif derived is not None and not isinstance(derived, dict):
            correct = readable(derived)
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

"""Judge a formula for a quantity: an identity with the derived one, or else a test at generic points."""

import random
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath
import sympy

from orbitq.auditing.case import POINTS, Case, Point, scope
from orbitq.auditing.context import Context, NoFormulaError, Sample
from orbitq.auditing.diagnosis import difference_notes, dimension_notes, is_zero, missing_part, readable, simplest
from orbitq.auditing.mends import find_mend
from orbitq.auditing.notation import Formula
from orbitq.auditing.quantities import Quantity, Value
from orbitq.auditing.verdict import Verdict, counterexample
from orbitq.derive.algebra.field import generators
from orbitq.derive.markov.chain import fresh_symbol, point_of
from orbitq.language.errors import LimitError, NotApplicableError
from orbitq.language.expressions.evaluate import to_fraction
from orbitq.language.expressions.tree import Node

_RANGES = {"x": (20, 400), "z": (10, 95), "u": (10, 250), "w": (10, 250), "rho": (60, 99)}


class Test(NamedTuple):
    sample: Sample
    truth: Value
    independent: bool


def samples(context: Context, case: Case, quantity: Quantity, point: Point, seed: int) -> Iterator[Sample]:
    generator, (_, pinned) = random.Random(seed), context.split(context.at)
    drawn = {name: Fraction(generator.randint(*_RANGES[name]), 101) for name in quantity.variables if name in _RANGES}
    if "x" in drawn and seed >= POINTS:
        drawn["x"] *= Fraction(50) ** (seed % 3 - 1)
    if "phase" in quantity.variables and "phase" not in pinned:
        yield from (Sample(point, drawn | pinned | {"phase": p}) for p in case.derivation().slow_retrial.phases)
    elif "orbit" in quantity.variables and "orbit" not in pinned:
        yield from (Sample(point, drawn | {"orbit": level}) for level in (0, 1, 2, 3, 7))
    else:
        yield Sample(point, drawn | pinned)


def evaluated(context: Context, formula: Any, sample: Sample) -> Any:
    """A derived formula's value at a sample, in mpmath."""
    values = point_of(sample.point.parameters)
    values |= {
        fresh_symbol(context.model, k): sympy.sympify(v, strict=True)
        for k, v in sample.arguments.items()
        if k in _RANGES
    }
    kappa = fresh_symbol(context.model, "kappa")
    formula = formula[sample.arguments["phase"]] if isinstance(formula, dict) else formula
    values |= {kappa: sympy.Float(sample.point.gaussian[0], 60)} if formula.has(kappa) else {}
    number = formula.xreplace(values).evalf(mpmath.mp.dps)
    return (
        mpmath.mpc(*(part._to_mpmath(mpmath.mp.prec) for part in number.as_real_imag()))
        if number.has(sympy.I)
        else number._to_mpmath(mpmath.mp.prec)
    )


class FormulaJudge:
    def __init__(self, context: Context) -> None:
        context.claim.allow(("quantity", "formula", "latex", "value"))
        self.context, self.quantity = context, context.quantity()
        self.formula: Formula = context.claim.formula(
            context.notation, "value" if "value" in context.claim.entries else "formula"
        )
        self.path = context.claim.entries["quantity"]
        self.used = context.notation.uses(self.formula.node)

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

    def _derived(self, case: Case) -> Any:
        """The derived formula, or by phase a dict of them; None if there is none."""
        try:
            found = self.quantity.formula(case)
        except LimitError:
            return None
        except NotApplicableError:
            if not case.model.clocks:
                raise
            return None
        if isinstance(found, dict):
            return {phase: case.tie(formula) for phase, formula in found.items()}
        return None if found is None else case.tie(found)

    def _pairs(self, case: Case, derived: Any, node: Node) -> list[tuple[Any, Any]]:
        """The claim and the derived formula, exactly: one pair for each phase."""
        context, (_, pinned) = self.context, self.context.split(self.context.at)
        fixed = {
            fresh_symbol(context.model, k): sympy.sympify(v, strict=True) for k, v in pinned.items() if k in _RANGES
        }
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

    def _tests(self, case: Case, derived: Any, points: list[Point]) -> Iterator[Test]:
        context = self.context
        for seed, point in enumerate(points):
            if self._at_critical(case):
                point = case.moved(point, {case.model.limits["heavy_load"]: to_fraction(point.gamma[0])})
            for sample in samples(context, case, self.quantity, point, seed):
                try:
                    yield Test(sample, context.value(self.quantity, sample), independent=True)
                except NotApplicableError:
                    if derived is not None and not any(
                        f.atoms(sympy.core.function.AppliedUndef)
                        for f in (derived.values() if isinstance(derived, dict) else [derived])
                    ):
                        with suppress(NotApplicableError, TypeError, ValueError, AttributeError):
                            value = evaluated(context, derived, sample)
                            yield Test(sample, Value(value, abs(value) * 1e-40), independent=False)

    def _at_critical(self, case: Case) -> bool:
        """Where the critical value is not rational, a shape or a rate may be written in the parameter itself."""
        if (
            self.path not in ("heavy_load.shape", "heavy_load.rate")
            or case.model.limits.get("heavy_load") not in case.free
        ):
            return False
        critical = case.derivation().heavy_load.critical
        return critical is None or not all(part.is_Symbol for part in generators(critical))

    def _agrees(self, node: Node, test: Test) -> bool:
        self.context.slack = mpmath.mpf(0)
        claimed = self.context.numeric(node, test.sample)
        margin = 10 * test.truth.error + (1e4 * self.context.slack + 1e-45) * max(abs(test.truth.value), 1e-10)
        return bool(abs(claimed - test.truth.value) <= (test.truth.error if test.truth.simulated else margin))

    def _judge(self, case: Case) -> Verdict:
        context, node, derived = self.context, self.formula.node, self._derived(case)
        pairs = []
        with suppress(NoFormulaError):
            pairs = [] if derived is None else self._pairs(case, derived, node)
        identity = bool(pairs) and all(is_zero(claimed - formula, case.domain) for claimed, formula in pairs)
        tests = []
        far = case.far_points if not identity and context.notation.may_bend(node) else []
        for test in self._tests(case, derived, case.points[:1] if identity else case.points + far):
            tests.append(test)
            if not self._agrees(node, test):
                if identity:
                    return Verdict(
                        "undecided",
                        "it equals the derived formula, but the exact reference does not. Please report this",
                    )
                claimed = context.numeric(node, test.sample)
                return self._refutation(case, derived, pairs, test, claimed)
        if identity:
            return Verdict("proved", "it is identical to the derived formula")
        if not tests:
            return Verdict("undecided", "the quantity has no value at any of the generic points that were tried")
        for claimed, formula in pairs:
            # Two different rational functions can be closer than any reference can tell.
            if (
                all(
                    part.is_Symbol and part.name in case.free
                    for part in generators(claimed - formula)
                    - set(map(sympy.Symbol, set(context.letters) - {fresh_symbol(case.model, "kappa").name}))
                )
                and not self._at_critical(case)
                and is_zero(claimed - formula, case.domain) is False
            ):
                test = tests[0]._replace(independent=False)
                with mpmath.workdps(400):
                    test = test._replace(truth=Value(evaluated(context, formula, test.sample), 0))
                    return self._refutation(case, derived, pairs, test, evaluated(context, claimed, test.sample))
        if any(test.truth.simulated for test in tests):
            return Verdict("undecided", "it is within the error of a simulation, which cannot confirm a formula")
        worst = max(test.truth.error / max(abs(test.truth.value), 1e-10) for test in tests)
        count, source = (
            len({id(test.sample.point) for test in tests}),
            "exact reference" if tests[0].independent else "derived formula",
        )
        where = f"{count} generic points" if case.free else "these values"
        return Verdict(
            "confirmed", f"it agrees with the {source} at {where}, to {int(-mpmath.log10(10 * worst))} digits"
        )

    def _refutation(self, case: Case, derived: Any, pairs: list[tuple[Any, Any]], test: Test, claimed: Any) -> Verdict:
        context, node = self.context, self.formula.node
        source = "the exact reference" if test.independent else "the derived formula"
        tests = [test, *self._tests(case, derived, case.points[:3])]
        mend = (
            None
            if test.truth.simulated
            else find_mend(
                node, context.notation, lambda edited: test.independent and all(self._agrees(edited, t) for t in tests)
            )
        )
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
        seen = (
            {symbol.name for pair in pairs for side in pair for symbol in side.free_symbols} | self.used
            if case.model.queue and case.model.queue.moments and pairs
            else None
        )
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

"""Judge a claimed stability condition."""

import random
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import TypeGuard

import sympy

from orbitq.auditing.case import Case, point_at, scope
from orbitq.auditing.context import Context, NoFormulaError, Sample
from orbitq.auditing.diagnosis import dimension_notes, readable
from orbitq.auditing.formulas import evaluated
from orbitq.auditing.mends import find_mend
from orbitq.auditing.verdict import Verdict, counterexample
from orbitq.derive.algebra.field import Field, factored
from orbitq.derive.markov.chain import point_of
from orbitq.language.errors import ModelError, OrbitqError, OverBudgetError
from orbitq.language.expressions.tree import COMPARISONS, CONNECTIVES, Apply, Node, subtract
from orbitq.numerics.references.reference import Reference

_LOADS = ("0.5", "2", "0.99", "1.01", "0.999999999", "1.000000001")


def judge_stability(context: Context) -> Verdict:
    context.claim.allow(("quantity", "formula", "latex"))
    node = context.claim.formula(context.notation).node
    if node not in (0, 1) and not (isinstance(node, Apply) and node.op in (*COMPARISONS, *CONNECTIVES)):
        raise ModelError(context.claim.place, "stability is a condition", 'Write it as in "lambda < mu".')
    proved, count, cases = True, 0, list(context.cases(context.notation.uses(node)))
    for case in cases:
        tests = [(Sample(point, {}), point.is_stable()) for point in _points(case)]
        correct = case.derived("stability")
        if correct is not None and any(evaluated(case.tie(correct), sample) != stable for sample, stable in tests[:7]):
            correct = None

        def holds(edited: Node, tests: list[tuple[Sample, bool]] = tests) -> bool:
            return all(context.numeric(edited, sample) == stable for sample, stable in tests)

        for sample, stable in tests:
            if not holds(node, [(sample, stable)]):
                words = ("unstable", "stable") if stable else ("stable", "unstable")
                return Verdict(
                    "refuted",
                    "the exact solver decides otherwise",
                    counterexample=counterexample(context.shown(sample), *words),
                    correct=None if correct is None else readable(case.tie(correct)),
                    mend=find_mend(node, context.notation, holds),
                    notes=tuple(
                        dimension_notes(context, case, subtract(*node.args), None) if _is_inequality(node) else ()
                    ),
                )
        proved, count = proved and _is_equivalent(context, case, node, correct), count + len(tests)
    if not count:
        return Verdict("undecided", "no valid point was found at which to test it")
    if proved:
        return Verdict(
            "proved", f"it is equivalent to the derived condition, and the exact solver agrees{scope(cases)}"
        )
    return Verdict(
        "confirmed",
        f"it agrees with the exact solver at {count} points, some within 1e-9 of any threshold{scope(cases)}",
    )


def _is_inequality(node: Node) -> TypeGuard[Apply]:
    return isinstance(node, Apply) and node.op in ("<", ">", "<=", ">=")


def _points(case: Case) -> Iterator[Reference]:
    """On both sides of the critical value, at it where it is rational, and far out along each parameter."""
    generator, name = random.Random(2), case.model.limits.get("heavy_load")
    critical = case.stages.heavy_load.critical
    for point in case.points or [point_at(case.model, case.parameters)]:
        yield point
        with suppress(OrbitqError):
            yield from [case.loaded(point, Fraction(load), 15) for load in _LOADS]
            if critical is not None and (value := case.tie(critical).xreplace(point_of(point.parameters))).is_Rational:
                yield case.moved(point, {name or "": Fraction(value.p, value.q)})
        for other in generator.sample(case.free, min(len(case.free), 5)):
            with suppress(OrbitqError):
                far = case.moved(
                    point, {other: point.parameters.number(other) * Fraction(100) ** generator.choice((-1, 1))}
                )
                far.is_stable()
                yield far


def _is_equivalent(context: Context, case: Case, node: Node, correct: object) -> bool:
    """Whether the two margins have a ratio that is proved to be positive."""
    if not isinstance(node, Apply) or node.op not in ("<", ">") or not getattr(correct, "is_Relational", False):
        return False
    with suppress(NoFormulaError, OverBudgetError, ZeroDivisionError):
        derived = case.tie(sympy.sympify(correct, strict=True))
        claimed = context.exact(subtract(*(node.args if node.op == ">" else node.args[::-1])), case)
        if derived.is_Relational:
            field = Field([claimed, margin := derived.gts - derived.lts])
            ratio = field(claimed) / field(margin)
            signs = [case.domain.sign(field, f) for part in (ratio.top, ratio.bottom) for f, _ in factored(part)[1]]
            return bool(ratio) and None not in signs and case.domain.value(claimed / margin) > 0
    return False

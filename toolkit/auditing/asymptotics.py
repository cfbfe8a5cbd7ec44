"""Judge a formula together with the order of its remainder, as sigma or 1 - rho tends to zero."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import mpmath
import sympy

from orbitq.auditing.case import Case
from orbitq.auditing.context import Context, Sample
from orbitq.auditing.formulas import Test, evaluated, is_sound, samples
from orbitq.auditing.subject import Subject
from orbitq.auditing.verdict import Verdict, counterexample, digits
from orbitq.language.errors import LimitError, ModelError
from orbitq.language.expressions.evaluate import Real, to_mpf
from orbitq.language.expressions.tree import Node, apply
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.quantity import present

_HALVINGS = 7
_W = Fraction(7, 10)


class Step(NamedTuple):
    small: Real
    sample: Sample
    claimed: Real
    truth: Value

    @property
    def remainder(self) -> Real:
        return self.claimed - self.truth.value


def judge_asymptotic(context: Context) -> Verdict:
    claim = context.claim
    claim.allow(("quantity", "formula", "latex", "limit", "order"))
    limit, order = claim.get("limit", str, '"slow_retrial"'), float(claim.get("order", (int, Decimal), "2"))
    if limit not in ("slow_retrial", "heavy_load") or not abs(order) <= 8:
        raise ModelError(
            claim.place, "the limit or the order cannot be used", 'Use "slow_retrial" or "heavy_load", and -8 to 8.'
        )
    node, quantity = claim.formula(context.notation).node, context.quantity()
    case = next(context.cases(context.notation.uses(node)))
    small, smallest = "1 - rho" if limit == "heavy_load" else context.model.limits.get(limit, ""), mpmath.mpf(0)
    if not case.points:
        return Verdict("undecided", "no stable point was found at which to test it")
    for point in case.points[:2]:
        steps = list(_approach(context, case, quantity, node, point, limit))
        word, seen = _judge(steps, order)
        if word == "refuted":
            last = steps[-1]
            return Verdict(
                "refuted",
                f"as {small} falls to {digits(last.small, 2)}, the remainder is not of order {order:g}",
                counterexample=counterexample(context.shown(last.sample), last.claimed, last.truth.value),
                correct=f"the remainder has order {seen:.2f}".removesuffix(".00").replace("-0", "0", abs(seen) < 0.005),
            )
        if word == "undecided":
            return Verdict("undecided", f"the remainder's order has not settled as far as {small} can be followed")
        smallest = max(smallest, steps[-1].small)
    return Verdict(
        "confirmed", f"the remainder has order {order:g} or more, followed to {small} = {digits(smallest, 2)}"
    )


def _approach(
    context: Context, case: Case, quantity: Subject, node: Node, point: Reference, limit: str
) -> Iterator[Step]:
    """A closed form can be followed to 1e-12; the solver only as far as it is quick."""
    formula, start = quantity.formula(case), next(samples(context, case, quantity, point, 0))
    closed = formula is not None and not isinstance(formula, dict) and not formula.has(sympy.Integral)
    closed = closed and is_sound(formula, Test(start, context.value(quantity, start)))
    name = case.model.limits.get(limit, "")
    if name not in case.free:
        raise ModelError(context.claim.place, f"{name} cannot move", "Take it out of `at`, and name it under [limits].")
    for k in range(_HALVINGS):
        small = Fraction(1, (10**10 if closed else 16) * 2**k)
        if limit == "heavy_load":
            moved = case.moved(point, {name: Fraction(digits(point.heavy.at_load(to_mpf(1 - small)), 50))})
        else:
            slow, values = case.stages.slow_retrial, point.parameters.values
            shrinking, shrink = present(slow.shrinking or None, slow.reasons), small / point.parameters.number(name)
            moved = case.moved(point, {other: apply("*", shrink, values[other]) for other in shrinking})
        sample = next(samples(context, case, quantity, moved, 0))
        # A characteristic function is compared on the scale of the orbit.
        sample = Sample(
            moved, sample.arguments | ({"u": _W * small, "w": _W, "rough": True} if "u" in quantity.variables else {})
        )
        try:
            with mpmath.workdps(200):
                value = evaluated(formula, sample) if closed else None
                truth = context.value(quantity, sample) if value is None else Value(value, abs(value) * 1e-150)
                yield Step(to_mpf(small), sample, context.numeric(node, sample), truth)
        except LimitError:
            return


def _judge(steps: list[Step], order: float) -> tuple[str, float]:
    """By the observed order, and by extrapolation, which can see a small term of too low an order under a large one."""
    if any(mpmath.isnan(step.claimed) for step in steps):
        return "undecided", 0
    clear = [step for step in steps if abs(step.remainder) > 1e3 * step.truth.error]
    if len(clear) < 4:
        return ("confirmed" if len(steps) > 3 and not clear else "undecided"), 0
    *_, before, seen = (float(mpmath.log(abs(a.remainder / b.remainder), 2)) for a, b in pairwise(clear))
    table = [step.remainder / step.small ** (order - 1) for step in clear]
    limits = []
    for k in range(1, len(table)):
        table = [(2**k * b - a) / (2**k - 1) for a, b in pairwise(table)]
        limits.append(table[-1])
    noise = 100 * max(step.truth.error / step.small ** (order - 1) for step in clear)
    if seen < order - 0.1 and abs(seen - before) < (order - seen) / 10:
        return "refuted", seen
    if abs(limits[-1]) > 1000 * abs(limits[-1] - limits[-2]) + noise:
        return "refuted", order - 1
    return ("confirmed" if seen > order - 0.1 else "undecided"), seen

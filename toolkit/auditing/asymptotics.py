"""Judge a formula together with the order of its remainder, as sigma or 1 - rho tends to zero."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import mpmath
import sympy

from orbitq.auditing.case import QUICK, Case, rates_at, rounded
from orbitq.auditing.context import Context
from orbitq.auditing.exploring import highest_threshold, light_and_heavy, lopsided_points, spread
from orbitq.auditing.generality import across_the_claim, judge_generally
from orbitq.auditing.orders import Finding, Remainder, order_of
from orbitq.auditing.regimes import Regime, exact_point
from orbitq.auditing.sampling import Test, evaluated, is_sound, samples
from orbitq.auditing.setting import Sample
from orbitq.auditing.several import has_several
from orbitq.auditing.verdict import Verdict, counterexample, digits
from orbitq.derive.algebra.kinds import Formula
from orbitq.language.errors import LimitError, ModelError, NotApplicableError, OrbitqError
from orbitq.language.expressions.evaluate import Real, to_mpf
from orbitq.language.expressions.tree import apply
from orbitq.language.scaling import scaling_of
from orbitq.numerics.references.reference import Effort, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.quantity import present

_HALVINGS, _MOST_HALVINGS = 8, 12
_CLOSED = Fraction(1, 10**10)
_W = Fraction(7, 10)
_SOLVING = Effort(states=2_000_000, precise=2e5)
_LOPSIDED = Effort(states=600_000, precise=0)
_LONG_ORBIT = 30


class Step(NamedTuple):
    """`small` has no unit: it is 1 - rho, or sigma over the slowest of the other rates."""

    small: Fraction
    sample: Sample
    claimed: Value
    truth: Value

    @property
    def remainder(self) -> Remainder:
        with mpmath.workdps(200):
            gap = self.claimed.value - self.truth.value
        return Remainder(to_mpf(self.small), gap, self.claimed.error + self.truth.error)


def _at_load(case: Case, point: Reference, load: Fraction) -> Real:
    """With several counters the reference has few digits, so the derived critical value lends it more."""
    value = point.heavy.at_load(to_mpf(load))
    if not case.has_several or (critical := case.stages.heavy_load.critical) is None:
        return value
    exact = evaluated(case.tie(critical), Sample(point, {}))
    if not abs(exact / point.heavy.critical - 1) <= 100 * point.heavy.error:
        raise NotApplicableError(case.model.source, "the derived critical value and the reference's differ here", "")
    return value * exact / point.heavy.critical


def _shrinking(case: Case) -> Collection[str]:
    """The parameters that tend to zero with sigma."""
    if not case.has_several:
        return list(present(case.stages.slow_retrial.shrinking or None, case.stages.slow_retrial.reasons))
    powers = scaling_of(case.model, case.parameters, "slow_retrial").powers
    for name in (name for name in powers if name in case.pinned and case.tied[name].is_number):
        raise ModelError(
            case.model.source, f"{name} shrinks in this limit, so it cannot be held", "Take it out of `at`."
        )
    return [name for name in powers if name in case.free]


class AsymptoticJudge:
    def __init__(self, context: Context) -> None:
        claim, self.context = context.claim, context
        claim.allow(("quantity", "formula", "latex", "limit", "order"))
        self.limit = claim.get("limit", str, '"slow_retrial"')
        self.order = float(claim.get("order", (int, Decimal), "2"))
        if self.limit == "large_system":
            cause = "the order of a remainder in a large system is beyond the exact solver"
            remedy = "Claim the leading term as large_system.fixed_point.NAME or large_system.covariance.NAME.NAME."
            raise NotApplicableError(claim.place, cause, remedy)
        if self.limit not in ("slow_retrial", "heavy_load") or not abs(self.order) <= 8:
            remedy = 'Use "slow_retrial" or "heavy_load", and -8 to 8.'
            raise ModelError(claim.place, "the limit or the order cannot be used", remedy)
        self.node, self.quantity = claim.formula(context.notation).node, context.quantity()
        self.name = context.model.limits.get(self.limit, "")
        if not self.name:
            raise ModelError(claim.place, f"the model has no {self.limit} parameter", "Name it under [limits].")
        self.small = "1 - rho" if self.limit == "heavy_load" else self.name

    def verdict(self) -> Verdict:
        return judge_generally(self.context, self.node, self, lambda: "no stable point was found at which to test it")

    def holds(self, case: Case) -> bool | None:
        finding, _ = self._followed(case, case.points[0], QUICK)
        return None if finding.word == "undecided" else finding.word == "confirmed"

    def judge(self, case: Case) -> Verdict | None:
        if self.name not in case.free:
            raise ModelError(self.context.claim.place, f"{self.name} cannot move", "Take it, and rho, out of `at`.")
        if not case.family.is_solved:
            raise case.family.declined()
        if not case.points:
            return None
        reached, is_settled, is_first = [], True, not self.context.coverage.points and not case.has_several
        if not (starts := self._in_the_regime(case) if case.has_several else self._starts(case)):
            return Verdict("undecided", "no test point was found in the regime of the given values")
        for point in starts:
            finding, steps = self._followed(case, point, _LOPSIDED if case.has_several else _SOLVING)
            if finding.word == "refuted":
                return self._refutation(finding, steps[-1])
            is_settled = is_settled and finding.word == "confirmed"
            reached += [self._reached(step) for step in steps[-1:]]
        for point in self._far_starts(case) if is_first else ():
            with suppress(OrbitqError):
                if refutation := self._refuted_far_out(case, point):
                    return refutation
        if not is_settled:
            return Verdict("undecided", f"the remainder's order has not settled as far as {self.small} can be followed")
        followed = f"followed to {self.small} = {max(reached):.2g}"
        return Verdict("confirmed", f"the remainder has order {self.order:g} or more, {followed}")

    def _starts(self, case: Case) -> Iterator[Reference]:
        """Generic points, two in the first case and then one, and a point beyond each of the claim's switches."""
        yield from case.points[: 1 if self.context.coverage.points else 2]
        start = next(samples(self.context, self.quantity, case.points[0], 0))
        for point in across_the_claim(self.context, self.node, case, start):
            with suppress(OrbitqError):
                yield from filter(None, [case.steadied(point, [case.heavy] if case.heavy in case.free else [])])

    def _in_the_regime(self, case: Case) -> list[Reference]:
        """With several counters, the limit may take another form in another regime."""
        if self.limit == "heavy_load" and not case.stages.heavy_load.parameter:
            raise NotApplicableError(case.model.source, case.stages.heavy_load.reasons["critical"], "")
        regime = Regime(case, self.limit, is_field=False)
        if regime.condition not in (None, sympy.true):
            self.context.coverage.remarks.append("in the regime of the given values only")
        points = dict.fromkeys([*self._starts(case), *case.points[2:]])
        inside = [point for point in points if regime.contains(point, exact_point(point, {})) is not False]
        return [point for k, point in enumerate(inside) if k < 2 or point not in case.points]

    def _far_starts(self, case: Case) -> Iterator[Reference]:
        yield from lopsided_points(case, self.name)
        yield from light_and_heavy(case) if self.limit == "slow_retrial" else ()

    def _refuted_far_out(self, case: Case, point: Reference) -> Verdict | None:
        """With rates far apart the limit sets in late, so a failure counts only if it lasts as far as one can go.

        A point at which the order does not settle stays out of the scope.
        """
        steps, before, finding = list[Step](), Finding("undecided"), Finding("undecided")
        for step in self._approach(case, point, _LOPSIDED):
            steps.append(step)
            before, finding = finding, order_of([one.remainder for one in steps], self.order)
            if finding.word == before.word == "confirmed" or (len(steps) > _HALVINGS and finding.word != "refuted"):
                break
        if not steps or not self._is_final(point, steps[-1], before, finding):
            return None
        if finding.word == "refuted" and not self._has_set_in(point, steps[-1]):
            self.context.coverage.remarks.append("the order was in doubt at a point with rates far apart")
            return None
        for step in steps:
            self.context.cover(step.sample, case.load)
        return self._refutation(finding, steps[-1]) if finding.word == "refuted" else None

    def _has_set_in(self, start: Reference, step: Step) -> bool:
        if step.small <= _CLOSED:
            return True
        if self.limit == "heavy_load":
            return step.small * 64 * spread(start) <= 1
        return step.small <= Fraction(1, 2_000) and bool(step.sample.point.solution().orbit.mean > _LONG_ORBIT)

    def _reached(self, step: Step) -> float:
        return float(step.small if self.limit == "heavy_load" else step.sample.point.parameters.number(self.name))

    def _refutation(self, finding: Finding, last: Step) -> Verdict:
        seen = f"{round(self.order - finding.lacks, 2) + 0:g}"
        return Verdict(
            "refuted",
            f"as {self.small} falls to {self._reached(last):.2g}, the remainder is not of order {self.order:g}",
            counterexample=counterexample(self.context.shown(last.sample), last.claimed.value, last.truth.value),
            correct=f"the remainder has order {seen}" + ("" if finding.lacks else ", times a logarithm"),
        )

    def _followed(self, case: Case, point: Reference, effort: Effort) -> tuple[Finding, list[Step]]:
        """Go on until two lengths of the sequence give the same finding, since the first terms can mislead."""
        steps, before, finding = list[Step](), Finding("undecided"), Finding("undecided")
        for step in self._approach(case, point, effort):
            steps.append(step)
            self.context.cover(step.sample, case.load)
            before, finding = finding, order_of([one.remainder for one in steps], self.order)
            if len(steps) >= _HALVINGS and self._is_final(point, step, before, finding):
                break
        return (finding if steps and self._is_final(point, steps[-1], before, finding) else Finding("undecided")), steps

    def _is_final(self, start: Reference, step: Step, before: Finding, finding: Finding) -> bool:
        """The limit sets in only once the orbit is past the thresholds, and the slowest phases have time to mix."""
        if finding.word != before.word or finding.word == "undecided":
            return False
        if step.small <= _CLOSED:
            return True
        rates, threshold = rates_at(start), highest_threshold(start)
        if self.limit == "heavy_load" and finding.word == "refuted" and step.small > rates[0] / rates[-1] / 4:
            return False
        if threshold == 1 or (not has_several(start.model) and start.chain.top is not None):
            return True
        return bool(step.sample.point.solution().orbit.mean > 3 * threshold)

    def _closed_form(self, case: Case, point: Reference) -> Formula | None:
        """The derived formula, if it holds all the way to the limit and the reference bears it out."""
        formula = None if case.switches else self.quantity.formula(case)
        if formula is None or isinstance(formula, dict) or formula.has(sympy.Integral):
            return None
        if self.limit == "heavy_load" and case.has_several and case.stages.heavy_load.critical is None:
            return None
        start = next(samples(self.context, self.quantity, point, 0))
        end = Sample(self._moved(case, point, Fraction(1, 10**12), QUICK), {})
        if not all(evaluated(case.tie(assumption), end) for assumption in case.stages.assumptions):
            return None
        return formula if is_sound(formula, Test(start, self.context.value(self.quantity, start))) else None

    def _moved(self, case: Case, point: Reference, small: Fraction, effort: Effort) -> Reference:
        if self.limit == "heavy_load":
            return case.moved(point, {self.name: Fraction(digits(_at_load(case, point, 1 - small), 50))}, effort)
        values, shrinking = point.parameters.values, _shrinking(case)
        # Rates that do not change as these shrink are the ones that sigma must be small against.
        halved = case.moved(point, {other: apply("*", Fraction(1, 2), values[other]) for other in shrinking})
        steady = {*rates_at(point)} & {*rates_at(halved)} or {*rates_at(point)}
        shrink = small * rounded(min(steady), 2) / max(point.parameters.number(other) for other in shrinking)
        return case.moved(point, {other: apply("*", shrink, values[other]) for other in shrinking}, effort)

    def _approach(self, case: Case, point: Reference, effort: Effort) -> Iterator[Step]:
        """A closed form can be followed to 1e-12. The solver starts where the orbit is past the model's thresholds."""
        context, formula = self.context, self._closed_form(case, point) if effort is not QUICK else None
        first = _CLOSED if formula is not None else Fraction(1, 8 * max(1, highest_threshold(point) // 4))
        for k in range(_MOST_HALVINGS):
            small = first / 2**k
            moved = self._moved(case, point, small, effort)
            arguments = next(samples(context, self.quantity, point, 0)).arguments
            if "u" in self.quantity.variables:  # a characteristic function is compared on the scale of the orbit
                unit = small if self.limit == "heavy_load" else moved.parameters.number(self.name)
                arguments |= {"u": _W * small, "w": _W * small / unit, "rough": True}
            sample = Sample(moved, arguments)
            try:
                with mpmath.workdps(200):
                    value = None if formula is None else evaluated(formula, sample)
                    truth = context.value(self.quantity, sample) if value is None else Value(value, abs(value) * 1e-150)
                step = Step(small, sample, context.claimed(self.node, sample), truth)
            except LimitError:
                return
            yield step

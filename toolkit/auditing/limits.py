"""Judge a formula for a fluid limit, or for the heavy-load limit of several counters, regime by regime."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import mpmath
import sympy

from orbitq.auditing.case import Case, Values
from orbitq.auditing.context import Context
from orbitq.auditing.diagnosis import difference_notes, readable, show
from orbitq.auditing.generality import weakest
from orbitq.auditing.laws import NoFormulaError
from orbitq.auditing.loads import RATES, at_value, stretch
from orbitq.auditing.mends import find_mend
from orbitq.auditing.notation import understood
from orbitq.auditing.regimes import Regime, candidates, exact_point, far_candidates, places
from orbitq.auditing.setting import Sample
from orbitq.auditing.several import has_several, judged_stable
from orbitq.auditing.verdict import Verdict, counterexample
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.identity import is_zero, simplest
from orbitq.derive.algebra.kinds import Formula, Point
from orbitq.derive.algebra.numeric import numeric
from orbitq.language.errors import ModelError, NotApplicableError, OrbitqError, Reason
from orbitq.language.expressions.evaluate import Real, to_fraction
from orbitq.language.expressions.tree import COMPARISONS, CONNECTIVES, Apply, Node, names
from orbitq.language.scaling import scaling_of
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.studies.switches import Side, sign

_REFERENCES = {"heavy_load": (2, 4), "slow_retrial": (4, 12), "large_system": (4, 12)}
"""How many sets of values are tried in one regime, and in all."""
_UNSTABLE = 8
"""After so many unstable points, a regime is given up."""
_ASSUME = "Give the claim its condition, under `assume`."


class Trial(NamedTuple):
    """`exact` is the derived formula's value, where that applies and the reference bears it out.

    The claim is read at `sample`. That may have a critical value in it, whose error leads to `shifted`.
    """

    sample: Sample
    shifted: Sample | None
    truth: Value
    exact: Real | None
    label: tuple[object, ...]
    is_inside: bool | None
    kink: str | None


def is_of_a_limit(context: Context) -> bool:
    subject = context.quantity()
    return subject.is_fluid or (has_several(context.model) and subject.is_of_a_limit)


def judge_limit(context: Context) -> Verdict:
    """A size that the claim names, and that does not grow, is tried at two more values."""
    claim, model, limit = context.claim, context.model, context.quantity().quantity.limit
    claim.allow(("quantity", "formula", "latex", "value", "assume"))
    node = claim.formula(context.notation, "value" if "value" in claim.entries else "formula").node
    assumed = context.notation.read(claim.get("assume", str, '"lambda > N*mu"', "1"), f"{claim.place}.assume").node
    if assumed not in (0, 1) and not (isinstance(assumed, Apply) and assumed.op in (*COMPARISONS, *CONNECTIVES)):
        raise ModelError(f"{claim.place}.assume", "it is not a condition", 'Write it as in "lambda > N*mu".')
    named = context.notation.uses(node) | context.notation.uses(assumed)
    if limit == "heavy_load":
        used, kept = {*named, model.limits.get(limit, "")}, frozenset[str]()
    else:
        scaling = scaling_of(model, context.case(named).parameters, limit)
        used, kept = {*named, scaling.parameter}, frozenset(scaling.powers)
    home = context.case(used, kept=kept)
    verdicts = [_Judge(context, node, assumed, home).verdict()]
    for name in sorted(home.counts & named - home.pinned.keys()):
        for size in [n for n in (1, 2, 3) if n != home.parameters.values[name]][:2]:
            if verdicts[-1].verdict != "refuted" and not names(home.parameters.definitions[name]):
                with suppress(OrbitqError):
                    verdicts.append(_Judge(context, node, assumed, context.case(used, {name: size}, kept)).verdict())
    verdict = weakest(verdicts)
    ends = names(*(high for _, high in model.ranges.values() if high is not None))
    if limit == "large_system" and verdict.verdict == "refuted" and (held := sorted((named & ends) - kept)):
        detail = (
            f"it fails while {held[0]} is held fixed, and may be meant for one that grows with {model.large_system}"
        )
        return Verdict(
            "undecided", f"{detail}. To let it grow, count it in a variable that {model.large_system} bounds"
        )
    return verdict


class _Judge:
    """The home regime is that of the given values, or else of the nearest that meet the claim's condition."""

    def __init__(self, context: Context, node: Node, assumed: Node, case: Case) -> None:
        self.context, self.node, self.assumed, self.case = context, node, assumed, case
        self.subject = context.quantity()
        self.limit, self.is_field = self.subject.quantity.limit, bool(self.subject.variables)
        self.is_heavy = self.limit == "heavy_load"
        self.pinned = {name: value for name, value in context.split(context.at)[1].items() if name != "phase"}
        self.obstacle = "no valid values were found" + " that meet its condition" * (assumed != 1)
        self.is_in_conflict = False
        if self.is_heavy:
            self._require_an_edge()
        self._settle(case)

    def _require_an_edge(self) -> None:
        case, t = self.case, sympy.Symbol(self.case.heavy)
        if (condition := case.derived("stability")) is not None and not sympy.sympify(condition).has(t):
            raise NotApplicableError(case.model.source, case.stages.heavy_load.reasons["critical"], "")
        for name in (name for name in case.pinned if case.tied[name].has(t)):
            cause = f"`at` ties {name} to {t}, and the limit moves {t} alone"
            raise NotApplicableError(self.context.claim.place, cause, "Write that tie into the model's rates.")

    # What is derived

    def _settle(self, home: Case) -> None:
        self.regime, self.derived = Regime(home, self.limit, self.is_field), None
        self.known: Point = {}
        """The derived fixed point, or the critical value."""
        with suppress(NotApplicableError):
            self.derived = self.subject.quantity.formula(home.stages, self.subject.entry)
        if (fluid := self.regime.fluid) and fluid.fixed_point and not self.is_field:
            self.known = dict(zip(fluid.kappas, map(home.tie, fluid.fixed_point), strict=True))
        if self.derived is None:
            return
        if self.is_heavy and (critical := home.stages.heavy_load.critical) is not None:
            self.known = {sympy.Symbol(home.heavy): home.tie(critical)}
        if self.context.own_load is not None and self.subject.quantity.path in RATES:
            way = 1 if home.stages.heavy_load.raises_load else -1
            self.derived /= way * stretch(home.model, to_sympy(self.context.own_load))
        self.derived = self._tied(self.derived)

    def _tied(self, formula: Formula) -> Formula:
        """The heavy-load parameter stands for its critical value, even where `at` gives it another."""
        at_critical = self.is_heavy and self.subject.quantity.at_critical
        return self.case.tie(formula.xreplace(self.known) if at_critical else formula)

    def _pair(self) -> tuple[Formula, Formula] | None:
        """The claim and the derived formula, off the kinks."""
        letters = self.context.letters
        given = {name: sympy.Symbol(name) for name, letter in letters.items() if letter.startswith(("x_", "kappa_"))}
        given |= {symbol.name: value for symbol, value in self.known.items() if self.subject.quantity.at_critical}
        fixed = {sympy.Symbol(n): to_sympy(self.pinned[own]) for n, own in letters.items() if own in self.pinned}
        if (derived := self.derived) is None:
            return None
        if isinstance(derived, sympy.Piecewise) and sum(not piece.kink for piece in self.regime.pieces) == 1:
            derived = derived if fixed else derived.args[-1].expr
        with suppress(NoFormulaError):
            claimed = self.context.exact(self.node, self.regime.case, given)
            return claimed.xreplace(fixed), derived.xreplace(fixed)
        return None

    def _is_identity(self) -> bool:
        if (pair := self._pair()) is None or pair[1].has(sympy.Piecewise):
            return False
        gap = pair[0] - pair[1]
        forms = [gap] if self.is_heavy else dict.fromkeys([gap, gap.xreplace(self.known)])
        return any(is_zero(form, self.regime.case.domain) for form in forms)

    # Trials

    def _points(self, drawn: Iterable[Values]) -> Iterator[tuple[Values, Reference]]:
        """Those that the claim's condition does not exclude at sight."""
        used = self.context.notation.uses(self.assumed)
        is_plain = used <= self.case.model.defaults.keys() - ({self.case.heavy} if self.is_heavy else set())
        for values in drawn:
            with suppress(OrbitqError):
                point = self.case.limit_point(values)
                if not is_plain or self.context.numeric(self.assumed, Sample(point, {})) == 1:
                    yield values, point

    def _trials(self) -> list[Trial]:
        trials, seen, (each, most) = list[Trial](), Counter[object](), _REFERENCES[self.limit]
        unstable = Counter[object]()
        for seed, (values, point) in enumerate(self._points(candidates(self.case))):
            label = self.regime.label(point, exact_point(point, {}))
            is_known = self.regime.condition is not None and None not in label and not self.is_field
            if trials and is_known and seen[label] >= each:
                continue
            try:
                if self.is_heavy and trials and (unstable[label] > _UNSTABLE or not judged_stable(point)):
                    unstable[label] += 1
                    continue
                seen[label] += 1
                if not trials and (seed or values != self.case.values(self.case.parameters) or self.assumed != 1):
                    self._move_home(values, point)
                trials += self._in_the_field(point, seed) if self.is_field else self._at_rest(point)
            except OrbitqError as error:
                self.obstacle = Reason.of(error)
            if seen.total() >= (most // 2 if self.is_field else most):
                break
        return trials + self._across_the_claim(trials) + self._beyond_the_regime(trials)

    def _beyond_the_regime(self, trials: list[Trial]) -> list[Trial]:
        """Trials just outside the derived regime, where the claim's own condition reaches that far."""
        homes = [trial.sample.arguments.get("origin", trial.sample.point) for trial in trials if trial.is_inside]
        if self.is_field or self.assumed == 1 or not homes:
            return []
        found = []
        for values in self.regime.just_outside(self.case, self.case.values(homes[0].parameters)):
            for _, point in self._points([values]):
                with suppress(OrbitqError):
                    found += self._at_rest(point)
            if len(found) >= _REFERENCES[self.limit][0]:
                break
        return found

    def _across_the_claim(self, trials: list[Trial]) -> list[Trial]:
        """Trials on those sides of the claim's switches in the parameters that the others have missed."""
        context, found = self.context, list[Trial]()
        own = [s for s in context.notation.switches(self.node) if context.notation.uses(s) <= {*context.model.defaults}]

        def side(point: Reference) -> Side:
            return tuple(sign(context.numeric(switch, Sample(point, {}))) for switch in own)

        seen = {side(trial.sample.point) for trial in trials}
        for _, point in self._points(far_candidates(self.case)) if own and trials else ():
            if (there := side(point)) not in seen and 0 not in there:
                seen.add(there)
                with suppress(OrbitqError):
                    found += self._in_the_field(point, 0) if self.is_field else self._at_rest(point)
        return found

    def _move_home(self, values: Values, point: Reference) -> None:
        if not self.is_field:
            self.context.value(self.subject, Sample(point, {}))
        if values != self.case.values(self.case.parameters):
            self._settle(self.case.about(values))

    def _in_the_field(self, point: Reference, seed: int) -> list[Trial]:
        found = []
        for x in {frozenset((x | self.pinned).items()): None for x in places(point, self.limit, self.regime, seed)}:
            sample = Sample(point, dict(sorted(x)))
            at = exact_point(point, sample.arguments)
            if self.regime.holds(self.regime.condition, at) is not False and self._is_assumed(sample):
                try:
                    found.append(self._trial(sample, None, self.context.value(self.subject, sample), at))
                except NotApplicableError as error:
                    self.obstacle = Reason.of(error)
        return found

    def _at_rest(self, point: Reference) -> list[Trial]:
        sample, shifted, at = Sample(point, {}), None, exact_point(point, {})
        truth = self.context.value(self.subject, sample)
        for name, letter in self.context.letters.items():
            if letter.startswith("kappa_") and sympy.Symbol(name) in getattr(self.regime.fluid, "kappas", ()):
                at[sympy.Symbol(name)] = sympy.Float(self.context.numeric(name, sample), 60)
        critical = sample
        if self.is_heavy:
            value, error = self._critical(point, at)
            critical, beside = (Sample(at_value(point, Fraction(to_fraction(t))), {}) for t in (value, value + error))
            if self.subject.quantity.at_critical:
                sample, shifted = Sample(critical.point, {"origin": point}), Sample(beside.point, {"origin": point})
                at = exact_point(critical.point, {})
        return [self._trial(sample, shifted, truth, at)] if self._is_assumed(critical) else []

    def _critical(self, point: Reference, at: Point) -> tuple[Real, Real]:
        """With its error. The derived value has more digits."""
        value, error = point.heavy.critical, point.heavy.critical * point.heavy.error
        for formula in self.known.values() if self.regime.contains(point, at) else ():
            if abs((exact := numeric(formula, point.values(), {})) - value) <= 10 * error:
                return exact, exact * mpmath.mpf(10) ** -50
        return value, error

    def _is_assumed(self, sample: Sample) -> bool:
        return bool(self.context.numeric(self.assumed, sample) == 1)

    def _trial(self, sample: Sample, shifted: Sample | None, truth: Value, at: Point) -> Trial:
        regime, point, exact = self.regime, sample.point, None
        is_inside = regime.contains(point, at)
        if is_inside and self.derived is not None:
            formula = self.derived if self.is_heavy else self.derived.xreplace(self.known)
            value = formula.xreplace(at).evalf(60)
            exact = mpmath.mpf(value) if value.is_real else mpmath.nan
            if not abs(exact - truth.value) <= 100 * truth.error + 1e-10 * abs(truth.value):
                self.is_in_conflict, exact = True, None
            elif any(not symbol.name.startswith("x_") and at[symbol].is_Float for symbol in formula.free_symbols) or (
                self.is_heavy and not self.known
            ):
                exact = None
        return Trial(sample, shifted, truth, exact, regime.label(point, at), is_inside, regime.kink(at))

    def _claimed(self, node: Node, trial: Trial) -> Value:
        claimed = self.context.claimed(node, trial.sample)
        moved = abs(self.context.numeric(node, trial.shifted) - claimed.value) if trial.shifted else 0
        return Value(claimed.value, claimed.error + moved)

    def _fits(self, node: Node, trial: Trial) -> bool:
        claimed, truth = self._claimed(node, trial), trial.truth
        if trial.exact is not None:
            truth = Value(trial.exact, 1e-40 * abs(trial.exact) + 1e-50)
        return bool(abs(claimed.value - truth.value) <= 100 * (truth.error + claimed.error))

    def _side(self, trial: Trial) -> Side:
        """Of the claim's own switches."""
        return tuple(sign(self.context.numeric(one, trial.sample)) for one in self.context.notation.switches(self.node))

    # The verdict

    def verdict(self) -> Verdict:
        if not (trials := self._trials()):
            raise NotApplicableError(self.context.claim.place, str(self.obstacle), "")
        self._explain()
        is_pinned_to_a_kink = all(self._is_on_an_edge(trial) for trial in trials)
        kinks = [trial for trial in trials if trial.kink and not is_pinned_to_a_kink]
        trials = [trial for trial in trials if not trial.kink or is_pinned_to_a_kink]
        passed, failed = list[Trial](), list[Trial]()
        for trial in trials:
            (passed if self._fits(self.node, trial) else failed).append(trial)
        is_identity = self._is_identity()
        if is_identity and (self.is_in_conflict or any(trial.is_inside for trial in failed)):
            detail = "it equals the derived formula, but the reference does not. Please report this"
            return Verdict("undecided", detail)
        wrong_kinks = [trial for trial in kinks if not self._fits(self.node, trial)]
        if not passed and len(wrong_kinks) < len(kinks):
            self._cover(trials)
            return Verdict("undecided", f"it fails off the kink {kinks[0].kink}, and may be meant for that. {_ASSUME}")
        if failed and (verdict := self._failure(passed, failed)):
            self._cover(trials)
            return verdict
        self._cover(passed)
        verdict = self._success(passed, is_identity, failed)
        for trial in wrong_kinks[:1]:
            self.context.coverage.remarks.append("off the kinks only")
            note = f"It fails only on the kink {trial.kink}, along which the motion slides: {self._example(trial)}."
            return replace(verdict, detail=f"off the kinks, {verdict.detail}", notes=(*verdict.notes, note))
        return verdict

    def _is_on_an_edge(self, trial: Trial) -> bool:
        at = exact_point(trial.sample.point, trial.sample.arguments) if self.regime.edges else {}
        return any((symbol - edge).xreplace(at) == 0 for symbol, edge in self.regime.edges)

    def _failure(self, passed: list[Trial], failed: list[Trial]) -> Verdict | None:
        """None if it holds in the home regime, and fails only in others of which it does not speak."""
        used = self.context.notation.uses(self.assumed)
        is_stated = bool(used - self.case.model.defaults.keys()) if self.is_field else self.assumed != 1
        if not passed or is_stated:
            return self._other_scale(passed, failed) or self._refutation(failed[0], [*passed, *failed])
        if self.regime.condition is None:
            detail = f"it holds at some values and fails at others, which may lie in another regime. {_ASSUME}"
            return Verdict("undecided", detail, notes=(f"It fails here: {self._example(failed[0])}.",))
        wrong = {trial.label for trial in failed if self.is_field or trial.is_inside}
        held = [trial for trial in passed if trial.label not in wrong]
        sides = set(map(self._side, held))
        for trial in failed:
            if not held or self._side(trial) not in sides:
                return self._refutation(trial, [*passed, *failed])
        if not wrong and any(trial.is_inside for trial in passed):
            return None
        home = next((trial for trial in failed if trial.is_inside), failed[0])
        where = "on one piece of the scaled variables" if self.is_field else "in another regime than the given values"
        notes = f"It holds here: {self._example(held[0])}.", f"It fails here: {self._example(home)}."
        return Verdict("undecided", f"it holds only {where}. {_ASSUME}", notes=notes)

    def _other_scale(self, passed: list[Trial], failed: list[Trial]) -> Verdict | None:
        """A paper may scale each orbit by its own retrial rate."""
        fluid = self.regime.fluid
        if self.limit != "slow_retrial" or self.is_field or fluid is None or passed or len(failed) < 2:
            return None
        for factor in (ratio**power for ratio in fluid.held for power in (1, 2)):
            scaled = (
                (self._claimed(self.node, one).value, numeric(factor, one.sample.point.values(), {}) * one.truth.value)
                for one in failed
            )
            if all(abs(claimed - true) < 1e-9 * abs(true) for claimed, true in scaled):
                detail = f"it is {show(factor)} times the true value, as if each orbit were scaled by its own rate"
                return Verdict("undecided", f"{detail}. Divide it by that, since all are scaled by {1 / fluid.size}")
        return None

    def _success(self, passed: list[Trial], is_identity: bool, failed: list[Trial]) -> Verdict:
        region = self._region()
        if failed:
            self.context.coverage.remarks.append("in the regime of the given values only")
            note = f"It fails in another regime: {self._example(failed[0])}. {_ASSUME}"
            where = f"where {region}, which is" if region else "in"
            return Verdict("confirmed", f"it holds {where} the regime of the given values", notes=(note,))
        if is_identity and not self.case.loose and any(trial.is_inside for trial in passed):
            self.context.coverage.symbolic = [*self.case.free, *(set(self.subject.variables) - self.pinned.keys())]
            where = f" where {region}" * bool(region)
            return Verdict("proved", f"it is identical to the derived formula{where}, and agrees with the reference")
        errors = [one.truth.error / abs(one.truth.value) for one in passed if abs(one.truth.value) > one.truth.error]
        digits = int(-mpmath.log10(100 * max([1e-16, *errors])))
        if digits < 3:
            return Verdict("undecided", "it agrees with the reference, which is too rough here to confirm it")
        return Verdict("confirmed", f"it agrees with the reference at {len(passed)} points, to {digits} digits")

    def _region(self) -> str:
        condition, switches = self.regime.condition, self.regime.case.switches
        parts = [] if condition is None or condition == sympy.true else [*map(show, sympy.And.make_args(condition))]
        signs = zip(switches, self.regime.case.side(self.regime.case.parameters), strict=True)
        return " and ".join(sorted(parts) + [f"{understood(one)} {('==', '>', '<')[way]} 0" for one, way in signs])

    def _explain(self) -> None:
        """Put into the scope how the limit is scaled, and where it is derived."""
        coverage, model = self.context.coverage, self.case.model
        coverage.assumptions += filter(None, [self._region()])
        coverage.remarks += [f"assuming {understood(self.assumed)}"] * (self.assumed != 1)
        if self.is_heavy and self.subject.quantity.at_critical:
            coverage.remarks.append(f"{self.case.heavy} stands for its critical value")
        elif not self.is_heavy:
            scaling = scaling_of(model, self.case.parameters, self.limit)
            way = "/" if scaling.powers[scaling.parameter] > 0 else "*"
            coverage.remarks.append(", ".join(f"x_{n} = {n}{way}{scaling.parameter}" for n in scaling.variables))

    def _cover(self, trials: Sequence[Trial]) -> None:
        for trial in trials:
            self.context.cover(self._plain(trial))

    def _plain(self, trial: Trial) -> Sample:
        return Sample(trial.sample.point, trial.sample.arguments if self.is_field else {})

    def _example(self, trial: Trial) -> str:
        shown = counterexample(self.context.shown(self._plain(trial)), self._claimed(self.node, trial).value, 0)
        at = ", ".join(f"{name} = {value}" for name, value in shown["at"].items())
        true = mpmath.chop(trial.truth.value, trial.truth.error or None)
        return f"at {at} it gives {shown['claimed']}, and the truth is {mpmath.nstr(true, 6)}"

    def _refutation(self, trial: Trial, trials: list[Trial]) -> Verdict:
        alike = [trial, *(one for one in trials if self.is_field or one.label == trial.label)]
        mend = None
        if len({one.sample.point for one in alike}) > 1:
            mend = find_mend(self.node, self.context.notation, lambda new: all(self._fits(new, one) for one in alike))
        correct = difference = None
        notes: list[str] = []
        if trial.is_inside and not self.is_in_conflict and (pair := self._pair()) and not pair[1].has(sympy.Piecewise):
            domain, off_the_kinks = self.regime.case.domain, ["off the kinks"] * bool(self.regime.edges)
            sizes = [f"{name} = {self.case.tied[name]}" for name in sorted(self.case.sizes - self.context.at.keys())]
            region = " and ".join(filter(None, [self._region(), *sizes]))
            correct = None if trial.kink else readable(pair[1])
            correct = correct and correct + f", where {region}" * bool(region)
            self.context.coverage.remarks += off_the_kinks
            if correct and (gap := pair[0] - pair[1]).is_rational_function():
                gap = simplest(gap, domain)
                difference, notes = readable(gap), difference_notes(gap, domain)
        claimed, true = self._claimed(self.node, trial).value, trial.truth.value if trial.exact is None else trial.exact
        is_narrow = abs(claimed - trial.truth.value) <= 100 * trial.truth.error
        return Verdict(
            "refuted",
            f"it differs from the {'derived formula' if is_narrow else 'reference'}",
            counterexample=counterexample(self.context.shown(self._plain(trial)), claimed, true),
            correct=correct,
            difference=difference,
            mend=mend,
            notes=tuple(notes),
        )

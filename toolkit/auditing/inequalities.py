"""Judge a bound on a quantity over a region, by searching for the point at which it is closest to failing."""

import re
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import pairwise, product
from math import inf
from typing import NamedTuple

import mpmath

from orbitq.auditing.case import PRECISE, QUICK, rounded
from orbitq.auditing.context import Context
from orbitq.auditing.generality import weakest
from orbitq.auditing.laws import TURNS, Arbitrary, arbitrary_symbols, reads_law, shapes_at
from orbitq.auditing.region import Edge, Place, Region, changed
from orbitq.auditing.sampling import Test, evaluated, is_sound
from orbitq.auditing.setting import Sample
from orbitq.auditing.several import has_several, judged_stable
from orbitq.auditing.verdict import Verdict, counterexample, digits
from orbitq.derive.algebra.kinds import Formula
from orbitq.language.errors import LimitError, ModelError, NotApplicableError, OrbitqError, UnstableError
from orbitq.language.expressions.evaluate import Real, to_mpf
from orbitq.language.expressions.tree import Node, calls, names
from orbitq.numerics.references.reference import Effort
from orbitq.numerics.references.stand_ins import Shape, declared_moments, varying
from orbitq.numerics.references.value import Value
from orbitq.studies.landmarks import between, landmarks
from orbitq.studies.switches import Side, expressions, in_states, is_polynomial, side, switches

_RESOLVED = 1e-6
"""Two sides that are equal within their errors meet a bound only if those errors are below this share of them."""
_CLOSE, _CLOSEST = Fraction(1, 2_000), Fraction(1, 100_000)
"""How near a stability boundary is approached, as a share of the parameter: always, and if the bound is in danger."""
_BORNE_OUT = 5
"""A derived formula must agree with the solver at this many points before it takes its place."""
_WILD = Fraction(30), Fraction(1_000)
"""Variances over the squared mean."""


class Trial(NamedTuple):
    """`margin` is positive where the bound holds."""

    sample: Sample
    limit: Real
    truth: Value
    margin: Real
    error: Real

    @property
    def size(self) -> Real:
        return max(abs(self.limit), abs(self.truth.value))


def judge_inequality(context: Context) -> Verdict:
    """A bound that reads an arbitrary law is searched again with other laws in its place."""
    search = _Search(context)
    found = search.verdict()
    for turn in range(TURNS) if found.verdict != "refuted" and search.arbitrary else ():
        other = _Search(context, shapes_at(turn, search.arbitrary))
        try:
            verdict = other.verdict()
        except (LimitError, NotApplicableError) as error:
            verdict = Verdict("undecided", f"with other laws, {error.cause}")
        if verdict.verdict == "refuted":
            return verdict
        if not all(isinstance(one, UnstableError) for one in other.seen.values()):
            found = weakest([found, verdict])
    return found if found.verdict == "refuted" else _refuted_by_wild_laws(search) or found


def _refuted_by_wild_laws(search: "_Search") -> Verdict | None:
    """Laws of great variance are slow to solve. Each is tried at the region's ends and where the bound is tight."""
    places = [place for place, found in search.seen.items() if isinstance(found, Trial)]
    for variation in _WILD if places and search.arbitrary and search.is_solved else ():
        other = _Search(search.context, dict.fromkeys(search.arbitrary, varying(variation)))
        trials = map(other.trial, dict.fromkeys([min(places, key=search.score), places[0], places[-1]]))
        if any(trial and trial.margin < -trial.error for trial in trials):
            with suppress(LimitError, NotApplicableError):
                if (verdict := other.verdict()).verdict == "refuted":
                    return verdict
            return Verdict("undecided", "it seems to fail for a law of great variance")
    return None


class _Search:
    def __init__(self, context: Context, shapes: Mapping[str, Shape] | None = None) -> None:
        """The `shapes` decide which laws stand in for the arbitrary ones. With none, the model's own serve."""
        claim, self.context, self.shapes = context.claim, context, shapes
        claim.allow(("quantity", "bound", "region"))
        if not (match := re.fullmatch(r"\s*(<=|>=|<|>)(.*)", claim.get("bound", str, '"<= 0.05"'), re.DOTALL)):
            raise ModelError(f"{claim.place}.bound", "it does not start with a comparison", 'Write it as in "<= 0.05".')
        self.sign, self.way = match[1], 1 if match[1][0] == "<" else -1
        self.bound, self.quantity = context.notation.read(match[2], f"{claim.place}.bound").node, context.quantity()
        self.is_solved = context.is_solved()
        self.region = Region.read(context, self.is_solved)
        self.held = {*context.at, *self.region.names}
        self.arbitrary = self._arbitrary()
        self.seen: dict[Place, Trial | OrbitqError] = {}
        self.beside: list[Place] = []
        """The points on both sides of each threshold of the model."""
        self.label = cache(self._label)
        self.closed: Formula | None = None

    def _sample(self, place: Place, effort: Effort) -> Sample:
        sample = self.context.sample(dict(zip(self.region.names, place, strict=True)), effort)
        return sample if self.shapes is None else self.context.with_other_laws(sample, self.shapes, self.held)

    def _arbitrary(self) -> Arbitrary:
        """The symbols of the arbitrary laws, if the bound reads one. A law keeps the moments that are held."""
        model, used = self.context.model, self.context.notation.uses(self.bound)
        symbols, clocks = arbitrary_symbols(model, used | self.held), model.clocks.values()
        reads_load = self.context.letters.get("rho") == "rho" and "rho" in used
        reads = (
            reads_law(c, used) or (reads_load and not declared_moments(model, c)) for c in clocks if c.symbol in symbols
        )
        kept = {
            c.symbol for c in clocks for k, name in declared_moments(model, c).items() if k > 2 and name in self.held
        }
        return {symbol: own for symbol, own in symbols.items() if symbol not in kept} if any(reads) else {}

    def _tried(self, place: Place, effort: Effort) -> Trial:
        sample = self._sample(place, effort)
        truth = self._truth(sample)
        limit = self.context.claimed(self.bound, sample)
        if not mpmath.isfinite(limit.value) or limit.value.imag:
            raise NotApplicableError(self.context.claim.place, "the bound is undefined at a point of the region", "")
        return Trial(sample, limit.value, truth, (limit.value - truth.value) * self.way, truth.error + limit.error)

    def _truth(self, sample: Sample) -> Value:
        is_closed = self.closed is not None and judged_stable(sample.point)
        value = evaluated(self.closed, sample) if is_closed else mpmath.nan
        return Value.to(30, value) if mpmath.isfinite(value) else self.context.value(self.quantity, sample)

    def _take_the_closed_form(self) -> None:
        """Several counters are slow to solve. A derived formula that the solver bears out on the grid does the rest."""
        case, tests = self.context.case(set()), [one for one in self.seen.values() if isinstance(one, Trial)]
        is_free = set(self.region.names) <= set(case.free) and not case.switches
        if not is_free or len(tests) < _BORNE_OUT or self.quantity.is_of_a_limit:
            return
        formula = self.quantity.formula(case)
        if formula is not None and all(is_sound(formula, Test(one.sample, one.truth)) for one in tests):
            self.closed = formula
            self.seen = {place: one for place, one in self.seen.items() if not isinstance(one, LimitError)}
            self.context.coverage.remarks.append("by the derived formula, which the solver bears out on a grid")

    def trial(self, place: Place) -> Trial | None:
        """None where there is no value."""
        if place not in self.seen:
            try:
                self.seen[place] = tried = self._tried(place, QUICK if self.is_solved else PRECISE)
                self.context.cover(tried.sample)
            except OrbitqError as error:
                self.seen[place] = error
        found = self.seen[place]
        return found if isinstance(found, Trial) else None

    def score(self, place: Place) -> Real:
        """Lower is nearer to failing, however small the values are."""
        if (trial := self.trial(place)) is None:
            return inf
        if not names(self.bound) or not trial.limit:
            return -self.way * trial.truth.value
        return -self.way * trial.truth.value / abs(trial.limit) + self.way * mpmath.sign(trial.limit)

    def _label(self, place: Place) -> Side | None:
        """The side of the model's switches; None where the queue is unstable or not valid."""
        with suppress(OrbitqError):
            point, model = self._sample(place, QUICK).point, self.context.model
            values = point.parameters.values
            nodes = [one for node in switches(expressions(model)) for one in in_states(model, node, values)]
            return side(nodes, values) if point.is_stable() else None
        return None

    def _failing(self) -> list[Trial]:
        return [one for one in self.seen.values() if isinstance(one, Trial) and one.margin + one.error < 0]

    def verdict(self) -> Verdict:
        grid = self.region.places()
        solved = [place for place in grid if self.trial(place)]
        if has_several(self.context.model) and self.is_solved and self.region.real and not self._failing():
            self._take_the_closed_form()
            solved = [place for place in grid if self.trial(place)]
        missing = [(place, error) for place in grid if isinstance(error := self.seen[place], OrbitqError)]
        gaps = [error for place, error in missing if not self._is_outside(place, error, bool(solved))]
        if gaps and (not solved or isinstance(gaps[0], ModelError)):
            raise gaps[0]
        if not solved:
            return Verdict("undecided", "the queue is unstable all over the region")
        self.beside += [] if self._failing() else self._around_landmarks(solved)
        found = None if self._failing() else self._search(solved)
        if not missing:
            self.region.descend(self.score, self.beside)
        elif not self._failing() and not (found and (found.verdict == "refuted" or has_several(self.context.model))):
            self.region.descend(self._score_inside, self.beside)
        if failing := self._failing():
            worst = min(failing, key=lambda one: (one.margin + one.error) / one.size)
            example = counterexample(self.context.shown(worst.sample), self._claimed(worst), worst.truth.value)
            detail = f"it fails at {len(failing)} of the {len(self.seen)} points tried; this is the worst"
            detail = detail if len(self.seen) > 1 else "it fails at these values"
            return Verdict("refuted", detail, counterexample=example)
        if found:
            return found
        if gaps:
            raise gaps[0]
        if missing:
            self.context.coverage.remarks.append("points with no stationary law were left out")
        return self._held()

    def _is_outside(self, place: Place, error: OrbitqError, others_solved: bool) -> bool:
        """Whether a point with no value is no part of the claim: it is unstable, or is the open end of a range."""
        ends = [self.region.grids[index][end] == place[index] for index in self.region.real for end in (0, -1)]
        if others_solved and any(ends):
            if not isinstance(error, LimitError):
                return True
            nudged = (
                changed(place, k, place[k] * (1 + Fraction(way, 10**9))) for k in self.region.real for way in (-1, 1)
            )
            return any(self.label(other) is None for other in nudged)
        return isinstance(error, UnstableError)

    def _claimed(self, trial: Trial) -> str:
        return f"{self.sign} {digits(trial.limit)}"

    def _around_landmarks(self, solved: list[Place]) -> list[Place]:
        """Points beside and between the thresholds of the model, the quantity and the bound, which are all tried."""
        context, found = self.context, list[Place]()
        own = switches([context.notation.written_out(self.bound), *filter(None, [self._measure()])])
        starts = dict.fromkeys([min(solved, key=self.score), solved[0], solved[len(solved) // 2], solved[-1]])
        for start, index in product(starts, self.region.real):
            (low, *_, high), name = self.region.grids[index], self.region.names[index]
            cuts = landmarks(context.model, self._sample(start, QUICK).point.parameters, name, (low, high), own)
            values = [*between(cuts), *(cut * (1 + Fraction(way, 10**9)) for cut in cuts for way in (-1, 0, 1))]
            found += [changed(start, index, value) for value in values if low <= value <= high]
        return [place for place in dict.fromkeys(found) if self._score_inside(place) < inf]

    def _measure(self) -> Node | None:
        """The quantity in the language of measures, if it can be written so."""
        text = self.quantity.measure(self.context.model, {})
        return self.context.model.with_measures({"#": text}).measures["#"] if text else None

    def _search(self, solved: list[Place]) -> Verdict | None:
        """Try both sides of each threshold and the way to each boundary."""

        def label(place: Place) -> Side | None:
            return None if isinstance(self.seen.get(place), OrbitqError) else self.label(place)

        doubt = None
        for edge in self.region.edges(label, sorted(solved, key=self.score)):
            if label(changed(edge.start, edge.axis, edge.far)) is None:
                found = self._approach(edge)
                doubt = found if found and (not doubt or found.verdict == "refuted") else doubt
            else:
                self.beside += [changed(edge.start, edge.axis, value) for value in (edge.near, edge.far)]
            if self._failing() or (doubt and doubt.verdict == "refuted"):
                return doubt
        return doubt

    def _score_inside(self, place: Place) -> Real:
        """The last stretch before a boundary is left to `_approach`, since it is slow to solve."""
        for index in () if place in self.seen else self.region.real:
            low, *_, high = self.region.grids[index]
            others = (min(max(place[index] * (1 + way * _CLOSE), low), high) for way in (-1, 1))
            if any(self.label(changed(place, index, value)) is None for value in others):
                return inf
        return self.score(place)

    def _approach(self, edge: Edge) -> Verdict | None:
        """Quarter the distance to a boundary again and again. None unless the bound fails, or may, in the limit."""
        trials, unit = list[Trial](), max(abs(edge.near), abs(edge.start[edge.axis]))
        gap = edge.start[edge.axis] - edge.near
        gap = max(abs(gap), 64 * _CLOSE * unit) * (1 if edge.near > edge.far else -1)
        low, *_, high = self.region.grids[edge.axis]
        while abs(gap) > unit * (_CLOSE if _has_settled(trials) else _CLOSEST):
            value, gap = rounded(edge.near + gap, 12), gap / 4
            if low <= value <= high:
                if (trial := self.trial(changed(edge.start, edge.axis, value))) is None or self._failing():
                    break
                trials.append(self._relative(trial))
        where = f"as {self.region.names[edge.axis]} approaches {digits(to_mpf(edge.near), 8)}"
        if len(trials) < 3:
            return Verdict("undecided", f"it could not be followed {where}")
        margin, doubt = _final_margin(trials)
        doubt += abs(trials[-1].margin - margin) * to_mpf(abs((edge.far - edge.near) / (4 * gap)))
        bound = 1 if names(self.bound) else abs(trials[-1].limit) or trials[0].margin
        if margin > doubt or (doubt <= _RESOLVED * bound and margin >= -doubt):
            return None
        if not (_diverges(trials) and self._is_moment()):
            return Verdict("undecided", f"it holds where it can be computed, but is heading for failure {where}")
        last = trials[-1]
        actual = f"{digits(last.truth.value, 6)} here, and without bound {where}"
        example = counterexample(self.context.shown(last.sample), self._claimed(last), actual)
        return Verdict("refuted", f"it has no bound {where}, inside the region", counterexample=example)

    def _relative(self, trial: Trial) -> Trial:
        """A bound that is a formula may grow too, so its margin is taken as a share of it."""
        unit = abs(trial.limit) if names(self.bound) and trial.limit else 1
        return trial._replace(margin=trial.margin / unit, error=trial.error / unit)

    def _is_moment(self) -> bool:
        """Whether nothing in the quantity or the bound can stop a growth that has set in."""
        model, node = self.context.model, self._measure()
        if names(self.bound) or node is None:
            return not names(self.bound) and self.quantity.quantity.path == "moments.factorial"
        means = product(calls(node, "E"), {model.orbit, *model.open_ended})
        return not switches([node]) and all(is_polynomial(mean.args[0], counter) for mean, counter in means)

    def _held(self) -> Verdict:
        trials = {place: one for place, one in self.seen.items() if isinstance(one, Trial)}
        close = sorted((place for place, one in trials.items() if one.margin <= one.error), key=self.score)
        for place in close[:5] if self.is_solved else ():
            with suppress(OrbitqError):
                self.seen[place] = trials[place] = self._tried(place, PRECISE)
        is_precise = any(trials[place].error < 1e-25 for place in close)
        for one in (trials[place] for place in close):
            if one.margin + one.error < 0:
                example = counterexample(self.context.shown(one.sample), self._claimed(one), one.truth.value)
                return Verdict("refuted", "it fails narrowly", counterexample=example)
            is_zero = not one.limit and (one.size > 1e-250 if one.size else is_precise)  # doubles lose tiny values
            is_resolved = not one.truth.simulated and (one.error <= _RESOLVED * one.size or is_zero)
            if one.margin <= one.error and not ("=" in self.sign and is_resolved):
                return Verdict("undecided", "at some point the two sides are equal within their error")
        least = trials[min(trials, key=self.score)]
        how = "the one point" if len(trials) == 1 else f"{len(trials)} points"
        how += " of a search of the region" if self.region.real else " of the region"
        closest = f"it comes closest with {digits(least.truth.value, 6)} against {digits(least.limit, 6)}"
        return Verdict("confirmed", f"it holds at {how}; {closest}")


def _falls(trials: list[Trial]) -> list[Real]:
    return [before.margin - after.margin for before, after in pairwise(trials)]


def _has_settled(trials: list[Trial]) -> bool:
    """Whether the margin has all but stopped falling, well above zero."""
    if len(trials) < 3:
        return False
    (*_, before, last), (margin, doubt) = _falls(trials), _final_margin(trials)
    return bool(margin > doubt and last <= max(before / 2, 2 * trials[-1].error))


def _extrapolated(trials: list[Trial]) -> Real:
    """What is left of the margin if its last two falls go on in their ratio."""
    *_, before, last = _falls(trials)
    if last <= 2 * trials[-1].error:
        return trials[-1].margin
    return trials[-1].margin - last * last / (before - last) if last < before else -inf


def _final_margin(trials: list[Trial]) -> tuple[Real, Real]:
    """The margin at the boundary, and its error: the fall that is still to come, or the change in the forecast."""
    if (margin := _extrapolated(trials)) == -inf:
        return margin, inf
    doubt = trials[-1].margin - margin
    forecasts = [_extrapolated(trials[:count]) for count in range(3, len(trials) + 1)]
    while doubt and len(forecasts) > 1 and (change := abs(forecasts[-1] - forecasts[-2])) < doubt:
        margin, doubt, forecasts = forecasts[-1], change, _accelerated(forecasts)
        if len(forecasts) == 1 and (change := abs(forecasts[0] - margin)) < doubt:
            return forecasts[0], change
    return margin, doubt


def _accelerated(values: list[Real]) -> list[Real]:
    """Aitken's rule on each three values in a row, if their steps shrink."""
    triples = list(zip(values, values[1:], values[2:], strict=False))[-3:]
    if not all(abs(c - b) < abs(b - a) < inf for a, b, c in triples):
        return []
    return [c - (c - b) ** 2 / (c - 2 * b + a) for a, b, c in triples]


def _diverges(trials: list[Trial]) -> bool:
    """Whether the margin falls by a settled power of the distance."""
    ratios = [after / before if before > 0 else 0 for before, after in pairwise(_falls(trials)[-3:])]
    return len(ratios) == 2 and ratios[1] > 1.9 and abs(ratios[0] / ratios[1] - 1) < 0.05

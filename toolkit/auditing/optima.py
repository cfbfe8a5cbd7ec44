"""Judge a claimed optimum by searching for the true one."""

from collections.abc import Mapping
from fractions import Fraction

from orbitq.auditing.context import Context
from orbitq.auditing.numbers import PRECISION, Printed, compared, printed
from orbitq.auditing.verdict import Verdict, counterexample
from orbitq.language.errors import ModelError
from orbitq.language.parameters import resolve
from orbitq.numerics.references.value import Value
from orbitq.studies.candidates import Candidate, Judge
from orbitq.studies.optimization import Axis, optimize_model, read_axis

_TIE = 1e-12
"""Objectives that differ by less than this share are equal."""
_PLACED = 1e-6
"""The relative error with which the search places a real parameter."""


def judge_optimum(context: Context) -> Verdict:
    claim, model = context.claim, context.model
    claim.allow(("minimize", "vary", "subject_to", "best", "value", *PRECISION))
    vary = context.translated(claim.get("vary", Mapping, '{ N = "1..30" }'))
    best = context.translated(claim.get("best", Mapping, "{ N = 24 }"))
    if vary.keys() != best.keys():
        raise ModelError(claim.place, "vary and best name different parameters", "Give each a range and a value.")
    conditions = claim.get("subject_to", (str, list), '"loss <= 1e-4"', [])
    conditions = [conditions] if isinstance(conditions, str) else conditions
    judge = Judge(model, context.at, claim.get("minimize", str, '"N"'), conditions, events=64_000_000, seed=0)
    found = optimize_model(judge, vary, None)
    axes = {name: read_axis(model, name, span, f"{claim.place}.vary") for name, span in vary.items()}
    ends = [{name: axis.high if high else axis.low for name, axis in axes.items()} for high in (False, True)]
    context.coverage.ranges += axes
    for end in ends:
        context.coverage.add(model, resolve(model, context.at | found.best), end)
    numbers = {name: printed(context, value, f"{claim.place}.best.{name}") for name, value in best.items()}
    theirs = judge({name: Fraction(numbers[name].text) for name in vary})
    is_allowed = theirs.feasible and all(_is_on(axis, theirs.point[name]) for name, axis in axes.items())
    is_as_good = is_allowed and theirs.objective <= found.objective + _TIE * abs(found.objective)
    is_there = all(_is_placed(numbers[name], found.best[name], axis) for name, axis in axes.items())

    point = ", ".join(f"{name} = {value:.8g}" for name, value in found.best.items())
    answer = f"{point}, with objective {found.objective:.8g}"
    if found.confidence < 0.99:
        return Verdict("undecided", f"simulation suggests {answer}, with a confidence of only {found.confidence:.0%}")
    if not (is_as_good or is_there):
        stated = ", ".join(f"{name} = {number.text}" for name, number in numbers.items())
        claimed = f"the best is at {stated} ({_outcome(theirs)})"
        example = counterexample(found.best, claimed, f"objective {found.objective:.8g} here")
        return Verdict("refuted", "the search finds another optimum", counterexample=example, correct=answer)
    if is_as_good and not is_there and theirs.objective < found.objective - _PLACED * abs(found.objective):
        return Verdict("undecided", f"it is better than what the search finds, {answer}, so the search cannot judge it")
    if large := sum(candidate.too_large for candidate in judge.seen.values()):
        return Verdict("undecided", f"the search finds {answer}, but {large} points were too large to solve")
    if "value" in claim.entries:
        number = printed(context, claim.entries["value"], f"{claim.place}.value")
        error = 6 * theirs.error + (_TIE if all(axis.step for axis in axes.values()) else 1e-7) * abs(found.objective)
        least = min(found.objective, theirs.objective) if is_allowed else found.objective
        word = compared(number, Value(least, error, bool(theirs.error)))
        if word == "refuted":
            example = counterexample(found.best, number.text, least)
            return Verdict(word, "the place is right, and the value is not", counterexample=example, correct=answer)
        if word == "undecided":
            return Verdict(word, f"the search finds {answer}, too roughly to judge the value")
    return Verdict("confirmed", f"the search finds {answer}")


def _is_on(axis: Axis, value: Fraction) -> bool:
    return axis.low <= value <= axis.high and not (axis.step and (value - axis.low) % axis.step)


def _is_placed(number: Printed, best: float, axis: Axis) -> bool:
    """A real value stands for all that round to it. One on a grid names that point, and not its neighbours."""
    if axis.step and _is_on(axis, Fraction(number.text)):
        return bool(abs(float(number.text) - best) < axis.step / 2)
    return compared(number, Value(best, _PLACED * abs(best))) != "refuted"


def _outcome(candidate: Candidate) -> str:
    return f"objective {candidate.objective:.8g}" if candidate.feasible else "not feasible"

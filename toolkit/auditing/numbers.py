"""Judge printed numbers: one value, a table, an inequality over a region, and an optimum."""

import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import product
from math import prod
from typing import NamedTuple

import mpmath

from orbitq.auditing.context import Context, Sample
from orbitq.auditing.subject import Subject
from orbitq.auditing.verdict import Cell, Counterexample, Verdict, Word, counterexample, digits
from orbitq.language.errors import LimitError, ModelError, NotApplicableError, UnstableError
from orbitq.language.expressions.evaluate import Real, to_mpf
from orbitq.language.expressions.parser import SIGNS
from orbitq.language.expressions.tree import COMPARISONS
from orbitq.language.files.spreadsheet import read_table
from orbitq.language.kinds import Toml
from orbitq.numerics.references.value import Value
from orbitq.studies.candidates import Judge
from orbitq.studies.optimization import optimize_model, read_axis

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")
_PRECISION = ("tolerance", "rounding")
_MOST_POINTS = 2_000


class Printed(NamedTuple):
    """A number as it stands in print, and the interval of values that it stands for."""

    text: str
    low: Real
    high: Real


def printed(context: Context, entry: Toml, place: str) -> Printed:
    claim, text = context.claim, str(entry).strip().translate(SIGNS)
    if not NUMBER.fullmatch(text) or len(text) > 200:
        raise ModelError(place, f"{text[:40]!r} is not a decimal number", 'Write it as printed, as in "1.000".')
    number, tolerance = Decimal(text), claim.get("tolerance", (int, Decimal, str), "0.001", None)
    unit, centre = mpmath.mpf(10) ** int(number.as_tuple().exponent), to_mpf(Fraction(number))
    if tolerance is not None:
        share = str(tolerance).endswith("%")
        if not NUMBER.fullmatch(size := str(tolerance).removesuffix("%").strip()) or size[0] == "-":
            raise ModelError(f"{claim.place}.tolerance", f"cannot use {tolerance!r}", 'Write 0.001, or "2%".')
        reach = mpmath.mpf(size) * (abs(centre) / 100 if share else 1)
        return Printed(text, centre - reach, centre + reach)
    rounding = claim.get("rounding", str, '"down"', "nearest")
    if rounding not in ("nearest", "down", "either"):
        raise ModelError(f"{claim.place}.rounding", f"cannot use {rounding!r}", 'Write "nearest", "down" or "either".')
    inward, outward = {"nearest": (0.5, 0.5), "down": (0, 1), "either": (0.5, 1)}[rounding]
    unit *= 1 if centre >= 0 else -1
    return Printed(text, *sorted((centre - inward * unit, centre + outward * unit)))


def compared(number: Printed, truth: Value | str) -> Word:
    if isinstance(truth, str) or truth.value + truth.error < number.low or truth.value - truth.error > number.high:
        return "refuted"
    return "undecided" if truth.error > (number.high - number.low) / 2 > 0 else "confirmed"


def _true_value(context: Context, quantity: Subject, sample: Sample) -> Value | str:
    try:
        return context.value(quantity, sample)
    except UnstableError:
        return "none: the queue is unstable"


def _rounded(truth: Value | str, like: Printed) -> str:
    if isinstance(truth, str):
        return truth
    count = len(like.text.lower().split("e")[0].lstrip("+-0.").replace(".", "")) + 2
    return digits(truth.value, count) + (f" +- {digits(truth.error, 2)}" if truth.simulated else "")


def judge_value(context: Context) -> Verdict:
    claim = context.claim
    claim.allow(("quantity", "value", *_PRECISION))
    number = printed(context, claim.entries["value"], f"{claim.place}.value")
    sample = context.sample({})
    truth = _true_value(context, context.quantity(), sample)
    word = compared(number, truth)
    actual = _rounded(truth, number)
    margin = "the tolerance" if "tolerance" in claim.entries else "the digits printed"
    if word == "confirmed":
        return Verdict(word, f"it is {actual}, within {margin}")
    if word == "undecided":
        return Verdict(word, f"it is {actual}, too rough to judge to {margin}")
    notes: tuple[str, ...] = ()
    if "tolerance" not in claim.entries and not isinstance(truth, str):
        cut_off = abs(truth.value) - abs(mpmath.mpf(number.text))
        if 0 < cut_off < number.high - number.low:
            notes = ('It would hold if the digits were cut off and not rounded: rounding = "down".',)
    example = counterexample(context.shown(sample), number.text, truth if isinstance(truth, str) else truth.value)
    return Verdict(word, f"it is not within {margin}", counterexample=example, correct=actual, notes=notes)


def judge_table(context: Context) -> Verdict:
    """Each column is a parameter or a quantity: by `columns`, by its own name, or else the claim's `quantity`."""
    claim = context.claim
    claim.allow(("table", "quantity", "columns", *_PRECISION))
    path = claim.folder / claim.get("table", str, '"table1.csv"')
    columns = claim.get("columns", Mapping, '{ D = "orbit.mean" }', {})
    inputs = {*context.model.defaults, *context.model.ranges, *context.letters, *context.notation.symbols}
    table = read_table(path, [sorted({name.lower() for name in inputs})])
    spelled = {name.lower(): name for name in sorted({*inputs, *columns})}
    header = [name if name in inputs or name in columns else spelled.get(name.lower(), name) for name in table.written]
    outputs = [name for name in header if name and (name not in inputs or name in columns)]
    default = claim.entries.get("quantity") if len([name for name in outputs if name not in columns]) == 1 else None
    quantities = {name: context.quantity(columns.get(name, default or name)) for name in outputs}
    cells = []
    for line, row in table.rows:
        place = f"{path}: line {line}"
        if any(row[len(header) :]):
            raise ModelError(place, "the row is longer than the header", "A decimal comma needs semicolons.")
        for cell in (cell for cell in row if table.separator == "," and re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell)):
            raise ModelError(place, f"the comma in {cell!r} may mark decimals or thousands", "Use a decimal point.")
        entries = {name: cell.replace(",", ".") for name, cell in zip(header, row, strict=False) if name and cell}
        at = context.translated({name: cell for name, cell in entries.items() if name not in outputs})
        sample = context.sample(at)
        for name in (name for name in outputs if name in entries):
            number = printed(context, entries[name], place)
            truth = _true_value(context, quantities[name], sample)
            word, actual = compared(number, truth), _rounded(truth, number)
            cells.append(Cell(line=line, column=name, at=at, claimed=number.text, actual=actual, verdict=word))
    if not cells:
        raise ModelError(str(path), "the table has no values", "Add a column for the quantity, and rows.")
    wrong = [cell for cell in cells if cell["verdict"] == "refuted"]
    if wrong:
        example = Counterexample(at=wrong[0]["at"], claimed=wrong[0]["claimed"], actual=wrong[0]["actual"])
        return Verdict("refuted", f"{len(wrong)} of {len(cells)} cells are wrong", counterexample=example, cells=cells)
    if rough := sum(cell["verdict"] == "undecided" for cell in cells):
        detail = f"{rough} of {len(cells)} cells are printed more finely than they can be computed"
        return Verdict("undecided", detail, cells=cells)
    return Verdict("confirmed", f"all {len(cells)} cells hold", cells=cells)


def _region(context: Context) -> Iterator[dict[str, Toml]]:
    """Every listed value and every whole number of a size; five points of a real range."""
    place = f"{context.claim.place}.region"
    axes = {}
    for name, span in context.translated(context.claim.get("region", Mapping, '{ rho = "0.95..0.99" }', {})).items():
        if isinstance(span, list):
            axes[name] = span
            continue
        axis = read_axis(context.model, name, span, f"{place}.{name}")
        step, count = (axis.step, axis.size) if axis.step else ((axis.high - axis.low) / 4, 5)
        axes[name] = [axis.low + k * step for k in range(min(count, _MOST_POINTS + 1))]
    if not 0 < prod(map(len, axes.values())) <= _MOST_POINTS:
        raise LimitError(place, "it is empty or too large", f"Use 1 to {_MOST_POINTS:,} points.")
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))


def judge_inequality(context: Context) -> Verdict:
    claim = context.claim
    claim.allow(("quantity", "bound", "region"))
    if not (match := re.fullmatch(r"\s*(<=|>=|<|>)(.*)", claim.get("bound", str, '"<= 0.05"'), re.DOTALL)):
        raise ModelError(f"{claim.place}.bound", "it does not start with a comparison", 'Write it as in "<= 0.05".')
    bound, quantity = context.notation.read(match[2], f"{claim.place}.bound").node, context.quantity()
    margins, skipped = [], 0
    for values in _region(context):
        sample = context.sample(values)
        truth = _true_value(context, quantity, sample)
        if isinstance(truth, str):
            skipped += 1
            continue
        limit = context.numeric(bound, sample)
        if mpmath.isnan(limit):
            raise NotApplicableError(claim.place, "the bound is undefined at a point of the region", "")
        margin = (limit - truth.value) * (1 if match[1][0] == "<" else -1)
        margins.append((margin, truth.error + context.slack * abs(limit), sample, limit, truth))
    if not margins:
        return Verdict("undecided", "the queue is unstable all over the region")
    margin, error, sample, limit, truth = min(margins, key=lambda entry: entry[0] + entry[1])
    if margin + error < 0:
        example = counterexample(context.shown(sample), f"{match[1]} {digits(limit)}", truth.value)
        failing = sum(gap + doubt < 0 for gap, doubt, *_ in margins)
        detail = f"it fails at {failing} of {len(margins)} points; this is the worst"
        return Verdict("refuted", detail, counterexample=example)
    strict = not COMPARISONS[match[1]](0, 0)
    if any(gap < doubt and (found.simulated or strict) for gap, doubt, _, _, found in margins):
        return Verdict("undecided", "at some point the two sides are equal within their error")
    note = f", leaving out {skipped} unstable ones" if skipped else ""
    detail = f"it holds at {len(margins)} points of the region{note}; the least margin is {digits(margin, 3)}"
    return Verdict("confirmed", detail)


def judge_optimum(context: Context) -> Verdict:
    claim, model = context.claim, context.model
    claim.allow(("minimize", "vary", "subject_to", "best", "value", *_PRECISION))
    vary = context.translated(claim.get("vary", Mapping, '{ N = "1..30" }'))
    best = context.translated(claim.get("best", Mapping, "{ N = 24 }"))
    if vary.keys() != best.keys():
        raise ModelError(claim.place, "vary and best name different parameters", "Give each a range and a value.")
    conditions = claim.get("subject_to", (str, list), '"loss <= 1e-4"', [])
    conditions = [conditions] if isinstance(conditions, str) else conditions
    judge = Judge(model, context.at, claim.get("minimize", str, '"N"'), conditions, events=64_000_000, seed=0)
    found = optimize_model(judge, vary, None)
    numbers = {name: printed(context, value, f"{claim.place}.best.{name}") for name, value in best.items()}
    holds = all(
        compared(number, Value(found.best[name], 1e-6 * abs(found.best[name]))) != "refuted"
        for name, number in numbers.items()
    )
    theirs = judge({name: Fraction(numbers[name].text) for name in vary})
    axes = {name: read_axis(model, name, span, f"{claim.place}.vary") for name, span in vary.items()}
    inside = all(axis.low <= theirs.point[name] <= axis.high for name, axis in axes.items())
    slack = 1e-12 * abs(found.objective)
    holds = holds or (inside and theirs.feasible and theirs.objective <= found.objective + slack)
    if holds and "value" in claim.entries:
        value = printed(context, claim.entries["value"], f"{claim.place}.value")
        holds = compared(value, Value(found.objective, 1e-10)) != "refuted"
    point = ", ".join(f"{name} = {value:.8g}" for name, value in found.best.items())
    answer = f"{point}, with objective {found.objective:.8g}"
    if found.confidence < 0.99:
        return Verdict("undecided", f"simulation suggests {answer}, with a confidence of only {found.confidence:.0%}")
    if holds:
        return Verdict("confirmed", f"the search finds {answer}")
    claimed = f"objective {theirs.objective:.8g}" if theirs.feasible else "not feasible"
    stated = ", ".join(f"{name} = {number.text}" for name, number in numbers.items())
    actual = f"objective {found.objective:.8g} here"
    example = counterexample(found.best, f"the best is at {stated} ({claimed})", actual)
    return Verdict("refuted", "the search finds another optimum", counterexample=example, correct=answer)

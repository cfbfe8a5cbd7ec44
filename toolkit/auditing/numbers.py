"""Judge printed numbers: one value, and a table."""

import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import mpmath

from orbitq.auditing.context import Context
from orbitq.auditing.setting import Sample
from orbitq.auditing.subject import Subject
from orbitq.auditing.verdict import Cell, Counterexample, Verdict, Word, counterexample, digits
from orbitq.language.errors import ModelError, UnstableError
from orbitq.language.expressions.evaluate import Real, to_mpf
from orbitq.language.expressions.parser import SIGNS
from orbitq.language.files.spreadsheet import read_table
from orbitq.language.kinds import Toml
from orbitq.numerics.references.value import Value

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")
PRECISION = ("tolerance", "rounding")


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
    is_rough = truth.error > (number.high - number.low) / 2 > 0
    is_doubtful = truth.simulated and not number.low <= truth.value <= number.high
    return "undecided" if is_rough or is_doubtful else "confirmed"


def _true_value(context: Context, quantity: Subject, sample: Sample) -> Value | str:
    context.cover(sample)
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
    claim.allow(("quantity", "value", *PRECISION))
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
    claim.allow(("table", "quantity", "columns", *PRECISION))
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
        at = context.settings({name: cell for name, cell in entries.items() if name not in outputs})
        sample = context.sample(at)
        for name in sorted(at.keys() & context.at.keys()):
            context.coverage.remarks.append(f"the table's {name} overrides the one in `at`")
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
        detail = f"{rough} of {len(cells)} cells cannot be computed finely enough to be judged"
        return Verdict("undecided", detail, cells=cells)
    return Verdict("confirmed", f"all {len(cells)} cells hold", cells=cells)

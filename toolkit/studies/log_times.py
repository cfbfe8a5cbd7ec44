"""A column of times as numbers. The whole column decides how `12,345` or `01/03/2024` is read."""

import re
from array import array
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime

import numpy as np

from orbitq.language.errors import ModelError
from orbitq.language.expressions.values import brief
from orbitq.numerics.solvers.kernel import Floats
from orbitq.studies.log_columns import Column

Place = Callable[[int], str]
DAY = 86_400

_MOMENT = re.compile(
    r"(?:(?P<date>.{1,40}?)[\sT,_]+)??(?P<hour>\d{1,9}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[AaPp])\.?[Mm]\.?)?\s*(?:Z|[A-Z]{3,4})?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_PACKED = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)([0-2]\d[0-5]\d[0-5]\d(?:\.\d+)?)")
_GROUPED = r"-?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?"
_COMMA_GROUPS, _POINT_GROUPS = re.compile(_GROUPED % (",", r"\.")), re.compile(_GROUPED % (r"\.", ","))
_SPACED_GROUP = re.compile(r"(?<=\d)[ \xa0\u2009\u202f'’](?=\d{3}(?!\d))")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class _UnreadError(Exception):
    """The row at which a reading of the column fails."""


def is_clock_time(text: str) -> bool:
    """Whether the text is a time of day with no date."""
    match = _MOMENT.fullmatch(text)
    return bool(match and not match["date"])


def with_dates(times: Column, dates: Column) -> Column:
    """Each time that is not blank, after its date."""
    joined = Column([])
    for own, days in zip(times.parts(), dates.parts(), strict=True):
        pairs = zip(days, own, strict=True)
        joined.add([time and f"{day.removesuffix('00:00:00').removesuffix('T')} {time}" for day, time in pairs])
    return joined


def read_times(column: Column, separator: str, place: Place) -> Floats:
    """Numbers as they are, and clock times and dates in seconds. The first cell says which the column holds."""
    first = column[0]
    is_number = not _PACKED.fullmatch(first) and any(_reads(reading, first) for reading in _NUMBER_READINGS)
    try:
        return _numbers(column, separator, place) if is_number else _moments(column)
    except _UnreadError as error:
        row = error.args[0]
        cause = f"{brief(column[row])} is not a time" + (f" like the first, {brief(first)}" if row else "")
        remedy = "Write a number, a time such as 09:30:05.2, or 2024-01-31 09:30:05."
        raise ModelError(place(row), cause, remedy) from None


def _disorder(times: Floats) -> int:
    """The number of steps against the column's direction."""
    return int(min(np.count_nonzero(times[1:] < times[:-1]), np.count_nonzero(times[1:] > times[:-1])))


# Numbers


def _decimal_point(text: str) -> float:
    text = _SPACED_GROUP.sub("", text).replace("−", "-")
    return float(text.replace(",", "") if _COMMA_GROUPS.fullmatch(text) else text)


def _decimal_comma(text: str) -> float:
    text = _SPACED_GROUP.sub("", text).replace("−", "-")
    if "." in text and not _POINT_GROUPS.fullmatch(text):
        raise ValueError(text)
    return float(text.replace(".", "").replace(",", "."))


def _either_mark(text: str) -> float:
    return float(text.replace(",", ".").replace("−", "-"))


_NUMBER_READINGS = (_decimal_point, _decimal_comma, _either_mark)


def _reads(reading: Callable[[str], float], text: str) -> bool:
    try:
        reading(text)
    except ValueError:
        return False
    return True


def _numbers(column: Column, separator: str, place: Place) -> Floats:
    with suppress(ValueError):
        return np.concatenate([np.array(part, float) for part in column.parts()])
    found: list[Floats] = []
    furthest = 0
    for reading in _NUMBER_READINGS:
        if found and reading is _either_mark:
            break
        values = array("d")
        try:
            values.extend(map(reading, column))
            found.append(np.frombuffer(values))
        except ValueError:
            furthest = max(furthest, len(values))
    if not found:
        raise _UnreadError(furthest)
    if len(found) == 1 or not any("," in block for block in column.blocks):
        return found[0]
    with_points, with_commas = found
    if _disorder(with_points) != _disorder(with_commas):
        return min(found, key=_disorder)
    if separator == ";":  # Spreadsheets use semicolons because the comma is their decimal mark.
        return with_commas
    row = next(row for row, text in enumerate(column) if "," in text)
    cause = f"the comma in {brief(column[row])} may mark decimals or thousands"
    raise ModelError(place(row), cause, "Use a decimal point, and no mark for thousands.")


# Clock times and dates


def _moments(column: Column) -> Floats:
    """Of the orders of day, month and year that fit, the one that keeps the rows in order and closest together."""
    days: dict[str, int] = {}
    which, seconds = array("i"), array("d")
    for row, text in enumerate(column):
        try:
            day, second = _day_and_second(text)
        except ValueError:
            raise _UnreadError(row) from None
        which.append(days.setdefault(day, len(days)))
        seconds.append(second)
    if "" in days and len(days) > 1:
        raise _UnreadError(which.index(days[""] or 1))
    calendars, furthest = set(), 0
    for order in ("ymd", "dmy", "mdy"):
        numbers: list[int] = []
        try:
            numbers.extend(_day_number(day, order) for day in days)
            calendars.add(tuple(number - numbers[0] for number in numbers))
        except (ValueError, OverflowError):
            furthest = max(furthest, len(numbers))
    if not calendars:
        raise _UnreadError(which.index(furthest))
    rows = np.frombuffer(which, np.intc)
    readings: list[Floats] = [np.frombuffer(seconds) + DAY * np.array(own, float)[rows] for own in sorted(calendars)]
    return min(readings, key=lambda times: (_disorder(times), float(np.ptp(times))))


def _day_and_second(text: str) -> tuple[str, float]:
    match = _MOMENT.fullmatch(text)
    if match is None:
        moment = datetime.fromisoformat(_PACKED.sub(r"\1T\2", text))
        return _day_and_second(moment.isoformat())
    day, hour = match["date"] or "", int(match["hour"])
    if not (day or match["second"] or match["half"]):
        raise ValueError(text)  # hours and minutes, or minutes and seconds
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] in "Pp")
    second = 3600 * hour + 60 * int(match["minute"]) + float((match["second"] or "0").replace(",", "."))
    if match["sign"]:
        ahead = 3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0)
        second -= ahead if match["sign"] == "+" else -ahead
    return day, second


def _day_number(text: str, order: str) -> int:
    """The count of days for a date whose parts are in this order. A plain count of days will do."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if not text or (text.isdigit() and len(text) < 6):
        return int(text or 0)
    if len(parts) == 1:
        return date.fromisoformat(text).toordinal()
    fields = dict(zip(order, parts, strict=True))
    month = int(fields["m"]) if fields["m"].isdigit() else 1 + _MONTHS.index(fields["m"][:3])
    if len(fields["y"]) not in (2, 4) or len(fields["d"]) > 2:
        raise ValueError(text)
    year = int(fields["y"]) + (2000 if len(fields["y"]) == 2 else 0)
    return date(year, month, int(fields["d"])).toordinal()

"""The columns of a log file: which they are, by the header's words, and their cells, kept compactly."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from orbitq.language.errors import ModelError
from orbitq.language.files.spreadsheet import Scan, lines_of, scan

_HEADINGS = {
    "time": "time t timestamp seconds datetime eventtime timeofday ts время",
    "event": "event type kind eventtype eventname событие",
    "date": "date day дата",
    "start": "start starttime started startedat startstamp callstart calldate begin начало",
    "answer": "answer answertime answered answeredat answerstamp connect connecttime ответ",
    "end": "end endtime ended endedat endstamp callend finish stop hangup hanguptime конец окончание",
}
_UNIT = re.compile(r"\s*[(\[].*|[\s_,/]+(in )?(s|secs?|seconds|ms|min|minutes|h|hours|utc|с|сек|мин)\.?$")
_SCALES = ("s sec secs seconds с сек", "ms мс", "min minutes мин", "h hours")
_FOOTERS = ("total", "totals", "grand total", "sum", "итого", "всего")
_BLOCK = 50_000


class Column:
    """Cells as blocks of text, one cell a line, which take a fraction of the memory of separate strings."""

    def __init__(self, blocks: list[str]) -> None:
        self.blocks = blocks

    def parts(self) -> Iterator[list[str]]:
        return (block.split("\n") for block in self.blocks)

    def __iter__(self) -> Iterator[str]:
        for part in self.parts():
            yield from part

    def __getitem__(self, row: int) -> str:
        return next(islice(self, row, None))

    def add(self, cells: list[str]) -> None:
        if cells:
            self.blocks.append("\n".join([cell.strip().replace("\n", " ") for cell in cells]))


@dataclass
class LogTable:
    """`columns` go by the keys of `_HEADINGS`. `restarts` are the rows that follow a repeated header."""

    path: Path
    separator: str
    columns: dict[str, Column]
    lines: "array[int]" = field(default_factory=lambda: array("I"))
    restarts: list[int] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"{self.path}: line {self.lines[row]}"


def read_columns(path: Path) -> LogTable:
    found = scan(lines_of(path), path, lambda cells: bool(_layout(cells)), "time,event")
    layout = _layout(found.header)
    _check_units([found.header[position] for position in layout.values()], path)
    table = LogTable(path, found.separator, {role: Column([]) for role in layout})
    rows = _data_rows(found, layout, table)
    while block := list(islice(rows, _BLOCK)):
        for role, position in layout.items():
            table.columns[role].add([row[position] for row in block])
    if not table.lines:
        raise ModelError(str(path), "the log has no rows under its header", "Check that it is the right file.")
    return table


def _layout(header: list[str]) -> dict[str, int]:
    """The position of each column of a log of events, or else of calls. Empty if the header is of neither."""
    words = [re.sub(r"[\W_]", "", _UNIT.sub("", cell.strip().lower())) for cell in header]
    found = {}
    for role, headings in _HEADINGS.items():
        if positions := [words.index(heading) for heading in headings.split() if heading in words]:
            found[role] = positions[0]
    if {"start", "answer", "end"} <= found.keys():
        roles = ["start", "answer", "end", "date"]
    elif {"time", "event"} <= found.keys():
        roles = ["time", "event", "date"]
    elif {"date", "event"} <= found.keys():
        return {"time": found["date"], "event": found["event"]}
    else:
        roles = ["start", "end", "date"] if {"start", "end"} <= found.keys() else []
    return {role: found[role] for role in roles if role in found}


def _check_units(headings: list[str], path: Path) -> None:
    units: dict[str, str] = {}
    for heading in headings:
        unit = _UNIT.search(heading.strip().lower())
        words = set(re.findall(r"[^\W_]+", unit[0] if unit else ""))
        units |= {scale: heading.strip() for scale in _SCALES if words & set(scale.split())}
    if len(units) > 1:
        cause = f"the columns {' and '.join(map(repr, units.values()))} are in different units"
        raise ModelError(str(path), cause, "Give all times in one unit.")


def _data_rows(found: Scan, layout: dict[str, int], table: LogTable) -> Iterator[list[str]]:
    """Pass over empty rows, totals, and repeats of the header and the title, and note the lines of the others."""
    width, time = len(found.header), next(iter(layout.values()))
    least = 1 + max(position for role, position in layout.items() if role not in ("answer", "end"))
    header, titles = _trimmed(found.header), list(map(_trimmed, found.titles))
    for line, row in found.rows:
        if len(row) != width or not row[time][:1].isdigit():
            cells = _trimmed(row)
            if cells == header:
                table.restarts.append(len(table.lines))
            if not cells or cells == header or cells in titles or cells[0].rstrip(":") in _FOOTERS:
                continue
            if len(row) < least or len(cells) > width:
                cause = f"the row has {len(row)} cells, and the header {width}"
                remedy = "Mend it; a decimal comma needs quotes or semicolons."
                raise ModelError(f"{table.path}: line {line}", cause, remedy)
            row += [""] * (width - len(row))
        table.lines.append(line)
        yield row


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip('\ufeff" \t\xa0').lower() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells

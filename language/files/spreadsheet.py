"""CSV files, as people and spreadsheets write them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from orbitq.language.errors import LimitError, ModelError
from orbitq.language.files.decoding import encoding_of
from orbitq.language.files.model_file import read_text

MAX_BYTES = 2_000_000_000
_SEPARATORS = ",;\t|"
_BUFFER = 1 << 20


class Sheet(NamedTuple):
    """`header` is `written` in lower case. Each row comes with its line number."""

    header: list[str]
    rows: list[tuple[int, list[str]]]
    separator: str
    written: list[str]


class Scan(NamedTuple):
    """A table that is read as it is needed. `titles` are the rows above the header, and no cell is trimmed."""

    titles: list[list[str]]
    header: list[str]
    separator: str
    rows: Iterator[tuple[int, list[str]]]


def read_table(path: Path, columns: Sequence[Iterable[str]]) -> Sheet:
    """The rows under the first line that names one of each group of `columns`, less the empty ones."""

    def is_header(cells: list[str]) -> bool:
        return all(set(group) & {cell.strip().lower() for cell in cells} for group in columns)

    wanted = ",".join(next(iter(group)) for group in columns)
    table = scan(io.StringIO(read_text(path, MAX_BYTES), newline=None), path, is_header, wanted)
    written = [cell.strip() for cell in table.header]
    trimmed = ((line, [cell.strip() for cell in row]) for line, row in table.rows)
    rows = [(line, row) for line, row in trimmed if any(row)]
    return Sheet([cell.lower() for cell in written], rows, table.separator, written)


def lines_of(path: Path) -> Iterator[str]:
    """The lines of a file that may be large. Its start decides the encoding, and what breaks that is replaced."""
    try:
        with path.open("rb", buffering=_BUFFER) as stream:
            if path.stat().st_size > MAX_BYTES:
                raise LimitError(str(path), f"the file is over {MAX_BYTES:,} bytes", "Use a part of it.")
            assert isinstance(stream, io.BufferedReader)
            start = stream.peek(_BUFFER)
            encoding = encoding_of(start.rpartition(b"\n")[0] or start)
            with io.TextIOWrapper(stream, encoding, errors="replace") as text:
                yield from iter(partial(text.readline, _BUFFER), "")
    except OSError as error:
        raise ModelError(str(path), f"cannot read the file ({error.strerror})", "Check the path.") from None


def scan(lines: Iterator[str], path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> Scan:
    """Find the header among the first lines, and with it the separator. `wanted` is a header that would do."""
    above: list[str] = []
    for line in islice(lines, 50):
        for separator in _SEPARATORS:
            cells = _cells(line, separator)
            if len(cells) > 1 and is_header(cells):
                titles = [_cells(title, separator) for title in above]
                return Scan(titles, cells, separator, _rows(lines, len(above) + 1, separator, path))
        above.append(line)
    raise ModelError(str(path), "no header row was found", f"Start the table with the line: {wanted}")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _rows(lines: Iterator[str], above: int, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row with its first line. A quoted cell may go on for more lines, unless those look like rows."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    like_a_row = re.compile(rf"\n(?=.*\d).*{re.escape(separator)}")
    done = 0
    try:
        for row in reader:
            if reader.line_num > done + 1 and any(map(like_a_row.search, row)):
                raise csv.Error
            yield above + done + 1, row
            done = reader.line_num
    except csv.Error:
        cause = "a quote opens here and does not close, so it would swallow the rows after it"
        raise ModelError(f"{path}: line {above + done + 1}", cause, "Close the quote or remove it.") from None


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    stream = io.StringIO()
    safe = (["'" + c if isinstance(c, str) and re.match(r"[-=+@\t\r]", c) else c for c in row] for row in rows)
    csv.writer(stream, lineterminator="\n").writerows(safe)
    return stream.getvalue()

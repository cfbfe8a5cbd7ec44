"""CSV files, as people and spreadsheets write them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from orbitq.language.errors import ModelError
from orbitq.language.files.model_file import read_text

MAX_BYTES = 2_000_000_000
_SEPARATORS = ",;\t|"


class Sheet(NamedTuple):
    """`header` is `written` in lower case. Each row comes with its line number."""

    header: list[str]
    rows: list[tuple[int, list[str]]]
    separator: str
    written: list[str]


def read_table(path: Path, columns: Sequence[Iterable[str]]) -> Sheet:
    """The rows under the first line that names one of each group of `columns`, less the empty ones."""
    text = read_text(path, MAX_BYTES)
    lines = io.StringIO(text, newline=None).readlines()
    for number, line in enumerate(lines[:50], 1):
        for separator in _SEPARATORS:
            try:
                written = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
                header = [cell.lower() for cell in written]
                if len(header) > 1 and all(set(group) & set(header) for group in columns):
                    reader = csv.reader(lines[number:], delimiter=separator, skipinitialspace=True)
                    cells = ((number + reader.line_num, [cell.strip() for cell in row]) for row in reader)
                    return Sheet(header, [(line, row) for line, row in cells if any(row)], separator, written)
            except csv.Error as error:
                raise ModelError(str(path), f"not valid CSV: {error}", "Check its quotes.") from None
    wanted = ",".join(next(iter(group)) for group in columns)
    raise ModelError(str(path), "no header row was found", f"Start the table with the line: {wanted}")


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    stream = io.StringIO()
    safe = (["'" + c if isinstance(c, str) and re.match(r"[-=+@\t\r]", c) else c for c in row] for row in rows)
    csv.writer(stream, lineterminator="\n").writerows(safe)
    return stream.getvalue()

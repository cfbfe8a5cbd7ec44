"""What `orbitq solve --grid` prints."""

from collections.abc import Sequence

import mpmath

from orbitq.language.files.spreadsheet import to_csv
from orbitq.language.kinds import Scalar
from orbitq.render.solution import json_error, json_number
from orbitq.render.terminal import paragraph, plain, table
from orbitq.studies.grid import GridRow, GridSolution, columns, place_of


def grid_json(name: str, result: GridSolution) -> dict[str, object]:
    def numbers(values: dict[str, Scalar]) -> dict[str, object]:
        return {key: json_number(value, result.digits) for key, value in values.items()}

    def entry(row: GridRow) -> dict[str, object]:
        tables = {"parameters": numbers(row.parameters), "orbit": numbers(row.orbit), "measures": numbers(row.measures)}
        estimate = None if row.error else json_error(row.error_estimate, result.digits)
        return vars(row) | tables | {"error_estimate": estimate}

    return {"model": name, "varied": result.varied, "rows": list(map(entry, result.rows)), "warnings": result.warnings}


class _Numeral:
    """A number as it is to be written. Unlike text, it may start with a minus sign in a spreadsheet."""

    def __init__(self, value: Scalar, digits: int | None) -> None:
        is_long = digits is not None and mpmath.isfinite(value)
        self.text = mpmath.nstr(value, digits) if is_long else repr(float(value))

    def __str__(self) -> str:
        return str(self.text)


def grid_csv(result: GridSolution, chosen: Sequence[str] = ()) -> str:
    found, lines = columns(result, chosen), []
    for row, *values in zip(result.rows, *found.values(), strict=True):
        numbers = [*(row.parameters[name] for name in result.varied), *values]
        cells = [None if value is None else _Numeral(value, result.digits) for value in numbers]
        estimate = None if row.error else json_error(row.error_estimate, result.digits)
        lines.append([*cells, estimate, " ".join(row.warnings), row.error])
    return to_csv([[*result.varied, *found, "error_estimate", "warnings", "error"], *lines]).rstrip("\n")


def grid_cells(result: GridSolution, chosen: Sequence[str] = ()) -> list[list[str]]:
    """A header, and a line for each point."""

    def number(value: Scalar, digits: int = result.digits or 10) -> str:
        return "undefined" if mpmath.isnan(value) else str(mpmath.nstr(mpmath.mpmathify(value), digits))

    found = columns(result, chosen)
    lines = [[*result.varied, *found, "error estimate"]]
    for row, *values in zip(result.rows, *found.values(), strict=True):
        point = [f"{float(row.parameters[name]):.10g}" for name in result.varied]
        if row.error:
            lines.append([*point, "unstable" if row.unstable else "failed", *["-"] * len(values)])
        else:
            lines.append([*point, *map(number, values), number(row.error_estimate, 2)])
    return lines


def failures(result: GridSolution) -> list[str]:
    return [f"At {place_of(row, result.varied)}: {row.error}" for row in result.rows if row.error]


def grid_text(name: str, result: GridSolution, chosen: Sequence[str] = ()) -> str:
    notes = [paragraph(note, 0) for note in failures(result)]
    return "\n".join([plain(name), *table(grid_cells(result, chosen)), *notes])

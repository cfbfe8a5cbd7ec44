"""The exact solution at each point of a grid of parameters."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from math import inf
from pathlib import Path
from typing import Any

import mpmath

from orbitq.families import classify
from orbitq.language.display import VIEWS, Typeset
from orbitq.language.errors import ModelError, OrbitqError, UnstableError, suggest
from orbitq.language.guard import guarded
from orbitq.language.kinds import Scalar, Toml, TomlTable
from orbitq.language.model import Model
from orbitq.language.parameters import sizing_parameters
from orbitq.numerics.solvers.chain import check_digits
from orbitq.numerics.solvers.neighbours import NeighbourSolver
from orbitq.quantities import quantities
from orbitq.render.solution import orbit_values
from orbitq.studies.journal import Journal, Line
from orbitq.studies.points import Critical, Point, as_number, at_load, critical_value, grid_points
from orbitq.studies.sweep import Progress, key_of, sweep

_SPARE_DIGITS = 10
_TABLES = ("parameters", "orbit", "measures")


@dataclass(frozen=True)
class GridRow:
    """One point. If it has no solution, `error` says why, and `orbit` and `measures` are empty."""

    parameters: dict[str, Scalar]
    orbit: dict[str, Scalar] = field(default_factory=dict)
    measures: dict[str, Scalar] = field(default_factory=dict)
    error_estimate: Scalar | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    unstable: bool = False


@dataclass(frozen=True)
class GridSolution(Typeset):
    """`warnings` counts the points that have no solution, and has the warnings of the others."""

    varied: tuple[str, ...]
    rows: list[GridRow]
    digits: int | None
    warnings: tuple[str, ...]

    def to_pandas(self) -> Any:
        """A row for each point: the varied parameters, the results, and `error`. The numbers are floats."""
        import pandas

        table = {name: [row.parameters[name] for row in self.rows] for name in self.varied} | columns(self)
        return pandas.DataFrame(table, dtype=float).assign(error=[row.error for row in self.rows])

    @guarded
    def plot(self, measure: str = "orbit.mean", axes: Any = None, **style: Any) -> Any:
        """Draw one result on Matplotlib `axes`, or on new ones, and return them."""
        return import_module(VIEWS["module"]).plot(self, axes, measure=measure, **style)


def orbit_results() -> list[str]:
    return [quantity.path for quantity in quantities("orbit") if "solved" in vars(type(quantity))]


def columns(result: GridSolution, chosen: Sequence[str] = ()) -> dict[str, list[Scalar | None]]:
    """The `chosen` results, or else all, with None at each point that has no solution."""
    solved = next(row for row in result.rows if not row.error)
    orbit = {f"orbit.{key}": [row.orbit.get(key) for row in result.rows] for key in solved.orbit}
    measures = {name: [row.measures.get(name) for row in result.rows] for name in solved.measures}
    taken = {*result.varied, *orbit, "error_estimate", "warnings", "error"}
    found = {}
    for name in chosen or [*orbit, *measures]:
        if name in measures:
            found[f"measures.{name}" if name in taken else name] = measures[name]
        elif (path := f"orbit.{name.removeprefix('orbit.')}") in orbit:
            found[path] = orbit[path]
        else:
            raise ModelError("measure", f"unknown measure {name!r}", suggest(name, [*orbit, *measures]))
    return found


def with_chosen(model: Model, chosen: Iterable[str]) -> Model:
    """A chosen result that the model does not name is an expression in the language of measures."""
    named = {*model.measures, *(name for path in orbit_results() for name in (path, path.removeprefix("orbit.")))}
    added = {text: text for text in chosen if text not in named}
    for text in added:
        if text.isidentifier() and text not in model.defaults:
            raise ModelError("--measure", f"unknown measure {text!r}", suggest(text, named))
    try:
        return model.with_measures(added) if added else model
    except ModelError as error:
        raise ModelError("--measure", error.cause, error.remedy) from None


def place_of(row: GridRow, varied: Sequence[str]) -> str:
    return ", ".join(f"{name} = {float(row.parameters[name]):.10g}" for name in varied)


class _Job:
    """Solves one point after another. Each process has its own copy, which remembers its last point."""

    def __init__(self, model: Model, settings: TomlTable, digits: int | None) -> None:
        self.model, self.settings, self.digits = model, dict(settings), digits
        self._solver = NeighbourSolver()
        self._criticals: dict[str, Critical] = {}

    def __reduce__(self) -> tuple[type["_Job"], tuple[object, ...]]:
        return _Job, (self.model, self.settings, self.digits)

    def _critical(self, model: Model, settings: TomlTable) -> Critical:
        if (key := key_of(settings)) not in self._criticals:
            self._criticals[key] = critical_value(model, settings)
        return self._criticals[key]

    def __call__(self, point: Point) -> GridRow:
        parameters, shown = at_load(self.model, self.settings | point, self._critical)
        solution = classify(self.model, parameters, self._solver).solve(self.digits)
        values = shown | solution.parameters | dict.fromkeys(parameters.infinite, inf)
        row = GridRow(values, orbit_values(solution), solution.measures, solution.error_estimate, solution.warnings)
        return self.read(self.write(row))  # so that a row is the same whether or not it was resumed

    def failed(self, point: Point, error: OrbitqError) -> GridRow:
        shown = {name: as_number(self.model, name, value) for name, value in point.items()}
        with suppress(OrbitqError):
            parameters, shown = at_load(self.model, self.settings | point, self._critical)
            shown |= dict.fromkeys(parameters.infinite, inf)
        return GridRow(shown, error=error.reason, unstable=isinstance(error, UnstableError))

    def write(self, row: GridRow) -> Line:
        if self.digits is None:
            return _converted(vars(row), float)
        return _converted(vars(row), partial(mpmath.nstr, n=self.digits + _SPARE_DIGITS))

    def read(self, line: Line) -> GridRow:
        if self.digits is None:
            return GridRow(**_converted(line, float))
        with mpmath.workdps(self.digits + 2 * _SPARE_DIGITS):
            return GridRow(**_converted(line, mpmath.mpf))


def _converted(line: Line, number: Callable[[Scalar], Scalar]) -> Line:
    tables = {key: {name: number(value) for name, value in line[key].items()} for key in _TABLES}
    return tables | {"error_estimate": number(line["error_estimate"]), "warnings": tuple(line["warnings"])}


def solve_points(
    model: Model,
    settings: TomlTable,
    grid: Mapping[str, Iterable[Toml]],
    digits: int | None,
    progress: Progress | None,
    executor: Executor | int | None,
    output: Path | None,
) -> GridSolution:
    check_digits(digits)
    listed = grid_points(model, grid)
    points = {key_of(point): point for point in _sizes_together(model, listed)}
    job, common = _Job(model, settings, digits), ("solve", model.document, key_of(settings), digits)
    journal = None if output is None else Journal(output, common, job.write, job.read)
    outcomes = {outcome.key: outcome for outcome in sweep(job, points, executor, journal, progress)}
    in_order = [outcomes[key_of(point)] for point in listed]
    if in_order[0].error and all(outcome.error for outcome in in_order):
        raise in_order[0].error
    rows = [job.failed(points[key], error) if error else row for key, row, error in in_order]
    warnings = _warnings(rows, tuple(grid))
    if (digits or 0) > 12 and "rho" in {*grid, *settings} - model.defaults.keys():
        moved = model.limits["heavy_load"]
        warnings.append(f"rho sets {moved} to 15 digits only. Each row holds for its own value of {moved}.")
    return GridSolution(tuple(grid), rows, digits, tuple(warnings))


def _sizes_together(model: Model, points: list[Point]) -> list[Point]:
    """Points with the same sizes follow one another, as they can share a chain."""
    sizes = sorted(sizing_parameters(model) & points[0].keys())
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(key_of({name: point[name] for name in sizes}), []).append(point)
    return [point for group in groups.values() for point in group]


def _warnings(rows: list[GridRow], varied: Sequence[str]) -> list[str]:
    """A warning that holds at only some points names the first, and counts the others."""
    solved, unstable = [row for row in rows if not row.error], sum(row.unstable for row in rows)
    counts = {"the queue is unstable": unstable, "the solver failed": len(rows) - len(solved) - unstable}
    found = [f"{what} at {count:,} of {len(rows):,} points." for what, count in counts.items() if count]
    places: dict[str, list[str]] = {}
    for row in solved:
        for text in dict.fromkeys(row.warnings):
            places.setdefault(text, []).append(place_of(row, varied))
    for text, (first, *others) in places.items():
        where = f"{first} and {len(others):,} more of the points" if others else first
        found.append(text if 1 + len(others) == len(solved) else f"at {where}: {text}")
    return found

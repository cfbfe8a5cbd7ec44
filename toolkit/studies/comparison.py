"""The distance of each approximation from the exact law, over a grid of parameters."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from orbitq.families import classify
from orbitq.language.display import Typeset
from orbitq.language.errors import LimitError, ModelError, NotApplicableError, OrbitqError, suggest
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.model import Model
from orbitq.numerics.approximations.discrete import kolmogorov
from orbitq.quantities.approximations.evaluator import Approximations, exact_law, laws_of
from orbitq.studies.journal import Journal, Line
from orbitq.studies.points import as_number, at_load, grid_points
from orbitq.studies.sweep import Progress, key_of, sweep

ACCEPTABLE = 0.05


@dataclass(frozen=True)
class Row:
    """One point of the grid. `skipped` says why an approximation has no distance, and `error` why none has."""

    parameters: dict[str, float]
    kolmogorov: dict[str, float] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    error: str | None = None

    @property
    def within(self) -> list[str]:
        """The approximations whose distance is at most 0.05."""
        return [name for name, distance in self.kolmogorov.items() if distance <= ACCEPTABLE]


_Entry = tuple[Row, tuple[str, ...]]
"""A row, with its warnings."""


@dataclass(frozen=True)
class Comparison(Typeset):
    varied: tuple[str, ...]
    rows: list[Row]
    warnings: tuple[str, ...]

    def to_pandas(self) -> Any:
        """A row for each point: the varied parameters, each distance, and `error`."""
        import pandas

        cells = ({name: row.parameters[name] for name in self.varied} | row.kolmogorov for row in self.rows)
        return pandas.DataFrame(cells).assign(error=[row.error for row in self.rows])


def measured(result: Comparison) -> list[str]:
    """The approximations that have a distance at some point."""
    return list(dict.fromkeys(name for row in result.rows for name in row.kolmogorov))


def compare_model(
    model: Model,
    settings: TomlTable,
    grid: Mapping[str, Iterable[Toml]],
    only: Sequence[str] | None,
    of: str | None,
    progress: Progress | None,
    executor: Executor | int | None = None,
    output: Path | None = None,
    states: int | None = None,
) -> Comparison:
    """`states` limits each exact law, as in `Family.solve_within`."""
    known = laws_of(model, of)
    for name in only or ():
        if name not in known:
            raise ModelError("--only", f"unknown approximation {name!r}", suggest(name, known))
    listed = grid_points(model, grid)
    keys = list(map(key_of, listed))
    points = dict(zip(keys, listed, strict=True))
    job = model.document, {n: str(v) for n, v in settings.items()}, list(only or known), of
    journal = None if output is None else Journal(output, job, _write, _read)
    work = partial(_entry, model, dict(settings), only or known, of, states)
    outcomes = list(sweep(work, points, executor, journal, progress))
    entries = {key: entry for key, entry, _ in outcomes}
    errors = {key: error for key, _, error in outcomes if error}
    for key, error in errors.items():  # only now, as no thread is using mpmath
        shown = {name: as_number(model, name, value) for name, value in points[key].items()}
        with suppress(OrbitqError):
            shown = at_load(model, {**settings, **points[key]})[1]
        entries[key] = Row(shown, error=error.reason), ()
    if len(errors) == len(points):
        raise errors[keys[0]]
    warnings = dict.fromkeys(text for key in keys for text in entries[key][1])
    return Comparison(tuple(grid), [entries[key][0] for key in keys], tuple(warnings))


def _write(entry: _Entry) -> Line:
    return asdict(entry[0]) | {"warnings": entry[1]}


def _read(line: Line) -> _Entry:
    parameters, distances = ({n: float(v) for n, v in line[key].items()} for key in ("parameters", "kolmogorov"))
    return Row(parameters, distances, dict(line["skipped"])), tuple(line["warnings"])


def _entry(
    model: Model,
    settings: dict[str, Toml],
    laws: Sequence[str],
    of: str | None,
    states: int | None,
    point: dict[str, Toml],
) -> _Entry:
    parameters, shown = at_load(model, settings | point)
    solution = classify(model, parameters).solve_within(states)
    exact = exact_law(model, parameters, solution, of)
    approximations = Approximations(model, parameters)
    row = Row(shown)
    failure: OrbitqError | None = None
    for name in laws:
        try:
            row.kolmogorov[name] = kolmogorov(exact, approximations.law(name, of))
        except (NotApplicableError, LimitError) as error:
            row.skipped[name], failure = error.reason, error
    if failure and not row.kolmogorov:
        raise failure
    warned = [name for name in laws if name in row.kolmogorov or approximations.is_numerical(name)]
    return row, (*solution.warnings, *(text for name in warned for text in approximations.warnings(name)))

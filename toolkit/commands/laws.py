"""Commands that compute exact and approximate laws."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import orbitq
from orbitq.commands.common import AsJson, ModelName, Output, Plot, Scheduler, Settings, Workers, assignments
from orbitq.language.errors import ModelError
from orbitq.render.terminal import counting, emit, table, working

if TYPE_CHECKING:
    from orbitq.language.model import Model
    from orbitq.studies.fluid import Start

Grid = Annotated[
    list[str] | None, typer.Option(metavar="NAME=V1,V2", help="Values to try, or a range LO..HI:STEP. Repeatable.")
]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]


def _axes(grid: list[str] | None) -> dict[str, list[str]]:
    return {name: re.split(r",(?![^(]*\))", text) for name, text in assignments(grid, "--grid").items()}


def _refuse(options: Mapping[str, object], cause: str, remedy: str) -> None:
    for option, value in options.items():
        if value is not None and value is not False:
            raise ModelError(option, cause, remedy)


def solve(
    model: ModelName,
    settings: Settings = None,
    as_json: AsJson = False,
    digits: Annotated[int | None, typer.Option(help="Solve in mpmath, to this many digits.")] = None,
    joint: Annotated[bool, typer.Option("--joint", help="Print the joint law of orbit and phase.")] = False,
    moments: Annotated[int | None, typer.Option(help="Add factorial moments up to this order.")] = None,
    attempts: Annotated[int | None, typer.Option(help="For M/G/1, add this many rows of the attempts' law.")] = None,
    plot: Plot = None,
    grid: Grid = None,
    measure: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="With --grid, show this measure or expression. Repeatable.")
    ] = None,
    as_csv: AsCsv = False,
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Compute the exact stationary law and the model's measures, at one point or over a grid.

    Example: orbitq solve mmn --set lambda=4.5 --digits 50
    """
    from orbitq.render.solution import solution_json, solution_text

    loaded = orbitq.load(model)
    if grid:
        single = {"--joint": joint, "--moments": moments, "--attempts": attempts}
        _refuse(single, "it is for one point, and not for a grid", "Drop it, or add a moment as in --measure 'E(i^3)'.")
        _solve_grid(loaded, settings, grid, measure or [], digits, as_json, as_csv, output, workers, scheduler, plot)
        return
    swept = {"--measure": measure or None, "--csv": as_csv, "--output": output}
    _refuse(swept | {"--workers": workers, "--scheduler": scheduler}, "it needs a grid", "Add --grid NAME=V1,V2.")
    with working("Solving"):
        solution = orbitq.solve(loaded, assignments(settings), digits=digits, moments=moments)
        counted = None if attempts is None else orbitq.attempts_law(loaded, assignments(settings), size=attempts)
    view = solution_json if as_json else solution_text
    emit(view(loaded, solution, counted, joint=joint), solution.warnings)
    if plot:
        from orbitq.render.study import plot_laws

        plot_laws(loaded, assignments(settings), solution, [], plot)


def _solve_grid(
    model: "Model",
    settings: list[str] | None,
    grid: list[str],
    chosen: list[str],
    digits: int | None,
    as_json: bool,
    as_csv: bool,
    output: Path | None,
    workers: int | None,
    scheduler: str | None,
    plot: Path | None,
) -> None:
    from orbitq.render.grid import grid_csv, grid_json, grid_text
    from orbitq.studies.grid import with_chosen
    from orbitq.studies.sweep import chosen_executor

    model, axes = with_chosen(model, chosen), _axes(grid)
    if plot and len(axes) > 2:
        raise ModelError("--plot", "this grid cannot be drawn", "Give one or two --grid options.")
    with counting("Solving") as progress, chosen_executor(workers, scheduler) as executor:
        result = orbitq.solve_grid(
            model, assignments(settings), grid=axes, digits=digits, progress=progress, executor=executor, output=output
        )
    if as_json:
        emit(grid_json(model.name, result), result.warnings)
    else:
        emit(grid_csv(result, chosen) if as_csv else grid_text(model.name, result, chosen), result.warnings)
    if plot:
        from orbitq.render.grid_picture import grid_figure
        from orbitq.render.pictures import save

        save(grid_figure(result, chosen), plot)


def compare(
    model: ModelName,
    settings: Settings = None,
    as_json: AsJson = False,
    grid: Grid = None,
    only: Annotated[str | None, typer.Option(metavar="A,B", help="Compare these approximations only.")] = None,
    of: Annotated[
        str | None, typer.Option(metavar="EXPR", help="Compare laws of this counter, or count of the phase.")
    ] = None,
    as_csv: AsCsv = False,
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
) -> None:
    """Measure each approximation's Kolmogorov distance from the exact law.

    Example: orbitq compare mh2n --grid rho=0.6,0.9 --grid sigma=1,0.1
    """
    from orbitq.render.comparison import comparison_csv, comparison_json, comparison_text
    from orbitq.studies.sweep import chosen_executor

    axes = _axes(grid)
    names = [name.strip() for name in only.split(",")] if only else None
    if plot and (len(axes) > 2 or (of and not axes)):
        raise ModelError("--plot", "this comparison cannot be drawn", "Give one or two --grid options.")
    with counting("Comparing") as progress, chosen_executor(workers, scheduler) as executor:
        result = orbitq.compare(
            model,
            assignments(settings),
            grid=axes,
            only=names,
            of=of,
            progress=progress,
            executor=executor,
            output=output,
        )
    as_text = comparison_csv if as_csv else comparison_text
    emit(comparison_json(result) if as_json else as_text(result), result.warnings)
    if plot:
        from orbitq.render.pictures import distances, save
        from orbitq.render.study import plot_laws

        if axes:
            save(distances(result), plot)
        else:
            plot_laws(orbitq.load(model), assignments(settings), None, list(result.rows[0].kolmogorov), plot)


def _start(text: str) -> "Start":
    parts = text.split(",")
    try:
        if "=" in text:
            return {name: float(value) for name, value in assignments(parts, "--start").items()}
        return [float(part) for part in parts] if len(parts) > 1 else float(text)
    except ValueError:
        remedy = "Write 0.5 for the orbit, or name the variables as in i=0.5,n=1."
        raise ModelError("--start", f"expected numbers, found {text!r}", remedy) from None


def fluid(
    model: ModelName,
    until: Annotated[float, typer.Option(help="The last scaled time: sigma * t under slow retrials.")],
    start: Annotated[
        str, typer.Option(metavar="X", help="The scaled orbit at time 0, or several variables as in i=0.5,n=1.")
    ] = "0",
    points: Annotated[int, typer.Option(min=2, max=1_000_000, help="How many times to print.")] = 21,
    settings: Settings = None,
    as_json: AsJson = False,
    limit: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="slow_retrial, or large_system: the default if the model has one."),
    ] = None,
) -> None:
    """Print the fluid path x' = a(x) of the scaled orbit, or of each scaled variable.

    Example: orbitq fluid mh2n --until 100
    """
    from orbitq.api import family_of
    from orbitq.render.fluid import fluid_json, fluid_text, fluid_warnings
    from orbitq.studies.fluid import Fluid

    times, family = [until * k / (points - 1) for k in range(points)], family_of(model, assignments(settings))
    path = orbitq.fluid_path(family.model, times, assignments(settings), start=_start(start), limit=limit)
    study = Fluid(family.model, family.parameters, limit)
    if study.has_columns:
        emit((fluid_json if as_json else fluid_text)(study, times, path), fluid_warnings(study))
        return
    rows = [("time", "x"), *((f"{t:.6g}", f"{x:.9g}") for t, x in zip(times, path, strict=True))]
    warnings = family.regime_warnings()
    emit({"time": times, "x": path.tolist(), "warnings": warnings} if as_json else "\n".join(table(rows, 0)), warnings)


def bounds(model: ModelName, settings: Settings = None, as_json: AsJson = False) -> None:
    """Print the Erlang and Palm bounds on the loss of a queue with a finite orbit.

    Example: orbitq bounds loss --set N=27
    """
    found = orbitq.loss_bounds(model, assignments(settings))._asdict()
    emit(found if as_json else "\n".join(table(((name, f"{value:.12g}") for name, value in found.items()), 0)))

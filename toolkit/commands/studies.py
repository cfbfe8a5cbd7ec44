"""Commands that simulate, estimate and optimise."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import orbitq
from orbitq.commands.common import AsJson, ModelName, Output, Plot, Scheduler, Settings, Workers, assignments
from orbitq.language.errors import ModelError
from orbitq.render.terminal import counting, emit, table, working

Seed = Annotated[int, typer.Option(help="The seed of the random numbers.")]
Confidence = Annotated[float, typer.Option(help="The level of the confidence intervals.")]


def simulate(
    model: ModelName,
    settings: Settings = None,
    as_json: AsJson = False,
    events: Annotated[float, typer.Option(help="How many events to measure.")] = 2e6,
    warmup: Annotated[float | None, typer.Option(help="Events to discard first; a tenth by default.")] = None,
    seed: Seed = 0,
    confidence: Confidence = 0.95,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every event to a new CSV file.")] = None,
    replications: Annotated[int, typer.Option(help="Pool this many independent runs.")] = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    output: Output = None,
) -> None:
    """Simulate any model, and give confidence intervals.

    Example: orbitq simulate M/D/3 --events 1e7
    """
    from orbitq.language.files.atomic import write_atomically
    from orbitq.language.files.ownership import check_new
    from orbitq.language.files.spreadsheet import to_csv
    from orbitq.render.simulation import simulation_json, simulation_text
    from orbitq.studies.sweep import chosen_executor

    if log:
        check_new(log)
    with working("Simulating"), chosen_executor(workers, scheduler) as executor:
        run = orbitq.simulate(
            model,
            assignments(settings),
            events=whole(events, "--events"),
            warmup=None if warmup is None else whole(warmup, "--warmup"),
            seed=seed,
            confidence=confidence,
            log=bool(log),
            replications=replications,
            executor=executor,
            output=output,
        )
    if log and run.log:
        check_new(log)
        write_atomically(log, to_csv([("time", "event"), *zip(run.log.times.tolist(), run.log.events, strict=True)]))
    emit((simulation_json if as_json else simulation_text)(run), run.warnings)


def whole(value: float, option: str) -> int:
    """An option that may be written as 1e7."""
    if not value.is_integer():
        raise ModelError(option, f"{value} is not a whole number", "Give one such as 1e7.")
    return int(value)


def estimate(
    log: Annotated[Path, typer.Argument(help="A CSV file with the columns time and event, or start, answer and end.")],
    model: Annotated[str | None, typer.Option(help="A model whose arrival rate and service law are known.")] = None,
    settings: Settings = None,
    as_json: AsJson = False,
    confidence: Confidence = 0.95,
) -> None:
    """Estimate a single server's retrial rate from its log of calls and departures.

    Example: orbitq estimate calls.csv --model M/D/1 --set lambda=0.5
    """
    with working("Estimating"):
        found = orbitq.estimate(log, model, assignments(settings), confidence=confidence)
    rows = [
        ("retrial rate", f"{found.value:.5g}"),
        (f"{100 * confidence:g}% interval", f"{found.low:.5g} to {found.high:.5g}"),
        ("from", f"{found.services:,} services in a time of {found.time:.6g}"),
    ]
    emit(asdict(found) if as_json else "\n".join(table(rows, 0)), found.warnings)


def optimize(
    model: ModelName,
    vary: Annotated[list[str], typer.Option(metavar="NAME=LO..HI[:STEP]", help="A range to search. Repeatable.")],
    minimize: Annotated[str, typer.Option(metavar="EXPR", help="An expression of parameters and measures.")],
    subject_to: Annotated[list[str] | None, typer.Option(metavar="COND", help="A condition. Repeatable.")] = None,
    settings: Settings = None,
    as_json: AsJson = False,
    events: Annotated[float, typer.Option(help="The longest simulation of one point.")] = 64e6,
    seed: Seed = 0,
    plot: Plot = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    output: Output = None,
) -> None:
    """Find the least value of an expression over ranges of parameters.

    Example: orbitq optimize loss --vary N=1..40 --minimize N --subject-to 'loss <= 1e-4'
    """
    from orbitq.studies.sweep import chosen_executor

    with counting("Searching") as progress, chosen_executor(workers, scheduler) as executor:
        found = orbitq.optimize(
            model,
            assignments(settings),
            vary=assignments(vary, "--vary"),
            minimize=minimize,
            subject_to=subject_to or (),
            events=whole(events, "--events"),
            seed=seed,
            progress=progress,
            executor=executor,
            output=output,
        )
    values = {**found.best, "objective": found.objective}
    lines = ["Best", *table((name, f"{value:.8g}") for name, value in values.items())]
    if found.measures:
        lines += ["Measures there", *table((name, f"{value:.8g}") for name, value in found.measures.items())]
    lines.append(f"{found.evaluated} points were tried; {found.skipped} were unstable or could not be solved.")
    if found.simulated:
        sure = f"about {found.confidence:.1%}" if found.confidence < 0.999 else "over 99.9%"
        lines.append(f"The measures are simulated. The chance that this point is the best is {sure}.")
    document = {key: value for key, value in vars(found).items() if key != "tried"}
    emit(document if as_json else "\n".join(lines), found.warnings)
    if plot:
        from orbitq.render.pictures import optimum, save

        save(optimum(found), plot)

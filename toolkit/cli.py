"""The command line. Exit 0: done. 1: a check failed. 2: bad input, an unstable queue or a limit passed."""

import io
import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import orbitq
from orbitq.derive.model.errors import ModelError, OrbitqError, ValidationError
from orbitq.views.text import plain, table

app = typer.Typer(
    help="Derive, solve and generate checked formulas for retrial queues.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or a catalogue name.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. Repeatable.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class Target(StrEnum):
    numpy = "numpy"


def assignments(pairs: Iterable[str] | None, option: str = "--set") -> dict[str, str]:
    found = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise ModelError(f"{option} {pair}", "expected NAME=VALUE", f"Write, for example, {option} mu=2.")
        found[name.strip()] = value
    return found


@contextmanager
def working(message: str) -> Iterator[None]:
    """A spinner on stderr, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console

    with Console(stderr=True).status(message):
        yield


def emit(result: Any, warnings: Iterable[str] = ()) -> None:
    """Print text as it is and anything else as JSON."""
    for warning in warnings:
        print(f"warning: {plain(warning)}", file=sys.stderr)
    print(result if isinstance(result, str) else json.dumps(result, indent=2, allow_nan=False))


def _version(wanted: bool) -> None:
    if wanted:
        print(f"orbitq {orbitq.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def models(
    name: Annotated[str | None, typer.Argument(help="Print this model's file.")] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """List the catalogue, or print one of its model files.

    Example: orbitq models mmn > mine.toml
    """
    from orbitq.catalogue import catalogue_model, model_text

    if name is not None:
        text = model_text(name, assignments(settings))
        emit({"name": name, "title": catalogue_model(name).name, "text": text} if as_json else text.rstrip())
        return
    if settings:
        raise ModelError("--set", "no model is named", "Name one, as in `orbitq models mmn --set N=3`.")
    titles = {entry: catalogue_model(entry).name for entry in orbitq.models()}
    listing = {"models": [{"name": entry, "title": title} for entry, title in titles.items()]}
    emit(listing if as_json else "\n".join(table(titles.items(), 0)))


@app.command()
def derive(
    model: ModelName,
    settings: Settings = None,
    as_json: AsJson = False,
    equations: Annotated[
        bool, typer.Option("--equations", help="Print the equations, however many.")
    ] = False,
    check: Annotated[bool, typer.Option(help="Compare the limits with the exact solver.")] = True,
) -> None:
    """Derive the balance equations, the stability condition and the limits.

    Example: orbitq derive mh2n --set N=2
    """
    with working("Deriving"):
        result = orbitq.derive_formulas(model, assignments(settings), check=check)
        from orbitq.views.derivation_json import derivation_json
        from orbitq.views.derivation_text import derivation_text

        output = derivation_json(result) if as_json else derivation_text(result, equations=equations)
    emit(output, result.warnings)
    for failed in (check for check in result.checks if check.verdict == "disagrees"):
        print(f"error: SELF-CHECK FAILED for {failed.name}: {plain(failed.detail)}", file=sys.stderr)
        raise typer.Exit(1)


@app.command()
def solve(
    model: ModelName,
    settings: Settings = None,
    as_json: AsJson = False,
    digits: Annotated[int | None, typer.Option(help="Solve in mpmath, to this many digits.")] = None,
    joint: Annotated[bool, typer.Option("--joint", help="Print the joint law of orbit and phase.")] = False,
) -> None:
    """Compute the exact stationary law and the model's measures.

    Example: orbitq solve mmn --set lambda=4.5 --digits 50
    """
    from orbitq.views.solution import solution_json, solution_text

    loaded = orbitq.load(model)
    with working("Solving"):
        solution = orbitq.solve(loaded, assignments(settings), digits=digits)
    emit((solution_json if as_json else solution_text)(loaded, solution, joint=joint), solution.warnings)


@app.command()
def generate(
    model: ModelName,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write in.")],
    settings: Settings = None,
    as_json: AsJson = False,
    name: Annotated[str | None, typer.Option(help="The module's name, if not the model file's.")] = None,
    target: Annotated[Target, typer.Option(help="What the module runs on.")] = Target.numpy,
) -> None:
    """Write a module of evaluators, validated against mpmath.

    Example: orbitq generate mh2n -o evaluators
    """
    with working("Generating and validating"):
        done = orbitq.generate(model, output, assignments(settings), name=name)
    summary = f"Validated against mpmath, at {done.comparisons} values: worst error {done.worst_error:.1e}"
    lines = [summary, *table((key, f"{error:.1e}") for key, error in done.errors.items())]
    document = {**vars(done), "path": str(done.path), "target": target.value}
    emit(document if as_json else "\n".join([*lines, f"Wrote {plain(str(done.path))}"]), done.warnings)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="orbitq")
    except OrbitqError as error:
        print(f"error: {plain(str(error))}", file=sys.stderr)
        sys.exit(1 if isinstance(error, ValidationError) else 2)

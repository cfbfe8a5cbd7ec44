"""The command line. Exit 0: done. 1: a check failed. 2: bad input, an unstable queue or a limit passed."""

import io
import sys
from typing import Annotated

import typer

import orbitq
from orbitq.commands import formulas, laws, models, studies
from orbitq.language.errors import OrbitqError, ValidationError
from orbitq.render.terminal import plain

app = typer.Typer(
    help="Derive, solve and generate checked formulas for retrial queues.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    models.new,
    formulas.derive,
    laws.solve,
    formulas.generate,
    formulas.audit,
    formulas.report,
    laws.compare,
    studies.simulate,
    studies.optimize,
    studies.estimate,
    laws.fluid,
    laws.bounds,
    models.models,
    models.expand,
):
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"orbitq {orbitq.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="orbitq")
    except OrbitqError as error:
        print(f"error: {plain(str(error))}", file=sys.stderr)
        sys.exit(1 if isinstance(error, ValidationError) else 2)

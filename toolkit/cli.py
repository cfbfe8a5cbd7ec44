"""The command line. Exit 0: done. 1: a check failed. 2: bad input, an unstable queue or a limit passed.

Exit 3 is a fault of orbitq's own. An interruption and a closed pipe have the codes that shells give them.
"""

import errno
import io
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Annotated, NoReturn

import typer

import orbitq
from orbitq.commands import formulas, laws, models, studies
from orbitq.language.errors import OrbitqError, ValidationError
from orbitq.language.guard import own_turn
from orbitq.render.terminal import plain

FAILED, REFUSED, INTERNAL, INTERRUPTED, PIPE_CLOSED = 1, 2, 3, 130, 141

app = typer.Typer(
    help="Derive, solve and generate checked formulas for retrial queues.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _stop(code: int, message: str) -> NoReturn:
    with suppress(OSError):
        print(message, file=sys.stderr)
    sys.exit(code)


def _drop_output() -> None:
    """Python would try to write it again as it exits."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def _exit_codes() -> Iterator[None]:
    try:
        try:
            yield
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except (typer.Exit, typer.BadParameter):
        raise
    except OrbitqError as error:
        _stop(FAILED if isinstance(error, ValidationError) else REFUSED, f"error: {plain(str(error))}")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        _drop_output()
        sys.exit(PIPE_CLOSED)
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # as Typer ends when it cannot print the help
            sys.exit(PIPE_CLOSED)
        raise
    except MemoryError:
        _stop(REFUSED, "error: the memory ran out. Ask for less, or use a larger machine.")
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            _drop_output()
            _stop(REFUSED, f"error: cannot write ({error.strerror}). Free some space.")
        if os.environ.get("ORBITQ_TRACEBACK", "0") not in ("", "0"):
            traceback.print_exc()
        cause = plain(f"{type(error).__name__}: {error}")[:200]
        remedy = "Please report it, with the input and the traceback that ORBITQ_TRACEBACK=1 prints."
        _stop(INTERNAL, f"internal error: {cause}. This is a fault in orbitq {orbitq.__version__}. {remedy}")


def _ending_cleanly(command: Callable[..., None]) -> Callable[..., None]:
    """Typer would end a closed pipe with 1, which means a refuted claim, so the code is chosen inside it."""

    @wraps(command)
    def run(**options: object) -> None:
        with _exit_codes(), own_turn():
            command(**options)

    return run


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
    app.command()(_ending_cleanly(command))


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
    with _exit_codes():
        app(prog_name="orbitq")

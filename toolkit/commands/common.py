"""Options and output that the commands share."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from orbitq.language.errors import ModelError
from orbitq.language.files.strict_json import strict_json
from orbitq.render.terminal import plain

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or a catalogue name.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. Repeatable.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Workers = Annotated[int | None, typer.Option(help="The most processes to use; all cores by default.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Keep finished points here, and resume.")
]


def _checked_picture(path: Path | None) -> Path | None:
    from orbitq.language.files.ownership import check_picture

    if path:
        check_picture(path)
    return path


Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", callback=_checked_picture, help="Draw it in a .png, .svg or .pdf file.")
]
Seed = Annotated[int, typer.Option(help="The seed of the random numbers.")]
Confidence = Annotated[float, typer.Option(help="The level of the confidence intervals.")]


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
    """Print text as it is and anything else as JSON, with null for NaN and infinity."""
    for warning in warnings:
        print(f"warning: {plain(warning)}", file=sys.stderr)
    print(result if isinstance(result, str) else strict_json(result, lambda _: None, indent=2))


@contextmanager
def counting(message: str) -> Iterator[Callable[[int, int], None]]:
    """Progress on stderr: a bar in a terminal, and elsewhere a line every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(message)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    last = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > 3:
            last = time.monotonic()
            print(f"{message}: {done} of {total}", file=sys.stderr, flush=True)

    yield report

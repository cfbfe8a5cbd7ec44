"""Options that the commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from orbitq.language.errors import ModelError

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


def assignments(pairs: Iterable[str] | None, option: str = "--set") -> dict[str, str]:
    found = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise ModelError(f"{option} {pair}", "expected NAME=VALUE", f"Write, for example, {option} mu=2.")
        found[name.strip()] = value
    return found

"""Commands that start and print models."""

import codecs
import sys
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

import orbitq
from orbitq.commands.common import AsJson, ModelName, Settings, assignments
from orbitq.language.errors import ModelError
from orbitq.render.terminal import emit, plain, table


def new(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The new file.")] = Path("model.toml"),
    as_json: AsJson = False,
) -> None:
    """Write a commented model to start from.

    Example: orbitq new mine.toml
    """
    from orbitq.language.files.atomic import write_atomically
    from orbitq.language.files.ownership import check_new

    check_new(path)
    name = plain(str(path))
    write_atomically(path, files("orbitq.commands").joinpath("starter.toml").read_text("utf-8").replace("FILE", name))
    emit({"path": str(path)} if as_json else f"Wrote {name}. Edit it, and then try: orbitq derive {name}")


def models(
    name: Annotated[str | None, typer.Argument(help="Print this model's file. A Kendall name will do.")] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """List the catalogue, or print one of its model files.

    Example: orbitq models mmn > mine.toml
    """
    from orbitq.catalogue import catalogue_model, model_text

    if name is not None:
        text = model_text(name, assignments(settings))
        emit({"name": name, "title": catalogue_model(name).name, "text": text} if as_json else _printable(text))
        return
    if settings:
        raise ModelError("--set", "no model is named", "Name one, as in `orbitq models mmn --set N=3`.")
    titles = {entry: catalogue_model(entry).name for entry in orbitq.models()}
    listing = {"models": [{"name": entry, "title": title} for entry, title in titles.items()]}
    emit(listing if as_json else "\n".join(table(titles.items(), 0)))


def expand(model: ModelName, settings: Settings = None, as_json: AsJson = False) -> None:
    """Print a model as states and transitions, to read or to edit.

    Example: orbitq expand M/E3/2 > mine.toml
    """
    from orbitq.language.files.model_file import to_toml
    from orbitq.language.parameters import as_declared, resolve

    loaded = orbitq.load(model)
    given = as_declared(loaded, assignments(settings))
    resolve(loaded, given)
    described = {"description": loaded.description or None, "descriptions": loaded.descriptions}
    text = to_toml({**loaded.document, "parameters": {**loaded.document["parameters"], **given}, **described})
    emit({"text": text} if as_json else _printable(text))


def _printable(toml: str) -> str:
    """A model file that reads back the same when the output is saved, whatever the output's code page."""
    from orbitq.language.files.model_file import in_ascii

    is_utf8 = codecs.lookup(getattr(sys.stdout, "encoding", None) or "utf-8").name == "utf-8"
    return (toml if is_utf8 else in_ascii(toml)).rstrip()

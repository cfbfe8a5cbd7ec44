"""The models that come with orbitq, and loading a model by its path or its name."""

import os
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

from orbitq.language.errors import ModelError, suggest
from orbitq.language.files.model_file import parse_model, read_model, to_toml
from orbitq.language.model import Model
from orbitq.language.parameters import as_declared, resolve
from orbitq.language.queue.kendall import is_kendall, kendall_document


def models() -> list[str]:
    """The names in the catalogue."""
    entries = (entry.name for entry in files(__name__).iterdir())
    return sorted(name.removesuffix(".toml") for name in entries if name.endswith(".toml"))


def model_text(name: str, settings: Mapping[str, str] | None = None) -> str:
    """The model file of a catalogue entry or a Kendall name, with `settings` in place of those defaults."""
    if is_kendall(name):
        text = to_toml(kendall_document(name))
    elif name in models():
        text = files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")
    else:
        raise ModelError(name, "the catalogue has no such model", suggest(name, models()))
    if settings:
        model = parse_model(text, name)
        resolve(model, settings)
        for key, value in as_declared(model, settings).items():
            entry = f'{key} = "{" ".join(value.split())}"'
            text, found = re.subn(rf'(?m)^{key} = ("[^"]*"|\S+)', entry, text, count=1)
            if not found:
                remedy = f"Print the file and edit it there, or use `orbitq expand {name} --set ...`."
                raise ModelError(name, f"{key!r} is not under [parameters] in this file", remedy)
    return text


def catalogue_model(name: str) -> Model:
    return parse_model(model_text(name), name)


def load(path_or_name: str | os.PathLike[str]) -> Model:
    """Read a model file, a model of the catalogue, or a Kendall name. A file of that name comes first."""
    name = os.fspath(path_or_name)
    if (name in models() or is_kendall(name)) and not os.path.isfile(name):
        return catalogue_model(name)
    if not os.path.exists(name):
        nearby = [str(other) for other in Path(name).parent.glob("*.toml")]
        cause = "there is no such file, and no such model in the catalogue"
        raise ModelError(name, cause, suggest(name, [*models(), *nearby]))
    return read_model(Path(name))

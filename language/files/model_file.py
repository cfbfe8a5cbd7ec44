"""Model files: TOML text -> `Model`. They are read by `tomli`, as TOML 1.1, since `tomllib` varies with Python."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path

import tomli

from orbitq.language.errors import LimitError, ModelError
from orbitq.language.expressions.values import brief, check_keys
from orbitq.language.files.as_people_type import as_toml, positions
from orbitq.language.files.decoding import decoded
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.model import Model

FORMAT = 1
MAX_BYTES = 1_000_000
_MAX_DEPTH = 40
_TABLES = ("parameters", "queue", "state", "clocks", "transitions", "measures", "limits", "descriptions")
_KEYS = ("name", "description", "orbit", *_TABLES)


def read_text(path: Path, max_bytes: int) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(max_bytes + 1)
    except OSError as error:
        raise ModelError(str(path), f"cannot read the file ({error.strerror})", "Check the path.") from None
    if len(data) > max_bytes:
        raise LimitError(str(path), f"the file is over {max_bytes:,} bytes", "Check that it is the right file.")
    try:
        return decoded(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = "the text's encoding is unknown or damaged"
        raise ModelError(f"{path}: line {line}", cause, "Save the file as UTF-8.") from None


def read_model(path: Path) -> Model:
    text = read_text(path, MAX_BYTES)
    return Model(**parse_toml(text, str(path), _KEYS), source=str(path), _positions=dict(positions(as_toml(text))))


def parse_model(text: str, source: str) -> Model:
    return Model(**parse_toml(text, source, _KEYS), source=source)


def parse_toml(text: str, source: str, keys: Iterable[str]) -> dict[str, Toml]:
    """A document that has only these `keys`, after the check of its format version."""
    try:
        document = tomli.loads(as_toml(text), parse_float=Decimal)
        _check_depth(document, _MAX_DEPTH)
    except tomli.TOMLDecodeError as error:
        remedy = "Mend that line. An expression goes in quotes, and a decimal has a point."
        raise ModelError(source, f"not valid TOML: {error}", remedy) from None
    except (RecursionError, ValueError, ArithmeticError):
        cause = "a number is too long, or the nesting too deep"
        raise LimitError(source, cause, "Check that it is the right file.") from None
    check_keys(document, ["format", *keys], source)
    version = document.pop("format", FORMAT)
    if version != FORMAT:
        cause = f"the file has format {brief(version)}, and this release reads format {FORMAT}"
        raise ModelError(f"{source}: format", cause, "Upgrade orbitq.")
    return document


def _check_depth(value: Toml, levels: int) -> None:
    """How deep Python can go depends on its version, so files have a limit of their own."""
    if levels < 0:
        raise RecursionError
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _check_depth(inner, levels - 1)


def in_ascii(toml: str) -> str:
    """TOML with escapes in place of other letters, which must stand in double quotes, as `to_toml` puts them."""

    def escape(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"

    return re.sub(r"[^\x00-\x7f]", escape, toml)


def to_toml(document: TomlTable) -> str:
    """The text of a model file, with each entry of a table on one line. Empty entries are left out."""
    import tomli_w

    def key(name: str) -> str:
        return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")

    def value(entry: Toml) -> str:
        if isinstance(entry, Mapping):
            return "{ " + ", ".join(f"{key(name)} = {value(inner)}" for name, inner in entry.items()) + " }"
        if isinstance(entry, list | tuple):
            return "[" + ", ".join(map(value, entry)) + "]"
        plain = entry if isinstance(entry, int | float | Decimal) else str(entry)
        return tomli_w.dumps({"value": plain}).removeprefix("value = ").removesuffix("\n")

    lines = [f"{name} = {value(entry)}" for name, entry in document.items() if isinstance(entry, str)]
    for name, table in document.items():
        if isinstance(table, Mapping) and table:
            lines += ["", f"[{name}]", *(f"{key(inner)} = {value(entry)}" for inner, entry in table.items())]
    # The default name is a path, which may hold bytes that are not text.
    return ("\n".join(lines) + "\n").encode(errors="replace").decode()

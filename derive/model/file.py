"""Model files: TOML text -> `Model`."""

import tomllib
from decimal import Decimal
from pathlib import Path

from orbitq.derive.model.definition import Model, brief, check_keys
from orbitq.derive.model.errors import LimitError, ModelError

FORMAT = 1
MAX_BYTES = 1_000_000
_KEYS = ("format", "name", "orbit", "parameters", "state", "transitions", "measures", "limits")


def read_model(path: Path) -> Model:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ModelError(str(path), f"cannot read the file ({error.strerror})", "Check the path.") from None
    if len(data) > MAX_BYTES:
        raise LimitError(str(path), f"the file is over {MAX_BYTES:,} bytes", "Check that it is a model file.")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ModelError(f"{path}: line {line}", "the text is not UTF-8", "Save the file as UTF-8.") from None
    return parse_model(text, str(path))


def parse_model(text: str, source: str) -> Model:
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        remedy = 'Mend that line. Expressions go in straight quotes, and so do keys such as "λ".'
        raise ModelError(source, f"not valid TOML: {error}", remedy) from None
    except (RecursionError, ValueError, ArithmeticError):
        cause = "a number is too long, or the nesting too deep"
        raise LimitError(source, cause, "Check that it is a model file.") from None
    check_keys(document, _KEYS, source)
    version = document.pop("format", FORMAT)
    if version != FORMAT:
        cause = f"the file has format {brief(version)}, and this release reads format {FORMAT}"
        raise ModelError(f"{source}: format", cause, "Upgrade orbitq.")
    return Model(**{"state": {}, "transitions": {}, **document}, source=source)

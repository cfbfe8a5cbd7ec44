"""Claims files: TOML text -> claims, each with the tables that it inherits from the file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from orbitq.auditing.notation import Formula, Notation
from orbitq.language.errors import ModelError
from orbitq.language.expressions.values import brief, check_keys
from orbitq.language.files.as_people_type import as_toml, positions
from orbitq.language.files.model_file import MAX_BYTES, parse_toml, read_text
from orbitq.language.kinds import Toml, TomlTable

TABLES = ("symbols", "define", "quantities", "at")
_COMMON = ("name", "note", "model", *TABLES)


@dataclass(frozen=True)
class Claim:
    """`entries` are the claim's own keys, and `shared` and `title` the file's. Paths are relative to `folder`."""

    entries: TomlTable
    shared: TomlTable
    place: str
    folder: Path
    title: str = ""

    def allow(self, keys: Collection[str]) -> None:
        check_keys(self.entries, [*_COMMON, *keys], self.place)

    def get(self, key: str, kind: type | tuple[type, ...], example: str, default: Toml = ...) -> Toml:
        value = self.entries.get(key, self.shared.get(key, default))
        if value is ...:
            raise ModelError(self.place, f"{key!r} is missing", f"Add it, as in {key} = {example}.")
        if value is not default and (not isinstance(value, kind) or isinstance(value, bool)):
            raise ModelError(f"{self.place}.{key}", f"cannot use {brief(value)}", f"Write it as in {key} = {example}.")
        return value

    def table(self, key: str) -> dict[str, Toml]:
        """The file's table, with the claim's own entries over it. A claim with its own model inherits none."""
        own = Claim(self.entries, {}, self.place, self.folder).get(key, Mapping, "{ name = value }", {})
        return {**({} if "model" in self.entries else self.shared.get(key, {})), **own}

    def formula(self, notation: Notation, key: str = "formula") -> Formula:
        if "latex" in self.entries and key in self.entries:
            raise ModelError(self.place, f"it has both {key} and latex", "Keep one.")
        if "latex" in self.entries:
            return notation.read({"latex": self.entries["latex"]}, f"{self.place}.latex")
        return notation.read(self.get(key, object, '"mu/sigma + 1"'), f"{self.place}.{key}")


def read_claims(path: Path, values: TomlTable) -> list[Claim]:
    """`values` go into the file's `at`."""
    text = read_text(path, MAX_BYTES)
    document = parse_toml(text, str(path), ("name", "model", "claim", *TABLES))
    claims = document.pop("claim", None)
    if not isinstance(claims, list) or not claims or not all(isinstance(claim, dict) for claim in claims):
        raise ModelError(str(path), "the file has no claims", "Start each with a line [[claim]].")
    for key in TABLES:
        if not isinstance(document.get(key, {}), dict):
            raise ModelError(f"{path}: {key}", f"expected a table, found {brief(document[key])}", f"Write [{key}].")
    title = str(document.pop("name", path.name))
    document["at"] = {**document.get("at", {}), **values}
    starts = [f":{where}" for key, where in positions(as_toml(text)) if key == "claim"]
    places = (f"{path}{starts[k] if len(starts) == len(claims) else ''}: claim {k + 1}" for k in range(len(claims)))
    return [Claim(claim, document, place, path.parent, title) for claim, place in zip(claims, places, strict=True)]


def is_claims_file(path: Path) -> bool:
    return path.is_file() and "claim" in dict(positions(as_toml(read_text(path, MAX_BYTES))))

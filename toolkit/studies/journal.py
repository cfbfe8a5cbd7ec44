"""The output file of a sweep: a line of JSON for each finished point, from which the sweep can resume."""

import json
import os
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

from orbitq.language.errors import ModelError
from orbitq.language.files.atomic import write_atomically
from orbitq.language.files.strict_json import strict_json

Line: TypeAlias = dict[str, Any]  # as JSON holds it
Result = TypeVar("Result")

_FIRST_RELEASE = "0.1.0"
"""Every job's digest starts with this, so that a later release can resume an earlier one's file."""


class Journal(Generic[Result]):
    """`job` describes all that the points have in common. A file of another job is refused.

    `write` turns a point's result into a dictionary, and `read` turns that back. A float that is not finite
    comes back as text.
    """

    def __init__(
        self, path: Path, job: tuple[object, ...], write: Callable[[Result], Line], read: Callable[[Line], Result]
    ) -> None:
        self.path, self.write = path, write
        self.done: dict[str, Result] = {}
        header = json.dumps({"orbitq_sweep": 1, "job": sha256(repr((_FIRST_RELEASE, *job)).encode()).hexdigest()[:16]})
        if not os.path.lexists(path):
            write_atomically(path, header + "\n")
        try:
            first, *lines = path.read_text(encoding="utf-8", errors="replace").split("\n")
        except OSError as error:
            raise ModelError(str(path), f"cannot read the file ({error.strerror})", "Check the path.") from None
        if first != header or not lines:
            ours = first.startswith('{"orbitq_sweep"')
            cause = "it holds a sweep of another model or other settings" if ours else "it is not the output of a sweep"
            raise ModelError(str(path), cause, "Move it away, or choose another name.")
        for number, line in enumerate(lines[:-1], 2):
            try:
                entry = json.loads(line)
                point = entry.pop("point")
                self.done[point] = read(entry)
            except (ValueError, KeyError, AttributeError, TypeError):
                raise ModelError(f"{path}: line {number}", "the line is damaged", "Delete that line.") from None
        if lines[-1]:  # cut short by an interruption
            write_atomically(path, "\n".join([first, *lines[:-1], ""]))

    def add(self, point: str, result: Result) -> None:
        try:
            with self.path.open("a", encoding="utf-8", newline="\n") as stream:
                stream.write(strict_json({"point": point, **self.write(result)}, str) + "\n")
        except OSError as error:
            raise ModelError(str(self.path), f"cannot write ({error.strerror})", "Free some space.") from None

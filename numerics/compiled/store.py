"""The files of machine code. One is used only if it is whole, and if nobody else could have written it."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from orbitq.language.errors import ModelError
from orbitq.language.files.atomic import write_atomically


def is_private(status: os.stat_result) -> bool:
    """Whether only this user, or one who could change orbitq's own source, can write to a file or a folder."""
    if sys.platform == "win32":  # whose permissions `stat` does not show
        return True
    trusted = (os.geteuid(), 0, Path(__file__).stat().st_uid)
    return status.st_uid in trusted and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
        return
    yield Path(__file__).with_name("__pycache__")
    from platformdirs import user_cache_path

    with suppress(RuntimeError):  # there is no home folder
        if (folder := user_cache_path("orbitq", appauthor=False)).is_absolute():
            yield folder


def _seal(name: str, code: bytes) -> bytes:
    return sha256(name.encode() + code).digest()


def _open_plainly(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK)


def read_code(name: str) -> bytes | None:
    """A file that is damaged, or not private, counts as missing."""
    for folder in _folders():
        with suppress(OSError), open(folder / f"{name}.bin", "rb", opener=_open_plainly) as stream:
            status = os.fstat(stream.fileno())
            stored = stream.read() if stat.S_ISREG(status.st_mode) and is_private(status) else b""
            if stored[:32] == _seal(name, stored[32:]):
                return stored[32:]
    return None


def write_code(name: str, code: bytes) -> None:
    for folder in _folders():
        with suppress(ModelError):
            write_atomically(folder / f"{name}.bin", _seal(name, code) + code, mode=0o644)
            return

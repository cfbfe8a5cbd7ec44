"""Write a file whole or not at all."""

import os
import secrets
from functools import partial
from pathlib import Path

from orbitq.language.errors import ModelError


def write_atomically(path: Path, content: str | bytes, mode: int = 0o666) -> None:
    """The file has the permissions `mode`, less those of the umask."""
    temporary = path.with_name(f".orbitq-{secrets.token_hex(6)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(temporary, "xb", opener=partial(os.open, mode=mode)) as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        cause = f"cannot write the file ({error.strerror})"
        raise ModelError(str(path), cause, "Choose a folder that you can write to.") from None

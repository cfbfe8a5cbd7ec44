"""Write a file whole or not at all."""

import os
import secrets
from pathlib import Path

from orbitq.language.errors import ModelError


def write_atomically(path: Path, content: str | bytes) -> None:
    temporary = path.with_name(f".orbitq-{secrets.token_hex(6)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("xb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        cause = f"cannot write the file ({error.strerror})"
        raise ModelError(str(path), cause, "Choose a folder that you can write to.") from None

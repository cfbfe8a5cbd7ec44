"""Write the report of a model or of an audit, in the format that the file's suffix names."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orbitq.auditing.claims import read_claims
from orbitq.auditing.driver import audit_claims
from orbitq.blocks import Block, Heading, Picture
from orbitq.language.errors import ModelError
from orbitq.language.files.atomic import write_atomically
from orbitq.language.files.ownership import check_picture, check_replaceable, sealed
from orbitq.language.model import Model
from orbitq.render import html, latex, markdown, pictures
from orbitq.render.study import study
from orbitq.render.tables import audit_blocks

_COMMENTS = {".html": "<!-- {} -->", ".md": "<!-- {} -->", ".tex": "% {}"}
_PICTURES = {".md": ".svg", ".tex": ".pdf"}


@dataclass(frozen=True)
class Report:
    """`files` are the report and then its pictures. It has not `passed` if a check failed or a claim was refuted."""

    files: list[Path]
    passed: bool
    warnings: tuple[str, ...] = ()


def write_report(
    subject: Model | Path,
    path: Path,
    settings: Mapping[str, Any],
    progress: Callable[[int, int], None] | None,
    order: int = 0,
    keep: str | None = None,
) -> Report:
    """A path as `subject` is a claims file."""
    if (suffix := path.suffix.lower()) not in _COMMENTS:
        raise ModelError(str(path), "the suffix names no format", "End it in .html, .tex or .md.")
    check_replaceable(path)
    blocks: list[Block]
    warnings: tuple[str, ...] = ()
    if isinstance(subject, Model):
        title, (blocks, passed, warnings) = subject.name, study(subject, settings, progress, order, keep)
    elif order or keep:
        raise ModelError(str(subject), "an audit has no order, and keeps no size", "Drop --order and --keep.")
    else:
        claims = read_claims(subject, settings)
        title, audit = f"Audit of {claims[0].title}", audit_claims(claims, progress)
        blocks = [Heading(title, 1), *audit_blocks(audit, claims)]
        passed = not any(claim.error or claim.verdict == "refuted" for claim in audit.claims)
    figures = {block.name: block.figure for block in blocks if isinstance(block, Picture) and suffix in _PICTURES}
    stem = re.sub(r"[^A-Za-z0-9-]", lambda match: f"-{ord(match[0]):x}".replace("-5f", "_"), path.stem)
    files = {name: f"{stem}-{name}{_PICTURES[suffix]}" for name in figures}
    source = (
        html.page(title, blocks) if suffix == ".html" else (latex if suffix == ".tex" else markdown).page(blocks, files)
    )
    for name in files.values():
        check_picture(path.with_name(name))
    check_replaceable(path)
    for name, figure in figures.items():
        pictures.save(figure, path.with_name(files[name]))
    write_atomically(path, sealed(source, _COMMENTS[suffix]))
    return Report([path, *map(path.with_name, files.values())], passed, warnings)

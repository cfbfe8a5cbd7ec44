"""Pieces of terminal text that the views share. Users' text is never read as markup."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

WIDTH = 110


def plain(text: str) -> str:
    """`text` with control characters made visible, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def paragraph(text: str, indent: int = 2) -> str:
    """Wrapped at spaces, with continuation lines set in further."""
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    margin = " " * indent
    return textwrap.fill(plain(text), WIDTH, initial_indent=margin, subsequent_indent=margin + "    ", **options)


def table(rows: Iterable[Sequence[str]], indent: int = 2) -> list[str]:
    """Left-aligned columns."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [(" " * indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def phase_label(variables: Sequence[str], phase: Sequence[int]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in zip(variables, phase, strict=True))

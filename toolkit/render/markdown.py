"""Blocks as Markdown, with mathematics between dollar signs."""

import re
from collections.abc import Iterable, Mapping
from functools import partial

from orbitq.blocks import Block, Cite, Code, Heading, Inline, Math, Picture, Ref, Table, Text
from orbitq.render.manuscript import Equations, Manuscript, Numbered, Part, Row, Statement
from orbitq.render.mathematics import inline_tex
from orbitq.render.terminal import plain
from orbitq.sources import SOURCES


def _inline(part: Inline, manuscript: Manuscript, *, in_table: bool = False) -> str:
    if isinstance(part, Cite):
        return rf"\[{manuscript.sources.index(part.key) + 1}\]"
    if isinstance(part, Ref):
        return f"({manuscript.numbers[part.label]})"
    if isinstance(part, Math):
        return f"${tex}$" if (tex := inline_tex(part)) else ""
    if isinstance(part, Code):
        fence = "`" * (1 + max(map(len, re.findall("`*", part.text))))
        words = plain(part.text).replace("|", "\\|" if in_table else "|")
        padding = " " * ("`" in words)
        return f"{fence}{padding}{words}{padding}{fence}" if words else ""
    escaped = re.sub(r"[\\`*_\[\]|$#~]|^[-+=](?=.)", r"\\\g<0>", plain(part))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _equation(row: Row) -> str:
    body = " \\\\\n&\\quad ".join(lines := row.lines())
    whole = body if len(lines) == 1 else f"\\begin{{aligned}}\n&{body}\n\\end{{aligned}}"
    return f"$$\n{whole} \\tag{{{row.number}}}\n$$"


def _part(part: Part, manuscript: Manuscript, files: Mapping[str, str]) -> str:
    inline = partial(_inline, manuscript=manuscript)
    match part:
        case Heading(words, level, mark):
            return f"{'#' * level} {f'{mark.title()}: ' if mark else ''}{inline(words)}"
        case Text(parts):
            return "".join(map(inline, parts))
        case Equations(rows):
            return "\n\n".join(map(_equation, rows))
        case Statement(title, number, parts):
            return "\n\n".join(
                [f"**Theorem {number}** ({inline(title)}).", *(_part(p, manuscript, files) for p in parts)]
            )
        case Numbered(Table(header, rows, caption), number):
            head, *rest = ("| " + " | ".join(inline(c, in_table=True) for c in row) + " |" for row in (header, *rows))
            table = "\n".join([head, "|---" * len(header) + "|", *rest])
            return f"Table {number}. {inline(caption)}\n\n{table}" if number else table
        case Numbered(Picture(name, _, caption), number):
            return f"![{name}]({files[name]})\n\nFigure {number}. {inline(caption)}"
    raise TypeError(part)


def page(blocks: Iterable[Block], files: Mapping[str, str]) -> str:
    """`files` has the file name of each picture."""
    manuscript = Manuscript(blocks)
    parts = [_part(part, manuscript, files) for part in manuscript.parts]
    if items := [f"{k}. {_inline(SOURCES[key], manuscript)}" for k, key in enumerate(manuscript.sources, 1)]:
        parts += ["### References", "\n".join(items)]
    return "\n\n".join(parts) + "\n"

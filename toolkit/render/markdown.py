"""Blocks as Markdown, with mathematics between dollar signs."""

import re
from collections.abc import Iterable, Mapping

from orbitq.blocks import Block, Code, Display, Heading, Inline, Math, Picture, Table, Text
from orbitq.render.mathematics import inline_tex, pieces, width
from orbitq.render.terminal import plain

_LINE = 70


def _inline(part: Inline, *, in_table: bool = False) -> str:
    if isinstance(part, Math):
        return f"${tex}$" if (tex := inline_tex(part)) else ""
    if isinstance(part, Code):
        fence = "`" * (1 + max(map(len, re.findall("`*", part.text))))
        words = plain(part.text).replace("|", "\\|" if in_table else "|")
        return f"{fence} {words} {fence}" if "`" in words else f"`{words}`" if words else ""
    escaped = re.sub(r"[\\`*_\[\]|$#~]|^[-+=](?=.)", r"\\\g<0>", plain(part))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _block(block: Block, files: Mapping[str, str]) -> str:
    match block:
        case Heading(words, level, mark):
            return f"{'#' * level} {f'{mark.title()}: ' if mark else ''}{_inline(words)}"
        case Text(parts):
            return "".join(map(_inline, parts))
        case Display():
            first, *rest = pieces(block)
            lines = [first]
            for piece in rest:
                lines[-1:] = [f"{lines[-1]} {piece}"] if width(lines[-1] + piece) <= _LINE else [lines[-1], piece]
            body = " \\\\\n&\\quad ".join(lines)
            return f"$$\n{body}\n$$" if len(lines) == 1 else f"$$\n\\begin{{aligned}}\n&{body}\n\\end{{aligned}}\n$$"
        case Table(header, rows):
            head, *rest = ("| " + " | ".join(_inline(c, in_table=True) for c in row) + " |" for row in (header, *rows))
            return "\n".join([head, "|---" * len(header) + "|", *rest])
        case Picture(name, _, caption):
            return f"![{name}]({files[name]})\n\n{_inline(caption)}"


def page(blocks: Iterable[Block], files: Mapping[str, str]) -> str:
    """`files` has the file name of each picture."""
    return "\n\n".join(_block(block, files) for block in blocks) + "\n"

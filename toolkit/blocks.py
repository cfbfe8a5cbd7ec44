"""The parts of a page, which the terminal, reports and notebooks all show. A `str` is always plain text."""

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from orbitq.sources import SOURCES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from orbitq.derive.algebra.kinds import Formula

Source: TypeAlias = "Formula | str"


class Math(NamedTuple):
    """A formula, or our own mathematics in plain notation, such as `E z^i` or `sigma -> 0`."""

    source: "Formula | str"


class Code(NamedTuple):
    text: str


class Cite(NamedTuple):
    """A key of `SOURCES`."""

    key: str


class Ref(NamedTuple):
    """The number of the equation that has this label."""

    label: str


Inline: TypeAlias = str | Math | Code | Cite | Ref


class Heading(NamedTuple):
    """Level 1 is the title. `mark` is a verdict that stands beside it."""

    text: str
    level: int = 2
    mark: str = ""


class Text(NamedTuple):
    """The terminal leaves out a `detail`, and sets in a `remark`. A manuscript leaves out a `hint`."""

    parts: Sequence[Inline]
    detail: bool = False
    remark: bool = False
    hint: bool = False


class Display(NamedTuple):
    """`left = right` on a line of its own, or `right` alone, which holds `where` a condition does.

    The terminal puts the `caption` before it, and sets in a `remark`.
    """

    left: str
    right: "Formula | str"
    caption: str = ""
    detail: bool = False
    remark: bool = False
    where: "Formula | None" = None
    label: str = ""


class Table(NamedTuple):
    header: Sequence[Inline]
    rows: Sequence[Sequence[Inline]]
    caption: str = ""


class Picture(NamedTuple):
    name: str
    figure: "Figure"
    caption: str


class Theorem(NamedTuple):
    """A statement, with its assumptions. The terminal shows its blocks alone."""

    title: str
    blocks: Sequence["Block"]


Block: TypeAlias = Heading | Text | Display | Table | Picture | Theorem


def hint(words: str) -> Text:
    """What to type next, or where else to look."""
    return Text([words], remark=True, hint=True)


def rewritten(block: Block, change: Callable[[Source], Source]) -> Block:
    """With all its mathematics changed."""

    def inline(parts: Sequence[Inline]) -> list[Inline]:
        return [Math(change(part.source)) if isinstance(part, Math) else part for part in parts]

    match block:
        case Text():
            return block._replace(parts=inline(block.parts))
        case Display():
            where = None if block.where is None else change(block.where)
            return block._replace(left=change(block.left), right=change(block.right), where=where)
        case Table():
            return block._replace(header=inline(block.header), rows=list(map(inline, block.rows)))
        case Theorem():
            return block._replace(blocks=[rewritten(own, change) for own in block.blocks])
    return block


def text(template: str, *values: Inline, detail: bool = False, remark: bool = False) -> Text:
    """Our own sentence, with `$...$` around its mathematics and `@` for each of `values`.

    `[key]` cites a source, and `(#label)` refers to an equation.
    """
    parts, left = list[Inline](), iter(values)
    for k, stretch in enumerate(template.split("$")):
        if k % 2:
            parts.append(Math(stretch))
            continue
        for piece in filter(None, re.split(r"(@|\[[a-z]+\]|\(#[\w-]+\))", stretch)):
            if piece == "@":
                parts.append(next(left))
            elif piece.strip("[]") in SOURCES:
                parts.append(Cite(piece.strip("[]")))
            else:
                parts.append(Ref(piece[2:-1]) if piece.startswith("(#") else piece)
    return Text(parts, detail, remark)

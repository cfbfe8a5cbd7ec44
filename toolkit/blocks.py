"""The parts of a page, which the terminal, reports and notebooks all show. A `str` is always plain text."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from orbitq.sources import SOURCES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from orbitq.derive.algebra.kinds import Formula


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
    """The terminal leaves out a `detail`, and sets in a `remark`."""

    parts: Sequence[Inline]
    detail: bool = False
    remark: bool = False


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

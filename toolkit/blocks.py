"""The parts of a page, which the terminal, reports and notebooks all show. A `str` is always plain text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from orbitq.derive.algebra.kinds import Formula


class Math(NamedTuple):
    """A formula, or our own mathematics in plain notation, such as `E z^i` or `sigma -> 0`."""

    source: "Formula | str"


class Code(NamedTuple):
    text: str


Inline: TypeAlias = str | Math | Code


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
    """`left = right` on a line of its own, or `right` alone. The terminal puts the `caption` before it."""

    left: str
    right: "Formula | str"
    caption: str = ""
    detail: bool = False


class Table(NamedTuple):
    header: Sequence[Inline]
    rows: Sequence[Sequence[Inline]]


class Picture(NamedTuple):
    name: str
    figure: "Figure"
    caption: str


Block: TypeAlias = Heading | Text | Display | Table | Picture


def text(template: str, *values: Inline, detail: bool = False, remark: bool = False) -> Text:
    """Our own sentence, with `$...$` around its mathematics and `@` for each of `values`."""
    parts, left = list[Inline](), iter(values)
    for k, stretch in enumerate(template.split("$")):
        if k % 2:
            parts.append(Math(stretch))
            continue
        first, *rest = stretch.split("@")
        parts += [first, *(part for words in rest for part in (next(left), words))]
    return Text(parts, detail, remark)

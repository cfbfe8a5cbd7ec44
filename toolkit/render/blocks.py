"""The parts of a report. A `str` is always plain text; only `Math` and `Formula` hold LaTeX, and only ours."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias


class Math(NamedTuple):
    tex: str


class Code(NamedTuple):
    text: str


Inline: TypeAlias = str | Math | Code


class Heading(NamedTuple):
    """Level 1 is the title. `mark` is a verdict that stands beside it."""

    text: str
    level: int = 2
    mark: str = ""


class Text(NamedTuple):
    parts: Sequence[Inline]


class Formula(NamedTuple):
    """Each of `pieces` is whole LaTeX, and a line may break between any two."""

    pieces: Sequence[str]


class Table(NamedTuple):
    header: Sequence[Inline]
    rows: Sequence[Sequence[Inline]]


class Picture(NamedTuple):
    name: str
    figure: Any
    caption: str


Block: TypeAlias = Heading | Text | Formula | Table | Picture


def text(template: str, *values: Inline) -> Text:
    """Our own sentence, with `$...$` around its mathematics and `@` for each of `values`."""
    parts, left = list[Inline](), iter(values)
    for k, stretch in enumerate(template.split("$")):
        for j, words in enumerate([] if k % 2 else stretch.split("@")):
            parts += [next(left), words] if j else [words]
        parts += [Math(stretch)] * (k % 2)
    return Text(parts)

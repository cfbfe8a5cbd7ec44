"""What the typeset formats share: equations in numbered rows, and numbered theorems, floats and sources."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import NamedTuple, TypeAlias

from orbitq.blocks import Block, Cite, Display, Heading, Picture, Table, Text, Theorem
from orbitq.render.mathematics import WIDEST, pieces, width
from orbitq.render.twins import told_apart

_BETWEEN = r",\qquad "
_LEADS = ("{}", r"\,\big/", r"\quad")
"""How a piece starts if it is no further factor of a product."""


class Row(NamedTuple):
    """One numbered equation. A line may break between any two of its pieces."""

    pieces: list[str]
    number: int
    label: str

    def lines(self) -> list[str]:
        first, *rest = self.pieces
        lines = [first]
        for piece in rest:
            is_full = width(f"{lines[-1]} {piece}") > WIDEST - 2 * (len(lines) > 1)
            is_factor = not (piece.startswith(_LEADS) or lines[-1].endswith(_BETWEEN))
            lines[-1:] = (
                [lines[-1], r"{}\times " * is_factor + piece]
                if is_full and min(width(lines[-1]), width(piece) + 3) > 6
                else [f"{lines[-1]} {piece}"]
            )
        return lines


class Equations(NamedTuple):
    rows: list[Row]


class Numbered(NamedTuple):
    block: Table | Picture
    number: int


class Statement(NamedTuple):
    title: str
    number: int
    parts: "list[Part]"


Part: TypeAlias = Heading | Text | Equations | Numbered | Statement


class Manuscript:
    """`numbers` are those of the equations by their labels, and `sources` are in the order of their first citation."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.numbers: dict[str, int] = {}
        self.sources: list[str] = []
        self._counts: Counter[type] = Counter()
        self.parts = list(self._parts(told_apart(blocks)))

    def _next(self, kind: type) -> int:
        self._counts[kind] += 1
        return self._counts[kind]

    def _parts(self, blocks: Iterable[Block]) -> Iterator[Part]:
        kept = (block for block in blocks if not (isinstance(block, Text) and block.hint))
        for _, group in groupby(kept, lambda block: isinstance(block, Display)):
            own = list(group)
            if displays := [block for block in own if isinstance(block, Display)]:
                starts = [k for k in range(1, len(displays)) if displays[k - 1].remark and not displays[k].remark]
                for start, end in pairwise([0, *starts, len(displays)]):
                    yield from [Text(["Next,"])] if start else ()
                    yield Equations(list(self._rows(displays[start:end])))
            for block in own:
                if isinstance(block, Theorem):
                    yield Statement(block.title, self._next(Theorem), list(self._parts(block.blocks)))
                elif isinstance(block, Table | Picture):
                    yield Numbered(block, self._next(type(block)) if block.caption else 0)
                elif isinstance(block, Heading | Text):
                    cited = [part.key for part in getattr(block, "parts", ()) if isinstance(part, Cite)]
                    self.sources += [key for key in dict.fromkeys(cited) if key not in self.sources]
                    yield block

    def _rows(self, displays: list[Display]) -> Iterator[Row]:
        """Short definitions share a row."""
        rows: list[tuple[list[str], Display]] = []
        for display in displays:
            own = pieces(display)
            may_share = rows and display.left and rows[-1][1].left and not (display.label or rows[-1][1].label)
            if may_share and width(" ".join([*rows[-1][0], _BETWEEN, *own])) <= WIDEST - 8:
                *before, last = rows[-1][0] if rows[-1][0][0].endswith(_BETWEEN) else [" ".join(rows[-1][0])]
                rows[-1][0][:] = [*before, last + _BETWEEN, " ".join(own)]
            else:
                rows.append((own, display))
        for own, display in rows:
            number = self._next(Row)
            label = display.label if display.label and display.label not in self.numbers else f"orbitq-{number}"
            self.numbers[label] = number
            yield Row(own, number, label)

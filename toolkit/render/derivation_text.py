"""Blocks as terminal text, and what `orbitq derive` prints."""

from collections.abc import Iterable, Iterator
from math import inf

import sympy

from orbitq.blocks import Block, Code, Display, Heading, Inline, Math, Table, Text
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.quantities.results import Results
from orbitq.render.derivation import check_blocks, derivation_blocks
from orbitq.render.terminal import paragraph, plain, table


def _lines(blocks: Iterable[Block], show: Printer) -> Iterator[str]:
    def inline(part: Inline) -> str:
        if not isinstance(part, Math):
            return part.text if isinstance(part, Code) else part
        if isinstance(part.source, sympy.Eq):
            return " = ".join(map(show, part.source.args))
        return part.source if isinstance(part.source, str) else show(part.source)

    for block in blocks:
        match block:
            case Heading(words):
                yield from ("", plain(words))
            case Text(parts, detail=False):
                yield paragraph("".join(map(inline, parts)), 6 if block.remark else 2)
            case Display(left, right, caption, detail=False):
                sides = " = ".join(filter(None, (left, inline(Math(right)))))
                yield paragraph(f"{caption:<11} {sides}" if caption else sides)
            case Table(header, rows):
                yield from table(([inline(cell) for cell in row] for row in (header, *rows)), 6)


def derivation_text(results: Results) -> str:
    model = results.stages.model
    blocks = derivation_blocks(results, longest=80, listed=inf if results.request.equations else 6)
    show = Printer("^", {sympy.I: fresh_symbol(model, "j").name})
    return "\n".join([plain(model.name), *_lines([*blocks, *check_blocks(results)], show)])

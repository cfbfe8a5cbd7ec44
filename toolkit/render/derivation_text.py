"""Blocks as terminal text, and what `orbitq derive` prints."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from math import inf

import sympy

from orbitq.blocks import Block, Cite, Code, Display, Heading, Inline, Math, Ref, Table, Text, Theorem
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.quantities.results import Results
from orbitq.render.derivation import check_blocks, derivation_blocks, summary
from orbitq.render.terminal import WIDTH, paragraph, plain, table
from orbitq.sources import short_form

_SIGN = re.compile(r" [-+] (?!\d+[,)])|(?<=,)  for |(?<=.{40}) = ")
_FACTOR = re.compile(r"[*/](?=[a-z_]*\()")
_DEEPEST = 6


def _lines(blocks: Iterable[Block], show: Printer) -> Iterator[str]:
    def inline(part: Inline) -> str:
        match part:
            case Cite(key):
                return short_form(key)
            case Ref():
                return "as above"
            case Math(sympy.Eq() as equation):
                return " = ".join(map(show, equation.args))
            case Math(source):
                return source.replace("\\ ", "") if isinstance(source, str) else show(source)
        return part.text if isinstance(part, Code) else part

    for block in blocks:
        match block:
            case Heading(words):
                yield from ("", plain(words))
            case Theorem(_, own):
                yield from _lines(own, show)
            case Text(parts, detail=False):
                yield paragraph("".join(map(inline, parts)), 6 if block.remark else 2)
            case Display(left, right, caption, detail=False):
                sides = " = ".join(filter(None, (left, inline(Math(right)))))
                sides += "" if block.where is None else f",  for {inline(Math(block.where))}"
                yield _formula(f"{caption:<11} {sides}" if caption else sides, 8 if block.remark else 2)
            case Table(header, rows):
                yield from table(([inline(cell) for cell in row] for row in (header, *rows)), 6)


def _pieces(source: str, room: int, depth: int = 0) -> Iterator[str]:
    """Cut before the signs outside all brackets. What is still too long is cut between factors, and then deeper."""
    if len(source) <= room or depth > _DEEPEST:
        yield source
        return
    for term in _cut(source, _SIGN, depth):
        for factor in _cut(term, _FACTOR, depth) if len(term) > room else [term]:
            yield from _pieces(factor, room, depth + 1)


def _cut(source: str, before: re.Pattern[str], depth: int) -> list[str]:
    found = (match.start() for match in before.finditer(source))
    places = [k for k in found if k and source.count("(", 0, k) - source.count(")", 0, k) <= depth]
    return [source[start:end] for start, end in pairwise([0, *places, len(source)])]


def _formula(source: str, indent: int) -> str:
    """Its lines break between terms, where that will do."""
    lines = [" " * indent]
    for piece in _pieces(source, WIDTH - indent - 4):
        if lines[-1].strip() and len(lines[-1]) + len(piece) > WIDTH:
            lines.append(" " * (indent + 4) + piece.lstrip())
        else:
            lines[-1] += piece
    return "\n".join(lines)


def derivation_text(results: Results) -> str:
    model = results.stages.model
    blocks = derivation_blocks(results, listed=inf if results.request.equations else 6)
    show = Printer("^", {sympy.I: fresh_symbol(model, "j").name})
    return "\n".join([plain(model.name), *_lines([*blocks, *check_blocks(results)], show)])


def derivation_latex(results: Results) -> str:
    """The formulas alone, with the verdict of the self-check as a comment."""
    from orbitq.render.latex import fragment

    blocks = derivation_blocks(results, listed=inf if results.request.equations else 6)
    return f"% {summary(results)}\n{fragment(blocks)}"

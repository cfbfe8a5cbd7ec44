"""Blocks as terminal text, and what `orbitq derive` prints."""

import textwrap
from collections.abc import Iterable, Iterator
from math import inf

import sympy

from orbitq.blocks import Block, Cite, Code, Display, Heading, Inline, Math, Ref, Table, Text, Theorem
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.quantities.results import Results
from orbitq.render.derivation import check_blocks, derivation_blocks, summary
from orbitq.render.terminal import WIDTH, paragraph, plain, table
from orbitq.sources import short_form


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


def _formula(source: str, indent: int) -> str:
    """Its lines break between terms: before a sign outside all brackets, where that will do."""
    pieces, depth = [""], 0
    for word in source.split(" "):
        is_condition = pieces[-1].startswith("for\N{NO-BREAK SPACE}")
        if (
            word in ("+", "-", "=", "for")
            and not is_condition
            and (not depth or len(pieces[-1]) > WIDTH * (3 + min(depth, 4)) // 9)
        ):
            pieces.append("")
        pieces[-1] += f"{word}\N{NO-BREAK SPACE}"
        depth += word.count("(") - word.count(")")
    margin = " " * indent
    wrapper = textwrap.TextWrapper(WIDTH, margin, margin + "    ", break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(" ".join(piece[:-1] for piece in pieces if piece)).replace("\N{NO-BREAK SPACE}", " ")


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

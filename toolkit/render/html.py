"""Blocks as HTML. Mathematics is MathML and pictures are embedded, so the page needs no network and no script."""

import re
from base64 import b64encode
from collections.abc import Iterable
from html import escape

from latex2mathml.converter import convert

from orbitq.blocks import Block, Cite, Code, Heading, Inline, Math, Picture, Ref, Table, Text
from orbitq.render.manuscript import Equations, Manuscript, Numbered, Part, Row, Statement
from orbitq.render.mathematics import inline_tex
from orbitq.render.terminal import plain
from orbitq.sources import SOURCES

_STYLE = """
.orbitq math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", math; font-size: 1.08em }
.orbitq .row { display: flex; align-items: center; gap: 1em; margin: .45em 0 .45em 1.5em }
.orbitq .row > .number { font-style: normal }
.orbitq .formula { flex: 1; padding: .2em 0 .2em 2em; text-indent: -2em; line-height: 2.2; overflow: auto hidden }
.orbitq .theorem { margin: 1.2em 0; padding: .1em 1em; border-left: 3px solid #dbe1e8 }
.orbitq caption { font-size: .95em; color: #526071; padding: .4em; min-width: 22em }
.orbitq a { color: #1d4ed8; text-decoration: none }
.orbitq .formula math { math-style: normal; text-indent: 0; padding-block: .15em }
.orbitq table { border-collapse: collapse; margin: 1.2em auto; border-block: 1.5px solid; font-size: .93em }
.orbitq th { border-bottom: 1px solid; font-weight: 600 }
.orbitq th, .orbitq td { padding: .28em .85em; text-align: left; font-variant-numeric: tabular-nums }
.orbitq code { font: .85em ui-monospace, "DejaVu Sans Mono", monospace; overflow-wrap: anywhere }
.orbitq figure { margin: 1.6em 0; text-align: center }
.orbitq img { width: 42em; max-width: 100% }
.orbitq figcaption { font-size: .9em; color: #526071 }
.orbitq .mark { font: 600 .7em system-ui, sans-serif; color: #fff; background: #64748b;
  padding: .2em .6em; border-radius: 1em; margin-right: .7em; vertical-align: .12em }
.orbitq .proved, .orbitq .confirmed { background: #15803d }
.orbitq .refuted { background: #b91c1c }
"""
_PAGE = """
body { max-width: 46em; margin: 3.5em auto; padding: 0 1.2em; color: #1a202c; background: #fff;
  font: 17px/1.55 Charter, "Bitstream Charter", "Latin Modern Roman", Cambria, Georgia, serif; counter-reset: section }
h1 { font-size: 2em; line-height: 1.2; text-align: center }
h2 { font-size: 1.3em; margin-top: 2em; border-bottom: 1px solid #dbe1e8; counter-increment: section }
h2::before { content: counter(section); margin-right: .8em; color: #7b8794 }
h3 { font-size: 1.05em; margin: 2em 0 .4em }
"""


def _mathml(tex: str) -> str:
    source = convert(tex.replace("'", r"\text{′}")) if tex else ""
    return re.sub(r"<mo([^>]*>(?:&#x0002[89F];|[()/])</mo>)", r'<mo lspace="0" rspace="0"\1', source)


def _plain(words: str) -> str:
    return escape(plain(words))


class _Writer:
    def __init__(self, manuscript: Manuscript) -> None:
        self.manuscript = manuscript

    def inline(self, part: Inline) -> str:
        match part:
            case Math(str(source)) if " = " in source and "(" not in source:  # a list of values, which may break
                return ", ".join(_mathml(inline_tex(Math(one))) for one in source.split(", "))
            case Math():
                return _mathml(inline_tex(part))
            case Code(words):
                return f"<code>{_plain(words)}</code>"
            case Cite(key):
                return f'<a href="#{key}">[{self.manuscript.sources.index(key) + 1}]</a>'
            case Ref(label):
                return f'<a href="#{label}">({self.manuscript.numbers[label]})</a>'
        return _plain(part)

    def cell(self, tag: str, part: Inline) -> str:
        whole = ' style="white-space: nowrap"' * (isinstance(part, str) and " " not in part)  # 1e-6 must not break
        return f"<{tag}{whole}>{self.inline(part)}</{tag}>"

    def part(self, part: Part) -> str:
        match part:
            case Heading(words, level, mark):
                badge = f'<span class="mark {mark}">{mark}</span>' if mark else ""
                return f"<h{level}>{badge}{_plain(words)}</h{level}>"
            case Text(parts):
                return f"<p>{''.join(map(self.inline, parts))}</p>"
            case Equations(rows):
                return "\n".join(map(_row, rows))
            case Statement(title, number, parts):
                head = f"<p><b>Theorem {number}</b> ({_plain(title)}).</p>"
                return f'<div class="theorem">{head}{"".join(map(self.part, parts))}</div>'
            case Numbered(Table(header, rows, caption), number):
                lines = [("th", header), *(("td", row) for row in rows)]
                cells = ("".join(self.cell(tag, cell) for cell in row) for tag, row in lines)
                head = f"<caption>Table {number}. {_plain(caption)}</caption>" if number else ""
                return f"<table>{head}" + "".join(f"<tr>{row}</tr>\n" for row in cells) + "</table>"
            case Numbered(Picture(_, figure, caption), number):
                from orbitq.render.pictures import image

                source, words = (
                    "data:image/svg+xml;base64," + b64encode(image(figure, ".svg")).decode(),
                    _plain(caption),
                )
                below = f"<figcaption>Figure {number}. {words}</figcaption>"
                return f'<figure><img alt="{words}" src="{source}">{below}</figure>'
        raise TypeError(part)


def _row(row: Row) -> str:
    formula = f'<div class="formula">{"<wbr>".join(map(_mathml, row.pieces))}</div>'
    return f'<div class="row" id="{row.label}">{formula}<span class="number">({row.number})</span></div>'


def fragment(blocks: Iterable[Block]) -> str:
    manuscript = Manuscript(blocks)
    body = list(map(_Writer(manuscript).part, manuscript.parts))
    if items := "".join(f'<li id="{key}">{_plain(SOURCES[key])}</li>' for key in manuscript.sources):
        body.append(f"<h3>References</h3><ol>{items}</ol>")
    return "\n".join([f'<div class="orbitq"><style>{_STYLE}</style>', *body, "</div>"])


def page(title: str, blocks: Iterable[Block]) -> str:
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{_plain(title)}</title>'
    body = f"<body>{fragment(blocks)}</body>"
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{_PAGE}</style></head>\n{body}</html>\n'

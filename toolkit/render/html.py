"""Blocks as HTML. Mathematics is MathML and pictures are embedded, so the page needs no network and no script."""

import re
from base64 import b64encode
from collections.abc import Iterable
from html import escape

from latex2mathml.converter import convert

from orbitq.blocks import Block, Code, Display, Heading, Inline, Math, Picture, Table, Text
from orbitq.render.mathematics import inline_tex, pieces
from orbitq.render.terminal import plain

_STYLE = """
.orbitq math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", math; font-size: 1.08em }
.orbitq .formula { margin: .7em 0 .7em 1.5em; padding: .2em 0 .2em 2em; text-indent: -2em; line-height: 2.2;
  overflow: auto hidden }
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


def _inline(part: Inline) -> str:
    if isinstance(part, Math):
        return _mathml(inline_tex(part))
    return f"<code>{escape(plain(part.text))}</code>" if isinstance(part, Code) else escape(plain(part))


def _cell(tag: str, part: Inline) -> str:
    whole = ' style="white-space: nowrap"' * (isinstance(part, str) and " " not in part)  # 1e-6 must not break
    return f"<{tag}{whole}>{_inline(part)}</{tag}>"


def _block(block: Block) -> str:
    match block:
        case Heading(words, level, mark):
            badge = f'<span class="mark {mark}">{mark}</span>' if mark else ""
            return f"<h{level}>{badge}{_inline(words)}</h{level}>"
        case Text(parts):
            return f"<p>{''.join(map(_inline, parts))}</p>"
        case Display():
            return f'<div class="formula">{"<wbr>".join(map(_mathml, pieces(block)))}</div>'
        case Table(header, rows):
            lines = [("th", header), *(("td", row) for row in rows)]
            cells = ("".join(_cell(tag, cell) for cell in row) for tag, row in lines)
            return "<table>" + "".join(f"<tr>{row}</tr>\n" for row in cells) + "</table>"
        case Picture(_, figure, caption):
            from orbitq.render.pictures import image

            source = "data:image/svg+xml;base64," + b64encode(image(figure, ".svg")).decode()
            words = _inline(caption)
            return f'<figure><img alt="{words}" src="{source}"><figcaption>{words}</figcaption></figure>'


def fragment(blocks: Iterable[Block]) -> str:
    return "\n".join([f'<div class="orbitq"><style>{_STYLE}</style>', *map(_block, blocks), "</div>"])


def page(title: str, blocks: Iterable[Block]) -> str:
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{_inline(title)}</title>'
    body = f"<body>{fragment(blocks)}</body>"
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{_PAGE}</style></head>\n{body}</html>\n'

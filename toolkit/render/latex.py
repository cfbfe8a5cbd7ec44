"""Blocks as a LaTeX document for pdflatex."""

import re
from collections.abc import Iterable, Mapping

from orbitq.blocks import Block, Code, Display, Heading, Inline, Math, Picture, Table, Text
from orbitq.render.mathematics import GREEK_TEX, inline_tex, pieces, width
from orbitq.render.terminal import plain

_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=25mm]{geometry}
\newif\ifcyrillic
\IfFileExists{t2aenc.def}{\cyrillictrue\usepackage[T2A,T1]{fontenc}}{\usepackage[T1]{fontenc}}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage{amsmath,array,booktabs,graphicx,longtable,color}
% Cyrillic text, and what stands for it where its fonts are missing.
\newcommand\cyr[2]{\ifcyrillic{\fontencoding{T2A}\fontfamily{cmr}\selectfont#1}\else#2\fi}
% A formula whose lines may break between its pieces.
\newenvironment{formula}{\par\smallskip\raggedright\leftskip=4em\parindent=-2em\lineskiplimit=5pt\lineskip=7pt}{\par\smallskip}
\setlength\parindent{0pt}
\setlength\parskip{6pt}
\renewcommand\arraystretch{1.25}
\setcounter{LTchunksize}{500}
\raggedright
\begin{document}
"""
_SPECIAL = {c: "\\" + c for c in "#$%&_{}"} | {c: f"{{{c}}}" for c in "-[]*`"}
_SPECIAL |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "−": "$-$"}
_COLOURS = {"refuted": "0.7,0.1,0.1", "undecided": "0.4,0.4,0.4"}


def _foreign(source: str) -> str:
    """pdflatex knows few scripts. A character that it lacks is given by its number."""

    def one(match: re.Match[str]) -> str:
        numbers = "".join(f"[U+{ord(c):04X}]" for c in match[0])
        if match[1]:
            return rf"\cyr{{{match[0]}}}{{{numbers}}}"
        return rf"\ensuremath{{{GREEK_TEX[match[0]]}}}" if match[0] in GREEK_TEX else f"{{{numbers}}}"

    return re.sub(r"([А-яЁё]+)|[^ -~À-ÖØ-öø-ÿĂ-ďĘ-ěŁ-ńŐ-ťŮ-űŹ-ž–—‘’“”«»]", one, source)


def _inline(part: Inline) -> str:
    if isinstance(part, Math):
        return f"${_foreign(tex)}$" if (tex := inline_tex(part)) else ""
    if isinstance(part, Code):
        return r"{\small\ttfamily " + _inline(part.text).replace("{*}", r"{*}\allowbreak{}") + "}"
    return _foreign("".join(_SPECIAL.get(c, c) for c in plain(part)))


def _table(table: Table) -> str:
    """Columns keep their natural width if they fit, and else the wide ones share what is left."""

    def size(cell: Inline) -> float:
        if isinstance(cell, Math):
            return width(inline_tex(cell))
        return 1.1 * len(cell.text) if isinstance(cell, Code) else len(cell)

    sizes = [max(map(size, column)) + 1 for column in zip(table.header, *table.rows, strict=True)]
    room, cap = 82 - 2.3 * len(sizes), max(sizes)
    while sum(min(own, cap) for own in sizes) > room and cap > 5:
        cap -= 1
    columns = "".join("l" if own <= cap else rf">{{\raggedright\arraybackslash}}p{{{cap / 2:.1f}em}}" for own in sizes)
    head, *rows = (" & ".join(map(_inline, row)) + r" \\" for row in (table.header, *table.rows))
    return "\n".join(
        [rf"\begin{{longtable}}{{{columns}}}\toprule", head, r"\midrule", *rows, r"\bottomrule\end{longtable}"]
    )


def _block(block: Block, files: Mapping[str, str]) -> str:
    match block:
        case Heading(words, 1):
            return rf"\begin{{center}}\LARGE {_inline(words)}\end{{center}}"
        case Heading(words, level, mark):
            badge = rf"\textcolor[rgb]{{{_COLOURS.get(mark, '0.1,0.5,0.2')}}}{{{mark.title()}}}\quad " if mark else ""
            return ("\\section{" if level == 2 else "\\subsubsection*{") + badge + _inline(words) + "}"
        case Text(parts):
            return "".join(map(_inline, parts))
        case Display():
            lines = "\\allowbreak\n".join(rf"$\displaystyle {{{_foreign(piece)}}}$" for piece in pieces(block))
            return f"\\begin{{formula}}\n{lines}\n\\end{{formula}}"
        case Table():
            return _table(block)
        case Picture(name, _, caption):
            picture = rf"\includegraphics[width=0.95\linewidth]{{{files[name]}}}"
            return rf"\medskip\parbox{{\linewidth}}{{\centering{picture}\par\small {_inline(caption)}}}\medskip"


def page(blocks: Iterable[Block], files: Mapping[str, str]) -> str:
    """`files` has the file name of each picture."""
    return _PREAMBLE + "\n\n".join(_block(block, files) for block in blocks) + "\n\\end{document}\n"

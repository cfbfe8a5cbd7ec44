"""Blocks as a LaTeX document for pdflatex."""

import re
import zlib
from collections.abc import Iterable, Mapping

from orbitq.blocks import Block, Cite, Code, Heading, Inline, Math, Picture, Ref, Table, Text
from orbitq.render.manuscript import Equations, Manuscript, Numbered, Part, Row, Statement
from orbitq.render.mathematics import GREEK_TEX, inline_tex, width
from orbitq.render.terminal import plain
from orbitq.sources import SOURCES

_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=28mm]{geometry}
\IfFileExists{t2aenc.def}{\usepackage[T2A,T1]{fontenc}}{\usepackage[T1]{fontenc}}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage{amsmath,amsthm,array,booktabs,graphicx,longtable}
\newtheorem{theorem}{Theorem}
\allowdisplaybreaks
\emergencystretch=3em
\begin{document}
"""
_PASTING = "% From here on it needs amsmath, amsthm, array, booktabs, graphicx, longtable, and a theorem environment."
_CYRILLIC = r"""% Cyrillic text, and what stands for it where its fonts are missing.
\providecommand\cyr[2]{\ifcsname T@T2A\endcsname{\fontencoding{T2A}\fontfamily{cmr}\selectfont#1}\else#2\fi}"""
_LONG_TABLE = 25
_SPECIAL = {c: "\\" + c for c in "#$%&_{}"} | {c: f"{{{c}}}" for c in "-[]*`"}
_SPECIAL |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "−": "$-$"}
_SIGNS = (
    "≤le ≥ge ≠ne ≈approx ≡equiv ∼sim ∝propto ≪ll ≫gg ±pm ∓mp ×times ÷div ·cdot ⋅cdot •bullet …ldots →to ←leftarrow "
    "↔leftrightarrow ⇒Rightarrow ⇔Leftrightarrow ↑uparrow ↓downarrow ∞infty ∈in ∉notin ⊂subset ⊆subseteq ∪cup ∩cap "
    "∅emptyset ∀forall ∃exists ∑Sigma ∏Pi ∫int √surd ∂partial ∆Delta ℓell ϕphi ϵepsilon ϑvartheta ¬neg ∧wedge ∨vee §S"
)
_IN_MATHEMATICS = GREEK_TEX | {sign[0]: f"\\{sign[1:]}" for sign in _SIGNS.split()}
_IN_MATHEMATICS |= {"°": r"^\circ", "′": "'", "½": r"\frac12", "−": "-", "\N{NO-BREAK SPACE}": "~"}
for _mark, _digits in (("^", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"), ("_", "₀₁₂₃₄₅₆₇₈₉₊₋")):
    _IN_MATHEMATICS |= {small: f"{{}}{_mark}{digit}" for small, digit in zip(_digits, "0123456789+-", strict=True)}


def _foreign(source: str) -> str:
    """pdflatex knows few scripts. A character that it lacks is given by its number."""

    def one(match: re.Match[str]) -> str:
        numbers = "".join(f"[U+{ord(c):04X}]" for c in match[0])
        if match[1]:
            return rf"\cyr{{{match[0]}}}{{{numbers}}}"
        return rf"\ensuremath{{{_IN_MATHEMATICS[match[0]]}}}" if match[0] in _IN_MATHEMATICS else f"{{{numbers}}}"

    return re.sub(r"([А-яЁё]+)|[^ -~À-ÖØ-öø-ÿĂ-ďĘ-ěŁ-ńŐ-ťŮ-űŹ-ž–—‘’“”«»]", one, source)


def _inline(part: Inline) -> str:
    if isinstance(part, Math):
        tex = inline_tex(part)
        if isinstance(part.source, str) and " = " in part.source:  # a list of values, which may break at a comma
            tex = re.sub(r"(?<!\\), ", r",\\allowbreak\\ ", tex)
        return f"${_foreign(tex)}$" if tex else ""
    if isinstance(part, Cite):
        return rf"\cite{{{part.key}}}"
    if isinstance(part, Ref):
        return rf"\eqref{{eq:{part.label}}}"
    if isinstance(part, Code):
        return r"{\small\ttfamily " + _inline(part.text).replace("{*}", r"{*}\allowbreak{}") + "}"
    return _foreign("".join(_SPECIAL.get(c, c) for c in plain(part)))


def _table(table: Table, number: int) -> str:
    """Columns keep their natural width if they fit, and else the wide ones share what is left."""

    def size(cell: Inline) -> float:
        if isinstance(cell, Math):
            return width(inline_tex(cell))
        return 1.1 * len(cell.text) if isinstance(cell, Code) else len(str(cell))

    sizes = [max(map(size, column)) + 1 for column in zip(table.header, *table.rows, strict=True)]
    room, cap = 70 - 2.3 * len(sizes), max(sizes)
    while sum(min(own, cap) for own in sizes) > room and cap > 5:
        cap -= 1
    columns = "".join("l" if own <= cap else rf">{{\raggedright\arraybackslash}}p{{{cap / 2:.1f}em}}" for own in sizes)
    head, *rows = (" & ".join(map(_inline, row)) + r" \\" for row in (table.header, *table.rows))
    body = [r"\toprule", head, r"\midrule", *rows, r"\bottomrule"]
    caption = rf"\caption{{{_inline(table.caption)}}}\label{{tab:orbitq-{number}}}" if number else ""
    if len(rows) > _LONG_TABLE:
        return _inside("longtable", [caption + r" \\" * bool(number), *body], f"{{{columns}}}")
    tabular = _inside("tabular", body, f"{{{columns}}}")
    return (
        _inside("table", [r"\centering", caption, r"\smallskip", tabular], "[htbp]")
        if number
        else _inside("center", [tabular])
    )


def _inside(environment: str, lines: Iterable[str], options: str = "") -> str:
    return "\n".join([rf"\begin{{{environment}}}{options}", *lines, rf"\end{{{environment}}}"])


def _equations(rows: list[Row]) -> str:
    broken = [(list(map(_foreign, row.lines())), rf"\label{{eq:{row.label}}}") for row in rows]
    if len(broken) == 1 and len(broken[0][0]) == 1:
        return _inside("equation", [f"{broken[0][0][0]} {broken[0][1]}"])
    written = ("&" + " \\notag \\\\\n&\\qquad ".join(lines) + f" {label}" for lines, label in broken)
    return _inside("align", [" \\\\\n".join(written)])


def _part(part: Part, files: Mapping[str, str]) -> str:
    match part:
        case Heading(words, 1):
            return rf"\begin{{center}}\LARGE {_inline(words)}\end{{center}}"
        case Heading(words, level, mark):
            badge = f"{mark.title()}: " if mark else ""
            return ("\\section{" if level == 2 else "\\subsubsection*{") + badge + _inline(words) + "}"
        case Text(parts):
            return "".join(map(_inline, parts))
        case Equations(rows):
            return _equations(rows)
        case Statement(title, number, parts):
            label = rf"\label{{thm:orbitq-{number}}}"
            return _inside("theorem", [label, _joined(parts, files)], f"[{_inline(title)}]")
        case Numbered(Picture(name, _, caption), _):
            picture = rf"\includegraphics[width=0.85\linewidth]{{{files[name]}}}"
            return _inside(
                "figure", [r"\centering", picture, rf"\caption{{{_inline(caption)}}}\label{{fig:{name}}}"], "[htbp]"
            )
        case Numbered(Table() as table, number):
            return _table(table, number)
    raise TypeError(part)


def _joined(parts: list[Part], files: Mapping[str, str]) -> str:
    """Equations run on from their sentence, and the text after them goes on in the same paragraph."""
    written = ""
    for before, part in zip([None, *parts], parts, strict=False):
        runs_on = isinstance(part, Equations) or (isinstance(before, Equations) and isinstance(part, Text))
        if isinstance(before, Heading) and isinstance(part, Numbered) and isinstance(part.block, Picture):
            written += f"\n\nSee Figure~\\ref{{fig:{part.block.name}}}."
        written += ("\n" if runs_on else "\n\n") + _part(part, files)
    return written.lstrip()


def fragment(blocks: Iterable[Block], files: Mapping[str, str] | None = None) -> str:
    """What goes into an article. `files` has the file name of each picture."""
    manuscript = Manuscript(blocks)
    body = _joined(manuscript.parts, files or {})
    items = [rf"\bibitem{{{key}}} {_inline(SOURCES[key])}" for key in manuscript.sources]
    bibliography = [_inside("thebibliography", items, "{9}")] if items else []
    barrier = [r"\clearpage"] if items and re.search(r"\\begin\{figure\}", body) else []
    return _with_own_labels("\n\n".join([_PASTING, *[_CYRILLIC] * (r"\cyr{" in body), body, *barrier, *bibliography]))


def _with_own_labels(source: str) -> str:
    """Labels end in a checksum of the text, so that several outputs can stand in one article."""
    tag = f"{zlib.crc32(source.encode()):08x}"[:5]
    return re.sub(r"(\\(?:label|ref|eqref|cite|bibitem)\{[^}]*)\}", rf"\1-{tag}}}", source)


def page(blocks: Iterable[Block], files: Mapping[str, str]) -> str:
    return f"{_PREAMBLE}{fragment(blocks, files)}\n\\end{{document}}\n"

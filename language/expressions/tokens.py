"""Split an expression into numbers, names and signs, and give each sign its one plain spelling."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple
from unicodedata import normalize

from orbitq.language.expressions.spelling import INVISIBLE
from orbitq.language.expressions.tree import CONNECTIVES

SIGNS = str.maketrans("−–‐‑·⋅∙×∗÷", "----*****/")
"""Pasted signs, and the ones that they stand for."""

_RAISED, _FRACTIONS = "⁰¹²³⁴⁵⁶⁷⁸⁹", "½⅓⅔¼¾⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"
_RARER_SIGNS = str.maketrans("—‒•∕⁄ˆ" + INVISIBLE, "--*//^" + " " * len(INVISIBLE))
_SPELLINGS = {
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys(("≠", "<>"), "!="),
    **dict.fromkeys(("&&", "&", "∧"), "and"),
    **dict.fromkeys(("||", "∨"), "or"),
    "¬": "not",
}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<raised>[⁺⁻{_RAISED}]+)|(?P<fraction>[{_FRACTIONS}])"
    rf"|(?P<name>(?:[^\W{_RAISED}{_FRACTIONS}]|[\u0300-\u036f])+)"
    rf"|(?P<sign>{'|'.join(map(re.escape, _SPELLINGS))}|\*\*|[<>=!+:-]=|[-+*/^<>=(),;√])|(?P<other>\S))"
)


class Token(NamedTuple):
    kind: str
    text: str
    column: int


def tokens(text: str, *declared: Collection[str]) -> Iterator[Token]:
    """`AND`, `Or` and so on are connectives, unless they are among the `declared` names."""
    for match in _TOKEN.finditer(text.translate(SIGNS).translate(_RARER_SIGNS).rstrip()):
        kind = match.lastgroup or "other"
        word, column = _SPELLINGS.get(match[kind], match[kind]), match.start(kind) + 1
        if kind in ("raised", "fraction"):
            plain = normalize("NFKC", word).translate(SIGNS).translate(_RARER_SIGNS)
            for part in re.findall(r"\d+|.", f"^({plain})" if kind == "raised" else f"({plain})"):
                yield Token("number" if part.isdigit() else "sign", part, column)
        elif word in CONNECTIVES or (word.lower() in CONNECTIVES and not any(word in names for names in declared)):
            yield Token("sign", word.lower(), column)
        else:
            yield Token(kind, word, column)
    yield Token("end", "", len(text) + 1)

"""`Alphabet`: our own names, spelled so that none can be taken for one of the model's, in print either."""

import re
import unicodedata
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from orbitq.derive.algebra.kinds import Formula
from orbitq.language.model import Model

_FAMILIES = ("R", "g", "U", "F", "W", "Y", "M", "Q", "D", "a", "b", "d", "f", "h", "phi", "psi", "chi")
"""Letters that take subscripts. If the model has one of them with any subscript, all of ours give way."""


class Look(NamedTuple):
    """A name as it is typeset. `mu1`, `mu_1` and `μ1` have one look. Final underscores are accents."""

    letter: str
    subscripts: tuple[str, ...]
    accents: int


def look(name: str) -> Look:
    letter, *subscripts = map(_spelled, re.findall(r"[^\W\d_]+|\d+", name) or ["p"])
    return Look(letter, tuple(subscripts), len(name) - len(name.rstrip("_")))


def _spelled(word: str) -> str:
    title = unicodedata.name(unicodedata.normalize("NFKC", word)[0], "") if len(word) == 1 else ""
    if not (greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", title)):
        return word
    name = greek[2].lower().replace("lamda", "lambda")
    return name if greek[1] == "SMALL" else name.title()


class Alphabet:
    """The model's names are those of its parameters, its variables and its measures."""

    def __init__(self, model: Model) -> None:
        self._symbols = {*model.defaults, *model.ranges}
        self._looks = {look(name) for name in (*self._symbols, *filter(str.isidentifier, model.measures))}
        self._families = {one._replace(subscripts=()) for one in self._looks if one.letter in _FAMILIES}

    def is_taken(self, name: str) -> bool:
        return look(name) in self._looks or look(name)._replace(subscripts=()) in self._families

    def own(self, name: str) -> str:
        while self.is_taken(name):
            name += "_"
        return name

    def in_notation(self, source: str) -> str:
        """Plain notation in which every name is ours, but for those in braces."""
        return re.sub(r"\{\w+\}|([A-Za-z]\w*)", lambda match: self.own(match[1]) if match[1] else match[0], source)

    def in_formula(self, formula: Formula) -> Formula:
        """Every function is ours, and so are the imaginary unit and the symbols that the model lacks."""
        if formula.is_Relational:
            return formula.func(*map(self.in_formula, formula.args), evaluate=False)
        ours = (symbol for symbol in formula.atoms(sympy.Symbol) if symbol.name not in self._symbols)
        symbols = {symbol: sympy.Symbol(self.own(symbol.name)) for symbol in ours if self.is_taken(symbol.name)}
        symbols |= {sympy.I: sympy.Symbol(self.own("j"))} if self.is_taken("j") else {}
        formula = formula.xreplace(symbols)
        for function in {call.func for call in formula.atoms(AppliedUndef) if self.is_taken(call.name)}:
            formula = formula.replace(function, sympy.Function(self.own(function.name)))
        return formula

"""`Alphabet`: our own names, spelled so that none can be taken for one of the model's, in print either."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from orbitq.derive.algebra.kinds import Formula
from orbitq.language.model import Model

_FAMILIES = ("R", "g", "U", "F", "W", "Y", "M", "Q", "D", "a", "b", "d", "f", "h", "phi", "psi", "chi")
"""Letters that take subscripts. If the model has one of them with any subscript, all of ours give way."""


def vector(name: str) -> Formula:
    """A function of the phase, which is typeset as a subscript. It is never a transform of the same name."""
    return sympy.Function(name, of_phase=True)


def is_vector(function: Formula) -> bool:
    return bool(getattr(function, "of_phase", False))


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


def indexed_by_clocks(letter: str, model: Model, clocks: Iterable[str]) -> str:
    """`P_beta_r`. The index of a clock is its symbol, or its place in the table if two symbols would look alike."""
    labels = {key: clock.symbol.strip("_").rpartition("_")[2] for key, clock in model.clocks.items()}
    if len({look(label) for label in labels.values() if label[:1].isalpha()}) < len(labels):
        labels = {key: str(place) for place, key in enumerate(model.clocks, 1)}
    return "_".join([letter, *(labels[key] for key in clocks)])


class Alphabet:
    """The model's names are those of its parameters, variables and measures, and of its clocks' laws."""

    def __init__(self, model: Model) -> None:
        self._symbols, self._clocks = {*model.defaults, *model.ranges}, list(model.clocks.values())
        self._transforms = {clock.symbol for clock in self._clocks}
        self._looks = {look(name) for name in (*self._symbols, *filter(str.isidentifier, model.measures))}
        self._families = {one._replace(subscripts=()) for one in self._looks if one.letter in _FAMILIES}
        self._families |= {look(name)._replace(subscripts=()) for name in self._transforms}

    def is_taken(self, name: str) -> bool:
        return look(name) in self._looks or self._is_in_family(name)

    def _is_in_family(self, name: str) -> bool:
        return look(name)._replace(subscripts=()) in self._families

    def own(self, name: str) -> str:
        while self.is_taken(name):
            name += "_"
        return name

    def numbered(self, stem: str) -> Iterator[str]:
        """`c1`, `c2`, ... without those that the model has. If it has them all, as a clock's moments, `c1_`, ..."""
        accents = next(own for k in count() if not self._is_in_family(stem + (own := "_" * k)))
        return (name for k in count(1) if not self.is_taken(name := f"{stem}{k}{accents}"))

    def in_notation(self, source: str) -> str:
        """Plain notation in which every name is ours, but for those in braces."""
        return re.sub(r"\{\w+\}|([A-Za-z]\w*)", lambda match: self.own(match[1]) if match[1] else match[0], source)

    def _is_the_models(self, name: str) -> bool:
        return name in self._symbols or any(c.describes(name) and name != c.symbol for c in self._clocks)

    def in_formula(self, formula: Formula) -> Formula:
        """The imaginary unit is ours, and so are the symbols and the functions that the model lacks."""
        if formula.is_Relational:
            return formula.func(*map(self.in_formula, formula.args), evaluate=False)
        ours = (symbol for symbol in formula.atoms(sympy.Symbol) if not self._is_the_models(symbol.name))
        symbols = {symbol: sympy.Symbol(self.own(symbol.name)) for symbol in ours if self.is_taken(symbol.name)}
        symbols |= {sympy.I: sympy.Symbol(self.own("j"))} if self.is_taken("j") else {}
        formula = formula.xreplace(symbols)
        for function in {call.func for call in formula.atoms(AppliedUndef) if self.is_taken(call.name)}:
            if is_vector(function):
                formula = formula.replace(function, vector(self.own(function.name)))
            elif function.name.rstrip("'") not in self._transforms:
                formula = formula.replace(function, sympy.Function(self.own(function.name)))
        return formula

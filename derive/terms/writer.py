"""Write terms for people: as chains of short definitions, and as formulas that stand alone.

Each part that is worth a name is written in three ways, and the shortest is kept: as it was computed, factored in the
names before it, and factored in the parameters.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from functools import cache
from typing import NamedTuple

import sympy
from sympy.core.function import UndefinedFunction

from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import length
from orbitq.derive.parts.sheet import Sheet
from orbitq.derive.terms.factoring import Factoring
from orbitq.derive.terms.rational import Expanded
from orbitq.derive.terms.term import ARITHMETIC, LEAF, Root, Term, under
from orbitq.language.errors import NoClosedFormError, OverBudgetError

_UNNAMED = 8
"""A part of at most this many names and numbers is left in its place, unless its label is one of `_TELLING`."""
_TELLING = {"theta#": 4}
_LINE = 36
_FACTORED_PART, _FACTORED_RESULT = 24, 500
"""The most monomials in a part, and in a result, that is factored."""
_LONGEST_WHOLE = 30_000
_FACTORED_PARTS, _MOST_PARTS, _LARGEST_TREE = 1_000, 6_000, 10**7
_PART_BIAS, _CHAIN_BIAS, _WHOLE_BIAS = 1.3, 1.7, 2
"""A formula in lowest terms reads better than one that is shorter by less than this factor."""


class _Named(NamedTuple):
    label: str
    line: Formula


class Writer:
    """Its names are private until they are put `on` a sheet. What holds one of the `bound` variables gets none."""

    def __init__(self, factoring: Factoring, bound: Collection[Symbol]) -> None:
        self.factoring, self.bound = factoring, set(bound)
        self._lines: dict[Term, Formula] = {}
        self._named: dict[Symbol, _Named] = {}
        self._names: dict[Formula, Formula] = {}
        self._terms: dict[Formula, Term] = {}
        """What each name and each call stands for."""
        self._by_value: dict[str, tuple[Term, Formula]] = {}
        self._on_sheets: dict[Sheet, dict[Symbol, Formula]] = defaultdict(dict)
        """What each sheet calls the names that it has."""
        self.whole: Callable[[Term], Formula] = cache(self._whole)
        self._lowest_terms = cache(self._lowest_terms_of)
        self._written_out, self._length = cache(self._written_out_of), cache(self._length_of)

    # Chains

    def line(self, term: Term) -> Formula:
        parts = under([term], self._lines.__contains__)
        if degrees := [len(part.args) - 1 for part in parts if isinstance(part.op, Root)]:
            cause = "it needs the eigenvalues of the phases that are coupled while a clock runs"
            raise NoClosedFormError(cause=f"{cause}, which are the roots of an equation of degree {max(degrees)}")
        if len(parts) > _MOST_PARTS:
            raise OverBudgetError
        arguments = {arg for part in parts if part.op not in ARITHMETIC for arg in part.args}
        expanded = Expanded([term, *arguments], largest=150) if 0 < len(parts) <= _FACTORED_PARTS else None
        for part in parts:
            line = self._as_computed(part)
            if part.op not in ARITHMETIC:
                line = self._call(part, line)
            elif part.label or part in arguments or part is term or length(line) > _LINE:
                line = self._settled(part, line, expanded)
            self._lines[part] = line
        return self._lines[term]

    def _as_computed(self, term: Term) -> Formula:
        args = [self._lines[arg] for arg in term.args]
        if term.op is LEAF:
            return term.atom
        if term.op is sympy.Integral:
            return sympy.Integral(args[0], tuple(args[1:]))
        return ARITHMETIC.get(term.op, term.op)(*args)

    def _call(self, term: Term, line: Formula) -> Formula:
        if line.args:
            self._terms[line] = term
        is_plain = isinstance(term.op, UndefinedFunction) or term.op is sympy.sqrt or length(line) <= _UNNAMED
        return line if is_plain else self._name(term, line, "I#" if term.op is sympy.Integral else "Phi#")

    def _settled(self, term: Term, line: Formula, expanded: Expanded | None) -> Formula:
        if expanded and length(line) > 2:
            most = min(_FACTORED_PART, length(line) // 3 + 1)
            local = self.factoring.of_line(line, self._terms, most) if length(line) < 3 * _LINE else None
            line = local if local is not None and length(local) <= length(line) else line
            lowest = self.factoring.of_term(term, expanded, min(_FACTORED_PART, length(line)))
            if lowest is not None:
                lowest = self._in_names(lowest, expanded)
                line = lowest if self._cost(lowest, set(self._definitions(line))) <= _PART_BIAS * length(line) else line
        is_numbered = not term.label or term.label.endswith("#")
        if length(line) <= _TELLING.get(term.label, _UNNAMED if is_numbered else 1):
            return line
        return self._name(term, line, term.label or "c#")

    def _name(self, term: Term, line: Formula, label: str) -> Formula:
        """A numbered name stands for something positive, with no numerical factor."""
        if line.free_symbols & self.bound:
            return line
        if (same := self._by_value.get(term.digits)) and not same[0].reads & ~term.reads:
            return same[1]
        if line not in self._names:
            number, rest = line.as_content_primitive(clear=True) if label.endswith("#") else (sympy.S.One, line)
            if label.endswith("#") and self.factoring.typical(term) < 0:
                number, rest = -number, _negated(rest)
            if rest not in self._names:
                self._names[rest] = name = Symbol(f"#{len(self._named):06}")
                self._named[name], self._terms[name] = _Named(label, rest), term / term.algebra(number)
            self._names[line] = number * self._names[rest]
        self._by_value |= {term.digits: (term, self._names[line]), (-term).digits: (term, -self._names[line])}
        return self._names[line]

    def _in_names(self, formula: Formula, expanded: Expanded) -> Formula:
        """A formula in generators, with each call in its place and a name for each long bracket."""

        def named(part: Formula, *, is_whole: bool = False) -> Formula:
            if part in expanded.atoms:
                return self.line(expanded.atoms[part])
            line = part.func(*map(named, part.args)) if part.args else part
            if not part.is_Add or is_whole or (length(line) <= _UNNAMED and line not in self._names):
                return line
            return self._name(expanded.term(part), line, "c#")

        return named(formula, is_whole=True)

    def _definitions(self, line: Formula, known: Collection[Symbol] = ()) -> list[Symbol]:
        """The names that the line rests on, in their order."""
        found: set[Symbol] = set()
        pending = list(line.free_symbols)
        while pending:
            if (name := pending.pop()) in self._named and name not in found and name not in known:
                found.add(name)
                pending += self._named[name].line.free_symbols
        return sorted(found, key=str)

    def _cost(self, line: Formula, known: Collection[Symbol]) -> int:
        """The names and numbers in it, and in the definitions that it needs beyond the `known` ones."""
        return length(line) + sum(1 + length(self._named[name].line) for name in self._definitions(line, known))

    def on(self, sheet: Sheet, term: Term) -> Formula:
        """The term in the names of a sheet, which gains those that it lacks. A mere name is opened."""
        known, line = self._on_sheets[sheet], self.line(term)
        number, name = line.as_coeff_Mul()
        if name in self._named and name not in known:
            line = number * self._named[name].line
        if (found := self._lowest_terms(term)) is not None:
            lowest = self._in_names(*found)
            line = lowest if self._cost(lowest, known) <= _CHAIN_BIAS * self._cost(line, known) else line
        for name in self._definitions(line, known):
            label, own = self._named[name]
            known[name] = sheet.define(label, own.xreplace(known))
        return sheet.short(line.xreplace(known))

    def named_on(self, sheet: Sheet, term: Term) -> Formula:
        """The same, but an argument of a transform stands as its name."""
        known, written = self._on_sheets[sheet], self.on(sheet, term)
        if term.label != "theta#" or (name := self.line(term)) not in self._named:
            return written
        if name not in known:
            known[name] = sheet.define(term.label, written)
        return known[name]

    def share(self, sheet: Sheet, term: Term, name: Formula) -> None:
        """From now on the sheet's own name for the term stands for it."""
        number, own = self.line(term).as_coeff_Mul()
        if own in self._named:
            self._on_sheets[sheet].setdefault(own, name / number)

    # Formulas that stand alone

    def _lowest_terms_of(self, term: Term) -> tuple[Formula, Expanded] | None:
        line = self.line(term)
        for name in self._definitions(line):
            self._length(name)  # in their order, so that the recursion stays shallow
        if term.op not in ARITHMETIC or term.size > _LARGEST_TREE:
            return None
        expanded = Expanded([term])
        found = self.factoring.of_term(term, expanded, min(_FACTORED_RESULT, 2 * self._length(line) + 8))
        return None if found is None else (found, expanded)

    def _written_out_of(self, name: Symbol) -> Formula:
        return self._out(self._named[name].line)

    def _out(self, line: Formula) -> Formula:
        return line.xreplace({name: self._written_out(name) for name in line.free_symbols if name in self._named})

    def _length_of(self, line: Formula) -> int:
        """Once it is written out."""
        if line in self._named:
            return self._length(self._named[line].line)
        return sum(map(self._length, line.args)) or length(line)

    def _whole(self, term: Term) -> Formula:
        if term.size > _LARGEST_TREE:
            raise OverBudgetError
        found, line = self._lowest_terms(term), self.line(term)
        if found is not None:
            formula, expanded = found
            calls = (name for name in sorted(formula.free_symbols, key=str) if name != expanded.atoms[name].atom)
            formula = formula.xreplace({name: self.whole(expanded.atoms[name]) for name in calls})
            if length(formula) <= _WHOLE_BIAS * self._length(line):
                return formula
        if self._length(line) > _LONGEST_WHOLE:
            raise OverBudgetError
        return self._out(line)


def _negated(line: Formula) -> Formula:
    """The sign of each term goes into a bracket such as `z - 1`, if it has one."""
    if line.is_Add:
        return sympy.Add(*map(_negated, line.args))
    factors = list(sympy.Mul.make_args(line))
    for k, factor in enumerate(factors if line.as_coeff_Mul()[0] > 0 else ()):
        if factor.is_Add and (factor.as_coeff_Add()[0] < 0 or all(t.as_coeff_Mul()[0] < 0 for t in factor.args)):
            return sympy.Mul(*factors[:k], -factor, *factors[k + 1 :])
    return -line

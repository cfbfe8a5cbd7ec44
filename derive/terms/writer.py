"""Write terms for people: as chains of short definitions, and as formulas that stand alone.

Each part that is worth a name is written in three ways, and the shortest is kept: as it was computed, factored in the
names before it, and factored in the parameters.
"""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import sympy
from sympy.core.function import UndefinedFunction

from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import WORK, Field, Ratio, factored, generators
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.parts.sheet import Sheet
from orbitq.derive.terms.rational import Expanded
from orbitq.derive.terms.term import ARITHMETIC, LEAF, Root, Term, under
from orbitq.language.errors import NoClosedFormError, OverBudgetError

_UNNAMED = 9
"""A part of at most this many names and numbers is left in its place."""
_LINE = 36
_FACTORED_PART, _FACTORED_RESULT = 24, 500
"""The most monomials in a part, and in a result, that is factored."""
_LONGEST_WHOLE = 30_000
_MOST_PARTS, _LARGEST_TREE = 6_000, 10**7
_PART_BIAS, _WHOLE_BIAS = 1.3, 2
"""A formula in lowest terms reads better than one that is shorter by less than this factor."""


def _monomials(ratio: Ratio) -> int:
    """In its factors that are sums."""
    if len(ratio) > 10 * _FACTORED_RESULT:
        return len(ratio)
    return sum(len(factor) for side in (ratio.top, ratio.bottom) for factor, _ in factored(side)[1] if len(factor) > 1)


class Writer:
    """Factors are turned to be positive at the `typical` value of each term, and sums go by powers of `main`."""

    def __init__(self, domain: Domain, typical: Callable[[Term], float], main: Symbol) -> None:
        self.domain, self.typical, self.main = domain, typical, main
        self.bound: set[Term] = set()
        """Variables of integration. What holds one gets no name."""
        self._lines: dict[Term, Formula] = {}
        self._named: dict[Symbol, tuple[Term, Formula]] = {}
        self._wholes: dict[Term, Formula] = {}
        self._terms: dict[Formula, Term] = {}
        self._on_sheet: dict[Symbol, Formula] = {}
        self._written_out, self._length = cache(self._written_out_of), cache(self._length_of)

    # Factoring

    def tidy(self, field: Field, atoms: dict[Symbol, Term]) -> Tidy:
        """A transform lies between 0 and 1."""
        unknown = {name: term for name, term in atoms.items() if name not in self.domain.point}
        point = {name: sympy.Rational(self.typical(term)) for name, term in unknown.items()}
        calls = [name for name, term in unknown.items() if isinstance(term.op, UndefinedFunction)]
        domain = replace(
            self.domain,
            point=self.domain.point | point,
            signed=self.domain.signed | {name for name, value in point.items() if value < 0},
            constraints=(*self.domain.constraints, *(1 - n for n in calls if "'" not in atoms[n].op.__name__)),
        )
        return Tidy(field, domain, self.main)

    def _factored(self, term: Term, expanded: Expanded, largest: int) -> list[Formula]:
        with suppress(OverBudgetError):
            if _monomials(ratio := expanded(term)) <= largest:
                expanded.field.renew()
                return [self.tidy(expanded.field, expanded.atoms)(ratio)]
        return []

    def _refactored(self, line: Formula) -> list[Formula]:
        """In the names and the calls that it holds."""
        if length(line) > 3 * _LINE or line.has(sympy.Integral):
            return []
        stand_ins = {
            call: Symbol(f"#{self._terms[call].serial:08}") for call in generators(line) if call in self._terms
        }
        plain = line.xreplace(stand_ins)
        atoms = {name: self._terms[call] for call, name in stand_ins.items()}
        field = Field([plain], WORK // 50)
        with suppress(OverBudgetError, ZeroDivisionError):
            is_rational = all(one.is_Symbol for one in field.generators)
            if is_rational and _monomials(ratio := field(plain)) <= min(_FACTORED_PART, length(line) // 3 + 1):
                return [self.tidy(field, atoms)(ratio).xreplace({name: call for call, name in stand_ins.items()})]
        return []

    # Chains

    def line(self, term: Term) -> Formula:
        """The term in names of ours, which are private until they are put `on` a sheet."""
        parts = under([term], self._lines.__contains__)
        if any(isinstance(part.op, Root) for part in parts):
            degree = max(len(part.args) - 1 for part in parts if isinstance(part.op, Root))
            cause = f"it needs the eigenvalues of {degree} phases that are coupled while a clock runs"
            raise NoClosedFormError(cause=f"{cause}, which are the roots of an equation of degree {degree}")
        if len(parts) > _MOST_PARTS:
            raise OverBudgetError
        arguments = {arg for part in parts if part.op not in ARITHMETIC for arg in part.args}
        expanded = Expanded([term, *arguments], largest=300)
        for part in parts:
            line = self._as_computed(part)
            if part.op in ARITHMETIC and (part.label or part in arguments or part is term or length(line) > _LINE):
                line = self._settled(part, line, expanded)
            elif part.op not in ARITHMETIC and line.args:
                self._terms[line] = part
            self._lines[part] = line
        return self._lines[term]

    def _as_computed(self, term: Term) -> Formula:
        args = [self._lines[arg] for arg in term.args]
        if term.op is LEAF:
            return term.atom
        if term.op is sympy.Integral:
            return sympy.Integral(args[0], tuple(args[1:]))
        return ARITHMETIC.get(term.op, term.op)(*args)

    def _settled(self, term: Term, line: Formula, expanded: Expanded) -> Formula:
        if length(line) > 2:
            most = min(_FACTORED_PART, self._cost(line))
            forms = [self._with(form, expanded, self.line) for form in self._factored(term, expanded, most)]
            plain = min([*self._refactored(line), line], key=self._cost)
            line = min([*forms, plain], key=lambda form: self._cost(form) * (_PART_BIAS if form is plain else 1))
        longest = 1 if term.label and not term.label.endswith("#") else _UNNAMED
        if length(line) <= longest or any(term.holds(one) and line.has_free(one.atom) for one in self.bound):
            return line
        number, rest = line.as_coeff_Mul() if longest > 1 else (sympy.S.One, line)
        name = Symbol(f"#{term.serial:08}")
        self._named[name], self._terms[name] = (term, rest), term / int(number.p) * int(number.q)
        return number * name

    def _cost(self, line: Formula) -> int:
        """A name counts double, since it must be looked up."""
        return length(line) + sum(symbol in self._named for symbol in line.free_symbols)

    @staticmethod
    def _with(formula: Formula, expanded: Expanded, write: Callable[[Term], Formula]) -> Formula:
        """With each call in place of its generator."""
        used = [name for name in formula.free_symbols if name.name.startswith("#")]
        return formula.xreplace({name: write(expanded.atoms[name]) for name in used})

    def definitions(self, lines: Iterable[Formula], known: Collection[Symbol] = ()) -> dict[Symbol, Formula]:
        """Those that the lines rest on, in their order."""
        found: set[Symbol] = set()
        pending = [symbol for line in lines for symbol in line.free_symbols]
        while pending:
            if (name := pending.pop()) in self._named and name not in found and name not in known:
                found.add(name)
                pending += self._named[name][1].free_symbols
        return {name: own for name, (_, own) in self._named.items() if name in found}

    def opened(self, term: Term) -> Formula:
        """Its line, unless that is a mere name: then the definition."""
        number, name = (line := self.line(term)).as_coeff_Mul()
        return number * self._named[name][1] if name in self._named and name not in self._on_sheet else line

    def added(self, term: Term) -> int:
        """How many names and numbers it would add to a sheet."""
        line = self.opened(term)
        return length(line) + sum(2 + length(own) for own in self.definitions([line], self._on_sheet).values())

    def on(self, sheet: Sheet, term: Term) -> Formula:
        """The term in the names of a sheet, which gains those that it lacks."""
        line = self.opened(term)
        for name, own in self.definitions([line], self._on_sheet).items():
            self._on_sheet[name] = sheet.define(self._named[name][0].label or "c#", own.xreplace(self._on_sheet))
        return sheet.short(line.xreplace(self._on_sheet))

    def share(self, term: Term, name: Formula) -> None:
        """From now on a sheet's own name for the term stands for it."""
        number, own = self.line(term).as_coeff_Mul()
        if own in self._named:
            self._on_sheet.setdefault(own, name / number)

    # Formulas that stand alone

    def _written_out_of(self, name: Symbol) -> Formula:
        return self._out(self._named[name][1])

    def _out(self, line: Formula) -> Formula:
        return line.xreplace({name: self._written_out(name) for name in line.free_symbols if name in self._named})

    def _length_of(self, line: Formula) -> int:
        """Once it is written out."""
        if line in self._named:
            return self._length(self._named[line][1])
        return sum(map(self._length, line.args)) or length(line)

    def whole(self, term: Term) -> Formula:
        if term not in self._wholes:
            if term.size > _LARGEST_TREE:
                raise OverBudgetError
            line, forms = self.line(term), []
            for name in self.definitions([line]):
                self._length(name)
            if term.op in ARITHMETIC and self._length(line) > 2:
                expanded = Expanded([term])
                found = self._factored(term, expanded, min(_FACTORED_RESULT, 2 * self._length(line) + 8))
                forms = [self._with(form, expanded, self.whole) for form in found]
            if self._length(line) * _WHOLE_BIAS < min(map(length, forms), default=_LONGEST_WHOLE * _WHOLE_BIAS):
                forms = [self._out(line)]
            if not forms:
                raise OverBudgetError
            self._wholes[term] = forms[0]
        return self._wholes[term]

"""`Sheet`: a list of definitions, each in the parameters and the names before it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.algebra.printing import show
from orbitq.derive.algebra.tidy import length
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.parts.alphabet import Alphabet
from orbitq.language.chains.moves import Phase
from orbitq.language.model import Model

LINE = 140
"""A formula of more characters than this is split."""
_RESERVED = ("x", "kappa", "z", "u", "j", "v", "w", "y", "s", "e", "C", "D", "H", "M", "P", "Q", "R", "Sigma")
_BINDERS = (sympy.Integral, sympy.Sum, sympy.Product)


class Definition(NamedTuple):
    name: Symbol
    formula: Formula


def subscript(phase: Phase) -> str:
    return "_".join(str(value).replace("-", "m") for value in phase) or "0"


def fits(formula: Formula) -> bool:
    return length(formula) <= LINE // 2 and len(show(formula)) <= LINE


def _is_bracket(formula: Formula) -> bool:
    return isinstance(formula, sympy.Add | sympy.Sum)


def needed_definitions(definitions: Mapping[Symbol, Formula], formulas: Iterable[Formula]) -> Point:
    """Those that the formulas rest on, in their order. Each may use only those before it."""
    wanted = set().union(*(formula.free_symbols for formula in formulas))
    for name, formula in reversed(list(definitions.items())):
        if name in wanted:
            wanted |= formula.free_symbols
    return {name: formula for name, formula in definitions.items() if name in wanted}


class Sheet:
    def __init__(self, model: Model) -> None:
        self.definitions: dict[Symbol, Formula] = {}
        self.alphabet, self._taken = Alphabet(model), set(_RESERVED)
        self.indices = {model.orbit, *(fresh_symbol(model, letter).name for letter in "uvy")}
        self._names: dict[Formula, Symbol] = {}

    def _is_free(self, name: str) -> bool:
        return name not in self._taken and not self.alphabet.is_taken(name)

    def _fresh(self, name: str) -> Symbol:
        """A name that ends in # is numbered."""
        if name.endswith("#"):
            name = next(filter(self._is_free, self.alphabet.numbered(name[:-1])))
        while not self._is_free(name):
            name += "_"
        self._taken.add(name)
        return sympy.Symbol(name)

    def define(self, name: str, formula: Formula) -> Symbol:
        if not name.endswith("#") or formula not in self._names:
            short = self.short(formula)
            self._names[formula] = symbol = self._fresh(name)
            self.definitions[symbol] = short
        return self._names[formula]

    def named(self, name: str, formula: Formula, longest: int = 1) -> Formula:
        """A name for the formula, unless it has at most `longest` names and numbers."""
        return formula if length(formula) <= longest else self.define(name, formula)

    def short(self, formula: Formula) -> Formula:
        """The formula on one line: first its repeated sums get names, and then its longest parts."""
        if fits(formula):
            return formula
        bound = {limit[0] for binder in formula.atoms(*_BINDERS) for limit in binder.limits}
        bound |= {symbol for symbol in formula.free_symbols if symbol.name in self.indices}
        counts = Counter(part for part in sympy.preorder_traversal(formula) if _is_bracket(part) and length(part) > 3)
        repeated = (part for part, count in counts.items() if count > 1 and not part.free_symbols & bound)
        names: dict[Formula, Formula] = {}
        for part in sorted(repeated, key=lambda part: (length(part), show(part))):
            names[part] = self.define("c#", part.xreplace(names))
        return self._split(formula.xreplace(names), bound)

    def _split(self, formula: Formula, bound: set[Symbol]) -> Formula:
        if fits(formula) or not formula.args:
            return formula
        args = list(formula.args)
        for k in sorted(range(len(args)), key=lambda k: -length(args[k])):
            if not isinstance(args[k], sympy.Expr) or not args[k].args:
                continue
            if args[k].free_symbols & bound or not (_is_bracket(args[k]) or formula.is_Pow or formula.is_Function):
                args[k] = self._bare(args[k], bound)
            elif length(args[k]) > 3:
                args[k] = self.define("c#", args[k])
            if fits(formula.func(*args)):
                return formula.func(*args)
        return (
            self._in_stretches(args, formula.func, bound) if formula.is_Add or formula.is_Mul else formula.func(*args)
        )

    def _bare(self, formula: Formula, bound: set[Symbol]) -> Formula:
        """With a name for each bracket that holds no bound variable."""
        if _is_bracket(formula) and not formula.free_symbols & bound:
            return self.named("c#", formula, 3)
        if not isinstance(formula, sympy.Expr) or not formula.args or formula.is_Derivative or formula.is_Piecewise:
            return formula
        return formula.func(*(self._bare(arg, bound) for arg in formula.args))

    def _in_stretches(self, args: list[Formula], join: type, bound: set[Symbol]) -> Formula:
        stretches: list[list[Formula]] = [[]]
        for arg in sorted((arg for arg in args if not arg.free_symbols & bound), key=show):
            if stretches[-1] and not fits(join(*stretches[-1], arg)):
                stretches.append([])
            stretches[-1].append(arg)
        if len(stretches) == 1 and len(stretches[0]) == len(args):
            return join(*args)
        names = [self.named("c#", join(*stretch)) for stretch in stretches]
        kept = [arg for arg in args if arg.free_symbols & bound]
        return join(*names, *kept) if kept else self.short(join(*names))

    def needed(self, *formulas: Formula) -> list[Definition]:
        """The definitions that the formulas rest on, in their order."""
        return [Definition(*pair) for pair in needed_definitions(self.definitions, formulas).items()]

    def inputs(self, formula: Formula) -> set[Symbol]:
        """The symbols that it holds once it is written out."""
        parts = [formula, *(definition.formula for definition in self.needed(formula))]
        return set().union(*(part.free_symbols for part in parts)) - self.definitions.keys()

"""`Term`: a formula as the graph of the operations that made it.

Nothing is expanded, so a term costs as little as a number does. Each also has a *fingerprint*: its value at one random
point, as a ball of 600 bits. That tells whether a term is zero, and whether it is one that was met before.
"""

import operator
import random
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple, TypeAlias, TypeVar

import sympy
from flint import acb, acb_poly, ctx, fmpq

from orbitq.derive.algebra.kinds import Formula
from orbitq.language.errors import OverBudgetError

_BITS, _DIGITS = 600, 100
_SHARP = 2.0**-200
"""A wider ball around zero decides nothing."""
_MOST_TERMS = 1_500_000

LEAF = "leaf"
ARITHMETIC: dict[Any, Callable[[Any, Any], Any]] = {"+": operator.add, "*": operator.mul, "/": operator.truediv}

Operand: TypeAlias = "Term | int"
Value = TypeVar("Value")


class Root(NamedTuple):
    """One of the roots of an irreducible polynomial. Its arguments are the coefficients, from the lowest."""

    position: int


class Term:
    """`op` is `LEAF`, with a symbol or a number as its `atom`; a key of `ARITHMETIC`; a `Root`; or a SymPy function.

    `reads` has a bit for each symbol that it holds, and `size` counts its leaves. One with a `label` is worth a name.
    """

    __slots__ = ("algebra", "args", "atom", "fingerprint", "label", "op", "reads", "serial", "size")

    def __init__(self, algebra: "Algebra", op: Any, args: tuple["Term", ...], fingerprint: acb) -> None:
        self.algebra, self.op, self.args, self.fingerprint = algebra, op, args, fingerprint
        self.atom: Formula = None
        self.label, self.serial, self.reads, self.size = "", algebra.count(), 0, 0 if args else 1
        for arg in args:
            self.reads |= arg.reads
            self.size += arg.size

    def named(self, label: str) -> "Term":
        """A label that ends in # is numbered. The first label stays."""
        self.label = self.label or label
        return self

    @property
    def digits(self) -> str:
        """Equal terms have the same, and no others do."""
        return str(self.fingerprint.mid().str(_DIGITS, radius=False))

    def holds(self, other: "Term") -> bool:
        """Whether the two have a symbol in common."""
        return bool(self.reads & other.reads)

    def __bool__(self) -> bool:
        return self is not self.algebra.zero

    def __len__(self) -> int:
        return min(self.size, 10**9)

    def __add__(self, operand: Operand) -> "Term":
        other = self.algebra.operand(operand)
        return self.algebra.made("+", self, other) if self and other else self or other

    def __mul__(self, operand: Operand) -> "Term":
        other, one = self.algebra.operand(operand), self.algebra.one
        if not self or other is one:
            return self
        return other if not other or self is one else self.algebra.made("*", self, other)

    def __truediv__(self, operand: Operand) -> "Term":
        if not (other := self.algebra.operand(operand)):
            raise ZeroDivisionError
        return self if not self or other is self.algebra.one else self.algebra.made("/", self, other)

    def __neg__(self) -> "Term":
        return self * -1

    def __sub__(self, operand: Operand) -> "Term":
        return self + -operand

    def __rsub__(self, other: int) -> "Term":
        return -self + other

    def __rtruediv__(self, other: int) -> "Term":
        return self.algebra.operand(other) / self

    def __pow__(self, power: int) -> "Term":
        return 1 / self**-power if power < 0 else reduce(operator.mul, [self] * power, self.algebra.one)

    __radd__ = __add__
    __rmul__ = __mul__


class Algebra:
    """Makes the terms of one model. Of two that are equal it keeps the first, unless the second is plainer."""

    def __init__(self) -> None:
        self._random, self._count, self._allowed = random.Random(1), 0, _MOST_TERMS
        self._by_value: dict[complex, Term] = {}
        self._leaves: dict[Any, Term] = {}
        self._opaque: dict[Hashable, acb] = {}
        self.zero, self.one = self.operand(0), self.operand(1)

    def count(self) -> int:
        self._count += 1
        if self._count > self._allowed:
            raise OverBudgetError
        return self._count

    def renew(self) -> None:
        """Start on another result, with a fresh budget."""
        self._allowed = self._count + _MOST_TERMS

    def _draw(self) -> acb:
        """Near the positive axis, but clear of the cut of a square root."""
        return acb(self._random.uniform(0.5, 1.5), self._random.uniform(0.001, 0.002))

    def operand(self, value: Operand) -> Term:
        if isinstance(value, Term):
            return value
        return self._leaves[value] if value in self._leaves else self._leaf(sympy.Integer(value))

    def _leaf(self, atom: Formula) -> Term:
        key = atom.p if atom.is_Integer else atom
        if key not in self._leaves:
            with ctx.workprec(_BITS):
                term = Term(self, LEAF, (), acb(fmpq(atom.p, atom.q)) if atom.is_Rational else self._draw())
            term.atom, term.reads = atom, 1 << len(self._leaves) if atom.is_Symbol else 0
            self._leaves[key] = self._by_value[complex(term.fingerprint)] = term
        return self._leaves[key]

    def made(self, op: str, left: Term, right: Term) -> Term:
        if left.op is right.op is LEAF and left.atom.is_Rational and right.atom.is_Rational:
            return self._leaf(ARITHMETIC[op](left.atom, right.atom))
        before, ctx.prec = ctx.prec, _BITS
        fingerprint = ARITHMETIC[op](left.fingerprint, right.fingerprint)
        ctx.prec = before
        return self._kept(Term(self, op, (left, right), fingerprint))

    def _kept(self, term: Term) -> Term:
        fingerprint = term.fingerprint
        if fingerprint.contains(0):
            if not fingerprint.rad() < _SHARP * max(abs(complex(arg.fingerprint)) for arg in term.args):
                raise OverBudgetError
            return self.zero
        key = complex(fingerprint)
        if abs(key.imag) < _SHARP * abs(key.real):
            key = key.real
        known = self._by_value.get(key)
        if (
            known
            and known.size <= term.size
            and not known.reads & ~term.reads
            and known.fingerprint.overlaps(fingerprint)
        ):
            return known
        self._by_value[key] = term
        return term

    def call(self, function: Any, *args: Term) -> Term:
        """Only roots keep their relations to their arguments. Any other function has values of its own."""
        is_number = all(arg.op is LEAF and not arg.reads for arg in args) and not isinstance(function, Root)
        if is_number and (value := function(*(arg.atom for arg in args))).is_Rational:
            return self._leaf(value)
        with ctx.workprec(_BITS):
            if isinstance(function, Root):
                polynomial = acb_poly([arg.fingerprint for arg in args])
                roots = polynomial.roots(tol=_SHARP**2, maxprec=_BITS)
                fingerprint = sorted(roots, key=lambda root: complex(root).real)[function.position]
            elif function is sympy.sqrt:
                fingerprint = args[0].fingerprint.sqrt()
            else:
                key = function, *(arg.digits for arg in args)
                fingerprint = self._opaque.setdefault(key, self._draw())
        return self._kept(Term(self, function, args, fingerprint))

    def __call__(self, formula: Formula, known: Mapping[Formula, Term] | None = None) -> Term:
        """A SymPy expression as a term, with `known` terms in place of some of its symbols."""
        if known and formula in known:
            return known[formula]
        if not formula.args:
            return self._leaf(formula)
        args = [self(arg, known) for arg in formula.args]
        if formula.is_Add or formula.is_Mul:
            return reduce(operator.add if formula.is_Add else operator.mul, args)
        if formula.is_Pow and formula.exp.is_Integer:
            return args[0] ** int(formula.exp)
        if formula.is_Pow and formula.exp.is_Rational and formula.exp.q == 2:
            return self.call(sympy.sqrt, args[0]) ** int(formula.exp.p)
        return self.call(formula.func, *args)

    def again(self, term: Term, args: list[Term]) -> Term:
        """The operation of a term on other arguments."""
        made: Term = ARITHMETIC[term.op](*args) if term.op in ARITHMETIC else self.call(term.op, *args)
        return made.named(term.label and "c#")

    def replaced(self, term: Term, symbol: Term, value: Term) -> Term:
        found = {symbol: value}
        for part in under([term], lambda part: part is symbol or not part.holds(symbol)):
            found[part] = self.again(part, [found.get(arg, arg) for arg in part.args])
        return found.get(term, term)


def under(terms: Iterable[Term], skip: Callable[[Term], bool] = lambda _: False) -> list[Term]:
    """The terms and all their parts, each after its own parts. The search stops short of a part that it must `skip`."""
    found: set[Term] = set()
    pending = list(terms)
    while pending:
        if (term := pending.pop()) not in found and not skip(term):
            found.add(term)
            pending += term.args
    return sorted(found, key=lambda term: term.serial)


def evaluated(term: Term, known: dict[Term, Value], other: Callable[[Term, list[Value]], Value]) -> Value:
    """A term in another arithmetic. `other` gives leaves and calls, and `known` gains each part."""
    for part in under([term], known.__contains__):
        args = [known[arg] for arg in part.args]
        known[part] = ARITHMETIC[part.op](*args) if part.op in ARITHMETIC else other(part, args)
    return known[term]

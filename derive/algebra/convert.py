"""Expression trees -> SymPy, and SymPy -> numbers, both by walking the tree."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce

import sympy
from flint import arb, fmpq

from orbitq.derive.algebra.kinds import Ball, Condition, Formula, Point, Symbol
from orbitq.derive.algebra.special import FUNCTIONS, gamma_function, hyp1f1, hyp2f1, pochhammer
from orbitq.language.expressions.tree import COMPARISONS, CONNECTIVES, Apply, Node

_RELATIONS: dict[str, Callable[..., Condition]] = {**COMPARISONS, "==": sympy.Eq, "!=": sympy.Ne}
_LOGIC: dict[str, Callable[..., Condition]] = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}
_FUNCTIONS: dict[str, Callable[..., Formula]] = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "^": sympy.Pow,
    "min": sympy.Min,
    "max": sympy.Max,
    "exp": sympy.exp,
    "log": sympy.log,
    "undefined": lambda: sympy.nan,
    **FUNCTIONS,
}
_SPECIAL_BALLS: dict[type, Callable[..., Ball]] = {
    hyp2f1: lambda a, b, c, x: x.hypgeom_2f1(a, b, c),
    hyp1f1: lambda a, c, x: x.hypgeom_1f1(a, c),
    gamma_function: arb.gamma,
    pochhammer: arb.rising,
}


def to_sympy(node: Node) -> Formula:
    """Every name becomes a plain `Symbol`, so `E`, `I`, `N` and `gamma` mean nothing special."""
    if isinstance(node, str):
        return sympy.Symbol(node)
    if not isinstance(node, Apply):
        return sympy.Rational(node.numerator, node.denominator)
    if node.op in COMPARISONS or node.op in CONNECTIVES:
        return indicator(to_condition(node))
    return _FUNCTIONS[node.op](*map(to_sympy, node.args))


def applied(op: str, *args: Formula) -> Formula:
    """An operation of the language on formulas."""
    labels = tuple(f"#{k}" for k in range(len(args)))
    nodes = [Apply("!=", (label, 0)) if op in CONNECTIVES else label for label in labels]
    return to_sympy(Apply(op, tuple(nodes))).xreplace(dict(zip(map(sympy.Symbol, labels), args, strict=True)))


def to_condition(node: Node) -> Condition:
    if isinstance(node, Apply) and node.op in _LOGIC:
        return _LOGIC[node.op](*map(to_condition, node.args))
    if isinstance(node, Apply) and node.op in _RELATIONS:
        return _RELATIONS[node.op](*map(to_sympy, node.args))
    return sympy.Ne(to_sympy(node), 0)


def indicator(condition: Condition) -> Formula:
    return sympy.Piecewise((1, condition), (0, True))


class Holds(sympy.Function):  # type: ignore[misc]
    """An indicator that stays where it is put. Inside a sum, SymPy would pull a `Piecewise` to the top."""

    @classmethod
    def eval(cls, condition: Condition) -> Formula:
        return {sympy.true: sympy.S.One, sympy.false: sympy.S.Zero}.get(condition)


def written_out(expression: Formula) -> Formula:
    """Finite sums and products term by term. SymPy's `doit` seeks closed forms, and can hit 0/0 in nested ones."""
    if not expression.has(sympy.Sum, sympy.Product):
        return expression
    if expression.func not in (sympy.Sum, sympy.Product):
        return expression.func(*map(written_out, expression.args))
    *rest, (index, low, high) = expression.args
    inner = expression.func(*rest) if len(rest) > 1 else rest[0]
    terms = (written_out(inner.subs(index, value)) for value in range(low, high + 1))
    return (sympy.Add if expression.func is sympy.Sum else sympy.Mul)(*terms)


def ball(expression: Formula, values: Mapping[Symbol, Ball]) -> Ball:
    """The value as a FLINT ball, whose radius bounds the rounding error."""
    if expression.is_Symbol:
        return values[expression]
    if expression.is_Rational:
        return arb(fmpq(expression.p, expression.q))
    if expression is sympy.E:
        return arb.const_e()
    if expression.is_Pow and expression.exp.is_Integer:
        return ball(expression.base, values) ** int(expression.exp)
    args = [ball(arg, values) for arg in expression.args]
    if expression.func in (sympy.exp, sympy.log):
        return args[0].exp() if expression.func is sympy.exp else args[0].log()
    if expression.func in _SPECIAL_BALLS:
        return _SPECIAL_BALLS[expression.func](*args)
    combine = {sympy.Add: operator.add, sympy.Mul: operator.mul, sympy.Pow: operator.pow}
    combine |= {sympy.Min: arb.min, sympy.Max: arb.max}
    return reduce(combine[expression.func], args) if args else arb.nan()


def balls(point: Point) -> dict[Symbol, Ball]:
    return {symbol: ball(value, {}) for symbol, value in point.items()}

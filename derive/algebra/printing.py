"""SymPy expressions as text in the model language.

SymPy's own printer reserves names such as `E` and `lambda`, and takes seconds over a long sum.
"""

from collections.abc import Mapping

import sympy

from orbitq.derive.algebra.convert import Holds
from orbitq.derive.algebra.kinds import Formula

_OR, _AND, _RELATION, _SUM, PRODUCT, POWER, ATOM = range(7)


class Printer:
    """With `power="**"`, the text is Python too, apart from the names."""

    times, over = "*", "/"

    def __init__(self, power: str = "**", names: Mapping[Formula, str] | None = None) -> None:
        self.power, self.names = power, names or {}

    def __call__(self, expression: Formula) -> str:
        return self.ranked(sympy.sympify(expression, strict=True))[0]

    def within(self, expression: Formula, rank: int) -> str:
        text, own = self.ranked(expression)
        return text if own >= rank else f"({text})"

    def call(self, function: str, args: list[Formula]) -> str:
        return f"{function}({', '.join(self.ranked(arg)[0] for arg in args)})"

    def ranked(self, expression: Formula) -> tuple[str, int]:
        """The text, and how tightly it binds."""
        if expression in self.names or expression.is_Symbol:
            return self.names.get(expression) or expression.name, ATOM
        if expression is sympy.I:
            return "sqrt(-1)", ATOM
        if expression.is_Float:
            return str(expression), ATOM if expression >= 0 else _SUM
        if expression.is_Integer:
            return str(expression.p), ATOM if expression.p >= 0 else _SUM
        if expression.is_Add:
            terms = [self.within(term, _SUM) for term in expression.args]
            terms.sort(key=lambda text: (text[0] == "-", text.isdigit(), text.lstrip("-0123456789* ")))
            return terms[0] + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in terms[1:]), _SUM
        if expression.is_Mul or expression.is_Rational or is_divisor(expression):
            return self.product(expression)
        if expression is sympy.E:
            return self.call("exp", [sympy.S.One]), ATOM
        if expression.is_Pow:
            if expression.exp is sympy.S.Half:
                return self.call("sqrt", [expression.base]), ATOM
            return self.within(expression.base, ATOM) + self.power + self.within(expression.exp, ATOM), POWER
        return self.other(expression)

    def product(self, expression: Formula) -> tuple[str, int]:
        number, rest = expression.as_coeff_Mul(rational=True)
        if rest.as_coeff_Mul()[0].is_Float and rest.as_coeff_Mul()[0] < 0:
            number, rest = -number, -rest
        factors = [factor for factor in sympy.Mul.make_args(rest) if factor is not sympy.S.One]
        above = self.factors(abs(number.p), [f for f in factors if not is_divisor(f)])
        below = self.factors(number.q, [f.base**-f.exp for f in factors if is_divisor(f)])
        text = self.times.join(above or ["1"])
        if below:
            text += self.over + (below[0] if len(below) == 1 else f"({self.times.join(below)})")
        return (f"-{text}", _SUM) if number.p < 0 else (text, PRODUCT)

    def factors(self, number: int, factors: list[Formula]) -> list[str]:
        """The number, then names, then brackets and calls."""
        texts = sorted((self.within(f, POWER) for f in factors), key=lambda text: ("(" in text, text))
        return texts if number == 1 else [str(number), *texts]

    def other(self, expression: Formula) -> tuple[str, int]:
        args = list(expression.args)
        if expression in (sympy.true, sympy.false):
            return "0 < 1" if expression else "1 < 0", _RELATION
        if expression.is_Relational:
            return f" {expression.rel_op} ".join(self.within(arg, _SUM) for arg in args), _RELATION
        if expression.func in (sympy.And, sympy.Or):
            word, rank = (" and ", _AND) if expression.func is sympy.And else (" or ", _OR)
            return word.join(sorted(self.within(arg, rank + 1) for arg in args)), rank
        if expression.func is sympy.Not:
            return f"not {self.within(args[0], _RELATION)}", _AND
        if expression.func is Holds:
            return self.ranked(args[0])[0], _OR
        if expression.func is sympy.Piecewise:
            (value, condition), *others = args
            rest = sympy.Piecewise(*others) if others else sympy.S.Zero
            return self.ranked(value * Holds(condition) + rest * Holds(~condition))
        if expression.func is sympy.Derivative:
            inner = expression.expr
            if inner.func.__name__.startswith(("P_", "G_")):
                return "".join(f"d/d{variable} " for variable in expression.variables) + self(inner), PRODUCT
            if sum(bool(arg.free_symbols) for arg in inner.args) > 1 and inner.func.__name__[0] not in "HG":
                return f"d{inner.func.__name__}/d{expression.variables[0]}", PRODUCT
            return self.call(inner.func.__name__ + "'" * int(expression.derivative_count), inner.args), ATOM
        if expression.func in (sympy.Sum, sympy.Product, sympy.Integral):
            inner = expression.func(*args[:-1]) if len(args) > 2 else args[0]
            return self.call(expression.func.__name__.lower(), [inner, *args[-1]]), ATOM
        if expression is sympy.oo:
            return "infinity", ATOM
        name = {sympy.Min: "min", sympy.Max: "max"}.get(expression.func, expression.func.__name__)
        return self.call(name, args), ATOM


def is_divisor(factor: Formula) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp.p < 0)


show = Printer()

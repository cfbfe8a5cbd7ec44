"""Names, expressions and text, made safe for Python source."""

import textwrap
from collections.abc import Mapping

import sympy

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.printing import ATOM, Printer

WIDTH = 108
_FUNCTIONS = {"exp": "np.exp", "sqrt": "np.sqrt", "log": "_log", "min": "np.minimum", "max": "np.maximum"}


def docstring_text(text: str) -> str:
    """`text` such that, inside a docstring, it stays text."""
    return "".join(repr(c)[1:-1] if c == "\\" or not c.isprintable() else c for c in text).replace('"', '\\"')


def wrapped(code: str, indent: int, room: int) -> str:
    """An expression, broken over lines inside brackets if it is longer than `room`."""
    if len(code) <= room:
        return code
    inner = " " * (indent + 4)
    glued = code.replace("+ ", "+\0").replace("- ", "-\0").replace("* ", "*\0").replace("/ ", "/\0")
    lines = textwrap.wrap(glued, WIDTH - len(inner), break_long_words=False, break_on_hyphens=False)
    return "(\n" + "".join(f"{inner}{line}\n" for line in lines).replace("\0", " ") + " " * indent + ")"


class CodePrinter(Printer):
    """Code that works on arrays of floats and on arrays of `Decimal` alike.

    The two do not mix, so every literal is an integer, and a constant that is not is built from
    the array `one`, which also makes it broadcast.
    """

    times, over = " * ", " / "

    def __init__(self, names: Mapping[Formula, str]) -> None:
        super().__init__("**", names)

    def __call__(self, expression: Formula) -> str:
        if expression == 0:
            return "one * 0"
        return super().__call__(_ONE * expression if expression.is_Integer else expression)

    def ranked(self, expression: Formula) -> tuple[str, int]:
        if expression.is_Rational and not expression.is_Integer:
            expression = _ONE * expression
        elif expression.is_Pow and expression.base.is_Integer:
            expression = sympy.Pow(_ONE * expression.base, expression.exp, evaluate=False)
        return super().ranked(expression)

    def call(self, function: str, args: list[Formula]) -> str:
        if len(args) > 2:
            args = [args[0], (sympy.Min if function == "min" else sympy.Max)(*args[1:])]
        return super().call(_FUNCTIONS[function], [(_ONE * a or _ZERO) if a.is_Integer else a for a in args])

    def other(self, expression: Formula) -> tuple[str, int]:
        if expression.func is sympy.Piecewise:
            (value, condition), (otherwise, _) = expression.args
            return f"np.where({self.ranked(condition)[0]}, one * {value}, one * {otherwise})", ATOM
        if expression.func in (sympy.And, sympy.Or, sympy.Not):
            parts = [f"({self.ranked(arg)[0]})" for arg in expression.args]
            joined = (" & " if expression.func is sympy.And else " | ").join(parts)
            return f"~{joined}" if expression.func is sympy.Not else f"({joined})", ATOM
        return super().other(expression)


_ONE, _ZERO = sympy.Dummy("one"), sympy.Dummy("one * 0")

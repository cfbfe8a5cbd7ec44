"""Names, expressions and text, made safe for Python source."""

import textwrap
from collections.abc import Iterable, Mapping

import sympy

from orbitq.codegen.plans.checked import Check
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.printing import ATOM, POWER, PRODUCT, Printer

WIDTH = 108
_CHUNK = 10**15
_FUNCTIONS = {
    "exp": "_exp",
    "sqrt": "_sqrt",
    "log": "_log",
    "abs": "_magnitude",
    "min": "_lesser",
    "max": "_greater",
}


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


def bracketed(before: str, items: Iterable[str], after: str = "", indent: int = 0) -> str:
    """`before(items)after` on one line if it fits, and else with the items on lines of their own."""
    listed, margin = list(items), " " * indent
    if len(line := f"{before}({', '.join(listed)}){after}") + indent <= WIDTH and "\n" not in line:
        return line
    lines = [""]
    for item in listed:
        if lines[-1] and (indent + len(lines[-1]) + len(item) > WIDTH - 6 or "\n" in item + lines[-1]):
            lines.append("")
        lines[-1] += f" {item},"
    return f"{before}(\n" + "".join(f"{margin}   {line}\n" for line in lines) + f"{margin}){after}"


def as_tuple(items: Iterable[str], indent: int = 0, before: str = "") -> str:
    listed = list(items)
    text = bracketed(before, listed, indent=indent)
    return f"{text[:-1]},)" if len(listed) == 1 and "\n" not in text else text


class CodePrinter(Printer):
    """Code that works on floats, on arrays of them and on Decimals alike.

    Those do not mix, so every literal is an integer. A constant that is not, or that Numba could not hold, is built
    from `one`.
    """

    times, over = " * ", " / "

    def __init__(self, names: Mapping[Formula, str]) -> None:
        super().__init__("**", names)

    def __call__(self, expression: Formula) -> str:
        if expression == 0:
            return "one * 0"
        return super().__call__(_ONE * expression if expression.is_Integer else expression)

    def check(self, check: Check) -> str:
        left, op, right, times = check
        scaled = f"{times} * {self.within(left, PRODUCT)}".removesuffix(" * 1") if times else self.ranked(left)[0]
        return f"{scaled} {op} {repr(float(right)) if right.is_Float else self.ranked(right)[0]}"

    def _integer(self, value: int) -> str:
        high, low = divmod(value, _CHUNK)
        return f"({self._integer(high)} * {_CHUNK} + {low})" if high else f"one * {low}"

    def factors(self, number: int, factors: list[Formula]) -> list[str]:
        return (
            super().factors(number, factors)
            if number < _CHUNK
            else [self._integer(number), *super().factors(1, factors)]
        )

    def ranked(self, expression: Formula) -> tuple[str, int]:
        if expression.is_Integer and abs(expression) >= _CHUNK:
            return self.product(expression)
        if expression.is_Pow and expression.exp.is_Rational and expression.exp.q == 2 and expression.exp > 1:
            return f"{self.call('sqrt', [expression.base])}**{expression.exp.p}", POWER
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
            return f"({self(otherwise)} + {self(value - otherwise)} * ({self.ranked(condition)[0]}))", ATOM
        if expression.func in (sympy.And, sympy.Or, sympy.Not):
            parts = [f"({self.ranked(arg)[0]})" for arg in expression.args]
            joined = (" & " if expression.func is sympy.And else " | ").join(parts)
            return f"(True ^ {joined})" if expression.func is sympy.Not else f"({joined})", ATOM
        return super().other(expression)


_ONE, _ZERO = sympy.Dummy("one"), sympy.Dummy("one * 0")

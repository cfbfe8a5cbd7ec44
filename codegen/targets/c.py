"""A plan as C99: a header and a source file."""

import re
from collections.abc import Iterable
from functools import partial

import sympy

from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.targets.rendering import environment
from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.algebra.printing import ATOM, Printer

_ABS = sympy.Function("ABS")
_FUNCTIONS = {"ABS": "ABS", "exp": "expl", "log": "logl", "min": "fminl", "max": "fmaxl"}
_KEYWORDS = """
    alignas alignof and asm auto bool break case catch char class complex const constexpr continue default delete do
    double else enum errno explicit export extern false float for friend goto if inline int linux long math_errhandling
    mutable namespace new not nullptr offsetof operator or private protected public register restrict return short
    signed sizeof static stderr stdin stdout struct switch template this throw true try typedef typeid typename typeof
    union unix unsigned using virtual void volatile while xor
"""


def c_names(names: Iterable[str]) -> dict[str, str]:
    """A distinct ASCII name for each. One that C, C++ or a macro could claim gets an underscore."""
    chosen: dict[str, str] = {}
    for name in names:
        safe = "".join(c if c.isascii() else f"u{ord(c):04x}" for c in name)
        safe = re.sub(r"\W", "_", safe)
        safe = safe if safe[0].isalpha() else f"p{safe}"
        safe += "_" * (safe in _KEYWORDS.split() or safe == "I" or (safe.isupper() and len(safe) > 2))
        while safe in chosen.values():
            safe += "_"
        chosen[name] = safe
    return chosen


class _CPrinter(Printer):
    """Every literal is a `real`."""

    times, over = " * ", " / "

    def __call__(self, expression: Formula) -> str:
        return re.sub(r"(?<![\w.])(\d+)(?![\w.])", r"(real)\1.0L", super().__call__(expression))

    def ranked(self, expression: Formula) -> tuple[str, int]:
        if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
            return f"power({self.ranked(expression.base)[0]}, {expression.exp}u)", ATOM
        if expression.is_Pow and not (expression.exp.is_Rational and expression.exp < 0):
            return f"powl({self.ranked(expression.base)[0]}, {self.ranked(expression.exp)[0]})", ATOM
        return super().ranked(expression)

    def call(self, function: str, args: list[Formula]) -> str:
        if len(args) > 2:
            args = [args[0], (sympy.Min if function == "min" else sympy.Max)(*args[1:])]
        return super().call(_FUNCTIONS[function], args)

    def other(self, expression: Formula) -> tuple[str, int]:
        if expression.func is sympy.Piecewise:
            (value, condition), (otherwise, _) = expression.args
            return "({} ? {} : {})".format(*(self.ranked(part)[0] for part in (condition, value, otherwise))), ATOM
        if expression.func in (sympy.And, sympy.Or, sympy.Not):
            parts = [f"({self.ranked(arg)[0]})" for arg in expression.args]
            joined = (" && " if expression.func is sympy.And else " || ").join(parts)
            return f"(!{joined})" if expression.func is sympy.Not else f"({joined})", ATOM
        return super().other(expression)


def _comment_text(text: str) -> str:
    """`text` such that, inside a comment, it stays text."""
    return re.sub(r"(?<=/)(?=\*)|(?<=\*)(?=/)|(?<=\?)(?=\?)", " ", text.encode("unicode_escape").decode())


def _size(formula: Formula, sizes: dict[Symbol, Symbol]) -> Formula:
    """The formula with no term cancelling another. `sizes` has those of the shared subexpressions."""
    if formula.is_Add or formula.is_Mul or (formula.is_Pow and formula.exp.is_Integer and formula.exp > 0):
        return formula.func(*(_size(arg, sizes) for arg in formula.args))
    return abs(formula) if formula.is_Rational else sizes.get(formula, _ABS(formula))


def default_arguments(plan: Plan) -> list[float]:
    values: Point = {}
    for name, default in plan.signature.defaults.items():
        values[sympy.Symbol(name)] = default.xreplace(values)
    return [float(values[sympy.Symbol(name)]) for name in plan.signature.arguments]


def render_c(plan: Plan, stem: str) -> tuple[str, str]:
    """The header and the source."""
    symbols = list(map(sympy.Symbol, plan.signature.arguments))
    names = {symbol: f"p_{k}" for k, symbol in enumerate(symbols)} | dict.fromkeys(plan.variables, "x")
    names |= {label: f"t_{k}" for k, (label, _) in enumerate(plan.horner.shared if plan.horner else ())}
    sizes = {label: sympy.Symbol(name.replace("t_", "s_")) for label, name in names.items() if name[0] == "t"}
    templates = environment()
    table = plan.tables.get("slow")
    templates.filters |= {"code": _CPrinter(names=names), "text": _comment_text, "size": partial(_size, sizes=sizes)}
    context = {
        "plan": plan,
        "stem": stem,
        "prefix": c_names([stem])[stem],
        "fields": c_names(plan.signature.arguments),
        "defaults": default_arguments(plan),
        "conditions": [c for c in plan.signature.conditions if c.expression.free_symbols <= set(symbols)],
        "table": table,
        "reach": max(abs(cell[0] - cell[1]) for cell in table.cells) if table else 0,
    }
    header, source = (templates.get_template(f"module.{suffix}.jinja").render(context) for suffix in "hc")
    return header, source

"""Names, text and closed forms, made safe for C."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import sympy

from orbitq.codegen.plans.checked import Check, Checked
from orbitq.codegen.plans.signature import Signature
from orbitq.codegen.targets.module import names_in
from orbitq.codegen.targets.python import wrapped
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.printing import ATOM, PRODUCT, Printer

_KEYWORDS = """
    alignas alignof and asm auto bool break case catch char class complex const constexpr continue default delete do
    double else enum errno explicit export extern false float for friend goto if inline int linux long math_errhandling
    mutable namespace new not nullptr offsetof operator or private protected public register restrict return short
    signed sizeof static stderr stdin stdout struct switch template this throw true try typedef typeid typename typeof
    union unix unsigned using virtual void volatile while xor
"""
_IN_FORMULAS = ("in", "out", "real", "power", "pow", "exp", "log", "sqrt", "fabs", "moderate", "isfinite", "PI")
_CHUNK = 10**15
SIGNS = {"": "SIGNED", ">=": "UNSIGNED", ">": "POSITIVE"}


def c_names(names: Iterable[str], reserved: Collection[str] = ()) -> dict[str, str]:
    """A distinct ASCII name for each. One that C, C++ or a macro could claim gets an underscore."""
    chosen: dict[str, str] = {}
    for name in names:
        safe = "".join(c if c.isascii() else f"u{ord(c):04x}" for c in name)
        safe = re.sub(r"\W", "_", safe)
        safe = safe if safe[0].isalpha() else f"p{safe}"
        safe += "_" * (safe in _KEYWORDS.split() or safe == "I" or (safe.isupper() and len(safe) > 2))
        while safe in chosen.values() or safe in reserved:
            safe += "_"
        chosen[name] = safe
    return chosen


def comment_text(text: str) -> str:
    """`text` such that, inside a comment, it stays text."""
    return re.sub(r"(?<=/)(?=\*)|(?<=\*)(?=/)|(?<=\?)(?=\?)", " ", text.encode("unicode_escape").decode())


class CPrinter(Printer):
    """Every literal is a double, or if it `is_wide`, a `real`."""

    times, over = " * ", " / "

    def __init__(self, names: Mapping[Formula, str], *, is_wide: bool) -> None:
        super().__init__(names=names)
        self.is_wide = is_wide

    def _literals(self, text: str) -> str:
        def literal(value: int) -> str:
            high, low = divmod(value, _CHUNK)
            own = f"(real){low}" if self.is_wide else f"{low}.0"
            return f"({literal(high)} * 1e15 + {own})" if high else own

        return re.sub(r"(?<![\w.\[])(\d+)(?![\w.])", lambda match: literal(int(match[1])), text)

    def __call__(self, expression: Formula) -> str:
        return self._literals(super().__call__(expression))

    def check(self, check: Check) -> str:
        left, op, right, times = check
        if right.is_Float:
            return f"{self(left)} {op} {float(right):.0e}"
        gain = "GAIN * " * self.is_wide
        scaled = gain + self._literals(f"{times} * {self.within(left, PRODUCT)}") if times else self(left)
        return f"{scaled} {op} {self(right)}"

    def _function(self, name: str) -> str:
        return f"wide_{name}" if self.is_wide else "fabs" if name == "abs" else name

    def ranked(self, expression: Formula) -> tuple[str, int]:
        if expression is sympy.S.Half or not expression.is_Pow or (expression.exp.is_Rational and expression.exp < 0):
            return super().ranked(expression)
        base, exponent = self.ranked(expression.base)[0], expression.exp
        if not exponent.is_Rational or exponent.q > 2:
            return f"{self._function('pow')}({base}, {self.ranked(exponent)[0]})", ATOM
        root = f"{self._function('sqrt')}({base})" if exponent.q == 2 else base
        return root if exponent.p == 1 else f"{self._function('power')}({root}, {exponent.p}u)", ATOM

    def call(self, function: str, args: list[Formula]) -> str:
        if len(args) > 2:
            args = [args[0], (sympy.Min if function == "min" else sympy.Max)(*args[1:])]
        return super().call({"min": "LEAST", "max": "MOST"}.get(function) or self._function(function), args)

    def other(self, expression: Formula) -> tuple[str, int]:
        if expression.func is sympy.Piecewise:
            (value, condition), (otherwise, _) = expression.args
            return "({} ? {} : {})".format(*(self.ranked(part)[0] for part in (condition, value, otherwise))), ATOM
        if expression.func in (sympy.And, sympy.Or, sympy.Not):
            parts = [f"({self.ranked(arg)[0]})" for arg in expression.args]
            joined = (" && " if expression.func is sympy.And else " || ").join(parts)
            return f"(!{joined})" if expression.func is sympy.Not else f"({joined})", ATOM
        return super().other(expression)


class CFormula(NamedTuple):
    """The head and the lines of each of its `versions`."""

    versions: list[tuple[str, list[str]]]
    leading: int
    count: int  # type: ignore[assignment]
    reach: str


def _statements(formula: Checked, signature: Signature, *, is_wide: bool) -> tuple[list[str], list[str], CPrinter]:
    """Those that give its values, the names of its arguments, and their printer."""
    own = c_names(signature.arguments, [*_IN_FORMULAS, *(f"wide_{name}" for name in (*_IN_FORMULAS, "abs"))])
    names = names_in(formula, {sympy.Symbol(name): code for name, code in own.items()}, _IN_FORMULAS)
    code, kind = CPrinter(names, is_wide=is_wide), "real" if is_wide else "double"
    arguments = [*(names[symbol] for symbol in formula.leading), *own.values()]
    lines = [f"const {kind} {', '.join(f'{name} = in[{k}]' for k, name in enumerate(arguments))};"]
    lines += [f"const {kind} {names[step]} = {wrapped(code(body), 4, 90)};" for step, body in formula.steps.items()]
    lines += [f"out[{k}] = {wrapped(code(value), 4, 96)};" for k, value in enumerate(formula.values)]
    return lines, arguments, code


def _narrow(formula: Checked, signature: Signature) -> Iterator[str]:
    """The caller checks that the arguments are in its reach."""
    lines, arguments, code = _statements(formula, signature, is_wide=False)
    checks = [f"({wrapped(code.check(check), 8, 96)})" for check in formula.checks]
    checks += [f"(fabs(out[{k}]) <= DBL_MAX)" for k in range(len(formula.values))]
    yield from lines
    yield " ".join(f"(void){name};" for name in arguments)
    yield "return " + "\n        & ".join(checks) + ";"


def _wide(formula: Checked, signature: Signature) -> Iterator[str]:
    """The caller has checked the domain. The exponent has room for 16 times the decades of a double."""
    lines, arguments, code = _statements(formula, signature, is_wide=True)
    yield from lines
    yield " ".join(f"(void){name};" for name in arguments)
    for switch in formula.request.switches:
        yield f"if ({code(switch)} == 0) return SWITCHED;"
    for k, check in enumerate(formula.checks):
        if k < len(formula.refusals) or check.times:
            status = "NO_VALUE" if k < len(formula.refusals) else "TOO_HARD"
            yield f"if (!({wrapped(code.check(check), 4, 80)})) return {status};"
        else:
            yield from (
                f"(void){code(name)};" for name in formula.steps if check.left.has(name) or check.right.has(name)
            )
    if formula.decades < 19:
        inside = " && ".join(f"moderate((double){name}, 1e{16 * max(formula.decades, 0)})" for name in arguments)
        yield f"if (!({wrapped(inside, 4, 80)})) return TOO_HARD;"
    yield "return FINE;"


def c_formula(name: str, formula: Checked, signature: Signature) -> CFormula:
    reach, signs = f"1e{max(formula.decades, 0)}", [">="] * len(formula.leading) + signature.signs
    fitting = [f"    & fits(in[{k}], {SIGNS[sign]}, {reach})" for k, sign in enumerate(signs)]
    narrow = f"INLINE int {name}_in_reach(const double *in, double *out)", list(_narrow(formula, signature))
    guarded = (
        f"INLINE int {name}_double(const double *in, double *out)",
        [f"return {name}_in_reach(in, out)", *fitting[:-1], fitting[-1] + ";"],
    )
    wide = f"LOCAL int {name}_real(const real *in, real *out)", list(_wide(formula.anywhere, signature))
    return CFormula([narrow, guarded, wide], len(formula.leading), len(formula.values), reach)

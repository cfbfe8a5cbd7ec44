"""SymPy expressions as LaTeX, in pieces short enough for a line."""

import re
from collections.abc import Iterator

import sympy
from sympy.printing.latex import LatexPrinter

from orbitq.auditing.latex import GREEK
from orbitq.blocks import Display, Math
from orbitq.derive.algebra.convert import Holds
from orbitq.derive.algebra.kinds import Formula

_WIDEST = 62
_LATIN_LOOKING = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
GREEK_TEX = {letter: f"\\{name}" for letter, name in GREEK.items()} | _LATIN_LOOKING
_NOTATION = re.compile(r"\^(?P<power>\([^()]*\)|-?\w+)|\d[\d.]*(?:e[-+]?\d+)?|(?P<name>\w+)|->|\*")
_SIGNS = {"->": r"\to ", "*": r"\,", "E": r"\mathrm{E}\,", "Var": r"\mathrm{Var}\,"}
_SIGNS |= {word: f"\\{word} " for word in ("exp", "lim", "sum")}
_RELATIONS = {"<": "<", ">": ">", "<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}


def tex_name(name: str) -> str:
    """`mu1` and `mu_1` get a subscript. A name holds only letters, digits and underscores."""

    def word(part: str) -> str:
        letters = {spelled: letter for letter, spelled in GREEK.items()}
        if (part := letters.get(part, part)) in GREEK_TEX:
            return GREEK_TEX[part]
        if not part.isascii():
            return rf"\text{{{part}}}"
        return part if len(part) == 1 or part.isdigit() else rf"\mathrm{{{part}}}"

    head, *rest = re.findall(r"[^\W\d_]+|\d+", name) or ["p"]
    return word(head) + ("_{" + ",".join(map(word, rest)) + "}" if rest else "")


def _terms(expression: Formula) -> list[Formula]:
    """Those with a minus sign last."""
    return sorted(expression.as_ordered_terms(), key=lambda term: bool(term.as_coeff_Mul()[0] < 0))


class _Printer(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Formula, style: str = "plain") -> str:
        return tex_name(symbol.name)

    _print_Dummy = _print_Symbol

    def _as_ordered_terms(self, expression: Formula, order: str | None = None) -> list[Formula]:
        return _terms(expression)

    def _print_Holds(self, holds: Formula, exp: str | None = None) -> str:
        return rf"\mathbf{{1}}_{{{self._print(holds.args[0])}}}"

    def _print_Derivative(self, derivative: Formula) -> str:
        inner = derivative.expr
        if sum(bool(arg.free_symbols) for arg in inner.args) > 1:
            return str(super()._print_Derivative(derivative))
        primes = "'" * int(derivative.derivative_count)
        return f"{inner.func.__name__}{primes}({', '.join(map(self._print, inner.args))})"

    def _print_AppliedUndef(self, call: Formula, exp: str | None = None) -> str:
        return f"{tex_name(call.func.__name__)}({', '.join(map(self._print, call.args))})" + (
            f"^{{{exp}}}" if exp else ""
        )

    def _needs_mul_brackets(self, expression: Formula, first: bool = False, last: bool = False) -> bool:
        return not expression.is_Derivative and bool(super()._needs_mul_brackets(expression, first, last))


def tex(expression: Formula) -> str:
    return str(_Printer({"imaginary_unit": "j", "ln_notation": True}).doprint(_with_indicators(expression)))


def _with_indicators(expression: Formula) -> Formula:
    def indicator(*cases: Formula) -> Formula:
        (value, condition), (otherwise, _) = cases
        return value * Holds(condition) + otherwise * Holds(~condition)

    return expression.replace(lambda e: e.is_Piecewise and len(e.args) == 2, lambda e: indicator(*e.args))


def width(source: str) -> int:
    """About how many characters it is wide."""
    source = re.sub(r"\\(left|right|mathrm|mathbf|text)|[_^ ]", "", source)
    return len(re.sub(r"\\[a-zA-Z]+|[{}]", lambda m: "x" * (len(m[0]) > 1), source))


def _fits(expression: Formula) -> bool:
    above, below = sympy.fraction(expression) if expression.is_Mul or expression.is_Pow else (expression, sympy.S.One)
    return max(width(tex(above)), width(tex(below))) <= _WIDEST


def _joined(before: str, parts: list[str], after: str = "") -> list[str]:
    parts = [before + " " + parts[0], *parts[1:]]
    return [*parts[:-1], f"{parts[-1]} {after}"]


def _bracketed(expression: Formula, after: str = "") -> list[str]:
    return _joined(r"\bigl(", _pieces(expression), r"\bigr)" + after)


def _factors(expression: Formula) -> Iterator[str]:
    for factor in expression.as_ordered_factors():
        yield from _bracketed(factor) if factor.is_Add else _pieces(factor)


def _pieces(expression: Formula) -> list[str]:
    if expression.is_Relational:
        return _pieces(expression.lhs) + _joined("{}" + _RELATIONS[expression.rel_op], _pieces(expression.rhs))
    if expression.is_Add:
        terms = _terms(expression)
        found = _pieces(terms[0])
        for term in terms[1:]:
            sign, size = ("-", -term) if term.as_coeff_Mul()[0] < 0 else ("+", term)
            found += _joined("{}" + sign, _bracketed(size) if size.is_Add else _pieces(size))
        return found
    if not expression.args or _fits(expression):
        return [tex(expression)]
    if expression.is_Mul or expression.is_Pow:
        above, below = sympy.fraction(expression)
        if below != 1:
            return [
                *_factors(above),
                *_joined(r"\,\big/", _bracketed(below) if below.is_Add or below.is_Mul else _pieces(below)),
            ]
        if expression.is_Pow:
            return _bracketed(expression.base, f"^{{{tex(expression.exp)}}}")
        if expression.as_coeff_Mul()[0] < 0:
            return _joined("-", list(_factors(-expression)))
        return list(_factors(expression))
    if expression.func in (sympy.exp, sympy.log):
        return _joined(r"\exp" if expression.func is sympy.exp else r"\ln", _bracketed(expression.args[0]))
    if expression.func in (sympy.And, sympy.Or):
        word = r"\quad\text{and}\quad" if expression.func is sympy.And else r"\quad\text{or}\quad"
        parts = [_pieces(arg) if arg.is_Relational else _bracketed(arg) for arg in expression.args]
        return parts[0] + [piece for part in parts[1:] for piece in _joined(word, part)]
    if expression.func is sympy.Integral and len(expression.limits[0]) == 3:
        variable, low, high = map(tex, expression.limits[0])
        return _joined(rf"\int_{{{low}}}^{{{high}}}", _bracketed(expression.function), rf"\,d{variable}")
    return [tex(expression)]


def notation(source: str) -> str:
    """Our own mathematics, from the plain notation that the terminal shows."""

    def token(match: re.Match[str]) -> str:
        if match["power"]:
            return f"^{{{notation(match['power'].removeprefix('(').removesuffix(')'))}}}"
        return _SIGNS.get(match[0]) or (f" {tex_name(match[0])} " if match["name"] else match[0])

    return _NOTATION.sub(token, source).strip()


def inline_tex(math: Math) -> str:
    return notation(math.source) if isinstance(math.source, str) else tex(math.source)


def pieces(display: Display) -> list[str]:
    """Each is whole LaTeX, and a line may break between any two."""
    left, right = display.left, display.right
    found = [notation(right)] if isinstance(right, str) else _pieces(_with_indicators(right))
    return [notation(left), *_joined("{}=", found)] if left else found

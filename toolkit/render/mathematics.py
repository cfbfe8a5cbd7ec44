"""SymPy expressions as LaTeX, in pieces short enough for a line."""

import re
from collections.abc import Iterator

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE

from orbitq.auditing.latex import GREEK
from orbitq.blocks import Display, Math
from orbitq.derive.algebra.convert import Holds
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.tidy import length
from orbitq.derive.parts.alphabet import is_vector
from orbitq.derive.steps.cases import sum_over

WIDEST = 58
"""About how many characters a line of an article holds beside the number of an equation."""
_LATIN_LOOKING = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
GREEK_TEX = {letter: f"\\{name}" for letter, name in GREEK.items()} | _LATIN_LOOKING
_NOTATION = re.compile(
    r"\^(?P<power>\([^()]*\)|-?\w+)|\d[\d.]*(?:e[-+]?\d+)?|(?P<name>\w+|\"\w+\")|->|[<>]=|~|\*|\.\.\."
)
_SIGNS = {"...": r"\dots ", "->": r"\to ", "*": r"\,", "E": r"\mathrm{E}\,", "Var": r"\mathrm{Var}\,"}
_SIGNS |= {">=": r"\ge ", "<=": r"\le ", "~": r"\sim "}
_SIGNS |= {word: f"\\{word} " for word in ("exp", "lim", "sum")}
_RELATIONS = {"<": "<", ">": ">", "<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}


def tex_name(name: str) -> str:
    """`mu1` and `mu_1` get a subscript. Final underscores, which set a name apart from the model's, are accents."""

    if name.startswith('"'):
        typed = name.strip('"').replace("_", r"\_")
        return rf"\mathtt{{{typed}}}" if typed.isascii() else rf"\text{{{typed}}}"

    def word(part: str) -> str:
        letters = {spelled: letter for letter, spelled in GREEK.items()}
        if (part := letters.get(part, part)) in GREEK_TEX:
            return GREEK_TEX[part]
        if not part.isascii():
            return rf"\text{{{part}}}"
        return part if len(part) == 1 or part.isdigit() else rf"\mathrm{{{part}}}"

    head, *rest = re.findall(r"[^\W\d_]+|\d+", name) or ["p"]
    accents = len(name) - len(name.rstrip("_"))
    letter = rf"\{'tilde' if accents == 1 else 'hat'}{{{word(head)}}}" if accents else word(head)
    return letter + ("_{" + ",".join(map(word, rest)) + "}" if rest else "")


def _function_name(call: Formula) -> str:
    """Past the third, a derivative has its order in place of primes."""
    name, order = tex_name(call.name.rstrip("'")), call.name.count("'")
    return name + "'" * order if order <= 3 else f"{name}^{{({order})}}"


def _terms(expression: Formula) -> list[Formula]:
    """Those with a minus sign last."""
    return sorted(expression.as_ordered_terms(), key=lambda term: bool(term.as_coeff_Mul()[0] < 0))


class _Printer(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Formula, style: str = "plain") -> str:
        return tex_name(symbol.name)

    _print_Dummy = _print_Symbol

    def _as_ordered_terms(self, expression: Formula, order: str | None = None) -> list[Formula]:
        return _terms(expression)

    def _print_Tuple(self, entries: Formula) -> str:
        """With plain brackets, within which a line can break."""
        listed = r",\ ".join(map(self._print, entries))
        return listed if len(entries) == 1 else f"({listed})"

    def _print_Holds(self, holds: Formula, exp: str | None = None) -> str:
        return rf"\mathbf{{1}}_{{{self._print(holds.args[0])}}}"

    def _print_sum_over(self, total: Formula, exp: str | None = None) -> str:
        term, where = total.args
        below = r",\,".join(map(self._print, sympy.And.make_args(where))) if where != sympy.true else ""
        return rf"\sum_{{{below}}} {self.parenthesize(term, PRECEDENCE['Mul'], strict=True)}"

    def _print_ExpBase(self, power: Formula, exp: str | None = None) -> str:
        """Only a short exponent is raised."""
        if length(power.args[0]) <= 4:
            return str(super()._print_ExpBase(power, exp))
        return str(self._do_exponent(rf"\exp\left({self._print(power.args[0])}\right)", exp))

    def _print_Integral(self, integral: Formula) -> str:
        signs, differentials = _integral_ends(integral)
        return f"{signs} {self.parenthesize(integral.function, PRECEDENCE['Mul'], strict=True)}{differentials}"

    def _print_And(self, both: Formula) -> str:
        parts = (f"({self._print(arg)})" if isinstance(arg, sympy.Or) else self._print(arg) for arg in both.args)
        return r"\text{ and }".join(sorted(parts))

    def _print_Or(self, either: Formula) -> str:
        parts = (f"({self._print(arg)})" if isinstance(arg, sympy.And) else self._print(arg) for arg in either.args)
        return r"\text{ or }".join(sorted(parts))

    def _print_Derivative(self, derivative: Formula) -> str:
        inner = derivative.expr
        is_partial = sum(arg.is_Symbol for arg in inner.args) > 1 and inner.func.__name__[0] not in "HG"
        if inner.func.__name__.startswith(("P_", "G_")):
            power = f"^{{{derivative.derivative_count}}}" * bool(derivative.derivative_count > 1)
            variable = self._print(derivative.variables[0])
            return rf"\frac{{\partial{power}}}{{\partial {variable}{power}}} {self._print(inner)}"
        if is_partial:
            return str(super()._print_Derivative(derivative))
        primes = "'" * int(derivative.derivative_count)
        return f"{tex_name(inner.func.__name__)}{primes}({', '.join(map(self._print, inner.args))})"

    def _print_AppliedUndef(self, call: Formula, exp: str | None = None) -> str:
        name, args, power = _function_name(call), list(map(self._print, call.args)), f"^{{{exp}}}" if exp else ""
        if is_vector(call.func):
            return f"{name}_{{{','.join(args)}}}{power}"
        inside = ", ".join(args)
        return rf"{name}\left({inside}\right){power}" if r"\frac" in inside else f"{name}({inside}){power}"

    def _needs_mul_brackets(self, expression: Formula, first: bool = False, last: bool = False) -> bool:
        if isinstance(expression, sum_over):
            return not last
        return not expression.is_Derivative and bool(super()._needs_mul_brackets(expression, first, last))


def tex(expression: Formula) -> str:
    return str(_Printer({"imaginary_unit": "j", "ln_notation": True}).doprint(_with_indicators(expression)))


def _integral_ends(integral: Formula) -> tuple[str, str]:
    """What stands before the integrand, and what after it."""
    signs = (rf"\int_{{{tex(ends[0])}}}^{{{tex(ends[1])}}}" if ends else r"\int" for _, *ends in integral.limits[::-1])
    return "".join(signs), "".join(rf"\, d{tex(variable)}" for variable, *_ in integral.limits)


def _with_indicators(expression: Formula) -> Formula:
    def indicator(*cases: Formula) -> Formula:
        (value, condition), (otherwise, _) = cases
        return value * Holds(condition) + otherwise * Holds(~condition)

    return expression.replace(lambda e: e.is_Piecewise and len(e.args) == 2, lambda e: indicator(*e.args))


def width(source: str) -> int:
    """About how many characters it is wide. A fraction is as wide as the wider of its halves."""
    source = re.sub(r"\\(left|biggl)", "x", source)
    source = re.sub(r"\\(right|bigg?[lr]|mathrm|mathbf|mathtt|text|limits)|\\[, ]| ", "", source)
    source = re.sub(r"\\q?quad|\\sum", lambda match: "x" * (len(match[0]) - 2), source)
    source = re.sub(r"\\(?!frac)[a-zA-Z]+", "x", re.sub(r"(?<![_^{])[-+=<>]", "xx", source))
    group = r"\{([^{}]*)\}"
    while "{" in source or "}" in source:
        shorter = re.sub(rf"\\frac{group}{group}", lambda match: max(match.groups(), key=len), source)
        shorter = re.sub(rf"[_^]{group}", lambda match: "x" * round(0.7 * len(match[1])), shorter)
        shorter = re.sub(rf"(?<!\\frac)(?<!\}}){group}", r"\1", shorter) if shorter == source else shorter
        source = re.sub("[{}]", "", source, count=2) if shorter == source else shorter
    return len(source)


def _fits(expression: Formula) -> bool:
    above, below = sympy.fraction(expression) if expression.is_Mul or expression.is_Pow else (expression, sympy.S.One)
    return max(width(tex(above)), width(tex(below))) <= WIDEST - 12


def _has_integral(expression: Formula) -> bool:
    """Whether an integral would stand in a fraction, where it would be set too small."""
    inner = expression.args[0] if expression.func is sympy.exp else expression
    return bool(inner.has(sympy.Integral)) and sympy.fraction(inner)[1] != 1


def _joined(before: str, parts: list[str], after: str = "") -> list[str]:
    parts = [before + " " + parts[0], *parts[1:]]
    return [*parts[:-1], f"{parts[-1]} {after}"]


def _bracketed(expression: Formula, after: str = "") -> list[str]:
    found = _pieces(expression)
    size = "bigg" if any(r"\frac" in piece or r"\int" in piece for piece in found) else "big"
    return _joined(rf"\{size}l(", found, rf"\{size}r)" + after)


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
    if not expression.args or (_fits(expression) and not _has_integral(expression)):
        return [tex(expression)]
    if expression.is_Mul or expression.is_Pow:
        above, below = sympy.fraction(expression)
        tall, plain = sympy.sift(sympy.Mul.make_args(expression), lambda f: f.has(sympy.Integral), binary=True)
        if tall and plain and _fits(sympy.Mul(*plain)):
            return [tex(sympy.Mul(*plain)), *_factors(sympy.Mul(*tall))]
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
    if expression.func is sympy.Integral:
        signs, differentials = _integral_ends(expression)
        return _joined(signs, _bracketed(expression.function), differentials)
    if expression.func is sympy.Sum and len(expression.limits) == 1:
        variable, low, high = map(tex, expression.limits[0])
        return _joined(rf"\sum_{{{variable}={low}}}^{{{high}}}", _bracketed(expression.function))
    if isinstance(expression, AppliedUndef) and len(expression.args) == 1 and not is_vector(expression.func):
        return _joined(_function_name(expression), _bracketed(expression.args[0]))
    return [tex(expression)]


def notation(source: str) -> str:
    """Our own mathematics, from the plain notation that the terminal shows."""

    def token(match: re.Match[str]) -> str:
        if match["power"]:
            return f"^{{{notation(match['power'].removeprefix('(').removesuffix(')'))}}}"
        if re.fullmatch(r"[\d.]+e[-+]?\d+", match[0]):
            digits, _, power = match[0].partition("e")
            return rf"{digits} \cdot 10^{{{int(power)}}}"
        return _SIGNS.get(match[0]) or (f" {tex_name(match[0])} " if match["name"] else match[0])

    return _NOTATION.sub(token, source).strip()


def inline_tex(math: Math) -> str:
    return notation(math.source) if isinstance(math.source, str) else tex(math.source)


def pieces(display: Display) -> list[str]:
    """Each is whole LaTeX, and a line may break between any two."""
    left, right = display.left, display.right
    found = [notation(right)] if isinstance(right, str) else _pieces(_with_indicators(right))
    if display.where is not None:
        found = [*found[:-1], f"{found[-1]},", rf"\quad {tex(display.where)}"]
    return [notation(left), *_joined("{}=", found)] if left else found

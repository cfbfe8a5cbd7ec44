"""LaTeX -> the plain language of claims. Every character is consumed, or the formula is refused."""

import re
from collections.abc import Collection
from itertools import takewhile
from typing import NoReturn

from orbitq.language.errors import LimitError, ModelError
from orbitq.language.expressions.parser import MAX_LENGTH, MAX_NESTING

_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu"
_NAMES += " nu xi omicron pi rho sigma tau upsilon phi chi psi omega"
GREEK = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _NAMES.split(), strict=True))
GREEK |= {letter.upper(): name.title() for letter, name in GREEK.items()} | {"µ": "mu"}
_SYMBOLS = {f"\\{name}": name for name in GREEK.values()} | {"\\ell": "l"}
_SYMBOLS |= {f"\\var{name}": name for name in ("epsilon", "phi", "theta", "rho", "sigma", "kappa")}
_RELATIONS = {"=": "==", "<": "<", ">": ">", "\\le": "<=", "\\leq": "<=", "\\ge": ">=", "\\geq": ">="}
_RELATIONS |= {"\\leqslant": "<=", "\\geqslant": ">=", "\\lt": "<", "\\gt": ">", "\\ne": "!=", "\\neq": "!="}
_SAME = {
    "’": "'",
    "′": "'",
    "∗": "*",
    "−": "-",
    "·": "*",
    "⋅": "*",
    "×": "*",
    "\\cdot": "*",
    "\\times": "*",
    "≤": "\\le",
    "≥": "\\ge",
    "\\div": "/",
}
_BRACKETS = {"(": ")", "[": "]", "\\{": "\\}", "{": "}"}
_FUNCTIONS = {"\\exp": "exp", "\\ln": "log", "\\log": "log", "\\min": "min", "\\max": "max"}
_FRACTIONS = ("\\frac", "\\dfrac", "\\tfrac", "\\cfrac")
_UPRIGHT = ("\\mathrm", "\\operatorname", "\\text", "\\mathit")
_ACCENTS = {"\\tilde": "tilde", "\\widetilde": "tilde", "\\hat": "hat", "\\widehat": "hat"}
_ACCENTS |= {"\\bar": "bar", "\\overline": "bar"}
_MARKS = {"'": "prime", "\\prime": "prime", "*": "star", "\\ast": "star", "\\star": "star"}
_ENDS = {*_BRACKETS.values(), *_RELATIONS, "+", "-", ",", ""}
_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|\S", re.DOTALL)
_SILENT = re.compile(r"\\(left|right|[bB]igg?[lr]?|q?quad|displaystyle|limits|[,;:! \n])|[$~]")


def marked(name: str, marks: Collection[str]) -> str:
    """A name with accents, stars and primes, as in `B1_star_prime`."""
    if set(marks) - {"prime"}:
        name = name.replace("_", "")
    return "_".join([name, *sorted(marks, key=lambda mark: (mark == "prime", mark))])


def from_latex(
    text: str, place: str, names: Collection[str], functions: Collection[str], transforms: Collection[str] = ()
) -> str:
    """A bracket after one of `functions` or `transforms` holds arguments; after anything else it is a factor."""
    if len(text) > MAX_LENGTH:
        raise LimitError(place, f"the formula has more than {MAX_LENGTH:,} characters", "Define its parts.")
    reader = _Reader(text, place, set(names), set(functions), set(transforms))
    plain = reader.relation()
    if reader.peek():
        reader.fail(f"{reader.peek()!r} is out of place", "Check the brackets.")
    return plain


class _Reader:
    def __init__(self, text: str, place: str, names: set[str], functions: set[str], transforms: set[str]) -> None:
        self.place, self.names, self.functions, self.transforms = place, names, functions, transforms
        self.tokens = [
            (_SAME.get(match[0], match[0]), match.start() + 1)
            for match in _TOKEN.finditer(text)
            if not _SILENT.fullmatch(match[0])
        ]
        if self.tokens and self.tokens[-1][0] in ".,;":  # the sentence's own punctuation
            self.tokens.pop()
        self.tokens.append(("", len(text) + 1))
        self.position = self.depth = 0

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)][0]

    def take(self) -> str:
        token = self.peek()
        self.position += bool(token)
        return token

    def accept(self, token: str) -> bool:
        return self.peek() == token and bool(self.take())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            self.fail(f"expected {token!r}, found {self.peek() or 'the end'!r}", "Check the brackets.")

    def fail(self, cause: str, remedy: str) -> NoReturn:
        raise ModelError(f"{self.place}, column {self.tokens[self.position][1]}", cause, remedy)

    def deeper(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise LimitError(self.place, f"nesting is deeper than {MAX_NESTING}", "Define its parts.")

    def relation(self) -> str:
        text = self.sum()
        while self.peek() in _RELATIONS:
            text += f" {_RELATIONS[self.take()]} {self.sum()}"
        return text

    def sum(self) -> str:
        text = (self.take() if self.peek() in ("+", "-") else "") + self.term()
        while self.peek() in ("+", "-"):
            text += f" {self.take()} {self.term()}"
        return text

    def term(self) -> str:
        text, divided = self.factor(), False
        while self.peek() not in _ENDS:
            if self.peek() in ("*", "/"):
                divided = self.peek() == "/"
                text += self.take() + (self.take() if self.peek() == "-" else "")
            elif divided:
                self.fail("a/bc may mean (a/b) c or a/(b c)", "Use \\frac, or brackets.")
            else:
                text += "*"
            text += self.factor()
        return text

    def factor(self) -> str:
        self.deeper()
        euler = self.peek() == "e" and self.peek(1) not in ("_", "'") and "e" not in self.names | self.transforms
        if euler:
            self.take()
        text = "exp(1)" if euler else self.atom()
        if self.accept("^"):
            text = f"exp({self.argument()})" if euler else f"{text}^({self.argument()})"
            if self.peek() in ("^", "_", "!") or self.peek().isdigit():
                self.fail(f"{self.peek()!r} after an exponent is ambiguous", "Use braces, with any subscript first.")
        elif self.accept("!"):
            text = f"factorial({text})"
        self.depth -= 1
        return text

    def argument(self) -> str:
        """What TeX takes: a group, or one token."""
        if self.peek() == "{":
            return self.group()
        return self.take() if self.peek().isascii() and self.peek().isdigit() else self.letter()

    def group(self) -> str:
        closing = _BRACKETS[self.take()]
        text = self.relation()
        self.expect(closing)
        return text

    def listed(self) -> list[str]:
        closing, items = _BRACKETS[self.take()], [self.relation()]
        while self.accept(","):
            items.append(self.relation())
        self.expect(closing)
        return items

    def atom(self) -> str:
        token = self.peek()
        if token in _BRACKETS:
            return f"({self.group()})"
        if token.isascii() and token.isdigit():
            return self.number()
        if token in (*_FRACTIONS, "\\binom"):
            self.take()
            above, below = self.argument(), self.argument()
            return f"binomial({above}, {below})" if token == "\\binom" else f"(({above})/({below}))"
        if self.accept("\\sqrt"):
            degree = self.group() if self.peek() == "[" else "2"
            return f"(({self.argument()})^(1/({degree})))"
        if token in _FUNCTIONS:
            return self.function(_FUNCTIONS[self.take()])
        if token in ("\\sum", "\\prod"):
            return self.big_operator("sum" if self.take() == "\\sum" else "product")
        return self.name()

    def number(self) -> str:
        text = self.take()
        while (self.peek().isascii() and self.peek().isdigit()) or (self.peek() == "." and "." not in text):
            if self.tokens[self.position][1] != self.tokens[self.position - 1][1] + 1:
                self.fail("two numbers stand side by side", "Put \\cdot between them, or join them.")
            text += self.take()
        ahead = "".join(self.peek(k) for k in range(1, 9))
        if self.peek() in _FRACTIONS and re.match(r"(\{\d+\}|\d){2}", ahead):
            self.fail("a number before a numeric fraction may be a mixed number", "Put \\cdot or + between them.")
        return text

    def function(self, name: str) -> str:
        if self.peek() in _BRACKETS:
            return f"{name}({', '.join(self.listed())})"
        argument = self.factor()
        if self.peek() not in _ENDS:
            self.fail(f"it is not clear where the argument of {name} ends", "Put it in brackets.")
        return f"{name}({argument})"

    def big_operator(self, name: str) -> str:
        """It covers the rest of its term."""
        self.expect("_")
        self.expect("{")
        index = self.letter()
        self.expect("=")
        low = self.sum()
        self.expect("}")
        self.expect("^")
        high = self.argument()
        self.names.add(index)
        return f"{name}({self.term()}, {index}, {low}, {high})"

    def letter(self) -> str:
        token = self.peek()
        if token in _UPRIGHT:
            self.take()
            self.deeper()
            word = self.word(upright=True)
            self.depth -= 1
            return word
        if token in _SYMBOLS or (len(token) == 1 and token.isalpha()):
            self.take()
            return token if token in self.names else _SYMBOLS.get(token) or GREEK.get(token, token)
        remedy = "Use fractions, roots, powers, sums, exp, ln, min and max."
        self.fail(f"cannot read {token or 'the end'!r} here", remedy)

    def word(self, *, upright: bool = False) -> str:
        if not self.accept("{"):
            return self.take() if self.peek().isdigit() else self.letter()
        text = ""
        while not self.accept("}"):
            if upright and self.peek() in ("_", "\\_"):
                text += self.take()[-1]
            else:
                text += self.take() if self.peek().isdigit() else self.letter()
        return text

    def accented(self) -> tuple[str, list[str]]:
        if self.peek() not in _ACCENTS:
            return self.letter(), []
        accent, is_grouped = _ACCENTS[self.take()], self.accept("{")
        name = self.letter()
        if is_grouped:
            name = self.subscripted(name) if self.accept("_") else name
            self.expect("}")
        return name, [accent]

    def subscripted(self, name: str) -> str:
        subscript = self.word()
        joined = f"{name}_{subscript}"
        return joined if joined in self.names | self.functions | self.transforms else name + subscript

    def raised_marks(self, is_transform: bool) -> list[str]:
        """The stars and primes of a superscript that holds nothing else. On a transform, `^{(2)}(s)` is two primes."""
        if self.peek() != "^":
            return []
        if self.peek(1) in _MARKS:
            self.take()
            return [_MARKS[self.take()]]
        inside = list(takewhile("}".__ne__, map(self.peek, range(2, 16)))) if self.peek(1) == "{" else []
        marks = [_MARKS[token] for token in takewhile(_MARKS.__contains__, inside)]
        order = re.fullmatch(r"\((\d)\)", "".join(inside[len(marks) :]))
        if order and (is_transform or marks) and self.peek(len(inside) + 3) == "(":
            marks += ["prime"] * int(order[1])
        elif len(marks) < len(inside):
            return []
        self.position += len(inside) + 3 if marks else 0
        return marks

    def name(self) -> str:
        """`\\mu_1` is mu1 or mu_1, whichever is known. The subscripts of a function are its first arguments."""
        (name, marks), arguments = self.accented(), list[str]()
        while True:
            if more := ["prime"] if self.accept("'") else self.raised_marks(marked(name, marks) in self.transforms):
                name, marks = ("dH", marks) if (name, more) == ("H", ["prime"]) else (name, marks + more)
            elif not self.accept("_"):
                break
            elif marked(name, marks) in self.functions:
                arguments += self.listed() if self.peek() == "{" else [self.argument()]
            else:
                name = self.subscripted(name)
        name = marked(name, marks)
        if name in self.transforms and (call := self.transform_call(name)):
            return call
        if name in self.functions and self.peek() == "(":
            arguments += self.listed()
        return f"{name}({', '.join(arguments)})" if arguments else name

    def transform_call(self, name: str) -> str:
        """`\\beta(s)`, a whole power such as `\\beta^2(s)`, or either with braces around the bracket."""
        start, power = self.position, self.argument() if self.accept("^") else "1"
        is_braced = self.accept("{")
        if self.peek() != "(" or not power.isdigit():
            self.position = start
            return ""
        call = f"{name}({', '.join(self.listed())})"
        if is_braced:
            self.expect("}")
        return call if power == "1" else f"({call}^{power})"

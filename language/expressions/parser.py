"""A recursive-descent parser for the expression language. No text reaches `eval` or `sympify`.

From the loosest binding to the tightest: `or`, `and`, `not`, comparisons (which chain),
`+ -`, `* /`, a sign, `^` or `**` (which groups to the right).
"""

import re
from collections.abc import Callable, Collection, Iterator
from fractions import Fraction
from typing import NamedTuple, NoReturn

from orbitq.language.errors import LimitError, ModelError, OrbitqError, UnknownNameError, suggest
from orbitq.language.expressions import tree
from orbitq.language.expressions.tree import COMPARISONS, CONNECTIVES, Apply, Node, apply, subtract

SIGNS = str.maketrans("−–‐‑·⋅∙×∗÷", "----*****/")
"""Pasted signs, and the ones that they stand for."""

MAX_LENGTH = 10_000
MAX_NESTING = 40
MAX_DECIMAL_EXPONENT = 300

_FUNCTIONS = ("min", "max", "sqrt", "exp", "log")
_AVERAGES = ("P", "E", "rate")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>\w+)|(?P<sign>\*\*|[<>=!+-]=|[-+*/^<>=(),≤≥≠])|(?P<other>\S))"
)


class Scope(NamedTuple):
    """What an expression may name. `state` and `transitions` are given for a measure only."""

    names: Collection[str]
    state: Collection[str] = ()
    transitions: Collection[str] = ()


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse(text: str, place: str, scope: Scope) -> Node:
    """The tree of an expression. `place` opens any error message."""
    parser = Parser(text, place, scope)
    return parser.whole(parser.expression)


def parse_condition(text: str, place: str, scope: Scope) -> Node:
    """The tree of an expression, read as true where it is not zero."""
    return _truth(parse(text, place, scope))


def parse_updates(text: str, place: str, scope: Scope, variables: Collection[str]) -> dict[str, Node]:
    """`n += 1, i -= 1` as each variable's new value in terms of the old state."""
    parser = Parser(text, place, scope)
    updates: dict[str, Node] = {}
    while True:
        target = parser.token
        if target.kind != "name":
            parser.unexpected("a state variable")
        if target.text not in variables:
            parser.fail(f"{target.text!r} is not a state variable", suggest(target.text, variables))
        if target.text in updates:
            parser.fail(f"{target.text!r} is updated twice", "Updates apply together: merge the two.")
        parser.advance()
        op = parser.accept("=", "+=", "-=") or parser.unexpected("'=', '+=' or '-='")
        value = parser.guarded(parser.expression)
        if op != "=":
            value = apply("+", target.text, value) if op == "+=" else subtract(target.text, value)
        updates[target.text] = value
        if parser.token.kind == "end":
            return updates
        parser.expect(",")


def _truth(node: Node) -> Node:
    if isinstance(node, Apply) and (node.op in COMPARISONS or node.op in CONNECTIVES):
        return node
    return apply("!=", node, 0)


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.rstrip().translate(SIGNS)):
        kind = match.lastgroup or "other"
        word = {"≤": "<=", "≥": ">=", "≠": "!="}.get(match[kind], match[kind])
        yield _Token("sign" if word in CONNECTIVES else kind, word, match.start(kind) + 1)
    yield _Token("end", "", len(text) + 1)


class Parser:
    def __init__(self, text: str, place: str, scope: Scope) -> None:
        if len(text) > MAX_LENGTH:
            cause = f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}"
            raise LimitError(place, cause, "Name its parts as parameters.")
        self.text, self.place, self.scope = text, place, scope
        self.tokens = list(_tokens(text))
        self.position = self.depth = 0
        self.averaging = False

    @property
    def token(self) -> _Token:
        return self.tokens[self.position]

    def advance(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, *signs: str) -> str | None:
        return self.advance().text if self.token.kind == "sign" and self.token.text in signs else None

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            self.unexpected(repr(sign))

    def fail(self, cause: str, remedy: str, error: type[OrbitqError] = ModelError) -> NoReturn:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        raise error(f"{self.place}, column {self.token.column} of {shown!r}", cause, remedy)

    def unexpected(self, wanted: str) -> NoReturn:
        kind, text, _ = self.token
        remedy = "An expression holds only numbers, names, + - * / ^, comparisons, and, or, not, "
        remedy += "min, max, sqrt, exp and log."
        if kind == "end":
            remedy = "Complete the expression."
        elif text == "=":
            remedy = "Compare with '=='."
        elif self.position and (kind in ("name", "number") or text == "("):
            remedy = "Put an operator before it: a product needs '*'."
        self.fail(f"expected {wanted}, found {repr(text) if text else 'the end'}", remedy)

    def guarded(self, rule: Callable[[], Node]) -> Node:
        try:
            node = rule()
        except tree.TooLargeError as error:
            self.fail(str(error), "Use a smaller one.", LimitError)
        if node == tree.UNDEFINED:
            self.fail("the value is undefined", "Look for a division by zero or a negative root.")
        return node

    def whole(self, rule: Callable[[], Node]) -> Node:
        node = self.guarded(rule)
        if self.token.kind != "end":
            self.unexpected("an operator or the end")
        return node

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"nesting is deeper than {MAX_NESTING}", "Flatten the expression.", LimitError)
        node = rule()
        self.depth -= 1
        return node

    def expression(self) -> Node:
        return self.joined("or", lambda: self.joined("and", self.negation))

    def joined(self, op: str, rule: Callable[[], Node]) -> Node:
        parts = [rule()]
        while self.accept(op):
            parts.append(rule())
        return parts[0] if len(parts) == 1 else apply(op, *map(_truth, parts))

    def negation(self) -> Node:
        if self.accept("not"):
            return apply("not", _truth(self.nested(self.negation)))
        left, tests = self.sum(), []
        while op := self.accept(*COMPARISONS):
            right = self.sum()
            tests.append(apply(op, left, right))
            left = right
        return apply("and", *tests) if tests else left

    def sum(self) -> Node:
        terms = [self.product()]
        while op := self.accept("+", "-"):
            terms.append(apply("*", 1 if op == "+" else -1, self.product()))
        return apply("+", *terms)

    def product(self) -> Node:
        factors = [self.power()]
        while op := self.accept("*", "/"):
            factors.append(apply("^", self.power(), 1 if op == "*" else -1))
        return apply("*", *factors)

    def power(self) -> Node:
        if op := self.accept("+", "-"):
            return apply("*", 1 if op == "+" else -1, self.nested(self.power))
        base = self.atom()
        return apply("^", base, self.nested(self.power)) if self.accept("^", "**") else base

    def atom(self) -> Node:
        if self.accept("("):
            node = self.nested(self.expression)
            self.expect(")")
            return node
        if self.token.kind == "number":
            return self.number()
        if self.token.kind != "name":
            self.unexpected("a number, a name or '('")
        return self.call() if self.tokens[self.position + 1].text == "(" else self.name()

    def number(self) -> Node:
        digits, _, exponent = self.token.text.lower().partition("e")
        if len(digits) > 2000 or len(exponent) > 6 or abs(int(exponent or 0)) > MAX_DECIMAL_EXPONENT:
            remedy = f"Keep to 2,000 digits and a decimal exponent within {MAX_DECIMAL_EXPONENT}."
            self.fail("the number is too long or its exponent too large", remedy, LimitError)
        return tree.exact(Fraction(self.advance().text))

    def name(self) -> Node:
        name = self.token.text
        if name in self.scope.state and not self.averaging:
            self.fail(f"the state variable {name!r} stands outside P() and E()", f"Write E({name}).")
        if name not in self.scope.names and name not in self.scope.state:
            self.fail(f"unknown name {name!r}", suggest(name, [*self.scope.names, *self.scope.state]), UnknownNameError)
        return self.advance().text

    def call(self) -> Node:
        function = self.token.text
        allowed = _FUNCTIONS + (_AVERAGES if self.scope.state and not self.averaging else ())
        if function not in allowed:
            remedy = suggest(function, allowed)
            if function in self.scope.names:
                remedy = f"For a product write '{function} * (...)'."
            elif function in _AVERAGES:
                remedy = "P, E and rate belong in [measures], and do not nest."
            self.fail(f"{function!r} is not a function here", remedy)
        self.position += 2
        if function in _AVERAGES:
            return self.average(function)
        args = [self.nested(self.expression)]
        while function in ("min", "max") and self.accept(","):
            args.append(self.nested(self.expression))
        if function in ("min", "max") and len(args) < 2:
            self.fail(f"{function} has one argument", "Give it two or more.")
        self.expect(")")
        return apply("^", args[0], Fraction(1, 2)) if function == "sqrt" else apply(function, *args)

    def average(self, function: str) -> Node:
        if function == "rate":
            if self.token.text not in self.scope.transitions:
                remedy = suggest(self.token.text, self.scope.transitions)
                self.fail(f"unknown transition {self.token.text!r}", remedy)
            node: Node = Apply("rate", (self.advance().text,))
        else:
            self.averaging = True
            inner = self.nested(self.expression)
            self.averaging = False
            node = apply("E", _truth(inner) if function == "P" else inner)
        self.expect(")")
        return node

"""A recursive-descent parser for the expression language. No text reaches `eval` or `sympify`.

From the loosest binding to the tightest: `or`, `and`, `not`, comparisons (which chain),
`+ -`, `* /`, a sign, `^` or `**` (which groups to the right).
"""

from collections.abc import Callable, Collection
from fractions import Fraction
from typing import NamedTuple, NoReturn

from orbitq.language.errors import LimitError, ModelError, OrbitqError, UnknownNameError, suggest
from orbitq.language.expressions import tree
from orbitq.language.expressions.special import SPECIAL
from orbitq.language.expressions.spelling import spelled
from orbitq.language.expressions.tokens import SIGNS, Token, tokens
from orbitq.language.expressions.tree import COMPARISONS, CONNECTIVES, Apply, Node, apply, subtract

__all__ = ["SIGNS", "Parser", "Scope", "parse", "parse_condition", "parse_updates"]

MAX_LENGTH = 10_000
MAX_NESTING = 40
MAX_DECIMAL_EXPONENT = 300

_FUNCTIONS = ("min", "max", "sqrt", "exp", "log", *SPECIAL)
_AVERAGES = ("P", "E", "rate")
_OTHER_NAMES = {"ln": "log", "Pr": "P"}
_BRACKETS = {"(": ")", "[": "]", "{": "}"}


class Scope(NamedTuple):
    """What an expression may name. `state` and `transitions` are given for a measure only."""

    names: Collection[str]
    state: Collection[str] = ()
    transitions: Collection[str] = ()


def parse(text: str, place: str, scope: Scope) -> Node:
    """The tree of an expression. `place` opens any error message."""
    parser = Parser(text, place, scope)
    return parser.whole(parser.expression)


def parse_condition(text: str, place: str, scope: Scope) -> Node:
    """The tree of an expression, read as true where it is not zero. A single `=` compares."""
    parser = Parser(text, place, scope)
    parser.in_condition = True
    return _truth(parser.whole(parser.expression))


def parse_updates(text: str, place: str, scope: Scope, variables: Collection[str]) -> dict[str, Node]:
    """`n += 1, i -= 1` as each variable's new value in terms of the old state."""
    parser = Parser(text, place, scope)
    updates: dict[str, Node] = {}
    while True:
        if parser.token.kind != "name":
            parser.unexpected("a state variable")
        target = spelled(parser.token.text, variables)
        if target is None:
            parser.fail(f"{parser.token.text!r} is not a state variable", suggest(parser.token.text, variables))
        if target in updates:
            parser.fail(f"{target!r} is updated twice", "Updates apply together: merge the two.")
        parser.advance()
        updates[target] = _new_value(parser, target)
        separated = parser.accept(",", ";")
        if parser.token.kind == "end":
            return updates
        if not separated:
            parser.unexpected("','")


def _new_value(parser: "Parser", target: str) -> Node:
    doubled = parser.token.text in ("+", "-") and parser.tokens[parser.position + 1].text == parser.token.text
    if doubled:
        parser.advance()
        return apply("+", target, 1 if parser.advance().text == "+" else -1)
    op = parser.accept("=", ":=", "+=", "-=") or parser.unexpected("'=', '+=' or '-='")
    value = parser.guarded(parser.expression)
    if op in ("=", ":="):
        return value
    return apply("+", target, value) if op == "+=" else subtract(target, value)


def _truth(node: Node) -> Node:
    if isinstance(node, Apply) and (node.op in COMPARISONS or node.op in CONNECTIVES):
        return node
    return apply("!=", node, 0)


class Parser:
    def __init__(self, text: str, place: str, scope: Scope) -> None:
        if len(text) > MAX_LENGTH:
            cause = f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}"
            raise LimitError(place, cause, "Name its parts as parameters.")
        self.text, self.place, self.scope = text, place, scope
        self.tokens = list(tokens(text, *scope))
        self.position = self.depth = 0
        self.averaging = self.in_condition = False

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    def advance(self) -> Token:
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
        while op := self.accept(*COMPARISONS) or (self.in_condition and self.accept("=") and "=="):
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
        if self.accept("√"):
            return apply("^", self.nested(self.power), Fraction(1, 2))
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
        following = self.tokens[self.position + 1].text
        is_average = bool(self.scope.state) and self.token.text in ("P", "Pr", "E") and following in _BRACKETS
        return self.call() if following == "(" or is_average else self.name()

    def number(self) -> Node:
        digits, _, exponent = self.token.text.lower().partition("e")
        if len(digits) > 2000 or len(exponent) > 6 or abs(int(exponent or 0)) > MAX_DECIMAL_EXPONENT:
            remedy = f"Keep to 2,000 digits and a decimal exponent within {MAX_DECIMAL_EXPONENT}."
            self.fail("the number is too long or its exponent too large", remedy, LimitError)
        return tree.exact(Fraction(self.advance().text))

    def name(self) -> Node:
        name = self.token.text
        if name not in self.scope.names and name not in self.scope.state:
            name = spelled(name, {*self.scope.names, *self.scope.state}) or name
        if name in self.scope.state and not self.averaging:
            self.fail(f"the state variable {name!r} stands outside P() and E()", f"Write E({name}).")
        if name not in self.scope.names and name not in self.scope.state:
            self.fail(f"unknown name {name!r}", suggest(name, [*self.scope.names, *self.scope.state]), UnknownNameError)
        self.advance()
        return name

    def call(self) -> Node:
        function = self.token.text
        if function not in self.scope.names:
            function = function.lower() if function.lower() in (*_FUNCTIONS, "ln") else function
            function = _OTHER_NAMES.get(function, function)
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
        while function in ("min", "max", *SPECIAL) and self.accept(","):
            args.append(self.nested(self.expression))
        if function in ("min", "max") and len(args) < 2:
            self.fail(f"{function} has one argument", "Give it two or more.")
        if function in SPECIAL and len(args) != len(wanted := SPECIAL[function].arguments):
            self.fail(f"{function} has the wrong number of arguments", f"Write {function}({', '.join(wanted)}).")
        self.expect(")")
        return apply("^", args[0], Fraction(1, 2)) if function == "sqrt" else apply(function, *args)

    def average(self, function: str) -> Node:
        closing = _BRACKETS[self.tokens[self.position - 1].text]
        if function == "rate":
            transition = spelled(self.token.text, self.scope.transitions) if self.token.text else None
            if transition is None:
                remedy = suggest(self.token.text, self.scope.transitions)
                self.fail(f"unknown transition {self.token.text!r}", remedy)
            self.advance()
            node: Node = Apply("rate", (transition,))
        else:
            outside = self.in_condition
            self.averaging, self.in_condition = True, function == "P"
            inner = self.nested(self.expression)
            self.averaging, self.in_condition = False, outside
            node = apply("E", _truth(inner) if function == "P" else inner)
        if self.token.text != closing:
            self.unexpected(repr(closing))
        self.advance()
        return node

"""A paper's notation: its symbols and abbreviations, and the reading and evaluation of its formulas."""

import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce

import mpmath
import sympy

from orbitq.auditing.latex import from_latex, marked
from orbitq.auditing.laws import law_functions, law_values
from orbitq.derive.algebra.convert import to_sympy
from orbitq.language.errors import LimitError, ModelError
from orbitq.language.expressions.evaluate import precise, to_mpf
from orbitq.language.expressions.parser import Parser, Scope
from orbitq.language.expressions.spelling import spelled
from orbitq.language.expressions.tree import (
    COMPARISONS,
    CONNECTIVES,
    Apply,
    Node,
    apply,
    limited,
    names,
    substitute,
    walk,
)
from orbitq.language.expressions.values import brief, check_keys, is_name
from orbitq.language.kinds import Scalar, Toml, TomlTable
from orbitq.language.model import Model
from orbitq.studies.switches import switches

_ARITIES = {"sum": 4, "product": 4, "factorial": 1, "binomial": 2}
MODEL_FUNCTIONS = ("P", "H", "dH", "R")
TRANSFORM = "@"
"""It opens the name of a clock's transform in a tree, which a definition of the same name must not capture."""
_MOST_STEPS = 2_000_000
_NAME = re.compile(r"\brate\s*\([^()]*\)|(?<![\w.])[^\W\d]\w*\b(?!\s*\()")
"""A name that is not a function, or else a whole `rate(transition)`."""
_LARGEST_COUNT = 5_000
_MARKED = re.compile(r"([^\W\d]\w*)(\^\*|\*(?=['(]))?('*)")
_PRIMES = str.maketrans({"’": "'", "′": "'", "″": "''", "‴": "'''"})


class _ClaimParser(Parser):
    """The model language, with sums, factorials and calls of the model's functions and of abbreviations."""

    functions: Mapping[str, int | None]
    transforms: Mapping[str, str]

    def call(self) -> Node:
        function = self.token.text
        if function not in self.functions and function not in self.scope.names:
            function = spelled(function, self.transforms) or function
        if function not in self.functions:
            return super().call()
        self.position += 2
        args = [self.nested(self.expression)]
        while self.accept(","):
            args.append(self.nested(self.expression))
        if self.functions[function] not in (None, len(args)):
            self.fail(f"{function} has {len(args)} arguments", f"Give it {self.functions[function]}.")
        if function in ("sum", "product") and not isinstance(args[1], str):
            self.fail("the second argument is not a name", f"Write {function}(term, k, first, last).")
        self.expect(")")
        return Apply(TRANSFORM + self.transforms[function] if function in self.transforms else function, tuple(args))


@dataclass(frozen=True)
class Formula:
    """`text` is the plain form that was read."""

    node: Node
    text: str


class Notation:
    """`symbols` map the paper's names to the model's, all at once. `definitions` are in the paper's own names."""

    def __init__(self, model: Model, tables: Mapping[str, TomlTable], variables: Collection[str], place: str) -> None:
        self.place, self.quantities = place, dict(tables["quantities"])
        self.law_values, self.law_functions = law_values(model), law_functions(model)
        moments = [name for name, clock in self.law_values.items() if clock.moment_order(name) in (1, 2)]
        self.parameters = [*model.defaults, *moments]
        own = Scope({*model.defaults, *model.ranges, *variables, *self.law_values})
        symbols = {self._key(name): str(text) for name, text in tables["symbols"].items()}
        renamed = {name: symbols.pop(name) for name, text in list(symbols.items()) if text in self.law_functions}
        self.names = {*own.names, *symbols, *self.quantities}
        self.functions: dict[str, int | None] = {**_ARITIES, **dict.fromkeys(MODEL_FUNCTIONS)}
        self.symbols: dict[str, Node] = {}
        for name, text in symbols.items():
            parser = Parser(text, f"{place}: symbols.{name}", own)
            self.symbols[name] = parser.whole(parser.expression)
        self._uses: dict[str, set[str]] = {}
        heads = {}
        for head in tables["define"]:
            written, bracket, rest = head.partition("(")
            plain = self._key(written) + bracket + rest
            name, *arguments = re.findall(r"\w+", plain) or [""]
            if not re.fullmatch(r"\w+(\(\w+(, *\w+)*\))?", plain) or not is_name(name):
                raise ModelError(f"{place}: define", f"{head!r} is not a name", 'Write rho, or "r(x)" in quotes.')
            heads[head] = name, arguments
            if arguments:
                self.functions[name] = len(arguments)
            else:
                self.names.add(name)
        for name in set(MODEL_FUNCTIONS) & self.names:
            del self.functions[name]
        self.transforms = self._transforms(renamed, {name for name, _ in heads.values()} | {*symbols, *self.quantities})
        """The clocks' transforms and their derivatives, by the names that the paper may give them."""
        self.functions |= dict.fromkeys(self.transforms, 1)
        self.definitions = {
            name: (arguments, self.read(tables["define"][head], f"{place}: define.{name}", arguments).node)
            for head, (name, arguments) in heads.items()
        }

    def _key(self, written: str) -> str:
        """A name that the file declares, which may have an accent, a star or primes."""
        if "\\" in written or "{" in written:
            return from_latex(written, self.place, (), ())
        found = _MARKED.fullmatch(re.sub(r"(?<!\^)\*", "^*", written.translate(_PRIMES)))
        return _plain_name(found) if found else written

    def _transforms(self, renamed: Mapping[str, str], taken: Collection[str]) -> dict[str, str]:
        """The model's own names give way to those that the file has `taken`."""
        own = {name: name for name in self.law_functions if "'" not in name and name not in taken}
        found = {
            name + "_prime" * k: target + "'" * k
            for name, target in (own | dict(renamed)).items()
            for k in range(len(self.law_functions))
        }
        return {name: target for name, target in found.items() if name not in taken and target in self.law_functions}

    def _unmarked(self, found: re.Match[str]) -> str:
        """`B^*(s)` or `beta'(s)` in plain text. `B*(s)` is a product, if B has a value."""
        name = _plain_name(found)
        is_known = name in self.names or name in self.functions or spelled(name, self.transforms)
        return name if is_known and not (found[2] == "*" and found[1] in self.names) else found[0]

    def read(self, entry: Toml, place: str, local: Collection[str] = (), *, equation: bool = False) -> Formula:
        """`entry` is plain text, a number, or a table with `latex`."""
        known = {*self.names, *local}
        if isinstance(entry, Mapping):
            check_keys(entry, ["latex"], place)
            if not isinstance(entry.get("latex"), str):
                raise ModelError(place, f"expected text, found {brief(entry)}", "Put it in single quotes.")
            functions = self.functions.keys() - _ARITIES.keys() - self.transforms.keys()
            text = from_latex(entry["latex"], place, known, functions, self.transforms.keys() - set(local))
        else:
            text = _MARKED.sub(self._unmarked, str(entry).translate(_PRIMES)).replace("H'(", "dH(")
            text = re.sub(r"(?<![<>=!])=(?!=)", "==", text) if equation else text
        indices = set(re.findall(r",\s*([^\W\d]\w*)\s*,", text)) if "sum(" in text or "product(" in text else set()
        parser = _ClaimParser(text, place, Scope(known | indices))
        parser.functions, parser.transforms = self.functions, self.transforms
        node = parser.whole(parser.expression)
        for stray in sorted(_free(node) - known):
            raise ModelError(place, f"{stray!r} stands outside its sum", "Check the brackets.")
        return Formula(node, text)

    def uses(self, node: Node, depth: int = 0) -> set[str]:
        """The model's names and the named quantities that a formula reads, through any abbreviations."""
        if depth > 30:
            raise ModelError(f"{self.place}: define", "the definitions are circular", "Define each from earlier ones.")
        found = set()
        for name in _free(node) | _called(node):
            if name.startswith(TRANSFORM):
                found.add(name.removeprefix(TRANSFORM))
            elif name in self.definitions:
                if name not in self._uses:
                    arguments, body = self.definitions[name]
                    self._uses[name] = self.uses(substitute(body, dict.fromkeys(arguments, "#")), depth + 1) - {"#"}
                found |= self._uses[name]
            elif name not in self.functions or name in MODEL_FUNCTIONS:
                found |= names(self.symbols.get(name, name))
        return found

    def in_model_names(self, text: str) -> str:
        """An expression that the model is to read, with the paper's symbols and plain abbreviations replaced."""

        def replaced(match: re.Match[str]) -> str:
            name = match[0]
            if name in self.definitions and not self.definitions[name][0]:
                self.uses(name)  # refuses a circle
                return f"({self.in_model_names(understood(self.definitions[name][1]))})"
            target = self.symbols.get(name, name)
            return target if isinstance(target, str) else f"({understood(target)})"

        return _NAME.sub(replaced, text)

    def switches(self, node: Node) -> list[Node]:
        """Those of a formula, and of the abbreviations that it uses, with their arguments put in."""
        found, waiting = switches([node]), [node]
        for whole in waiting:
            for part in walk(whole):
                name, args = (part.op, part.args) if isinstance(part, Apply) else (part, ())
                if name in self.definitions and len(waiting) < 40:
                    arguments, body = self.definitions[str(name)]
                    if (written := substitute(body, dict(zip(arguments, args, strict=True)))) not in waiting:
                        waiting.append(written)
                        found += switches([written])
        return [switch for switch in dict.fromkeys(found) if names(switch) and names(switch) <= self.names]

    def written_out(self, node: Node) -> Node:
        """In the model's names, with no abbreviations."""

        def expanded(part: Node) -> Node:
            name, args = (part.op, tuple(map(expanded, part.args))) if isinstance(part, Apply) else (part, ())
            if name in self.definitions:
                arguments, body = self.definitions[str(name)]
                return limited(substitute(expanded(body), dict(zip(arguments, args, strict=True))), 20_000)
            return Apply(part.op, args) if isinstance(part, Apply) else part

        self.uses(node)  # it refuses circular definitions
        return substitute(expanded(node), self.symbols)

    def may_bend(self, node: Node) -> bool:
        """Whether a formula could be right on one region only, as with a minimum or the root of a square."""
        parts = (part for whole in (node, *(body for _, body in self.definitions.values())) for part in walk(whole))
        return any(
            part.op in ("min", "max", *COMPARISONS) or (part.op == "^" and isinstance(part.args[1], Fraction))
            for part in parts
            if isinstance(part, Apply)
        )


def _plain_name(found: re.Match[str]) -> str:
    return marked(found[1], ["star"] * bool(found[2]) + ["prime"] * len(found[3]))


def _free(node: Node) -> set[str]:
    if not isinstance(node, Apply):
        return names(node)
    if node.op in ("sum", "product"):
        return (_free(node.args[0]) - names(node.args[1])) | _free(node.args[2]) | _free(node.args[3])
    return set().union(*map(_free, node.args))


def _called(node: Node) -> set[str]:
    if not isinstance(node, Apply):
        return set()
    own = {node.op} if node.op.isidentifier() or node.op.startswith(TRANSFORM) else set()
    return own.union(*map(_called, node.args)) - {*CONNECTIVES, "min", "max", "exp", "log"}


class Evaluator:
    """A formula's value in mpmath, or if `exact` in SymPy. `lookup` gives the model's names, and its functions."""

    def __init__(self, notation: Notation, lookup: Callable[[str], Scalar], *, exact: bool) -> None:
        self.notation, self.lookup, self.exact, self.steps = notation, lookup, exact, 0
        self.defined = cache(self._defined)

    def _defined(self, name: str, *args: Scalar) -> Scalar:
        arguments, body = self.notation.definitions[name]
        return self(body, dict(zip(arguments, args, strict=True)))

    def __call__(self, node: Node, local: Mapping[str, Scalar] | None = None) -> Scalar:
        local, notation = local or {}, self.notation
        self.steps += 20 if self.exact else 1
        if self.steps > _MOST_STEPS:
            raise LimitError(notation.place, "the formula is too long when written out", "Use smaller sums.")
        if isinstance(node, str):
            if node in local:
                return local[node]
            if node in notation.definitions:
                return self.defined(node)
            if node in notation.symbols:
                target = notation.symbols[node]
                return self(target, {name: self.lookup(name) for name in names(target)})
            return self.lookup(node)
        if not isinstance(node, Apply):
            return to_sympy(node) if self.exact else to_mpf(node)
        if node.op in ("sum", "product"):
            term, index, low, high = node.args
            counts = range(self.count(self(low, local)), self.count(self(high, local)) + 1)
            terms = [self(term, {**local, str(index): self(k)}) for k in counts]
            return reduce(operator.add if node.op == "sum" else operator.mul, terms, self(int(node.op == "product")))
        args = [self(arg, local) for arg in node.args]
        if node.op in notation.definitions:
            return self.defined(node.op, *args)
        if node.op in MODEL_FUNCTIONS or node.op.startswith(TRANSFORM):
            return self.lookup(node.op)(*args)
        return self.operate(node.op, args)

    def count(self, value: Scalar) -> int:
        moderate = (not self.exact or value.is_Integer) and abs(value) <= _LARGEST_COUNT
        if not moderate or value != int(value if self.exact else value.real):
            raise ModelError(self.notation.place, "a sum's limit is not a moderate whole number", "Fix it under `at`.")
        return int(value)

    def operate(self, op: str, args: list[Scalar]) -> Scalar:
        library = sympy if self.exact else mpmath
        grows = op in ("factorial", "binomial", "^", "exp") and (not self.exact or args[-1].is_number)
        if grows and abs(args[-1]) > (10**4 if self.exact else 10**15):
            raise LimitError(self.notation.place, "an exponent or a factorial is too large", "Check the formula.")
        if op in ("factorial", "binomial", "exp", "log"):
            return getattr(library, op)(*args)
        if op in ("+", "*", "^"):
            return reduce({"+": operator.add, "*": operator.mul, "^": operator.pow}[op], args)
        if op in COMPARISONS and not self.exact and abs(args[0] - args[1]) <= 1e-28 * abs(args[0]):
            args = [args[0]] * 2  # equal but for rounding, as the load and 1 are at the critical value
        labels = [f"#{k}" for k in range(len(args))]
        if not self.exact:
            return precise(Apply(op, tuple(labels)), dict(zip(labels, args, strict=True)))
        return to_sympy(apply(op, *labels)).xreplace(dict(zip(map(sympy.Symbol, labels), args, strict=True)))


def understood(node: Node) -> str:
    """A formula with the fewest brackets, in the order in which it was written."""
    return _written(node)[0]


def _written(node: Node) -> tuple[str, int]:
    def within(part: Node, rank: int) -> str:
        text, own = _written(part)
        return text if own >= rank else f"({text})"

    if not isinstance(node, Apply):
        text = str(node)
        if text[0] == "-":
            return text, 2
        return text, 3 if "/" in text else 5
    if node.op == "+":
        terms = [within(arg, 2) for arg in node.args]
        if not isinstance(node.args[0], str | Apply) and terms[1][0] != "-":  # i + 1, but 1 - rho
            terms.append(terms.pop(0))
        return terms[0] + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in terms[1:]), 2
    if node.op == "*" or (node.op == "^" and node.args[1] == -1):
        factors = list(node.args) if node.op == "*" else [node]
        number = 1 if isinstance(factors[0], str | Apply) else factors.pop(0)
        assert not isinstance(number, str | Apply)
        below = [f.args[0] for f in factors if isinstance(f, Apply) and f.op == "^" and f.args[1] == -1]
        above = [f for f in factors if not (isinstance(f, Apply) and f.op == "^" and f.args[1] == -1)]
        above = [abs(number.numerator)] * (abs(number.numerator) != 1 or not above) + above
        below = [number.denominator] * (number.denominator != 1) + below
        text = "*".join(within(f, 4) for f in above)
        if below:
            text += "/" + (within(below[0], 4) if len(below) == 1 else f"({'*'.join(within(f, 3) for f in below)})")
        return ("-" + text, 2) if number < 0 else (text, 3)
    if node.op == "^":
        return f"{within(node.args[0], 5)}^{within(node.args[1], 5)}", 4
    if node.op in COMPARISONS or node.op in ("and", "or"):
        rank = 1 if node.op in COMPARISONS else 0
        return f" {node.op} ".join(within(arg, rank + 1) for arg in node.args), rank
    return f"{node.op.removeprefix(TRANSFORM)}({', '.join(map(understood, node.args))})", 5

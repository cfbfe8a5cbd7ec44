"""Look for one small edit that would make a claim true."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import islice

from orbitq.auditing.notation import MODEL_FUNCTIONS, TRANSFORM, Notation, understood
from orbitq.language.errors import OrbitqError
from orbitq.language.expressions.tree import COMPARISONS, Apply, Node, TooLargeError, apply, names, operands

_MOST_EDITS = 4_000
Place = tuple[Node, Callable[[Node], Node], str]
"""A part of a formula, the function that puts another in its place, and the operation that it is an argument of."""


def places(node: Node, parent: str = "") -> Iterator[Place]:
    yield node, lambda new: new, parent
    if isinstance(node, Apply):
        op, args = node
        for k, arg in enumerate(args):
            if op in ("sum", "product") and k == 1:
                continue
            for part, put, inner in places(arg, "exponent" if (op, k) == ("^", 1) else op):
                if op in MODEL_FUNCTIONS and part is not arg:
                    continue  # an edit inside an index may only push it out of range, and so drop the term

                def rebuilt(new: Node, k: int = k, put: Callable[[Node], Node] = put) -> Node:
                    return apply(op, *args[:k], put(new), *args[k + 1 :])

                yield part, rebuilt, inner


def _edits(node: Node, notation: Notation) -> Iterator[tuple[str, Callable[[Node], Node], Node]]:
    """The likeliest kinds first."""
    parts = list(places(node))
    terms = [(part, put) for part, put, parent in parts if parent in ("+", "", *COMPARISONS) and part != 0]
    own = sorted(names(node) & notation.names)
    symbols = own + sorted({*notation.symbols, *(n for n in notation.parameters if n not in own)} - set(own))[:12]
    for part, put in terms:
        yield f"change the sign of {understood(part)}", put, apply("*", -1, part)
        yield f"drop the term {understood(part)}", put, 0
    for part, put, parent in parts:
        if isinstance(part, str):
            for other in symbols:
                if other != part:
                    yield f"write {other} for {part} in {_near(parts, put)}", put, other
        if isinstance(part, Apply) and part.op.startswith(TRANSFORM):
            for other in notation.transforms.values():
                if other.count("'") < 3 and (new := Apply(TRANSFORM + other, part.args)) != part:
                    yield f"write {understood(new)} for {understood(part)}", put, new
        if parent in (*MODEL_FUNCTIONS, "exponent") or parent in notation.definitions:
            shifted = [apply("+", part, step) for step in (-1, 1)] + (symbols if isinstance(part, int) else [])
            kind = "exponent" if parent == "exponent" else "argument"
            yield from ((f"the {kind} {understood(part)} should be {understood(new)}", put, new) for new in shifted)
    for part, put in terms:
        first = operands(part, "*")[0]
        number = Fraction(1 if isinstance(first, str | Apply) else first)
        sizes = {Fraction(a, b) for a in range(1, 7) for b in range(1, 7)} | {n / abs(number) for n in range(1, 13)}
        for factor in sorted(sizes - {1}, key=lambda size: size.numerator + size.denominator):
            yield f"multiply {understood(part)} by {factor}", put, apply("*", factor, part)
        for symbol in symbols:
            yield f"multiply {understood(part)} by {symbol}", put, apply("*", symbol, part)
            yield f"divide {understood(part)} by {symbol}", put, apply("*", apply("^", symbol, -1), part)


def _near(parts: list[Place], put: Callable[[Node], Node]) -> str:
    """The smallest term around a place."""
    marked = put("#")
    terms = [part for part, _, parent in places(marked) if parent in ("+", "", "==")]
    around = [term for term in terms if "#" in names(term) and term != "#"]
    original = next(part for part, own, _ in parts if own is put)
    return understood(around[-1] if around else marked).replace("#", str(original))


def find_mend(node: Node, notation: Notation, holds: Callable[[Node], bool]) -> str | None:
    for description, put, new in islice(_edits(node, notation), _MOST_EDITS):
        with suppress(OrbitqError, TooLargeError):
            if holds(edited := put(new)):
                text = understood(edited)
                return f"{description}, which gives {text}" if len(text) < 90 else description
    return None

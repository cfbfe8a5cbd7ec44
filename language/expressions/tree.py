"""Expression trees, with exact constant folding.

A node is an exact number, a name, or an `Apply`. Sums and products are flat: `a - b` is
`+(a, *(-1, b))` and `a / b` is `*(a, ^(b, -1))`. A truth value is the number 0 or 1.
"""

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from itertools import islice
from math import isqrt
from operator import eq, ge, gt, le, lt, ne
from typing import NamedTuple, TypeAlias

from orbitq.language.kinds import Scalar

MAX_EXPONENT = 200
MAX_BITS = 200_000


class Apply(NamedTuple):
    op: str
    args: tuple["Node", ...]


_UNKNOWN = (str, Apply)
Number: TypeAlias = int | Fraction
Node: TypeAlias = int | Fraction | str | Apply

COMPARISONS: dict[str, Callable[[Scalar, Scalar], Scalar]] = {"<": lt, "<=": le, ">": gt, ">=": ge, "==": eq, "!=": ne}
CONNECTIVES = ("and", "or", "not")

UNDEFINED = Apply("undefined", ())
"""A division by zero and the like. It is an error only in a state that the queue reaches."""


class TooLargeError(ArithmeticError):
    """A number or an exponent is past its limit. Callers add the place."""


def exact(value: Number) -> Number:
    """`value`, as an int where it is one."""
    top, bottom = value.as_integer_ratio()
    if top.bit_length() > MAX_BITS or bottom.bit_length() > MAX_BITS:
        raise TooLargeError(f"a number has more than {MAX_BITS * 3 // 10:,} digits")
    return top if bottom == 1 else value


def apply(op: str, *args: Node) -> Node:
    """The node `op(*args)`, with whatever is constant folded exactly."""
    if op in ("and", "or"):
        return _connective(op, args)
    if op == "undefined" or UNDEFINED in args:
        return UNDEFINED
    if op in ("+", "*"):
        return _flat(op, args)
    if op == "^":
        return _power(*args)
    numbers = [arg for arg in args if not isinstance(arg, _UNKNOWN)]
    if len(numbers) < len(args):
        return Apply(op, args)
    if op in COMPARISONS:
        return int(COMPARISONS[op](*numbers))
    if op in ("min", "max"):
        return min(numbers) if op == "min" else max(numbers)
    if op == "not":
        return int(not numbers[0])
    if op == "exp" and numbers[0] == 0:
        return 1
    if op == "log" and (numbers[0] <= 0 or numbers[0] == 1):
        return 0 if numbers[0] == 1 else UNDEFINED
    return Apply(op, args)


def subtract(left: Node, right: Node) -> Node:
    return apply("+", left, apply("*", -1, right))


def _connective(op: str, args: tuple[Node, ...]) -> Node:
    decisive = int(op == "or")
    undecided = tuple(arg for arg in args if isinstance(arg, _UNKNOWN))
    if any(bool(arg) == decisive for arg in args if not isinstance(arg, _UNKNOWN)):
        return decisive
    if not undecided:
        return 1 - decisive
    if undecided[0] == UNDEFINED:
        return UNDEFINED
    return undecided[0] if len(undecided) == 1 else Apply(op, undecided)


def _flat(op: str, args: tuple[Node, ...]) -> Node:
    neutral = int(op == "*")
    constant: Number = neutral
    rest: list[Node] = []
    for arg in args:
        for part in operands(arg, op):
            if isinstance(part, _UNKNOWN):
                rest.append(part)
            elif constant == neutral:
                constant = exact(part)
            else:
                constant = exact(constant * part if neutral else constant + part)
    if not rest or (neutral and constant == 0):
        return constant
    if constant != neutral:
        rest.insert(0, constant)
    return rest[0] if len(rest) == 1 else Apply(op, tuple(rest))


def _power(base: Node, exponent: Node) -> Node:
    if isinstance(exponent, _UNKNOWN):
        return 1 if base == 1 else Apply("^", (base, exponent))
    steepness = max(exponent, -exponent)
    if exponent in (0, 1):
        return base if exponent else 1
    if isinstance(base, _UNKNOWN):
        if steepness * _degree(base) > MAX_EXPONENT:
            raise TooLargeError(f"an exponent is above {MAX_EXPONENT}")
        return Apply("^", (base, exponent))
    if base == 0:
        return 0 if exponent > 0 else UNDEFINED
    if steepness * (max(abs(base.numerator), base.denominator).bit_length() - 1) > MAX_BITS:
        raise TooLargeError("an exponent makes a number too large")
    if exponent.denominator == 1:
        return exact(Fraction(base) ** int(exponent))
    if base < 0:
        return UNDEFINED
    root = Fraction(isqrt(base.numerator), isqrt(base.denominator))
    if exponent.denominator == 2 and root * root == base:
        return exact(root**exponent.numerator)
    return Apply("^", (base, exponent))


def _degree(node: Node) -> Number:
    """The product of the exponents along the steepest nest of powers."""
    if not isinstance(node, Apply):
        return 1
    if node.op == "^" and not isinstance(node.args[1], _UNKNOWN):
        return max(abs(Fraction(node.args[1])), Fraction(1)) * _degree(node.args[0])
    return max(map(_degree, node.args), default=1)


def operands(node: Node, op: str) -> tuple[Node, ...]:
    """The terms (`op` is "+") or the factors ("*") of a node."""
    return node.args if isinstance(node, Apply) and node.op == op else (node,)


def substitute(node: Node, values: Mapping[str, Node]) -> Node:
    """`node` with names replaced, folded again. The argument of `rate` is a transition, and stays."""
    if isinstance(node, str):
        return values.get(node, node)
    if not isinstance(node, Apply) or node.op == "rate":
        return node
    return apply(node.op, *[substitute(arg, values) for arg in node.args])


def replace(node: Node, old: Node, new: Node) -> Node:
    """`node` with each occurrence of the subtree `old` replaced."""
    if node == old:
        return new
    if not isinstance(node, Apply):
        return node
    return apply(node.op, *[replace(arg, old, new) for arg in node.args])


def walk(node: Node) -> Iterator[Node]:
    """Every subtree, left to right and innermost first."""
    if isinstance(node, Apply) and node.op != "rate":
        for arg in node.args:
            yield from walk(arg)
    yield node


def calls(node: Node, *ops: str) -> Iterator[Apply]:
    """The subtrees that apply one of `ops`, innermost first."""
    return (part for part in walk(node) if isinstance(part, Apply) and part.op in ops)


def names(*nodes: Node) -> set[str]:
    found, waiting = set(), list(nodes)
    for node in waiting:
        if isinstance(node, str):
            found.add(node)
        elif isinstance(node, Apply) and node.op != "rate":
            waiting += node.args
    return found


def is_whole(node: Node) -> bool:
    """Whether it takes whole numbers to whole numbers, with no power. Doubles hold those exactly."""
    if not isinstance(node, Apply):
        return isinstance(node, str) or (isinstance(node, int) and abs(node) < 2**53)
    return node.op not in ("^", "exp", "log") and all(map(is_whole, node.args))


def limited(node: Node, parts: int) -> Node:
    """`node`, unless definitions that use one another have made it longer than `parts`."""
    if any(True for _ in islice(walk(node), parts, None)):
        raise TooLargeError(f"written out, it has more than {parts:,} parts")
    return node

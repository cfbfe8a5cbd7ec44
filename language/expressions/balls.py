"""Values of expression trees in ball arithmetic, which neither overflows nor hides a cancellation."""

from collections.abc import Mapping
from functools import reduce
from operator import add, mul

from flint import arb, ctx, fmpq

from orbitq.language.expressions.tree import COMPARISONS, Apply, Node

_EXTRA_BITS = (64, 400, 2000, 8000)
_TIE = 1e-300
"""Two sides that cannot be told apart, and are closer than this, are equal."""


class _UndefinedError(ArithmeticError):
    """No precision will give a value."""


def enclosure(node: Node, values: Mapping[str, float], bits: int, negligible: float = 0) -> arb | None:
    """A ball with `bits` correct bits or a `negligible` radius, or else the best one found. None where it is undefined.

    The `values` count as exact.
    """
    exact = {name: arb(value) for name, value in values.items()}
    for extra in _EXTRA_BITS:
        with ctx.workprec(bits + extra):
            try:
                ball = _ball(node, exact)
            except _UndefinedError:
                return None
        if ball.is_finite() and (ball.rel_accuracy_bits() >= bits or ball.rad() <= negligible):
            break
    return ball


def centre(ball: arb) -> arb:
    """A ball that holds zero has no correct digit, and counts as zero."""
    return arb(0) if ball.is_finite() and ball.contains(0) else ball.mid()


def _ball(node: Node, values: Mapping[str, arb]) -> arb:
    if isinstance(node, str):
        return values[node]
    if not isinstance(node, Apply):
        return arb(fmpq(node.numerator, node.denominator))
    op, args = node.op, [_ball(arg, values) for arg in node.args]
    if op in ("+", "*"):
        return reduce(add if op == "+" else mul, args)
    if op == "^":
        return _power(*args)
    if op == "exp":
        return args[0].exp()
    if op == "log" and not args[0] <= 0:
        return args[0].log()
    if op in ("min", "and", "max", "or"):
        return reduce(arb.min if op in ("min", "and") else arb.max, args)
    if op == "not":
        return 1 - args[0]
    if op in COMPARISONS:
        gap = args[0] - args[1]
        is_known = gap.rad() < _TIE or not gap.contains(0)
        return arb(int(COMPARISONS[op](centre(gap), 0))) if is_known else arb(0, 1)
    raise _UndefinedError


def _power(base: arb, exponent: arb) -> arb:
    if (base == 0 and exponent < 0) or (base < 0 and not exponent.contains_integer()):
        raise _UndefinedError
    if base.contains(0) and exponent > 0:
        return arb(0, base.abs_upper() ** exponent)
    return base**exponent

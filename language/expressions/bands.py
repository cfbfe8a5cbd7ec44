"""Cut the orbit's axis into bands of levels, on each of which an expression has no switch.

A guard such as `i > 0`, or a rate such as `min(i, 3) * sigma`, becomes a few bands with a smooth
expression on each. The last band has no end, and is all that the asymptotic methods read.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, lru_cache
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

import mpmath
from flint import fmpq, fmpq_poly

from orbitq.language.expressions import tree
from orbitq.language.expressions.evaluate import accurate, rational
from orbitq.language.expressions.tree import COMPARISONS, Apply, Node, apply, names, substitute, subtract
from orbitq.language.kinds import Scalar

T = TypeVar("T")
_MAX_DEGREE = 400


class Band(NamedTuple, Generic[T]):
    """`value` holds from level `first` to `last` inclusive; `last` is None for no end."""

    first: int
    last: int | None
    value: T


def split(band: Band[Node], orbit: str, values: Mapping[str, Node], fixed: Collection[str]) -> Iterator[Band[Node]]:
    """Decide every comparison, and each min or max whose parameters are all `fixed`."""
    first, last, node = band
    for switch in tree.calls(node, *COMPARISONS, "min", "max"):
        if switch.op in COMPARISONS or all(name == orbit or name in fixed for name in names(switch)):
            break
    else:
        yield band
        return
    left, right, *others = switch.args
    difference = substitute(subtract(left, right), values)
    for start, end, sign in signs(Band(first, last, difference), orbit):
        decided: Node = tree.UNDEFINED
        if sign is not None and switch.op in COMPARISONS:
            decided = int(COMPARISONS[switch.op](sign, 0))
        elif sign is not None:
            winner = left if (sign < 0) == (switch.op == "min") else right
            decided = apply(switch.op, winner, *others) if others else winner
        yield from split(Band(start, end, tree.replace(node, switch, decided)), orbit, values, fixed)


@lru_cache(maxsize=4096)
def signs(band: Band[Node], orbit: str) -> tuple[Band[int | None], ...]:
    """The sign of an expression in the orbit alone, band by band; None where it is undefined."""
    found: list[Band[int | None]] = []
    for first, last, node in split(band, orbit, {}, ()):
        sign_at, cuts = _sign_changes(node, orbit, first)
        starts = sorted({first, *(cut for cut in cuts if first < cut and (last is None or cut <= last))})
        ends = [*(cut - 1 for cut in starts[1:]), last]
        found += [Band(start, end, sign_at(start)) for start, end in zip(starts, ends, strict=True)]
    return tuple(merged(found))


def merged(bands: list[Band[T]]) -> list[Band[T]]:
    """Join neighbours that hold the same value."""
    result: list[Band[T]] = []
    for band in bands:
        if result and result[-1].value == band.value and result[-1].last == band.first - 1:
            band = Band(result.pop().first, band.last, band.value)
        result.append(band)
    return result


def _sign(value: Scalar) -> int:
    return int(value > 0) - int(value < 0)


def _sign_changes(node: Node, orbit: str, first: int) -> tuple[Callable[[int], int | None], list[int]]:
    """The sign as a function of the level, and levels that include each at which it changes."""
    if orbit not in names(node):
        value = rational(node)
        return lambda _: None if value is None else _sign(value), []
    ratio = _as_ratio(node, orbit)
    if ratio is None:
        return _scan(node, orbit, first)
    top, bottom = ratio
    cuts = [root + step for root in _root_floors(top) + _root_floors(bottom) for step in (-1, 0, 1, 2)]
    return lambda level: _sign(top(level) * bottom(level)) if bottom(level) else None, cuts


def _as_ratio(node: Node, orbit: str) -> tuple[fmpq_poly, fmpq_poly] | None:
    """The numerator and denominator of a rational function of the orbit."""
    one = fmpq_poly([1])
    if node == orbit:
        return fmpq_poly([0, 1]), one
    if not isinstance(node, Apply) or orbit not in names(node):
        value = rational(node)
        return None if value is None else (one * fmpq(value.numerator, value.denominator), one)
    parts = [part for arg in node.args if (part := _as_ratio(arg, orbit)) is not None]
    if len(parts) < len(node.args):
        return None
    top, bottom = parts[0]
    if node.op == "^" and isinstance(exponent := node.args[1], int):
        # A negative power keeps its base's poles, so that they stay undefined.
        top, bottom = (top, bottom) if exponent > 0 else (bottom * bottom, top * bottom)
        top, bottom = top ** abs(exponent), bottom ** abs(exponent)
    elif node.op in ("+", "*"):
        for above, below in parts[1:]:
            top = top * above if node.op == "*" else top * below + above * bottom
            bottom = bottom * below
    else:
        return None
    if max(top.degree(), bottom.degree()) > _MAX_DEGREE:
        raise tree.TooLargeError(f"the degree in {orbit} is above {_MAX_DEGREE}")
    return top, bottom


def _root_floors(polynomial: fmpq_poly) -> list[int]:
    if polynomial.degree() < 1:
        return []
    if polynomial.degree() == 1:
        return [int((-polynomial[0] / polynomial[1]).floor())]
    roots = [root.real for root, _ in polynomial.complex_roots() if root.imag == 0]
    return [int(root.mid().fmpq().floor()) for root in roots]


def _scan(node: Node, orbit: str, first: int) -> tuple[Callable[[int], int | None], list[int]]:
    """For exp, log and roots: sample 100 levels, then steps of a quarter to 1e15, and bisect each change."""

    levels = [first + step for step in (*range(100), *(int(100 * 1.25**k) for k in range(135)))]

    @cache
    def seen(level: int) -> int | None:
        value = accurate(substitute(node, {orbit: level}) if level < 100 else node, {orbit: level})
        return None if mpmath.isnan(value) else _sign(value)

    def sign_at(level: int) -> int | None:
        """A smooth function that is not always zero has only single zeros. A run of them has just faded from sight."""
        if seen(level) != 0 or (seen(level + 1) != 0 and (level == first or seen(level - 1) != 0)):
            return seen(level)
        return seen(min(filter(seen, levels), key=lambda other: abs(other - level), default=level))

    cuts = []
    for (low, before), (high, after) in pairwise((level, sign_at(level)) for level in levels):
        if before != after:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if sign_at(middle) == before else (low, middle)
            cuts += [high, high + 1]
    return sign_at, cuts

"""Lists that must have an exact sum, and miss it only because their numbers were rounded."""

from collections.abc import Sequence
from fractions import Fraction

from orbitq.language.expressions.tree import Number, exact

_ROUNDING = Fraction(2, 10**7)
"""The relative error of seven digits, which is about that of single precision."""
_DOUBLE_ROUNDING = Fraction(5, 10**16)


def summing_to_one(shares: Sequence[Number]) -> list[Number] | None:
    """The simple fractions that the shares were rounded from, or else the shares scaled. None if they are far off."""
    whole = Fraction(sum(shares))
    if whole == 1:
        return list(shares)
    if abs(whole - 1) > _ROUNDING:
        return None
    simple = [Fraction(share).limit_denominator(1000) for share in shares]
    close = all(abs(new - old) <= _ROUNDING * abs(Fraction(old)) for new, old in zip(simple, shares, strict=True))
    return [exact(share) for share in (simple if close and sum(simple) == 1 else (old / whole for old in shares))]


def is_balanced(row: Sequence[Number]) -> bool:
    """Whether a row of a generator sums to 0, but for rounding."""
    return abs(Fraction(sum(row))) <= _ROUNDING * _largest(row)


def exit_rate(row: Sequence[Number]) -> Number:
    """Minus the sum of a phase-type generator's row. A slow exit is meant, unless a double cannot hold it."""
    rate = -sum(row)
    return 0 if is_balanced(row) and rate <= _DOUBLE_ROUNDING * _largest(row) else rate


def _largest(row: Sequence[Number]) -> Number:
    return max(max(row), -min(row))

"""What a kernel is, and what it may call."""

from collections.abc import Callable
from typing import TypeAlias

from orbitq.language.kinds import Array

Kernel: TypeAlias = Callable[..., int]
Kinds: TypeAlias = tuple[tuple[str, int] | None, ...]
"""Each argument's dtype and number of axes, or None for an integer."""
MAX_LENGTH = 2**31 - 1


def add_multiple(target: Array, factor: float, source: Array, count: int) -> None:
    """Within a `native` kernel this is vector code. `count` is not negative, and the two rows do not overlap."""
    target[:count] += factor * source[:count]

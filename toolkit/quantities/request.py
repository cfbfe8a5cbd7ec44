"""What is asked of a quantity."""

from typing import Any, NamedTuple, TypeAlias

Index: TypeAlias = tuple[Any, ...]
"""Which entry is meant, of a quantity that has several: a phase, an order or a name."""


class Request(NamedTuple):
    """The highest order of the moments, that of the series, and whether all equations and the steps are wanted."""

    moments: int = 4
    order: int = 0
    equations: bool = False
    steps: bool = False

"""What the sections of `orbitq derive` share. A formula too long to read is given by its definition instead."""

from typing import Any

from orbitq.derive.algebra.printing import Printer
from orbitq.derive.algebra.tidy import length

READABLE = 80
LISTED_PHASES = 28
show = Printer("^")


def is_readable(formula: Any, limit: int = READABLE) -> bool:
    return formula is not None and length(formula) <= limit


def why_not_shown(formula: Any) -> str:
    return "" if formula is None else " (--json has the long closed form)"

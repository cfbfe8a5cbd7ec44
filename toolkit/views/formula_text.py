"""What the sections of `orbitq derive` share. A formula too long to read is given by its definition instead."""

from typing import Any

from orbitq.derive.algebra.printing import Printer
from orbitq.derive.algebra.tidy import length
from orbitq.language.model import Model

READABLE = 80
LISTED_PHASES = 28
show = Printer("^")


def unlisted(model: Model) -> list[str]:
    """The parameters that listings leave out: a service time's moments past the third."""
    return model.queue.moments[3:] if model.queue else []


def is_readable(formula: Any, limit: int = READABLE) -> bool:
    return formula is not None and length(formula) <= limit


def why_not_shown(formula: Any) -> str:
    return "" if formula is None else " (--json has the long closed form)"

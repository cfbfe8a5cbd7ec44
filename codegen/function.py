"""`Function`: a public function of a generated module. It cannot be declared without its validation."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from orbitq.codegen.validation.probe import Comparison, Probe
    from orbitq.derive.algebra.kinds import Formula


class Function(NamedTuple):
    """`argument` comes before the parameters, which the lines of `body` find checked in `_p`.

    A `formula` is written as a private function of the same name, with an underscore in front.
    """

    name: str
    doc: str
    body: str
    validate: "Callable[[Probe], Iterable[Comparison]]"
    argument: str = ""
    returns: str = "Floats"
    formula: "Formula | None" = None

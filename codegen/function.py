"""`Function`: a public function of a generated module. It cannot be declared without its validation."""

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

if TYPE_CHECKING:
    from orbitq.codegen.plans.checked import Checked
    from orbitq.codegen.plans.in_parts import InParts
    from orbitq.codegen.validation.probe import Comparison, Probe

Validation: TypeAlias = "Callable[[Probe], Iterable[Comparison]]"


class Call(NamedTuple):
    """The start of a call in each runtime. The function's argument and the parameters complete it."""

    python: str
    c: str


class Function(NamedTuple):
    """`argument` comes before the parameters. With no `call`, it evaluates the closed form of its own name.

    Each of `formulas` becomes a private function, and an object of the same name in capitals. With `orders` it takes
    those integers first, and they choose among its formulas. The docstring shows `formula` if there is no closed form.
    With general times it has `chains` in place of formulas.
    """

    name: str
    doc: str
    validate: Validation
    call: Call | None = None
    argument: str = ""
    formula: str = ""
    formulas: "Mapping[str, Checked]" = MappingProxyType({})
    orders: Mapping[tuple[int, ...], str] = {}
    gives: Literal["value", "pair", "phases", "complex", "roots", "array"] = "value"
    chains: "Mapping[str, InParts]" = MappingProxyType({})
    shape: tuple[int, ...] = ()
    """That of the array that it gives. Its `argument` is then a vector."""
    sizes: Mapping[str, float] = {}
    """Keywords that only it takes, with their defaults. They follow its argument."""
    is_condition: bool = False

    @property
    def closed(self) -> str:
        """The name of the closed form that gives its value, if it has one."""
        return next(iter(self.formulas or self.chains), self.name)


def object_name(formula: str) -> str:
    return f"_{formula.upper()}"

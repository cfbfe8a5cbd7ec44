"""What a verdict covers: the values at which the claim was tested, and what its derived formulas assume."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeAlias

from orbitq.language.expressions.tree import names
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters

Tested: TypeAlias = Mapping[str, Fraction | float]

_LISTED = 8


@dataclass
class Coverage:
    points: list[Tested] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    """For each derivation that a proof used, where it holds."""
    symbolic: list[str] = field(default_factory=list)
    """The names that a proof leaves open."""
    remarks: list[str] = field(default_factory=list)
    ranges: list[str] = field(default_factory=list)
    """The names for which the points give only the two ends of a range."""

    laws: dict[str, dict[str, None]] = field(default_factory=dict)
    """For each clock, the kinds of law that stood in for its own."""

    def add(self, model: Model, parameters: Parameters, more: Tested) -> None:
        """Parameters that follow from others are left out, and so are a service time's higher moments."""
        spare = model.queue.moments[3:] if model.queue else []
        own = [name for name, node in parameters.definitions.items() if not names(node) and name not in spare]
        self.points.append(
            {**{name: parameters.number(name) for name in own if name not in parameters.infinite}, **more}
        )

    def __str__(self) -> str:
        seen: dict[str, set[float]] = {}
        for point in self.points:
            for name, value in point.items():
                if name not in self.symbolic:
                    seen.setdefault(name, set()).add(float(value))
        varied = [_span(name, values, name in self.ranges) for name, values in seen.items() if len(values) > 1]
        held = [_span(name, values) for name, values in seen.items() if len(values) == 1]
        open_names = [name for name in dict.fromkeys(self.symbolic) if any(name in point for point in self.points)]
        lists = {"every value of": open_names, "varied": varied, "held": held}
        parts = [f"{words} {', '.join(own)}" for words, own in lists.items() if own]
        parts += [f"{key} with the laws {', '.join(kinds)}" for key, kinds in self.laws.items()]
        if self.assumptions:
            parts.append(f"derived where {', and where '.join(dict.fromkeys(self.assumptions))}")
        if not parts:
            parts = ["the model as it is written" if self.points else "nothing was tested"]
        return "; ".join([*parts, *dict.fromkeys(self.remarks)])


def _span(name: str, values: Collection[float], is_range: bool = False) -> str:
    if len(values) == 1:
        return f"{name} = {min(values):.10g}"
    if not is_range and len(values) <= _LISTED and all(value.is_integer() for value in values):
        return f"{name} in {{{', '.join(f'{value:g}' for value in sorted(values))}}}"
    digits = next((count for count in (4, 10) if f"{min(values):.{count}g}" != f"{max(values):.{count}g}"), 17)
    return f"{name} from {min(values):.{digits}g} to {max(values):.{digits}g}"

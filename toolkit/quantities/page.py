"""`Page`: what a quantity needs in order to show itself."""

from collections.abc import Iterator, Mapping
from typing import Any

import sympy

from orbitq.blocks import Block, Display, Inline, Math, Text, text
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.printing import Printer
from orbitq.derive.algebra.tidy import length
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.stages import Stages
from orbitq.language.chains.moves import Phase

LISTED_PHASES = 28

_LETTERS = ("x", "kappa", "z", "u", "j", "v", "y", "r", "s", "rho")


class Page:
    """It shows formulas of up to `longest` names and numbers, and the equations of up to `listed` phases."""

    def __init__(self, stages: Stages, order: int, longest: int = 80, listed: float = 6) -> None:
        self.stages, self.model, self.longest, self.listed = stages, stages.model, longest, listed
        self.order = order
        self.names = {letter: fresh_symbol(self.model, letter).name for letter in _LETTERS}
        sigma, t = (self.model.limits.get(limit, "") for limit in ("slow_retrial", "heavy_load"))
        others = ", ".join(name for name in stages.slow_retrial.shrinking if name != sigma)
        self.names |= {"i": self.model.orbit, "state": ", ".join(self.model.ranges), "sigma": sigma, "t": t}
        self.names["along"] = f", and ${others}$ in proportion" if others else ""
        self.names["load"] = f"critical/{t}" if stages.heavy_load.raises_load is False else f"{t}/critical"
        self._printer = Printer(names={sympy.I: self.names["j"]})

    def fits(self, formula: Formula | None, share: float = 1) -> bool:
        return formula is not None and length(formula) <= share * self.longest

    def text(self, template: str, *values: Inline, detail: bool = False, remark: bool = False) -> Text:
        return text(template.format(**self.names), *values, detail=detail, remark=remark)

    def display(self, symbol: str, formula: Formula | None, caption: str = "", definition: str = "") -> Iterator[Block]:
        """The formula if it is short, and else its definition."""
        left = symbol.format(**self.names)
        if self.fits(formula):
            yield Display(left, formula, caption)
        elif definition:
            yield Display(left, definition.format(**self.names), caption)
            if formula is not None:
                yield text("The JSON has its long closed form.", remark=True)
        elif formula is not None:
            yield text("@ is too long to show; the JSON has it.", Math(left))

    def where(self, definitions: Mapping[Symbol, Formula | str]) -> Iterator[Block]:
        if definitions:
            pairs = [Math(part) for pair in definitions.items() for part in pair]
            yield text("where " + ", ".join(["@ = @"] * len(definitions)), *pairs, remark=True)

    def written(self, found: Any) -> Any:
        """For JSON: formulas as text in the expression language, inside any lists and tables."""
        if isinstance(found, sympy.MatrixBase):
            return [[int(row), int(column), self._printer(f)] for (row, column), f in sorted(found.todok().items())]
        if isinstance(found, Mapping):
            return {str(key): self.written(item) for key, item in found.items()}
        if isinstance(found, list | tuple):
            return list(map(self.written, found))
        return self._printer(found) if isinstance(found, sympy.Basic) else found

    def phase(self, phase: Phase) -> dict[str, Any]:
        return self.written(dict(zip(self.stages.variables, phase, strict=True)))  # type: ignore[no-any-return]


def with_reasons(entries: Mapping[str, Any], reasons: Mapping[str, str]) -> dict[str, Any]:
    """A JSON object in which each null has its reason beside it."""
    return {**entries, **{f"{key}_reason": reasons[key] for key, value in entries.items() if value is None}}

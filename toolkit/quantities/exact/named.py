"""`NamedFormulas`: a quantity with several formulas by name, of which any may be missing."""

from collections.abc import Iterator, Mapping
from typing import Any

from orbitq.blocks import Block, Code
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.results import Formulas
from orbitq.quantities.page import Page, with_reasons
from orbitq.quantities.quantity import Index, Quantity


class NamedFormulas(Quantity):
    def entries(self, found: Formulas) -> Mapping[Index, Formula | None]:
        return {(name,): formula for name, formula in found.formulas.items()}

    def has_result(self, found: Formulas) -> bool:
        return any(formula is not None for formula in found.formulas.values())

    def json(self, found: Formulas, page: Page) -> Mapping[str, Any]:
        return {self.path: with_reasons(page.written(found.formulas), found.reasons)}

    def blocks(self, found: Formulas, page: Page) -> Iterator[Block]:
        """The names that lack a formula for the same reason share a line."""
        for name, formula in found.formulas.items():
            is_symbol = name.isascii() and name.isalpha()
            if formula is not None and not is_symbol:
                yield page.text("@ is", Code(name))
            yield from page.display(name if is_symbol else "", page.in_parts(self).get((name,), formula))
        for reason in dict.fromkeys(found.reasons.values()):
            names = ", ".join(name for name, own in found.reasons.items() if own == reason)
            yield page.text("No formula for @: @.", names, reason)

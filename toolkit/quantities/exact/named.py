"""`NamedFormulas`: a quantity with several formulas by name, of which any may be missing."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from orbitq.blocks import Block, hint
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.parts.alphabet import look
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
            written = page.in_parts(self).get((name,), formula)
            if formula is None:
                continue
            if page.chain(written) is None:
                yield from (page.text("The formula of @ is too long to print.", name), hint("`--json` has it."))
            elif re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
                is_alike = look(name) in map(look, (*page.model.defaults, *page.model.ranges))
                yield from page.displays({f'"{name}"' if is_alike else name: written})
            else:
                yield from (page.text("The measure “@” equals", name), *page.displays({"": written}))
        for reason in dict.fromkeys(found.reasons.values()):
            names = ", ".join(name for name, own in found.reasons.items() if own == reason)
            yield page.text("No formula for @: @.", names, reason)

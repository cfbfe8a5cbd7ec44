"""What the plan of a model with general times has beside the usual: its laws, and its formulas in parts."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sympy import Tuple

from orbitq.codegen.plans.in_parts import Chainer, InParts, Margin
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.terms.term import Term
from orbitq.language.laws import Law


class OpenLaw(NamedTuple):
    """A law that formulas read. Its `default` has formulas as fields; a `general` one may have `further` moments.

    A caller may give another law if it `is_free`, and its moments alone if it `takes_moments`.
    The parameters that are its `own` serve nothing but the default.
    """

    default: Law
    further: dict[int, Formula]
    is_free: bool
    takes_moments: bool
    own: list[str]

    @property
    def parameters(self) -> set[str]:
        """All that the default reads."""
        return {symbol.name for symbol in Tuple(*self.default.nodes(), *self.further.values()).free_symbols}


@dataclass(frozen=True)
class Timing:
    """`laws` go by their symbols, and `limits` by the names of their functions.

    Exact results hold within the margins of `stability`. With None there, none is written.
    """

    chainer: Chainer
    laws: dict[str, OpenLaw]
    limits: dict[str, InParts] = field(default_factory=dict)
    stability: list[Margin] | None = None
    factorial: dict[tuple[int, ...], InParts] = field(default_factory=dict)
    measures: dict[str, InParts] = field(default_factory=dict)

    def exact(self, term: Term, *, in_z: bool = False) -> InParts:
        """A generating function's error counts against 1."""
        stages, margins = self.chainer.stages, self.stability or ()
        term = stages.without_unknowns(term)
        if in_z:
            z, one = stages.setting.variable("z"), stages.algebra.one
            return self.chainer(term, margins=margins, leading=z, along="z", scale=one)
        return self.chainer(term, margins=margins)

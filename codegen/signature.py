"""The parameters of a generated module: its keywords, their defaults and their domain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import sympy

from orbitq.codegen.python import identifiers
from orbitq.derive.model.definition import dependency_order
from orbitq.derive.model.errors import ModelError
from orbitq.derive.model.explore import build_chain
from orbitq.derive.symbolic import SymbolicChain


class Condition(NamedTuple):
    """`expression` must be positive, or if not `strict`, at least zero."""

    expression: Any
    strict: bool


@dataclass(frozen=True)
class Signature:
    symbolic: SymbolicChain
    assumptions: tuple[Any, ...]

    @property
    def keywords(self) -> list[str]:
        """The parameters that a caller may give."""
        return self.symbolic.free

    @cached_property
    def limits(self) -> set[str]:
        return set(self.symbolic.model.limits.values()) - self.symbolic.roles.sizing.keys()

    @cached_property
    def arguments(self) -> list[str]:
        """The parameters that the formulas take. A limit's parameter is one even if it is set."""
        used = self.symbolic.in_rates & {*self.keywords, *self.limits} | self.limits
        return [name for name in self.symbolic.model.defaults if name in used]

    @cached_property
    def names(self) -> dict[str, str]:
        return identifiers(dict.fromkeys([*self.keywords, *self.arguments]))

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """Each default in terms of those before it."""
        symbolic = self.symbolic
        definitions = symbolic.actual.parameters.definitions
        return {
            name: symbolic.bind(symbolic.rate(definitions[name]))
            for name in dependency_order(definitions, symbolic.model.source)
            if name in self.names
        }

    @cached_property
    def conditions(self) -> list[Condition]:
        domain, known = self.symbolic.domain, {sympy.Symbol(name) for name in self.names}
        unsigned = [name for name in self.names if sympy.Symbol(name) not in domain.signed]
        found = [Condition(sympy.Symbol(name), not self._may_vanish(name)) for name in unsigned]
        found += [Condition(c, strict=False) for c in domain.constraints if c.free_symbols <= known]
        found += [Condition(a.gts - a.lts, strict=True) for a in self.assumptions if a.free_symbols <= known]
        return found

    def _may_vanish(self, name: str) -> bool:
        """Whether the model is still a sound queue with an orbit when this parameter is zero."""
        symbolic = self.symbolic
        if name not in self.symbolic.in_rates:
            return True
        if name in self.limits:
            return False
        inside = {other: symbolic.chain.parameters.values[other] for other in symbolic.free}
        try:
            return build_chain(symbolic.model, symbolic.at({**inside, name: 0})).top is None
        except ModelError:
            return False

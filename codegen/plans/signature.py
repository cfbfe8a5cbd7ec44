"""The parameters of a generated module: its keywords, their defaults and their domain."""

import keyword
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.convert import to_condition
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.chain import Roles, SymbolicChain
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import ModelError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.values import dependency_order
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters

_SLACK = sympy.Rational(1, 10**14)
"""Floats that should sum to 1 may miss it by this much."""

_RESERVED = frozenset({"x", "i", "np", "one", *keyword.kwlist})


def identifiers(names: Iterable[str], reserved: Collection[str] = ()) -> dict[str, str]:
    """A distinct Python name for each: `lambda_` for `lambda`. A name that is fine keeps its spelling."""
    wanted = list(names)

    def is_fine(name: str) -> bool:
        return name not in {*_RESERVED, *reserved} and name[0] != "_" and unicodedata.is_normalized("NFKC", name)

    chosen = {name: name for name in wanted if is_fine(name)}
    for name in wanted:
        if name not in chosen:
            safe = unicodedata.normalize("NFKC", "p" + name if name[0] == "_" else name)
            while not is_fine(safe) or safe in chosen.values():
                safe += "_"
            chosen[name] = safe
    return {name: chosen[name] for name in wanted}


class Condition(NamedTuple):
    """`expression` must be positive, or if not `strict`, at least zero."""

    expression: Formula
    strict: bool


@dataclass(frozen=True)
class Signature:
    """A caller gives `keywords`, and the formulas take `arguments`. Each default uses only those before it."""

    keywords: list[str]
    arguments: list[str]
    defaults: dict[str, Formula]
    conditions: list[Condition]
    fixed: dict[str, Formula]

    @property
    def names(self) -> dict[str, str]:
        return identifiers(dict.fromkeys([*self.keywords, *self.arguments]))

    def allows(self, values: Mapping[str, Real]) -> bool:
        """Whether the conditions hold. One on a name that has no value here is passed over."""
        known = (c for c in self.conditions if {symbol.name for symbol in c.expression.free_symbols} <= values.keys())
        margins = ((numeric(expression, values, {}), strict) for expression, strict in known)
        return all(margin > 0 or (margin == 0 and not strict) for margin, strict in margins)


def defaults_of(parameters: Parameters, roles: Roles, wanted: Collection[str]) -> dict[str, Formula]:
    order = dependency_order(parameters.definitions, "parameters")
    return {name: roles.bind(roles.rate(parameters.definitions[name])) for name in order if name in wanted}


def conditions_of(relations: Iterable[Formula], known: Collection[str]) -> Iterator[Condition]:
    for relation in relations:
        if relation.is_Relational and {symbol.name for symbol in relation.free_symbols} <= set(known):
            if relation.rel_op == "==":
                gaps = (sign * sympy.expand(relation.lhs - relation.rhs) for sign in (1, -1))
                yield from (Condition(gap + _SLACK, strict=False) for gap in gaps if gap != 0)
            else:
                yield Condition(relation.gts - relation.lts, strict=relation.rel_op in "<>")


def requirements_of(model: Model, roles: Roles) -> list[Formula]:
    return [roles.bind(to_condition(need.condition).xreplace(roles.formulas())) for need in model.requirements]


def chain_signature(symbolic: SymbolicChain, assumptions: Iterable[Formula], also: Collection[str] = ()) -> Signature:
    """The formulas take the parameters of the rates and `also`, and a limit's parameter even if it is set."""
    model, domain, roles = symbolic.model, symbolic.domain, symbolic.roles
    limits = set(model.limits.values()) - roles.sizing.keys()
    used = {*symbolic.in_rates, *also} & set(symbolic.free) | limits
    arguments = [name for name in model.defaults if name in used]
    known = dict.fromkeys([*symbolic.free, *arguments])

    def may_vanish(name: str) -> bool:
        """Whether the model is still a sound queue with an orbit when this parameter is zero."""
        if name not in symbolic.in_rates or name in limits:
            return name not in symbolic.in_rates
        inside = {other: symbolic.chain.parameters.values[other] for other in symbolic.free}
        try:
            top = build_chain(model, symbolic.at({**inside, name: 0})).top
        except ModelError:
            return False
        return top == symbolic.chain.top

    unsigned = [name for name in known if sympy.Symbol(name) not in domain.signed]
    found = [Condition(sympy.Symbol(name), not may_vanish(name)) for name in unsigned]
    relations = [*(c >= 0 for c in domain.constraints), *assumptions, *requirements_of(model, roles)]
    found += conditions_of(relations, known)
    defaults = defaults_of(symbolic.actual.parameters, roles, known)
    return Signature(symbolic.free, arguments, defaults, distinct(found), roles.formulas())


def distinct(conditions: Iterable[Condition]) -> list[Condition]:
    strict: dict[Formula, bool] = {}
    for expression, is_strict in conditions:
        strict[expression] = is_strict or strict.get(expression, False)
    return [Condition(*pair) for pair in strict.items()]

"""A chain with its parameters as symbols: which stay symbolic, and what replaces the rest."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import sympy

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import LimitError, ModelError, NotApplicableError
from orbitq.language.expressions.tree import Node, apply, names, substitute
from orbitq.language.expressions.values import dependency_order
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, size_limits


@dataclass(frozen=True)
class Roles:
    """What becomes of the parameters that do not stay symbolic.

    `sizing` have numbers from the start. `opened` are replaced by their definitions, to expose a
    limit's parameter. `bound` take the user's settings, but only after a limit is taken: a set
    sigma still goes to zero. So a limit's parameter is left in place in the definitions of both,
    and every other opened or bound name is replaced.
    """

    sizing: dict[str, Node]
    opened: dict[str, Node]
    bound: dict[str, Node]

    def rate(self, node: Node) -> Formula:
        """An expression in the free and the bound parameters."""
        return to_sympy(substitute(node, {**self.sizing, **self.opened}))

    def bind(self, expression: Formula, keep: str | None = None) -> Formula:
        """Put in the user's settings, except that of `keep`."""
        for name in reversed(dependency_order(self.bound, "parameters")):
            if name != keep:
                expression = expression.xreplace({sympy.Symbol(name): to_sympy(self.bound[name])})
        return expression

    def moved(self, parameters: Parameters, changes: Mapping[str, Node]) -> Parameters:
        """The same with some values changed, and the opened and bound parameters following them."""
        values, following = {**parameters.values, **changes}, {**self.opened, **self.bound}
        for name in dependency_order(following, "parameters"):
            if name not in changes:
                values[name] = substitute(following[name], values)
        return replace(parameters, values=values)

    def formulas(self) -> dict[str, Formula]:
        return {name: to_sympy(node) for name, node in {**self.sizing, **self.opened, **self.bound}.items()}


def assign_roles(model: Model, parameters: Parameters, sizing: Iterable[str]) -> Roles:
    definitions = parameters.definitions
    order = dependency_order(definitions, model.source)
    fixed = set(sizing)
    for name in reversed(order):
        if name in fixed:
            fixed |= names(definitions[name])
    limits = set(model.limits.values()) - fixed
    in_rates = names(*(transition.rate for transition in model.transitions.values()))
    in_rates |= names(*(node for law in model.laws for node in law.nodes()))
    in_rates |= set(model.queue.moments if model.queue else ())
    given = parameters.given - fixed

    # A setting or a limit that reaches the rates only through other defaults must take effect there.
    follows_limit, follows_setting = limits - in_rates, given - in_rates
    roles = Roles({name: parameters.values[name] for name in definitions if name in fixed}, {}, {})
    replaced = dict(roles.sizing)
    for name in (name for name in order if name not in fixed):
        uses = names(definitions[name]) - fixed
        if name not in given | limits and uses & follows_limit:
            follows_limit.add(name)
            role = roles.opened
        elif name in given or uses & follows_setting:
            if uses & follows_setting:
                follows_setting |= {name}
            role = roles.bound
        else:
            continue
        with size_limits(model.place(f"parameters.{name}")):
            known = replaced if role is roles.bound else {**roles.sizing, **roles.opened}
            role[name] = substitute(definitions[name], known)
        if name not in limits:
            replaced[name] = substitute(role[name], replaced)
    return roles


@dataclass(frozen=True)
class SymbolicChain:
    """`chain` has every move whose rate is not identically zero; `actual` is at the user's values."""

    chain: Chain
    actual: Chain
    roles: Roles

    @classmethod
    def of(cls, model: Model, parameters: Parameters, actual: Chain | None = None) -> "SymbolicChain":
        actual = actual or build_chain(model, parameters)
        symbolic = cls(actual, actual, assign_roles(model, parameters, actual.sizing))
        free = [name for name in symbolic.free if name in actual.switched_off or not parameters.number(name)]
        if not free:
            return symbolic
        # A default such as q = 0 must not drop q's moves from formulas in q: step inside the region.
        errors = []
        for order in (free, free[::-1]):  # a rate such as a - c must turn positive, whichever name comes first
            steps = {name: Fraction(1, 10**9 + k) for k, name in enumerate(order)}
            inside = {n: apply("*", 1 - step, parameters.values[n]) or step for n, step in steps.items()}
            try:
                chain = build_chain(model, symbolic.at(inside))
                return cls(chain, actual, assign_roles(model, parameters, actual.sizing | chain.sizing))
            except (ModelError, LimitError) as error:
                errors.append(error)
        cause = f"{errors[0].cause}, once {', '.join(free)} may differ from the default"
        raise type(errors[0])(errors[0].place, cause, f"Mend that, or fix {free[0]} with --set.")

    @property
    def model(self) -> Model:
        return self.chain.model

    @property
    def orbit(self) -> Symbol:
        return sympy.Symbol(self.model.orbit)

    @cached_property
    def free(self) -> list[str]:
        """The parameters that stay symbolic."""
        taken = {*self.roles.sizing, *self.roles.opened, *self.roles.bound}
        return [name for name in self.model.defaults if name not in taken]

    def at(self, changes: Mapping[str, Node]) -> Parameters:
        return self.roles.moved(self.actual.parameters, changes)

    @cached_property
    def _rates(self) -> set[Formula]:
        """Every rate, before and after the settings are put in."""
        rates = {self.roles.rate(node) for node in {move.rate for move in self.chain.moves}}
        return rates | set(map(self.roles.bind, rates))

    @cached_property
    def in_rates(self) -> set[str]:
        return {symbol.name for rate in self._rates for symbol in rate.free_symbols}

    @cached_property
    def domain(self) -> Domain:
        return Domain.of(self._rates, point_of(self.chain.parameters))

    def require_unbounded(self) -> None:
        if self.chain.top is not None:
            raise self.declined(f"the orbit never exceeds {self.chain.top}", "Use `orbitq solve`.")

    def limit_parameter(self, limit: str) -> str:
        """The parameter that `limit` moves."""
        name = self.model.limits.get(limit)
        self.require_unbounded()
        if name is None:
            raise self.declined("no parameter is named for this limit", f"Set {limit} under [limits].")
        if name in self.roles.sizing:
            raise self.declined(f"{name} also decides which moves exist", "Use it in rates only.")
        return name

    def declined(self, cause: str, remedy: str = "") -> NotApplicableError:
        return NotApplicableError(self.model.source, cause, remedy)


def point_of(parameters: Parameters) -> Point:
    """The exact values, by their symbols."""
    return {sympy.Symbol(name): to_sympy(value) for name, value in parameters.values.items()}


def fresh_symbol(model: Model, name: str) -> Symbol:
    """A symbol called `name`, with underscores added if the model has that name."""
    while name in model.defaults or name in model.ranges or any(name == c.symbol for c in model.clocks.values()):
        name += "_"
    return sympy.Symbol(name)


def function_name(model: Model, name: str) -> str:
    """That of a function of ours, with an underscore if it is the symbol of a clock."""
    return name + "_" * any(name == clock.symbol for clock in model.clocks.values())

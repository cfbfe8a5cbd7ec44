"""A model's transitions as processes: whole, or with some counters frozen at large values."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import sympy

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Condition, Formula, Point, Symbol
from orbitq.derive.algebra.series import Series
from orbitq.derive.counters.cells import Process, Rule
from orbitq.derive.markov.chain import Roles, point_of
from orbitq.derive.markov.heavy_load.stability import is_negative
from orbitq.language.chains.moves import integer_ranges
from orbitq.language.errors import NoClosedFormError
from orbitq.language.expressions.evaluate import precise
from orbitq.language.expressions.tree import Apply, Node, calls, names, operands, substitute, subtract
from orbitq.language.expressions.tree import replace as replace_part
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters

LARGE = sympy.Dummy("T", positive=True)
"""The common size of the saturated counters."""


class Setting:
    """The parameters `kept` stay symbols, even if they size the states."""

    def __init__(self, model: Model, parameters: Parameters, roles: Roles, kept: Collection[str] = ()) -> None:
        self.model, self.parameters = model, parameters
        self.roles = replace(roles, sizing={name: value for name, value in roles.sizing.items() if name not in kept})
        self.ranges = integer_ranges(model, parameters)

    def known(self, node: Node) -> Node:
        node = substitute(node, {**self.roles.sizing, **self.roles.opened})
        for switch, winner in self._winners.items():
            node = replace_part(node, switch, winner)
        return node

    @cached_property
    def _winners(self) -> dict[Apply, Node]:
        """Each min and max of parameters alone, in a rate, is decided at the given values. That is an assumption."""
        found: dict[Apply, Node] = {}
        for _, rate, _ in self.model.transitions.values():
            rate = substitute(rate, {**self.roles.sizing, **self.roles.opened})
            while True:
                for switch, winner in found.items():
                    rate = replace_part(rate, switch, winner)
                plain = (own for own in calls(rate, "min", "max") if names(own).isdisjoint(self.ranges))
                if (own := next(plain, None)) is None:
                    break
                choose = min if own.op == "min" else max
                found[own] = choose(own.args, key=lambda arg: precise(substitute(arg, self.parameters.values)))
        return found

    def rules(self, frozen: Collection[str]) -> dict[str, Rule]:
        rules = {}
        for name, (when, rate, then) in self.model.transitions.items():
            updates = {variable: self.known(then.get(variable, variable)) for variable in self.ranges}
            marks = {variable: subtract(updates.pop(variable), variable) for variable in frozen}
            rules[name] = Rule(self.known(when), self.known(rate), updates, marks)
        return rules

    @cached_property
    def point(self) -> Point:
        """The given values, moved a little so that no factor of a rate is zero."""
        point = point_of(self.parameters)
        for k, (symbol, value) in enumerate(point.items()):
            if symbol.name not in {**self.roles.sizing, **self.roles.bound} and self.switched_off:
                step = sympy.Rational(1, 10**9 + k)
                point[symbol] = value * (1 - step) or step
        return point

    @cached_property
    def _factors(self) -> list[Formula]:
        """Those of the rates that hold parameters alone, and by how much each winner leads."""
        rates = (self.known(transition.rate) for transition in self.model.transitions.values())
        plain = [f for rate in rates for f in operands(rate, "*") if names(f) and names(f).isdisjoint(self.ranges)]
        leads = [
            subtract(own, arg) if switch.op == "max" else subtract(arg, own)
            for switch, own in self._winners.items()
            for arg in switch.args
            if arg != own
        ]
        return list(map(to_sympy, dict.fromkeys([*plain, *leads])))

    def zero_at(self, parameters: Parameters) -> list[Formula]:
        """The symbolic factors and the parameters of rates that vanish at these values."""
        used = sorted(names(*(self.known(own.rate) for own in self.model.transitions.values())) - self.ranges.keys())
        bound, point = dict.fromkeys(map(self.roles.bind, [*self._factors, *map(Symbol, used)])), point_of(parameters)
        return [factor for factor in bound if factor.free_symbols and factor.xreplace(point) == 0]

    @cached_property
    def switched_off(self) -> list[Formula]:
        return self.zero_at(self.parameters)

    @cached_property
    def domain(self) -> Domain:
        return Domain.of([*self._factors, *map(self.roles.bind, self._factors)], self.point)

    def negative(self, formula: Formula) -> Condition:
        """With no factor of a plain sign, and solved for the heavy-load parameter where that is possible."""
        if any(power.exp is sympy.S.Half for power in formula.atoms(sympy.Pow) if power.free_symbols):
            return sympy.Lt(formula, 0, evaluate=False)
        ratio, load = as_ratio(formula), Symbol(self.model.limits.get("heavy_load", ""))
        open_below = self.domain.split_sign(ratio.field.lift(ratio.bottom))[0]
        return is_negative(self.domain, ratio.field.lift(ratio.top * open_below), load)

    def process(self, saturated: Collection[str] = (), keep: str | None = None) -> "Saturated":
        """The user's settings are put in, except that of `keep`."""
        free = {name: bounds for name, bounds in self.ranges.items() if name not in saturated}
        written = cache(lambda rate: self.roles.bind(to_sympy(rate), keep))
        start = {name: low for name, (low, _) in free.items()}
        return Saturated(dict(free), self.rules(saturated), dict(start), tuple(saturated), written, self.domain)


@dataclass
class Saturated(Process):
    """The counters `large` are so large that they decide every switch they stand in. They stay in the rates."""

    large: tuple[str, ...]
    written: Callable[[Node], Formula]
    domain: Domain

    def formula(self, rate: Node) -> Formula:
        return self.written(rate)

    def keeps(self, switch: Apply) -> bool:
        return super().keeps(switch) and names(switch).isdisjoint(self.large)

    def sign(self, difference: Node) -> int:
        if names(difference).isdisjoint(self.large):
            return super().sign(difference)
        power, factor = leading(self.written(difference), map(Symbol, self.large))
        if power <= 0 or (sign := sign_of(factor, self.domain)) is None:
            raise NoClosedFormError(cause="a guard or a cap sets one large counter against another")
        return sign


def expansion(formula: Formula, large: Iterable[Symbol], terms: int) -> Series:
    """In powers of 1/T, with T times each of the `large` symbols in its place."""
    scaled = formula.xreplace({symbol: LARGE * symbol for symbol in large})
    if (field := Field([scaled, LARGE])).hides(LARGE):
        raise NoClosedFormError(cause="the rates are not rational in the counters")
    value = field(scaled)
    return Series.of(value, LARGE, terms) if value else Series(terms, [])


def leading(formula: Formula, large: Iterable[Symbol]) -> tuple[int, Ratio]:
    """The highest power of T, and its factor. Zero has the power -1."""
    series = expansion(formula, large, 1)
    return -int(series.power), series.terms[0] if series.terms else Field([]).zero


def sign_of(ratio: Ratio, domain: Domain) -> int | None:
    """The sign that it is proved to have, if any. Counters are positive."""
    if not ratio:
        return 0
    deciding = domain.split_sign(ratio.field.lift(ratio.top * ratio.bottom))[0]
    return 1 if deciding == 1 else -1 if deciding == -1 else None


def as_ratio(formula: Formula) -> Ratio:
    return Field([formula])(formula)


def value_at(formula: Formula, values: Mapping[Symbol, Formula]) -> float:
    """NaN where it is undefined or not real."""
    number = formula.xreplace(values).evalf(30)
    return float(number) if number.is_real else float("nan")

"""The fast process: what moves while the scaled variables stand still at x.

A guard that reads them switches on a *surface*, such as n = N. To each side of it the fast process is another one. On
it the gap N - n is of order one, and is one more fast variable.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from math import gcd, lcm
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.convert import applied, to_sympy
from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.algebra.printing import show
from orbitq.derive.counters.cells import Process, Ray, Rule
from orbitq.derive.counters.forms import Form, collected, linear, node_of
from orbitq.derive.counters.setting import Setting, value_at
from orbitq.derive.markov.chain import Roles, fresh_symbol, point_of
from orbitq.language.errors import NoClosedFormError
from orbitq.language.expressions.tree import Apply, Node, Number, apply, names, substitute, subtract
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.language.scaling import Scaling

GAP = "#gap"


class Surface(NamedTuple):
    """Where `gap`, an expression of the model, is zero at the leading order. So is `scaled`, a formula in x."""

    gap: Node
    scaled: Formula


class NewSurfaceError(Exception):
    """The process cannot be built before it is told a side of this surface."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface


class Scaled:
    """A model under a scaling. With `in_numbers`, the parameters take their values."""

    def __init__(self, model: Model, parameters: Parameters, roles: Roles, scaling: Scaling, in_numbers: bool) -> None:
        self.model, self.scaling = model, scaling
        self.setting = Setting(model, parameters, roles, kept=scaling.powers)
        self.x = {name: fresh_symbol(model, f"x_{name}") for name in scaling.variables}
        self.powers = {**scaling.powers, **dict.fromkeys(scaling.variables, 1)}
        self.given = point_of(parameters)
        self._values: Point = self.given if in_numbers else {}
        self._set = {Symbol(name): self.given[Symbol(name)] for name in roles.sizing.keys() & parameters.given}
        self.size = Symbol(scaling.parameter) ** scaling.powers[scaling.parameter]
        self.leading = cache(self._leading)

    def bound(self, formula: Formula) -> Formula:
        """With the user's settings."""
        return self.setting.roles.bind(formula).xreplace(self._set).xreplace(self._values)

    def _leading(self, node: Node) -> tuple[Number, Formula]:
        """The power of the size in an expression, and its factor."""
        if not isinstance(node, Apply):
            power = self.powers.get(node, 0) if isinstance(node, str) else 0
            return power, self.x[node] if isinstance(node, str) and node in self.x else to_sympy(
                node
            ) / self.size**power
        parts = [self.leading(arg) for arg in node.args]
        powers, factors = zip(*parts, strict=True)
        if node.op == "*":
            return sum(powers), sympy.Mul(*factors)
        if node.op == "^" and isinstance(node.args[1], int | Fraction):
            return powers[0] * node.args[1], factors[0] ** factors[1]
        top = max(powers) if node.op in ("+", "min", "max") else 0
        if max(powers) > top:
            raise NoClosedFormError(cause="a rate has no limit under this scaling")
        return top, applied(node.op, *(factor if power == top else sympy.S.Zero for power, factor in parts))

    def surface(self, difference: Node) -> tuple[Surface, int]:
        """That of a switch, and the sign with which the difference follows it."""
        power, factor = self.leading(difference)
        form = {name: own for name, own in (linear(difference) or {}).items() if self.powers.get(name) == power}
        if not form:
            return Surface(difference, self.bound(factor)), 1
        fractions = list(map(Fraction, form.values()))
        unit = Fraction(gcd(*(f.numerator for f in fractions)), lcm(*(f.denominator for f in fractions)))
        sizes = [own for name, own in form.items() if name not in self.x]
        sign = 1 if (sizes[0] if sizes else next(form[name] for name in self.x if name in form)) > 0 else -1
        count = node_of({name: own * sign / unit for name, own in form.items()})
        return Surface(count, self.bound(self.leading(count)[1])), sign

    @cached_property
    def ends(self) -> list[Surface]:
        """The upper ends of the ranges."""
        highs = {name: self.model.ranges[name].high for name in self.x}
        counts = (collected(subtract(end, name)) for name, end in highs.items() if end is not None)
        return [Surface(count, self.bound(self.leading(count)[1])) for count in counts]

    @property
    def bounds(self) -> list[Formula]:
        """What the ranges keep from being negative."""
        return [*self.x.values(), *(end.scaled for end in self.ends)]

    def equation(self, zero: Surface | Formula) -> str:
        """Where a surface is, or a function of x is zero, with the model's variables on the left."""
        own = {x: Symbol(name) / self.size for name, x in self.x.items()}
        count = to_sympy(zero.gap) if isinstance(zero, Surface) else sympy.numer(sympy.together(zero.xreplace(own)))
        constant, moving = sympy.expand(count).as_independent(*map(Symbol, self.x), as_Add=True)
        content, moving = moving.as_content_primitive()
        content, moving = (-content, -moving) if moving.could_extract_minus_sign() else (content, moving)
        return f"{show(moving)} = {show(-constant / content)}"

    def pivot(self, surface: Surface) -> tuple[str, Node] | None:
        """A variable, and its value in the gap and the others. None if the gap does not move in whole steps."""
        form: Form = linear(surface.gap) or {}
        bounded = sorted(
            (name for name in self.x if abs(form.get(name, 0)) == 1), key=lambda n: n in self.model.open_ended
        )
        for name in bounded[:1]:
            return name, collected(apply("*", form[name], subtract(GAP, node_of({**form, name: 0}))))
        return None

    def on(self, surface: Surface) -> Point:
        """The x of the pivot, on the surface."""
        name, value = self.pivot(surface) or ("", 0)
        value = collected(substitute(value, {GAP: 0}))
        return {self.x[name]: self.bound(self.leading(value)[1])}

    def process(
        self, sides: Mapping[Surface, int], saturated: Mapping[str, int] | None = None, entry: int = 1
    ) -> "Fast":
        """The side 0 is on the surface, which is entered from the side `entry`.

        Fast variables that are `saturated` are large with that sign, though far smaller than the scaled ones.
        """
        setting, saturated = self.setting, saturated or {}
        frozen = [*self.x, *(name for name in saturated if name != GAP)]
        ranges: dict[str, tuple[int | None, int | None]] = {n: r for n, r in setting.ranges.items() if n not in frozen}
        rules, start = setting.rules(frozen), {name: setting.ranges[name][0] for name in ranges}
        fast = Fast(ranges, rules, dict(start), self, {}, dict(saturated))
        changed: dict[str, Node] = {}
        for surface in (surface for surface, side in sides.items() if not side):
            changed = dict([self.pivot(surface) or ("", 0)])
            fast.rules = {name: _with_gap(rule, surface, changed, GAP in saturated) for name, rule in rules.items()}
            if GAP not in saturated:
                ranges[GAP], fast.start[GAP] = (None, None), Ray(entry, entry)
        for surface, side in sides.items():
            if side:
                own, sign = self.surface(collected(substitute(surface.gap, changed)))
                fast.sides[own] = side * sign
        return fast


def _with_gap(rule: Rule, surface: Surface, changed: Mapping[str, Node], is_frozen: bool) -> Rule:
    form = linear(surface.gap) or {}
    jump = apply("+", *(apply("*", form.get(name, 0), mark) for name, mark in rule.marks.items()))
    then, marks = (
        ({**rule.then}, {**rule.marks, GAP: jump})
        if is_frozen
        else ({**rule.then, GAP: apply("+", GAP, jump)}, rule.marks)
    )

    def put(node: Node) -> Node:
        return collected(substitute(node, changed))

    return Rule(
        put(rule.when), put(rule.rate), {k: put(v) for k, v in then.items()}, {k: put(v) for k, v in marks.items()}
    )


@dataclass
class Fast(Process):
    scaled: Scaled
    sides: dict[Surface, int]
    saturated: dict[str, int]

    def formula(self, rate: Node) -> Formula:
        power, factor = self.scaled.leading(collected(rate))
        if power > self.scaled.scaling.speed:
            raise NoClosedFormError(cause="a rate has no limit under this scaling")
        return self.scaled.bound(factor) if power == self.scaled.scaling.speed else sympy.S.Zero

    def keeps(self, switch: Apply) -> bool:
        """One whose arguments are of one order leaves the rate continuous in x. The order one of a gap does not."""
        args = [collected(arg) for arg in switch.args]
        parts = [self.scaled.leading(arg) for arg in args if arg != 0]
        powers, fast = {power for power, _ in parts}, names(*args) & {*self.ranges, *self.saturated}
        is_moving = any(factor.has(*self.scaled.x.values()) for _, factor in parts)
        return (
            len(powers) == 1 and (is_moving or min(powers) <= 0) and (not fast or (min(powers) > 0 and GAP not in fast))
        )

    def sign(self, difference: Node) -> int:
        power, factor = self.scaled.leading(difference)
        if factor.has(*self.scaled.x.values()):
            if not {symbol.name for symbol in factor.free_symbols}.isdisjoint({*self.ranges, *self.saturated}):
                raise NoClosedFormError(cause="a guard sets a scaled variable against one of order one")
            surface, sign = self.scaled.surface(difference)
            if surface not in self.sides:
                raise NewSurfaceError(surface)
            return sign * self.sides[surface]
        if power > 0 and (value := value_at(factor, self.scaled.given)) and value == value:
            return 1 if value > 0 else -1
        form = linear(difference) or {}
        trends = {1 if form[name] * sign > 0 else -1 for name, sign in self.saturated.items() if name in form}
        return trends.pop() if len(trends) == 1 else super().sign(difference)

"""A model's transitions at a huge size, written in the gaps to the surfaces at which they switch.

A surface is `normal . x = level`, and its gap is `normal . v - level * size`, a whole number. Arithmetic reads the
gap's value, and comparisons read its side. So a rate can be continued smoothly past a surface.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import gcd, lcm
from typing import Literal, NamedTuple, TypeAlias

from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.tree import (
    COMPARISONS,
    Apply,
    Node,
    apply,
    calls,
    names,
    operands,
    replace,
    substitute,
    subtract,
)
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, sizing_parameters
from orbitq.language.scaling import Scaling

_GROWTH = 10**40
_STEEPEST = 10**6

Role: TypeAlias = Literal["none", "kink", "guard"]
_ROLES = ("none", "kink", "guard")


@dataclass
class Surface:
    """The drift is continuous across a kink, and may jump at a guard. At the end of a range, `inside` is its side."""

    normal: tuple[int, ...]
    level: Fraction
    role: Role = "none"
    inside: int = 0


class Rule(NamedTuple):
    """A transition, with the jumps of the scaled variables and the new values of the others."""

    when: Node
    rate: Node
    jumps: list[Node]
    targets: list[Node]


def gap_name(k: int) -> str:
    return f"#gap{k}"


def side_name(k: int) -> str:
    return f"#side{k}"


def _numbers(parameters: Parameters) -> dict[str, Node]:
    return {name: parameters.number(name) for name in parameters.values}


def _choices(call: Apply) -> Iterator[tuple[list[Node], Node]]:
    """Each argument of a min or a max, with the comparisons that make it the first to win."""
    strict = "<" if call.op == "min" else ">"
    for k, arg in enumerate(call.args):
        yield [apply(strict + "=" * (j > k), arg, other) for j, other in enumerate(call.args) if j != k], arg


class HugeModel:
    """The model at the size `size`, where its parameters have the `values`. `fast` are the unscaled variables."""

    def __init__(self, model: Model, parameters: Parameters, scaling: Scaling) -> None:
        self.model, self.parameters, self.scaling = model, parameters, scaling
        self.scaled = scaling.variables
        self.fast = tuple(name for name in model.ranges if name not in self.scaled)
        self.given_size = Fraction(scaling.size(parameters) if scaling.powers else 1)
        self.size = self.given_size * _GROWTH
        self.values, self._doubled = (_numbers(scaling.grown(parameters, k * _GROWTH)) for k in (1, 2))
        self._counts = {*sizing_parameters(model), *model.ranges}
        self.surfaces: list[Surface] = []
        for name in self.scaled:
            for end, side in zip(model.ranges[name], (1, -1), strict=True):
                if end is not None:
                    self._surface(subtract(name, end))[1].inside = side
        self.rules = [
            Rule(
                self._rewritten(when, "guard"),
                self._rewritten(rate, "kink"),
                [self._jump(name, then.get(name, name)) for name in self.scaled],
                [self._rewritten(then.get(name, name), "guard") for name in self.fast],
            )
            for when, rate, then in model.transitions.values()
        ]

    def describe(self, k: int) -> str:
        """A surface at the given size, such as "n = N"."""
        surface = self.surfaces[k]
        terms = [(weight, name) for weight, name in zip(surface.normal, self.scaled, strict=True) if weight]
        left = " + ".join({1: name, -1: f"-{name}"}.get(weight, f"{weight}*{name}") for weight, name in terms)
        count = surface.level * self.given_size
        sizes = (name for name, power in self.scaling.powers.items() if power == 1 and name in self._counts)
        right = next((name for name in sizes if count and self.parameters.number(name) == count), f"{float(count):g}")
        return f"{left.replace('+ -', '- ')} = {right}"

    def _declined(self, node: Node) -> NotApplicableError:
        cause = f"a guard or a cap on {', '.join(sorted(names(node) & set(self.scaled)))} is not linear in the state"
        return NotApplicableError(self.model.place("transitions"), cause, "Compare sums of the variables.")

    def _at(self, node: Node, values: Mapping[str, Node], state: Mapping[str, int]) -> Fraction:
        value = rational(substitute(node, {**values, **dict.fromkeys(self.model.ranges, 0), **state}))
        if value is None:
            raise self._declined(node)
        return Fraction(value)

    def _linear(self, node: Node) -> tuple[dict[str, Fraction], Fraction]:
        """The weight of each variable, and the constant."""
        constant = self._at(node, self.values, {})
        used = [name for name in self.model.ranges if name in names(node)]
        weights = {name: self._at(node, self.values, {name: 1}) - constant for name in used}
        probe = {name: 7 + 4 * k for k, name in enumerate(used)}
        is_linear = self._at(node, self.values, probe) == constant + sum(weights[n] * probe[n] for n in used)
        if not is_linear or names(*calls(node, "min", "max", *COMPARISONS)) & set(used):
            raise self._declined(node)
        return weights, constant

    def _surface(self, node: Node) -> tuple[Fraction, Surface, Node]:
        """The factor, the surface and the rest of order one in `node = factor * (gap + rest)`."""
        weights, constant = self._linear(node)
        own = [weights.get(name, Fraction(0)) for name in self.scaled]
        first = next(filter(None, own))
        multiple = lcm(*((weight / first).denominator for weight in own))
        factor = first * gcd(*(int(weight / first * multiple) for weight in own)) / multiple
        if any(abs(weight / factor) > _STEEPEST for weight in weights.values()):
            raise self._declined(node)
        leading, at_zero = {self.scaled[own.index(first)]: 1}, self._at(node, self._doubled, {})
        doubled = at_zero / (self._at(node, self._doubled, leading) - at_zero) * first
        growing = (doubled - constant) / factor
        normal, level = tuple(int(weight / factor) for weight in own), -growing / self.size
        surface = next((s for s in self.surfaces if (s.normal, s.level) == (normal, level)), None)
        if surface is None:
            self.surfaces.append(surface := Surface(normal, level))
        rest = [apply("*", weights[name] / factor, name) for name in self.fast if name in weights]
        return factor, surface, apply("+", constant / factor - growing, *rest)

    def _in_gaps(self, node: Node, role: Role = "none") -> Node:
        """A linear expression. With a role it is to be compared with zero, so only its sign is kept."""
        if not names(node) & set(self.scaled):
            return node
        weights, constant = self._linear(node)
        if not any(weights.get(name) for name in self.scaled):
            return apply("+", constant, *(apply("*", weight, name) for name, weight in weights.items()))
        factor, surface, rest = self._surface(node)
        k = self.surfaces.index(surface)
        if role == "none":
            return apply("*", factor, apply("+", gap_name(k), rest))
        surface.role = max(surface.role, "guard" if rest != 0 else role, key=_ROLES.index)
        return apply("*", 1 if factor > 0 else -1, apply("+", side_name(k), rest))

    def _cases(self, node: Node, role: Role) -> Iterator[tuple[Node, Node]]:
        """Conditions, and what the node is under each, with no min or max of the state."""
        call = next((call for call in calls(node, "min", "max") if names(call) & self.model.ranges.keys()), None)
        if call is None:
            yield 1, node
            return
        for comparisons, arg in _choices(call):
            wins = [self._compared(comparison, role) for comparison in comparisons]
            for condition, case in self._cases(replace(node, call, arg), role):
                yield apply("and", *wins, condition), case

    def _compared(self, node: Node, role: Role) -> Node:
        if not isinstance(node, Apply) or not names(node) & set(self.scaled):
            return node
        cases = self._cases(subtract(*node.args), role)
        return apply("or", *(apply("and", when, apply(node.op, self._in_gaps(case, role), 0)) for when, case in cases))

    def _rewritten(self, node: Node, role: Role) -> Node:
        """`role` is that of a min or a max in it."""
        if not names(node) & set(self.scaled):
            return node
        if not isinstance(node, Apply):
            return self._in_gaps(node)
        if node.op in COMPARISONS:
            return self._compared(node, "guard")
        if node.op in ("min", "max"):
            terms = (
                apply("*", *(self._compared(one, role) for one in comparisons), self._rewritten(arg, role))
                for comparisons, arg in _choices(node)
            )
            return apply("+", *terms)
        if node.op == "+" and names(node) <= self._counts:
            try:
                return self._in_gaps(node)
            except NotApplicableError:
                pass  # its terms are rewritten one by one
        return apply(node.op, *(self._rewritten(arg, role) for arg in node.args))

    def _jump(self, name: str, new: Node) -> Node:
        terms = list(operands(new, "+"))
        if name in terms:
            terms.remove(name)
            return self._rewritten(apply("+", *terms), "guard")
        cases = self._cases(subtract(new, name), "guard")
        return apply("+", *(apply("*", when, self._in_gaps(case)) for when, case in cases))

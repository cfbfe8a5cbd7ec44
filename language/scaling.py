"""How a model is taken to a fluid limit: which variables grow, and how the parameters follow.

The size is 1/sigma under slow retrials, and N in a large system. This is part of the question, so the derivations
and their references both start from it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.tree import (
    COMPARISONS,
    CONNECTIVES,
    Apply,
    Node,
    Number,
    apply,
    calls,
    names,
    substitute,
)
from orbitq.language.expressions.tree import operands as terms_of
from orbitq.language.expressions.values import dependency_order
from orbitq.language.model import Model, Transition
from orbitq.language.parameters import Parameters

_MOST_MOVED = 12


@dataclass(frozen=True)
class Scaling:
    """Each of `variables` is `size * x`. A parameter goes as `size^powers[name]`, and a rate as `size^speed`.

    The size is `parameter^powers[parameter]`. The scaled variables move on the time scale `size^(1 - speed)`.
    """

    parameter: str
    variables: tuple[str, ...]
    powers: Mapping[str, int]
    speed: int

    def size(self, parameters: Parameters) -> Number:
        return Fraction(parameters.number(self.parameter)) ** self.powers[self.parameter]

    def grown(self, parameters: Parameters, factor: Number) -> Parameters:
        """The same system at `factor` times the size."""
        moved = {name: apply("*", Fraction(factor) ** k, parameters.values[name]) for name, k in self.powers.items()}
        return replace(parameters, values=parameters.values | moved)


def unscaled_counts(model: Model, parameters: Parameters, scaling: Scaling) -> Iterator[str]:
    """A warning of each bounded variable that a large system leaves of order one, though it can pass the noise."""
    for name, (_, high) in model.ranges.items():
        if scaling.parameter == model.large_system and name not in scaling.variables and high is not None:
            top = rational(substitute(high, parameters.values)) or 0
            if top > 2 and top**2 > scaling.size(parameters):
                yield (
                    f"{name} is taken to stay of order one, but can reach {top}, so the limit is rough here. "
                    f"To let it grow, count it in a variable that {scaling.parameter} bounds."
                )


def scaling_of(model: Model, parameters: Parameters, limit: str) -> Scaling:
    """`limit` is "slow_retrial" or "large_system"."""
    name = model.large_system if limit == "large_system" else model.limits.get(limit)
    if name is None:
        raise NotApplicableError(model.source, "no parameter is named for this limit", f"Set {limit} under [limits].")
    if model.clocks:
        raise NotApplicableError(model.place("clocks"), "this limit needs exponential times", "")
    if parameters.number(name) <= 0:
        raise NotApplicableError(model.source, f"{name} is not positive, so it sets no scale", "")
    return (_large if limit == "large_system" else _slow)(model, parameters, name)


class _UnevenError(Exception):
    """The parts of an expression are not of one order. Only the parameters `among` could mend that."""

    def __init__(self, among: set[str]) -> None:
        self.among = among


def _is_count(node: Node, counts: set[str]) -> bool:
    """Whether it is a sum of whole multiples of variables and sizes, such as `N - (n + i) + 1`."""
    if not isinstance(node, Apply):
        return not isinstance(node, str) or node in counts
    is_linear = node.op in ("+", "min", "max") or (node.op == "*" and sum(map(bool, map(names, node.args))) == 1)
    return is_linear and all(_is_count(arg, counts) for arg in node.args)


def _degree(node: Node, powers: Mapping[str, int], counts: set[str] | None = None) -> Number:
    """The power of the size in it. With `counts`, the terms of a sum must be of one order, unless it is a count."""
    if not isinstance(node, Apply):
        return powers.get(node, 0) if isinstance(node, str) else 0
    if node.op in COMPARISONS or node.op in CONNECTIVES:
        return 0
    degrees = [_degree(arg, powers, counts) for arg in node.args]
    if node.op == "*":
        return sum(degrees)
    if node.op == "^" and isinstance(node.args[1], int | Fraction):
        return degrees[0] * node.args[1]
    if node.op not in ("+", "min", "max"):
        if any(degree > 0 or (degree and counts is not None) for degree in degrees):
            raise _UnevenError(names(node))
        return 0
    own = [degree for arg, degree in zip(node.args, degrees, strict=True) if arg != 0]
    if counts is not None and len(set(own)) > 1 and not _is_count(node, counts):
        raise _UnevenError(names(node))
    return min(own) if node.op == "min" else max(own)


def _with_defined(parameters: Parameters, powers: dict[str, int]) -> dict[str, int]:
    """A parameter that is defined through one that moves follows its definition."""
    powers = dict(powers)
    for name in dependency_order(parameters.definitions, "parameters"):
        if name not in powers and names(parameters.definitions[name]) & powers.keys():
            try:
                degree = _degree(parameters.definitions[name], powers)
            except _UnevenError:
                continue
            powers |= {name: int(degree)} if degree and degree == int(degree) else {}
    return powers


def _balanced(model: Model, start: dict[str, int], speed: int, steps: tuple[int, ...]) -> dict[str, int] | None:
    """`start`, with the fewest more parameters moved by one of `steps` so that every rate has the order `speed`.

    Failing that, a rate may lose its lesser terms, and under slow retrials vanish.
    """
    counts = {*model.ranges, *(name for name, power in start.items() if power == 1)}
    first = model.limits.get("heavy_load")

    def to_mend(powers: dict[str, int], strictly: bool) -> set[str] | None:
        for transition in model.transitions.values():
            try:
                degree = _degree(transition.rate, powers, counts if strictly else None)
            except _UnevenError as error:
                return error.among
            if transition.rate != 0 and degree != speed and (strictly or degree > speed or 1 in steps):
                return names(transition.rate)
        return None

    for strictly in (True, False):
        front = [start]
        for _ in range(_MOST_MOVED):
            wider = {}
            for powers in front:
                if (among := to_mend(powers, strictly)) is None:
                    return powers
                free = sorted((n for n in model.defaults if n in among and n not in powers), key=lambda n: n != first)
                for more in (powers | {name: step} for name in free for step in steps):
                    wider[frozenset(more.items())] = more
            front = list(wider.values())[:2_000]
    return None


def _result(model: Model, name: str, powers: dict[str, int], speed: int) -> Scaling:
    variables = tuple(variable for variable in model.ranges if variable in powers)
    return Scaling(name, variables, {other: powers[other] for other in model.defaults if other in powers}, speed)


# Slow retrials


def _lowers(transition: Transition, counter: str) -> bool:
    """Whether it takes customers from a counter, at a rate that grows with that."""
    step = [term for term in terms_of(transition.then.get(counter, counter), "+") if term != counter]
    try:
        is_per_customer = _degree(transition.rate, {counter: 1}) > 0
    except _UnevenError:
        return False
    return is_per_customer and len(step) == 1 and isinstance(step[0], int) and step[0] < 0


def _slow(model: Model, parameters: Parameters, sigma: str) -> Scaling:
    """An orbit is a counter that empties at sigma per customer, or by a move that does what such a retrial does.

    That is, it changes a bounded variable, or it feeds the same counter. Infinitely many servers are no orbit.
    """
    powers = _with_defined(parameters, {sigma: -1})
    exits = [(counter, t) for counter in model.open_ended for t in model.transitions.values() if _lowers(t, counter)]
    named = [(counter, t) for counter, t in exits if names(t.rate) & powers.keys()]
    if not named:
        cause = f"no rate has {sigma} as a rate per customer, so there is no scaled orbit"
        raise NotApplicableError(model.source, cause, "This limit does not apply to a constant retrial rate.")
    fed = {other for counter, t in named for other in t.then if other != counter}
    stem = sigma.rstrip("0123456789_")
    for counter, transition in exits:
        others = transition.then.keys() - {counter}
        is_retrial = bool(others) and (others <= fed or not others <= set(model.open_ended))
        is_namesake = any(name.rstrip("0123456789_") == stem for name in names(transition.rate) - model.ranges.keys())
        if (counter, transition) in named or ((is_retrial or is_namesake) and counter not in fed):
            powers[counter] = 1
    if (found := _balanced(model, powers, 0, (-1,))) is None:
        remedy = "Give each rate per customer a parameter, so that it can shrink too."
        raise NotApplicableError(model.source, f"some rate has no limit as {sigma} -> 0", remedy)
    return _result(model, sigma, found, 0)


# Large systems


def _counted_together(model: Model) -> Iterator[set[str]]:
    """The names in each comparison, cap or sum of counts."""
    known = {*model.ranges, *model.defaults}
    for when, rate, _ in model.transitions.values():
        parts = [*calls(when, *COMPARISONS), *calls(rate, *COMPARISONS, "min", "max", "+")]
        yield from (names(part) for part in parts if all(_is_count(arg, known) for arg in part.args))


def _large(model: Model, parameters: Parameters, size: str) -> Scaling:
    """Open-ended variables grow, as do those that N bounds, and the parameters that they are counted against."""
    grown = {size, *model.open_ended}
    while True:
        before = set(grown)
        grown |= {name for name, power in _with_defined(parameters, {size: 1}).items() if power == 1}
        for variable, (_, high) in model.ranges.items():
            if high is not None and (variable in grown or names(high) & grown):
                grown |= {variable} | (names(high) if _is_count(high, set(model.defaults)) else set())
        for group in (group for group in _counted_together(model) if group & grown and group & model.ranges.keys()):
            has_large_variable = group & grown & model.ranges.keys()
            grown |= group - model.ranges.keys() if has_large_variable else group & model.ranges.keys()
        if grown == before:
            break
    if not grown & model.ranges.keys():
        cause = f"no variable grows with {size}"
        raise NotApplicableError(model.place("limits.large_system"), cause, "Name the number of servers or sources.")
    powers = _with_defined(parameters, dict.fromkeys(grown, 1))
    found = [(speed, _balanced(model, powers, speed, (1, -1))) for speed in (1, 0)]
    for speed, balanced in sorted(found, key=lambda pair: pair[1] != powers):
        if balanced is not None:
            return _result(model, size, balanced, speed)
    remedy = "Give each rate a parameter of its own, so that it can follow."
    raise NotApplicableError(model.source, f"the rates cannot all keep one order as {size} grows", remedy)

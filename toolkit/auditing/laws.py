"""The laws of a model's clocks in a claim: the names that they give it, and the other laws that it is tested on."""

from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from functools import partial
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.supplementary.timers import SYMPY
from orbitq.language.clocks import Clock
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.tree import Node, names
from orbitq.language.kinds import Nested
from orbitq.language.laws import Law
from orbitq.language.laws.gamma import General
from orbitq.language.model import Model
from orbitq.numerics.references.reference import MOST_PRIMES
from orbitq.numerics.references.stand_ins import Shape, constant, even, even_from_zero, scattered, two_stages

Arbitrary: TypeAlias = Mapping[str, tuple[Shape, ...]]
"""For the symbol of each law that a claim leaves open, the shapes that follow the first."""

TURNS = 4
_OTHER_SHAPES = (constant, scattered, even)
_WITH_DENSITY = (even_from_zero, two_stages, two_stages)
"""Their density at 0 is positive and finite, as a claim that names it assumes."""
_DENSITY_ORDERS = 4
_VARIATIONS = "1.3 2 4 8 15 30 100 1e3 1e4 1e6 1e9 1e15 0.9 0.6 0.4 0.25 0.15 0.05 1e-2 1e-4 1e-8 0"


class NoFormulaError(Exception):
    """Something that the claim names has no closed form."""


def law_values(model: Model) -> dict[str, Clock]:
    """The names of the moments and of the density at 0, but for those that the model declares."""
    found: dict[str, Clock] = {}
    for clock in model.clocks.values():
        own = [*map(clock.moment_name, range(1, MOST_PRIMES + 1)), *map(clock.density_name, range(_DENSITY_ORDERS))]
        found |= {name: clock for name in own if name not in model.defaults and name not in model.ranges}
    return found


def law_functions(model: Model) -> dict[str, Clock]:
    """The names of the transforms, with primes for their derivatives."""
    return {clock.symbol + "'" * k: clock for clock in model.clocks.values() for k in range(MOST_PRIMES + 1)}


def reads_law(clock: Clock, used: Collection[str]) -> bool:
    own = (name for name in used if name.rstrip("'") == clock.symbol or clock.density_order(name) is not None)
    return any(own) or any(map(clock.moment_order, used))


def arbitrary_symbols(model: Model, used: Collection[str]) -> Arbitrary:
    """Those whose laws a claim with these names leaves open. One that names a law's own parameter is about that law."""

    def with_sources(found: set[str]) -> set[str]:
        more = found | names(*(model.defaults[name] for name in found & model.defaults.keys()))
        return found if more == found else with_sources(more)

    mentioned = with_sources(set(used))
    in_rates = with_sources(names(*(transition.rate for transition in model.transitions.values())))
    symbols = {}
    for clock in model.clocks.values():
        fields = set() if isinstance(clock.law, General) else with_sources(names(*clock.law.nodes())) & mentioned
        if clock.is_arbitrary and not (fields - in_rates if reads_law(clock, used) else fields):
            has_density = any(clock.density_order(name) is not None for name in used)
            symbols[clock.symbol] = _WITH_DENSITY if has_density else _OTHER_SHAPES
    return symbols


def shapes_at(turn: int, symbols: Arbitrary) -> dict[str, Shape]:
    """First all are of phase type, which is quick to solve. Then each goes through the other kinds, out of step."""
    if turn % TURNS == 0:
        return dict.fromkeys(symbols, two_stages)
    return {symbol: own[(turn % TURNS - 1 + k) % len(own)] for k, (symbol, own) in enumerate(symbols.items())}


def variations(shapes: tuple[Shape, ...]) -> list[Fraction]:
    """Variances over the squared mean, toward both extremes. The laws of those below 1 have no density at 0."""
    return [value for value in map(Fraction, _VARIATIONS.split()) if value > 1 or shapes != _WITH_DENSITY]


def described(law: Law) -> str:
    """As in `uniform(low = 0.2, high = 1)`. Its fields must be constants."""

    def shown(value: Nested) -> str:
        return f"[{', '.join(map(shown, value))}]" if isinstance(value, list) else f"{float(rational(value) or 0):.12g}"

    return f"{law.name}({', '.join(f'{field} = {shown(value)}' for field, value in law.fields.items())})"


# Exact values, as derived formulas have them


def exact_value(clock: Clock, name: str) -> Formula:
    order = clock.moment_order(name)
    if clock.is_arbitrary and not (isinstance(clock.law, General) and order in (1, 2)):
        return sympy.Symbol(name)
    if order is None or clock.law.moments_below is not None:
        raise NoFormulaError
    return sympy.expand(_in_sympy(clock).moment(order, SYMPY))


def exact_function(clock: Clock, name: str, tie: Callable[[Formula], Formula]) -> Callable[[Formula], Formula]:
    return partial(_exact_derivative, clock, name.count("'"), tie)


def _exact_derivative(clock: Clock, k: int, tie: Callable[[Formula], Formula], s: Formula) -> Formula:
    if (s := sympy.factor(s)) == 0:
        return (-1) ** k * tie(exact_value(clock, clock.moment_name(k))) if k else sympy.S.One
    if clock.is_arbitrary or clock.law.long_tail:
        return sympy.Function(clock.symbol + "'" * k)(s)
    variable = sympy.Dummy()
    return tie(sympy.diff(_in_sympy(clock).transform(variable, SYMPY), variable, k)).xreplace({variable: s})


def _in_sympy(clock: Clock) -> Law:
    convert: Callable[[Node], Formula] = to_sympy
    return clock.law.over(convert)


def in_one_form(formula: Formula) -> Formula:
    """With the argument of each transform factored, so that equal ones look alike."""
    return formula.replace(lambda part: isinstance(part, AppliedUndef), lambda f: f.func(*map(sympy.factor, f.args)))


def as_positive_symbols(*formulas: Formula) -> list[Formula]:
    """With a new symbol for each value of a transform. Derivatives alternate in sign."""
    calls = set().union(*(formula.atoms(AppliedUndef) for formula in formulas))
    named = {call: (-1) ** call.func.__name__.count("'") * sympy.Dummy() for call in calls}
    return [formula.xreplace(named) for formula in formulas]

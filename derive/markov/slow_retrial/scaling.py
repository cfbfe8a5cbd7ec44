"""The rates in the slow-retrial limit: sigma -> 0 with x = sigma * i held.

Other per-customer rates, such as that of impatience, shrink in proportion to sigma, so they enter
as `gamma * x / sigma`. Which parameters those are is found from the rates themselves.
"""

from dataclasses import dataclass
from itertools import combinations

import sympy

from orbitq.derive.algebra.elimination import Arc
from orbitq.derive.algebra.field import Field
from orbitq.derive.algebra.kinds import Condition, Formula, Symbol
from orbitq.derive.algebra.printing import show
from orbitq.derive.algebra.series import Series
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.dormant import as_conditions, dormant_margins
from orbitq.language.chains.chain import Move
from orbitq.language.errors import OverBudgetError

_MOST_SMALL = 5
_EPSILON = sympy.Dummy("epsilon", positive=True)


@dataclass(frozen=True)
class Scaling:
    """`arcs` are the entries of the matrices M_k(x) on their closed class. `small` shrink with sigma.

    Under `assumptions`, the rates that are zero at the given values stay zero in the limit.
    """

    sigma: str
    small: tuple[str, ...]
    x: Symbol
    arcs: tuple[Arc, ...]
    assumptions: tuple[Condition, ...]


def scale(symbolic: SymbolicChain) -> Scaling:
    name = symbolic.limit_parameter("slow_retrial")
    sigma, x, i = sympy.Symbol(name), fresh_symbol(symbolic.model, "x"), symbolic.orbit
    moves = symbolic.chain.far_moves
    rates = {node: symbolic.roles.rate(node) for node in {move.rate for move in moves}}
    if not any(rate.has(i) and rate.has(sigma) for rate in rates.values()):
        cause = f"no rate has {name} as a rate per customer, so there is no scaled orbit {name} * {i}"
        raise symbolic.declined(cause, "This limit does not apply to a constant retrial rate.")
    shapes = {rate.as_coeff_Mul()[1].xreplace({i: x / sigma}) for rate in rates.values()}
    small = _small_parameters(symbolic, shapes, x, sigma)
    limits = {node: symbolic.roles.bind(limit_of(rate.xreplace({i: x / sigma}), small)) for node, rate in rates.items()}
    alive = [move for move in moves if limits[move.rate] != 0]
    arcs = [Arc(m.source, m.target, m.jump, limits[m.rate]) for m in closed_moves(symbolic, alive)]
    if not any(arc.rate.has(x) for arc in arcs):
        cause = f"as {name} -> 0 no rate depends on the scaled orbit {name} * {i}"
        raise symbolic.declined(cause, "This limit needs a retrial rate that grows with the orbit.")
    return Scaling(name, tuple(sorted(map(str, small))), x, tuple(arcs), _still_dormant(symbolic, small))


def _still_dormant(symbolic: SymbolicChain, small: set[Symbol]) -> tuple[Condition, ...]:
    limits = []
    for margin in (one for one in dormant_margins(symbolic, far=True) if one.has(*small)):
        limit = limit_of(margin, small)
        if limit is None or symbolic.domain.value(limit) < 0:
            cause = f"a rate is zero only while {show(as_conditions([margin])[0])}, which fails in this limit"
            raise symbolic.declined(cause, "Derive it at smaller default rates.")
        limits.append(symbolic.roles.bind(limit))
    return tuple(as_conditions([limit for limit in limits if not symbolic.domain.is_positive(limit)]))


def closed_moves(symbolic: SymbolicChain, moves: list[Move]) -> list[Move]:
    """Those of `moves` that lie in their one closed class of phases."""
    chain = symbolic.chain
    classes = chain.far_classes(moves)
    if len(classes) > 1:
        first, second = (chain.describe(phases[0]) for phases in classes[:2])
        raise symbolic.declined(f"in the limit the phases ({first}) and ({second}) do not communicate")
    inside = set(classes[0])
    kept = [move for move in moves if move.source in inside]
    if not any(move.jump for move in kept):
        raise symbolic.declined("in the limit no move changes the orbit")
    return kept


def _small_parameters(symbolic: SymbolicChain, rates: set[Formula], x: Symbol, sigma: Symbol) -> set[Symbol]:
    """The fewest parameters whose shrinking keeps every rate finite and changes the fewest rates."""
    per_customer = sorted((rate for rate in rates if rate.has(x)), key=sympy.default_sort_key)
    unsettled = [rate for rate in per_customer if limit_of(rate, {sigma}) != rate]
    candidates = sorted(set().union(*(rate.free_symbols for rate in unsettled)) - {x, sigma}, key=str)
    changed: dict[tuple[Symbol, ...], int] = {}
    for count in range(min(len(candidates), _MOST_SMALL) + 1):
        for chosen in combinations(candidates, count):
            small = {sigma, *chosen}
            if all(limit_of(rate, small) is not None for rate in rates):
                changed[chosen] = sum(sympy.expand(limit_of(rate, small) - rate) != 0 for rate in rates)
        if 0 in changed.values():
            break
    if not changed:
        worst = next(rate for rate in [*unsettled, *rates] if limit_of(rate, {sigma}) is None)
        cause = f"the rate {show(worst.xreplace({x: sigma * symbolic.orbit}))} has no limit as {sigma} -> 0"
        raise symbolic.declined(cause, "Give each rate per customer a parameter, so that it can shrink too.")
    return {sigma, *min(changed, key=changed.__getitem__)}


def limit_of(rate: Formula, small: set[Symbol]) -> Formula:
    """The limit as all of `small` shrink in proportion; None if there is no finite one."""
    return _at_zero(rate.xreplace({symbol: _EPSILON * symbol for symbol in small}))


def _at_zero(expression: Formula) -> Formula:
    if not expression.has(_EPSILON):
        return expression
    parts = [_at_zero(arg) for arg in expression.args]
    if expression == _EPSILON:
        return sympy.S.Zero
    if all(part is not None for part in parts):
        direct = expression.func(*parts)
        if not direct.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
            return direct
    large = sympy.Dummy()
    inverted = expression.xreplace({_EPSILON: 1 / large})
    field = Field([inverted])
    if field.hides(large):
        return None
    try:
        series = Series.of(field(inverted), large, 1)
    except (OverBudgetError, ValueError):
        return None
    if series.power:
        return sympy.S.Zero if series.power > 0 else None
    return sympy.factor(series.terms[0].formula())

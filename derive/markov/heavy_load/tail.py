"""The exact tail `P(i) ~ C i^(shape - 1) z^-i`, at any stable load.

Under that form a jump by k multiplies a flow by `z^k (1 - k (shape - 1) / i)`. So with the jumps
tilted by z, and every phase but one removed, the balance left is `F0(z) + F1(z) / i`, taken at
`z (1 - (shape - 1) / i)`. Hence `F0(z) = 0` and `shape = 1 + F1(z) / (z F0'(z))`.
"""

from typing import Any

import sympy
from flint import arb, ctx

from orbitq.derive.algebra.convert import ball
from orbitq.derive.algebra.elimination import Arc
from orbitq.derive.algebra.field import Field, factored
from orbitq.derive.algebra.roots import closed_root
from orbitq.derive.algebra.series import PrecisionError, Series
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.heavy_load.large_orbit import LargeOrbit
from orbitq.derive.markov.heavy_load.matrix_form import censored, tilted_rows
from orbitq.derive.results import Tail
from orbitq.language.errors import TOO_LARGE, OverBudgetError

_FAR = 10**60


def tail(symbolic: SymbolicChain, large: LargeOrbit, point: dict[Any, Any]) -> Tail:
    z, reasons = fresh_symbol(symbolic.model, "z"), dict[str, str]()
    try:
        equation, base, shape = _formulas(symbolic, large, z)
        reasons |= {"base": "it is a root of an equation of degree above 2"} if base is None else {}
    except (OverBudgetError, PrecisionError):
        equation = base = shape = None
        reasons |= dict.fromkeys(("equation", "base", "shape"), TOO_LARGE)
    values = tail_values(symbolic, large, point)
    if values is None:
        reasons["values"] = "at these values the queue is unstable, or a rare phase has a longer tail of its own"
    return Tail(z, equation, base, shape, values, reasons)


def _root_phase(large: LargeOrbit) -> int:
    return min(large.rarity, key=large.rarity.__getitem__)


def _formulas(symbolic: SymbolicChain, large: LargeOrbit, z: Any) -> tuple[Any, Any, Any]:
    rates = {arc.rate: symbolic.roles.bind(arc.rate) for arc in large.arcs}
    field, root = Field([z, large.level, *rates.values()]), _root_phase(large)
    series = {rate: Series.of(field(bound), large.level, 3) for rate, bound in rates.items()}
    rows = tilted_rows(
        [arc._replace(rate=series[arc.rate]) for arc in large.arcs],
        lambda k: Series.of(field(z**k), large.level, 3),
    )
    balance = censored(rows, [root], large.rarity)[0][root][root]
    leading, following = (balance.coefficient(n) or field.integer(0) for n in (0, 1))
    tidy = Tidy(field, symbolic.domain, z)
    polynomial = field.ring.constant(1)
    for factor, _ in factored(leading.top)[1]:
        if field.degree(factor, z) and factor not in (field(z).top, field(z - 1).top, field(1 - z).top):
            polynomial *= factor
    degree = field.degree(polynomial, z)
    if not degree:
        raise symbolic.declined("the tail falls faster than any geometric one")
    shape = following / (leading.derivative(z) * field(z))
    if degree == 1:
        base, exact = closed_root(tidy, polynomial, z, rising=True)
        assert exact is not None
        shape = shape.at(z, exact)
    else:
        base, shape = None, min(shape, shape.modulo(polynomial, z), key=len)
    return sympy.Eq(tidy.polynomial(polynomial), 0, evaluate=False), base, 1 + tidy(shape)


def tail_values(symbolic: SymbolicChain, large: LargeOrbit, point: dict[Any, Any]) -> tuple[float, float] | None:
    """z and the shape. z is where the tilted process first stops dying out, which must happen in its lasting phases."""
    root = _root_phase(large)
    passing = [move for move in symbolic.chain.far_moves if move.source not in large.rarity]
    others = [Arc(m.source, m.target, m.jump, symbolic.roles.rate(m.rate)) for m in passing]
    with ctx.workprec(1500):
        values = {symbol: ball(value, {}) for symbol, value in point.items()}

        def balance(z: Any, level: int) -> Any:
            """NaN past the first pole."""
            here = {**values, large.level: arb(level)}
            arcs = [arc._replace(rate=ball(arc.rate, here)) for arc in (*large.arcs, *others)]
            rank = {arc.source: 1000 for arc in others} | large.rarity
            rows, stays = censored(tilted_rows(arcs, lambda k: z**k), [root], rank)
            return rows[root][root] if all(stay > 0 for stay in stays) else arb.nan()

        low, high = 1 + arb(2) ** -100, arb(2)
        if not balance(low, _FAR**2) < 0:
            return None
        while balance(high, _FAR**2) < 0:
            if (high := high * high) > 1e100:
                return None
        for _ in range(130):
            middle = (low * high).sqrt().mid()
            low, high = (middle, high) if balance(middle, _FAR**2) < 0 else (low, middle)
        if not balance(high, _FAR**2) > 0:
            return None
        leading, step = balance(low, _FAR**2), low / _FAR
        slope = (leading - balance(low - step, _FAR**2)) / step
        return float(low), float(1 + (balance(low, _FAR) - leading) * _FAR / (low * slope))

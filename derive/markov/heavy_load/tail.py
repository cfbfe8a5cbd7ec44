"""The exact tail `P(i) ~ C i^(shape - 1) z^-i`, at any stable load.

Under that form a jump by k multiplies a flow by `z^k (1 - k (shape - 1) / i)`. So with the jumps
tilted by z, and every phase but one removed, the balance left is `F0(z) + F1(z) / i`, taken at
`z (1 - (shape - 1) / i)`. Hence `F0(z) = 0` and `shape = 1 + F1(z) / (z F0'(z))`.
"""

from math import log, prod

import mpmath
import sympy
from flint import arb, ctx

from orbitq.derive.algebra.convert import ball, balls
from orbitq.derive.algebra.elimination import Arc
from orbitq.derive.algebra.field import Field, factored
from orbitq.derive.algebra.kinds import Ball, Equation, Formula, Point, Symbol
from orbitq.derive.algebra.series import PrecisionError, Series
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.heavy_load.large_orbit import LargeOrbit
from orbitq.derive.markov.heavy_load.matrix_form import censored, tilted_rows
from orbitq.derive.results import Tail
from orbitq.language.errors import (
    TOO_LARGE,
    NoClosedFormError,
    NotApplicableError,
    OverBudgetError,
    Reason,
    UnstableError,
)
from orbitq.language.expressions.evaluate import Real

_FASTER = "the tail is faster than geometric"
_FAR = 10**60
_WIDTH = 2.0**-116
"""The relative error of z as a number."""


def tail(symbolic: SymbolicChain, large: LargeOrbit, point: Point) -> Tail:
    z, reasons, values = fresh_symbol(symbolic.model, "z"), dict[str, str](), None
    try:
        equation, base, shape = _formulas(symbolic, large, z)
        if base is None:
            reasons["base"] = Reason.of(NoClosedFormError(cause="it is a root of an equation of degree above 2"))
    except (OverBudgetError, PrecisionError):
        equation = base = shape = None
        reasons |= dict.fromkeys(("equation", "base", "shape"), TOO_LARGE)
    try:
        values = tail_values(symbolic, large, point)
    except UnstableError:
        reasons["values"] = "at these values the queue is unstable"
    except NotApplicableError as error:  # the tail is of another kind, which the formulas do not describe
        return Tail(z, None, None, None, None, dict.fromkeys(("equation", "base", "shape", "values"), Reason.of(error)))
    rare = [phase for phase in symbolic.chain.far_phases if _can_linger(symbolic, large, phase)]
    return Tail(z, equation, base, shape, values, reasons, tuple(map(symbolic.chain.describe, rare)))


def _can_linger(symbolic: SymbolicChain, large: LargeOrbit, phase: int) -> bool:
    """Whether the phase is rare at a large orbit, and yet no fast move ends it."""
    is_left_fast = any(arc.source == phase != arc.target and arc.rate.has(large.level) for arc in large.arcs)
    return large.rarity.get(phase) != 0 and not is_left_fast


def _formulas(symbolic: SymbolicChain, large: LargeOrbit, z: Symbol) -> tuple[Equation, Formula, Formula]:
    rates = {arc.rate: symbolic.roles.bind(arc.rate) for arc in large.arcs}
    field, root = Field([z, large.level, *rates.values()]), large.likeliest
    series = {rate: Series.of(field(bound), large.level, 3) for rate, bound in rates.items()}
    arcs = [arc._replace(rate=series[arc.rate]) for arc in large.arcs]
    rows = tilted_rows(arcs, lambda k: Series.of(field(z**k), large.level, 3))
    balance = censored(rows, [root], large.rarity)[0][root][root]
    leading, following = (balance.coefficient(n) or field.zero for n in (0, 1))
    tidy = Tidy(field, symbolic.domain, z)
    trivial = field(z).top, field(z - 1).top, field(1 - z).top
    factors = (f for f, _ in factored(leading.top)[1] if field.degree(f, z) and f not in trivial)
    polynomial = prod(factors, start=field.one.top)
    if symbolic.domain.sign(field, polynomial):  # no root above 1, so F0 has one sign all the way
        beyond = leading.at(z, 2)
        if symbolic.domain.sign_at_point(field, beyond.top * beyond.bottom) < 0:
            raise symbolic.declined(_FASTER)
        raise symbolic.declined("the drift at a large orbit is not negative, so the tail is not geometric")
    shape = following / (field(z) * leading.derivative(z))
    if field.degree(polynomial, z) == 1:
        parts = field.lift(polynomial).coefficients(z)
        exact = -parts[0] / parts[1]
        base, shape = tidy(exact), shape.at(z, exact)
    else:
        base, shape = None, min(shape, shape.modulo(polynomial, z), key=len)
    return sympy.Eq(tidy.polynomial(polynomial), 0, evaluate=False), base, 1 + tidy(shape)


def tail_values(symbolic: SymbolicChain, large: LargeOrbit, point: Point) -> tuple[float, float]:
    """z and the shape. z is where the tilted process first stops dying out, which must happen in its lasting phases."""
    passing = [move for move in symbolic.chain.far_moves if move.source not in large.rarity]
    others = [Arc(m.source, m.target, m.jump, symbolic.roles.rate(m.rate)) for m in passing]
    root, rank = large.likeliest, {arc.source: 1000 for arc in others} | large.rarity
    with ctx.workprec(1500), mpmath.workprec(200):
        values = balls(point)

        def balance(z: Ball, level: int = _FAR**2) -> Ball:
            """NaN past the first pole."""
            here = {**values, large.level: arb(level)}
            arcs = [arc._replace(rate=ball(arc.rate, here)) for arc in (*large.arcs, *others)]
            rows, stays = censored(tilted_rows(arcs, lambda k: z**k), [root], rank)
            return rows[root][root] if all(stay > 0 for stay in stays) else arb.nan()

        def side(log_z: Real) -> int:
            return -1 if balance(arb(log_z).exp().mid()) < 0 else 1

        low, high = 2.0**-100, 256 * log(2)
        if side(low) > 0:
            raise UnstableError(symbolic.model.source, "the queue is unstable", "")
        if side(high) < 0:
            raise symbolic.declined(_FASTER)
        log_z = mpmath.findroot(side, (low, high), solver="bisect", tol=_WIDTH / high, maxsteps=150, verify=False)
        z = arb(log_z).exp().mid()
        if not balance(z - z * 1e-6 * min(z - 1, arb(1)), _FAR) < 0:  # it grows with the level
            raise symbolic.declined(_FASTER)
        if not balance(z + z * _WIDTH) > 0:  # the sign changes at a pole
            cause = (
                f"at these values a rare phase has the longest tail, which falls like {float(z):.10g}^-{large.level}"
            )
            raise symbolic.declined(cause)
        leading, step = balance(z), z / _FAR
        slope = (leading - balance(z - step)) / step
        return float(z), float(1 + (balance(z, _FAR) - leading) * _FAR / (z * slope))

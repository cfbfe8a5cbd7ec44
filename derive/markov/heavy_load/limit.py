"""Heavy load: the critical value of a parameter t, and the gamma limit of `(1 - rho) * i`.

At a large orbit the drift is `a_0(t) + a_1 / i` and the diffusion `b_0`, so the stationary law is
near `exp(2 / b_0 * integral of the drift)`. With `a_0 = 0` at the critical value,

    shape = 1 + 2 a_1 / b_0,        rate = 2 |t a_0'(t)| / b_0.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import isfinite, log

import sympy
from flint import arb, ctx

from orbitq.derive.algebra.convert import ball, balls
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Condition, Formula, Point, Polynomial, Symbol
from orbitq.derive.algebra.printing import show
from orbitq.derive.algebra.roots import closed_root, positive_roots
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.markov.chain import SymbolicChain, point_of
from orbitq.derive.markov.dormant import as_conditions, dormant_margins
from orbitq.derive.markov.heavy_load.large_orbit import Expansion
from orbitq.derive.markov.heavy_load.stability import is_negative
from orbitq.derive.results import GammaValues, HeavyLoad
from orbitq.language.errors import TOO_LARGE, NoClosedFormError, OverBudgetError, Reason
from orbitq.language.expressions.tree import COMPARISONS


def heavy_load(symbolic: SymbolicChain, expansion: Expansion) -> HeavyLoad:
    name = symbolic.limit_parameter("heavy_load")
    t, large = sympy.Symbol(name), expansion.large
    if large.traffic != 0:
        trend = "grows without bound, as with impatience" if large.traffic < 0 else "dies out"
        raise symbolic.declined(f"there is no gamma limit: the flow into or out of a large orbit {trend}")
    if expansion.field.hides(t):
        raise symbolic.declined(f"the rates are not rational in {name}", "Name another under [limits].")
    result = numeric = _formulas(symbolic, expansion, t)
    if result.shape is None and large.smooth:
        point = {symbol: value for symbol, value in symbolic.domain.point.items() if symbol != t}
        numeric = _formulas(symbolic, Expansion(large, point), t)
        result = replace(result, raises_load=numeric.raises_load)
    assumptions = (*result.assumptions, *_up_to_critical(symbolic, expansion, result))
    return replace(result, values=_values(symbolic, numeric), assumptions=assumptions)


def _up_to_critical(symbolic: SymbolicChain, expansion: Expansion, limit: HeavyLoad) -> Iterator[Condition]:
    """What was decided at the given value of the parameter must still be so at its critical value."""
    t = sympy.Symbol(limit.parameter)
    dormant = as_conditions([symbolic.roles.bind(m, keep=t.name) for m in dormant_margins(symbolic, far=True)])
    for condition in (one for one in (*dormant, *expansion.large.assumptions) if one.has(t)):
        sides = [] if limit.critical is None else [side.xreplace({t: limit.critical}) for side in condition.args]
        gap = symbolic.domain.value(sides[1] - sides[0]) if sides else arb.nan()
        if not COMPARISONS[condition.rel_op](0, gap):
            cause = f"the rates keep their form only while {show(condition)}, which may fail before {t} is critical"
            raise symbolic.declined(cause, "Write the model as it is near the critical value.")
        if (sides[1] - sides[0]).free_symbols:
            yield condition.func(*sides, evaluate=False)


def root_conditions(domain: Domain, field: Field, deciding: Polynomial, t: Symbol) -> list[Condition]:
    """Where the root nearest to t is the same one as at the given values, and the drift crosses it the same way."""
    parts = field.coefficients(deciding, t)
    found: list[Condition] = []
    lowest, highest = parts[min(parts)], parts[max(parts)]
    for part in [highest] if max(parts) == 1 else [lowest, highest]:
        if domain.sign(field, part) is None and (sign := domain.sign_at_point(field, part)):
            found.append(is_negative(domain, field.lift(-sign * part), t))
    if max(parts) == 2 and domain.sign_at_point(field, lowest * highest) > 0:  # two roots, whose product is c/a
        gap = field(t) ** 2 - field.lift(lowest) / field.lift(highest)
        sign = domain.sign_at_point(field, gap.top * gap.bottom) or 1
        found.append(is_negative(domain, -sign * gap, t))
    return [condition for condition in found if condition.is_Relational]


def _formulas(symbolic: SymbolicChain, expansion: Expansion, t: Symbol) -> HeavyLoad:
    field, domain = expansion.field, symbolic.domain
    tidy = Tidy(field, domain, t)
    result = HeavyLoad(t.name, reasons=dict.fromkeys(("critical", "shape", "rate"), TOO_LARGE))
    with suppress(OverBudgetError):
        drift = expansion.drift(0)
        deciding = domain.split_sign(drift)[0] if drift else drift.top
        degree = field.degree(deciding, t)
        if degree == 0:
            cause = f"stability does not depend on {t}, so it has no critical value"
            raise symbolic.declined(cause, "Name another parameter under [limits].")
        equation = tidy.polynomial(deciding)
        root = _nearest_root(symbolic, equation, t, domain.point)
        if root is None and degree > 1:
            raise symbolic.declined(f"no value of {t} is critical while the others keep their values")
        rising = root[1] if root else domain.sign_at_point(field, field.coefficients(deciding, t)[1]) > 0
        critical, exact = closed_root(tidy, deciding, t, rising=rising) if degree <= 2 else (None, None)
        unsolved = NoClosedFormError(cause=f"it is a root of an equation of degree {degree}")
        reasons: dict[str, str] = {"critical": Reason.of(unsolved)} if critical is None else {}
        missing = TOO_LARGE if expansion.large.smooth else "the rates are not rational in the orbit"
        equation = sympy.Eq(equation, 0, evaluate=False)
        result = HeavyLoad(t.name, rising, critical, equation, reasons=reasons | {"shape": missing, "rate": missing})
        result = replace(result, assumptions=tuple(root_conditions(symbolic.domain, field, deciding, t)))

        def at_critical(ratio: Ratio) -> Ratio:
            return ratio if exact is None else ratio.at(t, exact)

        def write(ratio: Ratio) -> Formula:
            return tidy(ratio if exact is not None else min(ratio, ratio.modulo(deciding, t), key=len))

        next_term, diffusion = expansion.drift(1), expansion.diffusion()
        field.renew()
        half = at_critical(diffusion) / 2
        slope = at_critical(drift.derivative(t) * field(t))
        shape, rate = 1 + write(at_critical(next_term) / half), write((slope if rising else -slope) / half)
        if critical is not None:
            shape, rate = at_radical(shape, t, critical), at_radical(rate, t, critical)
        result = replace(result, shape=shape, rate=rate, reasons=reasons)
    return result


def at_radical(formula: Formula, t: Symbol, critical: Formula) -> Formula:
    if not formula.has(t):
        return formula
    forms = [formula.xreplace({t: critical})]
    if length(forms[0]) < 60:
        forms += [sympy.factor_terms(forms[0]), sympy.factor(sympy.radsimp(forms[0]))]
    return min(forms, key=length)


def _nearest_root(symbolic: SymbolicChain, equation: Formula, t: Symbol, point: Point) -> tuple[float, bool] | None:
    """The positive root nearest to the given value of t, among those that leave every rate positive."""
    with ctx.workprec(300):
        values = balls(point)
        given = abs(float(values[t])) or 1.0
        rates = [constraint for constraint in symbolic.domain.constraints if constraint.has(t)]
        roots = positive_roots(lambda x: float(ball(equation, {**values, t: arb(x)})), given / 1e4, given * 1e4)
        valid = [r for r in roots if all(ball(rate, {**values, t: arb(r[0])}) > 0 for rate in rates)]
    return min(valid, key=lambda root: abs(log(root[0] / given)), default=None)


def _values(symbolic: SymbolicChain, limit: HeavyLoad) -> GammaValues | None:
    if limit.shape is None:
        return None
    t = sympy.Symbol(limit.parameter)
    point = point_of(symbolic.actual.parameters)
    root = _nearest_root(symbolic, limit.critical_equation.lhs, t, point)
    if root is None:
        return None
    with ctx.workprec(300):
        values = balls(point)
        load = values[t] / root[0] if limit.raises_load else root[0] / values[t]
        values[t] = arb(root[0])
        found = GammaValues(root[0], float(ball(limit.shape, values)), float(ball(limit.rate, values)), float(load))
    return found if all(map(isfinite, found)) else None

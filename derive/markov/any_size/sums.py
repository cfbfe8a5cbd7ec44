"""The phase law and the drift as sums, proved for every N by detailed balance on the model's own text.

The phases must fill the simplex `n_1 + ... + n_k <= N`, and change by single steps. If the rate up in
n_j over the rate back down depends on n_j alone, the product of those ratios satisfies detailed
balance on every arc, whatever N is.
"""

from typing import NamedTuple

import sympy

from orbitq.derive.algebra.convert import Holds, to_condition, to_sympy
from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.kinds import Condition, Formula, Symbol, Symbols
from orbitq.derive.algebra.printing import show
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.slow_retrial.scaling import Scaling, limit_of
from orbitq.language.expressions.tree import Node, names, substitute


class Sums(NamedTuple):
    """`weight` is a formula in the phase's variables and the abbreviations of `names`, and `law` is R(x) in full."""

    weight: Formula
    names: dict[Symbol, Formula]
    law: Formula
    drift: Formula
    short_drift: Formula
    diffusion: Formula
    """None unless the phase is a single count."""


class _Step(NamedTuple):
    condition: Condition
    rate: Formula
    change: tuple[int, ...]
    jump: int


def product_sums(symbolic: SymbolicChain, scaling: Scaling, kept: str) -> Sums:
    model, size = symbolic.model, sympy.Symbol(kept)
    variables = tuple(map(sympy.Symbol, symbolic.chain.variables))
    definitions = symbolic.actual.parameters.definitions
    follows = any(kept in names(definitions[name]) for name in symbolic.roles.formulas() if name != kept)
    if follows or any(model.ranges[v.name] != (0, kept) for v in variables):
        raise symbolic.declined(f"sums in {kept} need every phase variable to range over 0..{kept}")
    steps = _steps(symbolic, scaling, kept, variables)
    room = size - sympy.Add(*variables)

    weight, ratios = sympy.S.One, {}
    for j, n in enumerate(variables):
        up, down = (_rate(symbolic, steps, variables, room, j, sign) for sign in (1, -1))
        if up == 0 or down == 0 or down.xreplace({n: 0}) != 0:
            raise symbolic.declined(f"{n} does not rise and fall by single steps")
        ratio = sympy.factor(up.xreplace({n: n - 1}) / down)
        if ratio.has(*(other for other in variables if other != n)):
            raise symbolic.declined("the phase law has no product form")
        if not (plain := sympy.factor(ratio * n)).has(n):
            label = fresh_symbol(model, "eta" + (str(j + 1) if len(variables) > 1 else ""))
            ratios[label] = _positive_factors(symbolic, plain)
            weight *= label**n / sympy.factorial(n)
        else:
            k = fresh_symbol(model, "k")
            weight *= sympy.Product(ratio.xreplace({n: k}), (k, 1, n))

    def over(term: Formula, top: Formula, count: int = len(variables)) -> Formula:
        limits = [(n, 0, top - sympy.Add(*variables[:j])) for j, n in enumerate(variables[:count])]
        return sympy.Sum(term, *reversed(limits)) if limits else term

    flows = []
    for condition, drift in gather((step.condition, step.jump * step.rate) for step in steps).items():
        outside, inside = sympy.factor_terms(sympy.expand(drift)).as_independent(*variables, as_Add=False)
        region = _region(condition, room)
        if region == "full":
            face = (inside * weight).xreplace({variables[-1]: room + variables[-1]})
            flows.append(outside * over(face, size, len(variables) - 1))
        elif drift != 0:
            factor = 1 if region else Holds(condition)
            flows.append(outside * over(inside * weight * factor, size - 1 if region == "free" else size))
    whole = over(weight, size)
    short = sympy.Add(*flows) / whole
    diffusion = None
    if len(variables) == 1:
        diffusion = _diffusion(steps, variables[0], size, weight, short, fresh_symbol(model, "l")).xreplace(ratios)
    return Sums(weight, ratios, (weight / whole).xreplace(ratios), short.xreplace(ratios), short, diffusion)


def _diffusion(steps: list[_Step], n: Symbol, size: Symbol, weight: Formula, drift: Formula, index: Symbol) -> Formula:
    """`b = sum of R(from) * rate * (jump + h(to) - h(from))^2`, where `Q h = a - (each phase's own drift)`.

    In a birth-death process the steps of h are sums over the phases below.
    """

    def total(power: int, change: int | None = None) -> Formula:
        own = (step for step in steps if change in (None, step.change[0]))
        by_guard = gather((step.condition, step.jump**power * step.rate) for step in own)
        return sympy.Add(*(sympy.factor_terms(rate) * Holds(guard) for guard, rate in by_guard.items()))

    rising, below = weight * total(0, 1), {n: index}
    step = sympy.Sum(weight.xreplace(below) * (drift - total(1).xreplace(below)), (index, 0, n)) / rising
    crossing = weight * total(1, 1) - (weight * total(1, -1)).xreplace({n: n + 1})
    spread = sympy.Sum(weight * total(2), (n, 0, size)) + 2 * sympy.Sum(
        (crossing + rising * step) * step, (n, 0, size - 1)
    )
    return spread / sympy.Sum(weight, (n, 0, size))


def _positive_factors(symbolic: SymbolicChain, product: Formula) -> Formula:
    if product.has(Holds):
        return product
    factors = [f.as_base_exp() for f in sympy.Mul.make_args(product)]
    return sympy.Mul(*((-base if symbolic.domain.value(base) < 0 else base) ** power for base, power in factors))


def _steps(symbolic: SymbolicChain, scaling: Scaling, kept: str, variables: Symbols) -> list[_Step]:
    roles, i = symbolic.roles, symbolic.orbit
    fixed = {**{name: value for name, value in roles.sizing.items() if name != kept}, **roles.opened}

    def formula(node: Node) -> Formula:
        written = to_sympy(substitute(node, fixed))
        return written.replace(sympy.Piecewise, lambda a, b: a[0] * Holds(a[1]) + b[0] * Holds(~a[1]))

    steps, small = [], set(map(sympy.Symbol, scaling.small))
    for when, rate, then in symbolic.model.transitions.values():
        changes = [formula(then.get(v.name, v.name)) - v for v in (*variables, i)]
        condition = to_condition(substitute(when, fixed)).replace(
            lambda part: part.is_Relational and part.has(i), lambda part: eventually(symbolic, part)
        )
        if not all(change.is_Integer for change in changes) or sum(map(abs, changes[:-1])) > 1:
            raise symbolic.declined("the phase law has no product form: a move changes it by more than one step")
        limit = limit_of(formula(rate).xreplace({i: scaling.x / sympy.Symbol(scaling.sigma)}), small)
        if limit is None:
            raise symbolic.declined("a rate has no limit that holds in every phase")
        steps.append(_Step(condition, roles.bind(limit), tuple(map(int, changes[:-1])), int(changes[-1])))
    return [step for step in steps if step.condition != sympy.false and (step.jump or any(step.change))]


def eventually(symbolic: SymbolicChain, relation: Condition) -> Condition:
    """A comparison of the orbit, at a large one."""
    gap = relation.lhs - relation.rhs
    if gap.free_symbols != {symbolic.orbit} or not (slope := gap.diff(symbolic.orbit)).is_Rational:
        raise symbolic.declined(f"the guard {show(relation)} ties the orbit to the phase")
    return relation.func(slope, 0)


def _region(condition: Condition, room: Formula) -> str | None:
    """Whether, within the simplex, a condition means `room > 0`, `room == 0` or nothing at all."""
    if condition == sympy.true:
        return "all"
    left = sympy.Dummy(integer=True, nonnegative=True)
    size = next(term for term in room.args if term.is_Symbol)
    test = condition.xreplace({size: size - room + left})
    if not test.is_Relational:
        return "all" if test == sympy.true else None
    gap = sympy.expand(test.lhs - test.rhs)
    if gap.free_symbols != {left}:
        return None
    at_zero, beyond = (test.func(gap.xreplace({left: value}), 0) for value in (sympy.S.Zero, left + 1))
    regions = {(sympy.true, sympy.false): "full", (sympy.false, sympy.true): "free", (sympy.true, sympy.true): "all"}
    return regions.get((at_zero, beyond))


def _rate(symbolic: SymbolicChain, steps: list[_Step], variables: Symbols, room: Formula, j: int, sign: int) -> Formula:
    """The total rate of a step in variable j, inside the simplex."""
    rate, n = sympy.S.Zero, variables[j]
    for step in (step for step in steps if step.change[j] == sign):
        region = _region(step.condition, room)
        if sign > 0:
            stops = sympy.expand(step.rate.xreplace({variables[-1]: room + variables[-1]})) == 0
            everywhere = region == "free" or (region == "all" and stops)
        else:
            everywhere = region == "all" or step.condition in (n > 0, n >= 1)
        if not everywhere and (sign < 0 or len(variables) > 1):
            raise symbolic.declined("the phase law has no product form: a guard cuts across the phases")
        rate += step.rate if everywhere else step.rate * Holds(step.condition)
    return rate

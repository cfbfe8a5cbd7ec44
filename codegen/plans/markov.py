"""Plan the module of a Markov model with an open-ended orbit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import sympy

from orbitq.codegen.plans.horner import horner_form
from orbitq.codegen.plans.plan import Plan, RateTable, is_short
from orbitq.codegen.plans.signature import Signature, chain_signature, conditions_of
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.elimination import Arc
from orbitq.derive.algebra.field import Field
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.markov.heavy_load.large_orbit import LargeOrbit
from orbitq.derive.markov.stages import MarkovStages
from orbitq.language.errors import NotApplicableError, OverBudgetError

SLOW_FORMULAS = ("drift", "diffusion", "weights")


def plan_limits(stages: MarkovStages, *, eliminate: bool = False) -> Plan:
    """With `eliminate`, the drift and diffusion come from the elimination even if they have short formulas."""
    symbolic, slow, heavy = stages.symbolic, stages.slow_retrial, stages.heavy_load
    try:
        large = stages.expansion.large
    except NotApplicableError:
        large = None
    has_slow = slow.jump_matrices is not None
    has_heavy = heavy.raises_load is not None and large is not None and large.smooth
    if not has_slow and not has_heavy:
        cause = f"neither limit applies. Slow retrials: {slow.reasons['drift']}. Heavy load: {heavy.reasons['shape']}"
        raise symbolic.declined(cause)
    # Rates that are zero at a few levels bear on the exact formulas alone, which need polynomial rates.
    rates = map(symbolic.roles.rate, {move.rate for move in symbolic.chain.far_moves})
    is_polynomial = all(rate.is_polynomial(symbolic.orbit) for rate in rates)
    assumptions = [*stages.dormant(far=True), *(stages.dormant(far=False) if is_polynomial else ())]
    signature = chain_signature(symbolic, [*assumptions, *(large.assumptions if large and has_heavy else ())])

    closed: dict[str, Formula] = {}
    tables, switches, phases = {}, [], []
    if has_slow:
        arcs = stages.scaling.arcs
        phases = [symbolic.chain.phases[phase] for phase in sorted({arc.source for arc in arcs})]
        if not eliminate and _plainly_positive(stages):
            closed |= {name: in_powers_of(slow.x, getattr(slow, name), symbolic.domain) for name in SLOW_FORMULAS[:2]}
            closed["weights"] = slow.weights and sympy.Tuple(*(slow.weights[p].xreplace(slow.names) for p in phases))
        if slow.fixed_point is not None and slow.fixed_point.is_rational_function():
            closed["fixed_point"] = slow.fixed_point
        closed = {name: formula for name, formula in closed.items() if is_short(formula)}
        if not closed.keys() >= set(SLOW_FORMULAS):
            tables["slow"] = _slow_moves(stages)
    if has_heavy and large:
        if all(map(is_short, formulas := (heavy.critical, heavy.shape, heavy.rate))):
            closed["gamma"], switches = sympy.Tuple(*formulas), _switches(large, signature, symbolic.domain)
        if "gamma" not in closed or switches:
            tables["far"] = _moves(large.arcs, {})
    return Plan(
        title=symbolic.model.name,
        signature=signature,
        stages=stages,
        limits=symbolic.model.limits,
        slow=has_slow,
        heavy=has_heavy,
        raises_load=bool(heavy.raises_load),
        variables=(symbolic.orbit, fresh_symbol(symbolic.model, "x"), fresh_symbol(symbolic.model, "z")),
        phases=tuple(phases),
        phase_variables=symbolic.chain.variables,
        closed=closed,
        tables=tables,
        switches=switches,
        branch=list(conditions_of(heavy.assumptions, signature.arguments)) if has_heavy else [],
    )


def plan_markov(stages: MarkovStages, *, eliminate: bool = False, with_moves: bool = False) -> Plan:
    """The limits, with the second-order term and the exact results where those have short formulas.

    `with_moves` adds the table for the elimination even where no formula needs it.
    """
    plan = plan_limits(stages, eliminate=eliminate)
    if plan.slow and not eliminate and _plainly_positive(stages):
        slow = stages.slow_retrial
        formulas = [plan.closed.get(name, getattr(slow, name)) for name in ("drift", "diffusion")]
        plan = replace(plan, horner=horner_form(formulas, slow.x))
    if plan.slow and with_moves:
        plan = replace(plan, tables={**plan.tables, "slow": _slow_moves(stages)})
    closed, margins, factorial = dict(plan.closed), None, dict[tuple[int, ...], Formula]()
    with suppress(NotApplicableError):
        if "gamma" in closed and all(map(is_short, stages.correction())):
            closed["correction"] = sympy.Tuple(*stages.correction())
    with suppress(NotApplicableError):
        if (condition := stages.stability()) != sympy.false:
            margins = [part.gts - part.lts for part in sympy.And.make_args(condition) if part.is_Relational]
            moments = stages.moments(4)
            if not moments.unknowns and is_short(moments.orbit_mean):
                factorial = {(n,): f for n, f in enumerate(moments.factorial or ()) if n and is_short(f)}
    return replace(plan, closed=closed, margins=margins, factorial=factorial)


def _plainly_positive(stages: MarkovStages) -> bool:
    """Whether the domain keeps every rate from turning negative. If not, the elimination checks each."""
    x, domain = stages.scaling.x, stages.symbolic.domain
    factors = {f for arc in stages.scaling.arcs for f in sympy.Mul.make_args(sympy.factor_terms(arc.rate))}
    return all(domain.is_positive(factor) for factor in factors if factor.has(x))


def in_powers_of(x: Symbol, formula: Formula, domain: Domain) -> Formula | None:
    """A formula in `lambda + x` is shorter, but its terms cancel at a small x."""
    if not is_short(formula):
        return None
    field = Field([formula])
    try:
        return Tidy(field, domain, x)(field(formula))
    except OverBudgetError:
        return None


def _slow_moves(stages: MarkovStages) -> RateTable:
    offsets = {}
    with suppress(NotApplicableError):
        offsets = stages.expansion.large.offsets
    return _moves(stages.scaling.arcs, offsets)


def _moves(arcs: Sequence[Arc], offsets: dict[int, int]) -> RateTable:
    phases = {phase: k for k, phase in enumerate(sorted({arc.source for arc in arcs}))}
    return RateTable.of(
        (phases[source], phases[target], jump, jump + offsets.get(target, 0) - offsets.get(source, 0), rate)
        for source, target, jump, rate in arcs
    )


def _switches(large: LargeOrbit, signature: Signature, domain: Domain) -> list[Formula]:
    """The factors that the domain lets vanish and that stop a fast move, which can change the limit."""
    may_vanish = {c.expression for c in signature.conditions if not c.strict} | domain.signed
    symbols = set().union(*(arc.rate.free_symbols for arc in large.arcs if arc.rate.has(large.level)))
    return sorted((e for e in may_vanish if e.free_symbols <= symbols), key=sympy.default_sort_key)

"""Plan the module of a Markov model with an open-ended orbit."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy

from orbitq.codegen.plans.checked import Requirement
from orbitq.codegen.plans.exact import forms_of, is_elementary
from orbitq.codegen.plans.limits import branch_requirements, gamma_formulas, slow_formulas
from orbitq.codegen.plans.plan import LONGEST_FORMULA, Plan, RateTable, is_short
from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.series import series_table
from orbitq.codegen.plans.signature import Condition, Signature, chain_signature, conditions_of
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.elimination import Arc
from orbitq.derive.algebra.field import generators
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.heavy_load.large_orbit import LargeOrbit
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.measures import measure_formulas
from orbitq.derive.parts.compact import parts_of
from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.tree import names

_LONGEST_GAMMA = 3_000
"""The elimination at a huge orbit is slow, so a long formula is still the better."""


def plan_limits(stages: MarkovStages, *, eliminate: bool = False, also: Collection[str] = ()) -> Plan:
    """With `eliminate`, the drift and diffusion come from the elimination even if they have short formulas.

    The formulas will take the parameters in `also`, though no rate does.
    """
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
    assumptions += _at_small_orbits(symbolic)
    signature = chain_signature(symbolic, [*assumptions, *(large.assumptions if large and has_heavy else ())], also)
    sources = sorted({arc.source for arc in stages.scaling.arcs}) if has_slow else []
    plan = Plan(
        title=symbolic.model.name,
        signature=signature,
        stages=stages,
        samples=Samples.of(signature),
        limits=symbolic.model.limits,
        slow=has_slow,
        heavy=has_heavy,
        raises_load=bool(heavy.raises_load),
        variables=(fresh_symbol(symbolic.model, "x"), fresh_symbol(symbolic.model, "z")),
        phases=tuple(symbolic.chain.phases[phase] for phase in sources),
        phase_variables=symbolic.chain.variables,
        branch=_branch(stages, signature) if has_heavy else [],
    )
    if has_slow:
        _add_slow_retrials(plan, stages, large, eliminate)
    if has_heavy and large:
        _add_heavy_load(plan, stages, large)
    return plan


def _at_small_orbits(symbolic: SymbolicChain) -> list[Formula]:
    """No rate may be negative at the first or the last level of its move. The limits see only a large orbit."""
    i, domain, roles = symbolic.orbit, symbolic.domain, symbolic.roles
    ends = {(move.rate, level) for move in symbolic.chain.moves for level in (move.first, move.last)}
    margins = set()
    for node, level in ends:
        if level is not None and i.name in names(node):
            factors = sympy.Mul.make_args(sympy.factor_terms(roles.bind(roles.rate(node))))
            doubtful = [factor for factor in factors if factor.has(i) and not domain.is_positive(factor)]
            margins.add(sympy.Mul(*doubtful).xreplace({i: sympy.Integer(level)}))
    signed = [margin * sign for margin in margins if margin.free_symbols for sign in (1, -1)]
    held = [margin for margin in signed if domain.value(margin) > 0 and not domain.is_positive(margin)]
    return [sympy.Ge(margin, 0, evaluate=False) for margin in sorted(held, key=sympy.default_sort_key)]


def _branch(stages: MarkovStages, signature: Signature) -> list[Condition]:
    """A min, a max or an exponential of the orbit was decided for positive parameters, so none in it may vanish."""
    symbolic = stages.symbolic
    rates = (symbolic.roles.bind(symbolic.roles.rate(move.rate)) for move in symbolic.chain.far_moves)
    decided = [part for rate in set(rates) for part in generators(rate) if part.has(symbolic.orbit)]
    vanishing = [one.expression for one in signature.conditions if one.expression.is_Symbol and not one.strict]
    own = [Condition(symbol, strict=True) for symbol in vanishing if any(part.has(symbol) for part in decided)]
    return [*conditions_of(stages.heavy_load.assumptions, signature.arguments), *own]


def _add_slow_retrials(plan: Plan, stages: MarkovStages, large: LargeOrbit | None, eliminate: bool) -> None:
    slow, domain, (x, _) = stages.slow_retrial, stages.symbolic.domain, plan.variables
    arcs = stages.scaling.arcs
    plan.tables["slow"] = table = _moves(arcs, large.offsets if large and _has_fast_traffic(stages, large) else {})
    plan.closed.update(slow_formulas(plan, slow, domain, {}, with_motion=not eliminate and _plainly_positive(stages)))
    plan.closed["slow_rates"] = plan.of_rates(table.rates, x)
    if all(rate.is_rational_function(x) for rate in table.rates):
        plan.closed["slow_slopes"] = plan.of_rates([sympy.factor(rate.diff(x)) for rate in table.rates], x)


def _add_heavy_load(plan: Plan, stages: MarkovStages, large: LargeOrbit) -> None:
    heavy, switches = stages.heavy_load, []
    formulas = heavy.critical, heavy.shape, heavy.rate
    if is_closed := all(is_short(formula, _LONGEST_GAMMA) for formula in formulas):
        switches = _switches(large, plan.signature, stages.symbolic.domain)
        plan.closed.update(gamma_formulas(plan, formulas, switches))
    if switches:
        plan.closed["switches"] = plan.request(*switches).checked()
    if switches or not is_closed:
        x = plan.variables[0]
        plan.tables["far"] = table = _moves(
            [arc._replace(rate=arc.rate.xreplace({large.level: x})) for arc in large.arcs], {}
        )
        plan.closed["far_rates"] = plan.of_rates(table.rates, x)
        if plan.branch:
            plan.closed["branch"] = plan.request(sympy.S.One, requirements=branch_requirements(plan)).checked()


def plan_markov(stages: MarkovStages, *, eliminate: bool = False) -> Plan:
    """The limits, with the higher orders, and the exact results where those have short formulas."""
    margins, measures = None, {}
    with suppress(NotApplicableError):
        if (condition := stages.stability()) != sympy.false:
            margins = [part.gts - part.lts for part in sympy.And.make_args(condition) if part.is_Relational]
            found = measure_formulas(stages.model, stages.roles, stages.averages).formulas
            measures = {name: f for name, f in found.items() if is_elementary(f, stages, LONGEST_FORMULA)}
    also = {symbol.name for formula in measures.values() for symbol in formula.free_symbols}
    plan = replace(plan_limits(stages, eliminate=eliminate, also=also), margins=margins, measures=measures)
    with suppress(NotApplicableError):
        if "critical" in plan.closed and all(map(is_short, stages.correction())):
            _add_correction(plan, stages.correction())
    with suppress(NotApplicableError):
        if plan.slow and stages.slow_retrial.has_root:
            table = series_table(stages)
            plan.closed["series_terms"] = plan.request(*table.rates, along=plan.variables[0]).checked()
            plan.tables["series"] = table
    with suppress(NotApplicableError):
        if margins is not None:
            _add_moments(plan, stages)
    return plan


def _add_correction(plan: Plan, terms: Sequence[Formula]) -> None:
    switches = plan.closed["critical"].request.switches
    refusal = "the second-order term is for values at which no fast move stops"
    needs = [Requirement(Condition(switch**2, strict=True), refusal) for switch in switches]
    plan.closed["correction"] = plan.request(*terms, requirements=needs).checked()


def _add_moments(plan: Plan, stages: MarkovStages) -> None:
    moments = stages.moments(4)
    for n, formula in enumerate(moments.factorial or ()):
        if n and not moments.unknowns and is_short(moments.orbit_mean) and is_short(formula):
            in_parts = None
            with suppress(NotApplicableError):
                in_parts = parts_of(stages).moment(n, 4)
            plan.factorial[n,] = forms_of(formula, in_parts, stages, {})


def _plainly_positive(stages: MarkovStages) -> bool:
    """Whether the domain keeps every rate from turning negative. If not, the elimination checks each."""
    x, domain = stages.scaling.x, stages.symbolic.domain
    factors = {f for arc in stages.scaling.arcs for f in sympy.Mul.make_args(sympy.factor_terms(arc.rate))}
    return all(domain.is_positive(factor) for factor in factors if factor.has(x))


def _has_fast_traffic(stages: MarkovStages, large: LargeOrbit) -> bool:
    """Whether the orbit's inflow and outflow may both grow with x, as with collisions. A second count then helps."""
    x = stages.scaling.x
    return any(
        rate.has(x) and (large.rarity.get(source) == 0 or rate.diff(x).has(x))
        for source, target, _, rate in stages.scaling.arcs
        if large.offsets.get(source) != large.offsets.get(target)
    )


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

"""Plan the module of a model with general times. Its formulas take each clock's law."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace

import sympy

from orbitq.codegen.plans.in_parts import Chainer, Margin
from orbitq.codegen.plans.plan import UNSTABLE, Plan
from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.signature import Condition, Signature, chain_signature, conditions_of, with_slack
from orbitq.codegen.plans.timed_limits import heavy_parts, slow_parts
from orbitq.codegen.plans.timing import OpenLaw, Timing
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.measures import measure_formulas
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.derive.supplementary.timers import first_infinite_moment
from orbitq.derive.terms.term import Term
from orbitq.language.clocks import Clock
from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.tree import names
from orbitq.language.laws.gamma import General

ORDER = 4


def plan_timed(stages: TimedStages, *, limits_only: bool = False) -> Plan:
    model, signature = stages.model, _signature(stages)
    laws = _open_laws(stages, signature)
    overridden = [name for law in laws.values() if law.is_free and not law.takes_moments for name in law.own]
    timing, reasons = Timing(Chainer(stages, signature.arguments, overridden), laws), []
    if not limits_only:
        try:
            timing = _with_exact_results(timing)
        except NotApplicableError as error:
            reasons.append(f"Exact results: {error.cause}")
    for title, parts in (("Slow retrials", slow_parts), ("Heavy load", heavy_parts)):
        try:
            timing.limits.update(parts(timing.chainer))
        except NotApplicableError as error:
            reasons.append(f"{title}: {error.cause}")
    if not (timing.limits or timing.factorial or timing.measures):
        raise stages.symbolic.declined(". ".join(["there is no formula to evaluate", *reasons]), "Use `orbitq solve`.")
    heavy = "gamma_rate" in timing.limits
    return Plan(
        title=model.name,
        signature=signature,
        stages=stages,
        samples=Samples({}),
        limits=model.limits,
        slow="drift" in timing.limits,
        heavy=heavy,
        raises_load=not heavy or stages.heavy_limit().rising,
        phases=stages.symbolic.chain.phases,
        phase_variables=stages.symbolic.chain.variables,
        timing=timing,
        notes=tuple(_notes(laws)),
    )


def _notes(laws: dict[str, OpenLaw]) -> Iterator[str]:
    if free := [symbol for symbol, law in laws.items() if law.is_free]:
        yield f"Laws: {', '.join(f'{symbol} ({laws[symbol].default.name} by default)' for symbol in free)}."
        yield f"Give one by its name, {free[0]}={{'law': 'gamma', 'shape': 2, 'rate': 3}}, or as its transform,"
        yield f"{free[0]}=lambda s: (3 / (3 + s))**2, written with operators and NumPy's exp, log and sqrt."
    if plain := [symbol for symbol, law in laws.items() if law.takes_moments]:
        yield f"Or give only the moments that a function needs, {plain[0]}1, {plain[0]}2, ...: none then has a default."


# The parameters and the laws


def _signature(stages: TimedStages) -> Signature:
    """The formulas take every parameter. One that only a law reads has the domain that the law gives it."""
    symbolic, clocks = stages.symbolic, stages.model.clocks.values()
    signature = chain_signature(symbolic, _assumptions(stages), symbolic.free)
    signed = {clock.law["log_mean"] for clock in clocks if "log_mean" in clock.law.fields}
    unbounded = set(map(Symbol, names(*signed) - symbolic.in_rates))
    conditions = [one for one in signature.conditions if one.strict or one.expression not in unbounded]
    for clock in clocks:
        if isinstance(clock.law, General):
            second = stages.setting.formula(clock.law["second_moment"])
            conditions = [one._replace(expression=with_slack(one.expression, second)) for one in conditions]
        conditions += _finite_moments(stages, clock, signature)
    return replace(signature, conditions=conditions)


def _assumptions(stages: TimedStages) -> list[Formula]:
    """Probabilities may sum to 1, unless they enter a rate that grows with the orbit, whose loss changes stability."""
    symbolic = stages.symbolic
    rates = [stages.setting.formula(move.rate) for move in symbolic.chain.moves]
    growing = {symbol for rate in rates if rate.has(symbolic.orbit) for symbol in rate.free_symbols}
    edges = {
        rest > 0
        for rest in symbolic.domain.constraints
        if all(term.is_Symbol and term not in growing for term in sympy.Add.make_args(1 - rest))
    }
    edges -= {*stages.dormant(far=True), *stages.dormant(far=False)}
    with suppress(NotApplicableError):
        edges -= set(stages.large_orbit().large.assumptions)
    return [one for one in stages.assumptions if one not in edges]


def _finite_moments(stages: TimedStages, clock: Clock, signature: Signature) -> Iterator[Condition]:
    """Formulas in a Pareto law's fields hold while it keeps the finite moments that it has by default."""
    if clock.law.moments_below is not None and not clock.is_arbitrary:
        order = int(min(first_infinite_moment(clock, stages.parameters) - 1, ORDER + 1))
        yield from conditions_of([stages.setting.formula(clock.law.moments_below) > order], signature.arguments)


def _read_elsewhere(stages: TimedStages, symbol: str) -> set[str]:
    """The parameters that anything reads beside the laws with this symbol."""
    model, definitions = stages.model, stages.parameters.definitions
    fields = [node for clock in model.clocks.values() if clock.symbol != symbol for node in clock.law.nodes()]
    read = names(*fields, *model.measures.values()) | stages.symbolic.in_rates | set(model.limits.values())
    while more := names(*(definitions[name] for name in read & definitions.keys())) - read:
        read |= more
    return read


def _open_laws(stages: TimedStages, signature: Signature) -> dict[str, OpenLaw]:
    """A `general` law's moments are parameters. Another law can stand in for it only if nothing else reads those."""
    laws = {}
    for clock in stages.model.clocks.values():
        if not (clock.is_arbitrary or clock.law.long_tail):
            continue
        default, is_general = clock.law.over(stages.setting.formula), isinstance(clock.law, General)
        declared = {order: name for name in stages.model.defaults if (order := clock.moment_order(name)) and is_general}
        read = {symbol.name for symbol in sympy.Tuple(*default.nodes()).free_symbols} | set(declared.values())
        own = [name for name in signature.keywords if name in read - _read_elsewhere(stages, clock.symbol)]
        is_replaceable = list(clock.law.nodes()) == [declared.get(1), declared.get(2)] and set(own) >= set(
            declared.values()
        )
        further = {
            k: stages.setting.formula(name)
            for k, name in declared.items()
            if k > 2 and name not in stages.parameters.infinite
        }
        takes_moments = clock.is_arbitrary and not is_general
        laws[clock.symbol] = OpenLaw(
            default, further, takes_moments or (is_general and is_replaceable), takes_moments, own
        )
    return laws


# Exact results


def _with_exact_results(timing: Timing) -> Timing:
    stages = timing.chainer.stages
    stages.stationary()
    is_bounded = stages.symbolic.chain.top is not None
    timing = replace(timing, stability=[] if is_bounded else [Margin(-stages.large_orbit().change, UNSTABLE)])
    own = {}
    with suppress(NotApplicableError):
        for n in range(1, ORDER + 1):
            timing.chainer.name(f"phi{n}", stages.without_unknowns(stages.factorial(n)))
            own[n] = timing.exact(stages.factorial(n))
    if stages.counts_attempts:
        timing.factorial.update({(0, n): parts for n, parts in own.items()})
        timing.factorial.update({orders: timing.exact(term) for orders, term in _joint_moments(stages)})
    else:
        timing.factorial.update({(n,): parts for n, parts in own.items()})
    for name, term in _measures(stages):
        with suppress(NotApplicableError):
            timing.measures[name] = timing.exact(term)
    return timing


def _joint_moments(stages: TimedStages) -> Iterator[tuple[tuple[int, ...], Term]]:
    """Those of the attempts and the orbit in plain M/G/1."""
    moments = stages.moments(ORDER)
    for orders, formula in moments.short.items():
        if formula is not None:
            known = {phi: stages.factorial(n) for n, phi in enumerate(moments.phi, 1) if formula.has(phi)}
            yield orders, stages.algebra(formula, known)


def _measures(stages: TimedStages) -> Iterator[tuple[str, Term]]:
    """As terms, since a formula that stands alone may be too long to write."""
    terms: dict[Formula, Term] = {}

    def label(term: Term) -> Formula:
        terms[name := sympy.Dummy()] = term
        return name

    averages = copy(stages.averages())
    averages.written = label
    for name, formula in measure_formulas(stages.model, stages.roles, lambda: averages).formulas.items():
        if formula is not None:
            yield name, stages.algebra(formula, terms)

"""The closed forms of the two limits, with the conditions under which each has a value."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy

from orbitq.codegen.plans.checked import Checked, Requirement, Written
from orbitq.codegen.plans.horner import end_coefficients, horner_form, in_powers_of
from orbitq.codegen.plans.plan import UNSTABLE, Plan, RateTable, is_short
from orbitq.codegen.plans.signature import Condition
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.algebra.printing import show
from orbitq.derive.parts.sheet import subscript
from orbitq.derive.results import SlowRetrial
from orbitq.language.errors import OverBudgetError

GAMMA = ("critical", "gamma_shape", "gamma_rate", "gap")
_LONGEST_DRIFT, _LONGEST_DIFFUSION = 1_000, 4_400
"""A longer drift is quicker in the phases' weights. The diffusion has no such form."""
_LONGEST_GUARD = 100


def _in_powers_of(x: Symbol, formula: Formula | None, domain: Domain, longest: int) -> Formula | None:
    """A formula in `lambda + x` is shorter, but its terms cancel at a small x."""
    if not is_short(formula, longest):
        return None
    try:
        written = in_powers_of(x, formula, domain)
    except OverBudgetError:
        return None
    return written if is_short(written, longest) else None


def _weights(plan: Plan, slow: SlowRetrial, names: Point) -> tuple[list[Formula], Point] | None:
    """The name of each phase's weight, and the parts, if they are short."""
    if not slow.weights:
        return None
    stand_ins = {name: sympy.Dummy(name.name) for name in slow.names}
    weights = [slow.weights[phase].xreplace(stand_ins).xreplace(names) for phase in plan.phases]
    if not is_short(sympy.Tuple(*weights)):
        return None
    parts = {stand_ins[name]: formula.xreplace(names) for name, formula in slow.names.items()}
    own = {sympy.Dummy(f"W_{subscript(phase)}"): weight for phase, weight in zip(plan.phases, weights, strict=True)}
    return list(own), parts | own


def _drift_of(weights: list[Formula], parts: Point, moves: RateTable) -> Written:
    """The mean rate of the jumps. The phases in which that is the same share a sum of weights."""
    gains = gather((source, jump * times * moves.rates[k]) for source, _, jump, _, k, times in moves.rows)
    groups = gather((sympy.factor_terms(sympy.expand(gains[p])), [weight]) for p, weight in enumerate(weights))
    sums = {sympy.Dummy(f"r{k}"): sympy.Add(*own) for k, own in enumerate(groups.values(), 1)}
    total = sympy.Add(*(gain * name for gain, name in zip(groups, sums, strict=True)))
    return Written((total / sympy.Add(*sums),), parts | sums)


def slow_formulas(
    plan: Plan, slow: SlowRetrial, domain: Domain, names: Point, *, with_motion: bool = True
) -> Iterator[tuple[str, Checked]]:
    """Those of the slow-retrial limit that are short. `names` renames their symbols."""
    drift = _in_powers_of(slow.x, slow.drift, domain, _LONGEST_DRIFT)
    if with_motion:
        yield from _motion(plan, slow, drift, _in_powers_of(slow.x, slow.diffusion, domain, _LONGEST_DIFFUSION), names)
    yield from _root(plan, slow, drift, names)


def _motion(
    plan: Plan, slow: SlowRetrial, drift: Formula | None, diffusion: Formula | None, names: Point
) -> Iterator[tuple[str, Checked]]:
    """The drift, the diffusion and the phase law."""
    x, weighted, moves = slow.x.xreplace(names), _weights(plan, slow, names), plan.tables.get("slow")
    for name, formula in (("drift", drift), ("diffusion", diffusion)):
        request = plan.request(along=x, loose=name == "drift")
        if formula is not None:
            yield name, replace(request, written=horner_form(formula.xreplace(names), x)).checked()
        elif name == "drift" and weighted and moves and all(row[2] == row[3] for row in moves.rows):
            yield name, replace(request, written=_drift_of(*weighted, moves)).checked()
    if weighted:
        (weights, parts), whole = weighted, sympy.Dummy("Z")
        written = Written(tuple(name / whole for name in weights), parts | {whole: sympy.Add(*weights)})
        yield "phase_law", replace(plan.request(along=x), written=written).checked()


def _root(plan: Plan, slow: SlowRetrial, drift: Formula | None, names: Point) -> Iterator[tuple[str, Checked]]:
    """Where kappa is rational it is the drift's one positive root, so the signs at the two ends decide all."""
    if drift is None or not is_short(slow.fixed_point) or not slow.fixed_point.is_rational_function():
        return
    try:
        near, far = (end.xreplace(names) for end in end_coefficients(drift, slow.x))
    except sympy.PolynomialError:
        return
    requirements = [
        Requirement(Condition(-far, strict=True), f"{UNSTABLE}: the drift is not negative at a large orbit"),
        Requirement(Condition(near, strict=True), "the drift has no positive root: the scaled orbit stays at 0"),
    ]
    request = plan.request(slow.fixed_point.xreplace(names), requirements=requirements)
    yield "fixed_point", request.checked()
    if is_short(slow.variance):
        kappa = sympy.Dummy("kappa")
        variance = slow.variance.xreplace({slow.kappa: kappa}).xreplace(names)
        written = Written((variance,), {kappa: slow.fixed_point.xreplace(names)})
        yield "gaussian_variance", replace(request, written=written).checked()


def branch_requirements(plan: Plan) -> list[Requirement]:
    words = {True: "positive", False: "at least 0"}
    return [
        Requirement(one, f"for this heavy-load limit {show(one.expression)} must be {words[one.strict]}")
        for one in plan.branch
    ]


def gamma_formulas(plan: Plan, formulas: Sequence[Formula], switches: Sequence[Formula]) -> dict[str, Checked]:
    """From the critical value, the shape and the rate."""
    (critical, _, rate), t = formulas, sympy.Symbol(plan.limits["heavy_load"])
    gap = 1 - (t / critical if plan.raises_load else critical / t)
    refusal = f"no value of {t} is critical at these values"
    closed = {}
    for name, formula in zip(GAMMA, (*formulas, sympy.together(gap)), strict=True):
        positive = [critical, *([rate] if formula is rate or is_short(rate, _LONGEST_GUARD) else [])]
        needs = [*branch_requirements(plan), *(Requirement(Condition(one, strict=True), refusal) for one in positive)]
        closed[name] = plan.request(formula, requirements=needs, switches=switches).checked()
    return closed

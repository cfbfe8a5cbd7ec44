"""The steps of the two limits. Both put `P = exp(-theta i) U(phase)` into the equations, and expand in theta."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import sympy

from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.any_size.stages import AnySizeStages
from orbitq.derive.markov.any_size.sums import product_sums
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.parts.alphabet import vector
from orbitq.derive.stages import Stages
from orbitq.derive.steps.cases import Case, Flow, Line, cases_of, equal, linear, over_cases, summed
from orbitq.derive.steps.equations import MOST_LISTED
from orbitq.derive.steps.generic import Regions, regions_of
from orbitq.language.errors import NotApplicableError

U, R, g = map(vector, "URg")
a, b, d = sympy.symbols("a b d", cls=sympy.Function)


def _tilted(case: Case, theta: Symbol, unknown: Callable[..., Formula]) -> list[tuple[Formula, Formula]]:
    """The net flow into a phase, as pairs of an unknown and its coefficient."""
    entering = [(unknown(*flow.source), flow.rate * sympy.exp(flow.jump * theta)) for flow in case.into]
    return entering + [(unknown(*case.phase), -flow.rate) for flow in case.out]


def _tilted_lines(stages: Stages, cases: Sequence[Case]) -> Iterator[Line]:
    theta, s = (fresh_symbol(stages.model, name) for name in ("theta", "s"))
    for case in cases:
        yield Line("tilted", equal(s * U(*case.phase), linear(_tilted(case, theta, U))), case.where, case.phase)


def slow_lines(stages: MarkovStages, cases: Sequence[Case]) -> Iterator[Line]:
    """With `U = R + theta g + ...` and the growth rate `s = a theta + b theta^2 / 2 + ...`."""
    theta, x = fresh_symbol(stages.model, "theta"), stages.scaling.x

    def term(case: Case, unknown: Callable[..., Formula], order: int) -> list[tuple[Formula, Formula]]:
        return [(own, c.diff(theta, order).xreplace({theta: 0})) for own, c in _tilted(case, theta, unknown)]

    def jumps(case: Case, power: int) -> Formula:
        return summed(flow.jump**power * flow.rate for flow in case.out)

    yield from _tilted_lines(stages, cases)
    for case in cases:
        yield Line("order 0", equal(linear(term(case, R, 0)), 0), case.where, case.phase)
    yield Line("drift", equal(a(x), over_cases(cases, lambda case: jumps(case, 1), R)))
    for case in cases:
        right = linear([(R(*case.phase), a(x)), *((own, -c) for own, c in term(case, R, 1))])
        yield Line("order 1", equal(linear(term(case, g, 0)), right), case.where, case.phase)
    spread = over_cases(cases, lambda case: jumps(case, 1) - a(x), g)
    yield Line(
        "diffusion",
        equal(
            b(x),
            over_cases(cases, lambda case: jumps(case, 2), R)
            + sympy.Add(*(2 * t for t in sympy.Add.make_args(spread))),
        ),
    )


def product_lines(stages: MarkovStages, size: str) -> Iterator[Line]:
    """The phase law, where detailed balance gives it for every size."""
    with suppress(NotApplicableError):
        sums, phase = product_sums(stages.symbolic, stages.scaling, size), tuple(map(sympy.Symbol, stages.variables))
        yield from (Line("ratios", equal(name, formula)) for name, formula in sums.names.items())
        yield Line("product", equal(R(*phase), sums.weight * R(*[0] * len(phase))), sympy.true, phase)


def heavy_lines(stages: MarkovStages) -> Iterator[Line]:
    """In the count `i + offset`, the growth rate is `(a_0 + a_1 / i) theta + b_0 theta^2 / 2 + ...`."""
    if stages.heavy_load.shape is None:
        raise stages.declined(stages.heavy_load.reasons["shape"])
    large, phases = stages.expansion.large, stages.symbolic.chain.phases
    if generic := list(_shifted_regions(regions_of(stages))):
        yield from generic
    elif len(large.offsets) <= MOST_LISTED:
        yield from (Line("offsets", equal(d(*phases[p]), n)) for p, n in sorted(large.offsets.items()))
        yield from _tilted_lines(stages, cases_of(large.arcs, phases))
    yield from density_lines(stages, [_coefficient(stages, k) for k in range(3)])


def _shifted_regions(regions: Regions | None) -> Iterator[Line]:
    """The change of variables for every size, if the offset is linear in the phase. A constant in it has no effect."""
    if regions is None:
        return
    large, phases, i = regions.stages.expansion.large, regions.symbolic.chain.phases, regions.symbolic.orbit
    constant, *slopes = unknowns = sympy.symbols(f"k:{len(regions.variables) + 1}", cls=sympy.Dummy)

    def fitted(phase: Sequence[Formula]) -> Formula:
        return sympy.Add(*(slope * entry for slope, entry in zip(slopes, phase, strict=True)))

    misfits = [constant + fitted(phases[p]) - offset for p, offset in large.offsets.items()]
    solutions = list(sympy.linsolve(misfits, unknowns))
    if len(misfits) < len(phases) or not large.smooth or not solutions or solutions[0].free_symbols:
        return
    slopes = solutions[0][1:]

    def shifted(flow: Flow) -> Flow:
        before, after = fitted(flow.source), fitted(flow.target)
        return flow._replace(jump=sympy.expand(flow.jump + after - before), rate=flow.rate.xreplace({i: i - before}))

    cases = regions.with_rates(lambda rate: regions.symbolic.roles.bind(regions.far(rate)))
    yield Line("offsets", equal(d(*regions.variables), fitted(regions.variables)))
    yield from _tilted_lines(
        regions.stages, [c._replace(out=list(map(shifted, c.out)), into=list(map(shifted, c.into))) for c in cases]
    )


def heavy_lines_in(stages: AnySizeStages) -> Iterator[Line]:
    """The same coefficients, inferred for every size."""
    found = [stages.cases.infer(partial(_coefficient, k=k)) for k in range(3)]
    if stages.heavy_load.shape is None or any(ratio is None for ratio in found):
        raise stages.declined()
    yield from _shifted_regions(regions_of(stages))
    yield from density_lines(
        stages, [stages.cases.tidy(ratio.field)(ratio) if ratio else sympy.S.Zero for ratio in found]
    )


def _coefficient(stages: MarkovStages, k: int) -> Formula:
    """`a_0`, and then `a_1` and `b_0`, which are taken at the critical value if that is rational."""
    heavy, expansion = stages.heavy_load, stages.expansion
    t, ratio = sympy.Symbol(heavy.parameter or ""), expansion.drift(k) if k < 2 else expansion.diffusion()
    expansion.field.renew()
    if k and heavy.critical is not None and heavy.critical.is_rational_function():
        ratio = ratio.at(t, expansion.field(heavy.critical))
    return Tidy(expansion.field, stages.domain, t)(ratio) if ratio else sympy.S.Zero


def density_lines(stages: Stages, coefficients: Sequence[Formula]) -> Iterator[Line]:
    t, y = sympy.Symbol(stages.heavy_load.parameter), fresh_symbol(stages.model, "y")
    a_0, a_1, b_0 = sympy.Function("a_0")(t), fresh_symbol(stages.model, "a_1"), fresh_symbol(stages.model, "b_0")
    for step, name, formula in zip(("a_0", "a_1", "b_0"), (a_0, a_1, b_0), coefficients, strict=True):
        yield Line(step, equal(name, formula))
    density, slope = sympy.Function("p")(y), t * a_0.diff(t) * (1 if stages.heavy_load.raises_load else -1)
    yield Line("density", equal(b_0 / 2 * density.diff(y), (a_1 / y - slope) * density))

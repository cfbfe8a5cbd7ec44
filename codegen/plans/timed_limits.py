"""The two limits of a model with general times, in parts. A root with no closed form is left to the module's search."""

from contextlib import suppress

from orbitq.codegen.plans.in_parts import Chainer, InParts, Margin
from orbitq.codegen.plans.plan import UNSTABLE
from orbitq.derive.supplementary.signs import Signed
from orbitq.derive.supplementary.slow_retrial import SlowLimit
from orbitq.derive.terms.expansion import derivative
from orbitq.derive.terms.term import Term
from orbitq.language.errors import NoClosedFormError, NotApplicableError
from orbitq.language.expressions.tree import names


def slow_parts(chainer: Chainer) -> dict[str, InParts]:
    stages = chainer.stages
    stages.symbolic.require_unbounded()
    limit, zero = stages.slow_limit(), stages.algebra.zero
    cycle, x = limit.cycle, limit.x
    shares = [cycle.times.get(phase, zero) / cycle.length for phase in range(stages.phase_count)]
    found = {
        "drift": chainer(cycle.drift, leading=x, along="x", scale=_traffic(limit)),
        "diffusion": chainer(cycle.diffusion, leading=x, along="x"),
        "phase_law": chainer(*shares, leading=x, along="x"),
        "change": chainer(cycle.change, leading=x),
    }
    slope = derivative(cycle.change, x, limit.setting)
    variance = cycle.square / (-2 * slope) if slope else zero
    if (kappa := _only_root(limit)) is None:
        return found | {
            "gaussian_variance": chainer(stages.algebra.replaced(variance, x, limit.kappa), leading=limit.kappa)
        }
    refusal = f"the drift has no stable positive root: {UNSTABLE}, or the scaled orbit stays at 0"
    margins = [Margin(kappa, refusal), Margin(-limit.at_the_root(slope), refusal)]
    found["fixed_point"] = chainer(kappa, margins=margins)
    return found | {"gaussian_variance": chainer(limit.at_the_root(variance), margins=margins)}


def _traffic(limit: SlowLimit) -> Term:
    """Part of the orbit's inflow and outflow: that by moves with no clock, and if it can be, no x in the rate."""
    cycle, zero = limit.cycle, limit.algebra.zero
    states = {state.phase: state for state in cycle.states if state.phase in cycle.times}
    moves = [
        (p, step) for p, state in states.items() for step in cycle.graph.steps(state) if step.jump and not step.ends
    ]
    steady = [(p, step) for p, step in moves if not step.rate.holds(limit.x)]
    return sum((cycle.times[p] * step.rate * abs(step.jump) for p, step in steady or moves), zero) / cycle.length


def _only_root(limit: SlowLimit) -> Term | None:
    """That of a drift whose sign is linear in x. Its slope there then decides all."""
    with suppress(NotApplicableError):
        signed = Signed(limit.cycle.change, limit.writer)
        if signed.field.degree(signed.top, limit.x.atom) == 1:
            return limit.root
    return None


def heavy_parts(chainer: Chainer) -> dict[str, InParts]:
    stages = chainer.stages
    stages.symbolic.require_unbounded()
    limit, algebra = stages.heavy_limit(), stages.algebra
    t, (shape, rate), leading = limit.t, limit.gamma, None
    if any(clock.is_arbitrary and limit.name in names(*clock.law.nodes()) for clock in stages.model.clocks.values()):
        raise stages.symbolic.declined(f"{limit.name} is in the law of a clock that formulas leave arbitrary")
    try:
        critical = limit.critical
        chainer.name("critical", critical)
    except NoClosedFormError:
        critical = leading = stages.setting.variable("critical")

    def there(term: Term) -> Term:
        return algebra.replaced(term, t, critical)

    refusal = f"no value of {limit.name} is critical at these values"
    positive = [algebra(one) for one in stages.symbolic.domain.constraints if one.has(t.atom)]
    if leading is None:
        positive += [t, derivative(limit.change, t, limit.setting) * (1 if limit.rising else -1)]
    margins = [Margin(there(term), refusal) for term in positive]
    found = {
        "gamma_shape": chainer(
            there(shape), margins=[*margins, Margin(there(rate), refusal)], leading=leading, scale=algebra.one
        ),
        "gamma_rate": chainer(there(rate), margins=margins, leading=leading),
        "gap": chainer(1 - (t / critical if limit.rising else critical / t), margins=margins, leading=leading),
    }
    if leading is None:
        return {"critical": chainer(critical, margins=margins), **found}
    found["far_change"] = chainer(there(limit.change), leading=leading)
    return found | {"allowed": chainer(critical, margins=margins, leading=leading)}

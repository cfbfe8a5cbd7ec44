"""The points at which a module with general times is validated. Each has other laws, of about the same means."""

import random
from collections.abc import Callable, Iterator
from math import frexp, inf, ldexp

from orbitq.codegen.runtime.chains import DOUBLES
from orbitq.codegen.targets.build import Built
from orbitq.codegen.validation.points import DEFAULTS, HIGH_LOAD, ValidationPoint, Values, loader
from orbitq.codegen.validation.probe import Comparison
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.language.kinds import TomlTable
from orbitq.numerics.references.transforms import transform_of


def _short(value: float) -> float:
    """Six binary digits, which the module and the reference read alike."""
    fraction, exponent = frexp(value)
    return ldexp(round(fraction * 64), exponent - 6)


def _exponential(mean: float) -> TomlTable:
    return {"law": "exponential", "rate": _short(1 / mean)}


def _mixture(mean: float) -> TomlTable:
    return {"law": "hyperexponential", "probabilities": [0.25, 0.75], "rates": [_short(0.6 / mean), _short(1.3 / mean)]}


def _two_stages(mean: float) -> TomlTable:
    first, second = _short(1.5 / mean), _short(2.2 / mean)
    return {"law": "phase_type", "probabilities": [1, 0], "generator": [[-first, 0.75 * first], [0, -second]]}


def _constant(mean: float) -> TomlTable:
    return {"law": "deterministic", "time": _short(mean)}


def _even(mean: float) -> TomlTable:
    return {"law": "uniform", "low": 0, "high": _short(2 * mean)}


def _peaked(mean: float) -> TomlTable:
    return {"law": "gamma", "shape": 3.5, "rate": _short(3.5 / mean)}


def of_long_tails(built: Built) -> Iterator[Comparison]:
    """The moments and the transform of each such law of the model's own, as the module has them."""
    stages, timing = built.plan.stages, built.plan.timing
    for clock in stages.model.clocks.values():
        if timing and clock.law.long_tail:
            truth, (symbol,) = (
                transform_of(clock.law.at(stages.parameters.values)),
                built.keywords({}, {clock.symbol: {}}),
            )
            make = getattr(Built(built.plan, "numpy", shared=True).module, f"_law_of_{symbol}")
            law = make(*map(DOUBLES.exact, built.arguments({})), DOUBLES.one)
            pairs = [(law.moment(k), truth.moment(k)) for k in (1, 2, 3) if k < truth.moments_below]
            pairs += [(law(DOUBLES.exact(s), k), truth.derivative(k, s)) for s, k in ((0.125, 0), (1.5, 1))]
            for ball, true in pairs:
                error = float(abs(ball.value - true) / (abs(true) + 1e-200))
                yield Comparison("parameters", f"the law of {clock.symbol}", error if error >= 0 else inf)


def timed_points(stages: TimedStages, built: Built) -> Iterator[ValidationPoint]:
    """The exact law is slow to find in many digits, so loads are light, and costly points have exponential times.

    Under a long tail it is too slow and too rough, so such a law is checked by itself, in `of_long_tails`.
    """
    plan, symbolic = built.plan, stages.symbolic
    assert plan.timing
    signature, laws = plan.signature, plan.timing.laws
    base = {name: float(symbolic.chain.parameters.number(name)) for name in signature.keywords}
    means = {
        clock.symbol: float(transform_of(clock.law.at(stages.parameters.values)).moment(1))
        for clock in stages.model.clocks.values()
        if clock.symbol in laws and laws[clock.symbol].takes_moments
    }

    def point(
        label: str, values: Values, rho: float, *shapes: Callable[[float], TomlTable], **flags: bool
    ) -> ValidationPoint:
        own = {s: shapes[k % len(shapes)](mean if mean < inf else 1) for k, (s, mean) in enumerate(means.items())}
        kept = {name: value for name, value in values.items() if not any(name in laws[s].own for s in own)}
        return ValidationPoint(label, loader(built, own)(kept, rho), laws=own, **flags)

    defaults = {name: float(symbolic.actual.parameters.number(name)) for name in signature.keywords}
    if not any(laws[symbol].default.long_tail for symbol in means):
        yield ValidationPoint(DEFAULTS, defaults, edge=symbolic.chain is not symbolic.actual)
    yield point("rho = 0.3", base, 0.3, _exponential, central=True)
    yield point(HIGH_LOAD, base, 0.9, _exponential)
    yield point("rho near 1", base, 1 - 1e-8, _exponential)
    yield point("rho near 0", base, 1e-3, _peaked, _mixture, _even)
    yield point("rho = 1.25", base, 1.25, _even, _two_stages)
    for edge, strict in signature.conditions:
        if not strict and edge.is_Symbol and edge.name in base and edge.name in symbolic.in_rates:
            yield point(f"{edge} = 0", base | {edge.name: 0.0}, 0.05, _exponential, edge=True)
    generator = random.Random(0)
    for k, shapes in enumerate([(_mixture, _two_stages, _exponential), (_constant, _even, _peaked)]):
        moved = {name: value * generator.uniform(0.6, 1) for name, value in base.items()}
        yield point(f"random point {k + 1}", moved if signature.allows(moved) else base, 0.2, *shapes)

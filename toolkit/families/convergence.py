"""Check that a model's limits are limits: the exact solver must tend to them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TypeAlias

from orbitq.derive.markov.slow_retrial.at_values import SlowValues
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.stages import Stages
from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.expressions.tree import Node
from orbitq.language.parameters import Parameters
from orbitq.numerics.references.convergence import Check, Pair, converge
from orbitq.numerics.references.value import Approach
from orbitq.numerics.solvers import drift
from orbitq.numerics.solvers.arithmetic import Double
from orbitq.numerics.solvers.chain import orbit_moments
from orbitq.numerics.solvers.stability import is_stable

Approaches: TypeAlias = Callable[[Parameters, str], Approach]
Follow: TypeAlias = Callable[[Fraction], dict[str, Node]]
Moments: TypeAlias = Callable[[dict[str, Node]], Pair]
"""The orbit's exact mean and variance at these values."""

_STATES = 1_000_000


def _moments(stages: MarkovStages, values: dict[str, Node]) -> Pair:
    chain = build_chain(stages.model, replace(stages.parameters, values=values))
    return orbit_moments(chain, int(_STATES / max(1, len(chain.phases) / 30)))


def slow_retrial_check(stages: MarkovStages, approach: Approaches) -> Check | None:
    symbolic, formulas = stages.symbolic, stages.slow_retrial
    if formulas.jump_matrices is None:
        return None
    scaling, points, note = stages.scaling, formulas.fixed_points, ""
    if not is_stable(symbolic.actual):
        limit = stages.heavy_load
        if limit.values is None or limit.parameter is None or limit.parameter not in stages.free:
            return Check("slow_retrial", "inconclusive", "the queue is unstable at these values")
        value = Fraction(limit.values.critical) * (Fraction(4, 5) if limit.raises_load else Fraction(5, 4))
        symbolic = replace(symbolic, actual=build_chain(stages.model, stages.at({limit.parameter: value})))
        points = None if points is None else SlowValues(symbolic, scaling, formulas).fixed_points()
        note = " at rho = 0.8"
    claims = [SlowValues(symbolic, scaling, formulas).gaussian(x) for x, stable in points or () if stable]
    if not claims:
        why = formulas.reasons.get("fixed_points", "the drift has no stable positive root at these values")
        return Check("slow_retrial", "inconclusive", why)
    shrunk = approach(symbolic.actual.parameters, "slow_retrial").follow
    sigma = float(symbolic.actual.parameters.number(scaling.sigma))
    moments = partial(_moments, stages)
    check = follow_slow_retrials(scaling.sigma, sigma, claims, shrunk, moments, symbolic.actual.horizon)
    return replace(check, detail=check.detail + note)


def follow_slow_retrials(
    name: str, sigma: float, claims: Sequence[Pair], shrunk: Follow, moments: Moments, horizon: int
) -> Check:
    """`claims` are the limits of the mean and the variance, each times sigma."""
    # Start where the orbit is well clear of zero: its deviation is a third of its mean.
    start = min(min(kappa / 10, kappa**2 / (10 * abs(variance) or 1)) for kappa, variance in claims)

    def scaled_moments(small: Fraction) -> Pair:
        mean, variance = moments(shrunk(small))
        return mean * small, variance * small

    return converge("slow_retrial", name, min(abs(start), sigma) or sigma, scaled_moments, claims, onset=3 * horizon)


def heavy_load_check(stages: MarkovStages, approach: Approaches) -> Check | None:
    return follow_heavy_load(stages, approach, partial(_moments, stages), lambda: stages.symbolic.actual)


def follow_heavy_load(
    stages: Stages, approach: Approaches, moments: Moments, chain: Callable[[], Chain]
) -> Check | None:
    """The `chain` shows from what level the orbit counts as large."""
    limit = stages.heavy_load
    if limit.parameter is None:
        return None
    if limit.values is None or limit.values.shape <= 0:
        return Check("heavy_load", "inconclusive", "no gamma limit was found at these values")
    (critical, shape, rate, _), loaded = limit.values, approach(stages.parameters, "heavy_load").follow

    def scaled_moments(gap: Fraction) -> Pair:
        mean, variance = moments(loaded(Fraction(critical) * (1 - gap if limit.raises_load else 1 / (1 - gap))))
        return mean * gap, variance * gap**2

    # The mass near an empty orbit, of order (1 - rho)^shape, can outweigh the second-order term.
    power = shape if shape < 1.9 and abs(shape - 1) > 0.05 else 2
    claims, large = [(shape / rate, shape / rate**2)], drift.onset(Double(chain()))
    return converge("heavy_load", "1 - rho", 0.1, scaled_moments, claims, power, large)

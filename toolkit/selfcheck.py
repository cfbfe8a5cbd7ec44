"""Check derived limits against the exact solver, along a sequence of chains that approaches each limit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np
import sympy

from orbitq.derive.algebra.convert import written_out
from orbitq.derive.markov.any_size.stages import Kept
from orbitq.derive.markov.chain import SymbolicChain, point_of
from orbitq.derive.markov.slow_retrial.at_values import SlowValues
from orbitq.derive.markov.stages import Engine
from orbitq.derive.supplementary.moments import RationalSolution
from orbitq.derive.supplementary.stages import GeneralEngine
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import OrbitqError, UnstableError
from orbitq.language.expressions.tree import Node, apply
from orbitq.numerics.solvers.chain import orbit_moments
from orbitq.numerics.solvers.single_server import solve_single_server
from orbitq.numerics.solvers.stability import require_stable

_AGREEMENT = 1e-3
_STATES = 1_000_000
_HALVINGS = 9

Pair = tuple[float, float]


@dataclass(frozen=True)
class Check:
    """One comparison with the exact solver. `error` is the relative gap, where one was measured."""

    name: str
    verdict: Literal["agrees", "disagrees", "inconclusive"]
    detail: str
    error: float | None = None


def self_check(engine: Engine) -> tuple[Check, ...]:
    checks = [_stability(engine), _slow_retrial(engine), _heavy_load(engine)]
    return tuple(check for check in checks if check is not None)


def _is_stable(symbolic: SymbolicChain) -> bool:
    try:
        if symbolic.actual.top is None:
            require_stable(symbolic.actual)
    except UnstableError:
        return False
    return True


def _stability(engine: Engine) -> Check | None:
    symbolic, (condition, _) = engine.symbolic, engine.stability
    if condition is None or symbolic.chain.top is not None:
        return None
    stable = _is_stable(symbolic)
    word = "stable" if stable else "unstable"
    try:
        agrees = bool(condition.subs(point_of(symbolic.actual.parameters))) == stable
    except TypeError:  # the condition is 0/0 at these values
        agrees = False
    if agrees:
        return Check("stability", "agrees", f"the queue is {word} at these values")
    if symbolic.chain is not symbolic.actual:
        detail = f"these values switch a move off, so the condition does not cover them; the queue is {word}"
        return Check("stability", "inconclusive", detail)
    return Check("stability", "disagrees", f"the solver finds the queue {word}, against the condition")


def _slow_retrial(engine: Engine) -> Check | None:
    symbolic, formulas = engine.symbolic, engine.slow_retrial
    if formulas.jump_matrices is None:
        return None
    scaling, note = engine.scaling, ""
    points = formulas.fixed_points
    if not _is_stable(symbolic):
        limit = engine.heavy_load
        if limit.values is None or limit.parameter not in symbolic.free:
            return Check("slow_retrial", "inconclusive", "the queue is unstable at these values")
        load = {limit.parameter: Fraction(limit.values.critical) * Fraction(4, 5) ** (1 if limit.raises_load else -1)}
        symbolic, note = (
            replace(symbolic, actual=build_chain(symbolic.model, symbolic.at(load))),
            " at rho = 0.8",
        )
        points = points if points is None else SlowValues(symbolic, scaling, formulas).fixed_points()
    attracting = [x for x, stable in points or () if stable]
    if not attracting:
        why = formulas.reasons.get("fixed_points", "the drift has no stable positive root at these values")
        return Check("slow_retrial", "inconclusive", why)
    values = symbolic.actual.parameters.values
    claims = [SlowValues(symbolic, scaling, formulas).gaussian(x) for x in attracting]
    sigma = float(symbolic.actual.parameters.number(scaling.sigma))
    # Start where the orbit is well clear of zero: its deviation is a third of its mean.
    start = min(min(kappa / 10, kappa**2 / (10 * abs(variance) or 1)) for kappa, variance in claims)

    def scaled_moments(small: Fraction) -> Pair:
        held = {name: values[name] for name in symbolic.roles.bound}
        shrunk = {name: apply("*", small / Fraction(sigma), values[name]) for name in scaling.small}
        mean, variance = _moments(symbolic, held | shrunk)
        return mean * small, variance * small

    check = _converge("slow_retrial", scaling.sigma, min(abs(start), sigma) or sigma, scaled_moments, claims)
    return replace(check, detail=check.detail + note)


def _heavy_load(engine: Engine) -> Check | None:
    limit = engine.heavy_load
    if limit.parameter is None:
        return None
    if limit.values is None or limit.values.shape <= 0:
        return Check("heavy_load", "inconclusive", "no gamma limit was found at these values")
    name, (critical, shape, rate, _) = limit.parameter, limit.values

    def scaled_moments(gap: Fraction) -> Pair:
        value = Fraction(critical) * (1 - gap if limit.raises_load else 1 / (1 - gap))
        mean, variance = _moments(engine.symbolic, {name: value})
        return mean * gap, variance * gap**2

    # The mass near an empty orbit, of order (1 - rho)^shape, can outweigh the second-order term.
    power = shape if shape < 1.9 and abs(shape - 1) > 0.05 else 2
    return _converge("heavy_load", "1 - rho", 0.1, scaled_moments, [(shape / rate, shape / rate**2)], power)


def _moments(symbolic: SymbolicChain, changes: dict[str, Node]) -> Pair:
    chain = build_chain(symbolic.model, symbolic.at(changes))
    return orbit_moments(chain, int(_STATES / max(1, len(chain.phases) / 30)))


def _converge(
    name: str,
    small: str,
    start: float,
    moments: Callable[[Fraction], Pair],
    claims: Sequence[Pair],
    power: float = 2,
) -> Check:
    """Halve the small parameter, and extrapolate the last three solutions to zero.

    The error is taken to have a first power and a `power`.
    The formulas disagree only if the extrapolation has settled on something else.
    """
    steps = [Fraction(f"{start:.2g}") / 2**k for k in range(_HALVINGS)]
    weights = np.linalg.solve(np.array([[1, 1, 1], [4, 2, 1], [4**power, 2**power, 1]]), [1, 0, 0])
    solved: list[Pair] = []
    limits, gap, obstacle = [], float("inf"), "the approach to the limit is too slow to tell"
    for step in steps:
        try:
            solved.append(moments(step))
        except UnstableError:
            return Check(name, "disagrees", f"the solver finds the queue unstable at {small} = {float(step):.2g}")
        except OrbitqError as error:
            obstacle = f"the exact solver stopped at {small} = {float(step):.2g}: {error.cause}"
            break
        if len(solved) < 3:
            continue
        limits.append(weights @ np.array(solved[-3:], float))
        gap, claim = min((float(np.max(abs(limits[-1] / claim - 1))), claim) for claim in claims)
        path = f"as {small} shrinks from {float(steps[0]):.2g} to {float(step):.2g}"
        if gap < _AGREEMENT:
            return Check(name, "agrees", f"to {gap:.0e} in mean and variance, {path}", gap)
        if len(limits) > 1 and np.max(abs(limits[-1] - limits[-2]) / abs(np.array(claim))) < gap / 30:
            detail = (
                f"{path}, the scaled mean and variance tend to {limits[-1][0]:.5g} and {limits[-1][1]:.5g}, "
                f"but the formulas give {claim[0]:.5g} and {claim[1]:.5g}"
            )
            return Check(name, "disagrees", detail, gap)
    if limits:
        return Check(name, "inconclusive", f"the gap is still {gap:.0e}; {obstacle}", gap)
    return Check(name, "inconclusive", obstacle)


def check_general(engine: GeneralEngine) -> tuple[Check, ...]:
    """Both limits of M/G/1 come from its moment formulas, which are compared with the law found level by level."""
    queue = engine.queue
    try:
        if not queue.has_law:
            return (Check("moments", "inconclusive", "the exact solver needs a whole service law"),)
        solution = solve_single_server(queue.model, queue.parameters)
        work = RationalSolution(queue, 3)
        claims = [work.tidy(work.solution.quantity(name)) for name in ("orbit_mean", "orbit_variance")]
    except OrbitqError as error:
        return (Check("moments", "inconclusive", error.cause),)
    pairs = zip(claims, (solution.orbit.mean, solution.orbit.variance), strict=True)
    gap = max(abs(float(claim.xreplace(queue.point)) - exact) / max(exact, 1e-300) for claim, exact in pairs)
    if gap < 1e-9:
        return (Check("moments", "agrees", f"to {gap:.0e} in the orbit's mean and variance", gap),)
    verdict: Any = "inconclusive" if solution.warnings else "disagrees"
    return (Check("moments", verdict, f"the orbit's mean or variance is off by {gap:.0e}", gap),)


def check_kept(engine: Engine, kept: Kept, name: str) -> tuple[Check, ...]:
    """The formulas in N, against those derived for the given N alone."""
    values, pairs = engine.heavy_load.values, []
    point = point_of(engine.symbolic.chain.parameters)
    if values is not None:
        critical = point | {sympy.Symbol(engine.heavy_load.parameter): values.critical}
        pairs += [
            (getattr(kept.heavy_load, key), critical, getattr(values, key)) for key in ("critical", "shape", "rate")
        ]
    if (
        kept.slow_retrial.drift is not None
        and engine.slow_retrial.drift is not None
        and len(engine.symbolic.chain.phases) < 200
    ):
        at = point | {engine.slow_retrial.x: sympy.Rational(7, 5)}
        pairs.append((kept.slow_retrial.drift, at, float(engine.slow_retrial.drift.xreplace(at))))
    gaps = [
        abs(float(written_out(f.xreplace(at))) - value) / max(abs(value), 1e-9)
        for f, at, value in pairs
        if f is not None
    ]
    if not gaps:
        return ()
    verdict: Any = "agrees" if max(gaps) < 1e-9 else "disagrees"
    return (
        Check(
            "keep",
            verdict,
            f"with the formulas derived for {name} = {point[sympy.Symbol(name)]} alone",
            max(gaps),
        ),
    )

"""The exact stationary law of a chain, with an estimate of its error."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import mpmath
import numpy as np

from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import LimitError, ModelError, NotApplicableError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Apply, Node
from orbitq.language.kinds import Nested, Scalar
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, size_limits
from orbitq.numerics.solvers import cutoff
from orbitq.numerics.solvers.arithmetic import Double, Numbers, Precise, working_digits
from orbitq.numerics.solvers.cutoff import DoubleRangeError, RewardRangeError, Truncated, first_cutoff, guard_start
from orbitq.numerics.solvers.drift import DriftProfile
from orbitq.numerics.solvers.measures import Reward, Rough, measure_values, rewards, why_not_finite
from orbitq.numerics.solvers.solution import OrbitLaw, Solution
from orbitq.numerics.solvers.stability import require_stable
from orbitq.numerics.solvers.tails import Tails

MAX_DIGITS = 1000
GUARD_DIGITS = 20


def check_digits(digits: int | None) -> None:
    if digits is not None and (not isinstance(digits, int) or not 1 <= digits <= MAX_DIGITS):
        raise ModelError("digits", f"{digits!r} is out of range", f"Ask for 1 to {MAX_DIGITS} digits.")


def tolerance_for(digits: int | None) -> Real:
    return mpmath.mpf(1e-16) if digits is None else mpmath.mpf(10) ** -(digits + 2)


class ChainSolver:
    """Builds and solves each chain from nothing."""

    def chain(self, model: Model, parameters: Parameters) -> Chain:
        return build_chain(model, parameters)

    def solve(self, chain: Chain, digits: int | None = None) -> Solution:
        return solve_chain(chain, digits)


class Start(NamedTuple):
    """A chain in double precision, and what its measures average."""

    double: Double
    averaged: dict[Apply, Reward]


def fresh_start(chain: Chain, digits: int | None = None, max_states: int | None = None) -> Start:
    return Start(Double(chain, max_states, None if digits is None else Precise.bytes_per_state), rewards(chain))


def solve_chain(chain: Chain, digits: int | None = None, max_states: int | None = None) -> Solution:
    check_digits(digits)
    return solve_from(fresh_start(chain, digits, max_states), digits)[0]


def solve_from(start: Start, digits: int | None, guess: int = 0) -> tuple[Solution, Truncated]:
    """The search for a cutoff begins no lower than `guess`."""
    (double, averaged), chain = start, start.double.chain
    with working_digits((digits or 16) + GUARD_DIGITS), size_limits(chain.model.source):
        if chain.top is not None:
            profile, beyond = DriftProfile(double), {}
            bands = (band for reward in averaged.values() for band in reward.phases)
            is_double = digits is None and not cutoff.is_huge(double, bands, chain.top)
            solved = cutoff.solve_truncated(chain, chain.top, double if is_double else Precise(chain))
        else:
            tails = _tails(double, tolerance_for(digits))
            profile, infinite = tails.profile, [key for key, reward in averaged.items() if tails.diverges(reward)]
            solved = _solve(tails, [reward for key, reward in averaged.items() if key not in infinite], digits, guess)
            beyond = {key: tails.limit(solved.joint, averaged[key]) for key in infinite}
        solution = summary(chain, solved, averaged, digits, beyond)
        return replace(solution, warnings=solution.warnings + profile.warnings(solution.orbit.pmf)), solved


def rough_law(chain: Chain, max_states: int) -> Numbers:
    """The orbit's law to about eight digits, within `max_states` states."""
    double = Double(chain, max_states)
    tails = _tails(double, 1e-8)
    return cutoff.solve_converged(tails, first_cutoff(tails.profile, []), double, [], 1e-8).pmf


def orbit_moments(chain: Chain, max_states: int) -> tuple[float, float]:
    """The mean and the variance of the `rough_law`."""
    pmf = rough_law(chain, max_states)
    levels = np.arange(len(pmf))
    mean = float(levels @ pmf)
    return mean, float((levels - mean) ** 2 @ pmf)


def _tails(double: Double, tolerance: Real) -> Tails:
    """Those of a stable queue whose law falls fast enough to be listed."""
    chain, power = double.chain, require_stable(double.chain, double)
    if power is not None:
        cause = f"the queue is stable, but its tail is not geometric: P(i) falls like i^-{power:.6g}"
        remedy = f"Give {chain.model.orbit} an upper end, or lower the load."
        if power < 3 + 1e-9:
            infinite = "mean" if power < 2 + 1e-9 else "variance"
            raise NotApplicableError(chain.model.source, f"{cause}, so the orbit's {infinite} is infinite", remedy)
        if tolerance ** (-1 / mpmath.mpf(power - 3)) * len(chain.phases) > double.max_states:
            raise LimitError(chain.model.source, f"{cause}, which is too slowly to list", remedy)
    return Tails(DriftProfile(double), power)


def _solve(tails: Tails, averaged: list[Reward], digits: int | None, guess: int) -> Truncated:
    double, tolerance = tails.profile.double, tolerance_for(digits)
    top = max(first_cutoff(tails.profile, averaged), guess)
    # Doubles find the cutoff cheaply. Long floats then check it, if they are asked for or a measure needs their range.
    with suppress(RewardRangeError if digits is None else DoubleRangeError):
        solved = cutoff.solve_converged(tails, top, double, averaged, max(tolerance, 1e-280))
        if digits is None:
            return solved
        top = len(solved.joint) - 1
    return cutoff.solve_converged(tails, top, Precise(tails.chain), averaged, tolerance)


class Found(NamedTuple):
    """A law as users get it, the averages with their errors, and the error of the rest."""

    orbit: OrbitLaw
    joint: Nested
    phases: list[Scalar]
    averages: Mapping[Apply, Rough]
    error: Real


def _number(value: Nested, digits: int | None) -> Nested:
    if digits is not None:
        return value
    return np.asarray(value, float) if isinstance(value, np.ndarray) else float(value)


def _parameter(value: Node, digits: int | None) -> Scalar:
    return float(value) if digits is None and not isinstance(value, str | Apply) else _number(precise(value), digits)


def summary(
    chain: Chain,
    solved: Truncated,
    averaged: dict[Apply, Reward],
    digits: int | None,
    beyond: Mapping[Apply, Real],
    slack: float = 1,
    dropped: Real = 0,
) -> Solution:
    """`beyond` is roughly what the levels past the cutoff add to some averages. It may be infinite, or NaN.

    The chain's own rates may be off by `slack` roundings, and each average by a further `dropped`.
    """
    arithmetic = solved.arithmetic

    def number(value: Nested) -> Nested:
        return _number(arithmetic.shown(value), digits)

    pmf = solved.pmf
    levels = np.arange(len(pmf), dtype=pmf.dtype)
    mean = (levels * pmf).sum()
    squares = (levels - mean) * (levels - mean) * pmf
    shown = len(pmf) if chain.top is not None else guard_start(len(pmf))

    # Rounding: each level adds a few units per phase to the error of log P(i) against its neighbour.
    distance = abs(levels - mean)
    rounding = (distance + ((distance * pmf).sum() + 4)) * (arithmetic.roundoff * 2 * (len(chain.phases) + 4 * slack))
    # Truncation: the tail that is cut off weighs less than the guard levels, as they decay.
    cut_off = pmf[shown:].sum()
    doubt = rounding + 10 * cut_off
    doubt[shown:] += 10

    def error(sizes: Numbers) -> Scalar:
        return arithmetic.shown(sizes.dot(doubt))

    averages = {}
    for average, reward in averaged.items():
        if not mpmath.isfinite(rest := beyond.get(average, 0)):
            averages[average] = rest, 0
        else:
            signed, sizes = solved.by_level(reward)
            total = arithmetic.shown(signed.sum())
            averages[average] = total + rest, error(sizes) + abs(rest) + (dropped if total else 0)
    orbit = OrbitLaw(number(mean), number(squares.sum()), number(pmf[:shown]))
    errors = [error(pmf), error(distance * pmf) + _printing(digits) * orbit.mean]
    errors.append(error(squares) / max(1, orbit.variance))
    phases = number(np.asfortranarray(solved.joint).sum(axis=0)).tolist()  # NumPy sums pairwise only along memory
    return reported(chain, Found(orbit, number(solved.joint[:shown]), phases, averages, max(errors)), digits, beyond)


def _printing(digits: int | None) -> Real:
    return Double.roundoff * 8 if digits is None else mpmath.mpf(10) ** (1 - digits)


def reported(chain: Chain, found: Found, digits: int | None, beyond: Mapping[Apply, Real]) -> Solution:
    """With the measures, and a warning for each that has no finite value."""
    measures = measure_values(chain.model, chain.parameters.values, found.averages)
    undefined = [name for name, (value, _) in measures.items() if not mpmath.isfinite(_number(value, digits))]
    divergent = {name for name in undefined if beyond and mpmath.isinf(measures[name][0])}
    values = {n: mpmath.nan if n in undefined and n not in divergent else value for n, (value, _) in measures.items()}
    warnings = [
        f"{chain.model.place(f'measures.{name}')}: {why_not_finite(chain.model.measures[name], values[name], beyond)}"
        for name in undefined
    ]
    errors = [spread / max(1, abs(value)) for name, (value, spread) in measures.items() if name not in undefined]
    return Solution(
        orbit=found.orbit,
        measures={name: _number(value, digits) for name, value in values.items()},
        error_estimate=_number(max([found.error, *errors]) + _printing(digits), digits),
        variables=chain.variables,
        phases=dict(zip(chain.phases, found.phases, strict=True)),
        joint=found.joint,
        parameters={name: _parameter(value, digits) for name, value in chain.parameters.values.items()},
        digits=digits,
        warnings=(*chain.warnings, *warnings),
    )

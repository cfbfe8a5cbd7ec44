"""The exact stationary law of a chain, with an estimate of its error."""

from contextlib import suppress

import mpmath
import numpy as np

from orbitq.language.chains.chain import Chain
from orbitq.language.errors import ModelError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Apply
from orbitq.language.kinds import Scalar
from orbitq.language.parameters import size_limits
from orbitq.numerics.solvers import cutoff
from orbitq.numerics.solvers.arithmetic import Double, Numbers, Precise, working_digits
from orbitq.numerics.solvers.cutoff import DoubleRangeError, Truncated, first_cutoff, guard_start
from orbitq.numerics.solvers.measures import Reward, measure_values, rewards
from orbitq.numerics.solvers.solution import OrbitLaw, Solution
from orbitq.numerics.solvers.stability import require_stable

MAX_DIGITS = 1000
GUARD_DIGITS = 20
_UNDEFINED = "the value is undefined or infinite. Look for a division by zero, or an average that diverges."


def check_digits(digits: int | None) -> None:
    if digits is not None and (not isinstance(digits, int) or not 1 <= digits <= MAX_DIGITS):
        raise ModelError("digits", f"{digits!r} is out of range", f"Ask for 1 to {MAX_DIGITS} digits.")


def tolerance_for(digits: int | None) -> Real:
    return mpmath.mpf(10) ** -(16 if digits is None else digits + 2)


def solve_chain(chain: Chain, digits: int | None = None, max_states: int | None = None) -> Solution:
    check_digits(digits)
    averaged = rewards(chain)
    with working_digits((digits or 16) + GUARD_DIGITS), size_limits(chain.model.source):
        return summary(chain, _solve(chain, list(averaged.values()), digits, max_states), averaged, digits)


def orbit_moments(chain: Chain, max_states: int) -> tuple[float, float]:
    """The orbit's mean and variance to about eight digits, within `max_states` states."""
    double = Double(chain, max_states)
    require_stable(chain, double)
    pmf = cutoff.solve_converged(chain, first_cutoff(double, []), double, [], 1e-8).pmf
    levels = np.arange(len(pmf))
    mean = float(levels @ pmf)
    return mean, float((levels - mean) ** 2 @ pmf)


def _solve(chain: Chain, averaged: list[Reward], digits: int | None, max_states: int | None) -> Truncated:
    double = Double(chain, max_states)
    arithmetic = double if digits is None else Precise(chain)
    if chain.top is not None:
        return cutoff.solve_truncated(chain, chain.top, arithmetic)
    require_stable(chain, double)
    top = first_cutoff(double, averaged)
    tolerance = tolerance_for(digits)
    if digits is not None:
        # Doubles find the cutoff cheaply; the long floats then check it.
        with suppress(DoubleRangeError):
            top = len(cutoff.solve_converged(chain, top, double, averaged, max(tolerance, 1e-280)).joint) - 1
    return cutoff.solve_converged(chain, top, arithmetic, averaged, tolerance)


def summary(chain: Chain, solved: Truncated, averaged: dict[Apply, Reward], digits: int | None) -> Solution:
    arithmetic = solved.arithmetic
    pmf, number = solved.pmf, arithmetic.shown
    levels = np.arange(len(pmf)).astype(pmf.dtype)
    mean = (levels * pmf).sum()
    squares = (levels - mean) * (levels - mean) * pmf
    shown = len(pmf) if chain.top is not None else guard_start(len(pmf))

    # Rounding: each level adds a few units per phase to the error of log P(i) against its neighbour.
    distance = abs(levels - mean)
    rounding = (distance + ((distance * pmf).sum() + 4)) * (arithmetic.roundoff * 2 * (len(chain.phases) + 4))
    # Truncation: the tail that is cut off weighs less than the guard levels, as they decay.
    cut_off = pmf[shown:].sum()

    def error(sizes: Numbers) -> Scalar:
        return number((sizes * rounding).sum() + 10 * (sizes[shown:].sum() + cut_off * sizes.sum()))

    averages = {}
    for average, reward in averaged.items():
        signed, sizes = solved.by_level(reward)
        averages[average] = number(signed.sum()), error(sizes)
    measures = measure_values(chain.model, chain.parameters.values, averages)
    undefined = [name for name, (value, _) in measures.items() if not mpmath.isfinite(value)]
    warnings = [f"{chain.model.place(f'measures.{name}')}: {_UNDEFINED}" for name in undefined]

    printing = arithmetic.roundoff * 8 if digits is None else mpmath.mpf(10) ** (1 - digits)
    orbit = OrbitLaw(number(mean), number(squares.sum()), number(pmf[:shown]))
    errors = [error(pmf), error(distance * pmf) + printing * orbit.mean, error(squares) / max(1, orbit.variance)]
    errors += [spread / max(1, abs(value)) for name, (value, spread) in measures.items() if name not in undefined]
    return Solution(
        orbit=orbit,
        measures={n: number(mpmath.nan if n in undefined else value) for n, (value, _) in measures.items()},
        error_estimate=number(max(errors) + printing),
        variables=chain.variables,
        phases={phase: number(solved.joint[:, k].sum()) for k, phase in enumerate(chain.phases)},
        joint=number(solved.joint[:shown]),
        parameters={name: number(precise(value)) for name, value in chain.parameters.values.items()},
        digits=digits,
        warnings=(*chain.warnings, *warnings),
    )

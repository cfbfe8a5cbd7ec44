"""The joint law of the attempts and the orbit in M/G/1, by numerical inversion of its generating function."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from orbitq.derive.supplementary.equation import LAMBDA, SIGMA, T, Y, Z, characteristics, orbit_solution
from orbitq.families import classify
from orbitq.language.errors import LimitError, ModelError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.durations import Duration

_MOST_WORK = 4e9
_ALIASING = 1e-12


@dataclass(frozen=True)
class AttemptsLaw:
    """`joint[m, i]` is the probability of m attempts since the last departure and i in the orbit.

    `pmf[m]` is that of m attempts with any orbit. Both are right to about 1e-10.
    """

    joint: NDArray[np.float64] = field(repr=False)
    pmf: NDArray[np.float64]


def attempts_law(model: Model, parameters: Parameters, size: int) -> AttemptsLaw:
    """The first `size` values of each. Cauchy's integral is taken by FFT, on circles just inside the unit one."""
    family = classify(model, parameters)
    queue = family.single_server("attempts are counted for plain M/G/1 only", "Start from `mg1`.")
    if not isinstance(size, int) or size < 1:
        raise ModelError("attempts", f"{size!r} is not a positive whole number", "Give the size of the table.")
    queue.require_law()
    solution = family.solve()
    orbit, rates = solution.orbit.pmf, {LAMBDA: queue.point[queue.arrival], SIGMA: queue.point[queue.retrial]}
    shrink, exponent = (sympy.lambdify((Y, Z, T), part.xreplace(rates)) for part in characteristics())
    fastest = float(rates[LAMBDA] + rates[SIGMA] * max(len(orbit), size))
    times, weights = Duration(queue.law, parameters.values).quadrature(float(rates[LAMBDA]), size, fastest)
    count = 1 << (5 * size).bit_length()
    if len(times) * count * (count + len(orbit)) > _MOST_WORK:
        raise LimitError(model.source, f"a table of size {size} is too large here", "Ask for a smaller one.")

    radius = _ALIASING ** (1 / count)
    circle = radius * np.exp(2j * np.pi * np.arange(count) / count)
    y, levels = circle[: count // 2 + 1, None], np.arange(len(orbit))
    joint, marginal = np.zeros((len(y), count), complex), np.zeros(len(y), complex)
    for time, weight in zip(times, weights, strict=True):
        at_start = orbit * shrink(y, 1, time) ** levels
        # Levels from `size` on cannot reach the table, as the orbit only rises during a service.
        on_circle = np.fft.ifft(at_start[:, :size] * radius ** levels[:size], count) * count
        joint += weight * on_circle * np.exp(exponent(y, circle, time))
        marginal += weight * at_start.sum(axis=1) * np.exp(exponent(y[:, 0], 1, time))

    def in_y(values: Any) -> Any:
        coefficients = np.fft.irfft(np.conj(values * y), count, axis=0)[:size]
        return coefficients * float(orbit_solution()[2].xreplace(rates)) / radius ** np.arange(size)[:, None]

    table = in_y(np.fft.fft(joint)[:, :size] / count / radius ** np.arange(size))
    pmf, idle = in_y(marginal[:, None])[:, 0], solution.joint[:, 0]
    table[0], pmf[0] = np.pad(idle, (0, size))[:size], idle.sum()
    return AttemptsLaw(table.clip(0), pmf.clip(0))

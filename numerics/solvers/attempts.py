"""The attempts and the orbit in M/G/1, by Cauchy's integral: an FFT on circles just inside the unit one."""

from collections.abc import Callable

import numpy as np

from orbitq.language.kinds import Array
from orbitq.numerics.solvers.kernel import Floats

_ALIASING = 1e-12
_Function = Callable[..., Array]


def circle_points(size: int) -> int:
    return 1 << (5 * size).bit_length()


def invert(
    shrink: _Function, exponent: _Function, flow: float, orbit: Floats, times: Floats, weights: Floats, size: int
) -> tuple[Floats, Floats]:
    """The busy states' table by attempts and orbit, and their law by attempts alone. `G` generates `orbit`.

    They are the coefficients of `y * flow * G(z * shrink) * exp(exponent)`, summed over `times` with `weights`.
    """
    count = circle_points(size)
    radius = _ALIASING ** (1 / count)
    circle = radius * np.exp(2j * np.pi * np.arange(count) / count)
    y = circle[: count // 2 + 1, None]
    levels = np.arange(len(orbit))
    joint, marginal = np.zeros((len(y), count), complex), np.zeros(len(y), complex)
    for time, weight in zip(times, weights, strict=True):
        at_start = orbit * shrink(y, 1, time) ** levels
        # Levels from `size` on cannot reach the table, as the orbit only rises during a service.
        on_circle = np.fft.ifft(at_start[:, :size] * radius ** levels[:size], count) * count
        joint += weight * on_circle * np.exp(exponent(y, circle, time))
        marginal += weight * at_start.sum(axis=1) * np.exp(exponent(y[:, 0], 1, time))

    def in_y(values: Array) -> Array:
        coefficients = np.fft.irfft(np.conj(values * y), count, axis=0)[:size]
        return coefficients * flow / radius ** np.arange(size)[:, None]

    table = in_y(np.fft.fft(joint)[:, :size] / count / radius ** np.arange(size))
    return table, in_y(marginal[:, None])[:, 0]

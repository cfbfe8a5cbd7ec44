"""The heavy-load laws of Nazarov and Fedorova (2016), for any gamma limit. `gap` is 1 - rho."""

import numpy as np

from orbitq.codegen.runtime.numbers import Number


def mixture_mass(levels: Number, shape: Number, rate: Number, gap: Number, lighter: bool, shifted: bool) -> Number:
    """The mass between i and i + 1 of the gamma law, with level 0 taking all that lies below.

    If `lighter`, it is mixed as 1 : gap with the law whose shape is one less (an atom at 0, if that
    is not positive). If `shifted`, it is moved left by the gap^2 quantile of the first.
    """
    from scipy.special import gammainc, gammaincc, gammaincinv

    shift = gammaincinv(shape, gap**2) if shifted else 0.0
    low = np.where(levels > 0, rate * gap * levels + shift, 0.0)
    high = rate * gap * (levels + 1) + shift

    def mass(a: Number) -> Number:
        own, start, end = np.broadcast_arrays(np.where(a > 0, a, 1), low, high)
        left, values = start < own, np.empty(own.shape)
        values[left] = gammainc(own[left], end[left]) - gammainc(own[left], start[left])
        values[~left] = gammaincc(own[~left], start[~left]) - gammaincc(own[~left], end[~left])
        return np.where(a > 0, values, levels == 0)

    return (mass(shape) + gap * mass(shape - 1)) / (1 + gap) if lighter else mass(shape)


def corrected_cf(
    u: Number, shape: Number, rate: Number, gap: Number, logarithm: Number, pole: Number, shift: Number
) -> Number:
    """The characteristic function of the orbit, to second order in the gap."""
    w = u / (gap * rate)
    v = 1j * w
    log_of_base = np.log1p(w * w) / 2 - 1j * np.arctan(w)
    return np.exp(-shape * log_of_base) * (1 - gap * (logarithm * log_of_base + pole * v / (1 - v) + shift * v))

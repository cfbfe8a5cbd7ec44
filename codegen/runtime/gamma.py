"""The heavy-load laws of Nazarov and Fedorova (2016), for any gamma limit. `gap` is 1 - rho."""

from typing import Any

import numpy as np


def mixture_mass(levels: Any, shape: float, rate: float, gap: float, lighter: bool, shifted: bool) -> Any:
    """The mass between i and i + 1 of the gamma law, with level 0 taking all that lies below.

    If `lighter`, it is mixed as 1 : gap with the law whose shape is one less (an atom at 0, if that
    is not positive). If `shifted`, it is moved left by the gap^2 quantile of the first.
    """
    from scipy.special import gammainc, gammaincc, gammaincinv

    shift = gammaincinv(shape, gap**2) if shifted else 0.0
    low = np.where(levels > 0, rate * gap * levels + shift, 0.0)
    high = rate * gap * (levels + 1) + shift

    def mass(a: float) -> Any:
        if a <= 0:
            return levels == 0
        return np.where(low < a, gammainc(a, high) - gammainc(a, low), gammaincc(a, low) - gammaincc(a, high))

    return (mass(shape) + gap * mass(shape - 1)) / (1 + gap) if lighter else mass(shape)


def corrected_cf(u: Any, shape: float, rate: float, gap: float, log: float, pole: float, shift: float) -> Any:
    """The characteristic function of the orbit, to second order in the gap."""
    v = 1j * u / (gap * rate)
    return (1 - v) ** -shape * (1 - gap * (log * np.log(1 - v) + pole * v / (1 - v) + shift * v))

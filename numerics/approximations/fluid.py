"""The fluid path of the scaled orbit."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from orbitq.language.errors import ModelError, NotApplicableError
from orbitq.numerics.solvers.kernel import Floats


def fluid_path(drift: Callable[[ArrayLike], Floats], times: ArrayLike, start: float, place: str) -> Floats:
    """Solve `x' = a(x)`. Where the drift at 0 is negative, the path stops there."""
    from scipy.integrate import solve_ivp

    at = np.asarray(times, float)
    if not (np.isfinite(at).all() and (at >= 0).all() and 0 <= start < np.inf):
        raise ModelError("fluid", "a time or the start is negative or not finite", "Give numbers from 0.")
    drift(start)

    def slope(_: float, x: Floats) -> Floats:
        rate = drift(x.clip(0))
        return rate if x[0] > 0 else rate.clip(0)

    options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-13, "dense_output": True}
    path = solve_ivp(slope, (0, at.max(initial=0) or 1), [start], **options)
    if not path.success:
        raise NotApplicableError(place, f"the fluid path stops: {path.message}", "Use earlier times.")
    return np.asarray(path.sol(at.ravel())[0].clip(0).reshape(at.shape))

"""The fluid path of the scaled orbit."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from orbitq.language.errors import ModelError, NotApplicableError
from orbitq.numerics.solvers.kernel import Floats


def checked_times(times: ArrayLike, start: ArrayLike) -> Floats:
    at = np.asarray(times, float)
    if not all(np.isfinite(values).all() and (values >= 0).all() for values in (at, np.asarray(start))):
        raise ModelError("fluid", "a time or the start is negative or not finite", "Give numbers from 0.")
    return at


def fluid_path(drift: Callable[[ArrayLike], Floats], times: ArrayLike, start: float, place: str) -> Floats:
    """Solve `x' = a(x)`. Where the drift at 0 is negative, the path stops there."""
    from scipy.integrate import solve_ivp

    at = checked_times(times, start)
    if drift(start) <= 0 == start:
        return np.zeros(at.shape)

    def empties(_: float, x: Floats) -> float:
        """The solver would chatter at a slope that jumps to 0 there, so the path ends."""
        return float(x[0])

    empties.terminal, empties.direction = True, -1  # type: ignore[attr-defined]
    options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-13, "dense_output": True, "events": empties}
    path = solve_ivp(lambda _, x: drift(x.clip(0)), (0, at.max(initial=0) or 1), [start], **options)
    if not path.success:
        raise NotApplicableError(place, f"the fluid path stops: {path.message}", "Use earlier times.")
    values = path.sol(at.ravel().clip(max=path.t[-1]))[0].clip(0).reshape(at.shape)
    return np.where(at > path.t[-1], 0.0, values)

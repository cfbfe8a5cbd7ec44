"""The fluid path of several scaled variables, region by region. It slides along a surface that it is pushed against."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from orbitq.language.errors import NotApplicableError
from orbitq.numerics.references.fluid.averaging import MOST_STATES, Average, FastProcess
from orbitq.numerics.references.fluid.field import Field
from orbitq.numerics.references.fluid.regions import Region
from orbitq.numerics.solvers.kernel import Floats

_MOST_PIECES = 500
_GAP_STATES = 3_000
_OVERSHOOT = 1e-10

_Event = Callable[[float, Floats], float]


def _average(process: FastProcess, x: Floats) -> Average:
    """A gap grows without bound where sliding ends, and may be cut short there. A counter may not."""
    found = process.rough(x, max(_GAP_STATES, process.few_states))
    if found.cuts_a_counter:
        found = process.rough(x, MOST_STATES)
    return found.checked() if found.cuts_a_counter else found


def _drift(process: FastProcess, _: float, x: Floats) -> Floats:
    tangents = process.region.tangents
    return tangents @ tangents.T @ _average(process, process.region.projected(x)).drift


def _slopes(process: FastProcess, _: float, x: Floats) -> Floats:
    tangents = process.region.tangents
    return tangents @ _average(process, process.region.projected(x)).jacobian @ tangents.T


def _crossing(region: Region, k: int) -> _Event:
    return lambda _, x: float(region.signs[k] * region.gaps(x)[k] + _OVERSHOOT * (abs(region.levels[k]) + 1e-2))


def _release(region: Region, other: FastProcess) -> _Event:
    """It turns negative once the drift in the `other` region leads away from the surfaces that it leaves."""
    left = [k for k, side in other.region.sides.items() if side != region.sides[k]]
    normals = other.region.signs[left, None] * region.normals[left]

    def push(_: float, x: Floats) -> float:
        with suppress(NotApplicableError):
            found = _average(other, region.projected(x))
            return float(_OVERSHOOT * found.traffic.max() - (normals @ found.drift).min())
        return 1.0

    return push


def _ends(field: Field, region: Region) -> list[_Event]:
    borders = {k: side for k, side in region.sides.items() if side}
    events = [_crossing(region, k) for k in borders]
    for other in field.processes:
        if len(other.region.sliding) == len(region.sliding) - 1 and borders.items() <= other.region.sides.items():
            events.append(_release(region, other))
    for event in events:
        event.terminal, event.direction = True, -1  # type: ignore[attr-defined]
    return events


def _snapped(region: Region, x: Floats) -> Floats:
    """x, put on the surfaces that it is on or just past."""
    gaps = region.gaps(x)
    is_on = region.lies_on | (region.signs * gaps < 0)
    return np.asarray(x - np.linalg.pinv(region.normals[is_on]) @ gaps[is_on])


def sliding_path(field: Field, times: Floats, start: Floats) -> Floats:
    """Solve `x' = a(x)`. The last axis of the result runs over the scaled variables."""
    from scipy.integrate import solve_ivp

    place, at = field.huge.model.source, times.ravel()
    path, now, x = np.tile(start, (len(at), 1)), 0.0, start
    for _ in range(_MOST_PIECES):
        if now >= at.max(initial=0):
            return path.reshape(*times.shape, len(start))
        process = field.at(x, _average).process
        region = process.region
        options = {"method": "Radau", "rtol": 1e-8, "atol": 1e-11, "dense_output": True}
        drift, slopes = partial(_drift, process), partial(_slopes, process)
        piece = solve_ivp(drift, (now, at.max()), x, jac=slopes, events=_ends(field, region), **options)
        if not piece.success:
            raise NotApplicableError(place, f"the fluid path stops: {piece.message}", "Use earlier times.")
        if (is_due := (at > now) & (at <= piece.t[-1])).any():
            path[is_due] = region.within_ranges(piece.sol(at[is_due]).T)
        now, x = piece.t[-1], _snapped(region, piece.y[:, -1])
    cause = f"the fluid path meets a kink over {_MOST_PIECES} times by the time {now:.6g}"
    raise NotApplicableError(place, cause, "Use earlier times.")

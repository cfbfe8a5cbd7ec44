"""`ServerLog`: a single server's calls and departures in order of time, and the breaks in the record."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitq.language.chains.graph import Indices
from orbitq.language.errors import ModelError
from orbitq.numerics.solvers.kernel import Floats
from orbitq.studies.log_times import Place

Flags = NDArray[np.bool_]
_SURPRISE = 12
"""Poisson arrivals leave a gap that counts as a break in under one log of `exp(_SURPRISE)`."""


class ServerLog(NamedTuple):
    """`breaks` are the events before which the record is not whole. `place(k)` says where event k stands.

    `served_retrials` counts the calls that are marked as repeated, if none of them found the server busy.
    """

    times: Floats
    departures: Flags
    breaks: Indices
    place: Place
    served_retrials: int = 0


def checked(times: Floats, departures: Flags, place: Place, seams: Iterable[int] = ()) -> ServerLog:
    """`seams` are the events at which another record may have been joined on."""
    gaps = np.diff(times, prepend=times[:1])
    doubled = np.zeros(len(times), bool)
    doubled[1:] = departures[1:] & departures[:-1]
    joints = [k for k in seams if k < len(times) and (gaps[k] < 0 or doubled[k])]
    gaps[joints] = 0
    for k in np.flatnonzero(gaps < 0)[:1]:
        remedy = "Sort the log by time; clock times that pass midnight need their dates."
        raise ModelError(place(int(k)), "the time is earlier than the one before", remedy)
    breaks = with_events(_silences(gaps, int(departures.sum())), joints)
    doubled[breaks] = False
    for k in np.flatnonzero(doubled)[:1]:
        remedy = "Log every call, and use one server: each service starts with a call."
        raise ModelError(place(int(k)), "two departures have no call between them", remedy)
    return ServerLog(times, departures, breaks, place)


def with_events(breaks: Indices, more: Sequence[int] | Indices) -> Indices:
    return np.union1d(breaks, np.array(more, np.int64))


def check_finite(times: Floats, place: Place) -> None:
    for k in np.flatnonzero(~(np.abs(times) < 1e30))[:1]:
        raise ModelError(place(int(k)), "the time is not finite, or is too large", "Mend it.")


def _silences(gaps: Floats, services: int) -> Indices:
    """The gaps, such as nights, that are too long for fresh calls at the rate of the rest of the log."""
    count = services // 10
    if not count:
        return np.zeros(0, np.int64)
    parted = np.partition(gaps, len(gaps) - count)
    longest = np.sort(parted[-count:])
    without = parted[:-count].sum() + np.cumsum(longest) - longest  # the time in all shorter gaps
    too_long = (longest * services > (np.log(len(gaps)) + _SURPRISE) * without) & (without > 0)
    return np.flatnonzero(gaps >= longest[too_long].min(initial=np.inf))


def resolution(times: Floats) -> tuple[float, int]:
    """The step that times are rounded to, as shown by events at one instant, and the first such event. 0 if none.

    The step may grow along the log, where times have a fixed number of digits, so parts are judged apart.
    """
    step, first = 0.0, 0
    size = max(len(times) // 8, 1000)
    for start in range(0, len(times), size):
        gaps = np.diff(times[start : start + size + 1])
        ties, steps = np.flatnonzero(gaps == 0), gaps[gaps > 0]
        if len(ties) > 2 and len(steps):
            # About twice as many gaps round to one step as to none.
            own = float(np.quantile(steps, min(len(ties) / len(gaps) / 4, 0.05), method="lower"))
            if own > 1.01 * step:
                step, first = own, start + int(ties[0]) + 1
    return step, first

"""The log of a single server: when calls came, fresh or repeated, and when services ended."""

from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from orbitq.language.errors import ModelError, suggest
from orbitq.language.expressions.values import brief
from orbitq.numerics.solvers.kernel import Floats
from orbitq.studies.call_records import log_of_calls
from orbitq.studies.log_columns import Column, read_columns
from orbitq.studies.log_events import ServerLog, check_finite, checked
from orbitq.studies.log_times import Place, is_clock_time, read_times, with_dates

_CALL, _RETRIAL, _DEPARTURE, _STAGE = range(4)
_KINDS = {
    **dict.fromkeys(("attempt", "arrival", "call", "blocked", "failed"), _CALL),
    **dict.fromkeys(("retrial", "retry"), _RETRIAL),
    **dict.fromkeys(("departure", "service", "end", "completion"), _DEPARTURE),
    "stage": _STAGE,
}


def server_log(times: ArrayLike, events: Sequence[str], place: Place) -> ServerLog:
    """`place(k)` says where the k-th event stands. Dates and spans of time count in seconds."""
    given = np.asarray(times) if hasattr(times, "dtype") else np.array(times, object)
    if given.shape != (len(events),) or not len(events):
        raise ModelError(place(0), "the times and the events differ in number", "Give one time for each event.")
    if given.dtype.kind in "mM":
        at = (given - given[0]) / np.timedelta64(1, "s")
    elif given.dtype.kind in "iuf" or all(isinstance(time, Real) for time in given):
        at = given.astype(float, copy=False)
    else:
        cells = Column([])
        cells.add([str(time) for time in given])
        at = read_times(cells, ",", place)
    return _log_of_events(at, [str(event) for event in events], place, [])


def read_log(path: Path) -> ServerLog:
    table = read_columns(path)
    if "start" in table.columns:
        return log_of_calls(table)
    cells = table.columns.pop("time")
    if "date" in table.columns and is_clock_time(cells[0]):
        cells = with_dates(cells, table.columns.pop("date"))
    times = read_times(cells, table.separator, table.place)
    del cells  # The text of a long log is larger than all that is made from it.
    return _log_of_events(times, table.columns.pop("event"), table.place, table.restarts)


def _log_of_events(times: Floats, events: Iterable[str], place: Place, restarts: list[int]) -> ServerLog:
    check_finite(times, place)
    kinds: dict[str, int] = {}
    for word in dict.fromkeys(events):
        stem = word.strip().lower().rstrip("0123456789")
        if stem not in _KINDS:
            row = next(k for k, other in enumerate(events) if other == word)
            raise ModelError(place(row), f"unknown event {brief(word)}", suggest(stem, _KINDS.keys() - {"stage"}))
        kinds[word] = _KINDS[stem]
    codes = np.fromiter(map(kinds.__getitem__, events), np.int8, len(times))
    rows = np.flatnonzero(codes != _STAGE).astype(np.uint32)
    seams = np.searchsorted(rows, restarts).tolist()
    newest_first = len(times) > 2 and times[0] > times[-1] and (times[1:] <= times[:-1]).all()
    if newest_first:
        rows, seams = rows[::-1], []
    if newest_first or len(rows) < len(times):
        times, codes = times[rows], codes[rows]
    log = checked(times, codes == _DEPARTURE, lambda k: place(int(rows[k])), seams)

    retrials = np.flatnonzero(codes[1:] == _RETRIAL)
    marks_failures = any(word.strip().lower().startswith(("failed", "call", "attempt")) for word in kinds)
    if marks_failures or not log.departures[retrials].all():
        return log
    return log._replace(served_retrials=len(retrials))

"""A log with one row a call, as exchanges export it: its start, its answer and its end.

An answered call holds the server from its start to its end. Any other found the server busy.
"""

import re

import numpy as np

from orbitq.language.chains.graph import Indices
from orbitq.language.errors import ModelError
from orbitq.numerics.solvers.kernel import Floats
from orbitq.studies.log_columns import Column, LogTable
from orbitq.studies.log_events import Flags, ServerLog, check_finite, checked, with_events
from orbitq.studies.log_times import DAY, is_clock_time, read_times, with_dates

_BLANK = re.compile(r"[-–—]*|null|none|n/?a|na[nt]|\\n|0|0000-00-00.*", re.IGNORECASE)
_YES = {"yes", "y", "true", "answered", "да"}
_NO = {"no", "n", "false", "busy", "нет", ""}


def log_of_calls(table: LogTable) -> ServerLog:
    starts, ends, answered = _read(table)
    rows = np.arange(len(starts))
    if (np.diff(starts) <= 0).all():
        rows = rows[::-1]
    in_order = bool((np.diff(starts[rows]) >= 0).all())
    if not in_order:  # Of the calls at one instant, the answered ones are taken to be the first.
        rows = np.lexsort((np.where(answered, ends, np.inf), starts))
    starts, ends, answered = starts[rows], ends[rows], answered[rows]
    served = np.flatnonzero(answered)
    if not len(served):
        raise ModelError(str(table.path), "no call was answered", "Check the columns answer and end.")
    for k in np.flatnonzero(starts[served[1:]] < ends[served[:-1]])[:1]:
        cause = f"the call is answered, though it starts before that of line {table.lines[rows[served[k]]]} ends"
        remedy = "The estimate is for one server with no waiting: log each attempt as a row, and one line only."
        raise ModelError(table.place(rows[served[k + 1]]), cause, remedy)
    if not in_order:
        _check_ties(table, rows, starts, ends[served], answered)

    # Each departure goes in after the calls that its service blocked.
    next_served = np.append(served[1:], len(starts))
    after = np.minimum(np.searchsorted(starts, ends[served], "right"), next_served)
    times = np.insert(starts, after, ends[served])
    departures = np.insert(np.zeros(len(starts), bool), after, True)
    origins = np.insert(rows, after, rows[served])
    log = checked(times, departures, lambda k: table.place(origins[k]))
    unanswered = np.insert(~answered, after, False)
    at_a_free_server = np.flatnonzero(departures[:-1] & unanswered[1:]) + 1
    return log._replace(breaks=with_events(log.breaks, at_a_free_server))


def _read(table: LogTable) -> tuple[Floats, Floats, Flags]:
    """The starts, the ends, and which calls were answered. All times are read together, and so in one way."""
    columns = table.columns
    is_flag = "answer" in columns and all(cell.lower() in _YES or cell.lower() in _NO for cell in columns["answer"])
    if is_flag:
        answered = np.fromiter((cell.lower() in _YES for cell in columns["answer"]), bool)
    else:
        answered = _filled(columns.get("answer", columns["end"]))
    served = np.flatnonzero(answered)
    later = ["answer", "end"] if "answer" in columns and not is_flag else ["end"]
    dated = "date" in columns and is_clock_time(columns["start"][0])
    cells = Column([])
    for role in ("start", *later):
        column = with_dates(columns[role], columns["date"]) if dated else columns[role]
        cells.blocks += column.blocks if role == "start" else _chosen(column, answered).blocks
    origins = np.concatenate([np.arange(len(answered)), *[served] * len(later)])
    times = read_times(cells, table.separator, lambda k: table.place(origins[k]))
    check_finite(times, lambda k: table.place(origins[k]))
    starts = times[: len(answered)]
    last = starts[served]
    for role, own in zip(later, np.split(times[len(answered) :], len(later)), strict=True):
        if dated:  # The date is that of the start.
            own = own + DAY * (own < last - DAY / 2)
        for k in np.flatnonzero(own < last)[:1]:
            remedy = "Mend it; clock times that pass midnight need their dates."
            raise ModelError(table.place(served[k]), f"the call's {role} is too early for its other times", remedy)
        last = own
    ends = starts.copy()
    ends[served] = last
    return starts, ends, answered if "answer" in columns else ends > starts


def _filled(column: Column) -> Flags:
    return np.fromiter((not _BLANK.fullmatch(cell) for cell in column), bool)


def _chosen(column: Column, flags: Flags) -> Column:
    kept, done = Column([]), 0
    for part in column.parts():
        kept.add([cell for cell, flag in zip(part, flags[done : done + len(part)], strict=True) if flag])
        done += len(part)
    return kept


def _check_ties(table: LogTable, rows: Indices, starts: Floats, ends: Floats, answered: Flags) -> None:
    """Only the order of the rows tells which service blocked a call at the instant between two services."""
    blocked = np.flatnonzero(~answered)
    unclear = blocked[np.isin(starts[blocked], np.intersect1d(starts[answered], ends))]
    if len(unclear) > len(blocked) ** 0.5 / 10 + 2:
        cause = f"{len(unclear):,} calls like this one come just as one service ends and the next starts"
        remedy = "Put the rows in the order in which the calls came, or log times more finely."
        raise ModelError(table.place(rows[unclear[0]]), cause, remedy)

"""The log of a single server: when calls came, fresh or repeated, and when services ended."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitq.language.errors import ModelError, suggest
from orbitq.language.files.spreadsheet import read_table

_TIMES, _EVENTS = ("time", "t", "timestamp", "seconds"), ("event", "type", "kind")
_ATTEMPTS = ("attempt", "arrival", "call", "blocked", "retrial", "retry", "failed")
_DEPARTURES = ("departure", "service", "end", "completion")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")


class ServerLog(NamedTuple):
    times: NDArray[np.float64]
    departures: NDArray[np.bool_]


def server_log(times: ArrayLike, events: Sequence[str], place: Callable[[int], str]) -> ServerLog:
    """`place(k)` says where the k-th event stands."""
    at = np.asarray(times, float)
    if at.shape != (len(events),):
        raise ModelError(place(0), "the times and the events differ in number", "Give one time for each event.")
    kinds = {}
    for word in dict.fromkeys(events):
        stem = word.strip().lower().rstrip("0123456789")
        if stem not in _ATTEMPTS + _DEPARTURES + ("stage",):
            remedy = suggest(stem, _ATTEMPTS + _DEPARTURES)
            raise ModelError(place(list(events).index(word)), f"unknown event {word!r}", remedy)
        kinds[word] = 2 if stem == "stage" else int(stem in _DEPARTURES)
    for k in np.flatnonzero(~np.isfinite(at) | (np.diff(at, prepend=at[:1]) < 0))[:1]:
        remedy = "Sort the log by time; clock times that pass midnight need their dates."
        raise ModelError(place(int(k)), "the time is not finite, or is earlier than the one before", remedy)
    codes = np.fromiter(map(kinds.__getitem__, events), int, len(events))
    kept = np.flatnonzero(codes < 2)
    for k in np.flatnonzero((codes[kept][1:] == 1) & (codes[kept][:-1] == 1))[:1]:
        remedy = "Log every call, and use one server: each service starts with a call."
        raise ModelError(place(int(kept[k + 1])), "two departures have no call between them", remedy)
    return ServerLog(at[kept], codes[kept] == 1)


def read_log(path: Path) -> ServerLog:
    table = read_table(path, (_TIMES, _EVENTS))
    time, event = (next(table.header.index(n) for n in group if n in table.header) for group in (_TIMES, _EVENTS))
    times = []
    for line, row in table.rows:
        place = f"{path}: line {line}"
        if len(row) <= max(time, event) or any(row[len(table.header) :]):
            cause = f"the row has {len(row)} cells, and the header {len(table.header)}"
            raise ModelError(place, cause, "Mend it; a decimal comma needs quotes or semicolons.")
        times.append(_seconds(row[time], place, table.separator))
    return server_log(times, [row[event] for _, row in table.rows], lambda k: f"{path}: line {table.rows[k][0]}")


def _seconds(text: str, place: str, separator: str) -> float:
    """A number, a clock time or an ISO date and time."""
    if separator == "," and re.fullmatch(r"\d{1,3},\d{3}", text):
        raise ModelError(place, f"the comma in {text!r} may mark decimals or thousands", "Use a decimal point.")
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        if clock := _CLOCK.fullmatch(text):
            return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        remedy = "Write a number, a time such as 09:30:05.2, or 2024-01-31 09:30:05."
        raise ModelError(place, f"{text!r} is not a time", remedy) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

"""A log as people export it gives the estimate of the plain log, or is refused with its line."""

import tracemalloc
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest
from helpers import mm1_with
from pytest import approx

import orbitq
from orbitq import ModelError, NotApplicableError

VALUES = {"lambda": 0.5, "sigma": 0.8}
START = datetime(2024, 2, 29, 23, 30)


@cache
def log(events=24_000):
    times, names = orbitq.simulate("M/M/1", VALUES, events=events, seed=3, log=True).log
    return times.round(6), names


@cache
def plain():
    return orbitq.estimate(log())


def at(seconds, form):
    return (START + timedelta(seconds=seconds)).strftime(form)


def estimate(tmp_path, lines, *args):
    (path := tmp_path / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return orbitq.estimate(path, *args)


def rows(row=lambda t, e: f"{t},{e}"):
    return [row(t, e) for t, e in zip(log()[0].tolist(), log()[1], strict=True)]


def calls():
    """Each call's start, and its end if it was answered."""
    found, serving = [], None
    for time, event in zip(log()[0].tolist(), log()[1], strict=True):
        if event != "service":
            found.append([time, None])
            serving = found[-1] if event in ("arrival", "retrial") else serving
        elif serving:
            serving[1] = time
    return found[: max(k for k, (_, end) in enumerate(found) if end) + 1]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time (s),Event type", lambda t, e: f"{t},{e}"),
        ("time_s|event", lambda t, e: f"{t}|{e}"),
        ("Date,Time,Event", lambda t, e: at(t, f"%Y-%m-%d,%H:%M:%S.%f,{e}")),
        ("time;event", lambda t, e: at(t, f"%d.%m.%Y %H:%M:%S,%f;{e}")),
        ("time,event", lambda t, e: at(t, f"%Y/%m/%d %H:%M:%S.%f,{e}")),
        ("time,event", lambda t, e: at(t + 86_400, f"%m/%d/%Y %I:%M:%S.%f %p,{e}")),
        ("time,event", lambda t, e: at(t + 86_400, f"%d/%m/%y %H:%M:%S.%f,{e}")),
        ("date,event", lambda t, e: at(t, f"%d-%b-%Y %H:%M:%S.%f,{e}")),
        ("time,event", lambda t, e: at(t, f"%Y%m%d%H%M%S.%f,{e}")),
        ("time,event", lambda t, e: at(t + 3600 * (t > 900), f"%Y-%m-%dT%H:%M:%S.%f+0{1 + (t > 900)}:00,{e}")),
        ("time\tevent", lambda t, e: f"{t:,.6f}\t{e}"),
        ("time\tevent", lambda t, e: f"{t:.6f}\t{e}".replace(".", ",")),
        ("time;event", lambda t, e: f"{t:_.6f};{e}".replace(".", ",").replace("_", "\xa0")),
        ("time,event,note", lambda t, e: f'{t},{e},"two\nlines"'),
    ],
)
def test_headers_dates_and_numbers(tmp_path, header, row):
    found = estimate(tmp_path, [header, *rows(row)])
    assert (found.value, found.high) == approx((plain().value, plain().high), rel=1e-6)
    assert not found.warnings


def test_a_comma_is_judged_by_the_whole_column(tmp_path):
    times, events = log()
    whole = [f"{round(t * 1000):,}\t{e}" for t, e in zip(times, events, strict=True)]
    assert estimate(tmp_path, ["time\tevent", *whole]).value == approx(plain().value / 1000, rel=1e-3)
    unclear = [line for line in whole if line.count(",") == 1]
    with pytest.raises(ModelError, match=r"line 2: .*decimals or thousands"):
        estimate(tmp_path, ["time\tevent", *unclear])


def test_nights_are_not_idle_time(tmp_path):
    found = estimate(tmp_path, ["time,event", *rows(lambda t, e: f"{t + 2500 * (t // 1500)},{e}")])
    assert (found.value, found.arrival_rate) == approx((plain().value, plain().arrival_rate), rel=0.02)
    assert f"line {2 + np.searchsorted(log()[0], 1500)}: the record breaks" in found.warnings[0]


def test_days_cut_from_a_running_system(tmp_path):
    days = [line for line in rows() if float(line.split(",")[0]) % 500 < 350]
    found = estimate(tmp_path, ["time,event", *days])
    assert found.arrival_rate == approx(0.5, rel=0.05)
    assert found.low < 0.8 < found.high


def test_breaks_too_short_to_find_are_warned_of(tmp_path):
    found = estimate(tmp_path, ["time,event", *rows(lambda t, e: f"{t + 20 * (t // 100)},{e}")])
    assert any("too many for Poisson calls" in warning for warning in found.warnings)


@pytest.mark.parametrize("quoted", [[500], [23_990], [500, 520]])
def test_a_stray_quote_drops_no_rows(tmp_path, quoted):
    lines = [line + (',"oops' if k in quoted else ",") for k, line in enumerate(rows())]
    with pytest.raises(ModelError, match=f"line {quoted[0] + 2}: a quote opens"):
        estimate(tmp_path, ["time,event,note", *lines])


def test_rounded_times(tmp_path):
    with pytest.raises(ModelError, match=r"line \d+: times are rounded to 1,"):
        estimate(tmp_path, ["time,event", *rows(lambda t, e: f"{round(t)},{e}")])
    times, events = log(400_000)
    exact, rounded = (orbitq.estimate((own, events)) for own in (times, np.floor(times / 0.45) * 0.45))
    assert rounded.value == approx(exact.value, rel=0.01)
    assert rounded.low < exact.low < exact.high < rounded.high


def test_repeated_headers_and_the_newest_row_first(tmp_path):
    pages = [line for k, row in enumerate(rows()) for line in ["Calls", "time,event"] * (k % 40 == 0) + [row]]
    assert estimate(tmp_path, pages) == plain()
    assert estimate(tmp_path, ["time,event", *reversed(rows())]) == plain()
    twice = estimate(tmp_path, ["time,event", *rows()] * 2)
    assert (twice.value, twice.services) == approx((plain().value, 2 * plain().services))


@pytest.mark.parametrize("order", [None, lambda call: call[1] or call[0]], ids=["by start", "by end"])
def test_one_row_a_call(tmp_path, order):
    def stamp(time):
        return at(time, "%H:%M:%S.%f") if time else ""

    listed = sorted(calls(), key=order) if order else calls()
    lines = [
        f"{at(start, '%d.%m.%Y')},{stamp(start)},{stamp(end and start)},{stamp(end or start)}" for start, end in listed
    ]
    found = estimate(tmp_path, ["Date,Start,Answer,End", *lines])
    assert found.value == approx(plain().value, rel=2e-3)
    assert not found.warnings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start,answer,end\n1,1,5\n2,5,6", "line 3: .*starts before that of line 2 ends"),
        ("start,answer,end\n1,1,5\n7,7,6", "line 3: .*end is too early"),
        ("start,answer,end\n1,1,5\n7,7,", "line 3: '' is not a time"),
        ("start,answer,end\n1,,1", "no call was answered"),
        ("time,event\n09:30:00,call\n5,departure", "line 3: '5' is not a time"),
        ("time,event\n09:30,call", "line 2: .*not a time"),
        ("time,event\n01.03.2024 09:30,call\n31.31.2024 09:30,call", "line 3: .*not a time"),
        ("time,event\n2024-03-01 09:30:00,call\n09:31:00,call", "line 3: .*not a time"),
        ("time,event\n1,call\nnan,call", "line 3: .*not finite"),
        ("time,event", "no rows"),
    ],
)
def test_bad_logs_name_their_line(tmp_path, text, words):
    with pytest.raises(ModelError, match=words):
        estimate(tmp_path, [text])


def test_arrays_of_dates_and_of_words():
    times, events = log()
    dates = np.datetime64("2024-03-01") + (times * 1e6).round().astype("timedelta64[us]")
    assert orbitq.estimate((dates, np.array(events))).value == approx(plain().value)


def test_a_model_written_as_transitions():
    expected = orbitq.estimate(log(), "M/M/1", {"lambda": 0.5, "mu": 1.01})
    found = orbitq.estimate(log(), "mm1", {"mu": 1.01})
    assert (found.value, found.low, found.high) == approx((expected.value, expected.low, expected.high))
    for change in ({"leave": ("i > 40", "i", "i -= 1")}, {"retrial": ("n == 0 and i > 0", "sigma", "n = 1, i -= 1")}):
        with pytest.raises(NotApplicableError, match="plain M/G/1"):
            orbitq.estimate(log(), mm1_with(**change))


def test_a_log_without_the_failed_retrials_is_refused():
    with pytest.raises(ModelError, match="failed ones are missing"):
        orbitq.estimate(orbitq.simulate("mm1", events=10_000, log=True).log)


def test_a_log_of_answered_calls_only_is_refused(tmp_path):
    with pytest.raises(ModelError, match="0 calls find the server busy"):
        estimate(tmp_path, ["start,end", *(f"{start},{end}" for start, end in calls() if end)])


def test_a_service_law_that_does_not_fit_is_flagged():
    assert "square of the service time" in orbitq.estimate(log(), "M/D/1", VALUES).warnings[0]


@pytest.mark.slow
def test_a_long_log_takes_little_memory(tmp_path):
    times, events = log(400_000)
    (path := tmp_path / "long.csv").write_text("\n".join(["time,event", *map("{},{}".format, times, events)]))
    plain()
    tracemalloc.start()
    try:
        orbitq.estimate(path)
        assert tracemalloc.get_traced_memory()[1] < 120 * len(times)
    finally:
        tracemalloc.stop()

from functools import cache

import pytest
from helpers import run, run_json
from pytest import approx

import orbitq
from orbitq import ModelError


@cache
def log():
    times, events = orbitq.simulate("M/D/1", {"lambda": 0.5, "sigma": 0.8}, events=20_000, log=True).log
    return times.round(3), events


def clock(seconds):
    return f"{int(seconds // 3600):02}:{int(seconds % 3600 // 60):02}:{seconds % 60:06.3f}"


@pytest.mark.slow
def test_from_simulate_to_estimate(tmp_path):
    path = tmp_path / "calls.csv"
    assert run("simulate", "M/D/1", "--set", "sigma=2", "--events", "4e5", "--log", path).returncode == 0
    for options in ((), ("--model", "M/D/1")):
        found = run_json("estimate", path, *options, "--confidence", 0.999)
        assert 1.5 < found["low"] < 2 < found["high"] < 2.5
    assert "exists" in run("simulate", "mm1", "--log", path).stderr


@pytest.mark.parametrize(
    ("header", "row", "encoding"),
    [
        ("time,event", lambda t, e: f"{t},{e}", "utf-8-sig"),
        ("Calls in May\n\nEvent;Time", lambda t, e: f"{e.upper()};{t}\n".replace(".", ","), "utf-16"),
        ("time\tevent\tnote", lambda t, e: f"{clock(t)}\t{e}\t", "utf-8"),
        (
            "timestamp,type",
            lambda t, e: f"2024-05-01 {clock(t)},{'departure' if e == 'service' else 'call'}",
            "utf-8",
        ),
    ],
)
def test_files_as_people_write_them(tmp_path, header, row, encoding):
    path = tmp_path / "calls.csv"
    path.write_text("\n".join([header, *map(row, *log())]), encoding=encoding, newline="\r\n")
    assert orbitq.estimate(path).value == approx(orbitq.estimate(log()).value, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,call\n2,departure", "no header"),
        ("time,event\n1,call\n2,departur", "line 3.*Did you mean 'departure'"),
        ("time,event\n2,call\n1,departure", "line 3.*earlier"),
        ("time,event\n1,departure\n2,departure", "line 3.*no call between"),
        ("time,event\nsoon,call", "line 2.*not a time"),
        ("time,event\n1,5,call", "line 2.*decimal comma"),
        ("time,event\n1,call\n2,departure", "0 whole services"),
    ],
)
def test_bad_logs(tmp_path, text, words):
    (tmp_path / "calls.csv").write_text(text)
    with pytest.raises(ModelError, match=words):
        orbitq.estimate(tmp_path / "calls.csv")


def test_a_model_that_does_not_fit_the_log_is_flagged():
    assert not orbitq.estimate(log(), "M/D/1", {"lambda": 0.5}).warnings
    assert "between departures" in orbitq.estimate(log(), "M/D/1", {"lambda": 0.7}).warnings[0]

"""Grids and replications give the same results wherever they run, and survive failures."""

import json
import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from multiprocessing import get_context

import pytest
from helpers import run, run_json

import orbitq
from orbitq import ModelError
from orbitq.studies.sweep import sweep

GRID = {"lambda": [0.3, 0.6, -1, 2, 0.8]}


def compare(**options):
    return orbitq.compare("mm1", grid=GRID, only=["gamma", "refined"], **options)


@pytest.mark.slow
def test_results_do_not_depend_on_the_executor():
    with ProcessPoolExecutor(2, get_context("spawn")) as processes, ThreadPoolExecutor(3) as threads:
        assert compare() == compare(executor=processes) == compare(executor=threads)
        here, there = (orbitq.simulate("mm1", events=50_000, replications=5, executor=e) for e in (None, processes))
    assert (here.mean, here.measures, list(here.pmf)) == (there.mean, there.measures, list(there.pmf))


def test_a_failed_point_is_reported_and_the_rest_are_kept():
    rows = compare().rows
    assert [bool(row.error) for row in rows] == [False, False, True, True, False]
    assert [row.parameters["lambda"] for row in rows] == GRID["lambda"]


def test_a_dead_worker_is_reported():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        outcomes = list(sweep(os._exit, {"a": 1, "b": 1}, pool))
    assert sorted(key for key, _, error in outcomes if "worker failed" in error.cause) == ["a", "b"]


def test_replications_narrow_the_interval():
    one, many = (orbitq.simulate("mmn", events=200_000, replications=count).mean for count in (1, 16))
    assert many.standard_error == pytest.approx(one.standard_error / 4, rel=0.4)
    assert abs(many.value - orbitq.solve("mmn").orbit.mean) < 3 * many.standard_error


def test_an_interrupted_sweep_resumes(tmp_path):
    path, seen = tmp_path / "sweep.jsonl", []

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare(output=path, progress=interrupt)
    path.write_text(path.read_text() + '{"point": "lambda = 0.8", "param')
    assert compare(output=path, progress=lambda done, _: seen.append(done)) == compare()
    assert seen == [2, 3, 4]
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 1 + 3


def test_another_file_is_left_alone(tmp_path):
    notes, other = tmp_path / "notes.txt", tmp_path / "other.jsonl"
    notes.write_text("mine")
    orbitq.compare("mm1", {"sigma": 3}, grid={"lambda": [0.3]}, only=["gamma", "refined"], output=other)
    for path in (notes, other):
        before = path.read_text()
        with pytest.raises(ModelError, match="sweep"):
            compare(output=path)
        assert path.read_text() == before


@pytest.mark.slow
def test_a_long_grid_on_all_cores_and_on_a_local_dask_cluster():
    from distributed import LocalCluster

    words = ["simulate", "mmn", "--events", "3e7", "--replications", "10"]
    alone = run_json(*words, "--workers", "1")
    assert run_json(*words, "--workers", "2") == alone
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert run_json(*words, "--scheduler", cluster.scheduler_address) == alone
        words = ["optimize", "loss", "--vary", "N=1..40", "--minimize", "N", "--subject-to", "loss <= 1e-4"]
        assert run_json(*words, "--scheduler", cluster.scheduler_address) == run_json(*words)
        words = ["compare", "mm1", "--grid", "rho=0.5,0.9,2", "--csv"]
        assert run(*words, "--scheduler", cluster.scheduler_address).stdout == run(*words).stdout != ""


SEARCHES = {
    "first feasible": ("loss", {"vary": {"N": "1..40"}, "minimize": "N", "subject_to": "loss <= 1e-4"}),
    "steps and a real range": ("mmn", {"vary": {"N": "1..2", "mu": "1..3"}, "minimize": "N * mu + E(i)"}),
    "simulated": ("M/D/2", {"vary": {"lambda": "0.2..0.6:0.2"}, "minimize": "E(i)", "events": 20_000}),
}


@pytest.mark.parametrize("case", SEARCHES)
def test_a_search_is_the_same_on_an_executor_and_when_resumed(case, tmp_path):
    (model, search), path, seen = SEARCHES[case], tmp_path / "search.jsonl", []
    alone = orbitq.optimize(model, **search, output=path)
    with ThreadPoolExecutor(3) as threads:
        assert orbitq.optimize(model, **search, executor=threads) == alone
    lines = path.read_text().splitlines(keepends=True)
    assert all(json.loads(line, parse_constant=pytest.fail) for line in lines)
    path.write_text("".join(lines[:-1]))
    assert orbitq.optimize(model, **search, output=path, progress=lambda done, _: seen.append(done)) == alone
    assert seen == [len(lines) - 2]
    with pytest.raises(ModelError, match="other settings"):
        orbitq.optimize(model, **search | {"subject_to": "E(i) < 9"}, output=path)


def test_replications_resume_and_extend(tmp_path):
    words, path = ["simulate", "mm1", "--events", "2e4", "--workers", "1"], tmp_path / "runs.jsonl"
    run_json(*words, "--replications", "2", "-o", str(path))
    assert run_json(*words, "--replications", "3", "-o", str(path)) == run_json(*words, "--replications", "3")
    assert len(path.read_text().splitlines()) == 1 + 3
    with pytest.raises(ModelError, match="other settings"):
        orbitq.simulate("mm1", events=20_000, seed=1, replications=2, output=path)
    path.write_text(path.read_text().replace('"variance"', '"other"', 1))
    with pytest.raises(ModelError, match="line 2"):
        orbitq.simulate("mm1", events=20_000, replications=2, output=path)


def test_no_point_is_still_running_once_a_sweep_is_left():
    futures = []

    class Watched(ThreadPoolExecutor):
        def submit(self, *job):
            futures.append(super().submit(*job))
            return futures[-1]

    with Watched(2) as threads, closing(sweep(time.sleep, {"a": 0, "b": 0.3, "c": 0.3}, threads)) as outcomes:
        next(outcomes)
        outcomes.close()
        assert [future.done() for future in futures] == [True] * 3

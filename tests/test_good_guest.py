"""orbitq in someone else's process: their precision, their threads, their scripts, and results that travel."""

import copy
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
from helpers import mm1_with

import orbitq
from orbitq.language.guard import own_turn
from orbitq.studies import sweep


@contextmanager
def precision(digits):
    with mpmath.workdps(digits), flint.ctx.workdps(digits):
        before = mpmath.mp.prec, flint.ctx.prec
        yield
        assert (mpmath.mp.prec, flint.ctx.prec) == before


def script(tmp_path, text):
    (path := tmp_path / "script.py").write_text(text)
    return subprocess.run([sys.executable, path], capture_output=True, text=True, cwd=tmp_path, timeout=200)


CALLS = {
    "attempts": lambda: orbitq.attempts_law("M/D/1", {"lambda": "1/3"}, size=4).joint.tolist(),
    "solve": lambda: orbitq.solve("M/D/1", {"lambda": "exp(-1)"}).measures,
    "simulate": lambda: orbitq.simulate("M/D/2", {"beta1": "1/3"}, events=2000).mean,
    "approximate": lambda: orbitq.approximate("mm1", "gamma", {"lambda": "1/3"}).mean(),
    "bounds": lambda: orbitq.loss_bounds("loss", {"lambda": "31/3"}),
    "fluid": lambda: orbitq.fluid_path("mm1", [0, 1], {"lambda": "1/3"}).tolist(),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_result_does_not_depend_on_the_callers_precision(name):
    with precision(5):
        low = CALLS[name]()
    with precision(70):
        assert CALLS[name]() == low


def test_lazy_attributes_and_views_ignore_it_too():
    def read():
        found = orbitq.derive_formulas("mm1", {"lambda": "1/3"}, moments=2, check=False)
        return found.tail.values, found.result("orbit.variance"), orbitq.solve("mm1", digits=20)._repr_html_()

    with precision(3):
        low = read()
    assert read() == low


def test_an_error_leaves_the_precision_alone():
    with precision(7), pytest.raises(orbitq.UnstableError):
        orbitq.solve("mm1", {"lambda": 2}, digits=40)


def test_a_long_number_keeps_its_digits():
    with mpmath.workdps(60):
        for load in (mpmath.mpf(1) / 3, mpmath.mpf("0.1"), mpmath.mpf(0.5) - mpmath.mpf(2) ** -40):
            mean = orbitq.solve("mm1", {"lambda": load}, digits=50).orbit.mean
            assert abs(mean - 2 * load**2 / (1 - load)) < 1e-49


def test_numpy_may_be_set_to_raise():
    with np.errstate(all="raise"):
        assert orbitq.approximate("mm1", "gaussian", {"sigma": 0.001}).mean() == pytest.approx(500, rel=0.01)
        assert np.geterr()["under"] == "raise"


def test_threads_keep_their_own_digits():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with precision(9), ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda d: orbitq.solve("mm1", {"lambda": "1/3"}, digits=d), [60, None, 5] * 6))
    finally:
        sys.setswitchinterval(interval)
    with mpmath.workdps(80):
        assert all(abs(one.orbit.mean - mpmath.mpf(1) / 3) <= one.error_estimate for one in found)
    assert found[0].error_estimate < 1e-58


def test_progress_runs_at_the_callers_precision_and_may_wait_for_another_thread():
    seen = []
    with precision(33), ThreadPoolExecutor(2) as pool:

        def progress(done, total):
            mean = pool.submit(orbitq.solve, "mm1").result(60).orbit.mean
            seen.append((mpmath.mp.dps, round(mean, 9)))

        orbitq.optimize("mm1", vary={"mu": "1..3:1"}, minimize="E(i)", progress=progress)
        assert orbitq.optimize("mm1", vary={"mu": "1..3:1"}, minimize="E(i)", executor=pool).best == {"mu": 3}
    assert seen == [(33, 1)] * 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_during_another_threads_call_can_work():
    from multiprocessing import get_context

    orbitq.solve("mm1")
    inside = threading.Event()

    def hold():
        with own_turn(), mpmath.workdps(99):
            inside.set()
            threading.Event().wait(0.2)

    def child():
        os._exit(int(mpmath.mp.dps != 15 or round(orbitq.solve("mm1").orbit.mean, 9) != 1))

    (thread := threading.Thread(target=hold)).start()
    inside.wait()
    (process := get_context("fork").Process(target=child, daemon=True)).start()
    process.join(60)
    thread.join()
    assert process.exitcode == 0


def travelled(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("mm1", {"order": 1}),
        pytest.param("mg1", {}, marks=pytest.mark.slow),
        pytest.param("mmn", {"keep": "N"}, marks=pytest.mark.slow),
        pytest.param("M/M/2", {}, marks=pytest.mark.slow),
    ],
)
def test_a_derivation_pickles(model, options):
    found = orbitq.derive_formulas(model, check=False, moments=2, **options)
    before = travelled(found)
    names = ("stability", "slow_retrial", "heavy_load", "assumptions", "moments", "attempts", "tail", "checked")
    expected = [getattr(found, name) for name in (*names, "balance_equations", "labels", "reasons")]
    for other in (before, travelled(found), copy.deepcopy(found)):
        assert [getattr(other, name) for name in (*names, "balance_equations", "labels", "reasons")] == expected


def test_other_results_and_errors_pickle(tmp_path):
    (claims := tmp_path / "claims.toml").write_text('model = "mm1"\n[[claim]]\nquantity = "E(i)"\nvalue = "1.00"\n')
    for result in (
        orbitq.audit(claims),
        orbitq.compare("mm1", only=["gamma"]),
        orbitq.optimize("mm1", vary={"mu": "1..2:1"}, minimize="E(i)"),
        orbitq.loss_bounds("loss"),
    ):
        assert travelled(result) == result
    run = orbitq.simulate("mm1", events=1000, log=True)
    assert (travelled(run).mean, travelled(run).warnings) == (run.mean, run.warnings)
    for solution in (orbitq.solve("M/D/1"), orbitq.solve("mm1", digits=30)):
        assert travelled(solution).orbit.pmf.tolist() == solution.orbit.pmf.tolist()
    assert orbitq.solve(travelled(mm1_with())).orbit.mean == orbitq.solve(mm1_with()).orbit.mean
    for values in ({"lambda": 2}, {"lamda": Fraction(1, 2)}):
        with pytest.raises(orbitq.OrbitqError) as caught:
            orbitq.solve("mm1", values)
        assert (type(travelled(caught.value)), str(travelled(caught.value))) == (caught.type, str(caught.value))


@pytest.mark.slow
def test_results_show_themselves_in_a_process_that_only_unpickles(tmp_path):
    made = orbitq.generate("mm1", tmp_path)
    assert travelled(made) == made
    results = orbitq.solve("mm1"), orbitq.approximate("mm1", "gamma"), orbitq.derive_formulas("mm1", check=False)
    (tmp_path / "results").write_bytes(pickle.dumps(results))
    done = script(
        tmp_path,
        "import pickle, matplotlib\nmatplotlib.use('agg')\n"
        "solution, law, found = pickle.load(open('results', 'rb'))\n"
        "print(len(solution.plot().lines), len(law.plot().lines), '<math' in found._repr_html_())",
    )
    assert done.stdout.split() == ["1", "1", "True"], done.stderr


UNGUARDED = """
import os, orbitq
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from orbitq.studies import sweep
sweep._TRIAL = sweep._WORTH_A_POOL = 0
print(sorted(one.value for one in sweep.sweep(abs, dict(a=-1, b=-2, c=-3), {})))
"""


@pytest.mark.slow
def test_a_script_with_no_guard_runs_once(tmp_path):
    elsewhere = "print(len({one.value for one in sweep.sweep(os.readlink, dict.fromkeys('abc', '/proc/self'), 2)}) > 1)"
    done = script(tmp_path, "print('start')" + UNGUARDED.format(2) + elsewhere * (sys.platform == "linux"))
    assert done.stdout.splitlines() == ["start", "[1, 2, 3]", *["True"] * (sys.platform == "linux")], done.stderr


@pytest.mark.slow
def test_pythons_complaint_about_a_missing_guard_is_not_swallowed(tmp_path):
    text = UNGUARDED.replace("sorted(one.value", "list(one.error.remedy")
    done = script(tmp_path, text.format("ProcessPoolExecutor(1, get_context('spawn'))"))
    assert "bootstrapping" in done.stderr
    assert len(done.stdout.splitlines()) == 1
    assert "__main__" in done.stdout


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    asked = []
    monkeypatch.setattr(sweep, "_TRIAL", -1)
    monkeypatch.setattr(sweep, "_WORTH_A_POOL", -1)
    monkeypatch.setattr(sweep, "_pool", lambda workers: asked.append(workers) or ThreadPoolExecutor(1))
    for platform in ("win32", "linux"):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", platform)
            assert sum(one.value for one in sweep.sweep(abs, {str(k): -1 for k in range(200)}, 128)) == 200
    assert asked == [60, 128]


def test_another_version_resumes_a_sweep(tmp_path, monkeypatch):
    search = {"vary": {"mu": "1..2:1"}, "minimize": "E(i)", "output": tmp_path / "sweep.jsonl"}
    first = orbitq.optimize("mm1", **search)
    monkeypatch.setattr(orbitq, "__version__", "7.0.0")
    assert orbitq.optimize("mm1", **search, progress=pytest.fail) == first

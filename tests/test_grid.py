"""Each row of a grid is what a separate solve gives, wherever it is computed and however it is shown."""

import csv
import io
import random
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import mpmath
import numpy as np
import pytest
from helpers import ONE_ORBIT, mm1_with, run, run_json, variant

import orbitq
from orbitq import LimitError, ModelError, OrbitqError, UnstableError
from orbitq.language.chains import explore
from orbitq.language.parameters import resolve
from orbitq.numerics.solvers import cutoff
from orbitq.render.grid import grid_csv
from orbitq.render.grid_picture import grid_figure

SWITCHING = mm1_with(
    {"K": 8, "c": 0.5, "gamma": 0.1, "L": 3},
    measures={"over": "P(i > L)", "cost": "E(lambda * i) + mu", "lost": "rate(leave)", "doubled": "E(2^i)"},
    blocked=("n == 1", "lambda * max(1 - c * i / K, 0)", "i += 1"),
    leave=("n == 1", "gamma * i", "i -= 1"),
)


def assert_as_alone(model, grid, values=None, digits=None):
    result = orbitq.solve_grid(model, values, grid=grid, digits=digits)
    points = [{}]
    for name, axis in grid.items():
        points = [point | {name: value} for point in points for value in axis]
    for point, row in zip(points, result.rows, strict=True):
        try:
            alone = orbitq.solve(model, (values or {}) | point, digits=digits)
        except OrbitqError as error:
            assert (row.error, row.unstable, row.orbit) == (error.reason, isinstance(error, UnstableError), {})
            continue
        assert (row.error, row.warnings) == (None, alone.warnings)
        expected = alone.measures | {"mean": alone.orbit.mean, "variance": alone.orbit.variance}
        for name, value in expected.items():
            found = (row.measures | row.orbit)[name]
            if mpmath.isfinite(value):
                assert abs(found - value) <= alone.error_estimate * max(1, abs(value)), (point, name)
            else:
                assert str(found) == str(value)
    return result


@pytest.mark.parametrize(
    ("model", "grid"),
    [
        ("mh2n", {"q": [0.4, 0, 0.3, 0.2], "lambda": [2, 0, 3]}),
        ("mmn", {"lambda": [0.9, 0.1, -1, 0.8], "N": [1, 3, 2.5]}),
        ("loss", {"N": [3, 4], "lambda": [2, 0, 5]}),
        ("batch", {"lambda": [0.1, 0.2, 0.05]}),
        ("M/E2/1", {"lambda": [0.5, 0.7]}),
        ("M/D/1", {"lambda": [0.3, 1.5, 0.6]}),
        (SWITCHING, {"c": [0.5, 0.6, 0, 2, -0.01], "gamma": [0.1, 0, 0.2]}),
        (SWITCHING, {"L": [2, 2.5, 90], "lambda": [0.3, 0.7]}),
        (variant("bistable"), {"sigma": [0.1, 0.11, 5]}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.slow
def test_each_row_is_a_separate_solve(model, grid):
    assert_as_alone(model, grid)


def test_a_move_that_is_switched_off_and_on():
    assert_as_alone(SWITCHING, {"gamma": [0.1, 0.2, 0, -1, 0.3]}, {"c": 0, "lambda": 0.3})


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ONE_ORBIT if name != "mg1"])
def test_a_kept_chain_is_the_one_that_a_search_finds(name):
    model, builder, generator = orbitq.load(name), explore.ChainBuilder(), random.Random(1)
    usual, values = resolve(model).values, {}
    for _ in range(30):
        changed = generator.choice(list(usual))
        values[changed] = generator.choice([0, 1, 2, usual[changed], usual[changed], usual[changed] / 2])
        try:
            expected = explore.build_chain(model, parameters := resolve(model, values))
        except OrbitqError:
            del values[changed]
        else:
            assert builder(model, parameters) == expected


def test_a_measure_is_judged_again_when_a_parameter_in_it_changes():
    model = mm1_with({"base": 0.5}, measures={"powers": "E(base^i)"})
    rows = assert_as_alone(model, {"base": [0.5, 0.9, 3, 0.8]}, {"lambda": 0.5, "mu": 1}).rows
    assert [row.measures["powers"] == np.inf for row in rows] == [False, False, True, False]


def test_a_rate_that_runs_out_moves_the_top_of_the_orbit():
    model = mm1_with({"K": 5}, blocked=("n == 1", "lambda * (K - i)", "i += 1"))
    rows = assert_as_alone(model, {"K": [5, 9, 9.5, 2, 0]}).rows
    assert [bool(row.error) for row in rows] == [False, False, True, False, False]


def test_the_states_are_found_once_for_each_size_and_most_cutoffs_are_guessed(monkeypatch):
    searches, solves, search, solve = [], [], explore._explore, cutoff.solve_truncated
    monkeypatch.setattr(explore, "_explore", lambda *given: searches.append(1) or search(*given))
    monkeypatch.setattr(cutoff, "solve_truncated", lambda *given: solves.append(1) or solve(*given))
    rows = orbitq.solve_grid("mmn", grid={"lambda": "1.6..1.79:0.01", "N": "2..3"}).rows
    assert [row.parameters["N"] for row in rows] == [2, 3] * 20
    assert len(searches) == 2
    assert len(solves) < 48


def test_a_neighbours_long_tail_does_not_reach_a_level_that_has_no_value():
    model = mm1_with(measures={"room": "E(sqrt(400 - i))"})
    assert np.isfinite(assert_as_alone(model, {"lambda": [1.05, 0.1]}).rows[1].measures["room"])


def test_digits_survive_the_output_file(tmp_path):
    grid, path = {"lambda": ["1/3", -1, "1/4"]}, tmp_path / "grid.jsonl"
    expected = assert_as_alone("mm1", grid, digits=40)
    assert [orbitq.solve_grid("mm1", grid=grid, digits=40, output=path) for _ in range(2)] == [expected] * 2
    with mpmath.workdps(50):
        assert abs(expected.rows[0].measures["busy"] - mpmath.mpf(1) / 3) < 1e-40
    with pytest.raises(ModelError, match="other settings"):
        orbitq.solve_grid("mm1", grid=grid, output=path)


def test_an_interrupted_grid_resumes(tmp_path):
    model, seen = orbitq.load("mm1").with_measures({"huge": "E(3^i)", "none": "1 / E(0)"}), []
    options = {"grid": {"lambda": [0.5, 0.2, 0.6, 0.7]}, "output": tmp_path / "grid.jsonl"}

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        orbitq.solve_grid(model, progress=interrupt, **options)
    result = orbitq.solve_grid(model, progress=lambda done, _: seen.append(done), **options)
    assert seen == [2, 3]
    assert [row.measures["busy"] for row in result.rows] == pytest.approx([0.5, 0.2, 0.6, 0.7])
    assert [row.measures["huge"] == np.inf for row in result.rows] == [True, False, True, True]
    assert [text.split(":")[0] for text in result.warnings if "huge" in text] == [
        "at lambda = 0.5 and 2 more of the points"
    ]
    assert [text.startswith("at lambda") for text in result.warnings if "none" in text] == [False]


@pytest.mark.slow
def test_any_executor_gives_the_same_rows_to_their_error():
    grid = {"lambda": [3, 4, 6, 3.5], "N": [5, 6]}
    here = orbitq.solve_grid("mmn", grid=grid)
    with ProcessPoolExecutor(2, get_context("spawn")) as processes, ThreadPoolExecutor(3) as threads:
        for there in (orbitq.solve_grid("mmn", grid=grid, executor=executor) for executor in (processes, threads)):
            assert there.warnings == here.warnings == ("the queue is unstable at 2 of 8 points.",)
            for one, other in zip(here.rows, there.rows, strict=True):
                assert (one.error, one.orbit) == (other.error, pytest.approx(other.orbit, rel=1e-12))


@pytest.mark.slow
def test_a_load_follows_the_other_parameters():
    rows = orbitq.solve_grid("mmn", {"mu": 2}, grid={"rho": [0.5, 0.8], "N": [1, 4]}).rows
    assert [row.parameters["lambda"] for row in rows] == pytest.approx([1, 4, 1.6, 6.4])
    assert "15 digits only" in orbitq.solve_grid("mm1", grid={"rho": [0.5]}, digits=30).warnings[0]


@pytest.mark.parametrize(
    ("grid", "error", "words"),
    [
        ({"lamda": [1]}, ModelError, "Did you mean 'lambda'"),
        ({"lambda": []}, LimitError, "0 points"),
        ({"lambda": "0.1..0.9"}, ModelError, "no step"),
        ({"lambda": "0..1:1e-200"}, LimitError, "points"),
        ({"lambda": [0.5, "0.6 +"]}, ModelError, "--grid lambda"),
        ({"lambda": [-1, -2]}, ModelError, "negative"),
    ],
)
def test_a_bad_grid_is_refused(grid, error, words):
    with pytest.raises(error, match=words):
        orbitq.solve_grid("mm1", grid=grid)


def test_a_spreadsheet_gets_numbers_as_numbers_and_names_as_text():
    model = orbitq.load("mm1").with_measures({"-debt": "-E(n)", "error": "E(n)"})
    header, solved, failed = csv.reader(io.StringIO(grid_csv(orbitq.solve_grid(model, grid={"lambda": [0.25, -1]}))))
    solved, failed = dict(zip(header, solved, strict=True)), dict(zip(header, failed, strict=True))
    assert [float(solved[name]) for name in ("'-debt", "measures.error")] == pytest.approx([-0.25, 0.25])
    assert (solved["error"], failed["lambda"], failed["orbit.mean"]) == ("", "-1.0", "")
    assert "negative" in failed["error"]


@pytest.mark.slow
def test_a_plot_shows_the_measure_and_the_gaps():
    result = orbitq.solve_grid("mm1", grid={"sigma": [1, 2], "lambda": [0.6, -1, 0.2]})
    (axes,) = grid_figure(result, ["busy"]).axes
    assert [line.get_label() for line in axes.lines] == ["sigma = 1", "sigma = 2", "no value"]
    assert axes.lines[0].get_ydata() == pytest.approx([np.nan, 0.2, 0.6], nan_ok=True)
    assert result.plot("variance", axes).get_ylabel() == "orbit.variance"
    assert list(result.to_pandas()["busy"].isna()) == [False, True, False] * 2
    assert "negative" in result._repr_html_()
    wide = orbitq.solve_grid("mm1", grid={"sigma": "1..11", "lambda": "0.05..0.6:0.05"})
    cells = grid_figure(wide, ["busy"]).axes[0].collections[0].get_array()
    assert list(cells.reshape(11, 12)[3]) == pytest.approx(np.arange(1, 13) / 20)


@pytest.mark.slow
def test_the_command(tmp_path):
    words = ["solve", "mm1", "--grid", "lambda=0.25..0.5:0.25,2", "--measure", "P(n == 0)"]
    rows = run_json(*words, "--digits", "20", "--plot", tmp_path / "idle.svg")["rows"]
    assert [row["measures"].get("P(n == 0)") for row in rows] == ["0.75" + "0" * 18, "0.5" + "0" * 19, None]
    assert (tmp_path / "idle.svg").exists()
    done = run(*words)
    assert done.stdout.splitlines()[4].split() == ["2", "unstable", "-"]
    assert "unstable at 1 of 3 points" in done.stderr
    for wrong, cause in ((["--joint"], "one point"), (["--measure", "bsy"], "Did you mean 'busy'")):
        assert cause in run(*words, *wrong).stderr
    assert "needs a grid" in run("solve", "mm1", "--csv").stderr

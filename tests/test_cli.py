import sys

import pytest
from helpers import MODELS, read, run, run_json

import orbitq
from orbitq import cli
from orbitq.families import convergence


def test_models_lists_and_prints(tmp_path):
    assert [entry["name"] for entry in run_json("models")["models"]] == orbitq.models()
    (tmp_path / "mine.toml").write_text(run("models", "mmn", "--set", "N=7").stdout)
    assert len(orbitq.solve(tmp_path / "mine.toml").phases) == 8


def test_derive_json():
    result = run_json("derive", "mm1")
    values = {"lambda": 2, "mu": 3, "sigma": 5, "x": 7}
    slow, heavy = result["slow_retrial"], result["heavy_load"]
    assert result["stability"] == "lambda < mu"
    assert read(slow["drift"], values) == -0.25
    assert read(slow["fixed_point"], values) == read(slow["mean_series"][0], values) == 4
    assert read(slow["variance_series"][0], values) == 12
    assert [float(read(heavy[key], values)) for key in ("critical", "shape", "rate")] == [3, 1.6, 1]
    assert [check["verdict"] for check in result["self_check"]] == ["agrees"] * 3


@pytest.mark.parametrize("model", ["mh2n", MODELS / "two_orbits.toml", MODELS / "constant2.toml"])
def test_every_null_has_its_reason(model):
    result = run_json("derive", model, "--no-check")
    nulls = [
        (part, k) for part in (result, result["slow_retrial"], result["heavy_load"]) for k in part if part[k] is None
    ]
    assert nulls
    assert all(part[f"{key}_reason"] for part, key in nulls)


@pytest.mark.slow
def test_derive_text_is_short_and_names_its_parts():
    text = run("derive", "mh2n").stdout
    assert "eta1 = q*(lambda + x)/mu1" in text
    assert "a(x) = lambda*sum_over(R(n1, n2), n1 + n2 == N) - x*sum_over(R(n1, n2), n1 + n2 < N)" in text
    assert "Self-check against the exact solver: passed" in text
    assert len(text) < 5000


def test_solve_json():
    result = run_json("solve", "mm1", "--set", "lambda=1/3", "--digits", 50, "--joint")
    assert result["orbit"]["mean"] == "0." + "3" * 50
    assert float(result["error_estimate"]) < 1e-48
    assert len(result["joint"]) == len(result["orbit"]["pmf"])
    assert run_json("solve", "mmn")["measures"]["busy"] == pytest.approx(4)


@pytest.mark.slow
def test_general_service_json():
    moments = run_json("derive", "mg1", "--set", "beta1=1")["moments"]
    values = {"lambda": "1/2", "sigma": 1, **{f"beta{k}": 1 for k in range(2, 10)}}
    assert read(moments["autocovariance_integral"], values) * 3840 == 12029
    assert read(moments["factorial"][1], values) == read(moments["orbit_mean"], values) == 0.75
    solved = run_json("solve", "mg1", "--set", "beta2=1", "--attempts", 3)
    assert solved["moments"]["autocovariance_integral"] == pytest.approx(12029 / 3840)
    assert solved["attempts"]["pmf"][0] == pytest.approx(0.5)


@pytest.mark.slow
def test_compare_in_three_forms():
    words = "compare", "mm1", "--grid", "lambda=0.5,0.9,1.5", "--only", "gamma,diffusion"
    rows = run_json(*words)["rows"]
    assert rows[1]["parameters"]["lambda"] == 0.9
    assert rows[1]["kolmogorov"]["gamma"] == pytest.approx(0.1056, abs=5e-5)
    assert rows[1]["within"] == ["diffusion"]
    assert "0.0059*" in run(*words).stdout
    assert run(*words, "--csv").stdout.splitlines()[0] == "lambda,gamma,diffusion,within_0.05,error"


def test_optimize_json():
    found = run_json("optimize", "loss", "--vary", "N=1..30", "--minimize", "N", "--subject-to", "loss <= 1e-4")
    assert (found["best"], found["objective"]) == ({"N": 23}, 23)


def test_generate(tmp_path):
    done = run("generate", "mm1", "-o", tmp_path / "new" / "folder")
    assert "worst error" in done.stdout
    assert (tmp_path / "new" / "folder" / "mm1.py").exists()


@pytest.mark.parametrize(
    "words",
    [
        ("solve", "mm1", "--set", "lambda=2"),
        ("solve", "mm1", "--set", "lambda"),
        ("solve", "mm1", "--digits", "0"),
        ("derive", "missing.toml"),
        ("derive", "mmn", "--set", "N=1e9"),
        ("generate", "mm1", "-o", MODELS / "setup.toml"),
    ],
)
def test_bad_input_gives_one_message_and_exit_2(words):
    done = run(*words)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert done.stderr.startswith("error: ")


def test_a_failed_self_check_is_loud(monkeypatch, capsys):
    true = convergence.orbit_moments
    monkeypatch.setattr(convergence, "orbit_moments", lambda *args: tuple(2 * v for v in true(*args)))
    monkeypatch.setattr(sys, "argv", ["orbitq", "derive", "mm1"])
    with pytest.raises(SystemExit, match="1"):
        cli.main()
    assert all("SELF-CHECK FAILED" in stream for stream in capsys.readouterr())

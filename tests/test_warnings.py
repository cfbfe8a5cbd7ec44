"""A right number that would mislead comes with a warning, wherever it is given."""

import accuracy
import pytest
from helpers import MODELS, ONE_ORBIT, mm1_with, run, run_json

import orbitq

BISTABLE = MODELS / "bistable.toml"


def has(warnings, words):
    return any(words in warning for warning in warnings)


def slowing(when="1"):
    """Service collapses at a threshold, and impatience brings the orbit back."""
    return mm1_with(
        {"lambda": 0.4, "mu": 1, "sigma": 2},
        blocked=(f"n == 1 and {when}", "lambda", "i += 1"),
        service=("n == 1", "mu * (i < 15) + mu / 50", "n = 0"),
        leave=("1", "i / 200", "i -= 1"),
    )


@pytest.mark.parametrize("model", [slowing(), slowing("i < 40")], ids=["open", "finite"])
def test_the_solver_names_each_regime(model):
    (warning,) = orbitq.solve(model).warnings
    assert "2 regimes" in warning
    pmf = orbitq.solve(model).orbit.pmf
    assert float(warning.split("probability ")[1].split(")")[0]) == pytest.approx(pmf[:15].sum(), rel=0.3)


def test_one_regime_is_no_cause_for_a_warning():
    assert not has((w for name in ONE_ORBIT for w in orbitq.solve(name).warnings), "regimes")


def test_a_simulation_warns_of_regimes_with_clocks_too():
    document = slowing().document
    rows = {name: document["transitions"][name] for name in ("arrival", "blocked")}
    paced = {name: {"when": row["when"], "clock": "calls", "then": row["then"]} for name, row in rows.items()}
    clocks = {"calls": {"law": "uniform", "low": 2, "high": 3}}
    timed = orbitq.Model(**document | {"clocks": clocks, "transitions": document["transitions"] | paced})
    for model in (slowing(), timed):
        assert has(orbitq.simulate(model, events=20_000).warnings, "2 regimes")


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", ["derive --no-check", "solve", "simulate --events 1e4", "compare --only diffusion", "fluid --until 1"]
)
def test_every_command_warns_of_regimes(words):
    command, *options = words.split()
    assert "2 regimes" in run(command, BISTABLE, *options).stderr


@pytest.mark.slow
def test_a_report_has_the_warnings(tmp_path):
    done = run_json("report", "setup", "-o", tmp_path / "setup.md")
    assert has(done["warnings"], "limit ignores theta")
    assert "limit ignores theta" in (tmp_path / "setup.md").read_text()


def test_a_limit_names_what_it_ignores():
    model = accuracy.vacations(0.4)
    for values in ({"lambda": 0.5}, {"lambda": 0.5, "theta": 0.3}):
        warnings = orbitq.derive_formulas(model, values, check=False).warnings
        assert has(warnings, "slow-retrial limit ignores theta")
    assert has(orbitq.approximate(model, "gaussian", {"lambda": 0.5}).warnings, "ignores theta")
    assert orbitq.derive_formulas("mmn", check=False).warnings == ()


def test_a_second_order_that_does_not_hold_is_not_claimed():
    done = run("derive", "constant-rate", "--no-check")
    assert "second order does not hold" in done.stderr
    assert "To second order" not in done.stdout


def test_a_divergent_series_is_pointed_out():
    def warnings(sigma):
        values = {"sigma": sigma, "gamma": sigma / 4}
        return orbitq.derive_formulas("impatience", values, check=False, order=1).warnings

    assert (has(warnings(0.01), "diverge"), has(warnings(5), "diverge")) == (False, True)
    assert has(orbitq.approximate("impatience", "refined", {"sigma": 5, "gamma": 1}).warnings, "diverge")


@pytest.mark.slow
def test_refined_is_close_wherever_it_gives_no_warning():
    points = [point for own in accuracy.untuned().values() for point in own]
    unwarned = [distance for distance, is_warned in points if not is_warned]
    assert len(unwarned) > 10
    assert max(unwarned) < 0.01 < 0.3 < max(distance for distance, _ in points) < 0.335


def test_a_limit_names_a_threshold_that_it_ignores():
    model = mm1_with({"lambda": 0.7, "mu": 1, "sigma": 0.5}, service=("n == 1", "mu * (1 + (i > 10))", "n = 0"))
    warnings = orbitq.derive_formulas(model, check=False).warnings
    assert sum("below i = 11 they differ for service" in warning for warning in warnings) == 2


def test_refined_is_held_against_the_exact_law():
    """Its four cumulants are exact here, but rare long repairs give the law another shape."""
    model = mm1_with(
        {"lambda": 0.5, "mu": 1, "sigma": 0.5, "a": 0.001, "b": 0.01},
        {"f": "0..1"},
        service=("n == 1 and f == 0", "mu", "n = 0"),
        fail=("f == 0", "a", "f = 1"),
        mend=("f == 1", "b", "f = 0"),
    )
    assert has(orbitq.approximate(model, "refined").warnings, "off by 0.26")
    assert orbitq.approximate("mm1", "refined").warnings == ()


@pytest.mark.slow
def test_formulas_and_code_warn_of_a_regime_below_a_threshold(tmp_path):
    model = mm1_with(
        {"lambda": 0.6, "mu": 1, "sigma": 0.5, "g": 0.001},
        service=("n == 1", "mu * (1 - (i > 20) / 2)", "n = 0"),
        leave=("1", "g * i", "i -= 1"),
    )
    assert has(orbitq.derive_formulas(model, check=False).warnings, "2 regimes")
    assert has(orbitq.generate(model, tmp_path, name="slowing").warnings, "2 regimes")


@pytest.mark.slow
def test_a_parameter_that_stands_for_its_critical_value_is_said_to(tmp_path):
    path = tmp_path / "cubic.toml"
    path.write_text(run("expand", "mm1").stdout.replace('rate = "mu"', 'rate = "mu / (1 + lambda + lambda^2)"'))
    assert "lambda stands for that root" in run("derive", path, "--no-check", "--moments", "1").stdout
    assert "stands for that root" not in run("derive", "mm1", "--no-check").stdout

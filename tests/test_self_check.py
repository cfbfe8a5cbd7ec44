"""The self-check raises no false alarm, and vouches for nothing that it cannot know."""

import pytest
from helpers import mm1_with, run

import orbitq


def queue(service, **features):
    return orbitq.Model(queue={"arrivals": 0.4, "service": service, "retrial": 1.5} | features)


def test_a_default_of_zero_is_checked():
    assert set(orbitq.derive_formulas(queue(1, feedback=0), moments=2).checked.values()) == {"agrees"}


def test_stability_is_not_refuted_on_its_threshold():
    model = mm1_with({"time": 180}, service=("n == 1", "1 / time", "n = 0"))
    assert orbitq.derive_formulas(model, {"lambda": "1/180"}, moments=2).checked["stability"] == "agrees"


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        mm1_with(service=("n == 1", "0.62 + mu * (i >= 2000)", "n = 0")),
        queue({"law": "gamma", "shape": 0.05, "rate": 2}),
    ],
    ids=["a far threshold", "a branch point"],
)
def test_a_tail_that_sets_in_late_is_not_refuted(model):
    assert orbitq.derive_formulas(model, order=1, moments=2).checked["heavy_load.tail"] != "disagrees"


def test_no_verdict_rests_on_a_moment_that_was_not_given(tmp_path):
    service = '{ law = "general" }'
    (tmp_path / "model.toml").write_text(
        f"[parameters]\nbeta1 = 1\nbeta2 = 3\nbeta3 = 40\n[queue]\narrivals = 0.5\nretrial = 1\nservice = {service}\n"
    )
    claims = "".join(f'[[claim]]\nquantity = "orbit.{name}"\nvalue = "99.0"\n' for name in ("variance", "skewness"))
    (tmp_path / "claims.toml").write_text(f'model = "model.toml"\n{claims}')
    assert [claim.verdict for claim in orbitq.audit(tmp_path / "claims.toml").claims] == ["refuted", "undecided"]


@pytest.mark.slow
def test_the_summary_names_a_limit_that_was_not_reached():
    assert "convergence not shown: slow_retrial" in run("derive", "M/E3/1", "--set", "lambda=1").stdout


@pytest.mark.slow
def test_a_shape_of_zero_has_its_further_terms():
    model = mm1_with(blocked=("n == 1 and i < 5", "lambda", "i += 1"), clash=("n == 1", "i * sigma", "n = 0, i += 1"))
    assert "disagrees" not in orbitq.derive_formulas(model, order=1, moments=2).checked.values()


@pytest.mark.slow
def test_a_module_with_large_batches_is_written(tmp_path):
    model = mm1_with(
        {"lambda": 0.02}, arrival=("n == 0", "lambda", "n = 1, i += 31"), blocked=("n == 1", "lambda", "i += 32")
    )
    assert orbitq.generate(model, tmp_path).errors["second_order_cf"] < 1e-12


@pytest.mark.slow
def test_a_limit_that_sets_in_late_is_not_refuted():
    """The server's state flips a million times faster than one customer retries."""
    model = mm1_with(
        {"lambda": 0.3},
        {"m": "0..1"},
        service=("n == 1 and m == 0", "mu", "n = 0"),
        flip=("1", "1e6 * (1 + m)", "m = 1 - m"),
        surge=("m == 1", "1/3", "i += 1"),
    )
    assert "disagrees" not in orbitq.derive_formulas(model, order=1, moments=2).checked.values()

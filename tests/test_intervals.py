"""A simulation's intervals hold the truth, or it warns."""

import numpy as np
import pytest
from helpers import mm1_with

import orbitq


def queue(load, service=1, retrial=1):
    return orbitq.Model(queue={"arrivals": load, "service": service, "retrial": retrial})


@pytest.mark.parametrize(
    "model",
    [
        queue(0.99),
        queue(0.9, retrial=0.01),
        queue(0.5, {"law": "hyperexponential", "probabilities": [0.99, 0.01], "rates": [1.98, 0.02]}),
        queue(0.3, {"law": "lognormal", "log_mean": -1, "log_sd": 1.5}),
    ],
    ids=["heavy load", "slow retrials", "variable service", "long tail"],
)
def test_a_run_too_short_for_its_queue_always_warns(model):
    for seed in range(3):
        assert orbitq.simulate(model, events=300_000, seed=seed).warnings


@pytest.mark.parametrize("model", ["mm1", "M/D/1", "M/M/2", "mmn"])
def test_an_ordinary_run_does_not(model):
    assert orbitq.simulate(model).warnings == ()


def test_a_queue_that_is_known_to_be_stable_is_not_refused_for_climbing():
    (warning,) = orbitq.simulate("mm1", {"lambda": 0.9, "sigma": 1e-5}, events=20_000).warnings
    assert "too slowly" in warning


def test_a_tail_too_long_for_any_run():
    run = orbitq.simulate(queue(0.1, {"law": "pareto", "shape": 3.5, "scale": 0.5}), events=200_000)
    assert any("however long the run" in text for text in run.warnings)


def test_an_outage_that_the_run_never_met():
    model = mm1_with(
        state={"down": "0..1"},
        service=("n == 1 and down == 0", "mu", "n = 0"),
        fail=("down == 0", "1e-9", "down = 1"),
        mend=("down == 1", "1e-5", "down = 0"),
    )
    assert any("transitions.fail" in text for text in orbitq.simulate(model, events=500_000).warnings)


def test_a_slow_phase_that_the_orbit_does_not_feel():
    model = mm1_with(state={"m": "0..1"}, flip=("1", "2e-4", "m = 1 - m"), measures={"on": "E(m)"})
    assert any("m changes too slowly" in text for text in orbitq.simulate(model, events=500_000).warnings)


def test_a_measure_that_few_batches_carry():
    run = orbitq.simulate(orbitq.load("mm1").with_measures({"steep": "E(i^12)"}), events=500_000)
    assert [text for text in run.warnings if "measures.steep" in text] == list(run.warnings) != []


def test_many_short_replications():
    few, many = (orbitq.simulate("mm1", events=4000, replications=count).warnings for count in (2, 40))
    assert [any("bias" in text for text in warnings) for warnings in (few, many)] == [False, True]


@pytest.mark.slow
def test_unwarned_intervals_cover_where_only_some_runs_warn():
    """M/M/1 at rho = 0.5 and sigma = 1 has an orbit of mean 1."""
    exact = orbitq.solve("mm1").orbit
    runs = [orbitq.simulate("mm1", events=80_000, seed=seed) for seed in range(600)]
    trusted = [run for run in runs if not run.warnings]
    assert 120 < len(trusted) < 540
    assert np.mean([run.mean.low < 1 < run.mean.high for run in trusted]) > 0.92
    assert np.mean([run.variance.low < exact.variance < run.variance.high for run in trusted]) > 0.91

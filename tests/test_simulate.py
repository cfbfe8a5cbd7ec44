import numpy as np
import pytest
from helpers import brute_force, mm1_with, variant
from pytest import approx

import orbitq
from orbitq import ModelError, UnstableError


def holds(estimate, value):
    return estimate.low <= value <= estimate.high


@pytest.mark.parametrize("model", ["mh2n", "loss", "BMAP/E2/2", variant("setup"), variant("finite_source")], ids=str)
def test_against_the_exact_law(model):
    run, exact = orbitq.simulate(model, events=8_000_000, confidence=0.999), orbitq.solve(model)
    assert holds(run.mean, exact.orbit.mean)
    assert holds(run.variance, exact.orbit.variance)
    assert all(holds(run.measures[name], value) for name, value in exact.measures.items())
    assert run.mean.high - run.mean.low < 0.3 * exact.orbit.mean


@pytest.mark.slow
def test_two_orbits():
    law = brute_force(variant("two_orbits"), 70, {"nu": 1.5})
    run = orbitq.simulate(variant("two_orbits"), {"nu": 1.5}, confidence=0.999)
    assert holds(run.mean, sum(state[0] * mass for state, mass in law.items()))


def test_clocks_against_phases():
    """A gamma law runs on a clock, and the Erlang law that equals it on phases."""
    parts = {
        "servers": 3,
        "retrial": 0.8,
        "feedback": 0.1,
        "waiting_room": 1,
        "breakdowns": {"rate": 0.2, "repair": 2},
    }

    def model(law, size):
        times = {"arrivals": {"law": law, size: 2, "rate": 3}, "service": {"law": law, size: 3, "rate": 3}}
        return orbitq.Model(queue=parts | times)

    run, exact = (
        orbitq.simulate(model("gamma", "shape"), confidence=0.999),
        orbitq.solve(model("erlang", "stages")),
    )
    assert holds(run.mean, exact.orbit.mean)
    assert all(holds(run.measures[name], value) for name, value in exact.measures.items())


def test_clocks_that_tie_fire_in_their_order():
    model = orbitq.Model(
        orbit="i",
        state={"i": "0..1"},
        clocks={"fast": {"law": "deterministic", "time": 0.1}, "slow": {"law": "deterministic", "time": 0.3}},
        transitions={"set": {"clock": "fast", "then": "i = 1"}, "clear": {"clock": "slow", "then": "i = 0"}},
    )
    assert orbitq.simulate(model).mean.value == approx(2 / 3, abs=1e-5)


@pytest.mark.slow
def test_intervals_cover():
    exact = orbitq.solve("mm1").orbit.mean
    covered = [holds(orbitq.simulate("mm1", events=100_000, seed=seed).mean, exact) for seed in range(200)]
    assert np.mean(covered) == approx(0.95, abs=0.046)  # three standard errors


def test_a_seed_repeats_its_run():
    first, again, other = (orbitq.simulate("M/U/2", events=50_000, seed=seed).mean for seed in (1, 1, 2))
    assert first == again != other


def test_an_unseen_event_is_not_reported_as_impossible():
    run = orbitq.simulate("loss", {"N": 40}, events=100_000)
    assert run.measures["loss"].value == 0 < run.measures["loss"].high
    assert any("rarely" in warning for warning in run.warnings)


def test_a_short_run_is_flagged():
    run = orbitq.simulate("mm1", {"lambda": 0.99, "sigma": 0.01}, events=400_000, warmup=4_000_000)
    assert "too slowly" in run.warnings[0]


@pytest.mark.parametrize(("model", "values"), [("mm1", {"lambda": 1}), ("M/D/2", {"lambda": 2.2})])
def test_an_unstable_queue_is_refused(model, values):
    with pytest.raises(UnstableError):
        orbitq.simulate(model, values, events=200_000)


def test_faults_are_found_on_the_way():
    with pytest.raises(ModelError, match="j out of its range"):
        orbitq.simulate(mm1_with(state={"j": "0.."}, leave=("1", "mu", "j -= 1")))
    with pytest.raises(ModelError, match="events"):
        orbitq.simulate("mm1", events=5)

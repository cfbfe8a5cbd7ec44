import pytest
from helpers import ROOT
from pytest import approx
from scipy.optimize import minimize_scalar

import orbitq
from orbitq import ModelError, NotApplicableError


def mean_orbit(rate, mu, sigma):
    return rate / mu * (rate / mu + rate / sigma) / (1 - rate / mu)


def test_least_servers_skips_unstable_points():
    best = orbitq.optimize("mmn", vary={"N": "1..50"}, minimize="N", subject_to="wait < 0.1")
    servers = best.best["N"]
    assert best.measures["wait"] < 0.1 < orbitq.solve("mmn", {"N": servers - 1}).measures["wait"]
    assert (best.skipped, best.evaluated) == (4, servers)


def test_a_real_parameter():
    best = orbitq.optimize("mm1", vary={"mu": (0.1, 5)}, minimize="2 * mu + E(i)")
    known = minimize_scalar(lambda mu: 2 * mu + mean_orbit(0.5, mu, 1), bounds=(0.6, 5), options={"xatol": 1e-10})
    assert (best.best["mu"], best.objective) == approx((known.x, known.fun), rel=1e-6)


def test_a_real_parameter_on_a_boundary():
    best = orbitq.optimize("mm1", vary={"lambda": "0.1..2"}, minimize="-lambda", subject_to=["E(i) <= 1", "mu > 0"])
    assert best.best["lambda"] == approx(0.5, abs=1e-7)


def test_two_real_parameters_on_a_slanted_boundary():
    best = orbitq.optimize(
        "mm1", vary={"mu": "0.6..4", "sigma": "0.1..4"}, minimize="mu + sigma", subject_to="E(i) <= 0.5"
    )

    def cost(mu):
        return mu + 0.5 / ((mu - 0.5) - 0.5 / mu)

    assert best.objective == approx(minimize_scalar(cost, bounds=(1.1, 4)).fun, rel=1e-5)


@pytest.mark.slow
def test_integer_and_real_together():
    best = orbitq.optimize("mmn", vary={"N": "4..8", "mu": "0.5..2"}, minimize="N + 4 * mu + E(i)")
    assert isinstance(best.best["N"], int)
    others = orbitq.optimize("mmn", vary={"N": "4..8", "mu": "0.5..2:0.05"}, minimize="N + 4 * mu + E(i)")
    assert best.best["N"] == others.best["N"]
    assert 0 <= others.objective - best.objective < 0.01


def test_a_simulated_tie_is_not_sure():
    best = orbitq.optimize("M/D/2", vary={"sigma": "1..4:1"}, minimize="busy", events=1_000_000)
    assert best.simulated
    assert best.confidence < 0.9


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"vary": {"N": "1..4"}, "minimize": "N"}, NotApplicableError, "unstable"),
        (
            {"vary": {"N": "5..6"}, "minimize": "N", "subject_to": "busy < 1"},
            NotApplicableError,
            "no point meets",
        ),
        ({"vary": {"N": "5"}, "minimize": "N"}, ModelError, "lo..hi"),
        ({"vary": {"n": "1..4"}, "minimize": "N"}, ModelError, "Did you mean 'N'"),
        ({"vary": {"N": "5..6"}, "minimize": "wiat"}, ModelError, "Did you mean 'wait'"),
        ({"vary": {"N": "5..6"}, "minimize": "N", "subject_to": "wait"}, ModelError, "expected a condition"),
    ],
)
def test_bad_requests(arguments, error, words):
    with pytest.raises(error, match=words):
        orbitq.optimize("mmn", **arguments)


def test_a_condition_on_a_simulated_measure():
    model = orbitq.load(ROOT / "examples" / "models" / "loss-clocks.toml")
    found = orbitq.optimize(model, vary={"N": "9..14"}, minimize="N", subject_to="loss <= 0.1", events=1_000_000)
    assert found.simulated
    assert found.best == {"N": 11}

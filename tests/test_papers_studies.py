"""The scripts in examples/ against values computed independently, and against the papers' printed cells."""

import subprocess
import sys

import abramov
import falin
import fedorova
import moiseev
import nazarov_fedorova
import pytest
from helpers import ROOT
from pytest import approx

import orbitq

MOISEEV_TABLE_1 = {  # as printed, from simulation: (52) and then (53)
    0.6: ([0.044, 0.032, 0.020, 0.011, 0.006], [0.059, 0.053, 0.042, 0.019, 0.008]),
    0.7: ([0.065, 0.046, 0.030, 0.015, 0.009], [0.083, 0.063, 0.038, 0.013, 0.003]),
    0.8: ([0.078, 0.056, 0.037, 0.019, 0.011], [0.075, 0.050, 0.025, 0.005, 0.002]),
    0.9: ([0.073, 0.049, 0.030, 0.015, 0.008], [0.045, 0.021, 0.008, 0.001, 0.001]),
}
MOISEEV_TABLE_2 = {  # against the exact law
    0.6: [0.0859, 0.1287, 0.1398, 0.0816, 0.0376],
    0.7: [0.1220, 0.1206, 0.0806, 0.0251, 0.0134],
    0.8: [0.1022, 0.0690, 0.0312, 0.0107, 0.0131],
    0.9: [0.0497, 0.0228, 0.0038, 0.0115, 0.0097],
}


@pytest.mark.slow
def test_moiseev_tables():
    first, second, retrials = moiseev.table_1(), moiseev.table_2(), moiseev.GRID["sigma"]
    for rho, printed in MOISEEV_TABLE_1.items():
        for law, cells in zip(("fixed_point", "diffusion"), printed, strict=True):
            assert [first[rho, sigma][law] for sigma in retrials] == approx(cells, abs=0.004)
        assert [second[rho, sigma]["diffusion"] for sigma in retrials] == MOISEEV_TABLE_2[rho]


def test_moiseev_call_centre():
    expected = {10: (1.05, 3.60446), 20: (1.0, 3.33268), 50: (0.9, 3.17369)}
    assert moiseev.call_centre() == {w: approx(best, abs=5e-6) for w, best in expected.items()}


def test_nazarov_fedorova_tables():
    table = nazarov_fedorova.tables()
    exact = {
        "gamma": [0.4871, 0.3039, 0.1056],
        "hypergamma": [0.3644, 0.2205, 0.0736],
        "shifted_hypergamma": [0.0926, 0.0743, 0.0301],
    }
    for law, cells in exact.items():
        assert [table[1, rho][law] for rho in (0.5, 0.7, 0.9)] == cells
    printed = {
        (10, "gamma"): [0.378, 0.321, 0.251, 0.170, 0.086],
        (10, "hypergamma"): [0.180, 0.137, 0.097, 0.060, 0.028],
        (10, "shifted_hypergamma"): [0.065, 0.059, 0.050, 0.038, 0.022],
        (2, "gamma"): [0.432, 0.342, 0.266, 0.179, 0.091],
        (2, "hypergamma"): [0.271, 0.213, 0.157, 0.104, 0.050],
        (2, "shifted_hypergamma"): [0.079, 0.077, 0.068, 0.050, 0.031],
    }
    for (sigma, law), cells in printed.items():
        assert [table[sigma, rho][law] for rho in (0.5, 0.6, 0.7, 0.8, 0.9)] == approx(cells, abs=0.004)
    # The paper does not say how it inverts its second order; that matters less as the load rises.
    assert [table[1, rho]["second_order"] for rho in (0.7, 0.8, 0.9, 0.95)] == approx(
        [0.124, 0.052, 0.013, 0.003], abs=0.004
    )
    assert [table[1, rho]["half_sum"] for rho in (0.8, 0.9)] == approx([0.022, 0.012], abs=0.002)


@pytest.mark.slow
def test_fedorova_table_1():
    assert list(fedorova.table_1().values()) == [
        [0.0779, 0.0389, 0.0234],
        [0.0985, 0.0473, 0.0274],
        [0.2366, 0.1239, 0.0751],
    ]


def test_falin_tables():
    first, second = falin.table_1(), falin.table_2()
    assert first["deterministic", 1] == approx([6.7117, 41.477, 33.742, 0.92074], rel=3e-5)
    assert first["deterministic", 0.1][2] == approx(24.333, abs=1e-3)
    assert first["hyperexponential", 0.5] == approx([23.376, 1327.0, 401.93, 2.4285], rel=1e-4)
    assert first["Erlang", 1] == approx([11.148, 211.35, 88.532, 1.7006], rel=0.03)  # printed for a rounded rate
    assert second["deterministic"] == approx([0.80208, 1.1364, 0.60937, 1.7664], rel=5e-5)
    assert second["Erlang"] == approx([1.0078, 2.5048, 1.2646, 2.4661], rel=5e-5)
    assert second["exponential"] == approx([1.25, 5.0625, 2.25, 3.24], rel=1e-12)


def test_abramov_example_1():
    losses = {14: 4.259156806399e-2, 20: 9.770341103669e-4, 23: 7.879817715185e-5, 24: 3.135922140829e-5}
    for servers, loss in losses.items():
        assert orbitq.solve("loss", {"N": servers}).measures["loss"] == approx(loss, rel=1e-12)
    assert orbitq.loss_bounds("loss", {"N": 27}).erlang == approx(7.751777874483e-5, rel=1e-12)
    best = abramov.least_servers(abramov.EXAMPLES["Example 1"])
    assert (best.best, best.simulated, best.confidence) == ({"N": 23}, False, 1)


@pytest.mark.slow
def test_abramov_example_2():
    model = abramov.EXAMPLES["Example 2"]
    assert orbitq.loss_bounds(model, {"N": 22}).palm == approx(3.551642592712e-5, rel=1e-12)
    for servers, loss in {11: 8.035128129693e-2, 17: 2.497620456773e-4, 18: 5.823206310975e-5}.items():
        found = orbitq.simulate(model, {"N": servers}, events=40_000_000, confidence=0.999).measures["loss"]
        assert found.low < loss < found.high < 1.3 * loss
    best = abramov.least_servers(model)
    assert (best.best, best.simulated) == ({"N": 18}, True)
    assert 0.99 < best.confidence < 1


@pytest.mark.slow
def test_abramov_estimators():
    poisson = abramov.estimators(abramov.EXAMPLES["Example 1"], 23, runs=30)
    even = abramov.estimators(abramov.EXAMPLES["Example 2"], 18, runs=30)
    direct, average, theorem = abramov.ESTIMATORS
    assert min(poisson[average][1], poisson[theorem][1]) > 500 * poisson[direct][1]
    assert even[average][1] > 500 * even[direct][1]
    assert even[theorem] == approx(even[direct], rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(("name", "sigma"), [("M/D/1", 1), ("M/M/1", 0.4)])
def test_the_estimator_covers_95_percent(name, sigma, known):
    assert falin.coverage(name, sigma, 400, 100_000, known) == approx(0.95, abs=0.033)  # three standard errors


@pytest.mark.slow
@pytest.mark.parametrize("script", ["moiseev", "nazarov_fedorova", "fedorova", "falin", "abramov"])
def test_the_scripts_run(script, tmp_path):
    subprocess.run([sys.executable, ROOT / "examples" / f"{script}.py", tmp_path], check=True, capture_output=True)
    assert list(tmp_path.glob("*.png"))

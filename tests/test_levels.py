"""The block recursion against the general reduction, and at scale."""

import mpmath
import numpy as np
import pytest
from helpers import mm1_with, variant

import orbitq
from orbitq.language.chains.explore import build_chain
from orbitq.language.expressions.evaluate import precise
from orbitq.language.parameters import resolve
from orbitq.numerics.solvers import levels
from orbitq.numerics.solvers.arithmetic import Double, Precise, working_digits
from orbitq.numerics.solvers.cutoff import solve_truncated


@pytest.mark.parametrize("kept", [40_000_000, 3_000], ids=["one pass", "in stretches"])
@pytest.mark.parametrize(
    "name", ["mh2n", "mmpp-mn", "erlang", "breakdowns", "feedback", "impatience", "two-way", "loss"]
)
def test_it_agrees_with_the_general_reduction(name, kept, monkeypatch):
    model = orbitq.load(name)
    chain = build_chain(model, resolve(model))
    general = Double(chain)
    blocks, general.levels, top = general.levels, None, chain.top or 4000
    monkeypatch.setattr(levels, "_KEPT", kept)
    expected = solve_truncated(chain, top, general).joint
    assert blocks.joint_law(top)[:200] == pytest.approx(expected[:200], rel=1e-10, abs=1e-250)


@pytest.mark.parametrize("kept", [40_000_000, 28], ids=["one pass", "in stretches"])
def test_a_rise_takes_its_rate_from_the_level_that_it_leaves(kept, monkeypatch):
    model = mm1_with(
        blocked=("n == 1", "lambda * (3 + i) / (1 + i)", "i += 1"),
        expelled=("n == 1 and i >= 3 and i <= 7", "i / 5", "i += 1, n -= 1"),
    )
    general = Double(chain := build_chain(model, resolve(model)))
    blocks, general.levels = general.levels, None
    monkeypatch.setattr(levels, "_KEPT", kept)
    expected = solve_truncated(chain, 300, general).joint
    assert blocks.joint_law(300)[:50] == pytest.approx(expected[:50], rel=1e-12, abs=0)


def test_larger_jumps_are_left_to_the_general_reduction():
    model = variant("batches")
    assert Double(build_chain(model, resolve(model))).levels is None


@pytest.mark.parametrize("load", [950, 100])
def test_a_thousand_servers_carry_the_offered_load(load):
    assert orbitq.solve("mmn", {"N": 1000, "lambda": load, "mu": 1}).measures["busy"] == pytest.approx(load, rel=1e-10)


def test_a_tiny_average_that_nothing_divides_by_stays_in_doubles(monkeypatch):
    monkeypatch.setattr("orbitq.numerics.solvers.arithmetic.Precise.__init__", None)
    assert orbitq.solve("mmn", {"N": 200, "lambda": 1}).measures["wait"] < 1e-300


def test_a_load_of_0_9999():
    solution = orbitq.solve("mm1", {"lambda": "0.9999", "mu": 1, "sigma": 1})
    assert abs(solution.orbit.mean - 2 * 9999**2 / 10_000) < solution.error_estimate < 1e-4


@pytest.mark.parametrize(
    ("name", "values"),
    [("mmn", {"sigma": "1e-9"}), ("mm1", {"lambda": "0.999999"}), ("mh2n", {"lambda": "4.99995", "sigma": 5})],
)
def test_a_job_past_the_memory_limit_is_refused_with_its_size_before_it_starts(name, values, monkeypatch):
    monkeypatch.delattr(levels.Levels, "joint_law")
    with pytest.raises(orbitq.LimitError, match=r"about [\d,.]+ GB"):
        orbitq.solve(name, values)


@pytest.mark.parametrize("text", ["i * sigma / 3 - 2", "1 / (i - 2)^3", "sqrt(i) + exp(-i)", "(i - 3)^9", "-sigma"])
def test_long_floats_evaluate_as_mpmath_does(text):
    model = orbitq.load("mmn").with_measures({"own": f"E({text})"})
    chain, (node,) = build_chain(model, resolve(model)), model.measures["own"].args
    with working_digits(60):
        arithmetic = Precise(chain)
        found = arithmetic.shown(arithmetic.at_levels(node, np.arange(6)))
        for i, value in enumerate(found):
            expected = precise(node, {"i": mpmath.mpf(i), "sigma": mpmath.mpf(1) / 5})
            assert mpmath.isnan(value) if mpmath.isnan(expected) else abs(value - expected) < 1e-55

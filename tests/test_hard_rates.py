"""A rate means what it says, even where its parts overflow, cancel, or have a pole outside its band."""

import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import mm1_with

import orbitq
from orbitq.language.expressions.evaluate import precise, vectorised
from orbitq.language.expressions.tree import apply, subtract

HALF = {"lambda": 0.5, "mu": 1, "sigma": 0.5}


def joining(factor, values=HALF):
    return mm1_with(values, measures={"mean": "E(i)"}, blocked=("n == 1", f"lambda * {factor}", "i += 1"))


@pytest.mark.parametrize(
    ("hard", "easy", "values"),
    [
        ("exp(i + 1)/(1 + exp(i + 1))", "1/(1 + exp(-i - 1))", {"lambda": 0.9, "mu": 1, "sigma": 0.01}),
        ("exp(800 - i)/(1 + exp(800 - i))", "1", HALF),
        ("(1 - exp(i - 8)/(1 + exp(i - 8)))", "1/(1 + exp(i - 8))", HALF),
        ("exp(1000)/exp(1000)", "1", HALF),
        ("(i + 1e80)^4/(1 + (i + 1e80)^4)", "1", HALF),
        ("log(1 + exp(i + 900))/(i + 900)", "1", HALF),
        ("(1 - exp(-1e-17*(i + 1)))/(1e-17*(i + 1))", "1", HALF),
        ("(1 - exp(-1e-10*(i + 1)))/(1e-10*(i + 1))", "(1 - 5e-11*(i + 1))^(i < 1000)", HALF),
        ("1e9*(sqrt(i + 1e18 + 1) - sqrt(i + 1e18))", "0.5", HALF),
    ],
)
def test_a_rate_does_not_depend_on_how_it_is_written(hard, easy, values):
    found, true = (orbitq.solve(joining(factor, values)) for factor in (hard, easy))
    assert found.orbit.mean == pytest.approx(true.orbit.mean, abs=2 * found.error_estimate, rel=0)
    assert found.error_estimate < 1e-10


def test_long_floats_lose_no_digit_to_a_cancellation():
    found = orbitq.solve(joining("(1 - exp(-1e-60*(i + 1)))/(1e-60*(i + 1))"), digits=25)
    assert abs(found.orbit.mean - 1.5) < 1e-24


def test_a_cancellation_beyond_all_precision_is_refused():
    with pytest.raises(orbitq.LimitError, match="cancel"):
        orbitq.solve(joining("exp(200*i)*(1 - exp(200*i)/(1 + exp(200*i)))"))


def test_a_logistic_rate_is_simulated():
    hard, easy = (orbitq.simulate(joining(f), events=5000, seed=1) for f in ("exp(800 - i)/(1 + exp(800 - i))", "1"))
    assert hard.measures == easy.measures


def assert_sound(derivation):
    verdicts = {check.verdict for check in derivation.checks}
    assert "agrees" in verdicts
    assert "disagrees" not in verdicts


def random_tree(draw, depth):
    if not depth:
        return draw.choice(["i", "i", 1, 3, Fraction(1, 10), Fraction(1, 10**12)])
    left, right = random_tree(draw, depth - 1), random_tree(draw, draw.randrange(depth))
    ways = [
        lambda: apply(draw.choice(["+", "*", "min", "max"]), left, right),
        lambda: subtract(left, right),
        lambda: apply("*", left, apply("^", right, -1)),
        lambda: apply("exp", apply("*", draw.choice([1, -1]), random_tree(draw, 0))),
        lambda: apply("log", apply("+", 1, apply("^", left, 2))),
    ]
    return draw.choice(ways)()


@pytest.mark.slow
def test_doubles_agree_with_long_floats_on_random_expressions():
    draw, levels, compared = random.Random(5), np.array([1.0, 3, 10, 40, 800]), 0
    for node in (random_tree(draw, 4) for _ in range(150)):
        found = np.broadcast_to(vectorised(node, {"i": levels}), len(levels))
        for level, value in zip(levels, found, strict=True):
            with mpmath.workdps(1500):
                true = float(precise(node, {"i": mpmath.mpf(level)}))
            if abs(true) < 1e300:
                compared += 1
                assert value == pytest.approx(true, rel=1e-14, abs=1e-300), node
    assert compared > 500


def test_a_rate_that_creeps_up_for_ever_is_unstable():
    with pytest.raises(orbitq.UnstableError, match="very slowly"):
        orbitq.solve(joining("(1 + 1e-4*log(1 + i))"))
    assert orbitq.solve(joining("(1 + 1e-4/log(2 + i))")).orbit.mean == pytest.approx(1.5, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        joining("max(a, 1/(1 + i))", HALF | {"a": 0.2}),
        joining("min(1, 5/(i + 1))"),
        mm1_with(HALF | {"a": 2}, retrial=("n == 0 and i > 0", "i*min(sigma, a/i)", "n = 1, i -= 1")),
    ],
)
def test_a_pole_outside_its_band_is_no_fault(model):
    assert_sound(orbitq.derive_formulas(model))


@pytest.mark.slow
def test_regions_that_differ_only_in_the_size_are_counted_once():
    model = mm1_with(
        HALF | {"N": 3},
        {"n": "0..N"},
        arrival=("n < N", "lambda", "n += 1"),
        blocked=("n == N", "lambda", "i += 1"),
        retrial=("n < N", "i*sigma", "n += 1, i -= 1"),
        service=("n > 0", "n*mu", "n -= 1"),
        extra=("n == N and N > 6", "mu", "n -= 1"),
    )
    assert_sound(orbitq.derive_formulas(model, keep="N"))

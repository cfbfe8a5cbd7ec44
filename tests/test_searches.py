"""Which parameters `optimize` takes as whole, where it looks, and what it says of the points that it skips."""

from math import sqrt

import pytest
from helpers import brute_force, mm1_with
from pytest import approx

import orbitq
from orbitq import ModelError, NotApplicableError
from orbitq.studies.counts import counting_parameters


def sources(idle):
    rate = f"{idle} * lambda"
    changed = {"arrival": ("n == 0", rate, "n = 1"), "blocked": ("n == 1", rate, "i += 1")}
    return mm1_with({"lambda": 0.05, "mu": 1, "sigma": 0.5, "K": 10}, **changed)


def test_a_number_of_sources_is_whole_though_it_sizes_no_range():
    model = sources("(K - i - n)")
    found = orbitq.optimize(model, vary={"K": "2..41"}, minimize="0.05*E(i) - E(n)")
    assert (found.best, found.evaluated, found.warnings) == ({"K": 18}, 40, ())
    law = brute_force(model, 50, {"K": 18})
    assert found.objective == approx(sum((0.05 * i - n) * mass for (i, n), mass in law.items()))


def test_a_count_that_the_text_hides_is_found_by_trial():
    found = orbitq.optimize(sources("(1 - (i + n)/K)"), vary={"K": "1.5..9.5"}, minimize="(K - 4.3)^2 + E(i)")
    assert (found.best, found.evaluated) == ({"K": 4}, 8)


@pytest.mark.parametrize(
    ("when", "rate", "then", "counts"),
    [
        ("n == 1 and i < T", "lambda", "i += 1", {"T"}),
        ("n == 1", "lambda * (T - 1 >= i + n)", "i += 1", {"T"}),
        ("n == 1", "lambda", "i += T", {"T"}),
        ("n == 1", "lambda / (1 + max(i - T, 0))", "i += 1", {"T"}),
        ("n == 1 and i < total", "lambda", "i += 1", {"total", "T", "spare"}),
        ("n == 1 and i * a < T", "lambda", "i += 1", set()),
        ("n == 1", "lambda / (i + a)", "i += 1", set()),
        ("n == 1", "lambda * min(i * sigma, a)", "i += 1", set()),
        ("n == 1", "lambda / (1 + i^a)", "i += 1", set()),
        ("n == 1", "lambda * max(half - i, 0)", "i += 1", set()),
    ],
)
def test_counts_are_told_from_rates(when, rate, then, counts):
    parameters = {"T": 3, "a": 1, "spare": 2, "total": "T + spare", "half": 2.5}
    assert counting_parameters(mm1_with(parameters, blocked=(when, rate, then))) == counts


def test_a_rate_in_a_guard_stays_real():
    model = mm1_with({"mu": 1}, blocked=("n == 1 and i * sigma < 20 * mu", "lambda", "i += 1"))
    assert orbitq.optimize(model, vary={"mu": "1..3"}, minimize="(mu - 1.5)^2").best["mu"] == approx(1.5)


@pytest.mark.parametrize(
    ("span", "unit"),
    [("0..100", 1), *(pytest.param(*case, marks=pytest.mark.slow) for case in [("0..1e9", 1), ("0..100", 1e-4)])],
)
def test_a_narrow_stable_part_of_a_wide_range(span, unit):
    """The objective is (2 rho^2/(1 - rho) + 1)/lambda."""
    found = orbitq.optimize("mm1", {"mu": unit, "sigma": unit}, vary={"lambda": span}, minimize="(E(i)+1)/lambda")
    assert found.best["lambda"] == approx((sqrt(2) - 1) * unit, rel=1e-5)
    assert any("skipped as unstable" in text for text in found.warnings)
    assert any("without a value" in text and "lambda = 0." in text for text in found.warnings)


def test_a_narrow_band_between_conditions():
    found = orbitq.optimize("mm1", vary={"lambda": "0.1..0.9"}, minimize="lambda", subject_to="2 < E(i) < 2.001")
    assert found.best["lambda"] == approx((sqrt(5) - 1) / 2, abs=1e-7)


def test_invalid_points_are_reported():
    found = orbitq.optimize(sources("(K - i - n)"), vary={"K": "2..4:0.5"}, minimize="E(i)")
    (warning,) = found.warnings
    assert all(words in warning for words in ("2 of 5 points", "K = 2.5", "negative"))
    with pytest.raises(NotApplicableError, match="no point meets the conditions; 2 of 5"):
        orbitq.optimize(sources("(K - i - n)"), vary={"K": "2..4:0.5"}, minimize="E(i)", subject_to="E(i) > 9")


def test_the_solvers_warning_at_the_best_point_is_passed_on():
    model = mm1_with(measures={"odd": "E(i) / (mu - 2)"})
    best_has_it, other_has_it = (orbitq.optimize(model, vary={"mu": "1..2:1"}, minimize=f"{s}E(i)") for s in "+-")
    assert best_has_it.warnings == orbitq.solve(model, {"mu": 2}).warnings != ()
    assert other_has_it.warnings == ()


@pytest.mark.parametrize(
    ("objective", "conditions", "place"),
    [
        ("E(i", (), "--minimize"),
        ("log(-E(i))", (), "--minimize"),
        ("E(i)", "E(j) < 1", "--subject-to"),
        ("E(i)", "i < 1", "--subject-to"),
        ("E(i)", "log(-E(i)) < 1", "--subject-to"),
        ("E(i)", ["E(i) < 5", "E(wait) < 1"], "--subject-to 2"),
    ],
)
def test_an_error_in_an_option_is_blamed_on_it(objective, conditions, place):
    with pytest.raises((ModelError, NotApplicableError)) as caught:
        orbitq.optimize("mm1", vary={"mu": "1..2:1"}, minimize=objective, subject_to=conditions)
    assert caught.value.place.startswith(place)
    assert "--" not in caught.value.remedy


@pytest.mark.parametrize("condition", ["E(i) < 2", "not E(i) >= 2", "min(E(i), 9) < 2 or rate(service) < -1/3"])
def test_a_condition_on_a_general_service_time(condition):
    """In M/D/1 with unit time and retrial rate, the mean orbit is 1.5 rho^2/(1 - rho)."""
    search = {"vary": {"lambda": "0.5..0.8:0.1"}, "minimize": "-lambda", "subject_to": condition}
    assert orbitq.optimize("M/D/1", {"sigma": 1, "beta1": 1}, **search).best == {"lambda": 0.6}

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import MODELS, brute_force, mm1_with, variant

import orbitq
from orbitq import NotApplicableError, UnstableError

SHORT_TAILS = sorted({path.stem for path in MODELS.glob("*.toml")} - {"two_orbits", "bistable"})


def assert_matches_brute_force(model, settings=None):
    solution = orbitq.solve(model, settings)
    expected = np.zeros((len(solution.joint) + 21, len(solution.phases)))
    for (level, *phase), probability in brute_force(model, len(expected) - 1, settings).items():
        expected[level, list(solution.phases).index(tuple(phase))] = probability
    np.testing.assert_allclose(solution.joint, expected[: len(solution.joint)], atol=1e-11)


@pytest.mark.parametrize("name", SHORT_TAILS)
def test_variants_against_brute_force(name):
    assert_matches_brute_force(variant(name))


@pytest.mark.parametrize(
    "changes",
    [
        {"retrial": ("n == 0", "min(i, 3) * sigma", "n = 1, i -= 1")},
        {"retrial": ("n == 0", "sqrt(i) * sigma", "n = 1, i -= 1")},
        {"retrial": ("n == 0 and i > 4", "i * sigma", "n = 1, i -= 1")},
        {"retrial": ("n == 0", "i * sigma", "n = 1, i -= min(i, 3)")},
        {"blocked": ("n == 1 and (i^2 < 50 or i > 90)", "lambda", "i = i + 1")},
        {"blocked": ("n == 1", "lambda * max(0, 1 - i / 7)", "i += 1")},
        {"blocked": ("n == 1 and exp(-i) > 0.01", "lambda", "i += 1")},
        {"blocked": ("n == 1", "2 * lambda / log(2 + i)", "i += 1")},
        {"blocked": ("n == 1", "lambda", "i += 2"), "retrial": ("n == 0", "i * sigma", "n = 1, i -= 2")},
        {"state": {"i": "2.."}, "retrial": ("n == 0", "(i - 2) * sigma", "n = 1, i -= 1")},
        {"retrial": ("n == 0", "i * sigma", "n = 1 - n, i = i - 1 + n")},
    ],
    ids=range(11),
)
def test_rates_and_guards_that_read_the_orbit(changes):
    assert_matches_brute_force(mm1_with(**changes))


def test_a_finite_orbit_may_be_emptied_at_once():
    assert_matches_brute_force(
        orbitq.Model(
            orbit="i",
            state={"i": "0..6"},
            transitions={
                "up": {"when": "i < 6", "rate": 2, "then": "i += 1"},
                "flush": {"rate": 1, "then": "i = 0"},
            },
        )
    )


def mg1_moments(rate, sigma, moments):
    """The orbit's mean and variance in M/G/1 (Falin and Templeton, Retrial Queues, 1997)."""
    first, second, third = moments
    rho = rate * first
    mean = rate**2 / (1 - rho) * (first / sigma + second / 2)
    variance = rate**3 * third / (3 * (1 - rho)) + rate**3 * second / (2 * sigma * (1 - rho) ** 2)
    variance += rate**4 * second**2 / (4 * (1 - rho) ** 2) + rate * rho / (sigma * (1 - rho))
    return mean, variance + rate**2 * second / (2 * (1 - rho))


@pytest.mark.parametrize(
    ("rate", "sigma", "q", "mu1", "mu2"),
    [
        ("0.99", "0.1", "1", "1", "1"),
        ("0.999", "2", "1", "1", "1"),
        ("0.01", "50", "1", "1", "1"),
        ("0.9", "0.001", "1", "1", "1"),
        ("0.8", "0.5", "0.005", "0.01", "1.99"),  # squared coefficient of variation 99.5
        ("0.9", "0.1", "1/203", "2/203", "404/203"),  # and 101
    ],
)
def test_the_error_estimate_is_honest(rate, sigma, q, mu1, mu2):
    values = dict(zip(("lambda", "sigma", "q", "mu1", "mu2"), map(Fraction, (rate, sigma, q, mu1, mu2)), strict=True))
    rate, sigma, q, mu1, mu2 = values.values()
    moments = [factorial * (q / mu1**k + (1 - q) / mu2**k) for k, factorial in ((1, 1), (2, 2), (3, 6))]
    mean, variance = mg1_moments(rate, sigma, moments)
    solution = orbitq.solve("mh2n", {**values, "N": 1})
    estimate = solution.error_estimate
    assert abs(Fraction(solution.orbit.mean) - mean) < estimate < 1e-11 * max(mean, 1) * 10
    assert abs(Fraction(solution.orbit.variance) - variance) < estimate * max(variance, 1)
    assert abs(Fraction(solution.measures["busy"]) - rate * moments[0]) < estimate


def test_every_probability_of_a_long_tail():
    solution = orbitq.solve("mm1", {"lambda": 0.99, "sigma": 0.1})
    with mpmath.workdps(30):
        rho, ratio = mpmath.mpf("0.99"), mpmath.mpf("9.9")
        idle, worst = (1 - rho) ** (ratio + 1), 0
        for level, row in enumerate(solution.joint):
            busy = idle * (rho + level / mpmath.mpf(10))
            worst = max(worst, abs(row[0] / idle - 1), abs(row[1] / busy - 1) if level < 5000 else 0)
            idle = busy * rho * 10 / (level + 1)
    assert worst < solution.error_estimate


def test_fifty_digits():
    solution = orbitq.solve("mm1", {"lambda": "2/3", "sigma": "0.3", "mu": "sqrt(2)"}, digits=50)
    with mpmath.workdps(80):
        mu = mpmath.sqrt(2)
        mean, variance = mg1_moments(mpmath.mpf(2) / 3, mpmath.mpf(3) / 10, (1 / mu, 2 / mu**2, 6 / mu**3))
        assert abs(solution.orbit.mean - mean) < solution.error_estimate < 1e-48
        assert abs(solution.orbit.variance - variance) < solution.error_estimate * variance
    assert mpmath.mp.dps == 15


@pytest.mark.parametrize("name", ["batches", "collisions", "setup", "reserved", "constant2", "finite_source"])
def test_doubles_against_mpmath(name):
    double, precise = orbitq.solve(variant(name)), orbitq.solve(variant(name), digits=25)
    assert abs(double.orbit.mean - precise.orbit.mean) < double.error_estimate < 1e-11
    assert abs(double.joint - precise.joint[: len(double.joint)]).max() < double.error_estimate


def test_a_mode_behind_a_deep_valley_is_found():
    model = mm1_with(
        {"lambda": 0.1, "mu": 1},
        blocked=("n == 1", "lambda + 9 * exp(-((i - 400) / 200)^8)", "i += 1"),
        service=("n == 1", "mu", "n = 0"),
    )
    pmf = orbitq.solve(model).orbit.pmf
    assert pmf[150] < 1e-100 * pmf[0]
    assert pmf[500:].sum() == pytest.approx(1)


def test_measures():
    measures = {
        "spread": "E(i^2) - orbit^2",
        "orbit": "E(i)",
        "tail": "P(i > 400 and n == 1) / P(i > 400)",
        "flow": "rate(blocked) - rate(retrial)",
        "broken": "1 / P(n == 7)",
        "divergent": "E(3^i)",
    }
    solution = orbitq.solve(mm1_with(measures=measures))
    assert solution.measures["spread"] == pytest.approx(solution.orbit.variance, rel=1e-12)
    assert solution.measures["tail"] == pytest.approx(1 - 1.1 / (0.7 * 402 + 1.7), abs=1e-5)
    assert abs(solution.measures["flow"]) < solution.error_estimate
    assert np.isnan(solution.measures["broken"])
    assert solution.measures["divergent"] == np.inf
    assert len(solution.warnings) == 2


@pytest.mark.parametrize(
    ("model", "values", "condition"),
    [
        ("mm1", {"lambda": 1}, "lambda < mu"),
        ("mmn", {"lambda": "5 + 1e-20"}, r"lambda < 5\*mu"),
        ("mmpp-mn", {"rho": 1}, "mu > "),
        ("collisions", {"lambda": 0.5}, "lambda < mu/2"),
        ("constant", {"lambda": 0.75}, r"lambda\*\(lambda \+ sigma\) < mu\*sigma"),
        ("constant", {"lambda": 1, "mu": 2, "sigma": 1}, r"< mu\*sigma"),
        ("reserved", {"lambda": 2.8}, r"lambda\*\*2 < 6\*mu\*\*2"),
        ("impatience", {"gamma": 0}, r"lambda < 2\*mu"),
        ("nonpersistent", {"p": 1, "lambda": 2}, "lambda < mu"),
        ("mm1", {"sigma": 0}, "negative drift"),
    ],
)
@pytest.mark.parametrize("digits", [None, 30])
def test_an_unstable_queue_is_refused(model, values, condition, digits):
    with pytest.raises(UnstableError, match=condition):
        orbitq.solve(model if model.startswith("mm") else variant(model), values, digits=digits)


def test_two_orbits_are_solved_in_doubles_only():
    assert len(orbitq.solve(variant("two_orbits"), {"nu": 1.5}).counters) == 2
    with pytest.raises(NotApplicableError, match="in doubles"):
        orbitq.solve(variant("two_orbits"), digits=20)

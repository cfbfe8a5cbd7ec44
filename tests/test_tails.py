"""The solver heeds what lies beyond its cutoff, and a tail is described as it is."""

from math import exp, inf, isnan

import mpmath
import pytest
from helpers import at, mm1_with

import orbitq

HALF = {"lambda": 0.5, "mu": 1, "sigma": 1}


def outages(failure, repair):
    """The server fails while it is busy, and resumes after its repair."""
    return mm1_with(
        HALF | {"a": failure, "b": repair},
        {"n": "0..2"},
        blocked=("n > 0", "lambda", "i += 1"),
        fail=("n == 1", "a", "n = 2"),
        mend=("n == 2", "b", "n = 1"),
    )


@pytest.mark.parametrize(("failure", "repair"), [(1e-22, 3e-4), (1e-70, 1e-12)])
def test_a_rare_phase_with_a_long_tail_counts_for_what_it_weighs(failure, repair):
    model = outages(failure, repair)
    solution = orbitq.solve(model)
    variance = orbitq.derive_formulas(model, check=False, moments=2).moments.orbit_variance
    exact = float(at(variance, solution.parameters))
    assert abs(solution.orbit.variance - exact) <= solution.error_estimate * exact


def test_a_tail_that_counts_and_cannot_be_listed_is_refused():
    with pytest.raises(orbitq.LimitError, match="a rare phase"):
        orbitq.solve(outages(1e-33, 1e-11))


def average(model, text, values=None):
    solution = orbitq.solve(orbitq.load(model).with_measures({"m": f"E({text})"}), values)
    return solution.measures["m"], [warning for warning in solution.warnings if "measures.m" in warning]


@pytest.mark.parametrize(
    ("model", "text", "limit"),
    [
        ("mm1", "exp(i^2 / 1000)", inf),
        ("mm1", "2^i", inf),
        ("mm1", "-exp(i - 900)", -inf),
        ("impatience", "exp(i^2 / 5000)", inf),
        ("M/D/1", "exp(i^2 / 1000)", inf),
        ("M/D/1", "3.6^i", inf),
    ],
)
def test_an_average_that_outgrows_the_law_is_infinite(model, text, limit):
    value, warnings = average(model, text, {"lambda": 0.5} if model != "mm1" else HALF)
    assert value == limit
    assert "infinite" in warnings[0]


def test_moments_past_a_power_tail_are_infinite():
    law = {"law": "pareto", "shape": 14.5, "scale": 0.5}
    model = orbitq.Model(queue={"arrivals": 0.5, "service": law, "retrial": 1}, measures={"m": "E(i^14)"})
    assert orbitq.solve(model).measures["m"] == inf


@pytest.mark.parametrize("z", [1.5, 1.98])
def test_an_average_that_nearly_diverges_is_right(z):
    """The second needs levels at which doubles cannot hold the law."""
    assert average("mm1", f"{z}^i", HALF) == (pytest.approx((1.5 - z / 2) * (2 - z) ** -1.5, rel=1e-12), [])


def test_an_average_may_weigh_nothing_at_first():
    law = [mpmath.rf(0.5, i) / mpmath.factorial(i) * (1.5 + i) / mpmath.mpf(2) ** (i + 1.5) for i in range(2500)]
    exact = mpmath.fsum(mass * (1 + (mpmath.mpf(i) / 100) ** 180) for i, mass in enumerate(law))
    assert average("mm1", "1 + (i / 100)^180", HALF)[0] == pytest.approx(float(exact), rel=1e-11)


def test_a_poisson_tail_has_every_exponential_moment():
    rows = {"up": {"rate": "3", "then": "i += 1"}, "down": {"rate": "i", "then": "i -= 1"}}
    model = orbitq.Model(state={"i": "0.."}, transitions=rows, measures={"m": "E(exp(2 * i))", "k": "E(1 / i)"})
    measures = orbitq.solve(model).measures
    assert measures["m"] == pytest.approx(exp(3 * (exp(2) - 1)), rel=1e-12)
    assert isnan(measures["k"])


def critical(power):
    rows = {"up": {"rate": "1", "then": "i += 1"}, "down": {"when": "i > 0", "rate": "1 + c / i", "then": "i -= 1"}}
    return orbitq.Model(parameters={"c": power}, state={"i": "0.."}, transitions=rows, measures={"m": "E(i^19)"})


@pytest.mark.parametrize(("power", "words"), [(1.5, "mean is infinite"), (2.5, "variance is infinite"), (4, "slowly")])
def test_a_power_tail_is_named(power, words):
    with pytest.raises(orbitq.OrbitqError, match=rf"like i\^-{power}.*{words}"):
        orbitq.solve(critical(power))


def test_a_steep_power_tail_is_solved():
    solution = orbitq.solve(critical(20))
    assert (solution.orbit.mean, solution.measures["m"]) == (pytest.approx(1 / 18), inf)


def test_a_job_too_large_for_long_floats_is_refused_before_any_solve(monkeypatch):
    monkeypatch.setattr("orbitq.numerics.solvers.levels.Levels.joint_law", lambda *_: pytest.fail("it was solved"))
    with pytest.raises(orbitq.LimitError, match="levels"):
        orbitq.solve("mm1", {"lambda": 0.99999, "mu": 1}, digits=30)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (mm1_with(arrival=("n == 0", "lambda", "n = 1, i += 1"), blocked=None), "faster than geometric"),
        (
            mm1_with(
                {"c": 1}, arrival=("n == 0", "lambda", "n = 1, i += 1"), blocked=("n == 1 and i > 1", "c", "i -= 2")
            ),
            "faster than geometric",
        ),
        (orbitq.load("impatience"), "faster than geometric"),
        (orbitq.Model(queue={"arrivals": 0.5, "service": 1, "retrial": 1, "setup": 0.1}), r"like 1.2^-i"),
    ],
)
def test_a_tail_with_no_formula_is_described(model, words):
    derivation = orbitq.derive_formulas(model, check=False)
    tail = derivation.tail
    assert tail is None or (tail.base, tail.equation, tail.values) == (None, None, None)
    assert words in (tail.reasons["base"] if tail else derivation.reasons["tail"])


def test_the_tail_of_a_light_load_is_not_cut_short():
    base, _ = orbitq.derive_formulas("M/D/1", {"lambda": 1e-5}, check=False).tail.values
    assert base == pytest.approx(float(-mpmath.lambertw(-1e-5 * mpmath.exp(-1e-5), -1) / 1e-5))


def measured(measure, **transitions):
    """P(i) is (i + 3) 2^-i / 8."""
    solution = orbitq.solve(mm1_with(HALF | {"sigma": 0.5}, None, {"m": measure}, **transitions))
    return solution.measures["m"], " ".join(solution.warnings)


@pytest.mark.parametrize("measure", ["E(2^i/(i + 1)^4)", "E(2^i/(1 + (i/1e6)^5))", "E((-2)^i)", "E((-3)^i)"])
def test_a_measure_is_not_called_infinite_without_cause(measure):
    value, warning = measured(measure)
    assert isnan(value)
    assert "undetermined" in warning


def test_the_powers_decide_where_the_exponentials_cancel():
    assert measured("E(2^i/(i + 1))")[0] == inf
    assert measured("E(-2^i)")[0] == -inf


def test_a_measure_may_pass_the_range_of_doubles_on_its_way():
    assert measured("E(2^i*(i < 1200))")[0] == pytest.approx(sum(range(3, 1203)) / 8)
    assert measured("E(exp(i + 800)/(1 + exp(i + 800)))")[0] == pytest.approx(1)
    assert measured("P(i == 1200)/P(i == 1199)")[0] == pytest.approx(1203 / 1202 / 2)
    full = {"blocked": ("n == 1 and i < 1300", "lambda", "i += 1")}
    assert measured("E(2^i*(i < 1200))", **full)[0] == pytest.approx(sum(range(3, 1203)) / 8)


@pytest.mark.slow
def test_what_lies_past_the_cutoff_of_a_power_tail_is_counted():
    """The retrials that succeed are the arrivals that are blocked, so the last two averages are equal."""
    queue = {"arrivals": 0.3, "retrial": 0.5, "service": {"law": "pareto", "shape": 3.5, "scale": 0.7}}
    measures = {"near": "E(i^2.499)", "idle": "E(0.5*i^3*(n == 0))", "busy": "E(0.3*(i + 1)^2*(n == 1))"}
    solution = orbitq.solve(orbitq.Model(queue=queue, measures=measures))
    pmf, level = solution.orbit.pmf, 20_000
    head = sum(i**2.499 * pmf[i] for i in range(level))
    assert solution.measures["near"] == pytest.approx(head + pmf[level] * level**3.499 / 0.001, rel=0.01)
    assert solution.measures["idle"] == pytest.approx(solution.measures["busy"], rel=1e-4)

"""Stability with several counters, beside thresholds that are known in closed form."""

import derived_models
import pytest
from counter_models import beside_a_queue, classes, model, priority, shorter_queue, tandem

import orbitq
from orbitq.language.parameters import resolve
from orbitq.numerics.solvers.counters.stability import judge


def stable(queue):
    return judge(queue, resolve(queue)).stable


def polling(arrival):
    """The server stays with a queue until it is empty."""
    return model(
        ["a", "b", {"k": "0..1"}],
        to_a=(None, arrival, "a += 1"),
        to_b=(None, 0.3, "b += 1"),
        serve_a=("k == 0 and a > 0", 1, "a -= 1"),
        serve_b=("k == 1 and b > 0", 1, "b -= 1"),
        switch=("(k == 0 and a == 0) or (k == 1 and b == 0)", 5, "k = 1 - k"),
    )


def servers(arrival, count):
    return model(
        ["i", "j", {"n": f"0..{count}"}],
        arrive=(f"n < {count}", arrival, "n += 1"),
        to_i=(f"n == {count}", arrival / 4, "i += 1"),
        to_j=(f"n == {count}", 3 * arrival / 4, "j += 1"),
        retry_i=(f"n < {count}", "2 * i", "n += 1, i -= 1"),
        retry_j=(f"n < {count}", "j / 3", "n += 1, j -= 1"),
        serve=(None, "n", "n -= 1"),
    )


THRESHOLDS = {
    "classical": (lambda x: classes([0.3, x], ["0.7 * i1", "0.4 * i2"], [1.2, 0.8]), 0.6),
    # Avrachenkov, Nain and Yechiali: (lambda1 + lambda2)(lambda_k + sigma_k) < mu sigma_k for each orbit.
    "constant, own orbit": (lambda x: classes([x, 0.1], [0.75, 3]), 0.5),
    "constant, other orbit": (lambda x: classes([x, 0.25], [50, 0.25]), 0.25),
    "mixed": (lambda x: classes([x, 0.25], ["i1", 0.25]), 0.25),
    "priority": (lambda x: priority(0.3, x), 0.6),
    "second station": (lambda x: tandem(x, 2, 1.5), 1.5),
    "after infinitely many servers": (lambda x: tandem(x, "a / 7", "min(b, 30) / 10"), 3),
    "shorter queue": (shorter_queue, 1.5),
    "polling": (polling, 0.7),
    "five servers": (lambda x: servers(x, 5), 5),
    "forty servers": (lambda x: servers(x, 40), 40),
    "past a threshold": (
        lambda x: beside_a_queue(up=(None, f"0.1 + ({x} - 0.1) * (i > 500)", "i += 1"), down=("i > 0", 1, "i -= 1")),
        1,
    ),
    "three orbits": (lambda x: classes([0.2, 0.1, x], ["i1", "i2 / 2", "3 * i3"], [1, 0.5, 2]), 1.2),
    "three stations": (lambda x: tandem(x, 3, 1, 2), 1),
}


@pytest.mark.parametrize("name", THRESHOLDS)
def test_the_judgement_turns_at_the_threshold(name):
    build, threshold = THRESHOLDS[name]
    assert stable(build(threshold * 0.9999)) is True
    assert stable(build(threshold * 1.0001)) is False


def test_three_constant_rates_are_never_misjudged():
    """By symmetry the orbits saturate together, where `lambda (lambda + 3 sigma) = 3 sigma mu` in all."""
    critical = (21**0.5 - 3) / 2
    found = [stable(classes([share * critical / 3] * 3, [1] * 3)) for share in (0.5, 0.99, 1.01)]
    assert found[0] is True and found[1] is not False and found[2] is False


@pytest.mark.slow
def test_the_critical_load_is_refused():
    with pytest.raises(orbitq.UnstableError, match="no downward drift"):
        orbitq.solve(classes([0.3, 0.6], ["0.7 * i1", "0.4 * i2"], [1.2, 0.8]))
    assert stable(tandem(1, 2, 1)) is False


@pytest.mark.slow
def test_impatience_and_linear_networks_are_stable_at_any_load():
    assert stable(tandem(500, "1 + a / 100", "b / 3")) is True
    assert stable(orbitq.load("redials")) is True


def test_a_counter_that_a_guard_bounds_cannot_be_unstable():
    assert stable(beside_a_queue(up=("i < 70", 5, "i += 1"), down=("i > 0", 1, "i -= 1"))) is True


def test_a_logarithm_leaves_it_undecided_and_the_solution_says_so():
    queue = beside_a_queue(up=(None, 0.5, "i += 1"), down=("i > 0", "1 + log(i)", "i -= 1"))
    assert stable(queue) is None
    assert "stability was not proved" in orbitq.solve(queue).warnings[0]


def test_an_undecided_model_that_drifts_away_gets_no_numbers():
    queue = beside_a_queue(up=(None, "0.5 + log(1 + i) / 10", "i += 1"), down=("i > 0", 1, "i -= 1"))
    with pytest.raises(orbitq.LimitError, match="may be unstable"):
        orbitq.solve(queue)


@pytest.mark.parametrize("run", [orbitq.solve, orbitq.simulate])
def test_an_unstable_model_is_refused_with_the_counter_that_grows(run):
    with pytest.raises(orbitq.UnstableError, match="i2"):
        run(classes([0.26, 0.25], [50, 0.25]))


@pytest.mark.parametrize("slower", [1, 64])
def test_retrials_that_collide_do_not_hide_the_drift(slower):
    """The condition is lambda1 + lambda2 < mu / 2, whatever the rates of retrial."""
    queue, rates = derived_models.model("collisions"), {"sigma1": 0.7 / slower, "sigma2": 0.3 / slower}
    found = [judge(queue, resolve(queue, rates | {"lambda2": arrival})).stable for arrival in (0.4699, 0.4701)]
    assert found == [True, False]


@pytest.mark.parametrize(("up", "down"), [("i + 1", "i + 5"), ("1 + i^3", "1 + i^3"), (1, "1 + 5 / i")])
def test_a_stable_counter_with_no_drift_in_the_limit_is_not_called_critical(up, down):
    queue = beside_a_queue(up=(None, up, "i += 1"), down=("i > 0", down, "i -= 1"))
    judgement = judge(queue, resolve(queue))
    assert judgement.stable is not False and "critical" not in judgement.reason


@pytest.mark.parametrize("share", [1 - 1e-6, 1 + 1e-6])
def test_the_workload_decides_three_orbits_close_to_the_threshold(share):
    load = sum(own["arrivals"] / own["service"] for own in derived_models.CLASSES)
    changes = [{"arrivals": own["arrivals"] * share / load} for own in derived_models.CLASSES]
    assert stable(orbitq.Model(**derived_models.classes(*changes))) is (share < 1)

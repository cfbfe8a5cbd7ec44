"""The exact solver for several counters, beside closed forms and the solver for one."""

import json

import numpy as np
import pytest
from counter_models import beside_a_queue, classes, model, priority, shorter_queue, tandem
from scipy import stats

import orbitq
from orbitq.language.parameters import resolve
from orbitq.numerics.solvers.counters import search
from orbitq.numerics.solvers.counters.fluid import Bell
from orbitq.numerics.solvers.counters.modes import find_modes
from orbitq.numerics.solvers.counters.rules import Rules
from orbitq.numerics.solvers.counters.solve import solve_counters
from orbitq.numerics.solvers.counters.space import Space
from orbitq.numerics.solvers.counters.stability import sketch_of
from orbitq.numerics.solvers.counters.stationary import is_quick_to_eliminate

slow = pytest.mark.slow


def assert_law(solution, name, law, error=1e-7):
    """The true errors are within the estimate, and that is small."""
    found, estimate = solution.counters[name], solution.error_estimate
    assert estimate < error
    assert abs(found.mean - law.mean()) <= estimate
    assert abs(found.variance - law.var()) <= estimate * max(1, law.var())
    assert abs(found.pmf - law.pmf(np.arange(len(found.pmf)))).max() <= estimate


def geometric(load):
    return stats.geom(1 - load, loc=-1)


def alone(**transitions):
    return orbitq.solve(model(["i"], **transitions)).orbit


def test_two_classes_have_kulkarnis_means():
    measures = {"busy": "P(n > 0)", "served": "rate(serve2)"}
    solution = orbitq.solve(classes([0.3, 0.25], ["0.7 * i1", "0.4 * i2"], [1.2, 0.8], measures))
    assert [law.mean for law in solution.counters.values()] == pytest.approx(
        [0.913604113520, 1.177920386905], abs=1e-11
    )
    assert solution.measures == pytest.approx({"busy": 0.5625, "served": 0.25}, abs=solution.error_estimate)
    assert solution.phases == pytest.approx({(0,): 0.4375, (1,): 0.25, (2,): 0.3125})
    assert solution.joint.sum(axis=1) == pytest.approx(solution.orbit.pmf)
    assert not solution.warnings


def test_a_priority_queue_has_its_means_and_no_unreachable_state():
    solution = orbitq.solve(priority(0.3, 0.25))
    assert solution.orbit is solution.counters["i"]
    assert (solution.counters["q"].mean, solution.orbit.mean) == pytest.approx(
        (0.239583333333, 0.915532879819), abs=1e-11
    )
    q, _, n = solution.states.values.T
    assert not ((q > 0) & (n == 0)).any()


@pytest.mark.parametrize(
    "loads", [(0.5, 0.25), pytest.param((1e-3, 0.97), marks=slow), pytest.param((0.93, 0.9), marks=slow)]
)
def test_the_joint_law_of_a_tandem_is_a_product(loads):
    solution = orbitq.solve(tandem(1, *(1 / load for load in loads)))
    first, second = map(geometric, loads)
    assert_law(solution, "a", first)
    assert_law(solution, "b", second)
    a, b = solution.states.values.T
    assert abs(solution.states.probabilities - first.pmf(a) * second.pmf(b)).sum() <= solution.error_estimate


@slow
def test_the_region_is_a_window_where_the_mass_is_far_from_zero():
    solution = orbitq.solve(tandem(1, "a / 5000", 20))
    assert_law(solution, "a", stats.poisson(5000), error=1e-6)
    assert solution.states.values[:, 0].min() > 4000


@slow
def test_three_counters_and_their_moments():
    solution = orbitq.solve(tandem(1, "a / 2", 8, "4 * c", measures={"product": "E(a * b * c)"}), moments=6)
    assert_law(solution, "a", stats.poisson(2))
    assert_law(solution, "b", geometric(1 / 8))
    assert solution.measures == pytest.approx({"product": 2 / 7 / 4}, abs=solution.error_estimate)
    assert solution.moments["factorial"] == pytest.approx(2.0 ** np.arange(7), rel=solution.error_estimate)


@slow
def test_four_small_counters():
    assert_law(orbitq.solve(tandem(1, "a", "2 * b", 10, "d")), "d", stats.poisson(1))


@slow
def test_two_orbits_in_heavy_load_lie_along_a_line():
    solution = orbitq.solve(classes([0.5, 0.45], ["i1 / 2", "i2 / 2"]))
    total = 0.95**2 / 0.05 + 0.95**2 / 0.5 / 0.05
    assert abs(solution.orbit.mean - total * 0.5 / 0.95) <= solution.error_estimate < 1e-7
    assert len(solution.states.values) < 0.6 * 3 * np.prod([len(law.pmf) for law in solution.counters.values()])


@slow
def test_the_estimate_holds_where_the_budget_cuts_the_region_short():
    queue = tandem(1, "a / 12", "b / 20", 2)
    solution = solve_counters(queue, resolve(queue), 70_000)
    assert_law(solution, "b", stats.poisson(20), error=1e-4)
    assert_law(solution, "c", geometric(0.5), error=1e-4)
    assert len(solution.states.values) < 75_000


JUMPS = {
    "batches": {"up": (None, 0.1, "i += 5"), "down": (None, 1, "i -= min(i, 2)")},
    "pairs only": {"up": (None, 0.4, "i += 2"), "down": ("i > 0", 1, "i -= 2")},
    "a rare large batch": {"up": (None, 0.3, "i += 1"), "big": (None, 1e-6, "i += 90"), "down": (None, "i", "i -= 1")},
    "a second mode": {"up": (None, "0.2 + 4.8 * (40 <= i < 80)", "i += 1"), "down": ("i > 0", 1, "i -= 1")},
    "a far mode with all the mass": {
        "up": (None, "0.2 + 2 * (30 <= i < 900)", "i += 1"),
        "down": ("i > 0", 1, "i -= 1"),
    },
    "a far mode with none": {"up": (None, "0.2 + 2 * (900 <= i < 990)", "i += 1"), "down": ("i > 0", 1, "i -= 1")},
    "a smooth second mode": {
        "up": (None, "0.05 + 9 * i^4 / (70^4 + i^4)", "i += 1"),
        "down": ("i > 0", "1 + i / 40", "i -= 1"),
    },
    "a bound": {"up": ("i < 70", 5, "i += 1"), "down": ("i > 0", 1, "i -= 1")},
}


@pytest.mark.parametrize("name", JUMPS)
@slow
def test_a_counter_beside_another_has_the_law_that_it_has_alone(name):
    solution, truth = orbitq.solve(beside_a_queue(**JUMPS[name])), alone(**JUMPS[name])
    assert abs(solution.orbit.mean - truth.mean) <= solution.error_estimate + 1e-11 < 1e-6
    assert_law(solution, "j", geometric(0.2), error=1e-6)
    assert any("several regimes" in text for text in solution.warnings) == ("mode" in name)


def test_a_counter_may_be_reset():
    solution = orbitq.solve(beside_a_queue(up=(None, 3, "i += 1"), clear=(None, 1, "i = 0")))
    assert_law(solution, "i", geometric(0.75))


def test_guards_may_compare_counters():
    solution = orbitq.solve(shorter_queue(0.9).with_measures({"out": "rate(serve_a) + rate(serve_b)"}))
    assert abs(solution.measures["out"] - 0.9) <= solution.error_estimate < 1e-7


def test_counters_that_move_together_stay_equal():
    queue = model(["a", "b"], up=(None, 90, "a += 1, b += 1"), down=("b > 0", "a", "a -= 1, b -= 1"))
    assert_law(orbitq.solve(queue), "b", stats.poisson(90))


@slow
def test_a_measure_that_outgrows_the_law_has_no_value():
    solution = orbitq.solve(tandem(1, 2, 50, measures={"finite": "E(1.5^a)", "infinite": "E(2.5^a)"}))
    assert abs(solution.measures["finite"] - 2) <= 2 * solution.error_estimate < 1e-6
    assert np.isnan(solution.measures["infinite"])
    assert "measures.infinite: the value is undetermined" in solution.warnings[0]


@pytest.mark.parametrize(
    ("down", "message"),
    [
        ((None, 1, "i -= 1"), r"down.then: a positive rate takes i out of its range 0.. in the state i = 0"),
        (("i > 0", "3 - i + j", "i -= 1"), "down.rate: the rate is negative in the state i = 4, j = 0"),
        ((None, "1 / i", "i -= 1"), "down.rate: the rate is undefined in the state i = 0"),
        (("i > 0", 1, "i = i / 2"), "down.then: the new state is not an integer in the state i = 1"),
    ],
)
def test_a_faulty_transition_is_named_with_a_state(down, message):
    with pytest.raises(orbitq.ModelError, match=message):
        orbitq.solve(beside_a_queue(up=(None, 0.5, "i += 1"), down=down))


@slow
def test_a_job_past_its_budget_is_refused():
    queue = tandem(1, 1.25, 1.25)
    with pytest.raises(orbitq.LimitError, match="limit of 2,000"):
        solve_counters(queue, resolve(queue), 2000)
    with pytest.raises(orbitq.LimitError, match="orbitq simulate"):
        orbitq.solve(classes([0.5, 0.4999], ["i1", "i2"]))


def test_digits_are_declined():
    with pytest.raises(orbitq.NotApplicableError, match=r"digits: .* in doubles"):
        orbitq.solve(priority(0.3, 0.25), digits=30)


@slow
def test_what_is_shown_names_the_orbit_and_has_every_counter():
    from orbitq.render.solution import solution_json, solution_text

    queue = priority(0.1, 0.1)
    solution = orbitq.solve(queue)
    document = json.loads(json.dumps(solution_json(queue, solution, None, joint=True)))
    assert document["counters"]["i"] == {key: document["orbit"][key] for key in ("mean", "variance", "pmf")}
    assert np.dot(document["states"]["probabilities"], document["states"]["values"])[0] == pytest.approx(
        document["counters"]["q"]["mean"]
    )
    text = solution_text(queue, solution, None, joint=False)
    assert "Orbit (i)" in text and "Law of q" in text
    assert "mean of the orbit i" in solution._repr_html_() and "mean of q" in solution._repr_html_()


@slow
def test_a_grid_and_a_search_are_solved_exactly():
    queue = model(
        ["a", "b"],
        {"A": "E(a)"},
        parameters={"c": 2},
        come=(None, 1, "a += 1"),
        on=("a > 0", "c", "a -= 1, b += 1"),
        go=(None, "9 * b", "b -= 1"),
    )
    rows = orbitq.solve_grid(queue, grid={"c": [0.5, 3]}).rows
    assert rows[0].unstable and rows[1].measures["A"] == pytest.approx(0.5)
    best = orbitq.optimize(queue, minimize="c + 4 * A", vary={"c": "2..4:1"})
    assert best.best == {"c": 3} and best.objective == pytest.approx(5) and not best.simulated


@slow
def test_a_search_simulates_what_is_too_large_to_solve():
    queue = model(
        ["a", "b", "c"],
        {"A": "E(a)"},
        parameters={"x": 1},
        come=(None, 900, "a += 1"),
        on=(None, "x * a", "a -= 1, b += 1"),
        further=(None, "b", "b -= 1, c += 1"),
        go=(None, "c", "c -= 1"),
    )
    best = orbitq.optimize(queue, minimize="200 * x + A", vary={"x": "1..2:1"})
    assert best.best == {"x": 2} and best.simulated


def test_a_ratio_of_tiny_averages_has_its_digits():
    solution = orbitq.solve(tandem(1, 2, 20, measures={"beyond": "E(a * (a > 38)) / P(a > 38)"}))
    assert abs(solution.measures["beyond"] - 40) <= 40 * solution.error_estimate < 1e-5


def test_the_estimate_covers_the_rounding_of_a_stiff_chain():
    queue = model(
        ["a", "b", {"k": "0..1"}],
        come=(None, "1 + 9 * k", "a += 1"),
        flip=(None, 1e-8, "k = 1 - k"),
        on=(None, "a", "a -= 1, b += 1"),
        go=(None, "20 * b", "b -= 1"),
    )
    solution = orbitq.solve(queue)
    assert abs(solution.orbit.mean - 5.5) <= solution.error_estimate < 1e-3


def test_a_large_call_centre_has_one_mode_at_its_fixed_point():
    queue = orbitq.load("redials")
    modes = find_modes(sketch_of(Rules(queue, resolve(queue, {"N": 400, "lambda": 450}))))
    assert np.array(modes.points) == pytest.approx(np.array([[475, 40, 40]]), abs=1)


def test_the_bell_of_stations_with_ample_servers_is_poissons():
    rules = Rules(queue := tandem(60, "a", "b / 2", "2 * c"), resolve(queue))
    bell = Bell.near(Space(rules, rules.counters), np.array([50.0, 100, 40]))
    assert bell.centre == pytest.approx([60, 120, 30], abs=0.2)
    assert bell.covariance == pytest.approx(np.diag([60, 120, 30]), abs=0.5)
    assert bell.region(3).mask.sum() == pytest.approx(bell.volume(3), rel=0.03)


@slow
def test_a_wide_bell_is_refused_before_any_large_chain_is_solved(monkeypatch):
    sizes, solver = [], search.stationary_law
    monkeypatch.setattr(
        search, "stationary_law", lambda rates, *rest: sizes.append(rates.shape[0]) or solver(rates, *rest)
    )
    with pytest.raises(orbitq.LimitError, match="needs about 28,000,000 states"):
        orbitq.solve(tandem(1270, "a", "b", "c"))
    assert max(sizes) < 2000


@slow
def test_three_stations_in_heavy_load_are_refused_as_too_large():
    with pytest.raises(orbitq.LimitError, match="limit of 4,000,000"):
        orbitq.solve(tandem(0.96, 1, 1, 1))


@slow
def test_a_bell_far_from_zero_is_solved_within_its_estimate():
    solution = orbitq.solve(tandem(60, "a", "b / 2", "2 * c"))
    for name, mean in zip("abc", (60, 120, 30), strict=True):
        assert_law(solution, name, stats.poisson(mean), error=1e-4)


def test_a_large_flat_chain_is_eliminated_and_so_needs_no_guess():
    assert is_quick_to_eliminate(625_878, 493) and not is_quick_to_eliminate(27_236, 493)


@slow
def test_a_region_that_falls_into_pieces_is_not_blamed_on_the_model():
    assert_law(orbitq.solve(tandem(0.9, 1, 1, 1)), "c", geometric(0.9), error=0.2)

"""The exact solver of general times, beside the Markov solver, the simulator and published means."""

import random
from math import exp, inf, isnan

import mpmath
import pytest

import orbitq
from orbitq.families import classify
from orbitq.language.chains.timed import TimedChain
from orbitq.language.errors import LimitError, NotApplicableError, UnstableError
from orbitq.language.parameters import resolve
from orbitq.numerics.references.expansion import phase_type_model
from orbitq.numerics.solvers.timed.stability import is_stable
from orbitq.render.solution import solution_json, solution_text

ERLANG = {"law": "erlang", "stages": 2, "rate": 4}
FIXED = {"law": "deterministic", "time": 1}
LAWS = [
    (FIXED, 1, 1),
    ({"law": "uniform", "low": 0.5, "high": 1.5}, 1, "13/12"),
    ({"law": "gamma", "shape": 0.5, "rate": 0.5}, 1, 3),
    ({"law": "general", "mean": 1, "second_moment": 1.25}, 1, 1.25),
    ({"law": "hyperexponential", "probabilities": [0.5, 0.5], "rates": [2, "2/3"]}, 1, 2.5),
    ({"law": "lognormal", "log_mean": -0.5, "log_sd": 1}, 1, exp(1)),
    ({"law": "lognormal", "log_mean": -0.72, "log_sd": 1.2}, 1, exp(1.44)),
    ({"law": "lognormal", "log_mean": -0.02, "log_sd": 0.2}, 1, exp(0.04)),
    ({"law": "pareto", "shape": 2.2, "scale": "6/11"}, 1, "36/11"),
    ({"law": "pareto", "shape": 3, "scale": "2/3"}, 1, "4/3"),
    ({"law": "pareto", "shape": 5, "scale": 0.8}, 1, "16/15"),
]


def move(when, rate, then, **more):
    return {"when": when, "rate": rate, "then": then, **more}


def queue(service, rate=0.5, retrial="0.7 * i", clocks=None, measures=None, orbit="0..", **moves):
    """One server. A move that is None is left out."""
    transitions = {
        "arrival": move("n == 0", "lambda", "n = 1"),
        "blocked": move("n == 1", "lambda", "i += 1"),
        "retry": move("n == 0 and i > 0", retrial, "n = 1, i -= 1"),
        "done": {"clock": "service", "then": "n = 0"},
    } | moves
    return orbitq.Model(
        orbit="i",
        parameters={"lambda": rate},
        state={"i": orbit, "n": "0..1"},
        clocks={"service": service | {"running": "n == 1"}} | (clocks or {}),
        transitions={name: one for name, one in transitions.items() if one},
        measures={"busy": "P(n == 1)", "served": "rate(done)"} | (measures or {}),
    )


def stable(model):
    return is_stable(TimedChain.of(model, resolve(model)))


def pareto(shape):
    return {"law": "pareto", "shape": shape, "scale": f"({shape} - 1)/{shape}" if shape > 1 else 0.5}


def random_model(seed, draw_law):
    """A server with breakdowns and vacations, and some of many other features."""
    draw = random.Random(seed)

    def some(*choices):
        return draw.choice(choices)

    def rate(size):
        return round(size * draw.uniform(0.5, 1.5), 2)

    top = some(None, None, None, 9)
    room = f" and i < {top - 1}" if top else ""
    arrivals = f"{rate(0.2)} * {some('1', '(1 + m)', '(12 - i)/8' if top else '(1 + 1/(1 + i))')}"
    clocks = {
        "service": draw_law(draw) | {"running": "n == 1", "paused": "f > 0"},
        "repair": draw_law(draw) | {"running": "f > 0", "paused": "f == 2"},
        "vacation": draw_law(draw) | {"running": "n == 2"},
    }
    moves = {
        "arrival": move("n == 0 and f == 0", arrivals, "n = 1"),
        "blocked": move(f"(n > 0 or f > 0){room}", arrivals, f"i += {some(1, 1, 2)}"),
        "retry": move("n == 0 and f == 0 and i > 0", some("i", "3", "1 + i/2"), "n = 1, i -= 1"),
        "done": {"clock": "service", "probability": some(0.7, 0.6), "then": "n = 0"},
        "rest": {"when": some("i < 2", "i >= 0"), "clock": "service", "probability": 0.3, "then": "n = 2"},
        "back": {"clock": "vacation", "then": "n = 0"},
        "fail": move("n == 1 and f == 0", rate(0.3), "f = 1", **some({}, {"restart": "service"})),
        "mend": {"clock": "repair", "probability": some(1, 0.8), "then": "f = 0"},
        "wait": move("f == 1", rate(0.5), "f = 2"),
        "part": move("f == 2", rate(3), "f = 1"),
        "switch": move("i >= 0", rate(0.5), "m = 1 - m"),
    }
    optional = {
        "leave": move("i > 0", some("0.1 * i", 0.1), "i -= 1"),
        "expel": move(f"n == 1 and f > 0{room}", rate(0.5), "n = 0, i += 1"),
        "preempt": move(f"n == 1{room}", rate(0.1), "i += 1", restart="service"),
        "wake": move("n == 2 and i > 1", some("0.3 * i", 1), "n = 1, i -= 1"),
    }
    moves |= {name: one for name, one in optional.items() if draw.random() < 0.35}
    if draw.random() < 0.3:
        clocks["retrial"] = draw_law(draw) | {"running": "n == 0 and f == 0 and i > 0"}
        moves["retry"] = {"clock": "retrial", "then": "n = 1, i -= 1"}
    if draw.random() < 0.4:
        clocks["delay"] = draw_law(draw) | {"running": "f == 2"}
        moves["part"] = {"clock": "delay", "then": "f = 1"}
    return orbitq.Model(
        orbit="i",
        state={"i": f"0..{top or ''}", "n": "0..2", "f": "0..2", "m": "0..1"},
        clocks=clocks,
        transitions=moves,
        measures={"down": "P(f > 0)", "mixed": "E(i * n)", "rests": "rate(rest)", "retries": "rate(retry)"},
    )


def phase_type(draw):
    return draw.choice(
        [
            ERLANG,
            {"law": "hyperexponential", "probabilities": [0.25, 0.75], "rates": [1.5, 5]},
            {"law": "phase_type", "probabilities": [0.5, 0.5], "generator": [[-5, 2], [1, -3]]},
        ]
    )


def bounded(draw):
    return draw.choice([{"law": "deterministic", "time": 0.4}, {"law": "uniform", "low": 0.1, "high": 0.9}])


def assert_agree(found, truth):
    bound = found.error_estimate + truth.error_estimate
    assert abs(found.orbit.mean - truth.orbit.mean) <= bound
    assert abs(found.orbit.variance - truth.orbit.variance) <= bound * max(1, truth.orbit.variance)
    assert all(abs(a - b) <= bound for a, b in zip(found.orbit.pmf, truth.orbit.pmf, strict=False))
    assert all(abs(found.measures[name] - value) <= bound * max(1, value) for name, value in truth.measures.items())


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 16))])
def test_phase_type_clocks_agree_with_the_markov_solver(seed):
    model = random_model(seed, phase_type)
    if not stable(model):
        with pytest.raises(UnstableError):
            orbitq.solve(phase_type_model(model))
        return
    found = orbitq.solve(model)
    assert found.error_estimate < 1e-10
    assert_agree(found, orbitq.solve(phase_type_model(model)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_bounded_clocks_agree_with_the_simulator(seed):
    model = random_model(seed, bounded)
    found, run = orbitq.solve(model), orbitq.simulate(model, events=1_000_000, seed=seed)
    for exact, estimate in [(found.orbit.mean, run.mean), *((found.measures[k], v) for k, v in run.measures.items())]:
        assert abs(exact - estimate.value) < 4.5 * estimate.standard_error


def test_the_simulator_pauses_and_restarts_one_of_several_timers():
    from clock_phases import Expansion

    model = orbitq.Model(
        orbit="i",
        state={"i": "0..3", "f": "0..1"},
        clocks={"service": ERLANG | {"running": "min(i, 2)", "paused": "f == 1"}},
        transitions={
            "come": move("i < 3", 2, "i += 1"),
            "done": {"clock": "service", "then": "i -= 1"},
            "flip": move("i >= 0", "1 + f", "f = 1 - f"),
            "again": move("i > 0", 3, "i = i", restart="service"),
        },
    )
    law, _ = Expansion(model, {"service": ([1, 0], [[-4, 4], [0, -4]])}, 3).solve()
    mean = orbitq.simulate(model, events=200_000).mean
    assert abs(mean.value - sum(i * p for (i, _), p in law.items())) < 4 * mean.standard_error


def batches(law):
    """Of one or two, so that c1 = 3/2 and c2 = 1."""
    return queue(
        law,
        rate=0.2,
        pair=move("n == 0", "lambda", "n = 1, i += 1"),
        pair_blocked=move("n == 1", "lambda", "i += 2"),
    )


def batch_mean(second):
    """Falin (1976)."""
    rate, load, size = mpmath.mpf(2) / 5, mpmath.mpf(3) / 5, mpmath.mpf(3) / 2
    second = mpmath.mpf(second if isinstance(second, str) else str(second))
    return (load**2 * second + load / size) / (2 * (1 - load)) + rate * (load + size - 1) / (1 - load) * 10 / 7


@pytest.mark.parametrize(
    ("law", "mean", "second"), [*LAWS[:6], *(pytest.param(*one, marks=pytest.mark.slow) for one in LAWS[6:])]
)
def test_the_error_estimate_covers_the_mean_with_batches(law, mean, second):
    found = orbitq.solve(batches(law))
    assert abs(found.orbit.mean - batch_mean(second)) <= found.error_estimate
    assert abs(found.measures["served"] - 0.6) <= found.error_estimate
    assert abs(found.measures["busy"] - 0.6 * mean) <= found.error_estimate < 1e-3
    assert any("two moments" in text for text in found.warnings) == (law["law"] == "general")


@pytest.mark.slow
@pytest.mark.parametrize(("law", "mean", "second"), LAWS[:5])
def test_digits(law, mean, second):
    found = orbitq.solve(batches(law), digits=30)
    with mpmath.workdps(50):
        assert abs(found.orbit.mean - batch_mean(second)) <= found.error_estimate < 1e-27


def head_of_orbit(rate, time):
    clocks = {"retrial": time | {"running": "n == 0 and i > 0"}}
    retry = {"clock": "retrial", "then": "n = 1, i -= 1"}
    return queue(FIXED, rate, clocks=clocks, retry=retry, measures={"empty": "P(n == 0 and i == 0)"})


@pytest.mark.parametrize(
    ("time", "chance"),
    [
        ({"law": "deterministic", "time": 0.5}, exp(-0.15)),
        ({"law": "pareto", "shape": 0.9, "scale": 0.1}, float(0.9 * mpmath.expint(1.9, 0.03))),
    ],
)
def test_a_general_retrial_time_may_have_any_tail(time, chance):
    """Gomez-Corral (1999)."""
    found = orbitq.solve(head_of_orbit(0.3, time))
    assert found.orbit.mean == pytest.approx((0.09 + 0.6 * (1 - chance)) / (2 * (chance - 0.3)), abs=1e-13)
    assert found.measures["empty"] == pytest.approx(1 - 0.3 / chance, abs=1e-13)
    assert found.power_tail is None


def test_outgoing_calls():
    """Artalejo and Phung-Duc (2013)."""
    model = orbitq.Model(
        state={"i": "0..", "n": "0..2"},
        clocks={"service": FIXED | {"running": "n == 1"}, "call": ERLANG | {"running": "n == 2"}},
        transitions={
            "arrival": move("n == 0", 0.5, "n = 1"),
            "blocked": move("n > 0", 0.5, "i += 1"),
            "retry": move("n == 0", "0.1 * i", "n = 1, i -= 1"),
            "dial": move("n == 0", 2, "n = 2"),
            "done": {"clock": "service", "then": "n = 0"},
            "hang_up": {"clock": "call", "then": "n = 0"},
        },
    )
    found = orbitq.solve(model, moments=2)
    assert abs(found.orbit.mean - (0.25 + 0.375 / 4 + 15)) <= found.error_estimate < 1e-10
    assert found.moments["factorial"][1] == pytest.approx(found.orbit.mean)


def collisions(law, rate):
    return queue(
        law, rate, blocked=move("n == 1", "lambda", "n = 0, i += 2"), hit=move("n == 1", "0.7 * i", "n = 0, i += 1")
    )


def test_stability_at_the_edge():
    edge = float(mpmath.lambertw(0.5) / 0.5)
    time = {"law": "deterministic", "time": 0.5}
    assert [stable(head_of_orbit(edge * factor, time)) for factor in (1 - 1e-9, 1 + 1e-9)] == [True, False]
    assert [stable(queue(FIXED, rate)) for rate in (0.999999, 1, 1.000001)] == [True, False, False]
    assert stable(queue(FIXED, 50, leave=move("i > 0", "i / 1000", "i -= 1")))


def test_under_collisions_the_density_at_zero_decides():
    uniform = {"law": "uniform", "low": 0, "high": 2}
    assert [stable(collisions(uniform, rate)) for rate in (0.2499, 0.2501)] == [True, False]
    assert not stable(collisions(FIXED, 1e-3))
    assert not stable(collisions({"law": "gamma", "shape": 1.01, "rate": 1}, 1e-3))
    assert stable(collisions({"law": "gamma", "shape": 0.99, "rate": 1}, 10))
    model = collisions({"law": "hyperexponential", "probabilities": [0.5, 0.5], "rates": [1, 3]}, 0.4)
    assert_agree(orbitq.solve(model), orbitq.solve(phase_type_model(model)))


def test_an_unstable_model_gets_no_numbers():
    for command in (orbitq.solve, orbitq.simulate):
        with pytest.raises(UnstableError, match=r"grows by 0\.01 "):
            command(queue(FIXED, 1.01))
    with pytest.raises(UnstableError, match="infinite"):
        orbitq.solve(queue(pareto(0.9), orbit="0..3", blocked=move("n == 1 and i < 3", 1, "i += 1")))


def test_a_power_tail_and_its_infinite_moments():
    measures = {"square": "E(i^2)", "root": "E(sqrt(i))", "waiting": "E(i * (n == 0))"}
    found = orbitq.solve(queue(pareto(1.8), measures=measures), moments=1)
    assert found.power_tail == pytest.approx((0.8, (0.5 * 0.8 / 1.8) ** 1.8 / 0.8 / 0.5), rel=1e-5)
    assert found.orbit.mean == found.orbit.variance == found.measures["square"] == found.moments["factorial"][1] == inf
    assert abs(found.measures["waiting"] - 0.25 / 0.7) <= found.error_estimate < 1e-3
    assert 0 < found.measures["root"] < inf
    assert any("Its mean, its variance" in text for text in found.warnings)
    with pytest.raises(NotApplicableError, match="too long"):
        orbitq.solve(queue(pareto(1.8)), digits=20)


@pytest.mark.slow
def test_plain_mg1_has_the_same_tail():
    plain = orbitq.Model(queue={"arrivals": 0.5, "service": pareto(2.5), "retrial": 0.7})
    short, long = orbitq.solve(plain), orbitq.solve(queue(pareto(2.5)))
    assert short.power_tail == pytest.approx(long.power_tail, rel=1e-7)
    assert abs(short.orbit.mean - long.orbit.mean) <= long.error_estimate < 1e-6
    assert short.orbit.pmf[5000] == pytest.approx(1.5 * short.power_tail.constant * 5000**-2.5, rel=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {"leave": move("i > 0", "i / 2", "i -= 1")},
        {"kill": move("n == 1", 0.5, "n = 0")},
        {"orbit": "0..5", "blocked": move("n == 1 and i < 5", "lambda", "i += 1")},
    ],
)
def test_a_long_service_need_not_make_the_orbit_heavy(changes):
    found = orbitq.solve(queue(pareto(1.5), **changes))
    assert found.power_tail is None and found.orbit.variance < 10 and found.error_estimate < 1e-10
    if "kill" not in changes:
        assert found.measures["busy"] == pytest.approx(found.measures["served"], abs=1e-12)


def test_a_measure_that_outgrows_the_law_gets_no_number():
    found = orbitq.solve(queue(ERLANG, 1, measures={"steep": "E(10^i)", "mild": "E(1.1^i)"}))
    truth = orbitq.solve(phase_type_model(queue(ERLANG, 1, measures={"mild": "E(1.1^i)"})))
    assert isnan(found.measures["steep"]) and found.measures["mild"] == pytest.approx(truth.measures["mild"])


def test_a_job_that_is_too_large_is_refused():
    with pytest.raises(LimitError, match="levels"):
        orbitq.solve(queue(FIXED, retrial="1e-9 * i"))


def test_a_general_arrival_clock_with_classical_retrials():
    arrivals = {"arrival": {"when": "n == 0", "clock": "calls", "then": "n = 1"}}
    arrivals["blocked"] = {"when": "n == 1", "clock": "calls", "then": "i += 1"}
    moves = arrivals | {"retry": move("n == 0", "i / 4", "n = 1, i -= 1"), "done": move("n == 1", 6, "n = 0")}
    model = orbitq.Model(state={"i": "0..", "n": "0..1"}, clocks={"calls": ERLANG}, transitions=moves)
    assert_agree(orbitq.solve(model), orbitq.solve(phase_type_model(model)))


def test_a_second_mode_behind_a_valley_is_found():
    model = queue(ERLANG, 1, retrial="5", blocked=move("n == 1", "0.5 + 3 * exp(-((i - 400)/150)^2)", "i += 1"))
    assert_agree(orbitq.solve(model), orbitq.solve(phase_type_model(model)))


@pytest.mark.slow
def test_the_tail_under_long_repairs_and_a_long_first_vacation():
    """Repairs nest in services, and vacations begin only when the orbit is empty."""
    model = orbitq.Model(
        state={"i": "0..", "n": "0..2", "f": "0..1"},
        clocks={
            "service": FIXED | {"running": "n == 1", "paused": "f == 1"},
            "repair": pareto(2.5) | {"running": "f == 1"},
            "vacation": pareto(2.5) | {"running": "n == 2"},
        },
        transitions={
            "arrival": move("n == 0", 0.4, "n = 1"),
            "blocked": move("n > 0", 0.4, "i += 1"),
            "retry": move("n == 0", "i", "n = 1, i -= 1"),
            "done": {"clock": "service", "then": "n = 2 * (i == 0)"},
            "back": {"clock": "vacation", "then": "n = 0"},
            "fail": move("n == 1 and f == 0", 0.25, "f = 1"),
            "mend": {"clock": "repair", "then": "f = 0"},
        },
        measures={"down": "P(f == 1)", "long": "rate(mend) + rate(back)"},
    )
    found = orbitq.solve(model)
    assert abs(found.measures["down"] - 0.1) <= found.error_estimate < 1e-4
    constant = found.measures["long"] / 0.4 * 0.24**2.5 / 1.5 / 0.5
    assert found.power_tail == pytest.approx((1.5, constant), rel=1e-6)


def test_the_command_prints_the_power_tail():
    model = orbitq.Model(queue={"arrivals": 0.5, "service": pareto(1.8), "retrial": 0.7})
    found = orbitq.solve(model)
    document = solution_json(model, found, None, joint=False)
    assert document["power_tail"]["exponent"] == 0.8 and document["orbit"]["mean"] is None
    assert "P(i > k) ~ 0.166785 k^-0.8" in solution_text(model, found, None, joint=False)


@pytest.mark.slow
def test_a_search_solves_where_it_can_and_simulates_elsewhere(monkeypatch):
    model = queue(FIXED)
    best = orbitq.optimize(model, vary={"lambda": "0.1..0.9"}, minimize="(busy - 0.4)^2")
    assert best.best["lambda"] == pytest.approx(0.4, abs=1e-6) and not best.simulated
    monkeypatch.setattr("orbitq.numerics.solvers.timed.solve._MAX_STATES", 10)
    best = orbitq.optimize(model, vary={"lambda": "0.2..0.6:0.2"}, minimize="(busy - 0.4)^2")
    assert best.best["lambda"] == pytest.approx(0.4) and best.simulated


def test_a_grid_marks_the_unstable_points():
    rows = orbitq.solve_grid(queue(FIXED), grid={"lambda": [0.5, 1.5]}).rows
    assert rows[0].measures["busy"] == pytest.approx(0.5) and rows[1].unstable


@pytest.mark.parametrize(
    "setup",
    [{"running": "n == 0 and i > 2"}, {"running": "n == 0 and i > 0", "paused": "i == 2 or i == 5"}],
)
def test_timers_and_probabilities_that_read_the_orbit(setup):
    model = queue(
        ERLANG,
        clocks={"setup": ERLANG | setup},
        arrival=move("n == 0", "lambda", "i += 1"),
        retry={"clock": "setup", "probability": "i / (1 + i)", "then": "n = 1, i -= 1"},
        leave=move("i > 1", 0.2, "i -= 2"),
        measures={"tries": "rate(retry)"},
    )
    assert_agree(orbitq.solve(model), orbitq.solve(phase_type_model(model)))


def test_an_orbit_that_moves_in_pairs():
    model = queue(ERLANG, blocked=move("n == 1", 0.7, "i += 2"), retry=move("n == 0 and i > 0", "i", "n = 1, i -= 2"))
    found = orbitq.solve(model)
    assert not found.orbit.pmf[1::2].any()
    assert_agree(found, orbitq.solve(phase_type_model(model)))


def test_rough_laws_and_few_digits():
    model = batches(FIXED)
    exact, few = orbitq.solve(model), orbitq.solve(model, digits=2)
    assert classify(model, resolve(model)).quick_law()[:20] == pytest.approx(exact.orbit.pmf[:20], abs=1e-8)
    assert abs(few.orbit.mean - exact.orbit.mean) <= few.error_estimate

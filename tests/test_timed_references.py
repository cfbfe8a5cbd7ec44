"""The references for general times, against known formulas and against each other."""

from fractions import Fraction

import mpmath
import pytest

from orbitq import Model, derive_formulas, solve
from orbitq.language.errors import InfiniteMomentError, NotApplicableError
from orbitq.language.expressions.parser import Scope
from orbitq.language.laws import parse_law
from orbitq.language.parameters import resolve
from orbitq.numerics.durations import Duration
from orbitq.numerics.references.expansion import phase_type_model
from orbitq.numerics.references.reference import Effort
from orbitq.numerics.references.timed import TimedReference
from orbitq.numerics.references.transforms import transform_of
from orbitq.numerics.references.value import Approach

LAWS = {
    "deterministic": {"time": 0.8},
    "uniform": {"low": 0.2, "high": 1},
    "gamma": {"shape": 1.5, "rate": 3},
    "erlang": {"stages": 2, "rate": 3},
    "hyperexponential": {"probabilities": [0.3, 0.7], "rates": [0.9, 4]},
    "phase_type": {"probabilities": [0.4, 0.6], "generator": [[-3, 1], [2, -5]]},
    "lognormal": {"log_mean": -0.7, "log_sd": 0.5},
    "pareto": {"shape": 5.5, "scale": 0.5},
}
ARRIVALS = {
    "arrival": {"when": "n == 0", "rate": "lambda", "then": "n = 1"},
    "blocked": {"when": "n > 0", "rate": "lambda", "then": "i += 1"},
    "done": {"clock": "service", "then": "n = 0"},
}
RETRIAL = {"retrial": {"when": "n == 0", "rate": "i * sigma", "then": "n = 1, i -= 1"}}
FAILURES = {
    "fail": {"when": "n == 1", "rate": "0.3", "then": "n = 2"},
    "mend": {"clock": "repair", "then": "n = 1"},
}


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60):
        yield


def law(name, **fields):
    return {"law": name, **LAWS[name], **fields}


def parsed(name):
    return parse_law(law(name), name, Scope(()))


def server(service, more=RETRIAL, **clocks):
    return Model(
        parameters={"lambda": 0.4, "sigma": 0.7},
        state={"i": "0..", "n": "0..2"},
        clocks={"service": {"running": "n > 0", **service}, **clocks},
        transitions=ARRIVALS | more,
        measures={"served": "rate(done)", "busy": "P(n == 1)"},
    )


def reference(model):
    parameters, names = resolve(model), model.limits

    def approach(limit):
        return Approach(names[limit], lambda t: parameters.values | {names[limit]: t})

    return TimedReference(model, parameters, Effort(), approach, {})


def close(a, b, digits=40):
    return abs(a - b) <= mpmath.mpf(10) ** -digits * abs(b)


@pytest.mark.parametrize("name", LAWS)
def test_a_transform_and_its_derivatives_are_those_of_the_law(name):
    own, other, s = transform_of(parsed(name)), Duration(parsed(name), {}), mpmath.mpf(7) / 9
    with mpmath.workdps(25):
        assert close(own.derivative(0, s), other.transform(s), 18)
        assert close(own.moment(3), other.moment(3), 18)
    step = mpmath.mpf(10) ** -20
    slope = (own.derivative(1, s + step) - own.derivative(1, s - step)) / (2 * step)
    assert close(own.derivative(2, s), slope, 30)


@pytest.mark.parametrize("name", ["erlang", "hyperexponential", "phase_type"])
def test_the_density_at_zero_is_the_transform_far_out(name):
    own, s = transform_of(parsed(name)), mpmath.mpf(10) ** 15
    assert close(own.derivative(0, s), sum(own.density(k) / s ** (k + 1) for k in range(3)), 25)


@pytest.mark.parametrize("name", ["erlang", "hyperexponential", "phase_type"])
def test_the_expansion_has_the_mean_orbit_of_mg1(name):
    b1, b2 = (float(transform_of(parsed(name)).moment(k)) for k in (1, 2))
    solution = solve(phase_type_model(server(law(name))))
    assert solution.orbit.mean == pytest.approx(0.16 * (b2 / 2 + b1 / 0.7) / (1 - 0.4 * b1), rel=1e-11)
    assert solution.measures == pytest.approx({"served": 0.4, "busy": 0.4 * b1}, rel=1e-11)


def test_the_expansion_resumes_a_paused_timer_and_repeats_a_restarted_one():
    repair, own = {"running": "n == 2", **law("hyperexponential")}, transform_of(parsed("erlang"))
    resumed = server(law("erlang", paused="n == 2"), RETRIAL | FAILURES, repair=repair)
    assert solve(phase_type_model(resumed)).measures["busy"] == pytest.approx(0.4 * 2 / 3, rel=1e-11)
    repeated = server(law("erlang"), RETRIAL | {"slip": {"when": "n == 1", "rate": 0.3, "restart": "service"}})
    mean = (1 / float(own.derivative(0, 0.3)) - 1) / 0.3
    assert solve(phase_type_model(repeated)).measures["busy"] == pytest.approx(0.4 * mean, rel=1e-11)


def test_a_timer_may_end_with_no_transition():
    model = server(law("erlang"), RETRIAL | {"done": {"clock": "service", "probability": 0.8, "then": "n = 0"}})
    assert solve(phase_type_model(model)).measures["busy"] == pytest.approx(0.4 * 2 / 3 / 0.8, rel=1e-11)


def test_only_laws_of_phase_type_expand():
    with pytest.raises(NotApplicableError, match="not of phase type"):
        phase_type_model(server(law("uniform")))


@pytest.mark.parametrize("name", ["deterministic", "gamma", "lognormal", "pareto"])
def test_the_limits_of_mg1(name):
    truth, own = reference(server(law(name))), transform_of(parsed(name))
    rate, sigma, b1, b2 = mpmath.mpf("0.4"), mpmath.mpf("0.7"), own.moment(1), own.moment(2)
    assert close(truth.root.kappa, rate**2 * b1 / (1 - rate * b1))
    assert close(truth.phase_law(2)[0,], 1 / (1 + (rate + 2) * b1))
    assert close(truth.heavy.gamma().shape, 1 + 2 * b1 / (sigma * b2))
    assert close(truth.series(1, 2).cumulant(1)[1].value, rate**2 * b2 / 2 / (1 - rate * b1), 22)


@pytest.mark.parametrize("name", ["uniform", pytest.param("lognormal", marks=pytest.mark.slow), "pareto"])
def test_the_critical_load_with_a_general_retrial_time(name):
    more = {"retrial": {"clock": "wait", "then": "n = 1, i -= 1"}}
    truth = reference(server(law("deterministic"), more, wait={"running": "n == 0 and i > 0", **law(name)}))
    critical, shape, _ = truth.heavy.gamma()
    assert close(critical * mpmath.mpf("0.8"), transform_of(parsed(name)).derivative(0, critical))
    assert close(shape, 1)


COLLISIONS = {"clash": {"when": "n == 1", "rate": "i * sigma", "then": "n = 0, i += 1"}}
NEGATIVE = {"remove": {"when": "n == 2", "rate": "0.2", "then": "n = 0"}}


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, NEGATIVE, COLLISIONS], ids=["pauses", "negative", "collisions"])
def test_a_twin_has_the_limits_of_the_stages_that_it_stands_for(more):
    def made(service, repair):
        clock = {"running": "n == 2", **repair}
        return reference(server(service | {"paused": "n == 2"}, RETRIAL | FAILURES | more, repair=clock))

    twin = made(law("gamma", shape=1), law("gamma", shape=2))
    staged = made(law("erlang", stages=1), law("erlang"))
    for x in (Fraction(1, 10**9), 0.7, 1e6):
        assert close(twin.slow.drift(mpmath.mpmathify(x)), staged.slow.drift(mpmath.mpmathify(x)))
        assert close(twin.slow.diffusion(mpmath.mpmathify(x)), staged.slow.diffusion(mpmath.mpmathify(x)))
    assert all(map(close, twin.heavy.gamma(), staged.heavy.gamma()))


def test_a_twin_reads_a_transform_at_complex_points():
    def made(service):
        turn = {"rate": "1 + k", "then": "k = (k + 1) * (k < 2)"}
        done = {"clock": "service", "probability": "1 / (1 + k)", "then": "n = 0"}
        model = Model(
            parameters={"lambda": 0.4, "sigma": 0.7},
            state={"i": "0..", "n": "0..1", "k": "0..2"},
            clocks={"service": {"running": "n", **service}},
            transitions=ARRIVALS | RETRIAL | {"turn": turn, "done": done},
        )
        return reference(model).slow

    assert close(made(law("gamma", shape=2)).diffusion(1), made(law("erlang")).diffusion(1))


def test_an_infinite_variance_leaves_the_drift_and_no_diffusion():
    truth = reference(server(law("pareto", shape=1.5)))
    assert close(truth.root.kappa, mpmath.mpf("0.6"))
    assert truth.root.variance == truth.value_of("beta2") == mpmath.inf
    assert close(truth.heavy.critical, mpmath.mpf(2) / 3)
    for needs_more in (lambda: truth.slow.diffusion(1), truth.heavy.gamma, lambda: truth.series(1, 2)):
        with pytest.raises(InfiniteMomentError):
            needs_more()


def test_stability_is_decided_next_to_the_boundary():
    model = server(law("deterministic"))
    for shift in (Fraction(-1, 10**20), Fraction(1, 10**20)):
        assert reference(model.with_defaults({"lambda": Fraction(5, 4) + shift})).is_stable() == (shift < 0)


@pytest.mark.slow
def test_a_derivation_with_an_arbitrary_and_a_named_law_passes_its_checks():
    service = law("deterministic", symbol="beta", paused="n == 2")
    found = derive_formulas(server(service, RETRIAL | FAILURES, repair={"running": "n == 2", **law("uniform")}))
    assert set(found.checked.values()) == {"agrees"}
    assert [(one.name, one.verdict) for one in found.checks] == [
        (name, "agrees") for name in ("stability", "slow_retrial", "heavy_load")
    ]

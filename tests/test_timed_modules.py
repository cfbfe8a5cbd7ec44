"""Modules for general times: laws by name, transforms and moments, their precision, and their refusals."""

import inspect
import math
import operator
import subprocess
import sys
from fractions import Fraction
from functools import cache
from itertools import product

import mpmath
import numpy as np
import pytest

import orbitq
from orbitq.api import family_of
from orbitq.codegen.runtime.balls import Arithmetic, Ball
from orbitq.codegen.runtime.chains import digits_of
from orbitq.codegen.runtime.described import NAMED_LAWS, named_law
from orbitq.codegen.runtime.durations import over_unit_interval
from orbitq.codegen.runtime.long_tails import exponential_integral
from orbitq.codegen.targets.build import build
from orbitq.codegen.targets.rendering import load_source, render
from orbitq.generated import general_retrial, negative_mg1, second_service
from orbitq.language.errors import ValidationError
from orbitq.language.expressions.parser import Scope
from orbitq.language.guard import guarded
from orbitq.language.laws import LAWS, parse_law
from orbitq.numerics.references.transforms import transform_of
from orbitq.quantities import emission

EXAMPLES = {
    "deterministic": {"time": 0.75},
    "uniform": {"low": 0, "high": 1.5},
    "exponential": {"rate": 1.25},
    "erlang": {"stages": 2, "rate": 3},
    "gamma": {"shape": 4.5, "rate": 6},
    "general": {"mean": 0.75, "second_moment": 0.6875},
    "hyperexponential": {"probabilities": [0.25, 0.75], "rates": [0.5, 4]},
    "phase_type": {"probabilities": [0.75, 0.25], "generator": [[-3, 2], [0.5, -2]]},
    "lognormal": {"log_mean": -0.5, "log_sd": 0.75},
    "pareto": {"shape": 3.5, "scale": 0.5},
}
PAIRS = {"law": "batch", "rate": "lambda", "sizes": [0.5, 0.5]}
GAMMA = {"law": "gamma", "shape": 2, "rate": 3}


def near(value, tolerance=1e-12):
    return pytest.approx(value, rel=tolerance, abs=0)


def queue(service, parameters=None, **more):
    values = {"lambda": 0.5, "sigma": 1, **(parameters or {})}
    return orbitq.Model(parameters=values, queue={"service": service, **more})


def unvalidated(model, target="numpy"):
    return load_source(guarded(lambda: render(next(emission.plans(family_of(model))), target))())


def test_modules_know_every_law_of_the_model_file():
    fields = {name: {field: depth for field, (depth, _) in own.items()} for name, (_, own) in NAMED_LAWS.items()}
    assert fields == {name: law.depths for name, law in LAWS.items()}
    assert EXAMPLES.keys() == LAWS.keys()


@pytest.mark.parametrize("digits", [0, 40])
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_law_lies_within_its_error_of_the_reference(name, digits):
    table = {"law": name, **EXAMPLES[name]}
    with mpmath.workdps(60), digits_of(digits or 40):
        truth, kind = transform_of(parse_law(table, "test", Scope(())).at({})), Arithmetic(digits)
        make, numbers = named_law("beta", table)
        law = make(kind.one, map(kind.exact, numbers))
        pairs = [(law.moment(k), truth.moment(k)) for k in (1, 3)] + [
            (law.density(k), truth.density(k)) for k in (0, 1)
        ]
        pairs += [(law(kind.exact(s), k), truth.derivative(k, s)) for s, k in ((0, 1), (1e-6, 0), (0.7, 4), (30, 1))]
        for ball, true in pairs:
            value, error = (mpmath.mpf(str(one) if digits else one) for one in (ball.value, ball.error))
            assert abs(value - true) <= error + 1e-55
            assert error <= (1e-33 if digits else 1e-12) * abs(true) + 1e-280


@pytest.mark.parametrize("name", [n for n in EXAMPLES if n not in ("lognormal", "pareto", "general")])
def test_a_named_law_gives_what_the_solver_gives_for_it(name):
    law = {"law": name, **EXAMPLES[name]}
    exact = orbitq.solve(queue(law, retrial={"policy": "head", **GAMMA}))
    assert general_retrial.orbit_variance(beta=law, alpha=GAMMA) == near(exact.orbit.variance, 1e-9)


@pytest.mark.parametrize("step", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_a_step_encloses_the_truth_and_leaves_its_operands_alone(step):
    kind, (one, other) = Arithmetic(), np.random.default_rng(0).uniform(-3, 3, (2, 20))
    operands = [kind.exact(one), Ball(other, abs(other) * 1e-9, kind), kind.exact(0.1), Ball(-0.7, 1e-7, kind), 3, 1]

    def ends(operand):
        ball = kind.exact(operand)
        value, error = (np.array([*map(Fraction, np.broadcast_to(x, 20).tolist())]) for x in (ball.value, ball.error))
        return [value - error, value + error]

    before = np.array([ends(operand) for operand in operands])
    for left, right in [*product(operands[:4], operands), *product(operands[4:], operands[:4])]:
        low, high = ends(step(left, right))
        slack = (high - low) / 10**6  # the bound is itself rounded
        for truth in (step(a, b) for a in ends(left) for b in ends(right)):
            assert (low - slack <= truth).all()
            assert (truth <= high + slack).all()
    assert (before == np.array([ends(operand) for operand in operands])).all()


@pytest.mark.parametrize("j", [0, 3])
@pytest.mark.parametrize("doubt", [0, 1e-6])
def test_the_integral_of_a_uniform_law_lies_within_its_error(j, doubt):
    kind, y = Arithmetic(), np.r_[np.random.default_rng(j).uniform(-2, 2, 30), 0, 1e-17, 1.999999, -1.999999, 5]
    with np.errstate(all="ignore"):
        together = over_unit_interval(j, Ball(y, doubt, kind))
    for k, at in enumerate(y.tolist()):
        alone = over_unit_interval(j, Ball(at, doubt, kind))
        with mpmath.workdps(40):
            truth = mpmath.hyp1f1(j + 1, j + 2, -(mpmath.mpf(at) + doubt)) / (j + 1)
            for value, error in ((together.value[k], together.error[k]), (alone.value, alone.error)):
                assert abs(value - truth) <= error <= (2e-14 + 20 * doubt) * truth


def test_scalars_give_what_arrays_give_whatever_law_the_last_call_had():
    loads = [1e-9, 0.3, 0.6]
    for laws in ({}, {"beta": GAMMA}, {}, {"beta1": 0.5, "beta2": 1}):
        together = general_retrial.orbit_mean(lambda_=loads, **laws)
        singly = [general_retrial.orbit_mean(lambda_=load, **laws) for load in loads]
        assert singly == near(together)
        assert {type(value) for value in singly} == {np.float64}
        assert general_retrial.busy(lambda_=0.3, **laws) == near(0.15 if "beta1" in laws else 0.2 if laws else 0.3)
    with pytest.raises(ValueError, match="z must be from 0 to 1"):
        general_retrial.generating_function(1.01)


def test_moments_and_the_fields_of_laws_broadcast():
    rate, first = 0.4, np.array([[0.5], [1.0]])
    idle = math.exp(-rate * 0.25)
    expected = (rate**2 * np.array([1.0, 3.0]) + 2 * rate * first * (1 - idle)) / (2 * (idle - rate * first))
    alpha = {"law": "deterministic", "time": 0.25}
    assert general_retrial.orbit_mean(lambda_=rate, beta1=first, beta2=[1, 3], alpha=alpha) == near(expected)
    both = general_retrial.orbit_mean(beta=GAMMA | {"rate": [3, 4]})
    assert list(both) == near([general_retrial.orbit_mean(beta=GAMMA | {"rate": own}) for own in (3, 4)])


def with_order(s, order):
    return (-1) ** order * 0.75**order * math.exp(-0.75 * s)


@pytest.mark.parametrize(
    ("name", "transform"),
    [
        ("gamma", lambda s: (6 / (6 + s)) ** 4.5),
        ("uniform", lambda s: -np.expm1(-1.5 * s) / (1.5 * s)),
        ("hyperexponential", lambda s, rates=(0.5, 4): np.dot([0.25, 0.75], rates / (np.array(rates) + s))),
        ("deterministic", lambda s: np.exp(-0.75 * s)),
        ("deterministic", with_order),
    ],
)
def test_a_transform_gives_what_its_law_gives(name, transform):
    law = {"law": name, **EXAMPLES[name]}
    for function in (general_retrial.orbit_mean, negative_mg1.orbit_mean, general_retrial.gamma_rate):
        assert function(beta=transform) == near(function(beta=law))
    assert negative_mg1.drift([0, 0.3, 9], beta=transform) == near(negative_mg1.drift([0, 0.3, 9], beta=law))


def test_a_transform_gives_the_density_at_zero():
    law = {"law": "hyperexponential", **EXAMPLES["hyperexponential"]}
    module = unvalidated(queue(GAMMA | {"symbol": "beta"}, collisions=True))
    for function in (module.critical, module.gamma_shape, module.gaussian_variance):
        assert function(beta=lambda s: 0.125 / (0.5 + s) + 3 / (4 + s)) == near(function(beta=law))
    assert module.critical(beta_f0=3.125) == near(module.critical(beta=law))


def test_a_function_of_floats_serves_where_its_values_are_enough():
    law = {"law": "deterministic", "time": 0.25}
    for function in (general_retrial.orbit_mean, general_retrial.critical):
        assert function(alpha=lambda s: math.exp(-0.25 * s)) == near(function(alpha=law))
    with pytest.raises(ValueError, match="enough digits"):
        negative_mg1.orbit_mean(delta=1e-9, beta=with_order)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"beta1": 0.5}, "needs beta2"),
        ({"beta1": 0.5, "beta": GAMMA}, "either beta or beta1"),
        ({"mu": 3, "beta": GAMMA}, "mu belongs to the model's own law"),
        ({"beta1": 1, "beta2": 0.9}, "no law has these moments"),
        ({"beta": lambda s: math.exp(-s)}, "takes only floats"),
        ({"beta": lambda s: 3 / (2 + s)}, "a transform is 1 there"),
        ({"beta": lambda s: 3 / (3 - s)}, "wrong sign"),
        ({"alpha": lambda s: math.exp(0.2 * s)}, "above 1"),
        ({"alpha": lambda s: np.exp(0.2 * s)}, "wrong sign"),
        ({"beta": lambda s: 1 - s}, "no law has these moments"),
        ({"beta": lambda s, k: [1, -1, 0.5][k]}, "no law has these moments"),
        ({"beta": lambda s: np.exp(-np.sqrt(s))}, "no power series at 0"),
        ({"beta": lambda s: 1 / (1 + s * np.array([0.5, 1]))}, "one real number"),
        ({"beta": {"law": "gama"}}, "must be one of"),
        ({"beta": {"law": "gamma", "shape": 2}}, "shape, rate"),
        ({"beta": GAMMA | {"rate": -1}}, "rate must be positive"),
        ({"beta": {"law": "uniform", "low": 2, "high": 1}}, "below high"),
        ({"beta": {"law": "hyperexponential", "probabilities": [0.5, 0.4], "rates": [1, 2]}}, "sum to 1"),
        ({"beta": {"law": "pareto", "shape": 1.5, "scale": 0.1}}, "moment 2 of beta, which is infinite"),
        ({"beta": 2.0}, "must be a function of s"),
        ({"lambda_": [0.5, 0.9]}, "unstable"),
        ({"lambda_": -1}, "positive"),
    ],
)
def test_what_has_no_one_answer_is_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        general_retrial.orbit_mean(**keywords)


def test_a_transform_with_no_series_at_zero_serves_elsewhere():
    def by_order(s, order):
        return math.exp(-math.sqrt(s)) * (-0.5 / math.sqrt(s) if order else 1)

    ours, theirs = (negative_mg1.orbit_mean(lambda_=0.05, beta=f) for f in (lambda s: np.exp(-np.sqrt(s)), by_order))
    assert ours == near(theirs)


def test_a_limit_names_the_infinite_moment():
    with pytest.raises(ValueError, match="moment 2 of beta is infinite"):
        negative_mg1.orbit_mean(lambda_=0.1, delta=0, beta={"law": "pareto", "shape": 1.5, "scale": 0.5})


@pytest.mark.parametrize("p", [-1.5, 0, 1, 2, 3.5, 40])
@pytest.mark.parametrize("y", [1e-20, 0.3, 1, 50])
def test_the_pareto_integral_lies_within_its_error(y, p):
    kind = Arithmetic(40)
    with digits_of(40), mpmath.workdps(80):
        ball, true = exponential_integral(kind.exact(y), kind.exact(p)), mpmath.expint(p, y)
        assert abs(mpmath.mpf(str(ball.value)) - true) <= float(ball.error) < 1e-30 * true


@pytest.mark.slow
def test_probabilities_may_sum_to_one():
    arrivals = {"law": "batch", "rate": "lambda", "sizes": ["a", "b", "1 - a - b"]}
    module = unvalidated(queue(GAMMA | {"symbol": "beta"}, {"a": 0.5, "b": 0.25}, arrivals=arrivals))
    for a, b in ((0.8, 0.2), (1, 0)):
        assert module.orbit_mean(a=a, b=b) == near(module.orbit_mean(a=a - 1e-11, b=b), 1e-9)


def test_moments_do_not_stand_in_for_a_transform():
    with pytest.raises(ValueError, match="needs the transform beta"):
        negative_mg1.orbit_mean(beta1=1, beta2=2)


@pytest.mark.parametrize("beta", [GAMMA, lambda s: (3 / (3 + s)) ** 2])
def test_a_divided_difference_keeps_its_digits_down_to_zero(beta):
    rho, plain = 0.5 * 2 / 3, (0.5**2 * 6 / 9 / 2 + 0.5 * 0.5 * 2 / 3)
    found = negative_mg1.orbit_mean(lambda_=0.5, sigma=1, delta=[1e-14, 1e-40, 0], beta=beta)
    assert list(found) == near([plain / (1 - rho)] * 3)


def test_the_edge_of_stability_is_found_exactly():
    point = {"p": 0.5, "beta": {"law": "deterministic", "time": 0.5}, "g": {"law": "exponential", "rate": 1}}
    assert second_service.orbit_mean(lambda_=1 - 2**-50, **point) > 1e14
    with pytest.raises(ValueError, match="unstable"):
        second_service.orbit_mean(lambda_=1, **point)


def test_a_searched_critical_value_solves_its_equation():
    alpha = {"law": "deterministic", "time": 1}
    assert general_retrial.critical(beta1=[1, 2], alpha=alpha) == near([float(mpmath.lambertw(y)) for y in (1, 0.5)])


def test_a_general_law_takes_its_moments_as_parameters_or_a_whole_law():
    general = {"law": "general", "mean": "beta1", "second_moment": "beta2"}
    module = unvalidated(queue(general, {"beta1": 0.5, "beta2": 0.375}, arrivals=PAIRS))
    assert module.orbit_variance(beta=GAMMA) == near(module.orbit_variance(beta1=2 / 3, beta2=2 / 3))
    assert module.orbit_mean(beta1=0.1, beta2=0.01) > 0
    with pytest.raises(ValueError, match="beta1 belongs"):
        module.orbit_mean(beta=GAMMA, beta1=0.4)


def test_a_clock_with_no_symbol_has_its_fields_as_parameters():
    model = queue({"law": "deterministic", "time": "d"}, {"d": 0.5}, retrial={"policy": "head", **GAMMA})
    module = unvalidated(model)
    assert "beta" not in inspect.signature(module.orbit_mean).parameters
    assert module.orbit_mean(d=0.6) == near(orbitq.solve(model, {"d": 0.6}).orbit.mean, 1e-9)


def test_approximations_take_general_times():
    law = orbitq.approximate("negative-mg1", "gaussian")
    assert law.pmf(np.arange(4)) == pytest.approx(negative_mg1.gaussian_pmf(np.arange(4)))


PROGRAM = r"""
#include <math.h>
#include <stdio.h>
#include "queue.h"

static double constant(double s, int order, void *data) {
    const double time = *(double *)data;
    return pow(-time, order) * exp(-s * time);
}

int main(void) {
    double time = 0.25, out;
    queue_parameters p = queue_defaults();
    p.alpha = (queue_law){.kind = QUEUE_TRANSFORM, .transform = constant, .data = &time};
    p.beta = (queue_law){.kind = QUEUE_MOMENTS, .count = 2, .fields = (const double[]){0.5, 1}};
    printf("%d ", queue_orbit_mean(&p, 1, &out)), printf("%.17g ", out);
    printf("%d ", queue_critical(&p, 1, &out)), printf("%.17g ", out);
    printf("%d ", queue_orbit_variance(&p, 1, &out) == QUEUE_NO_VALUE);
    p.beta.kind = QUEUE_UNIFORM, p.beta.count = 1;
    printf("%d ", queue_orbit_mean(&p, 1, &out) == QUEUE_BAD_PARAMETER);
    return 0;
}
"""


@pytest.mark.slow
def test_c_takes_moments_and_a_function_and_compiles_without_warnings(tmp_path):
    done = orbitq.generate("general-retrial", tmp_path, name="queue", target="c")
    assert {"generating_function", "factorial_moment", "gamma_pmf", "refined_pmf"} <= done.errors.keys()
    (tmp_path / "main.c").write_text(PROGRAM)
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["cc", *flags, "main.c", "queue.c", "-lm"], cwd=tmp_path, check=True)
    given = {"beta1": 0.5, "beta2": 1, "alpha": {"law": "deterministic", "time": 0.25}}
    expected = [0, general_retrial.orbit_mean(**given), 0, general_retrial.critical(**given), 1, 1]
    assert list(map(float, subprocess.check_output([tmp_path / "a.out"]).split())) == near(expected)


@cache
def compiled(name):
    return guarded(lambda: build(next(emission.plans(family_of(name))), "c", "queue"))()


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_c_gives_what_numpy_gives_for_every_law(name):
    built, law = compiled("negative-mg1"), {"law": name, **EXAMPLES[name]}
    for function, delta in (("orbit_variance", 0.3), ("gamma_shape", 5), ("gaussian_variance", 1e-3)):
        ours, theirs = built.function(function), getattr(negative_mg1, function)
        assert ours(delta=delta, beta=law) == near(theirs(delta=delta, beta=law), 2e-12)


@pytest.mark.slow
def test_plain_service_with_a_symbol_takes_laws_and_stands_alone(tmp_path):
    done = orbitq.generate(queue(GAMMA | {"symbol": "beta"}), tmp_path, name="plain")
    assert {"attempts_mean", "factorial_moment", "drift", "refined_pmf"} <= done.errors.keys()
    code = "import sys, plain; print(plain.orbit_mean(beta1=1, beta2=2), 'orbitq' in sys.modules)"
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert ran.stdout.split() == ["1.0", "False"]


@pytest.mark.slow
def test_a_long_tail_gives_the_moments_that_it_has(tmp_path):
    model = queue({"law": "pareto", "shape": "k", "scale": 0.25}, {"k": 2.5}, arrivals=PAIRS)
    module = load_source(orbitq.generate(model, tmp_path, name="tail").path.read_text())
    assert module.orbit_mean() == near(module.orbit_mean(beta1=5 / 12, beta2=5 / 16))
    assert module.orbit_variance(k=3.5) > 0
    for function, shape in ((module.orbit_variance, 2.5), (module.gamma_shape, 1.5)):
        with pytest.raises(ValueError, match="infinite"):
            function(k=shape)


@pytest.mark.slow
def test_a_formula_that_is_true_for_one_law_only_is_not_written(tmp_path, monkeypatch):
    from orbitq.derive.supplementary.timers import Timer

    true = Timer._moment
    monkeypatch.setattr(Timer, "_moment", lambda own, k: true(own, 1) ** 2 * 2 if k == 2 else true(own, k))
    model = queue({"law": "exponential", "rate": 3, "symbol": "beta"}, arrivals=PAIRS)
    with pytest.raises(ValidationError):
        orbitq.generate(model, tmp_path, name="wrong")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gamma", "uniform"])
def test_numba_gives_what_numpy_gives(name):
    keywords = {"delta": np.r_[0, 1e-9, np.linspace(0.2, 2, 2500)], "beta": {"law": name, **EXAMPLES[name]}}
    module = unvalidated("negative-mg1", "numba")
    assert module.orbit_mean(**keywords) == near(negative_mg1.orbit_mean(**keywords))
    assert name == "uniform" or module._tape_player().signatures

"""Generated modules of several counters and of large systems."""

from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import orbitq
from orbitq.api import family_of
from orbitq.codegen.targets import build
from orbitq.codegen.targets.rendering import load_source
from orbitq.codegen.validation.points import DEFAULTS
from orbitq.codegen.validation.probe import Probe
from orbitq.generated import priority, redials, two_classes, two_constant_rates
from orbitq.language.guard import guarded
from orbitq.numerics.references.reference import Effort
from orbitq.quantities import emission

CENTRE = {"lambda": 2.6, "mu": 1, "sigma": 0.5, "gamma": 0.1, "N": 2}


def centre(**parameters):
    return orbitq.Model(parameters=CENTRE | parameters, queue={"impatience": "gamma"}, limits={"large_system": "N"})


shared_family = cache(family_of)
"""Its derivation is done once."""


def unvalidated(model, target="numpy"):
    return guarded(lambda: build.build(next(emission.plans(family_of(model))), target, "own"))()


def test_the_known_means():
    assert [two_classes.mean_i1(), two_classes.mean_i2()] == approx([0.913604113520, 1.177920386905], rel=1e-11)
    assert [priority.mean_w1(), priority.orbit_mean()] == approx([0.239583333333, 0.915532879819], rel=1e-11)


def test_each_constant_rate_has_its_own_condition():
    """With equal service rates, orbit k is stable if (lambda / mu) (lambda_k + sigma_k) < sigma_k."""
    lambda1, lambda2, sigma1, sigma2 = np.random.default_rng(0).uniform(0.05, 0.6, (4, 500))
    load = lambda1 + lambda2
    expected = (load * (lambda1 + sigma1) < sigma1) & (load * (lambda2 + sigma2) < sigma2)
    found = two_constant_rates.is_stable(lambda1=lambda1, lambda2=lambda2, sigma1=sigma1, sigma2=sigma2, mu1=1, mu2=1)
    assert 50 < expected.sum() < 450
    assert found.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (two_classes.mean_i1, {"lambda1": [0.3, 0.9]}, "unstable"),
        (two_classes.orbits_covariance, {"lambda1": 0.9}, "unstable"),
        (two_classes.is_stable, {"lambda1": 0.5, "lambda2": 0.5, "mu1": 1, "mu2": 1}, "threshold"),
        (two_classes.critical, {"lambda2": 0.9}, "no gamma limit"),
        (two_classes.orbits_drift, {"x": [1.0, 2.0, 3.0]}, "length 2"),
        (two_classes.orbits_drift, {"x": [1.0, -2.0]}, "at least 0"),
        (two_classes.orbits_drift, {"x": [1.0, 2.0], "mu1": -1}, "mu1 must be positive"),
        (redials.large_system_fixed_point, {"N": 6}, "regime"),
        (redials.large_system_fixed_point, {"N": 0}, "size must be positive"),
        (redials.large_system_covariance, {"p": 1}, "1 - p must be positive"),
    ],
)
def test_a_formula_refuses_where_it_does_not_hold(function, arguments, words):
    with pytest.raises(ValueError, match=words):
        function(**arguments)


def test_the_fluid_path_ends_at_the_fixed_point():
    values = {"N": 100, "lambda_": 120}
    path = solve_ivp(lambda _, x: redials.large_system_drift(x, **values), (0, 40), [0.1] * 3, rtol=1e-8, atol=1e-10)
    assert path.y[:, -1] == approx(redials.large_system_fixed_point(**values), rel=1e-6)


def test_the_covariance_solves_lyapunovs_equation():
    x, step = two_classes.orbits_fixed_point(), 1e-6 * np.eye(2)
    jacobian = (two_classes.orbits_drift(x[:, None] + step) - two_classes.orbits_drift(x[:, None] - step)) / 2e-6
    product = jacobian @ two_classes.orbits_covariance()
    assert product + product.T == approx(-two_classes.orbits_diffusion(x), abs=1e-8)


def test_arguments_broadcast_behind_a_results_own_axes():
    sizes, loads = np.array([[2], [3], [4]]), np.array([4.5, 6.0])
    assert redials.large_system_covariance(N=sizes, lambda_=loads).shape == (3, 3, 3, 2)
    assert redials.large_system_drift([sizes, 0.5, loads]).shape == (3, 3, 2)
    assert redials.large_system_fixed_point(lambda_=[]).shape == (3, 0)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["numpy", "c"])
def test_one_orbit_slides_along_full_servers(target):
    built = unvalidated(centre(), target)
    drift = built.function("large_system_drift")
    assert built.function("large_system_fixed_point")(N=20, lambda_=26) == approx([3, 1])
    assert drift([2.0, 0.5]) == approx([-1.2, 1.8])
    assert drift([2.0, 1.0]) == approx([0.1, 0])
    with pytest.raises(ValueError, match=r"outside the states|returns 2"):
        drift([2.0, 1.5])


@pytest.mark.slow
def test_a_size_that_a_default_follows_is_no_keyword():
    function = unvalidated(centre(**{"lambda": "1.3 * N"})).module.large_system_fixed_point
    assert "N" not in function.__kwdefaults__
    assert function() == approx([3, 1])


@pytest.mark.slow
def test_a_system_with_too_many_states_has_its_limit_alone(tmp_path):
    parameters = {"lambda": 0.001, "mu": 1, "sigma": 0.002, "S": 2000}
    model = orbitq.Model(parameters=parameters, queue={"sources": "S"}, limits={"large_system": "S"})
    done = orbitq.generate(model, tmp_path)
    assert all(name.startswith("large_system") for name in done.errors.keys() - {"parameters"})
    assert load_source(done.path.read_text()).large_system_drift([0.5]).shape == (1,)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "target"), [("priority", "c"), ("redials", "numba")])
def test_other_targets_have_the_same_functions(name, target, tmp_path):
    public = {key for key in vars(import_module(f"orbitq.generated.{name}")) if key[0].islower()}
    assert orbitq.generate(name, tmp_path, target=target).errors.keys() - {"parameters"} == public - {"annotations"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["priority", "redials"])
def test_validation_catches_a_fault_in_each_function(name):
    family = shared_family(name)
    built = guarded(lambda: build.build(next(emission.plans(family)), "numpy", "own"))()
    probe = guarded(default_probe)(family, built)
    for function in built.plan.functions:
        sound = built.function(function.name)
        assert max(one.error for one in guarded(lambda f=function: list(f.validate(probe)))()) < 1e-12
        setattr(
            built.module, function.name, lambda *args, sound=sound, **keys: sound(*args, **keys) * (1 + 1e-9) + 1e-9
        )
        assert max(one.error for one in guarded(lambda f=function: list(f.validate(probe)))()) > 1e-12, function.name


def default_probe(family, built):
    return Probe(built, DEFAULTS, {}, family.reference(Effort(states=50_000)), central=True, edge=False)


@pytest.mark.slow
@pytest.mark.parametrize("part", ["fixed_point", "covariance", "drift", "diffusion"])
def test_validation_catches_a_fault_in_a_derived_limit(part, monkeypatch, tmp_path):
    def wrong(value):
        return tuple(map(wrong, value)) if isinstance(value, tuple) else value * 10001 / 10000

    family = shared_family("redials")
    fluid = guarded(family.stages.fluid)("large_system")
    pieces = [one._replace(**{part: wrong(getattr(one, part))}) if part in one._fields else one for one in fluid.pieces]
    faulty, sound = replace(fluid, pieces=tuple(pieces), **{part: wrong(getattr(fluid, part))}), family.stages.fluid
    monkeypatch.setattr(family.stages, "fluid", lambda limit: faulty if limit == "large_system" else sound(limit))
    points = family.validation_points
    monkeypatch.setattr(family, "validation_points", lambda built: [next(iter(points(built)))])
    with pytest.raises(orbitq.ValidationError, match=f"large_system_{part} has the worst error"):
        guarded(emission.generate)(family, tmp_path, "faulty")

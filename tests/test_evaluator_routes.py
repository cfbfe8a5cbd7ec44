"""Arrays, columns and the edges of the domain give what one ordinary set of parameters gives."""

from functools import cache

import numpy as np
import pytest
from helpers import mm1_with

import orbitq
from orbitq.api import family_of
from orbitq.codegen.runtime.closed import Piece
from orbitq.codegen.targets import build as targets
from orbitq.codegen.targets.c import column_names_in_c, render_c
from orbitq.codegen.validation.arrays import in_arrays
from orbitq.codegen.validation.points import HIGH_LOAD
from orbitq.quantities.emission import plans

TARGETS = ["numpy", pytest.param("c", marks=pytest.mark.slow)]


def built_for(model, target="numpy", values=None):
    return targets.build(next(plans(family_of(model, values))), target, "model", shared=True)


def test_the_powers_of_a_piece_are_numpys():
    values = np.random.default_rng(0).uniform(0.1, 3, 50)
    piece = values.view(Piece)
    for n in (7, 1, 2, 7, 0, 20, -3, 0.5, values):
        assert np.asarray(piece**n) == pytest.approx(values**n, rel=1e-14)
        assert np.asarray((piece + 1) ** n) == pytest.approx((values + 1) ** n, rel=1e-14)


@pytest.mark.slow
def test_a_long_diffusion_is_written_out_and_stays_in_doubles():
    module, x = built_for("mh2n", values={"N": 2}).module, np.r_[0, np.geomspace(1e-6, 1e6, 40)]
    for q in (0.01, 0.4, 0.99):
        point, values = [x, 1.8, 0.5, 3.0, q, 0.1], np.empty((1, len(x)))
        assert not module._DIFFUSION.in_doubles(point, values)
        assert values == pytest.approx(module._DIFFUSION.otherwise(point, len(x)), rel=1e-12, abs=0)


@pytest.mark.slow
def test_only_the_moments_that_a_formula_reads_are_worked_out():
    module = cached("mg1")[1].module
    assert "beta3" in module._ORBIT_MEAN.unread - module._ORBIT_VARIANCE.unread
    # The ninth moment overflows here.
    assert module.orbit_mean(lambda_=0.5e-40, sigma=1e-40, beta1=1e40) == pytest.approx(1, rel=1e-12)
    assert module.orbit_mean(beta9=[1.0, 2.0]).shape == (2,)
    with pytest.raises(ValueError, match="beta9 must be positive"):
        module.orbit_mean(beta9=-1)


@pytest.mark.parametrize("target", TARGETS)
def test_probabilities_may_sum_to_one_in_decimals(target):
    moves = {
        "service": ("n == 1", "(1 - p - q) * mu", "n = 0, i += 1"),
        "done": ("n == 1", "p * mu", "n = 0"),
        "also": ("n == 1", "q * mu", "n = 0"),
    }
    built, plain = built_for(mm1_with({"p": 0.5, "q": 0.25}, **moves), target), cached("mm1")[1]
    rates = {"lambda_": 0.5, "mu": 1.0, "sigma": 0.5}
    for p, q in ((0.8, 0.2), (0.9, 0.1), (0.7, 0.3), (0.5, 0.5)):
        for name, *first in (("orbit_mean",), ("diffusion", 0.3), ("gamma_shape",), ("diffusion_pmf", 1.0)):
            expected = plain.function(name)(*first, **rates)
            assert built.function(name)(*first, p=p, q=q, **rates) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(ValueError, match="at least 0"):
        built.function("orbit_mean")(p=0.8, q=0.2 + 1e-14)


def test_a_rate_that_is_negative_only_at_a_small_orbit_is_refused():
    module = built_for(mm1_with({"a": 0.5}, retrial=("n == 0 and i > 0", "(i - a) * sigma", "n = 1, i -= 1"))).module
    assert module.critical(a=0.9) == module.critical(a=1) == module.critical()
    with pytest.raises(ValueError, match="1 - a must be at least 0"):
        module.critical(a=1.5)


@cache
def cached(name):
    family = family_of(name)
    built = targets.build(next(plans(family)), "numpy", "model", shared=True)
    return next(point for point in family.validation_points(built) if point.label == HIGH_LOAD), built


@pytest.mark.parametrize(
    ("model", "name"),
    [
        ("mmn", "fixed_point"),
        ("mm1", "drift"),
        ("mm1", "generating_function"),
        ("mm1", "refined_pmf"),
        ("finite-source", "orbit_mean"),
        ("finite-source", "orbit_pmf"),
    ],
)
def test_validation_sees_an_array_whose_values_change_places(model, name, monkeypatch):
    point, built = cached(model)
    sound = built.function(name)

    def faulty(*arguments, **keywords):
        values = sound(*arguments, **keywords)
        return np.roll(values, 1) if np.ndim(values) else values

    assert max(one.error for one in in_arrays(built, point, [name])) < 1e-12
    monkeypatch.setattr(built.module, name, faulty)
    assert max(one.error for one in in_arrays(built, point, [name])) > 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "wrong"), [("columns[j] + start", "columns[j] + start / 512"), ("[k], column[1][0]", "[0], column[1][0]")]
)
def test_a_fault_in_the_columns_of_c_stops_generation(right, wrong, tmp_path, monkeypatch):
    def faulty(plan, stem):
        header, source = render_c(plan, stem)
        return header, source.replace(right, wrong)

    monkeypatch.setattr(targets, "render_c", faulty)
    with pytest.raises(orbitq.ValidationError, match="in an array"):
        orbitq.generate("mm1", tmp_path, target="c")


@pytest.mark.slow
def test_columns_in_optimised_c_agree_with_python():
    plan, plain = next(plans(family_of("mm1"))), cached("mm1")[1]
    built = targets.BuiltInC(plan, "model", targets.FAST_FLAGS)
    functions = {one.name: one for one in plan.functions}
    loads = np.r_[np.random.default_rng(0).uniform(0.01, 0.99, 1500), 1 - 1e-13, 1e-120]
    for name, *orders in (("orbit_skewness",), ("factorial_moment", 2), ("busy",)):
        for sigma in (0.3, 1e-70):
            keywords = {"lambda_": loads[:-1] if sigma < 0.1 else loads, "sigma": sigma}
            expected = plain.function(name)(*orders, **keywords)
            assert built.by_columns(functions[name], orders, keywords)() == pytest.approx(expected, rel=1e-12, abs=0)
    z = np.linspace(0, 1, 99)
    assert built.function("generating_function")(z) == pytest.approx(plain.module.generating_function(z), abs=1e-14)
    with pytest.raises(ValueError, match="returns 2"):
        built.by_columns(functions["busy"], [], {"lambda_": np.r_[loads, 1.5]})()
    for sigma in (-1.0, np.r_[loads[1:], np.nan]):
        with pytest.raises(ValueError, match="returns 1"):
            built.library.call_by_columns("busy_columns", [loads, 1.0, sigma], [])()


def test_a_measure_keeps_its_name_beside_the_twins_by_columns():
    model = orbitq.load("mm1").with_measures(dict.fromkeys(("columns", "orbit_mean_columns"), "E(n)"))
    twins = column_names_in_c(next(plans(family_of(model))))
    assert {"columns", "orbit_mean_columns"}.isdisjoint(twins.values())
    assert len(set(twins.values())) == len(twins)

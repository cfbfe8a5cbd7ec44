from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from helpers import at, mm1_with, order, same, variant
from pytest import approx
from scipy import integrate, stats

import orbitq
from orbitq import ModelError, NotApplicableError, UnstableError
from orbitq.generated import mmn
from orbitq.language.parameters import resolve
from orbitq.numerics.approximations.discrete import DiscreteLaw
from orbitq.quantities.approximations.evaluator import ORBIT_LAWS


def test_a_law_behaves_as_scipy_s():
    theirs = stats.nbinom(3, 0.2)
    ours, points = DiscreteLaw(theirs.pmf(np.arange(400))), [-1, 0, 2.5, 7, 150, 1e9, np.nan]
    for method in ("pmf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(ours, method)(points), getattr(theirs, method)(points), rtol=1e-10)
    np.testing.assert_array_equal(ours.ppf([0, 0.01, 0.5, 0.999, 2]), theirs.ppf([0, 0.01, 0.5, 0.999, 2]))
    assert (ours.mean(), ours.var()) == approx((theirs.mean(), theirs.var()))


@pytest.mark.parametrize("model", ["mm1", "mg1", "M/E2/2", variant("collisions"), variant("reserved")], ids=str)
def test_every_approximation_is_a_law(model):
    for name in ORBIT_LAWS:
        law = orbitq.approximate(model, name)
        assert law.probabilities.min() >= 0
        assert law.probabilities.sum() == approx(1, abs=1e-12)


def test_the_mm1_generating_function():
    rate, mu, sigma, z = sympy.symbols("lambda mu sigma z")
    rho = rate / mu
    known = (1 + rho - rho * z) * ((1 - rho) / (1 - rho * z)) ** (rate / sigma + 1)
    point = {"lambda": "3/7", "mu": "9/8", "sigma": "2/5", "z": "1/3"}
    assert abs(at(orbitq.derive_formulas("mm1", check=False).generating_function - known, point)) < 1e-15


@pytest.mark.parametrize("name", ["two_way", "batches", "breakdowns"])
def test_other_generating_functions(name):
    solution = orbitq.solve(variant(name))
    formula = orbitq.derive_formulas(variant(name), check=False).generating_function
    assert float(at(formula, {**solution.parameters, "z": 0.6}).evalf()) == approx(
        np.polyval(solution.orbit.pmf[::-1], 0.6)
    )


def test_nazarov_fedorova_theorem_2():
    second = orbitq.derive_formulas("mm1", check=False).second_order
    v, rho, ratio = second.v, second.rho, sympy.Symbol("mu") / sympy.Symbol("sigma")
    bracket = -v + ratio * sympy.log(1 - v) - (ratio + 1) * (v - v**2 / 2) / (1 - v)
    assert same(sympy.powsimp(second.short / (1 - v) ** (-ratio - 1)), 1 + (1 - rho) * bracket)


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        (orbitq.load("mm1"), {"sigma": 4}, 2),  # the exact function has no term for the empty orbit
        (orbitq.load("M/M/2"), {"sigma": 0.4}, 2),
        (orbitq.load("M/M/3"), {"sigma": 4}, 1.25),
        (variant("collisions"), {}, 2),
        (variant("reserved"), {"sigma": 0.3}, 2),
        (variant("batches"), {"sigma": 0.3}, 2),
    ],
    ids=range(6),
)
def test_the_order_of_the_second_order_function(model, values, expected):
    result = orbitq.derive_formulas(model, check=False)
    point, second = resolve(model, values).values, result.second_order
    assert float(at(second.order, point)) <= expected
    errors = []
    for gap in (Fraction(1, 1000), Fraction(1, 2000)):
        load = Fraction(float(at(result.heavy_load.critical, point))) * (1 - gap)
        pmf = orbitq.solve(model, {**values, "lambda": load}).orbit.pmf
        formula = at(second.characteristic_function, {**point, "rho": 1 - gap, "u": gap / 2})
        errors.append(complex(formula) - pmf @ np.exp(0.5j * float(gap) * np.arange(len(pmf))))
    assert order(errors) == approx(expected, abs=0.05)


@pytest.mark.parametrize("name", ["mmpp-mn", "M/H2/2", "MX/M/2"])
def test_the_matrix_form_gives_the_gamma_limit(name):
    result = orbitq.derive_formulas(name, check=False)
    heavy = result.heavy_load
    point = {**resolve(orbitq.load(name)).values, heavy.parameter: heavy.values.critical}
    q, d, s, q1, d1 = (np.array(at(m, point), float) for m in result.matrix_form.matrices.values())
    e = np.ones(len(q))
    r = np.linalg.lstsq(np.vstack([q.T, e]), np.eye(len(q) + 1)[-1])[0]
    v, w = (-r @ m @ np.linalg.pinv(q, 1e-12) for m in (d, q1))
    assert r @ d @ e == approx(0, abs=1e-12)
    assert 1 + 2 * (r @ d1 @ e + w @ d @ e) / (r @ s @ e + 2 * v @ d @ e) == approx(heavy.values.shape)


def test_the_fluid_path_takes_the_right_time():
    (x,) = orbitq.fluid_path("mmn", [7], start=0.5)
    assert integrate.quad(lambda t: 1 / mmn.drift(t), 0.5, x)[0] == approx(7, rel=1e-8)
    assert orbitq.fluid_path(variant("linear"), 500, {"nu": 9}, start=3) == 0


def test_compare_keeps_what_applies():
    found = orbitq.compare(variant("impatience"), {"lambda": 1.5}, grid={"gamma": [0.1, 0], "N": [2, 1]})
    assert [list(row.kolmogorov) for row in found.rows] == [["gaussian", "diffusion", "refined"]] * 2 + [
        list(ORBIT_LAWS),
        [],
    ]
    assert "impatience" in found.rows[0].skipped["gamma"]
    assert "unstable" in found.rows[3].error
    assert "gamma" in orbitq.compare(variant("constant")).rows[0].kolmogorov


def test_compare_follows_dependent_defaults():
    model = mm1_with({"rho": 0.5, "lambda": "rho * mu"})
    by_load, direct = orbitq.compare(model, grid={"rho": [0.8]}), orbitq.compare(model, {"lambda": 0.88})
    assert by_load.rows[0].kolmogorov == approx(direct.rows[0].kolmogorov)


def test_compare_refuses_what_it_cannot_do():
    with pytest.raises(UnstableError):
        orbitq.compare("mm1", {"lambda": 2})
    with pytest.raises(NotApplicableError, match="never exceeds"):
        orbitq.compare("loss")
    with pytest.raises(ModelError, match="Did you mean 'gamma'"):
        orbitq.approximate("mm1", "gama")


def test_a_loss_of_1e_minus_30_keeps_its_digits():
    double, precise = (orbitq.solve("loss", {"N": 64}, digits=digits).measures["loss"] for digits in (None, 50))
    assert double < 1e-30
    assert abs(mpmath.mpf(double) / precise - 1) < 1e-13

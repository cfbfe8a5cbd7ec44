from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy
from helpers import at, order, same
from pytest import approx

import orbitq
from orbitq import ModelError, NotApplicableError, UnstableError
from orbitq.derive.attempts.equation import GROWTH, SPEED, T, Z, characteristics

rate, sigma, b1, b2, b3, b4, b5, y, z = sympy.symbols("lambda sigma beta1:6 y z")
LAWS = [
    {"law": "deterministic", "time": 0.9},
    {"law": "exponential", "rate": 1.3},
    {"law": "erlang", "stages": 3, "rate": 2.9},
    {"law": "hyperexponential", "probabilities": [0.2, 0.8], "rates": [0.4, 3]},
    {"law": "gamma", "shape": 0.6, "rate": 0.7},
    {"law": "uniform", "low": 0.2, "high": 1.5},
    {"law": "lognormal", "log_mean": -0.3, "log_sd": 0.5},
    {"law": "phase_type", "probabilities": [0.7, 0.3], "generator": [[-3, 1], [0.5, -1.5]]},
]


def queue(service, arrivals=0.55, retrial=0.7):
    return orbitq.Model(queue={"arrivals": arrivals, "retrial": retrial, "service": service})


@cache
def general():
    return orbitq.derive_formulas("mg1")


def test_the_characteristics_solve_the_equation():
    shrink, exponent = characteristics()
    solution = sympy.sin(Z * shrink) * sympy.exp(exponent)
    assert sympy.simplify(solution.diff(T) - GROWTH * solution - SPEED * solution.diff(Z)) == 0
    assert solution.subs(T, 0) == sympy.sin(Z)


def test_the_moment_formulas_with_their_corrections():
    moments = general().moments
    phi1, phi2 = moments.phi[:2]
    assert same(moments.orbit_mean, rate**2 / (1 - rate * b1) * (b1 / sigma + b2 / 2))
    assert same(moments.short[1, 0], rate * b1 + (rate**2 + sigma * rate * phi1) * b2 / 2 + sigma * rate**2 * b3 / 6)
    product = rate * b1 * phi1 + rate * b2 / 2 * (2 * rate + (rate + sigma) * phi1 + sigma * phi2)
    product += rate**2 * b3 / 6 * (2 * rate + sigma + 3 * sigma * phi1) + sigma * rate**3 * b4 / 8
    assert same(moments.short[1, 1], product)
    assert same(moments.short[2, 0].diff(b5), sigma**2 * rate**3 / 20)
    point = {"lambda": "2/7", "sigma": "5/11", **{f"beta{k}": k**k + 1 for k in range(1, 10)}}
    phis = dict(zip(moments.phi, moments.factorial[1:], strict=True))
    assert len(moments.joint_factorial) == 15
    for key, formula in moments.short.items():
        assert at(formula.xreplace(phis) - moments.joint_factorial[key], point) == 0


@pytest.mark.parametrize(
    ("service", "arrivals", "retrial", "expected"),
    [
        (1, "1/2", 1, "1 3/2 39/4 3 177/4"),
        (1, "1/2", "1/2", "3/2 5/4 81/16 9/4 369/16"),
        (
            {"law": "deterministic", "time": 1},
            "1/2",
            1,
            "3/4 0.854166666667 1.472829861111 0.697916666667 12029/3840",
        ),
        (
            {"law": "erlang", "stages": 3, "rate": 2},
            "2/5",
            "7/10",
            "51/35 199/125 751177/125000 6513/2500 4065259/100000",
        ),
    ],
)
def test_independent_values(service, arrivals, retrial, expected):
    moments = orbitq.solve(queue(service, arrivals, retrial), moments=2).moments
    names = ("orbit_mean", "attempts_mean", "attempts_variance", "covariance", "autocovariance_integral")
    assert [moments[name] for name in names] == approx([float(Fraction(v)) for v in expected.split()], abs=1e-12)


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law["law"])
def test_formulas_law_and_simulation_agree(law):
    model = queue(law)
    solution = orbitq.solve(model, moments=3)
    pmf, levels = solution.orbit.pmf, np.arange(len(solution.orbit.pmf))
    assert pmf @ (levels * (levels - 1) * (levels - 2)) == approx(solution.moments["factorial"][3], rel=1e-9)
    assert abs(pmf @ levels - solution.orbit.mean) < solution.error_estimate < 1e-10
    formula = orbitq.derive_formulas(model, check=False, moments=2).moments.covariance
    assert float(at(formula, solution.parameters)) == approx(solution.moments["covariance"], rel=1e-12)
    run = orbitq.simulate(model, confidence=0.999)
    assert run.mean.low < solution.orbit.mean < run.mean.high < 1.1 * solution.orbit.mean


@pytest.mark.parametrize("law", [LAWS[0], LAWS[4], LAWS[5]], ids=lambda law: law["law"])
def test_the_law_in_mpmath(law):
    solution = orbitq.solve(queue(law), digits=40)
    with mpmath.workdps(60):
        mean = mpmath.fsum(level * mass for level, mass in enumerate(solution.orbit.pmf))
        assert abs(mean - solution.orbit.mean) < solution.error_estimate < 1e-38


def test_the_generating_function_gives_the_law():
    model = queue(LAWS[0])
    solution = orbitq.solve(model)
    function = at(orbitq.derive_formulas(model, check=False).generating_function, {**solution.parameters, "z": 0.4})
    assert float(function.evalf()) == approx(np.polyval(solution.orbit.pmf[::-1], 0.4), rel=1e-12)


@pytest.mark.parametrize("law", [LAWS[0], LAWS[5], LAWS[2]], ids=lambda law: law["law"])
def test_the_joint_law_of_attempts_and_orbit(law):
    model = queue(law, 0.3)
    table, moments = orbitq.attempts_law(model, size=45), orbitq.solve(model, moments=2).moments
    counts = np.arange(45)
    assert table.pmf == approx(table.joint.sum(axis=1), abs=1e-10)
    assert counts @ table.pmf == approx(moments["attempts_mean"], abs=1e-7)
    assert counts @ table.joint @ counts == approx(moments["joint_factorial"][1, 1], abs=1e-6)


def test_moments_of_order_twenty():
    law = {"law": "deterministic", "time": 1}
    solution = orbitq.solve(queue(law, 0.4), digits=80, moments=20)
    with mpmath.workdps(100):
        direct = mpmath.fsum(mpmath.ff(level, 20) * mass for level, mass in enumerate(solution.orbit.pmf))
        assert abs(direct / solution.moments["factorial"][20] - 1) < 1e-40
    assert len(solution.moments["joint_factorial"]) == 231


def test_the_limits_equal_those_of_the_markov_engine():
    markov = orbitq.derive_formulas(queue(LAWS[3]), check=False)
    point = {
        "lambda": "2/7",
        "sigma": "5/11",
        "q": "3/13",
        "mu1": "4/9",
        "mu2": "17/5",
        "x": "6/5",
        "u": "1/3",
        "rho": "4/5",
    }
    q, mu1, mu2 = (Fraction(point[name]) for name in ("q", "mu1", "mu2"))
    point |= {f"beta{k}": scale * (q / mu1**k + (1 - q) / mu2**k) for k, scale in ((1, 1), (2, 2), (3, 6))}
    for section, names in {
        "slow_retrial": ("drift", "diffusion", "variance"),
        "heavy_load": ("critical", "shape", "rate"),
    }.items():
        for name in names:
            assert (
                at(
                    getattr(getattr(markov, section), name) - getattr(getattr(general(), section), name),
                    point,
                )
                == 0
            )
    assert (
        abs(
            at(
                markov.second_order.characteristic_function - general().second_order.characteristic_function,
                point,
            )
        )
        < 1e-14
    )
    rho = rate * b1
    assert same(
        general().slow_retrial.variance,
        (rate**3 * b2 + 2 * rate * rho - 2 * rate * rho**2) / (2 * (1 - rho) ** 2),
    )


def for_unit_deterministic(formula, values):
    formula = at(formula, {"beta1": 1, "beta2": 1, **values}).replace(sympy.Function("B"), lambda t: 0)
    return formula.replace(sympy.Integral, lambda f, ends: sympy.Integral(f, (ends[0], 0, 1)))


def test_theorem_1_has_an_error_of_order_one_minus_rho():
    r, s = sympy.symbols("r s")
    limit = for_unit_deterministic(general().attempts.heavy_load, {"sigma": 0.7})
    mixed = float(limit.diff(r).diff(s).subs({r: 0, s: 0}).doit())
    found = [
        gap**2 * orbitq.solve(queue(LAWS[0] | {"time": 1}, 1 - gap)).moments["joint_factorial"][1, 1]
        for gap in (0.02, 0.01)
    ]
    assert order([value - mixed for value in found]) == approx(1, abs=0.03)


def test_theorem_2_has_an_error_of_order_sigma():
    limit = float(for_unit_deterministic(general().attempts.slow_retrial, {"lambda": 0.4, "y": 0.3}).evalf())
    laws = [orbitq.attempts_law(queue(LAWS[0] | {"time": 1}, 0.4, small), size=20).pmf for small in (0.02, 0.01)]
    assert order([np.polyval(pmf[::-1], 0.3) - limit for pmf in laws]) == approx(1, abs=0.03)


@pytest.mark.slow
def test_infinite_moments():
    heavy = queue({"law": "pareto", "shape": 2.5, "scale": 0.5})
    moments = orbitq.derive_formulas(heavy, check=False).moments
    assert moments.orbit_mean is not None
    assert "moment 3 of the service time is infinite" in moments.reasons["orbit_variance"]
    solution = orbitq.solve("mg1", {"beta3": "inf"})
    assert (solution.orbit.mean, solution.orbit.variance) == (approx(1), np.inf)
    assert any("infinite" in warning for warning in solution.warnings)
    endless = orbitq.solve(heavy, {"shape": 1.8, "lambda": 0.1})
    assert (endless.orbit.mean, endless.power_tail.exponent) == (np.inf, 0.8)
    assert any("moment 2 of the service time is infinite" in warning for warning in endless.warnings)


@pytest.mark.slow
def test_a_long_tail_has_an_honest_error():
    solution = orbitq.solve(queue({"law": "pareto", "shape": 3.5, "scale": 0.5}))
    assert abs(solution.measures["wait"] * 0.55 - solution.orbit.mean) < solution.error_estimate < 0.01
    assert "too long" in solution.warnings[0]


def test_moments_alone_are_not_passed_off_as_a_law():
    solution = orbitq.solve("mg1", {"beta3": 9})
    assert len(solution.orbit.pmf) == 0
    assert solution.orbit.variance == approx(2.5)
    assert np.isnan(solution.moments["attempts_variance"])
    with pytest.raises(NotApplicableError):
        orbitq.simulate("mg1", {"beta3": 9})
    with pytest.raises(ModelError, match="no service time has these moments"):
        orbitq.solve("mg1", {"beta3": 3})
    with pytest.raises(ModelError, match="second moment"):
        orbitq.solve("mg1", {"beta2": 0.5})


@pytest.mark.parametrize("command", [orbitq.solve, orbitq.simulate, orbitq.compare])
def test_an_unstable_queue_is_refused(command):
    with pytest.raises(UnstableError, match="load"):
        command("M/D/1", {"lambda": 1})


@pytest.mark.slow
def test_a_named_law_generates(tmp_path):
    done = orbitq.generate(queue(LAWS[6]), tmp_path)
    assert done.worst_error < 1e-12
    assert {"parameters", "autocovariance_integral", "second_order_cf"} < done.errors.keys()

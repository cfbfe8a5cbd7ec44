from fractions import Fraction
from functools import cache

import accuracy
import mpmath
import numpy as np
import pytest
import sympy
from helpers import at, mm1_with, order, run_json, variant
from pytest import approx

import orbitq
from orbitq.derive.algebra.convert import written_out
from orbitq.language.errors import NoClosedFormError
from orbitq.language.parameters import resolve


def model_of(name):
    return orbitq.load(name) if name in orbitq.models() or "/" in name else variant(name)


@cache
def derived(name, order):
    return orbitq.derive_formulas(model_of(name), check=False, order=order)


@cache
def exact(name, shrink):
    """The first four cumulants and the measures, in mpmath, with the small rates shrunk."""
    model = model_of(name)
    values = resolve(model).values
    solution = orbitq.solve(
        model, {key: values[key] * shrink for key in derived(name, 3).slow_retrial.shrinking}, digits=25
    )
    with mpmath.workdps(40):
        mean = solution.orbit.mean
        m2, m3, m4 = (mpmath.fsum((i - mean) ** r * p for i, p in enumerate(solution.orbit.pmf)) for r in (2, 3, 4))
        return {1: mean, 2: m2, 3: m3, 4: m4 - 3 * m2**2, **solution.measures}


@pytest.mark.parametrize("K", range(4))
@pytest.mark.parametrize("name", ["batch", "impatience", "balking", "guard"])
def test_the_remainder_in_sigma_has_its_order(name, K):
    series, sigma = derived(name, 3).slow_retrial.series, resolve(model_of(name)).values["sigma"]
    expansions = {r: (-1, terms) for r, terms in series.cumulant_values.items()} | {
        "blocking": series.measure_values["blocking"]
    }
    for key, (power, terms) in expansions.items():
        errors = []
        for shrink in (Fraction(1, 80), Fraction(1, 160)):
            partial = sum(term * sympy.Rational(sigma * shrink) ** (power + k) for k, term in enumerate(terms[: K + 1]))
            errors.append(float(sympy.Float(exact(name, shrink)[key], 40) - partial))
        assert order(errors) == approx(power + K + 1, abs=0.2), key


@pytest.mark.parametrize("name", ["mm1", "collisions", "feedback", "linear", "mg1"])
def test_the_formulas_of_the_series_give_its_values(name):
    slow = derived(name, 2).slow_retrial
    point = {**resolve(model_of(name)).values, "kappa": slow.fixed_points[0].x}
    pairs = [
        pair for r in (1, 2) for pair in zip(slow.series.cumulants[r], slow.series.cumulant_values[r], strict=True)
    ]
    assert sum(formula is not None for formula, _ in pairs) >= 4
    assert all(
        float(at(formula, point)) == approx(float(value), abs=1e-12) for formula, value in pairs if formula is not None
    )
    assert float(at(slow.variance_series[0] - slow.variance, point)) == approx(0, abs=1e-12)


def test_the_series_of_mh25():
    slow = orbitq.derive_formulas(
        "mh2n", {"lambda": 4.5, "mu1": 0.5, "mu2": 3, "q": 0.4}, check=False, order=2
    ).slow_retrial
    assert list(map(float, slow.mean_series)) == approx([7.832356014, 12.57347397, -1.068273781], rel=1e-9)
    assert list(map(float, slow.variance_series)) == approx([128.0885030, 240.9220406, -6.697503873], abs=1e-7)


@pytest.mark.parametrize("K", range(3))
@pytest.mark.parametrize(("name", "sigma"), [("mm1", 0.3), ("batch", 0.15), ("collisions", 0.1), ("guard", 0.15)])
def test_the_remainder_in_heavy_load_has_its_order(name, sigma, K):
    result = orbitq.derive_formulas(name, {"sigma": sigma}, check=False, order=2)
    found, limit = result.heavy_terms, result.heavy_load.values
    assert limit.shape > 4
    errors = []
    for gap in (0.01, 0.005):
        pmf = orbitq.solve(name, {"sigma": sigma, "lambda": limit.critical * (1 - gap)}).orbit.pmf
        partial = sum(gap**k * complex(term.xreplace({found.v: 0.3j})) for k, term in enumerate(found.values[: K + 1]))
        errors.append(
            partial * (1 - 0.3j) ** -limit.shape - pmf @ np.exp(0.3j * gap * limit.rate * np.arange(len(pmf)))
        )
    assert order(errors) == approx(K + 1, abs=0.1)


def test_the_terms_as_formulas():
    found = derived("collisions", 2).heavy_terms
    point = {**resolve(model_of("collisions")).values, "v": "1/3"}
    assert [float(at(term, point)) for term in found.terms] == approx([float(at(term, point)) for term in found.values])


def test_a_constant_retrial_rate_has_an_exponential_limit():
    result = derived("constant-rate", 2)
    assert (result.heavy_load.shape, result.heavy_terms.order, result.tail.shape) == (1, 1, 1)


@pytest.mark.parametrize("name", ["mm1", "mh2n", "batch", "collisions", "guard", "breakdowns", "setup", "M/D/1"])
def test_the_tail(name):
    tail = derived(name, 1).tail
    base, shape = tail.values
    far = int(250 / np.log(base))
    model = model_of(name).with_measures({"far": f"P(i > {far})"})
    logs = np.log(orbitq.solve(model).orbit.pmf[: far + 1])
    estimates = [1 + (logs[i] - logs[i - 1] + np.log(base)) / np.log(i / (i - 1)) for i in (far // 2, far)]
    assert order([estimate - shape for estimate in estimates]) == approx(1, abs=0.1)
    if tail.shape is not None:
        assert float(at(tail.shape, {**resolve(model).values, "z": base})) == approx(shape)


def test_a_longer_tail_of_a_rare_phase_is_not_overlooked():
    tail = orbitq.derive_formulas("setup", {"theta": 0.1}, check=False).tail
    assert tail.values is None
    assert "longest tail" in tail.reasons["values"]


def test_a_tail_equation_with_only_a_negative_root():
    """The orbit grows only by arrivals at an idle server, which a large orbit leaves ever less room for."""
    model = mm1_with(
        {"c": 1},
        arrival=("n == 0", "lambda", "n = 1, i += 1"),
        blocked=None,
        pair=("n == 1 and i >= 2", "c", "i -= 2"),
    )
    result = orbitq.derive_formulas(model, check=False)
    assert result.tail is None
    assert "faster than geometric" in result.reasons["tail"]


def test_a_queue_that_is_critical_at_all_values():
    result = run_json("derive", "mm1", "--set", "mu=lambda", "--order", 1)
    heavy = result["heavy_load"]
    assert "singular at z = 1" in result["generating_function_reason"]
    assert "no law with finite moments" in result["moments"]["orbit_mean_reason"]
    assert "no critical value" in heavy["critical_reason"]
    assert "not negative" in heavy["tail_reason"]


def test_a_constant_drift_has_no_series():
    """A retrial is as likely to add a customer as to remove one, and leaves the phase alone."""
    model = mm1_with(retrial=("n == 0", "i * sigma", "i -= 1"), echo=("n == 0", "i * sigma", "i += 1"))
    series = orbitq.derive_formulas(model, check=False, order=2).slow_retrial.series
    assert "no positive root" in series.reasons["cumulants"]


def test_moments_that_do_not_close_say_so():
    model = mm1_with(retrial=("n == 0", "i^2 * sigma", "n = 1, i -= 1"))
    moments = orbitq.derive_formulas(model, {"lambda": 0.5, "mu": 1, "sigma": 1}, check=False).moments
    assert moments.orbit_mean is None
    assert "do not close" in moments.reasons["orbit_mean"]
    assert moments.reasons["orbit_mean"].kind is NoClosedFormError


@pytest.mark.parametrize(
    ("name", "unknowns"),
    [
        *((name, 0) for name in ("mm1", "batches", "two-way", "breakdowns", "collisions", "constant-rate", "M/PH/1")),
        ("feedback", 1),
        ("MMPP/M/1", 1),
        ("M/M/3", 2),
        ("setup", 1),
        ("impatience", 3),
    ],
)
def test_exact_factorial_moments(name, unknowns):
    moments = orbitq.derive_formulas(model_of(name), check=False, moments=3).moments
    assert len(moments.unknowns) == unknowns
    solution = orbitq.solve(
        model_of(name).with_measures({str(s): text for s, text in moments.unknowns.items()}), moments=3
    )
    point = solution.parameters | solution.measures
    assert [float(at(f, point)) for f in moments.factorial] == approx(solution.moments["factorial"], rel=1e-8)
    assert float(at(moments.orbit_variance, point)) == approx(solution.orbit.variance, rel=1e-8)


@pytest.mark.parametrize("name", ["mmn", "mh2n", "guard", "feedback", "impatience", "batch"])
def test_formulas_for_every_n(name):
    kept = orbitq.derive_formulas(name, check=False, keep="N")
    alone = orbitq.derive_formulas(name, {"N": 9 if name != "mh2n" else 6}, check=False)
    point = {**resolve(model_of(name)).values, "N": alone.fixed["N"], "x": "7/3"}
    assert "inferred" in kept.labels["stability"]
    if name != "batch":
        assert "proved" in kept.labels["slow_retrial.drift"]
        assert written_out(at(kept.slow_retrial.drift, point)) == at(alone.slow_retrial.drift, point)
    if name != "impatience":
        values = alone.heavy_load.values
        assert [float(at(getattr(kept.heavy_load, key), point)) for key in ("critical", "shape", "rate")] == approx(
            values[:3]
        )
        assert [bool(at(kept.stability, point | {"lambda": values.critical * rho})) for rho in (0.99, 1.01)] == [
            True,
            False,
        ]


@pytest.mark.slow
def test_no_formula_in_n_is_made_up():
    kept = orbitq.derive_formulas(variant("constant2"), check=False, keep="N")
    assert kept.stability is None
    assert "no rational function" in kept.reasons["stability"]
    with pytest.raises(orbitq.ModelError, match="sizes the state space"):
        orbitq.derive_formulas("mmn", keep="mu")


@pytest.mark.slow
def test_the_refined_law_on_moiseev_s_grid():
    assert max(row["refined"] for row in accuracy.table_2().values()) < 0.021
    assert (
        orbitq.compare("mmn", {"N": 10, "lambda": 9, "sigma": 1}, only=["refined"]).rows[0].kolmogorov["refined"]
        < 0.005
    )


def test_the_refined_law_takes_nothing_from_the_solver(monkeypatch):
    """Only its warning does."""
    monkeypatch.setattr("orbitq.families.markov.OneOrbit.quick_law", lambda _: None)
    monkeypatch.setattr("orbitq.numerics.solvers.cutoff.solve_truncated", None)
    assert orbitq.approximate("erlang", "refined").mean() > 0
    with pytest.raises(TypeError):
        orbitq.solve("erlang")


@pytest.mark.slow
def test_the_refined_law_on_the_catalogue():
    at_defaults = {name: rows[0]["refined"] for name, rows in accuracy.catalogue().items()}
    assert {name for name, distance in at_defaults.items() if distance > 0.02} == {"setup"}


def test_series_values_keep_their_digits_with_many_phases():
    """The exact law's third and fourth cumulants, at two small retrial rates."""
    values = {"N": 50, "lambda": 45}
    series = orbitq.derive_formulas("mmn", values, order=1, check=False).slow_retrial.series.cumulant_values
    errors = []
    for sigma in (0.02, 0.01):
        pmf = orbitq.solve("mmn", values | {"sigma": sigma}).orbit.pmf
        centred = np.arange(len(pmf)) - np.arange(len(pmf)) @ pmf
        exact = {3: centred**3 @ pmf, 4: centred**4 @ pmf - 3 * (centred**2 @ pmf) ** 2}
        errors.append([exact[r] - float(series[r][0] / sigma + series[r][1]) for r in exact])
    assert [order(pair) for pair in zip(*errors, strict=True)] == pytest.approx([1, 1], abs=0.1)

"""What was decided at the default values is stated, and generated code enforces it."""

import importlib.util

import pytest
import sympy
from helpers import at, mm1_with

import orbitq
from orbitq.derive.algebra.printing import show


def stated(model, **options):
    return [show(condition) for condition in orbitq.derive_formulas(model, check=False, **options).assumptions]


def module_of(model, folder):
    spec = importlib.util.spec_from_file_location("made", orbitq.generate(model, folder, name="made").path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def with_extra(rate, when="1", **parameters):
    return mm1_with({"a": 0.2, "c": 0.3} | parameters, extra=(when, rate, "i += 1"))


@pytest.mark.parametrize(
    ("rate", "when"),
    [
        ("max(a - c, 0)", "1"),
        ("a - min(a, c)", "n == 1"),
        ("-min(c - a, 0) * mu", "i == 0"),
        ("max(min(i, 3) * a - 4 * c, 0)", "1"),
        ("max(a - c, 0, a - 1)", "1"),
    ],
)
def test_a_dormant_rate_is_an_assumption(rate, when):
    """The formulas hold wherever the assumptions do, and those fail wherever the rate wakes."""
    model = with_extra(rate, when)
    derivation = orbitq.derive_formulas(model, check=False, moments=2)
    for a in (0.01, 0.29, 0.31, 0.41):
        values = {"lambda": 0.3, "mu": 1.3, "sigma": 0.9, "a": a, "c": 0.3}
        is_right = orbitq.solve(model, values).orbit.mean == pytest.approx(
            float(at(derivation.moments.orbit_mean, values))
        )
        assert all(at(condition, values) for condition in derivation.assumptions) == is_right
    assert derivation.warnings == ()


def test_generated_code_refuses_values_that_wake_a_rate(tmp_path):
    model = with_extra("max(a - c, 0)")
    module = module_of(model, tmp_path)
    assert module.orbit_mean(a=0.3) == pytest.approx(orbitq.solve(model, {"a": 0.3}).orbit.mean)
    for function in (module.orbit_mean, module.critical, module.fixed_point):
        with pytest.raises(ValueError, match="c - a must be at least 0"):
            function(a=0.31)


def test_a_finite_module_refuses_them_too(tmp_path):
    rows = {"blocked": ("n == 1 and i < 3", "lambda", "i += 1"), "extra": ("i < 3", "max(a - c, 0)", "i += 1")}
    module = module_of(mm1_with({"a": 0.2, "c": 0.3}, **rows), tmp_path)
    with pytest.raises(ValueError, match="c - a"):
        module.orbit_mean(a=0.5)


def test_a_rate_that_is_awake_gives_a_piecewise_formula():
    model = mm1_with({"link": 2}, service=("n == 1", "min(mu, link)", "n = 0"))
    mean = orbitq.derive_formulas(model, check=False).moments.orbit_mean
    values = {"lambda": 0.6, "mu": 1.1, "sigma": 0.7, "link": 0.8}
    assert float(at(mean, values)) == pytest.approx(orbitq.solve(model, values).orbit.mean)


def test_a_limit_is_not_taken_past_the_point_where_a_rate_wakes():
    early = orbitq.derive_formulas(with_extra("max(lambda - c, 0)", c=0.8), check=False)
    assert early.heavy_load.critical is None
    assert "lambda <= c" in early.heavy_load.reasons["critical"]
    assert stated(with_extra("max(lambda - c, 0)", c=2)) == ["lambda <= c", "mu <= c"]
    slow = orbitq.derive_formulas(with_extra("max(c - sigma, 0)"), check=False).slow_retrial
    assert slow.drift is None
    assert "c <= sigma" in slow.reasons["drift"]


def test_rates_that_tie_at_the_defaults_are_derived():
    for rate in ("a - c", "c - a"):
        assert orbitq.derive_formulas(with_extra(rate, a=0.3), check=False).moments.orbit_mean.has(sympy.Symbol("a"))
    model = mm1_with({"a": 0.7}, retrial=("n == 0", "min(i * sigma, i * a)", "n = 1, i -= 1"))
    derivation = orbitq.derive_formulas(model, check=False)
    assert all(at(condition, {"a": 0.7, "sigma": 0.7}) for condition in derivation.assumptions)


def test_the_branch_of_the_critical_value_is_an_assumption(tmp_path):
    """A birth-death orbit that grows at 2 + t^2 and shrinks at 3 t, which is stable from t = 1 to t = 2."""
    rows = {"up": {"rate": "c + t^2", "then": "i += 1"}, "down": {"when": "i > 0", "rate": "3 * t", "then": "i -= 1"}}
    model = orbitq.Model(
        parameters={"t": 1.9, "c": 2}, state={"i": "0.."}, transitions=rows, limits={"heavy_load": "t"}
    )
    derivation = orbitq.derive_formulas(model, check=False)
    assert at(derivation.heavy_load.critical, {"c": 2}) == 2
    assert [all(at(c, {"t": t, "c": 2}) for c in derivation.assumptions) for t in (0.5, 1.1, 1.9)] == [0, 0, 1]
    with pytest.raises(ValueError, match="heavy-load limit"):
        module_of(model, tmp_path).gamma_pmf(3, t=0.5)


def capped(servers, cap="8"):
    rows = {
        "arrival": ("n < N", "lambda", "n += 1"),
        "blocked": ("n == N", "lambda", "i += 1"),
        "retrial": ("n < N", "i * sigma", "n += 1, i -= 1"),
        "service": ("1", cap, "n -= 1"),
    }
    return mm1_with({"N": servers}, {"n": "0..N"}, **rows)


@pytest.mark.parametrize(
    ("servers", "rate", "sizes", "capacity"),
    [
        (3, "min(n, 7) * mu", ["N <= 7"], "N*mu"),
        (3, "n * mu * (1 + (N > 9))", ["N <= 9"], "N*mu"),
        (3, "min(n, 500) * mu", ["N <= 498"], "N*mu"),
        (9, "min(n, 6) * mu", ["N >= 7"], "6*mu"),
    ],
)
def test_a_pattern_in_n_ends_at_a_threshold(servers, rate, sizes, capacity):
    derivation = orbitq.derive_formulas(capped(servers, rate), check=False, keep="N")
    assert show(derivation.stability) == f"lambda < {capacity}"
    assert list(map(show, derivation.assumptions)) == sizes


def test_nothing_rests_on_a_fixed_point_that_does_not_exist():
    derivation = orbitq.derive_formulas("mm1", {"mu": "lambda"}, order=1)
    slow = derivation.slow_retrial
    assert (slow.fixed_point, slow.variance, slow.mean_series[0]) == (None, None, None)
    assert "disagrees" not in derivation.checked.values()

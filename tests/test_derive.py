from dataclasses import replace
from fractions import Fraction

import pytest
import sympy
from helpers import MODELS, at, brute_force, mm1_with, order, read, same, variant

import orbitq
from orbitq.derive.algebra.printing import show
from orbitq.derive.markov import stages as engine
from orbitq.derive.markov.exact.balance import H, P
from orbitq.language.parameters import resolve

rate, mu, sigma, gamma, p, x = sympy.symbols("lambda mu sigma gamma p x")
BOTH_LIMITS = ["batches", "breakdowns", "collisions", "feedback", "linear", "reserved", "setup", "two_way"]


def derive(model, values=None):
    return orbitq.derive_formulas(model, values, check=False)


@pytest.mark.parametrize("name", [*BOTH_LIMITS, "impatience", "nonpersistent", "balking"])
def test_slow_retrial_limit_has_an_error_of_order_sigma(name):
    model = variant(name)
    slow, values = derive(model).slow_retrial, resolve(model).values
    ((kappa, stable),) = slow.fixed_points
    assert stable
    if slow.fixed_point is not None:
        assert float(at(slow.fixed_point, values)) == pytest.approx(kappa, rel=1e-13)
    variance = float(at(slow.variance, {**values, "kappa": kappa}))
    errors = []
    for shrink in (Fraction(1, 100), Fraction(1, 200)):
        solution = orbitq.solve(model, {key: values[key] * shrink for key in slow.shrinking})
        small = float(values["sigma"] * shrink)
        law = [float(at(slow.phase_law[phase], {**values, "x": kappa})) for phase in solution.phases]
        errors.append(
            abs(small * solution.orbit.mean / kappa - 1)
            + abs(small * solution.orbit.variance / variance - 1)
            + sum(abs(a - b) for a, b in zip(law, solution.phases.values(), strict=True))
        )
    assert order(errors) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", [*BOTH_LIMITS, "constant", "constant2"])
def test_gamma_limit_has_an_error_of_order_one_minus_rho(name):
    model = variant(name)
    heavy = derive(model).heavy_load
    values = {**resolve(model).values, "lambda": heavy.values.critical}
    shape, decay = float(at(heavy.shape, values)), float(at(heavy.rate, values))
    if heavy.critical is not None:
        assert float(at(heavy.critical, values)) == pytest.approx(heavy.values.critical, rel=1e-13)
    errors = []
    for gap in (0.004, 0.002):
        orbit = orbitq.solve(model, {"lambda": heavy.values.critical * (1 - gap)}).orbit
        errors.append(abs(gap * orbit.mean * decay / shape - 1) + abs(gap**2 * orbit.variance * decay**2 / shape - 1))
    assert order(errors) == pytest.approx(1, abs=0.03)


def test_collisions_need_the_full_expansion():
    assert derive(variant("collisions"), {"mu": 1, "sigma": 0.2}).heavy_load.shape == 3


@pytest.mark.parametrize(
    ("name", "condition"),
    [
        ("collisions", rate < mu / 2),
        ("batches", rate < mu / (1 + 2 * p)),
        ("constant", rate * (rate + sigma) < mu * sigma),
        ("reserved", rate**2 < 6 * mu**2),
        ("impatience", sympy.Lt(0, gamma)),
        ("finite_source", sympy.true),
    ],
)
def test_stability(name, condition):
    assert derive(variant(name)).stability == condition


def test_stability_with_other_powers_of_the_orbit():
    root = derive(mm1_with(retrial=("n == 0", "sqrt(i) * sigma", "n = 1, i -= 1")))
    assert root.stability == (rate < mu)
    assert root.heavy_load.shape is None
    capped = derive(mm1_with({"K": 3}, retrial=("n == 0", "min(i, K) * sigma", "n = 1, i -= 1")))
    assert capped.stability == (rate * (rate + 3 * sigma) < 3 * mu * sigma)
    assert derive(mm1_with(retrial=("n == 0", "i^2 * sigma", "n = 1, i -= 1"))).heavy_load.shape == 1


def test_every_root_of_the_drift_is_reported():
    slow = derive(variant("bistable")).slow_retrial
    drift = at(slow.drift, resolve(variant("bistable")).values)
    exact = [float(root) for root in sympy.real_roots(sympy.numer(sympy.together(drift)))]
    assert [point.x for point in slow.fixed_points] == pytest.approx(exact, rel=1e-12)
    assert [point.stable for point in slow.fixed_points] == [True, False, True]


def test_the_density_has_no_net_flow():
    slow = derive("mm1").slow_retrial
    flow = slow.drift * slow.density - sigma / 2 * (slow.diffusion * slow.density).diff(x)
    assert same(sympy.powsimp(flow / slow.density).xreplace(dict.fromkeys(flow.atoms(sympy.exp), 1)), 0)


@pytest.mark.parametrize("name", sorted(path.stem for path in MODELS.glob("*.toml") if path.stem != "bistable"))
def test_the_exact_law_satisfies_the_balance_equations(name):
    model = variant(name)
    law, values = brute_force(model, 25), resolve(model).values
    for equation in derive(model).balance_equations.values():
        for level in (0, 1, 2, 5):
            here = at(equation.lhs - equation.rhs, {**values, "i": level, "j": 1})
            assert abs(here.replace(P, lambda *state: law.get(state, 0))) < 1e-12


@pytest.mark.parametrize("name", ["batches", "collisions", "constant", "setup", "finite_orbit", "finite_source"])
def test_the_exact_law_satisfies_the_characteristic_equations(name):
    model, u = variant(name), sympy.Symbol("u")
    law, values = brute_force(model, 110), resolve(model).values

    def transform(_, phase, power=0):
        return sum(v * (1j * i) ** power * 2.718281828459045 ** (0.7j * i) for (i, n), v in law.items() if n == phase)

    for equation in derive(model).characteristic_equations.values():
        side = equation.lhs.replace(sympy.Derivative, lambda h, by: transform(*h.args, int(by[1])))
        side = side.replace(sympy.Sum, lambda *args: sympy.Sum(*args).doit()).replace(H, transform)
        side = at(side.replace(P, lambda *state: law.get(state, 0)), values).xreplace({u: 0.7})
        assert abs(complex(side)) < 1e-10


def test_which_parameters_stay_symbolic():
    model = mm1_with({"rho": 0.5, "lambda": "rho * mu"})
    assert derive(model).slow_retrial.fixed_point == rate**2 / (mu - rate)
    assert derive(model, {"rho": 0.25}).slow_retrial.fixed_point == mu / 12
    assert derive(model, {"mu": 2}).stability == (rate < 2)
    both = derive(model, {"lambda": 1, "sigma": 0.5})
    assert (both.stability, both.heavy_load.critical, both.heavy_load.shape) == (mu > 1, mu, 2 * mu + 1)
    by_load = orbitq.derive_formulas(mm1_with({"rho": 0.5, "lambda": "rho * mu"}, limits={"heavy_load": "rho"}))
    assert (by_load.heavy_load.critical, by_load.heavy_load.shape) == (1, mu / sigma + 1)
    assert {check.verdict for check in by_load.checks} == {"agrees"}


def test_a_set_rate_of_impatience_still_shrinks():
    symbolic, fixed = derive(variant("impatience")), derive(variant("impatience"), {"gamma": 0.25})
    assert same(fixed.slow_retrial.drift, at(symbolic.slow_retrial.drift, {"gamma": 0.25}))


def test_a_default_of_zero_keeps_its_moves():
    result = derive(
        mm1_with({"p": 0}, service=("n == 1", "(1 - p) * mu", "n = 0"), again=("n == 1", "p * mu", "n = 0, i += 1"))
    )
    assert same(result.stability.rhs, mu * (1 - p))
    assert "--set" in result.warnings[0]


def test_a_service_rate_as_the_heavy_load_parameter():
    result = orbitq.derive_formulas(mm1_with(limits={"heavy_load": "mu"}))
    heavy = result.heavy_load
    assert (heavy.critical, heavy.raises_load, heavy.shape, heavy.rate) == (rate, False, rate / sigma + 1, 1)
    assert result.checks[-1].verdict == "agrees"


def test_any_identifier_may_name_a_parameter():
    model = mm1_with(
        {"x": 0.2, "E": 1, "I": 2, "kappa": 1},
        service=("n == 1", "E * I * kappa", "n = 0"),
        blocked=("n == 1", "x", "i += 1"),
    )
    result = orbitq.derive_formulas(model)
    assert (result.slow_retrial.x.name, result.slow_retrial.kappa.name) == ("x_", "kappa_")
    assert str(result.stability.rhs) == "E*I*kappa"
    assert result.checks[1].verdict == "agrees"


@pytest.mark.parametrize(
    ("name", "slow", "heavy"),
    [
        ("constant", "constant retrial rate", None),
        ("impatience", None, "impatience"),
        ("finite_orbit", "never exceeds 1", "never exceeds 1"),
        ("two_orbits", "one open-ended variable", None),
    ],
)
def test_a_method_that_does_not_apply_says_why(name, slow, heavy):
    result = derive(variant(name))
    assert slow in result.slow_retrial.reasons["drift"] if slow else result.slow_retrial.drift is not None
    assert heavy in result.heavy_load.reasons["shape"] if heavy else result.heavy_load.shape is not None
    assert result.balance_equations


@pytest.mark.parametrize("name", [*BOTH_LIMITS, "impatience", "constant2", "bistable"])
def test_the_self_check_passes(name):
    checks = orbitq.derive_formulas(variant(name)).checks
    assert len(checks) > 1
    assert {check.verdict for check in checks} == {"agrees"}


@pytest.mark.parametrize(
    ("stage", "key"), [("slow_retrial", "variance"), ("slow_retrial", "fixed_point"), ("heavy_load", "shape")]
)
def test_the_self_check_catches_an_error_of_two_percent(monkeypatch, stage, key):
    true = getattr(engine, stage)

    def faulty(*args):
        result = true(*args)
        if stage == "heavy_load":
            return replace(result, values=result.values._replace(shape=result.values.shape * 1.02))
        return replace(result, **{key: getattr(result, key) * sympy.Rational(102, 100)})

    monkeypatch.setattr(engine, stage, faulty)
    verdicts = {check.name: check.verdict for check in orbitq.derive_formulas(variant("collisions")).checks}
    assert verdicts[stage] == "disagrees"
    others = {verdict for name, verdict in verdicts.items() if stage not in name and name != "compact"}
    assert others == {"agrees"}


def test_an_indicator_in_a_sum_is_printed_in_brackets():
    a, b = sympy.symbols("a b")
    assert read(show(b + sympy.Piecewise((1, a > 2), (0, True))), {"a": 3, "b": 5}) == 6


@pytest.mark.parametrize(
    ("model", "values"),
    [
        ("mm1", {"lambda": "mu"}),
        ("mm1", {"lambda": 0}),
        ("mm1", {"sigma": 1e-6}),
        ("linear-rate", {"sigma": 0}),
        pytest.param("mg1", {"lambda": 1e-9}, marks=pytest.mark.slow),
        pytest.param("mg1", {"lambda": 3}, marks=pytest.mark.slow),
        pytest.param("mg1", {"sigma": 1e-9}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_self_check_raises_no_false_alarm_at_extreme_values(model, values):
    assert set(orbitq.derive_formulas(model, values, order=1).checked.values()) - {"inconclusive"} == {"agrees"}

"""The formulas of models with several counters, and of large systems."""

import json
from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import log2

import derived_models
import pytest
import sympy
import tomli_w
from helpers import run

import orbitq
from orbitq.api import family_of
from orbitq.language.parameters import resolve
from orbitq.language.scaling import scaling_of
from orbitq.numerics.references.fluid.limit import FluidReference
from orbitq.quantities import by_path
from orbitq.quantities.request import Request
from orbitq.quantities.results import Results

lambda1, lambda2, mu1, mu2, sigma, sigma1, sigma2 = sympy.symbols("lambda1 lambda2 mu1 mu2 sigma sigma1 sigma2")


@cache
def stages(name, **values):
    return family_of(derived_models.model(name) if name in derived_models.MODELS else name, values).stages


def at(formula, own, **values):
    point = resolve(own.model, values).values
    return formula.xreplace({sympy.Symbol(name): sympy.Rational(value) for name, value in point.items()})


@pytest.mark.parametrize(
    ("name", "means"),
    [("two-classes", [0.913604113520, 1.177920386905]), ("priority", [0.239583333333, 0.915532879819])],
)
def test_the_means_are_formulas(name, means):
    own = stages(name)
    formulas = own.counter_moments().means.values()
    assert all({lambda1, lambda2, mu1, mu2} <= formula.free_symbols for formula in formulas)
    assert [float(at(formula, own)) for formula in formulas] == pytest.approx(means, rel=1e-11)


def test_the_priority_queue_has_the_mean_of_cobham():
    residual = lambda1 / mu1**2 + lambda2 / mu2**2
    assert (
        sympy.cancel(stages("priority").counter_moments().means["w1"] - lambda1 * residual / (1 - lambda1 / mu1)) == 0
    )


def test_each_constant_rate_has_its_own_inequality():
    """An orbit sends customers only while the server is idle, which it is for a share 1 - rho of the time."""
    own, idle = stages("two-constant-rates"), 1 - lambda1 / mu1 - lambda2 / mu2
    rates = [symbol for symbol in sorted(own.stability().free_symbols, key=str) if symbol.name.startswith("sigma")]
    point = {lambda1: 0.3, lambda2: 0.2, mu1: 1.1, mu2: 0.9}
    point |= dict.fromkeys(own.stability().free_symbols - point.keys() - set(rates), 1)
    for rate, other, arrivals in zip(rates, rates[::-1], (lambda1, lambda2), strict=True):
        least = (arrivals * (1 - idle) / idle).xreplace(point)
        verdicts = [own.stability().xreplace(point | {rate: least * k, other: 9}) for k in (0.999, 1.001)]
        assert verdicts == [False, True]


def test_a_tandem_is_stable_if_each_station_is():
    assert sorted(map(str, stages("tandem").stability().args)) == ["lambda < mu*(1 - p)", "lambda < nu*(1 - p)"]


def test_orbits_that_their_sources_bound_are_stable():
    assert stages("finite sources").stability() == sympy.true


def test_a_cap_on_parameters_becomes_an_assumption():
    own = stages("capped rate")
    assert list(map(str, own.assumptions)) == ["k - 1 > 0"]
    assert not own.covers(resolve(own.model, {"k": 0.5}))


@pytest.mark.slow
def test_a_rate_per_customer_of_zero_is_warned_of():
    assert any("Add `--set k=0`" in text for text in stages("constant by default").warnings())
    assert stages("constant by default", k=0).stability() != stages("constant by default").stability()


def test_a_phase_that_only_delays_customers_leaves_the_servers_stable():
    assert "0 < 1 - p" in map(str, stages("failing servers").stability().args)


@pytest.mark.slow
def test_a_waiting_room_that_stays_small_is_warned_of():
    limit = stages("sources and a room").fluid("large_system")
    assert limit.fixed_point is not None
    assert any("w is taken to stay of order one, but can reach 3" in text for text in limit.cautions)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("two servers", "lambda1 < mu1*(-lambda2 + 2*mu2)/mu2"),
        ("preemption", "lambda2 < mu2*(-lambda1 + mu1)/mu1"),
        ("three orbits", "lambda1 < mu1*(-lambda2*mu3 + mu2*(-lambda3 + mu3))/(mu2*mu3)"),
    ],
)
def test_classes_with_classical_retrials_are_stable_below_full_load(name, wanted):
    assert str(stages(name).stability()) == wanted


@pytest.mark.slow
def test_an_audit_holds_a_claim_to_all_that_it_assumes(tmp_path):
    """The model has no phase, and its variance is another one below the load 1."""
    moves = {"in": {"rate": "L", "then": "q += 1"}, "out": {"rate": "m*min(q, c) + g*max(q - c, 0)", "then": "q -= 1"}}
    model = {"parameters": {"c": 30, "L": 40, "m": 1, "g": 0.5}, "state": {"q": "0.."}, "transitions": moves}
    (tmp_path / "model.toml").write_text(tomli_w.dumps(model | {"limits": {"large_system": "c"}}))
    variance = {"quantity": "large_system.covariance.q.q", "formula": "L/(c*g)"}
    drift = {"quantity": "large_system.drift.q", "formula": "L/c - m*min(x_q, 1) - g*max(x_q - 1, 0)"}
    claims = [variance | {"assume": "L > c*m"}, variance | {"assume": "L > 0.999*c*m"}, drift]
    (tmp_path / "claims.toml").write_text(tomli_w.dumps({"model": "model.toml", "claim": claims}))
    assert [claim.verdict for claim in orbitq.audit(tmp_path / "claims.toml").claims] == ["proved", "refuted", "proved"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "queue and two orbits",
        "both give up",
        "feedback and balking",
        "constant rates, two servers",
        "one finite source",
        "a second outlet",
    ],
)
def test_the_condition_is_borne_out_on_each_side_of_its_threshold(name):
    results = Results(family_of(derived_models.model(name)), Request())
    assert results.check_of(by_path("stability")).verdict == "agrees"


def test_a_queue_with_reneging_beside_an_orbit_is_undecided():
    with pytest.raises(orbitq.NotApplicableError, match="undecided"):
        stages("reneging").stability()


@pytest.mark.slow
def test_a_claim_about_a_room_that_grows_is_not_refuted(tmp_path):
    (tmp_path / "model.toml").write_text(tomli_w.dumps(derived_models.MODELS["sources and a room"]))
    formulas = "S/N - 1 - W/N - mu/lambda", "S/N - 1 - 2*mu/lambda"
    claims = [{"quantity": "large_system.fixed_point.i", "formula": formula} for formula in formulas]
    (tmp_path / "claims.toml").write_text(tomli_w.dumps({"model": "model.toml", "claim": claims}))
    assert [claim.verdict for claim in orbitq.audit(tmp_path / "claims.toml").claims] == ["undecided", "refuted"]


def test_a_guard_between_the_orbits_leaves_the_workload_alone():
    assert str(stages("the shorter orbit").stability()) == "lambda < mu"


@pytest.mark.slow
def test_three_constant_rates_are_undecided():
    with pytest.raises(orbitq.NotApplicableError, match="undecided"):
        stages("three constant rates").stability()
    assert list(stages("three constant rates").faces().formulas) == ["i1", "i2", "i3"]


@pytest.mark.parametrize(
    ("name", "limit", "variables", "powers"),
    [
        ("two-classes", "slow_retrial", ("i1", "i2"), {"sigma1": -1, "sigma2": -1}),
        ("priority", "slow_retrial", ("i2",), {"sigma": -1}),
        ("waiting room", "large_system", ("i", "n"), {"lambda": 1, "N": 1, "W": 1}),
        ("sources", "large_system", ("i",), {"mu": 1, "S": 1}),
        ("rates over N", "large_system", ("i",), {"N": 1}),
    ],
)
def test_what_grows_is_read_from_the_model(name, limit, variables, powers):
    model = derived_models.model(name) if name in derived_models.MODELS else orbitq.load(name)
    scaling = scaling_of(model, resolve(model), limit)
    assert (scaling.variables, scaling.powers) == (variables, powers)


def test_overloaded_servers_slide_along_the_kink():
    limit = stages("overloaded servers").fluid("large_system")
    arrivals, mu, gamma, servers = sympy.symbols("lambda mu gamma N")
    assert sympy.cancel(limit.fixed_point[0] - (arrivals / servers - mu) / gamma) == 0
    assert limit.covariance == ((arrivals / (gamma * servers), 0), (0, 0))
    assert [point.kink for point in limit.fixed_points] == ["n = N"]


def test_at_the_critical_load_there_is_no_gaussian_law():
    own = stages("overloaded servers", **{"lambda": Fraction(72, 10)})
    limit = own.fluid("large_system")
    assert limit.covariance is None
    assert "sits on the kink n = N" in limit.reasons["covariance"]
    assert any("sits on the kink n = N" in warning for warning in limit.cautions)


@pytest.mark.slow
def test_a_kink_nearby_is_warned_of():
    assert any("n = N is within 2" in text for text in stages("idle servers", **{"lambda": 9}).warnings())
    assert not any("kink" in text for text in stages("idle servers", **{"lambda": 2}).warnings())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["overloaded servers", "redials"])
def test_the_fixed_point_holds_exactly_where_its_condition_does(name):
    own = stages(name)
    limit, seen = own.fluid("large_system"), set()
    for factor in ("0.4", "0.6", "0.7", "0.85", "1.1", "3"):
        values = {"lambda": own.parameters.number("lambda") * Fraction(factor)}
        (true,) = FluidReference(own.model, resolve(own.model, values), "large_system").equilibria
        claimed = [float(at(formula, own, **values)) for formula in limit.fixed_point]
        seen.add(holds := bool(at(limit.condition, own, **values)))
        assert (claimed == pytest.approx(true.centre, rel=1e-8)) == holds
    assert seen == {True, False}


def orders(errors):
    """Of convergence, where each error is at twice the size of the one before."""
    return [log2(abs(before / after)) for before, after in pairwise(errors)]


def scaled_errors(name, limit, factors):
    """For each size, of the means and of the covariances."""
    own = stages(name)
    model, found = own.model, own.fluid(limit)
    scaling, (point,) = scaling_of(model, own.parameters, limit), found.fixed_points
    pairs = [(j, k) for j in range(len(point.x)) for k in range(j + 1) if point.covariance[j][k]]
    names = found.counters
    measures = {f"c{j}{k}": f"E({names[j]}*{names[k]}) - E({names[j]})*E({names[k]})" for j, k in pairs}
    model = model.with_measures(measures | {f"m{j}": f"E({names[j]})" for j, k in pairs if j == k})
    kappas = dict(zip(found.kappas, point.x, strict=True))
    for factor in factors:
        grown = scaling.grown(own.parameters, factor)
        exact, size = orbitq.solve(model, grown.values).measures, float(scaling.size(grown))
        means = [exact[f"m{j}"] / size - at(found.fixed_point[j], own) for j, k in pairs if j == k]
        spreads = [exact[f"c{j}{k}"] / size - at(found.covariance[j][k], own).xreplace(kappas) for j, k in pairs]
        yield float(max(map(abs, means))), float(max(map(abs, spreads)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limit", "factors"),
    [
        ("two-classes", "slow_retrial", (8, 16, 32)),
        ("priority", "slow_retrial", (8, 16, 32)),
        ("collisions", "slow_retrial", (16, 32, 64)),
        ("overloaded servers", "large_system", (8, 16, 32)),
        ("sources", "large_system", (4, 8, 16)),
    ],
)
def test_a_fluid_limit_is_off_by_one_over_the_size(name, limit, factors):
    for errors in zip(*scaled_errors(name, limit, factors), strict=True):
        assert orders(errors) == pytest.approx([1, 1], abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two-classes", "priority", "two-constant-rates"])
def test_the_gamma_limit_is_off_by_one_less_the_load(name):
    own = stages(name)
    limit, errors = own.heavy_load, []
    critical, shape, rate, _ = limit.total_values
    for gap in (0.2, 0.1, 0.05):
        counters = orbitq.solve(own.model, {limit.parameter: critical * (1 - gap)}).counters
        shares = {key: float(at(share, own)) for key, share in limit.shares.items() if share != 0}
        means = [gap * counters[key].mean - share * shape / rate for key, share in shares.items()]
        spreads = [gap**2 * counters[key].variance - share**2 * shape / rate**2 for key, share in shares.items()]
        errors.append((max(map(abs, means)), max(map(abs, spreads))))
    for own_errors in zip(*errors, strict=True):
        assert all(0.8 < order < 1.6 for order in orders(own_errors))


@pytest.mark.slow
@pytest.mark.parametrize("name", derived_models.CHECKED)
def test_every_formula_agrees_with_its_reference(name):
    assert set(orbitq.derive_formulas(derived_models.model(name)).checked.values()) == {"agrees"}


@pytest.mark.slow
def test_the_json_has_the_limits_in_the_order_of_their_variables():
    document = json.loads(run("derive", "redials", "--json", "--no-check").stdout)
    limit = document["large_system"]
    assert limit["variables"] == [f"x_{name}" for name in limit["counters"]] and len(limit["counters"]) == 3
    assert [len(limit[key]) for key in ("drift", "diffusion", "fixed_point", "covariance")] == [3] * 4
    assert all(limit["diffusion"][j][k] == limit["diffusion"][k][j] for j in range(3) for k in range(3))
    assert document["checked"]["large_system.covariance"] == "unchecked"

# ruff: noqa: E501
"""Claims that are right near a model's defaults and wrong elsewhere, and true ones that are easy to refute."""

from fractions import Fraction

import mpmath
import mutation
import pytest
import tomli_w

import orbitq
from orbitq.auditing.orders import Remainder, order_of
from orbitq.render.audit import audit_json, audit_text

SLOW = pytest.mark.slow


def mean(speed="mu"):
    """Of the orbit of M/M/1."""
    return f"lambda/({speed}) * (lambda/({speed}) + lambda/sigma) / (1 - lambda/({speed}))"


def server(speed="mu", retrial="i * sigma", arrival="lambda", **parameters):
    return {
        "parameters": {arrival: 0.4, "mu": 1, "sigma": 2, **parameters},
        "state": {"i": "0..", "n": "0..1"},
        "transitions": {
            "start": {"when": "n == 0", "rate": arrival, "then": "n = 1"},
            "join": {"when": "n == 1", "rate": arrival, "then": "i += 1"},
            "retry": {"when": "n == 0 and i > 0", "rate": retrial, "then": "n = 1, i -= 1"},
            "finish": {"when": "n == 1", "rate": speed, "then": "n = 0"},
        },
    }


def servers(count, unit=1):
    rates = {"lambda": 0.7 * count * unit, "mu": unit, "sigma": unit}
    return {"parameters": rates | {"N": count}, "queue": {"servers": "N"}}


@pytest.fixture
def judge(tmp_path):
    def verdict(model, **claim):
        if isinstance(model, dict):
            (tmp_path / "model.toml").write_text(tomli_w.dumps(model))
        head = {"model": "model.toml" if isinstance(model, dict) else model}
        (tmp_path / "claims.toml").write_text(tomli_w.dumps(head | {"claim": [claim]}))
        return orbitq.audit(tmp_path / "claims.toml").claims[0]

    return verdict


def at(found):
    assert found.verdict == "refuted", found
    return {name: float(Fraction(value)) for name, value in found.counterexample["at"].items()}


def test_a_pinned_load_pins_nothing_else(judge):
    claim = {"quantity": "orbit.mean", "at": {"rho": 0.25}}
    point = at(judge("mm1", formula="(1 + mu*sigma) / 12", **claim))
    assert point["lambda"] / point["mu"] == pytest.approx(0.25)
    found = judge("mm1", formula="(1 + mu/sigma) / 12", **claim)
    assert found.verdict == "proved"
    assert found.scope == "every value of mu, sigma, lambda; held rho = 0.25"


@pytest.mark.parametrize("claim", [{"formula": "1"}, {"value": "1.0"}])
def test_a_load_does_not_overrule_a_rate_in_silence(judge, claim):
    assert "lambda" in judge("mm1", quantity="orbit.mean", at={"rho": 0.5, "lambda": 0.2}, **claim).error


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [("flow < mu", "proved"), ("flow < 3*mu", "refuted"), ("flow < 1.00000001*mu", "refuted"), ("flow <= mu", "refuted")],
)  # fmt: skip
def test_stability_does_not_depend_on_names(judge, formula, verdict):
    assert judge(server(arrival="flow", flow=0.1), quantity="stability", formula=formula).verdict == verdict


@pytest.mark.parametrize(
    ("speed", "parameters"),
    [
        ("min(mu, bus)", {"bus": 1e12}),
        pytest.param("mu + max(help - need, 0)", {"help": 1, "need": 5000}, marks=SLOW),
        pytest.param("mu * (1 + (bus < mu))", {"bus": 300}, marks=SLOW),
    ],
)
def test_the_other_side_of_a_switch_is_tested(judge, speed, parameters):
    model = server(speed, **parameters)
    found = judge(model, quantity="orbit.mean", formula=mean())
    point = at(found)
    assert orbitq.solve(orbitq.Model(**model), point).orbit.mean == pytest.approx(float(found.counterexample["actual"]))
    assert judge(model, quantity="stability", formula="lambda < mu").verdict == "refuted"
    assert judge(model, quantity="orbit.mean", formula=mean(speed)).verdict in ("proved", "confirmed")


def test_at_can_choose_a_side(judge):
    found = judge(server("min(mu, bus)", bus=9), quantity="orbit.mean", formula=mean(), at={"bus": "2*mu"})
    assert found.verdict in ("proved", "confirmed")


@pytest.mark.slow
def test_an_equation_is_tested_on_both_sides(judge):
    model, rest = server("min(mu, bus)", bus=700), "* P(i, 1) = (lambda + i*sigma) * P(i, 0)"
    assert judge(model, equation=f"mu {rest}").verdict == "refuted"
    assert judge(model, equation=f"min(bus, mu) {rest}").verdict in ("proved", "confirmed")


@pytest.mark.parametrize("level", [12, pytest.param(150, marks=SLOW)])
def test_a_law_is_tested_beyond_the_threshold(judge, level):
    law = "empty * product((lambda + k*sigma) * lambda / (mu*sigma*(k + 1)), k, 0, i - 1) * (1 + (lambda + i*sigma)/mu)"
    claim = {"quantity": "orbit.pmf", "quantities": {"empty": "P(i + n == 0)"}, "formula": law}
    assert at(judge(server(f"mu * (1 + (i >= {level}))"), **claim))["i"] >= level


def test_the_orbit_is_driven_to_a_far_threshold(judge):
    assert judge(server("mu * (1 + (i >= 3000))"), quantity="orbit.mean", formula=mean()).verdict == "refuted"


def test_a_switch_in_the_claim_is_crossed(judge):
    point = at(judge("mm1", quantity="orbit.mean", formula="rho * (rho + min(lambda/sigma, 1e9)) / (1 - rho)"))
    assert point["lambda"] > 1e9 * point["sigma"]


@pytest.mark.parametrize("size", ["100", "1e-4"])
def test_a_logarithm_in_the_remainder_is_seen(judge, size):
    formula = f"lambda*rho/(sigma*(1 - rho)) + {size}*log(sigma/mu)"
    found = judge("mm1", quantity="orbit.mean", limit="slow_retrial", order=0, formula=formula)
    assert (found.verdict, found.correct) == ("refuted", "the remainder has order 0, times a logarithm")


@pytest.mark.parametrize(
    ("remainder", "word"),
    [
        (lambda e: 3 * e + 40 * e**2, "confirmed"),
        (lambda e: e - e**1.2, "confirmed"),
        (lambda e: e**2 * mpmath.log(e), "confirmed"),
        (lambda e: e * mpmath.log(e) / 100 + 40 * e**2, "refuted"),
        (lambda e: e * mpmath.log(e) ** 2, "undecided"),
        (lambda e: e * mpmath.log(e) / 10 + 9 * e**1.4, "undecided"),
        (lambda e: e**0.9, "refuted"),
        (lambda e: 1e-6 + e + e**2, "refuted"),
    ],
)
def test_orders(remainder, word):
    ladder = [mpmath.mpf(2) ** -k for k in range(3, 13)]
    assert order_of([Remainder(e, remainder(e), 1e-15 * e) for e in ladder], 1).word == word


@SLOW
def test_an_asymptotic_claim_is_tested_at_other_sizes(judge):
    formula = "(1 + 2*mu/(N*sigma)) / (1 - rho)"
    assert at(judge(servers(2), quantity="orbit.mean", limit="heavy_load", order=0, formula=formula))["N"] != 2


def test_a_claim_that_names_no_size_says_where_it_fails(judge):
    found = judge(servers(2), quantity="E(n)", formula="2*rho")
    assert found.verdict == "confirmed"
    assert "held N = 2" in found.scope
    assert "fails for N = 1" in found.notes[0]


@SLOW
def test_a_size_beyond_the_claims_own_limit_is_tried(judge):
    assert at(judge(servers(2), quantity="heavy_load.critical", formula="min(N, 9) * mu"))["N"] == 10


@SLOW
@pytest.mark.parametrize("unit", [1e-7, 1e9])
def test_no_verdict_depends_on_the_unit_of_time(judge, unit):
    claim = {"quantity": "orbit.mean", "limit": "slow_retrial", "formula": "kappa/sigma", "at": {"N": 2}}
    assert [judge(servers(2, unit), order=order, **claim).verdict for order in (0, 1)] == ["confirmed", "refuted"]
    flows = (f"{share * unit:.5e}" for share in (1.4, 1.40001))
    assert [judge(servers(2, unit), quantity="rate(service)", value=v).verdict for v in flows] == [
        "confirmed",
        "refuted",
    ]


def test_a_tiny_bound_is_judged_in_relative_terms(judge):
    """With nowhere to retry from, this is Erlang's loss formula."""
    terms = [mpmath.mpf(10) ** k / mpmath.factorial(k) for k in range(51)]
    loss, claim = terms[-1] / sum(terms), {"quantity": "P(n == N)", "at": {"N": 50, "K": 0}}
    verdicts = [judge("loss", bound=f"<= {float(loss * factor)}", **claim).verdict for factor in (1.001, 0.999)]
    assert verdicts == ["confirmed", "refuted"]


@pytest.mark.parametrize("bound", ["<= 80", "<= 1e12"])
def test_the_way_to_the_stability_boundary_counts(judge, bound):
    assert 0.9 < at(judge("mm1", quantity="orbit.mean", bound=bound, region={"lambda": "0.2..1.7"}))["lambda"] < 1


@SLOW
def test_a_bound_that_grows_more_slowly_is_not_confirmed(judge):
    found = judge("mm1", quantity="orbit.mean", bound="<= 20/(1 - rho)^0.9", region={"lambda": "0.9..1.2"})
    assert (found.verdict, "heading for failure" in found.detail) == ("undecided", True)


def test_a_bound_may_be_met_at_the_boundary(judge):
    found = judge("mm1", quantity="P(n == 1)", bound="< 1", region={"lambda": "0..1.7"})
    assert found.verdict == "confirmed"
    assert "left out" in found.scope


def test_a_peak_between_grid_points_is_found(judge):
    """P(n == 1) is lambda here, so the quantity has the peak 1 at 0.4137, and is below 0.9 a thousandth away."""
    claim = {"quantity": "1 / (1 + 2e5 * (P(n == 1) - 0.4137)^2)", "region": {"lambda": "0.1..0.9"}}
    assert at(judge("mm1", bound="<= 0.9999", **claim))["lambda"] == pytest.approx(0.4137, abs=1e-6)
    assert judge("mm1", bound="<= 1.0001", **claim).verdict == "confirmed"


def test_a_narrow_window_of_the_model_is_found(judge):
    model = server("mu / (1 + (0.5101 < lambda < 0.5102) / 2)")
    point = at(judge(model, quantity="E(n)", bound="< 0.7", region={"lambda": "0.1..0.6"}))
    assert 0.5101 < point["lambda"] < 0.5102


def test_symbols_reach_the_quantity_and_the_values(judge):
    names = {"symbols": {"mu": "sigma", "s": "mu", "q": "i"}, "quantity": "mu * E(q) / lambda"}
    assert judge("mm1", formula="lambda * (s + mu) / (s * (s - lambda))", **names).verdict == "confirmed"
    assert judge("mm1", at={"lambda": 1, "s": 3, "mu": "3*s"}, value="2.0000", **names).verdict == "confirmed"


def test_a_symbol_for_an_expression_cannot_be_set(judge):
    found = judge("mm1", symbols={"mu": "1/mu"}, at={"mu": 0.5}, quantity="E(n)", value="0.25")
    assert "stands for 1/mu" in found.error


@pytest.mark.parametrize(
    ("formula", "verdict"), [("1.1*lambda*beta1", "refuted"), pytest.param("lambda*beta1", "undecided", marks=SLOW)]
)
def test_a_simulation_refutes_what_is_far_off(judge, formula, verdict):
    assert judge("M/D/3", quantity="measures.busy", formula=formula).verdict == verdict


@SLOW
def test_of_two_orbits_one_must_be_named(judge):
    model = server()
    model["state"]["k"] = "0.."
    model["transitions"] |= {"in": {"rate": "3", "then": "k += 1"}, "out": {"rate": "k", "then": "k -= 1"}}
    claim = {"quantity": "orbit.mean", "value": "3.0"}
    assert "any of i, k" in judge(model, **claim).error
    found = judge(model | {"orbit": "k"}, **claim)
    assert found.verdict == "confirmed"
    assert "the orbit is k" in found.scope


def test_the_server_of_a_general_queue_has_a_name(judge):
    assert judge("mg1", quantity="E(i + n) - E(i)", formula="lambda * beta1").verdict == "confirmed"


def test_an_optimum_off_the_grid_is_refuted(judge):
    claim = {"minimize": "E(i) + 2*mu", "vary": {"mu": "0.6..2:0.2"}, "at": {"lambda": 0.5, "sigma": 1}}
    assert [judge("mm1", best={"mu": mu}, **claim).verdict for mu in ("1.0", "1.05")] == ["confirmed", "refuted"]


def test_the_scope_is_in_text_and_json(judge, tmp_path):
    scope = judge("mm1", quantity="E(n)", bound="< 1", region={"lambda": [0.1, 0.6]}, at={"sigma": 3}).scope
    assert scope == "varied lambda from 0.1 to 0.6; held mu = 1, sigma = 3"
    audit = orbitq.audit(tmp_path / "claims.toml")
    assert f"scope: {scope}" in audit_text(audit)
    assert audit_json(audit)["claims"][0]["scope"] == scope


@pytest.mark.parametrize(
    ("seed", "kinds"),
    [(3, ("table", "optimum")), pytest.param(3, tuple(mutation.KINDS), marks=SLOW)],
)
def test_claims_about_random_queues(seed, kinds):
    results = mutation.measure_random(seed, kinds)
    assert mutation.misjudged(results) + mutation.undecided(results) == []

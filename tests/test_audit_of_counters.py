"""Audits of models with several counters, and of large systems. The true formulas are from the papers, or by hand."""

import mutation
import pytest
import tomli_w

import orbitq
from orbitq.auditing import several

LOAD = {"rho": "lambda1/mu1 + lambda2/mu2"}
WORK = "(lambda1/mu1^2 + lambda2/mu2^2)"
IMPATIENT = {
    "parameters": {"lambda": 12, "mu": 1, "sigma": 0.5, "gamma": 0.1, "N": 10},
    "queue": {"impatience": "gamma"},
    "limits": {"large_system": "N"},
}
slow = pytest.mark.slow


@pytest.fixture
def audit(tmp_path):
    def run(model, *claims, **shared):
        (tmp_path / "impatient.toml").write_text(tomli_w.dumps(IMPATIENT))
        (tmp_path / "claims.toml").write_text(tomli_w.dumps({"model": model, **shared, "claim": list(claims)}))
        return orbitq.audit(tmp_path / "claims.toml").claims

    return run


def about(quantity, formula, **more):
    return {"quantity": quantity, "formula": formula, **more}


def words(verdicts):
    return [one.verdict for one in verdicts]


@pytest.mark.parametrize(
    ("claim", "remedy"),
    [
        (about("stability", "rho < 1"), "under [define]"),
        ({"quantity": "E(i1)", "value": "1.0", "at": {"rho": 0.5}}, "Give the rates"),
        ({"quantity": "E(i1)", "value": "1.0", "at": {"rho": 0.5}, "define": LOAD}, "Give the rates"),
        (about("slow_retrial.orbits.drift.n1", "0"), "one of: i1, i2"),
        (about("slow_retrial.orbits.covariance[0,2]", "0"), "one of: i1, i2"),
        (about("slow_retrial.orbits.fixed_point.i1", "0", assume="mu1"), "not a condition"),
        (about("E(i1)", "1", limit="large_system", order=0), "large_system.fixed_point.NAME"),
        ({"equation": "H(u, 0, 0, 0) = 0"}, "in P"),
    ],
)
def test_what_cannot_be_judged_is_refused_with_a_remedy(audit, claim, remedy):
    (found,) = audit("two-classes", claim)
    assert found.verdict == "undecided"
    assert remedy in (found.error or found.detail)


def test_a_drift_is_read_by_position_and_in_the_papers_variables(audit):
    claim = {"quantity": "large_system.drift[1]", "at": {"y": 1.25, "x_i": 0.1, "x_k": 0}}
    found = audit("redials", claim | {"value": "0.050"}, claim | {"value": "0.051"}, symbols={"y": "x_n"})
    assert words(found) == ["confirmed", "refuted"]


@slow
def test_a_fixed_point_is_judged_in_its_regime(audit):
    path, overloaded = "large_system.fixed_point.i", "(lambda/N - mu)/gamma"
    bare, assumed, other, both, wrongly_both, wrongly_assumed, wrong, bump = audit(
        "impatient.toml",
        about(path, overloaded),
        about(path, overloaded, assume="lambda > N*mu"),
        about(path, "0"),
        about(path, f"max({overloaded}, 0)"),
        about(path, f"max({overloaded}, -({overloaded}))"),
        about(path, overloaded, assume="lambda > N*mu/10"),
        about(path, "(lambda/N - mu)/sigma"),
        about(path, f"max({overloaded}, 0) + max(sigma - 1000, 0)"),
    )
    assert bare.verdict == "confirmed"
    assert "lambda > N*mu" in bare.detail
    assert "another regime" in bare.notes[0]
    assert words([assumed, other, both]) == ["proved", "undecided", "confirmed"]
    assert words([wrongly_both, wrongly_assumed, wrong, bump]) == ["refuted"] * 4
    assert wrong.correct.endswith(", where lambda > N*mu")
    assert wrong.mend.startswith("write gamma for sigma")


@slow
def test_a_drift_is_not_accused_for_a_kink_or_for_another_piece(audit):
    path, sliding = "large_system.drift.i", "lambda/N - mu - gamma*x_i"
    off, on, assumed, wrong, piece, whole = audit(
        "impatient.toml",
        about(path, "-(gamma + sigma)*x_i"),
        about(path, sliding),
        about(path, sliding, assume="x_n == 1 and lambda/N + sigma*x_i > mu"),
        about(path, "-(gamma + 2*sigma)*x_i"),
        about(path, "-sigma*x_i", model="redials"),
        about(path, "p*theta*max(x_n - 2, 0) - sigma*x_i", model="redials"),
    )
    assert off.detail.startswith("off the kinks")
    assert "only on the kink n = N" in off.notes[0]
    assert words([off, on, assumed, wrong]) == ["proved", "undecided", "confirmed", "refuted"]
    assert words([piece, whole]) == ["undecided", "refuted"]


@slow
def test_the_rate_of_a_gamma_limit_is_read_in_either_load(audit):
    papers = f"(1 - lambda1/mu1)/(lambda2*{WORK})"
    found = audit(
        "priority",
        about("heavy_load.rate", papers, define=LOAD),
        about("heavy_load.rate", papers),
        about("heavy_load.rate", f"{papers} * (1 - lambda1/mu1)", define=LOAD),
        about("heavy_load.rate", f"2 * {papers}", define=LOAD),
    )
    assert words(found) == ["proved", "undecided", "proved", "refuted"]
    assert "rho = lambda1/mu1 + lambda2/mu2" in found[0].scope
    assert "rho = lambda2 over its critical value" in found[2].scope


@slow
def test_exact_claims_about_a_priority_queue(audit):
    idle = "(lambda1 + lambda2 + i2*sigma) * P(0, 0, i2, 0) = mu1*P(0, 1, i2, 0) + {}*P(0, 0, i2, 1)"
    heavy = f"lambda2 * ({WORK}/(1 - lambda1/mu1) + 1/sigma)/(1 - rho)"
    pairs = [
        (about("E(w1)", f"lambda1*{WORK}/(1 - lambda1/mu1)"), "proved"),
        (about("counters.w1.mean", f"lambda1*{WORK}/(1 - rho)"), "refuted"),
        ({"quantity": "counters.i2.mean", "value": "0.915533"}, "confirmed"),
        ({"equation": idle.format("mu2")}, "proved"),
        ({"equation": idle.format("mu1")}, "refuted"),
        ({"equation": idle.format("1.000000000001*mu2")}, "undecided"),
        (about("E(i2)", heavy, limit="heavy_load", order=0), "confirmed"),
        (about("E(i2)", heavy, limit="heavy_load", order=1), "refuted"),
        ({"quantity": "E(i2)", "bound": "<= 1000", "region": {"lambda2": "0.1..0.7"}}, "refuted"),
        ({"quantity": "E(i2)", "bound": "<= 1", "region": {"lambda2": "0.1..0.25"}}, "confirmed"),
    ]
    assert words(audit("priority", *(claim for claim, _ in pairs), define=LOAD)) == [word for _, word in pairs]


@slow
def test_each_retrial_rate_shrinks_and_may_scale_its_own_orbit(audit):
    found = audit(
        "two-classes",
        about("E(i2)", "lambda2*rho/(1 - rho)/sigma2", limit="slow_retrial", order=0),
        about("slow_retrial.orbits.fixed_point.i2", "lambda2*rho/(1 - rho)"),
        about("slow_retrial.orbits.fixed_point.i2", "kappa_i1 * lambda2/lambda1 * sigma1/sigma2"),
        define=LOAD,
    )
    assert words(found) == ["confirmed", "undecided", "proved"]
    assert "its own rate" in found[1].detail


@slow
def test_stability_with_a_condition_for_each_orbit(audit):
    first, second = "(lambda1 + sigma1)*rho < sigma1", "(lambda2 + sigma2)*rho < sigma2"
    claims = f"{second} and {first}", f"{first} and {second} * 1.000000001"
    found = audit("two-constant-rates", *(about("stability", claim) for claim in claims), define=LOAD)
    assert words(found) == ["proved", "refuted"]


@slow
def test_what_is_too_large_to_solve_is_simulated(audit, monkeypatch):
    monkeypatch.setattr(several, "_GENERIC_STATES", 10)
    monkeypatch.setattr(several, "_QUICK_STATES", 10)
    at = {"lambda1": 0.3, "lambda2": 0.2, "mu1": 1.2, "mu2": 0.8, "sigma": 0.7}
    claims = about("measures.busy", "rho"), about("measures.busy", "1.1*rho")
    true, false = audit("priority", *claims, define=LOAD, at=at)
    assert words([true, false]) == ["undecided", "refuted"]
    assert "simulation" in false.detail


@slow
def test_no_mutant_about_a_priority_queue_passes():
    results = mutation.measure("priority", 1)
    assert mutation.misjudged(results) == mutation.undecided(results) == []

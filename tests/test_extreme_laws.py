"""Laws with pinned moments or extreme fields give true verdicts and numbers, or a refusal."""

# ruff: noqa: F811
from fractions import Fraction

import pytest
from test_audit_of_laws import MEAN, PLAIN, TRUE, judge  # noqa: F401

import orbitq
from orbitq.auditing import driver
from orbitq.language.errors import LimitError
from orbitq.language.model import Model
from orbitq.numerics.references.stand_ins import constant, scattered, stand_ins, two_stages
from orbitq.numerics.references.transforms import transform_of

SLOW = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def feedback(**service):
    return {"queue": {"arrivals": 0.3, "retrial": 0.7, "feedback": 0.1, "service": service}}


@pytest.mark.parametrize("square", ["1.01", "1.125", "1.3", "1.5", "2", "7"])
def test_several_laws_have_two_pinned_moments(square):
    model = Model(**feedback(law="general", mean="beta1", second_moment="beta2"), parameters={"beta1": 1, "beta2": 2})
    values, seen = {"beta1": 1, "beta2": Fraction(square)}, set()
    for shape in (two_stages, constant, scattered):
        laws, _ = stand_ins(model, values, (), lambda value: Fraction(str(value)), {"beta": shape})
        law = transform_of(laws["service"])
        assert [float(law.moment(k)) for k in (1, 2)] == pytest.approx([1, float(square)], rel=1e-12)
        seen.add(round(float(law.moment(3)), 9))
    assert len(seen) > 1


@SLOW
@pytest.mark.parametrize("second", [2, "2*beta1^2"])
def test_two_pinned_moments_do_not_fix_the_law(judge, second):
    at = {"beta2": second} | ({"beta1": 1} if second == 2 else {})
    formula = "(1 + rho) * (1 - rho)^(lambda/sigma + 1)"
    assert judge("mg1", quantity="orbit.pmf[0]", formula=formula, at=at).verdict == "refuted"
    assert judge("mg1", formula=MEAN, at=at).verdict in TRUE


@pytest.mark.parametrize(
    "service",
    [
        pytest.param({"law": "pareto", "shape": 2_910_000, "scale": 0.5}, marks=SLOW),
        {"law": "gamma", "shape": 1e15, "rate": 2e15},
        {"law": "lognormal", "log_mean": "log(0.5)", "log_sd": 1e-4},
        {"law": "lognormal", "log_mean": "log(0.5)", "log_sd": 1e-20},
        {"law": "uniform", "low": 0.5, "high": "0.5 + 1e-20"},
    ],
)
def test_a_narrow_law_is_nearly_a_constant_time(service):
    steady = orbitq.solve(Model(**feedback(law="deterministic", time=0.5)))
    assert orbitq.solve(Model(**feedback(**service))).orbit.mean == pytest.approx(steady.orbit.mean, rel=1e-6)


@pytest.mark.parametrize(
    "service", [{"law": "lognormal", "log_mean": -1e5, "log_sd": 1}, {"law": "gamma", "shape": 1e-30, "rate": 2e-30}]
)
def test_a_law_beyond_doubles_is_refused(service):
    with pytest.raises(LimitError, match="less extreme"):
        orbitq.solve(Model(**feedback(**service)))


@SLOW
def test_stability_under_long_tails(judge):
    pareto, load = feedback(law="pareto", shape=1.8, scale=0.5), "lambda*scale*shape/(shape - 1) < 1 - p"
    assert judge(pareto, quantity="stability", formula=f"shape > 1 and {load}").verdict in TRUE
    found = judge(pareto, quantity="stability", formula=load)
    assert found.verdict == "refuted"
    assert found.correct is None or "shape > 1" in found.correct or "1 < shape" in found.correct
    lognormal = feedback(law="lognormal", log_mean=-0.5, log_sd=0.8)
    assert judge(lognormal, quantity="stability", formula="lambda*exp(log_mean + log_sd^2/2) < 1 - p").verdict in TRUE


def test_a_failed_computation_leaves_a_claim_undecided(judge, monkeypatch):
    monkeypatch.setattr(driver, "judge_value", lambda context: 1 / 0)
    assert judge("mm1", value="1").verdict == "undecided"


@SLOW
def test_the_boundary_does_not_refute_a_strict_condition(judge):
    service = {"law": "gamma", "shape": 2, "rate": 3, "symbol": "B"}
    model = {"queue": {"arrivals": 0.3, "service": service, "retrial": 0.7, "collisions": True}}
    found = judge(model, quantity="stability", formula="2*lambda < B_f0")
    assert found.verdict in TRUE
    assert "equality is left out" in found.scope


@SLOW
@pytest.mark.parametrize("model", ["mg1", PLAIN], ids=["mg1", "symbol"])
def test_a_claim_that_needs_little_variance_is_refuted(judge, model):
    assert judge(model, formula=MEAN.replace("beta2", "min(beta2, 5000*beta1^2)")).verdict == "refuted"
    assert judge(model, quantity="stability", formula="lambda*beta1 < 1 and beta2 < 50*beta1^2").verdict == "refuted"
    bound = "<= " + MEAN.replace("beta2", "100*beta1^2")
    assert judge(model, bound=bound, region={"lambda": [0.2, 0.4]}).verdict == "refuted"


def test_a_moment_of_a_named_law_cannot_be_set(judge):
    found = judge(PLAIN, formula=MEAN, at={"beta1": 0.5})
    assert "moment of the arbitrary law" in found.error
    assert 'law = "general"' in found.error

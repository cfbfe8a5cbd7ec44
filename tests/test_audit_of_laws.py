"""Claims on arbitrary laws: known results, and their forms that hold for some laws only."""

import pytest
import tomli_w

import orbitq

SLOW = pytest.mark.slow
TRUE = ("proved", "confirmed")

PLAIN = {
    "parameters": {"lambda": 0.5, "sigma": 1, "mu": 1.2},
    "queue": {"service": {"law": "exponential", "rate": "mu", "symbol": "beta"}},
}
MEAN = "lambda^2 * (beta2/2 + beta1/sigma) / (1 - lambda*beta1)"


def single_server(parameters, clocks, **transitions):
    service = {"law": "exponential", "rate": 1.25, "symbol": "beta", "running": "n == 1"}
    return {
        "parameters": {"lambda": 0.3, **parameters},
        "state": {"i": "0..", "n": "0..2"},
        "clocks": {"service": service, **clocks},
        "transitions": {
            "start": {"when": "n == 0", "rate": "lambda", "then": "n = 1"},
            "join": {"when": "n > 0", "rate": "lambda", "then": "i += 1"},
            "retry": {"when": "n == 0", "rate": "i * sigma", "then": "n = 1, i -= 1"},
            "done": {"clock": "service", "then": "n = 0"},
            **transitions,
        },
    }


HEAD = single_server(
    {},
    {"wait": {"law": "exponential", "rate": 2, "symbol": "alpha", "running": "n == 0 and i > 0"}},
    retry={"clock": "wait", "then": "n = 1, i -= 1"},
)
OUTGOING = single_server(
    {"sigma": 1, "w": 0.4},
    {"call": {"law": "exponential", "rate": 1.25, "symbol": "g", "running": "n == 2"}},
    dial={"when": "n == 0", "rate": "w", "then": "n = 2"},
    hang_up={"clock": "call", "then": "n = 0"},
)
BATCHES = single_server(
    {"sigma": 1, "c": 0.3},
    {},
    start={"when": "n == 0", "rate": "lambda * (1 - c)", "then": "n = 1"},
    start_pair={"when": "n == 0", "rate": "lambda * c", "then": "n = 1, i += 1"},
    join={"when": "n > 0", "rate": "lambda * (1 - c)", "then": "i += 1"},
    join_pair={"when": "n > 0", "rate": "lambda * c", "then": "i += 2"},
)
HEAD_NAMES = {"A": "alpha(lambda)", "r": "lambda * beta1"}
HEAD_MEAN = "(lambda^2*beta2 + 2*r*(1 - A)) / (2*(A - r))"
OUTGOING_MEAN = "lambda^2*beta2/(2*(1 - rho)) + lambda*w*g2/(2*(1 + w*g1)) + lambda*(rho + w*g1)/(sigma*(1 - rho))"
BATCH_MEAN = "(lambda^2*(1 + c)^2*beta2 + rho*2*c/(1 + c))/(2*(1 - rho)) + lambda*(rho + c)/(sigma*(1 - rho))"


@pytest.fixture
def judge(tmp_path):
    def verdict(model, **claim):
        if isinstance(model, dict):
            (tmp_path / "model.toml").write_text(tomli_w.dumps(model))
        head = {"model": "model.toml" if isinstance(model, dict) else model}
        (tmp_path / "claims.toml").write_text(tomli_w.dumps(head | {"claim": [{"quantity": "orbit.mean", **claim}]}))
        return orbitq.audit(tmp_path / "claims.toml").claims[0]

    return verdict


@pytest.mark.parametrize(
    ("written", "symbols"),
    [
        ({"formula": "-lambda * beta'(0)"}, {}),
        ({"formula": "-lambda * β′(0)"}, {}),
        ({"formula": "-lambda * B^*'(0)"}, {"B^*": "beta"}),
        ({"formula": "-lambda * B*'(0) * B*(0)"}, {"B*": "beta"}),
        ({"formula": "lambda * b"}, {"b": "beta1"}),
        ({"formula": "-lambda * beta(0)"}, {"beta": "beta'"}),
        ({"latex": r"\lambda \beta_1 (2 - \beta(0))"}, {}),
        ({"latex": r"-\lambda \beta^{\prime}(0)"}, {}),
        ({"latex": r"-\lambda \beta^\prime(0)"}, {}),
        ({"latex": r"-\lambda \beta^{(1)}(0)"}, {}),
        ({"latex": r"-\lambda B_1^{*\prime}(0) B^\ast_1(0)"}, {"B_1^*": "beta"}),
        ({"latex": r"-\lambda \tilde B'(0) \widetilde{B}(0)"}, {r"\tilde{B}": "beta"}),
        ({"formula": "k'(1)", "define": {"k'(z)": "-lambda * beta'(lambda - lambda*z)"}}, {}),
    ],
)
def test_a_paper_may_write_a_transform_in_many_ways(judge, written, symbols):
    claim = {"quantity": "slow_retrial.fixed_point", "symbols": symbols, "define": written.get("define", {})}
    text = written.get("formula") or {"latex": written["latex"]}
    claim["define"] = claim["define"] | {"load": text}
    assert judge("mg1", **claim, formula="lambda * load / (1 - load)").verdict == "proved"


def test_a_name_of_the_file_comes_before_the_transform(judge):
    found = judge("mg1", symbols={"beta": "beta1"}, latex=r"\frac{\lambda^2 (\beta_2/2 + \beta(1/\sigma))}{1 - \rho}")
    assert found.verdict == "proved"


def test_a_transform_needs_its_argument(judge):
    assert "beta" in judge("mg1", formula="lambda * beta").error


@pytest.mark.parametrize("model", ["mg1", PLAIN], ids=["mg1", "symbol"])
def test_one_server_with_any_law(judge, model):
    assert judge(model, formula=MEAN).verdict == "proved"
    found = judge(model, formula="rho * (rho + lambda/sigma) / (1 - rho)")
    assert found.verdict == "refuted"
    assert "law of service" in found.counterexample["at"]


def test_a_claim_in_a_law_s_own_parameter_is_about_that_law(judge):
    found = judge(PLAIN, formula="lambda^2 * (1/mu + 1/sigma) / (mu - lambda)")
    assert found.verdict in TRUE
    assert "own exponential law" in found.scope


@SLOW
def test_numbers_are_about_the_named_laws(judge):
    assert judge(PLAIN, value="55/84").verdict in TRUE
    assert judge(OUTGOING, quantity="P(n == 1)", value="0.2400").verdict == "confirmed"


@SLOW
@pytest.mark.parametrize("model", ["mg1", PLAIN], ids=["mg1", "symbol"])
def test_a_claim_that_needs_much_variance_is_refuted_by_a_steady_law(judge, model):
    found = judge(model, formula=MEAN.replace("beta2", "max(beta2, 1.5 * beta1^2)"))
    assert found.verdict == "refuted"
    assert found.counterexample["at"]["law of service"].startswith("deterministic(time = ")


@SLOW
@pytest.mark.parametrize("model", ["mg1", PLAIN, OUTGOING], ids=["mg1", "symbol", "outgoing"])
def test_a_bound_that_reads_a_law_is_tried_on_others(judge, model):
    claim = {"region": {"rho": [0.2, 0.5]}, "at": {"sigma": 1000} | ({"w": 0.001} if model is OUTGOING else {})}
    assert judge(model, bound=">= (lambda*beta1)^2 / (2*(1 - rho))", **claim).verdict == "confirmed"
    assert judge(model, bound=">= (lambda*beta1)^2 / (1 - rho)", **claim).verdict == "refuted"


@SLOW
@pytest.mark.parametrize(
    ("model", "claim", "right", "wrong"),
    [
        (HEAD, {"formula": HEAD_MEAN}, "(1 - A)", "(1 - 1/(1 + lambda*alpha1))"),
        (HEAD, {"formula": HEAD_MEAN}, "beta2", "2*beta1^2"),
        (HEAD, {"quantity": "P(i == 0 and n == 0)", "formula": "1 - r/A"}, "A", "beta(lambda)"),
        (HEAD, {"quantity": "stability", "formula": "r < A"}, "A", "1/(1 + lambda*alpha1)"),
        (OUTGOING, {"formula": OUTGOING_MEAN}, "g2", "(beta2*g1^2/beta1^2)"),
        (OUTGOING, {"quantity": "stability", "formula": "lambda*beta1 < 1"}, "beta1", "g1"),
        (OUTGOING, {"quantity": "slow_retrial.fixed_point", "formula": "lambda*(rho + w*g1)/(1 - rho)"}, "g1", "beta1"),
        (BATCHES, {"formula": BATCH_MEAN}, "(1 + c)^2", "(1 + c)"),
        (
            OUTGOING,
            {"formula": "lambda*(rho + w*g1)/(sigma*(1 - rho))", "limit": "slow_retrial", "order": 0},
            "g1",
            "g2/(2*g1)",
        ),
    ],
)
def test_known_results_and_faults_planted_in_them(judge, model, claim, right, wrong):
    claim = claim | ({"define": HEAD_NAMES} if model is HEAD else {})
    assert judge(model, **claim).verdict in TRUE
    found = judge(model, **claim | {"formula": claim["formula"].replace(right, wrong)})
    assert found.verdict == "refuted"
    assert "law of service" in found.counterexample["at"]


@SLOW
def test_a_generating_function_in_a_defined_transform(judge):
    define = HEAD_NAMES | {"k(z)": "beta(lambda - lambda*z)"}
    formula = "(A - r) * (1 - z) / (k(z) * (z + (1 - z)*A) - z)"
    claim = {"quantity": "generating_function", "define": define}
    assert judge(HEAD, **claim, formula=formula).verdict in TRUE
    assert judge(HEAD, **claim, formula=formula.replace("k(z)", "1/(1 + r*(1 - z))")).verdict == "refuted"


@SLOW
def test_a_claim_that_names_the_density_is_tried_on_laws_that_have_one(judge):
    model = single_server({"sigma": 1}, {}, clash={"when": "n == 1", "rate": "i * sigma", "then": "n = 0, i += 1"})
    assert judge(model, quantity="heavy_load.critical", formula="beta_f0/2").verdict in TRUE
    assert judge(model, quantity="heavy_load.critical", formula="1/(2*beta1)").verdict == "refuted"


@SLOW
def test_a_refutation_says_how_the_load_was_read(judge):
    found = judge(HEAD, quantity="P(i == 0 and n == 0)", formula="1 - rho/alpha(lambda)")
    assert found.verdict == "refuted"
    assert "over its critical value" in found.notes[-1]


@SLOW
def test_the_moments_of_a_general_law_follow_the_laws_that_are_tried(judge):
    service = {"law": "general", "mean": "beta1", "second_moment": "beta2", "running": "n == 1"}
    model = OUTGOING | {"clocks": OUTGOING["clocks"] | {"service": service}}
    model["parameters"] = model["parameters"] | {"beta1": 0.8, "beta2": 0.7}
    assert judge(model, formula=OUTGOING_MEAN).verdict == "proved"
    assert judge(model, formula=OUTGOING_MEAN, at={"beta2": 0.7}).verdict == "proved"
    assert judge(model, formula=OUTGOING_MEAN.replace("beta2", "2*beta1^2")).verdict == "refuted"


def test_a_table_is_judged_at_the_named_laws(judge, tmp_path):
    (tmp_path / "table.csv").write_text("lambda,busy\n0.3,0.2400\n0.5,0.4100\n")
    found = judge(OUTGOING, quantity="P(n == 1)", table="table.csv")
    assert [cell["verdict"] for cell in found.cells] == ["confirmed", "refuted"]

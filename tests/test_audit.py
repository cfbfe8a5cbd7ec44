# ruff: noqa: E501
"""Each kind of claim, true and false. The true M/M/1 values come from its known closed forms."""

import json

import mutation
import pytest
from helpers import run

import orbitq

MEAN = "lambda/mu * (lambda/mu + lambda/sigma) / (1 - lambda/mu)"


def write(folder, *claims, head='model = "mm1"'):
    path = folder / "claims.toml"
    path.write_text("\n".join([head, *(f"[[claim]]\n{claim.replace('; ', chr(10))}" for claim in claims)]), "utf-8")
    return path


@pytest.fixture
def judge(tmp_path):
    return lambda claim, **head: orbitq.audit(write(tmp_path, claim, **head)).claims[0]


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        (f'quantity = "orbit.mean"; formula = "{MEAN}"', "proved"),
        (f'quantity = "orbit.mean"; formula = "{MEAN} + 10^-60"', "refuted"),
        (f'quantity = "E(i)"; formula = "{MEAN}"', "confirmed"),
        ('quantity = "orbit.mean"; formula = "rho * (rho + lambda/sigma) / (1 - rho)"', "proved"),
        ('quantity = "measures.blocking"; formula = "lambda/mu"', "proved"),
        ('quantity = "measures.blocking"; formula = "lambda/(lambda + mu)"', "refuted"),
        (r"""quantity = "heavy_load.shape"; latex = '\frac{\mu}{\sigma} + 1'""", "proved"),
        ('quantity = "heavy_load.shape"; formula = "1/sigma + 1"', "refuted"),
        ('quantity = "heavy_load.shape"; formula = "1/sigma + 1"; at = { mu = 1 }', "proved"),
        ('quantity = "heavy_load.shape"; formula = "1/(mu - mu)"', "refuted"),
        ('quantity = "slow_retrial.mean_series[1]"; formula = "rho^2 / (1 - rho)"', "proved"),
        ('quantity = "slow_retrial.drift"; formula = "(lambda * (lambda + x) - mu * x) / (lambda + mu + x)"', "proved"),
        ('quantity = "orbit.pmf[0]"; formula = "(1 + rho) * (1 - rho)^(1 + lambda/sigma)"', "confirmed"),
        ('quantity = "stability"; formula = "2 * mu > lambda + mu"', "proved"),
        ('model = "mmn"; quantity = "stability"; formula = "rho < 1"', "proved"),
        ('quantity = "heavy_load.shape"; formula = "2*mu/sigma - 2 + sqrt((3 - mu/sigma)^2)"', "refuted"),
        ('quantity = "slow_retrial.drift"; formula = "(lambda*(lambda + x) - mu*min(x, 30))/(lambda + mu + x)"', "refuted"),
        ('quantity = "stability"; formula = "lambda <= mu"', "refuted"),
        ('quantity = "stability"; formula = "lambda < 1.001 * mu"', "refuted"),
        ('quantity = "stability"; formula = "lambda < mu and sigma < 50 * mu"', "refuted"),
        ('equation = "mu * P(i, 1) = (lambda + i * sigma) * P(i, 0)"', "proved"),
        ('equation = "lambda * P(i, 1) = (i + 1) * sigma * P(i + 1, 0)"', "confirmed"),
        ('equation = "mu * P(i, 1) = (lambda + min(i, 20) * sigma) * P(i, 0)"', "refuted"),
        ('equation = "mu * P(i, 1) = (lambda + sigma) * P(i, 0)"', "refuted"),
        ('equation = "mu * P(i, 1) = (lambda + sigma) * P(i, 0)"; for = "i == 1"', "proved"),
        ("""equation = "mu * H(u, 1) = lambda * H(u, 0) - j * sigma * H'(u, 0)\"""", "confirmed"),
        ("""equation = "mu * H(u, 1) = lambda * H(u, 0) + j * sigma * H'(u, 0)\"""", "refuted"),
        ('quantity = "orbit.mean"; at = { lambda = 0.7, mu = 1, sigma = 1 }; value = "3.267"', "confirmed"),
        ('quantity = "orbit.mean"; at = { lambda = 0.7, mu = 1, sigma = 1 }; value = "3.266"', "refuted"),
        ('quantity = "orbit.mean"; at = { lambda = 0.7, mu = 1, sigma = 1 }; value = 3.270', "refuted"),
        ('quantity = "orbit.mean"; at = { rho = 0.7, sigma = 1 }; value = "3.266"; rounding = "down"', "confirmed"),
        ('quantity = "orbit.mean"; at = { rho = 0.7, sigma = 1 }; value = "3.3"; tolerance = "0.5%"', "refuted"),
        ('quantity = "orbit.mean"; at = { rho = 0.7, sigma = 1 }; value = "49/15"', "proved"),
        ('quantity = "orbit.mean"; at = { lambda = 2 }; value = "3.3"', "refuted"),
        ('quantity = "orbit.mean"; limit = "slow_retrial"; formula = "kappa/sigma"; order = 0', "confirmed"),
        ('quantity = "orbit.mean"; limit = "slow_retrial"; formula = "kappa/sigma"; order = 1', "refuted"),
        ('quantity = "orbit.mean"; limit = "slow_retrial"; formula = "1.001 * kappa/sigma"; order = 0', "refuted"),
        ('quantity = "orbit.mean"; bound = "< 10"; region = { rho = "0.1..0.8" }; at = { sigma = 1 }', "confirmed"),
        ('quantity = "orbit.mean"; bound = "< 10"; region = { rho = "0.1..0.9" }; at = { sigma = 1 }', "refuted"),
        ('model = "loss"; minimize = "N"; vary = { N = "20..25" }; subject_to = "loss < 1e-4"; best = { N = 23 }', "confirmed"),
        ('model = "loss"; minimize = "N"; vary = { N = "20..25" }; subject_to = "loss < 1e-4"; best = { N = 22 }', "refuted"),
        ('model = "constant-rate"; quantity = "slow_retrial.drift"; formula = "x"', "undecided"),
        ('model = "mmn"; quantity = "heavy_load.shape"; formula = "mu/sigma + 1"', "proved"),
        ('model = "mmn"; quantity = "heavy_load.critical"; formula = "(N + (N - 5)^2) * mu"', "refuted"),
    ],
)  # fmt: skip
def test_verdicts(judge, claim, expected):
    found = judge(claim)
    assert (found.verdict, found.error) == (expected, None), found
    assert (found.counterexample is not None) == (expected == "refuted")


def test_the_two_server_mean_is_confirmed_without_a_closed_form(judge):
    """By the balance of flows, the mean follows from one measure."""
    head = 'model = "mmn"\nat = { N = 2 }\nquantities = { full = "P(n == 2)", tries = "E(i * (n < 2))" }'
    assert judge('quantity = "P(n == 2)"; formula = "sigma * tries / lambda"', head=head).verdict == "confirmed"
    assert judge('quantity = "orbit.mean"; formula = "lambda * full / sigma"', head=head).verdict == "refuted"


@pytest.mark.parametrize(
    ("formula", "mend"),
    [
        ("(lambda * (lambda + x) + mu * x) / (lambda + mu + x)", "change the sign of mu*x"),
        ("(lambda * (lambda + x) - 2 * mu * x) / (lambda + mu + x)", "by 1/2"),
        ("(lambda * (lambda + x) - sigma * x) / (lambda + mu + x)", "write mu for sigma"),
        ("(lambda * (lambda + x) - mu * x) / (lambda + x)", "add mu"),
    ],
)
def test_a_refutation_names_the_mend(judge, formula, mend):
    found = judge(f'quantity = "slow_retrial.drift"; formula = "{formula}"')
    assert mend in found.mend
    assert judge(f'quantity = "slow_retrial.drift"; formula = "{found.correct}"').verdict == "proved"
    assert judge(f'quantity = "slow_retrial.drift"; formula = "{formula} - ({found.difference})"').verdict == "proved"


def test_a_counterexample_can_be_checked_by_the_solver(judge):
    example = judge('quantity = "orbit.mean"; formula = "rho / (1 - rho)"').counterexample
    assert orbitq.solve("mm1", example["at"]).orbit.mean == pytest.approx(float(example["actual"]), rel=1e-10)


def test_notes_on_units_and_special_cases(judge):
    notes = " ".join(judge('quantity = "heavy_load.shape"; formula = "1/sigma + 1"').notes)
    assert "dimensionally inconsistent" in notes
    assert "special case mu = 1" in notes


def test_symbols_are_swapped_at_once(judge):
    head = 'model = "mm1"\nsymbols = { mu = "sigma", sigma = "mu" }\ndefine = { "f(a)" = "a / mu" }'
    assert judge('quantity = "heavy_load.shape"; formula = "f(sigma) + 1"', head=head).verdict == "proved"


def test_a_table_is_judged_cell_by_cell(judge, tmp_path):
    (tmp_path / "t.csv").write_text("Table 1\nRho;Sigma;mean\n0,5;1;1,000\n\n0,7;1;3,277\n")
    found = judge('table = "t.csv"; quantity = "orbit.mean"')
    assert [(cell["line"], cell["verdict"]) for cell in found.cells] == [(3, "confirmed"), (5, "refuted")]


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        ('quantity = "heavy_load.shap"; formula = "1"', "heavy_load.shape"),
        ('quantity = "heavy_load.shape"; formula = "mu/sigm"', "sigma"),
        ('quantity = "heavy_load.shape"; formula = "__import__(\'os\')"', "formula"),
        ('quantity = "heavy_load.shape"; formula = "x"', "no meaning"),
        ('quantity = "heavy_load.shape"; formula = "a"; define = { a = "b", b = "a" }', "circular"),
        ('quantity = "heavy_load.shape"; formula = "sum(1, k, 0, 10^9)"', "limit"),
        ('quantity = "heavy_load.shape"', "missing"),
        ('quantity = "orbit.mean"; value = "about 3"', "number"),
        ('quantity = "orbit.mean"; value = "3"; tolerence = 1', "tolerance"),
        ('quantity = "orbit.mean"; value = "3"; at = { lamda = 1 }', "lambda"),
        ('quantity = "orbit.mean"; value = "3"; at = 4', "at"),
        ('quantity = "orbit.mean"; table = "none.csv"', "cannot read"),
        ('model = "none.toml"; quantity = "orbit.mean"; value = "3"', "none.toml"),
        ('equation = "P(i) = 0"', "arguments"),
        ("equations = [3]", "equation"),
    ],
)
def test_a_malformed_claim_does_not_stop_the_others(tmp_path, claim, words):
    bad, good = orbitq.audit(write(tmp_path, claim, 'quantity = "heavy_load.rate"; formula = "1"')).claims
    assert (bad.verdict, good.verdict) == ("undecided", "proved")
    assert "claim 1" in bad.error
    assert words in bad.error


@pytest.mark.parametrize(("formulas", "code"), [(["1"], 0), (["1", "2", "("], 1), (["(", "1"], 2)])
def test_exit_codes(tmp_path, formulas, code):
    done = run(
        "audit", write(tmp_path, *(f'quantity = "heavy_load.rate"; formula = "{f}"' for f in formulas)), "--json"
    )
    assert done.returncode == code
    assert [claim["name"] for claim in json.loads(done.stdout)["claims"]] == [
        f"claim {k + 1}" for k in range(len(formulas))
    ]


@pytest.mark.parametrize(
    "name", [n if n in ("mm1", "setup") else pytest.param(n, marks=pytest.mark.slow) for n in mutation.MODELS]
)
def test_no_mutant_passes_and_no_equivalent_form_is_refuted(name):
    results = mutation.measure(name)
    assert mutation.misjudged(results) == []
    assert mutation.undecided(results) == []

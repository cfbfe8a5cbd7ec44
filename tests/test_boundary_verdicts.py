"""Verdicts and optima that turn on an equality, a narrow window, or the last stretch before instability."""

import random
from fractions import Fraction

import pytest
import tomli_w
from test_sound_verdicts import at, judge, mean, server  # noqa: F401

import orbitq
from orbitq.catalogue import load
from orbitq.language.parameters import resolve
from orbitq.studies.candidates import Judge
from orbitq.studies.landmarks import landmarks
from orbitq.studies.optimization import optimize_model

# ruff: noqa: F811
SLOW = pytest.mark.slow
WINDOW = "mu * (1 + (sigma > 20*mu) * (sigma < 21*mu))"


@pytest.fixture
def loaded(tmp_path):
    def model(document):
        (tmp_path / "queue.toml").write_text(tomli_w.dumps(document))
        return load(str(tmp_path / "queue.toml"))

    return model


def optimum(model, objective, vary, *conditions):
    return optimize_model(Judge(model, {}, objective, conditions, events=1000, seed=0), vary, None)


@pytest.mark.parametrize(
    ("condition", "best"),
    [
        ("P(n == 1) <= 0.32", 1.25),
        ("P(n == 1) - 0.32 <= 0", 1.25),
        ("P(n == 1) == 0.32", 1.25),
        ("not (P(n == 1) > 0.32)", 1.25),
        ("P(n == 1) < 0.32", 1.5),
        ("P(n == 1) < 0.32 or mu >= 2", 1.5),
        ("P(n == 1) <= 0.31999999999", 1.5),
        ("1e-30 * P(n == 1) <= 0.3e-30", 1.5),
    ],
)
def test_a_condition_that_is_met_with_equality(loaded, condition, best):
    found = optimum(loaded(server()), "mu", {"mu": "0.75..3:0.25"}, condition)
    assert (found.best, found.confidence) == ({"mu": best}, 1)


def test_an_optimum_in_a_window_of_the_model(loaded):
    found = optimum(loaded(server(WINDOW)), "P(n == 1) + (sigma - 20.4)^2 / 1e6", {"sigma": "1..1000"})
    assert found.objective == pytest.approx(0.2)
    assert found.best["sigma"] == pytest.approx(20.4, abs=0.01)


def test_two_roots_of_one_sum_are_told_apart(loaded):
    model = loaded(server("mu * (1 + (sigma^2 - 14.001*sigma + 49.007 < 0))"))
    found = landmarks(model, resolve(model, {}), "sigma", (Fraction(1, 10**6), Fraction(10**6)))
    assert list(map(float, found)) == pytest.approx([7, 7.001], rel=1e-9)


def test_an_optimum_has_its_range_for_a_scope(judge):
    claim = {"minimize": "mu", "vary": {"mu": "1..3:0.25"}, "subject_to": "P(n == 1) <= 0.32"}
    found = judge(server(), best={"mu": "1.25"}, **claim)
    assert found.verdict == "confirmed"
    assert found.scope.startswith("varied mu from 1 to 3")


@pytest.mark.parametrize("threshold", [0.75, 0.99])
def test_a_threshold_of_the_claim_near_the_boundary(judge, threshold):
    point = at(judge(server(), quantity="P(n == 1)", formula=f"min(lambda/mu, {threshold})"))
    assert threshold < point["lambda"] / point["mu"] < 1


@SLOW
def test_a_threshold_of_the_model_near_the_boundary(judge):
    found = judge(server(retrial="i * sigma * (1 + (lambda > 0.97*mu))"), quantity="orbit.mean", formula=mean())
    point = at(found)
    assert 0.97 < point["lambda"] / point["mu"] < 1
    assert ", where lambda = " in found.correct
    assert not found.notes


@pytest.mark.parametrize("pinned", [{}, {"lambda": 0.4}])
def test_a_formula_is_tried_at_a_heavy_load(judge, pinned):
    formula = "lambda/mu + exp(-10^4 * (0.95 - lambda/mu)^2)"
    point = at(judge(server(), quantity="P(n == 1)", formula=formula, at=pinned))
    assert point["lambda"] / point["mu"] > 0.9


@SLOW
def test_an_order_that_holds_only_for_slow_retrials(judge):
    """The system is empty with probability (1 - rho)^(1 + lambda/sigma)."""
    claim = {"quantity": "P(i == 0 and n == 0)", "formula": "0", "limit": "heavy_load"}
    point = at(judge(server(sigma=0.2), order=2, **claim))
    assert point["sigma"] > point["mu"]
    assert judge(server(sigma=0.2), order=1, **claim).verdict == "confirmed"


@SLOW
@pytest.mark.parametrize(("bound", "words"), [("< 0.999995", {"undecided", "refuted"}), ("< 1", {"confirmed"})])
def test_a_bound_at_the_stability_boundary(judge, bound, words):
    assert judge(server(), quantity="P(n == 1)", bound=bound, region={"lambda": "0.1..2"}).verdict in words


@SLOW
@pytest.mark.parametrize(("bound", "word"), [("<= 0.999999", "undecided"), ("<= 1", "confirmed")])
def test_a_bound_that_is_approached_along_a_curve(judge, bound, word):
    assert judge(server(), quantity="P(n == 1)", bound=bound, region={"mu": "0.02..0.78"}).verdict == word


@pytest.mark.parametrize(("bound", "word"), [("<= 0", "refuted"), ("> 0", "confirmed")])
def test_a_value_too_small_for_doubles_is_not_zero(judge, bound, word):
    assert judge(server(), quantity="P(i >= 350)", bound=bound, region={"lambda": [0.1]}).verdict == word


def test_a_window_in_the_quantity_is_visited(judge):
    claim = {"quantity": "P(n == 1) * (0.3001 < lambda < 0.3002)", "bound": "<= 0.2", "region": {"lambda": "0.1..0.5"}}
    assert 0.3001 < at(judge(server(), **claim))["lambda"] < 0.3002


@SLOW
def test_a_narrow_window_in_a_stability_condition(judge):
    point = at(judge(server(), quantity="stability", formula="(mu - lambda)*(lambda - 7*mu)*(lambda - 7.001*mu) > 0"))
    assert 7 <= point["lambda"] / point["mu"] <= 7.0011


@SLOW
def test_a_mend_of_a_condition_is_true(judge):
    constant = server(retrial="sigma")
    assert judge(constant, quantity="stability", formula="lambda < mu/2", at={"sigma": "mu"}).mend is None
    assert judge(server(), quantity="stability", formula="lambda < mu/2").mend.endswith("lambda/2 < mu/2")


def test_a_table_says_that_it_overrides_at(judge, tmp_path):
    (tmp_path / "table.csv").write_text("lambda,busy\n0.3,0.300\n")
    found = judge(server(), quantity="P(n == 1)", table="table.csv", at={"lambda": 0.1})
    assert found.verdict == "confirmed"
    assert "the table's lambda overrides" in found.scope


def calls(count=3000):
    """Rows of M/M/1 with retrials, as (start, whether it is answered, end)."""
    generator, time, orbit, free, rows = random.Random(5), 0.0, 0, 0.0, []
    while len(rows) < count:
        rate = 0.5 + orbit
        time += generator.expovariate(rate)
        is_repeated = generator.random() > 0.5 / rate
        if answered := time > free:
            free = time + generator.expovariate(1)
        orbit += -is_repeated if answered else not is_repeated
        rows.append((time, answered, free if answered else time))
    return rows


def estimated(tmp_path, rows, header="start,answer,end", flags=None, footer=""):
    lines = [f"{a:.3f},{flags[ok] if flags else f'{a:.3f}' if ok else ''},{b:.3f}" for a, ok, b in rows]
    (tmp_path / "log.csv").write_text("\n".join([header, *lines, footer]))
    return orbitq.estimate(tmp_path / "log.csv")


@SLOW
def test_logs_as_they_are_exported(tmp_path):
    rows = calls()
    plain = estimated(tmp_path, rows)
    assert not any("twice" in text for text in plain.warnings)
    assert any("twice" in text for text in estimated(tmp_path, rows + [row for row in rows if not row[1]]).warnings)
    assert estimated(tmp_path, rows, flags=("no", "yes"), footer="Total,,3000").value == plain.value
    with pytest.raises(orbitq.OrbitqError, match="different units"):
        estimated(tmp_path, rows, "start (s),answer (s),end (ms)")

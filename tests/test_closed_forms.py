"""Closed forms, against chains solved state by state at values far from those at which they were derived."""

from fractions import Fraction
from functools import cache

import mpmath
import pytest
import sympy
import tomli_w
from helpers import at, brute_force, mm1_with, read, variant
from pytest import approx
from test_planted_faults import missed_by_the_self_check

import orbitq
from orbitq.api import family_of
from orbitq.derive.algebra.convert import ball, to_sympy
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.algebra.printing import show
from orbitq.language.expressions.evaluate import precise, vectorised
from orbitq.language.expressions.parser import Scope, parse
from orbitq.language.parameters import resolve
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.render.derivation_json import derivation_json
from orbitq.render.mathematics import tex

MEASURES = {"empty": "P(i == 0)", "few": "P(i >= 2 and n == 1)", "product": "E(i * n)"}
RATES = {"lambda": 0.31, "mu": 1.37, "sigma": 0.83}


def working_vacation(parameters=None):
    return mm1_with(
        {"eta": 0.4, "theta": 0.3, "sigma": 2, **(parameters or {})},
        {"v": "0..1"},
        retrial=("n == 0 and i > 0", "sigma", "n = 1, i -= 1"),
        service=("v == 0 and n == 1", "mu", "n = 0, v = (i == 0)"),
        slow=("v == 1 and n == 1", "eta", "n = 0"),
        back=("v == 1 and i + n > 0", "theta", "v = 0"),
    )


def two_servers(parameters=None, **changes):
    transitions = {
        "arrival": ("n < 2", "lambda", "n += 1"),
        "blocked": ("n == 2", "lambda", "i += 1"),
        "retrial": ("n < 2", "i * sigma", "n += 1, i -= 1"),
        "service": ("n > 0", "n * mu", "n -= 1"),
    }
    return mm1_with(parameters, {"n": "0..2"}, **transitions | changes)


# Each is derived where the queue is unstable, if it can be, so that no root is in its right place.
OVERLOADED = {"lambda": 5}
SOLVED = {
    "one server": lambda: mm1_with(OVERLOADED),
    "two servers": lambda: two_servers(OVERLOADED),
    "constant rate": lambda: two_servers(OVERLOADED, retrial=("n < 2 and i > 0", "sigma", "n += 1, i -= 1")),
    "linear rate": lambda: mm1_with(
        OVERLOADED | {"nu": 2}, retrial=("n == 0 and i > 0", "nu + i * sigma", "n = 1, i -= 1")
    ),
    "impatience": lambda: mm1_with({"gamma": 0.3}, leave=("i > 0", "i * gamma", "i -= 1")),
    "giving up": lambda: variant("nonpersistent"),
    "collisions": lambda: orbitq.load("collisions"),
    "setup": lambda: orbitq.load("setup"),
    "working vacation": lambda: working_vacation(OVERLOADED),
}
PRODUCTS = ("one server", "two servers", "constant rate", "linear rate", "giving up")


@cache
def case(name):
    """The derivation, other values, and the law there."""
    model = SOLVED[name]().with_measures(MEASURES)
    values = resolve(model, RATES).values
    return orbitq.derive_formulas(model, check=False, moments=2), values, brute_force(model, 70, RATES)


def value(formula, values, **more):
    with mpmath.workdps(30):
        return float(numeric(formula, {name: mpmath.mpmathify(v) for name, v in (values | more).items()}, {}))


def mean(law, function):
    return sum(mass * function(*state) for state, mass in law.items())


@pytest.mark.parametrize("name", SOLVED)
def test_generating_functions(name):
    derivation, values, law = case(name)
    assert value(derivation.generating_function, values, z=0.45) == approx(mean(law, lambda i, *_: 0.45**i), rel=1e-10)
    for phase, formula in derivation.result("partial_generating_functions").items():
        true = mean(law, lambda i, *own, phase=phase: 0.45**i * (own == phase))
        assert value(formula, values, z=0.45) == approx(true, rel=1e-10)


@pytest.mark.parametrize("name", SOLVED)
def test_measures_and_the_mean(name):
    derivation, values, law = case(name)
    formulas = derivation.result("measures").formulas
    functions = {"empty": lambda i, *_: i == 0, "few": lambda i, n, *_: i >= 2 and n == 1}
    functions["product"] = lambda i, n, *_: i * n
    for measure, function in functions.items():
        assert value(formulas[measure], values) == approx(mean(law, function), rel=1e-9)
    solved = {n: value(f, values) for n, f in derivation.result("moments.solved_unknowns").formulas.items()}
    closed = derivation.result("moments.closed").formulas.get("orbit_mean", derivation.moments.orbit_mean)
    found = value(derivation.moments.orbit_mean, values | solved), value(closed, values)
    assert found == approx([mean(law, lambda i, *_: i)] * 2, rel=1e-9)


@pytest.mark.parametrize("name", SOLVED)
def test_product_forms(name):
    derivation, values, law = case(name)
    rows = derivation.result("stationary_probabilities")
    assert (rows is not None) == (name in PRODUCTS)
    for phase, first, last, formula in rows or ():
        for level in range(first, 7 if last is None else last + 1):
            assert value(formula, values, i=level) == approx(law[level, *phase], rel=1e-8)


@pytest.mark.parametrize("values", [{"eta": 3, "theta": 0.01}, {"eta": 0.001, "theta": 9}, {"eta": 1.1, "mu": 1.1}])
def test_the_root_in_the_disc_is_the_right_one_throughout(values):
    derivation, _, _ = case("working vacation")
    settings = RATES | values
    law = brute_force(derivation.model, 120, settings)
    found = value(derivation.result("measures").formulas["empty"], resolve(derivation.model, settings).values)
    assert found == approx(mean(law, lambda i, *_: i == 0), rel=1e-9)


def test_two_servers_in_json_can_be_read_back():
    document = derivation_json(Results(family_of("mmn", {"N": 2}), Request(), checked=False))
    point = {"lambda": 0.78, "mu": 1, "sigma": 0.324}
    assert "hyp2f1" in document["measures"]["blocking"]
    assert float(read(document["measures"]["blocking"], point)) == approx(0.196316403643935, rel=1e-13)
    assert float(read(document["moments"]["closed"]["orbit_mean"], point)) == approx(0.722717474071193, rel=1e-13)
    masses = [
        read(row["probability"], point | {"i": i}) for row in document["stationary_probabilities"] for i in range(36)
    ]
    assert float(sum(masses)) == approx(1, rel=1e-10)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("mm1", {"lambda": 0.7, "sigma": 0.9}),
        ("mmn", {"N": 2, "lambda": 1.5, "sigma": 0.75}),  # the parameters of 2F1 have a + b = c
        ("constant-rate", {}),
        ("breakdowns", {}),
        ("setup", {"sigma": 9}),  # the integrand is infinite at its end
        ("M/D/1", {"lambda": 0.8}),
    ],
)
def test_the_constant_of_the_tail(model, settings):
    tail = orbitq.derive_formulas(model, settings, check=False).tail
    pmf = orbitq.solve(orbitq.load(model).with_measures({"far": "P(i > 900)"}), settings).orbit.pmf
    base, shape = tail.values
    near, middle, far = (pmf[i] * base**i / i ** (shape - 1) for i in (200, 400, 800))
    assert tail.constant_value == approx((8 * far - 6 * middle + near) / 3, rel=1e-4)


def test_a_small_finite_chain_is_solved_exactly():
    sizes = {"N": 2, "K": 2}
    formulas = orbitq.derive_formulas("loss", sizes, check=False).result("measures").formulas
    law = brute_force(orbitq.load("loss"), 2, sizes | RATES)
    assert float(at(formulas["loss"], RATES)) == approx(law[2, 2], rel=1e-12)
    assert float(at(formulas["wait"], RATES)) == approx(mean(law, lambda i, n: i) / RATES["lambda"], rel=1e-12)


def test_measures_of_a_general_service_law():
    model = orbitq.load("mg1").with_measures({"idle": "E(i * (n == 0))", "empty": "P(i == 0)"})
    measures = orbitq.derive_formulas(model, check=False).result("measures")
    law = brute_force(mm1_with(), 70, RATES)
    point = RATES | {"beta1": 1 / Fraction("1.37"), "beta2": 2 / Fraction("1.37") ** 2}
    assert float(at(measures.formulas["idle"], point)) == approx(mean(law, lambda i, n: i * (n == 0)))
    assert float(at(measures.formulas["wait"], point)) == approx(mean(law, lambda i, n: i) / RATES["lambda"])
    exponential = {"beta": lambda s: 1 / (1 + s / mpmath.mpf("1.37"))}
    empty = numeric(measures.formulas["empty"], {k: mpmath.mpmathify(v) for k, v in point.items()}, exponential)
    assert float(empty) == approx(mean(law, lambda i, n: i == 0))


@pytest.mark.parametrize(
    ("measure", "reason"),
    [
        ("P(i > K)", "comparison with K"),
        ("E(i) * (lambda > K)", "comparison with K"),
        ("E(1 / (i + 1))", "no polynomial"),
        ("E(i) / P(n == 7)", "divides"),
        ("P(i > 40)", "more than 12 levels"),
    ],
)
def test_a_measure_with_no_formula_says_why(measure, reason):
    model = mm1_with({"K": 2}, measures={"odd": measure, "root": "sqrt(E(n))"})
    measures = orbitq.derive_formulas(model, check=False).result("measures")
    assert measures.formulas == {"odd": None, "root": sympy.sqrt(sympy.Symbol("lambda") / sympy.Symbol("mu"))}
    assert reason in measures.reasons["odd"]


def test_a_sum_is_known_where_its_terms_are_not():
    model = orbitq.load("mmn").with_measures({"offered": "rate(arrival) + rate(blocked)"})
    measures = derivation_json(Results(family_of(model), Request(), checked=False))["measures"]
    assert (measures["offered"], measures["blocking"]) == ("lambda", None)
    assert "unknown" in measures["blocking_reason"]


@pytest.mark.parametrize(
    ("text", "true"),
    [
        ("hyp2f1(1, 1, 2, x)", 2 * mpmath.log(2)),
        ("hyp1f1(1, 2, x)", 2 * mpmath.expm1(0.5)),
        ("gamma_function(x)", mpmath.sqrt(mpmath.pi)),
        ("pochhammer(3, 4*x)", 12),
    ],
)
def test_special_functions(text, true):
    node = parse(text, "formula", Scope(["x"]))
    formula = to_sympy(node)
    exact = at(formula, {"x": "1/2"})
    found = precise(node, {"x": mpmath.mpf(0.5)}), vectorised(node, {"x": 0.5}), exact.evalf(), ball(exact, {})
    assert [*map(float, found), value(formula, {"x": 0.5})] == approx([float(true)] * 5, rel=1e-14)
    assert show(formula) == text
    assert text.split("(")[0] not in tex(formula**2)


def test_special_functions_refuse_what_has_no_value():
    with pytest.raises(orbitq.ModelError, match=r"Write hyp1f1\(a, c, x\)"):
        parse("hyp1f1(1, 2)", "formula", Scope([]))
    assert [read(text, {}) for text in ("gamma_function(0)", "hyp2f1(1, 1, 2, 3)", "hyp1f1(1, -2, 1)")] == [None] * 3


def test_a_claim_may_use_them(tmp_path):
    right = "(lambda/mu) * (1 - lambda/mu)^(lambda/sigma + 1) / gamma_function(lambda/sigma + 1)"
    claims = [
        {"quantity": "heavy_load.tail.constant", "formula": text} for text in (right, right.replace("+ 1) /", ") /"))
    ]
    (tmp_path / "claims.toml").write_text(tomli_w.dumps({"model": "mm1", "claim": claims}))
    first, second = (claim.verdict for claim in orbitq.audit(tmp_path / "claims.toml").claims)
    assert (first in ("proved", "confirmed"), second) == (True, "refuted")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "is_emitted"), [("collisions", True), ("constant rate", True), ("impatience", False)])
def test_modules_hold_elementary_generating_functions_only(name, is_emitted, tmp_path):
    model = SOLVED[name]()
    generated = orbitq.generate(model, tmp_path, name="module")
    assert ("generating_function" in generated.errors) == is_emitted


@pytest.mark.slow
@pytest.mark.parametrize("model", ["linear-rate", "negative", "setup"])
def test_the_self_check_catches_faults_in_closed_forms(model, monkeypatch):
    assert missed_by_the_self_check(model, monkeypatch) == []

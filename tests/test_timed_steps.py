"""The steps of each method for models with clocks."""

import pytest
import sympy
from test_supplementary_equations import MODELS, SERVICE, queue

import orbitq
from orbitq.api import family_of
from orbitq.derive.algebra.printing import show
from orbitq.quantities import by_path
from orbitq.quantities.checking import check
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.quantities.trials import Bench
from orbitq.render.derivation_text import derivation_latex, derivation_text

STEPS = Request(moments=2, steps=True)
EXACT, SLOW, HEAVY = "steps.exact", "steps.slow_retrial", "steps.heavy_load"
APPLY = {
    "plain": (EXACT, SLOW, HEAVY),
    "retrial time": (EXACT, HEAVY),
    "constant rate": (EXACT, HEAVY),
    "resumed": (EXACT, SLOW, HEAVY),
    "repeated": (EXACT, SLOW),
    "exponential repair": (EXACT,),
    "dropped, with no retrials in a repair": (EXACT, SLOW),
    "two phases in a service": (EXACT, HEAVY),
    "may not fire": (EXACT,),
    "collisions": (EXACT, SLOW, HEAVY),
}


def setting(name, path):
    family = family_of(MODELS[name])
    return by_path(path), by_path(path).found(family.stages, STEPS), Bench(family, family.stages)


@pytest.mark.parametrize(("name", "path"), [(name, path) for name, paths in APPLY.items() for path in paths])
def test_the_steps_agree_with_their_references(name, path):
    assert check(*setting(name, path)).verdict == "agrees"


def test_a_pause_enters_the_exponent_through_its_own_transform():
    z, lam, a = sympy.symbols("z lambda a")
    lines = setting("resumed", EXACT)[1]
    entries = {show(line.equation.lhs): line.equation.rhs for line in lines if line.step == "matrix"}
    published = lam * (1 - z) + a * (1 - sympy.Function("r")(lam * (1 - z)))
    assert entries.keys() == {"-A(1, 0, 1, 0)", "-A(1, 1, 1, 1)"}
    assert sympy.expand(entries["-A(1, 0, 1, 0)"] - published) == 0


def test_the_steps_stop_where_the_equations_are_partial_differential_ones():
    lines = setting("collisions", EXACT)[1]
    assert {line.step for line in lines} == {"timed transform"}
    assert any("d/dz G_beta(z, 1, t)" in show(line.equation) for line in lines)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "path"), [(name, path) for name in ("resumed", "retrial time", "constant rate") for path in APPLY[name]]
)
def test_a_fault_in_any_term_is_caught(name, path):
    quantity, lines, bench = setting(name, path)
    missed = []
    for k, line in enumerate(lines):
        left, right = line.equation.args
        for term in filter(None, sympy.Add.make_args(right)):
            wrong = line._replace(equation=sympy.Eq(left, right + term / 1000, evaluate=False))
            if check(quantity, [*lines[:k], wrong, *lines[k + 1 :]], bench).verdict != "disagrees":
                missed.append(show(wrong.equation))
    assert missed == []


@pytest.mark.slow
@pytest.mark.parametrize("symbol", ["a1", "b", "g", "R", "F", "G1", "s", "t", "A", "c"])
def test_any_symbol_is_derived_checked_and_shown(symbol):
    results = Results(family_of(queue({"service": SERVICE | {"symbol": symbol}})), STEPS)
    assert {results.check_of(by_path(path)).verdict for path in (EXACT, SLOW, HEAVY)} == {"agrees"}
    page = " ".join(derivation_text(Results(results.family, STEPS, checked=False)).split())
    assert page.count("Laplace-Stieltjes") == 1
    assert f"{symbol}2" in page
    assert not [words for words in ("M_k", "R D e", "g Q", f" {symbol}1 = ") if words in page]


@pytest.mark.slow
def test_the_density_at_zero_is_explained_only_where_it_is_used():
    names = ("plain", "collisions")
    pages = {name: derivation_latex(Results(family_of(MODELS[name]), STEPS, checked=False)) for name in names}
    assert [name for name, page in pages.items() if "The density at time 0" in page] == ["collisions"]


def test_a_cycle_starts_in_a_phase_that_stays_likely_at_a_large_orbit():
    """Outgoing calls grow rare there, so a cycle between two of them would grow without bound."""
    results = Results(family_of("two-way-mg1"), STEPS)
    assert {results.check_of(by_path(path)).verdict for path in (HEAVY, "heavy_load.shape")} == {"agrees"}


def test_results_that_lack_a_formula_for_one_reason_share_a_sentence():
    page = " ".join(
        derivation_text(Results(family_of(MODELS["collisions"]), Request(moments=2), checked=False)).split()
    )
    assert "No formula for E z^i, E i, Var i, skewness: a rate reads the orbit" in page


def test_a_parameter_is_not_called_a_moment_of_a_named_law():
    model = orbitq.Model(
        parameters={"lambda": 0.3, "sigma": 1, "beta1": 0.8},
        **{key: MODELS["plain"].document[key] for key in ("state", "transitions")},
        clocks={"service": {"law": "deterministic", "time": "beta1", "running": "n"}},
    )
    assert "moment of order" not in derivation_text(Results(family_of(model), Request(moments=2), checked=False))


@pytest.mark.slow
@pytest.mark.parametrize(
    "law", [{"law": "lognormal", "log_mean": -1, "log_sd": 0.5}, {"law": "pareto", "shape": 2.9, "scale": 0.5}]
)
@pytest.mark.parametrize("path", [SLOW, HEAVY])
def test_a_long_tail_does_not_refute_the_cycle(law, path):
    results = Results(family_of(queue({"service": law | {"running": "n == 1"}})), STEPS)
    assert results.check_of(by_path(path)).verdict == "agrees"

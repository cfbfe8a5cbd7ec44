"""Results come as short chains of definitions, which give the same values as the closed forms."""

import re
from contextlib import suppress

import pytest
import sympy
from helpers import ONE_ORBIT, mm1_with, read, run

import orbitq
from orbitq.api import family_of
from orbitq.derive.algebra.printing import show
from orbitq.derive.markov.exact.product_form import product_form
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.parts.sheet import LINE, Sheet
from orbitq.language.errors import NotApplicableError
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.render.derivation_json import derivation_json
from orbitq.render.derivation_text import derivation_text

QUICK = ("mm1", "breakdowns")
SMALL = [name for name in ONE_ORBIT if name not in ("mh2n", "mmpp-mn", "loss", "finite-source")]


def derived(model, **request):
    return Results(family_of(model), Request(**request), checked=False)


def worked_through(compact, values):
    """Each definition may use only what comes before it, or `read` refuses it."""
    known = dict(values)
    for entry in compact["definitions"]:
        assert entry["name"] not in known
        known[entry["name"]] = read(entry["formula"], known)
    return known


@pytest.mark.parametrize("name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in SMALL])
def test_a_small_model_has_short_lines_and_nothing_withheld(name):
    results = derived(name)
    compact = derivation_json(results)["compact"]
    assert max(map(len, [*compact["results"].values(), *(one["formula"] for one in compact["definitions"])])) <= 200
    assert "JSON" not in derivation_text(results)


@pytest.mark.parametrize("name", ["breakdowns", "two-way", pytest.param("mh2n", marks=pytest.mark.slow)])
def test_a_chain_gives_the_values_of_the_generated_module(name):
    module = __import__(f"orbitq.generated.{name.replace('-', '_')}", fromlist=["drift"])
    compact = derivation_json(derived(name))["compact"]
    values = orbitq.solve(name).parameters | {"x": 0.7, "z": 0.3, "kappa": float(module.fixed_point())}
    known = worked_through(compact, values)
    truths = {"drift": module.drift(0.7), "diffusion": module.diffusion(0.7), "variance": module.gaussian_variance()}
    for key, truth in truths.items():
        assert float(read(compact["results"][f"slow_retrial.{key}"], known)) == pytest.approx(truth, rel=1e-9)
    if hasattr(module, "orbit_variance"):
        assert float(read(compact["results"]["orbit.variance"], known)) == pytest.approx(module.orbit_variance())


def test_a_mean_is_a_queueing_term_plus_a_retrial_term():
    assert "E i = lambda*rho/(sigma*(1 - rho)) + rho^2/(1 - rho)\n" in derivation_text(derived("mm1"))


def test_a_name_of_the_model_is_never_taken_for_a_part():
    model = mm1_with({"a": 0.2, "rho": 1, "c1": 2, "Z": 3}, extra=("n == 1", "a * rho * c1 / Z", "n = 0, i += 1"))
    names = [entry["name"] for entry in derivation_json(derived(model))["compact"]["definitions"]]
    assert len(set(names)) == len(names)
    assert not set(names) & set(model.defaults)


def test_any_long_formula_is_split_and_keeps_its_value():
    a, b, c, w = sympy.symbols("lambda mu sigma w")
    long = sympy.expand((a + 2 * b + 3 * c) ** 7)
    formula = long / (long + 1) + sympy.Integral(w * sympy.expand((a + b) ** 12), (w, 0, 1))
    sheet = Sheet(orbitq.load("mm1"))
    short = sheet.short(formula)
    assert max(len(show(line)) for line in (short, *sheet.definitions.values())) <= LINE
    values = {a: 2, b: 3, c: 5}
    for name, definition in sheet.needed(short):
        values[name] = definition.xreplace(values)
    assert short.xreplace(values).doit() == formula.xreplace(values).doit()


@pytest.mark.slow
def test_the_text_lists_its_values_and_breaks_between_terms():
    printed = run("derive", "impatience", "--no-check").stdout
    assert "stable at any load" in printed
    assert re.search(r"At lambda = [\d.]+, mu = ", printed)
    assert not re.search(r"[-+*/(]$", printed, re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("linear-rate", {}),
        ("constant-rate", {}),
        pytest.param("mmn", {"N": 2}, marks=pytest.mark.slow),
        pytest.param("impatience", {"N": 1}, marks=pytest.mark.slow),
        pytest.param("setup", {}, marks=pytest.mark.slow),
        pytest.param("breakdowns", {}, marks=pytest.mark.slow),
    ],
)
def test_a_closed_form_keeps_its_value_in_parts(name, settings):
    stages = family_of(name, settings).stages
    parts, law = parts_of(stages), stages.closed_law()
    formulas = [law.generating_function([phase]) for phase in range(stages.phase_count)]
    with suppress(NotApplicableError):
        formulas += [formula for *_, formula in product_form(law)]
    point = {sympy.Symbol(own): sympy.Rational(11 + 3 * k, 13) for k, own in enumerate(stages.symbols)}
    point |= {sympy.Symbol(own): sympy.Rational(value) for own, value in {"lambda": "2/9", "z": "3/7", "i": 3}.items()}
    for formula in formulas:
        written = parts.closed(formula)
        needed = parts.sheet.needed(written)
        assert not any(own.has(sympy.Symbol("i")) for _, own in needed)
        for part, definition in reversed(needed):
            written = written.xreplace({part: definition})
        assert float(written.xreplace(point).n(12)) == pytest.approx(float(formula.xreplace(point).n(12)), rel=1e-9)


def test_a_special_function_is_written_once_and_a_solved_probability_is_not_called_unknown():
    printed = derivation_text(derived("linear-rate"))
    assert printed.count("hyp2f1") == 2
    assert "Here P0_0 is Pr(i == 0 and n == 0)" in printed
    assert "unknown" not in printed

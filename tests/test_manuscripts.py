"""What is printed can be read in one way only, and states what it assumes."""

import re
import shlex

import pytest
import sympy
import tomli_w
from helpers import mm1_with, run

import orbitq
from orbitq.api import family_of
from orbitq.blocks import Display, Heading, Math, Text
from orbitq.derive.algebra.printing import show
from orbitq.derive.parts.alphabet import Alphabet, look
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.parts.functions import Functions
from orbitq.quantities import by_path
from orbitq.quantities.checking import check
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.quantities.trials import Bench
from orbitq.render import diagram, latex
from orbitq.render.derivation import derivation_blocks
from orbitq.render.derivation_json import derivation_json
from orbitq.render.derivation_text import derivation_latex, derivation_text

STEPS = Request(moments=2, steps=True)


def derived(model, settings=None, request=STEPS, **options):
    return Results(family_of(model, settings), request, **{"checked": False} | options)


def servers(parameters, **more):
    rows = {
        "arrival": ("n < N", "lambda", "n += 1"),
        "blocked": ("n == N", "lambda", "i += 1"),
        "retrial": ("n < N", "i * sigma", "n += 1, i -= 1"),
        "service": ("1", "n * mu", "n -= 1"),
    }
    return mm1_with(parameters, {"n": "0..N"}, **rows | more)


def outgoing_calls(nu):
    rows = {"blocked": ("n > 0", "lambda", "i += 1"), "call": ("n == 0", "alpha", "n = 2")}
    values = {"lambda": 0.25, "mu": 1, "alpha": 0.4, "nu": nu}
    return mm1_with(values, {"n": "0..2"}, end=("n == 2", "nu", "n = 0"), **rows)


def reserved_servers():
    retrial, feedback = ("n < 2", "i * sigma", "n += 1, i -= 1"), ("1", "n * gamma", "n -= 1, i += 1")
    return servers({"N": 4, "gamma": 0.3}, retrial=retrial, feedback=feedback)


@pytest.mark.parametrize("size", [2, 6])
def test_boundaries_that_exclude_each_other_are_not_added(size):
    model = servers({"N": 5, "gamma": 0.3}, leave=("n > 3", "(n - 3) * gamma", "n -= 1, i += 1"))
    quantity, other = by_path("generic.slow_retrial"), family_of(model, {"N": size})
    found = quantity.found(family_of(model).stages, STEPS)
    assert check(quantity, found, Bench(other, other.stages)).verdict == "agrees"


@pytest.mark.parametrize(("nu", "fails"), [(0.75, True), (2, False)])
@pytest.mark.slow
def test_a_denominator_that_can_vanish_in_a_stable_queue_is_stated(nu, fails):
    results = derived(outgoing_calls(nu))
    (proviso,) = derivation_json(results)["provisos"]
    assert proviso["fails"] == fails
    assert set(proviso["nonzero"].split()[::2]) == {"lambda", "mu", "nu"}
    assert len(re.findall("This needs .* != 0", derivation_text(results))) == 1
    assert ("--set" in derivation_text(results)) == fails
    assert "set " not in derivation_latex(results).replace("offset ", "")


@pytest.mark.slow
def test_the_remedy_for_a_vanishing_denominator_works(tmp_path):
    document = {key: table for key, table in outgoing_calls(0.75).document.items() if table}
    (path := tmp_path / "calls.toml").write_text(tomli_w.dumps(document))
    options = re.search("`(--set .*)`", run("derive", path, "--no-check").stdout)[1]
    printed = run("derive", path, *shlex.split(options)).stdout
    assert "E z^i = " in printed
    assert "This needs" not in printed
    assert "passed" in printed


def test_our_names_give_way_to_those_that_look_the_same():
    alphabet = Alphabet(mm1_with({"A_1": 1, "R0": 1, "ρ": 1}, measures={"Z1": "E(n)"}))
    assert [alphabet.own(name) for name in ("A1", "A2", "R_3", "R", "rho", "Z1", "Z")] == [
        *("A1_", "A2", "R_3_", "R_", "rho_", "Z1_", "Z")
    ]


@pytest.mark.parametrize("names", ["a b R_0 C shape a_1", "c_1 R0 g1 Z_1 eta_1 phi_1", "j P G U k rate"])
def test_nothing_is_defined_that_looks_like_a_name_of_the_model(names):
    first, *others = names = names.split()
    service = ("n == 1", f"mu * {first}", "n = 0")
    model = mm1_with(dict.fromkeys(names, 1), service=service, measures={"rho": "E(n)", "mu_": "E(i)"})
    results = derived(model, request=Request(2, 1, steps=True))
    blocks = [own for block in derivation_blocks(results) for own in getattr(block, "blocks", [block])]
    displays = [block for block in blocks if isinstance(block, Display)]
    defined = [side.partition("(")[0] for one in displays for side in one.left.split(" = ") if " " not in side]
    calls = (one.right.atoms(sympy.core.function.AppliedUndef) for one in displays if not isinstance(one.right, str))
    ours = [*defined, *(call.name for own in calls for call in own)]
    assert len(ours) > 30
    assert not set(map(look, ours)) & set(map(look, (first, *others)))
    assert defined.count("rho") == 1


def test_two_names_of_the_model_are_not_typeset_alike():
    source = latex.fragment([Display("mu_1", sympy.Symbol("mu1") + sympy.Symbol("mu_1"))])
    assert (source.count(r"\mu_{1}"), source.count(r"\mathtt{mu\_1}")) == (1, 2)


@pytest.mark.slow
def test_theorems_state_what_they_assume():
    def theorems(results):
        return re.findall(r"(?s)\\begin\{theorem\}(.*?)\\end\{theorem\}", derivation_latex(results))

    stability, slow, heavy = theorems(derived("mmn", keep="N"))
    assert ["not proved" in one for one in (stability, slow, heavy)] == [True, False, True]
    exact, slow = theorems(derived("impatience", {"N": 1}))
    assert re.search(r"\\gamma */ *\\sigma\$ held fixed", slow)
    assert "ttfamily" not in exact
    assert re.search(r"that has g_\d = 0", derivation_text(derived(outgoing_calls(2))))


@pytest.mark.slow
def test_the_base_of_a_tail_is_not_taken_for_the_variable_of_a_chain():
    results = derived(reserved_servers(), request=Request(2, 1), checked=True)
    assert results.check_of(by_path("compact")).verdict == "agrees"
    assert "phi1 = E i = " in (printed := derivation_text(results))
    assert "Var i = " in printed


def test_a_chain_that_fails_its_check_names_the_result():
    family, compact = family_of("mm1"), by_path("compact")
    found = compact.found(family.stages, STEPS)
    wrong = found._replace(results=found.results | {("orbit.variance", ()): sympy.S.One})
    assert check(compact, wrong, Bench(family, family.stages)).detail.startswith("orbit.variance gives 1.0 ")


@pytest.mark.slow
def test_a_root_in_the_disc_has_a_name():
    vacations = mm1_with(
        {"lambda": 0.3, "nu": 0.6, "eta": 0.3},
        {"v": "0..1"},
        retrial=("n == 0 and i > 0", "sigma", "n = 1, i -= 1"),
        service=("n == 1 and v == 1 and i > 0", "mu", "n = 0"),
        last=("n == 1 and v == 1 and i == 0", "mu", "n = 0, v = 0"),
        slow=("n == 1 and v == 0", "nu", "n = 0"),
        back=("v == 0 and (n == 1 or i > 0)", "eta", "v = 1"),
    )
    results = derived(vacations, checked=True)
    assert derivation_text(results).partition("Slow retrials")[0].count("sqrt(") == 1
    assert results.check_of(by_path("compact")).verdict == "agrees"
    parts = parts_of(results.stages)
    ((root, polynomial),) = parts.roots.items()
    for name, definition in reversed(parts.sheet.needed(root)):
        root = root.xreplace({name: definition})
    point = results.stages.domain.point
    assert 0 < root.xreplace(point) < 1
    assert abs(float(polynomial.xreplace({sympy.Symbol("z"): root}).xreplace(point))) < 1e-12


def test_a_long_integrand_is_split_into_functions_and_keeps_its_value():
    a, w = sympy.symbols("lambda w")
    formula = sympy.Integral(sympy.expand((a + w + 1) ** 6) / sympy.expand((2 * a + w) ** 8), (w, 0, 1))
    functions = Functions((), iter(f"J{k}" for k in range(99)).__next__)
    short = functions.short(formula)
    assert max(len(show(line)) for line in (short, *functions.calls)) <= 180
    for part, call in reversed(functions.calls.items()):
        short = short.xreplace({call: part})
    assert short == formula


def test_a_part_is_not_spelled_out_after_its_definition():
    printed = derivation_text(derived("impatience", {"N": 1}))
    definitions = list(re.finditer(r"(?m)^ +c\d+ = (.* \+ .*)$", printed))
    assert definitions
    assert not [one[0] for one in definitions if f"({one[1]})" in printed[one.end() :]]


@pytest.mark.parametrize(
    ("name", "settings", "step"),
    [
        ("mm1", {}, "first order"),
        ("constant-rate", {}, "algebraic"),
        ("mmn", {"N": 2}, "gauss"),
        ("impatience", {"N": 1}, "kummer"),
        ("linear-rate", {}, "gauss by derivative"),
    ],
)
def test_the_reduced_equation_is_a_checked_step(name, settings, step):
    family, quantity = family_of(name, settings), by_path("steps.exact")
    (line,) = (line for line in quantity.found(family.stages, STEPS) if line.step == step)
    wrong = line._replace(equation=sympy.Eq(1.001 * line.equation.lhs, line.equation.rhs))
    bench = Bench(family, family.stages)
    assert [check(quantity, [one], bench).verdict for one in (line, wrong)] == ["agrees", "disagrees"]


def test_the_heavy_load_steps_hold_at_another_size():
    quantity, other = by_path("steps.heavy_load"), family_of("mmn", {"N": 9})
    found = quantity.found(family_of("mmn").keeping("N"), STEPS)
    assert [line.step for line in found[:3]] == ["offsets", "tilted", "tilted"]
    assert check(quantity, found, Bench(other, other.stages)).verdict == "agrees"


def test_two_outputs_share_no_label():
    sources = (derivation_latex(derived("mm1", settings)) for settings in ({}, {"mu": 2}))
    first, second = (set(re.findall(r"\\(?:label|bibitem)\{(.*?)\}", source)) for source in sources)
    assert len(first) > 10
    assert not first & second


def test_common_signs_are_typeset():
    assert "U+" not in latex.fragment([Heading("ρ ≤ 1"), Text(["x² ± 3 × σ₁ → ∞, 5° ≠ …"])])


def test_a_list_of_values_may_break_but_a_product_may_not():
    assert latex.fragment([Text([Math("a = 1, x = sigma*i")])]).count("allowbreak") == 1


def test_every_arrow_shows_its_rate():
    figure = diagram.of_phases(family_of(reserved_servers()).stages.symbolic)
    figure.draw_without_rendering()
    labels = [label for label in figure.axes[0].texts if "gamma" in label.get_text()]
    assert len(labels) == 4
    assert all(label.get_window_extent().width > 1 for label in labels)


def test_an_audit_names_its_subjects_and_typesets_equations(tmp_path):
    equation = "(lambda + i*sigma)*P(i, 0) = 2*mu*P(i, 1)"
    claims = [{"quantity": "heavy_load.rate", "formula": "1"}, {"equation": equation}]
    (tmp_path / "claims.toml").write_text(tomli_w.dumps({"model": "mm1", "claim": claims}))
    written = orbitq.report(tmp_path / "claims.toml", tmp_path / "audit.md").files[0].read_text(encoding="utf-8")
    assert re.findall("`(.*?)`", written) == ["heavy_load.rate", "mm1", "1", "mm1"]
    assert r"2 \mu P(i, 1)" in written

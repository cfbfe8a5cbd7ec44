import runpy
import subprocess
import sys
from dataclasses import replace

import derived_models
import numpy as np
import pytest
from helpers import MM1, ONE_ORBIT, mm1_with, variant
from regenerate import GENERATED, regenerate

import orbitq
from orbitq import ModelError, NotApplicableError, ValidationError
from orbitq.codegen.targets import build as targets
from orbitq.codegen.targets.rendering import load_source
from orbitq.derive.markov import stages as engine
from orbitq.generated import mh2n, mm1, mmn, mmpp_mn


def generated(model, folder, values=None):
    return load_source(orbitq.generate(model, folder, values).path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "name", [n if n == "mm1" else pytest.param(n, marks=pytest.mark.slow) for n in orbitq.models()]
)
def test_checked_in_modules_are_current(name, tmp_path):
    derivation = orbitq.derive_formulas(name)
    if name in ONE_ORBIT:
        assert all(check.verdict == "agrees" for check in derivation.checks)
    else:  # the exact solver may run out of states before a limit's convergence shows
        assert set(derivation.checked.values()) == {"agrees"}
        assert all(check.verdict != "disagrees" for check in derivation.checks)
    done = regenerate(name, tmp_path)
    assert done.worst_error < 1e-12
    is_current = done.path.read_text() == (GENERATED / done.path.name).read_text()
    assert is_current, "run `make generated`"


@pytest.mark.parametrize(
    "name",
    [
        *("constant", "constant2", "impatience"),
        *(
            pytest.param(n, marks=pytest.mark.slow)
            for n in ("balking", "batches", "collisions", "nonpersistent", "setup")
        ),
    ],
)
def test_variants_validate(name, tmp_path):
    done = orbitq.generate(variant(name), tmp_path)
    assert done.path == tmp_path / f"{name}.py"
    assert done.worst_error < 1e-12
    assert done.comparisons > 50


def test_generated_modules_load_only_numpy_and_scipy():
    script = (
        "import sys, orbitq.generated.mh2n as m; m.diffusion_pmf(3); m.gamma_pmf(3);"
        "print({'sympy', 'mpmath', 'flint', 'numba', 'orbitq.derive'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize("module", [mm1, mmn, mh2n, mmpp_mn])
def test_broadcasting(module):
    x, retrial = np.array([0.0, 0.5, 1e200]), np.array([[0.5], [2.0]])
    for function in (module.drift, module.diffusion):
        assert function(x, sigma=retrial).shape == (2, 3)
        assert function(x)[1] == pytest.approx(function(0.5), rel=1e-14)
        assert isinstance(function(1), float)
        assert function([]).shape == (0,)
    assert module.gamma_rate(sigma=retrial).shape == module.fixed_point(sigma=retrial).shape == (2, 1)
    for law in (module.gaussian_pmf, module.diffusion_pmf, module.gamma_pmf):
        assert law(np.arange(3000), sigma=retrial).sum(axis=1) == pytest.approx([1, 1])
        assert law([-1, 0.5, 1e9]).tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mh2n.drift(1, q=1.01), "1 - q"),
        (lambda: mh2n.drift(1, mu1=[1, 0]), "mu1 must be positive"),
        (lambda: mh2n.drift(-1), "x must"),
        (lambda: mm1.diffusion(1, mu=np.nan), "finite"),
        (lambda: mm1.fixed_point(lambda_=1), "unstable"),
        (lambda: mh2n.diffusion_pmf(0, lambda_=6), "unstable"),
        (lambda: mmpp_mn.gamma_pmf(0, rho=1.1), "unstable"),
        (lambda: mmpp_mn.drift(1, lambda1=1, q12=0, q13=0, q21=0, q23=0), "communicate"),
    ],
)
def test_values_outside_the_domain(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("same", [{"mu1": 1, "mu2": 1}, {"q": 0, "mu2": 1}, {"q": 1, "mu1": 1}])
def test_singular_points_equal_their_limits(same):
    x = [0, 0.3, 1e9]
    values = {"lambda_": 4, "sigma": 0.2, **same}
    assert mh2n.diffusion(x, **values) == pytest.approx(mmn.diffusion(x), rel=1e-13)
    assert mh2n.gamma_shape(**values) == pytest.approx(6, rel=1e-14)


def test_the_limit_where_a_fast_move_stops(tmp_path):
    """With p = 0 the second server is closed to retrials, and the formula for p > 0 would be wrong."""
    model = mm1_with(
        {"p": 0.5},
        {"n": "0..2"},
        arrival=("n < 2", "lambda", "n += 1"),
        blocked=("n == 2", "lambda", "i += 1"),
        second=("n == 1", "p * i * sigma", "n = 2, i -= 1"),
        service=("1", "n * mu", "n -= 1"),
    )
    assert generated(model, tmp_path).critical(mu=1, p=[0.5, 0]) == pytest.approx([2, 2**0.5])


def test_several_stable_points_are_not_passed_off_as_one(tmp_path):
    module = generated(variant("bistable"), tmp_path)
    assert [stable for _, stable in module.fixed_points()] == [True, False, True]
    with pytest.raises(ValueError, match="several"):
        module.fixed_point()


def test_set_parameters_and_dependent_defaults(tmp_path):
    module = generated(mm1_with({"rho": 0.5, "lambda": "rho * mu"}), tmp_path, {"sigma": "1/3"})
    assert module.fixed_point(rho=0.25, mu=12) == pytest.approx(1)
    assert module.gamma_shape(mu=2) == pytest.approx(7)
    with pytest.raises(TypeError):
        module.drift(1, sigma=1)


def test_names_and_titles_stay_text(tmp_path):
    title = '"""\nraise SystemExit\n""" \\N {{ x }}'
    odd = {"x": 1, "np": 1, "class": 1, "lambda_": 1, "_p": 1, "one": 1, "float": 1, "µ": 1, "μ": 1}
    model = orbitq.Model(
        name=title,
        parameters={"lambda": 0.5, "sigma": 1, **odd},
        state={"i": "0..", "n": "0..1"},
        transitions=MM1 | {"service": {"when": "n", "rate": "*".join(odd), "then": "n = 0"}},
    )
    module = runpy.run_path(str(orbitq.generate(model, tmp_path).path))
    assert title in module["__doc__"]
    assert module["critical"](class_=2, x_=3, np_=5, lambda_=7) == 210


@pytest.mark.parametrize(
    ("model", "old", "new"),
    [
        ("mm1", "(lambda_**2 / c1,)", "(lambda_**2 / c1 * 1000000000 / 1000000001,)"),
        ("mm1", "mu / sigma + 1", "mu / sigma + 2"),
        ("mm1", "(mean + 0.5)", "(mean + 0.4)"),
        ("mm1", "[2 * a / b,", "[2.0000001 * a / b,"),
        ("mm1", "block[k] = value", "block[k] = value * 1.000000001"),
        ("mm1", "/ (slope * n)", "/ (slope * n) * 1000001 / 1000000"),
        ("map", "h[target] - h[source]", "h[source] - h[target]"),
        ("map", "row *= place", "row *= place * 1.000001"),
        ("mmn", "= 0.2,", "= 0.3,"),
        ("M/D/1", "_positive('sigma', sigma)", "_positive('sigma', -sigma)"),
    ],
)
@pytest.mark.slow
def test_a_fault_planted_in_the_code_is_caught(monkeypatch, tmp_path, model, old, new):
    true = targets.render

    def faulty(plan, target, shared):
        assert old in true(plan)
        return true(plan).replace(old, new)

    monkeypatch.setattr(targets, "render", faulty)
    with pytest.raises(ValidationError, match="worst error"):
        orbitq.generate(model, tmp_path / "new")
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("size", [32, 40])
def test_a_long_orbit_is_compared_too(size, monkeypatch, tmp_path):
    batches = {
        "arrival": ("n == 0", "lambda", f"n = 1, i += {size - 1}"),
        "blocked": ("n == 1", "lambda", f"i += {size}"),
    }
    model, true = mm1_with({"lambda": 0.02}, **batches), targets.render
    assert orbitq.generate(model, tmp_path, name="sound").errors["orbit_mean"] < 1e-12
    monkeypatch.setattr(
        targets, "render", lambda *a, **k: true(*a).replace("return _ORBIT_MEAN.at(", "return 2 * _ORBIT_MEAN.at(")
    )
    with pytest.raises(ValidationError, match="orbit_mean has the worst error"):
        orbitq.generate(model, tmp_path, name="faulty")


@pytest.mark.slow
def test_a_fault_planted_in_a_formula_is_caught(monkeypatch, tmp_path):
    true = engine.slow_retrial
    before = orbitq.generate("mm1", tmp_path).path.read_text()
    monkeypatch.setattr(engine, "slow_retrial", lambda *a: replace(true(*a), diffusion=true(*a).diffusion * 2))
    with pytest.raises(ValidationError):
        orbitq.generate("mm1", tmp_path)
    assert (tmp_path / "mm1.py").read_text() == before


@pytest.mark.slow
def test_only_our_own_unedited_file_is_replaced(tmp_path):
    path = orbitq.generate("mm1", tmp_path).path
    orbitq.generate("mm1", tmp_path, {"mu": 2})
    for text, words in ((path.read_text() + "mine = 1\n", "edited"), ("mine = 1\n", "did not generate")):
        path.write_text(text)
        with pytest.raises(ModelError, match=words):
            orbitq.generate("mm1", tmp_path)
        assert path.read_text() == text
    assert [entry.name for entry in tmp_path.iterdir()] == ["mm1.py"]


def test_a_finite_orbit_gives_its_measures(tmp_path):
    model = variant("finite_orbit").with_measures(
        {"sum": "w", "w": "P(n > 3 * mu)", "1 %": "loss / 100", "rest": "1 - (1 - loss)^2"}
    )
    module = generated(model, tmp_path)
    exact = orbitq.solve(model, {"mu": 2}).measures
    assert [module.loss(mu=2), module.sum_(mu=2), module.measure_1__(mu=2)] == pytest.approx(
        [exact[n] for n in ("loss", "w", "1 %")]
    )


@pytest.mark.slow
def test_a_model_with_no_limit_has_nothing_to_generate(tmp_path):
    with pytest.raises(NotApplicableError):
        orbitq.generate(derived_models.model("three constant rates"), tmp_path, name="three")
    assert not list(tmp_path.iterdir())
